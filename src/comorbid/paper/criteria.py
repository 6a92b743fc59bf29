"""The third experiment: from the pairs' pooled features to a variational fit of all criteria."""

from collections.abc import Sequence

import numpy as np

from comorbid.arrays import Arrays, Bools, Ints
from comorbid.data.answers import Answers
from comorbid.inference import laplace, variational
from comorbid.paper.people import stream

ITERATIONS_PER_PERSON = 3


def optimise_criteria(
    answers: Answers,
    sampled: Ints,
    pairs: Sequence[Bools],
    *,
    seed: int,
    alpha: float,
    weight_variance: float,
    truncation: int,
    max_iterations: int,
) -> Arrays:
    """`pairs` holds each Gibbs run's Z, whose rows are the people `sampled`."""
    codes, n_levels, rng = answers.codes, answers.n_levels, stream(seed, "criteria: variational")
    found = np.hstack(pairs)
    pooled = found[:, np.argsort(-found.sum(axis=0), kind="stable")[:truncation]]
    weights = laplace.map_weights(codes[sampled], n_levels, pooled, weight_variance)
    has = laplace.sample_new_people(
        codes[sampled],
        pooled,
        codes,
        n_levels,
        weight_variance=weight_variance,
        n_iter=ITERATIONS_PER_PERSON,
        rng=rng,
    )
    has[sampled] = pooled
    run = variational.optimise(
        codes,
        n_levels,
        alpha=alpha,
        weight_variance=weight_variance,
        truncation=truncation,
        max_iter=max_iterations,
        rng=rng,
        start=(has, weights),
    )
    return {
        "membership": run.membership,
        "bound": run.chain.trace["bound"],
        "converged": np.array(run.converged),
        "warnings": np.array(run.chain.warnings, dtype=str),
        "pooled_prevalence": found.mean(axis=0),
    }
