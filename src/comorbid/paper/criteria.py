"""The third experiment: Gibbs runs on pairs of disorders start a variational fit of them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.arrays import Arrays, Bools, Ints
from comorbid.data.answers import Answers
from comorbid.ibp import laplace, variational
from comorbid.inference.orient import answer_rates
from comorbid.model.features import FeatureModel
from comorbid.paper.people import Split, of_items, of_people, stream
from comorbid.paper.result import Result, oriented
from comorbid.paper.starts import Search, without_repeats
from comorbid.settings import Settings

ITERATIONS_PER_PERSON = 3


def sample_pair(
    answers: Answers,
    items: list[str],
    *,
    seed: int,
    alpha: float,
    weight_variance: float,
    subsample: int,
    pair_iterations: int,
) -> Bools:
    """The subsample's features behind `items`. Every pair has the same subsample."""
    pair = of_items(of_people(answers, Split.of(answers, seed).subsample(subsample)), items)
    rng = stream(seed, f"criteria: Gibbs on {items[-1]}")
    run = laplace.gibbs(
        pair.codes,
        pair.n_levels,
        rng.random((len(pair.codes), 1)) < 0.5,
        alpha=alpha,
        weight_variance=weight_variance,
        n_iter=pair_iterations,
        rng=rng,
    )
    return oriented(pair, run.has, run.weights)[0]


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
    pool_above: int,
    refine_start: bool,
) -> Arrays:
    """`pairs` holds each Gibbs run's Z, whose rows are the people `sampled`."""
    codes, n_levels, rng = answers.codes, answers.n_levels, stream(seed, "criteria: variational")
    subsample, found = of_people(answers, sampled), np.hstack(pairs)
    # A column that nearly nobody has is empty, and one that nearly all have repeats the intercept.
    found = found[:, np.minimum(found.sum(axis=0), (~found).sum(axis=0)) > pool_above]
    if refine_start:
        pooled = without_repeats(subsample, found)[:, :truncation]
    else:
        pooled = found[:, np.argsort(-found.sum(axis=0), kind="stable")[:truncation]]
    weights = laplace.map_weights(subsample.codes, n_levels, pooled, weight_variance)
    start: Any
    if refine_start:
        model = FeatureModel.of_features(
            answers.items, answers.levels, weights, pooled.mean(axis=0)
        )
        few, everyone = (
            Search(a, alpha, weight_variance, truncation) for a in (subsample, answers)
        )
        model = few.model_of(few.with_deletions(few.settled(model)))
        start, weights = everyone.with_spare_features(everyone.settled(model), rng)
    else:
        start = laplace.sample_new_people(
            subsample.codes,
            pooled,
            codes,
            n_levels,
            weight_variance=weight_variance,
            n_iter=ITERATIONS_PER_PERSON,
            rng=rng,
        )
        start[sampled] = pooled
    run = variational.optimise(
        codes,
        n_levels,
        alpha=alpha,
        weight_variance=weight_variance,
        truncation=truncation,
        max_iter=max_iterations,
        rng=rng,
        start=(start, weights),
    )
    return {
        "membership": run.membership,
        "bound": run.chain.trace["bound"],
        "converged": np.array(run.converged),
        "warnings": np.array(run.chain.warnings, dtype=str),
        "pooled_features": np.array(found.shape[1]),
    }


def threshold_criteria(
    answers: Answers,
    optimum: Arrays,
    *,
    seed: int,
    alpha: float,
    weight_variance: float,
    max_iterations: int,
    threshold: float,
    flip_above: float,
    keep_above: int,
) -> Result:
    membership = optimum["membership"]
    has = membership > threshold
    flipped = has.mean(axis=0) > flip_above
    has, membership = has ^ flipped, np.where(flipped, 1 - membership, membership)
    # The threshold undercounts, so a prevalence is the mean probability and not a count in Z.
    prevalence = membership.mean(axis=0)
    order = np.argsort(-prevalence, kind="stable")
    kept = order[has.sum(axis=0)[order] > keep_above]
    weights = laplace.map_weights(answers.codes, answers.n_levels, has[:, kept], weight_variance)
    fit = Fit(
        FeatureModel.of_features(answers.items, answers.levels, weights, prevalence[kept]),
        Settings("variational", alpha, weight_variance, max_iterations, 1, seed),
        len(has),
        answer_rates(answers.rows),
        traces={"bound": optimum["bound"][None]},
        warnings=tuple(optimum["warnings"].tolist()),
    )
    details = {name: optimum[name] for name in ("converged", "pooled_features")}
    return Result(fit, has[:, kept], membership[:, kept], details)
