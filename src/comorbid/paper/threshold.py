"""The third experiment's end: from the variational fit to a binary Z and its weights."""

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.arrays import Arrays
from comorbid.data.answers import Answers
from comorbid.inference import laplace
from comorbid.inference.chain import Settings
from comorbid.inference.orient import answer_rates
from comorbid.model.features import FeatureModel
from comorbid.paper.outcome import Outcome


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
) -> Outcome:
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
        FeatureModel(answers.items, answers.levels, weights, prevalence[kept]),
        Settings("variational", alpha, weight_variance, max_iterations, 1, seed),
        len(has),
        answer_rates(answers.rows),
        traces={"bound": optimum["bound"][None]},
        warnings=tuple(optimum["warnings"].tolist()),
    )
    pooled = optimum["pooled_prevalence"] * len(has) > keep_above
    details = {"converged": optimum["converged"], "pooled_features": np.array(pooled.sum())}
    return Outcome(fit, has[:, kept], membership[:, kept], details)
