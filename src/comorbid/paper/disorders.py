"""The second experiment: the disorders, by Gibbs sampling and by variational inference."""

import numpy as np

from comorbid.data.answers import Answers
from comorbid.ibp import laplace, variational
from comorbid.paper.people import Split, stream
from comorbid.paper.result import Result, result_of
from comorbid.settings import Settings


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
) -> Result:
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
    return result_of(answers, settings, run.chain, run.has, run.weights, pinned)


def optimise_disorders(
    answers: Answers,
    *,
    seed: int,
    alpha: float,
    weight_variance: float,
    truncation: int,
    max_iterations: int,
    starts: int,
) -> Result:
    """The highest bound from cold starts, so that agreeing with Gibbs sampling means something."""
    rng = stream(seed, "disorders: variational")
    runs = (
        variational.optimise(
            answers.codes,
            answers.n_levels,
            alpha=alpha,
            weight_variance=weight_variance,
            truncation=truncation,
            max_iter=max_iterations,
            rng=rng,
        )
        for _ in range(starts)
    )
    run = max(runs, key=lambda run: run.chain.trace["bound"][-1])
    settings = Settings("variational", alpha, weight_variance, max_iterations, 1, seed)
    return result_of(answers, settings, run.chain, run.membership > 0.5, run.weights)
