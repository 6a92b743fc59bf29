"""The second experiment: the disorders, by Gibbs sampling."""

import numpy as np

from comorbid.data.answers import Answers
from comorbid.inference import laplace
from comorbid.inference.chain import Settings
from comorbid.paper.outcome import Outcome
from comorbid.paper.people import Split, stream
from comorbid.paper.summary import outcome_of


def sample_disorders(
    answers: Answers,
    *,
    seed: int,
    alpha: float,
    weight_variance: float,
    subsample: int,
    iterations: int,
    iterations_per_person: int,
    final_iterations: int,
) -> Outcome:
    """Gibbs on a subsample, then on each other person with its features fixed, then on all."""
    codes, n_levels, rng = answers.codes, answers.n_levels, stream(seed, "disorders: Gibbs")
    pinned = codes.max(axis=1) < 1
    first = Split.of(answers, seed).subsample(subsample)
    rest = np.setdiff1d(np.arange(len(codes)), first)

    start = (rng.random((len(first), 1)) < 0.5) & ~pinned[first, None]
    learnt = laplace.gibbs(
        codes[first],
        n_levels,
        start,
        alpha=alpha,
        weight_variance=weight_variance,
        n_iter=iterations,
        rng=rng,
        pinned=pinned[first],
    )
    has = np.zeros((len(codes), learnt.has.shape[1]), dtype=bool)
    has[first] = learnt.has
    has[rest] = laplace.sample_new_people(
        codes[first],
        learnt.has,
        codes[rest],
        n_levels,
        weight_variance=weight_variance,
        n_iter=iterations_per_person,
        rng=rng,
        pinned=pinned[rest],
    )
    run = laplace.gibbs(
        codes,
        n_levels,
        has,
        alpha=alpha,
        weight_variance=weight_variance,
        n_iter=final_iterations,
        rng=rng,
        pinned=pinned,
    )
    settings = Settings("laplace", alpha, weight_variance, final_iterations, 1, seed)
    return outcome_of(answers, settings, run.chain, run.has, run.weights, pinned)
