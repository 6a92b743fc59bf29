"""What an experiment ends with: a fit, and the matrix Z that the paper's tables count."""

from dataclasses import dataclass, field

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.analysis.fitting import combine_chains
from comorbid.analysis.matching import match
from comorbid.arrays import Arrays, Bools, Floats
from comorbid.data.answers import Answers
from comorbid.inference.chain import Chain, Draw
from comorbid.inference.orient import flip, inverted
from comorbid.model.scoring import score
from comorbid.paper.people import stream
from comorbid.settings import Settings

SAME_FEATURE = 0.5  # the least correlation of weights at which a column is taken for a feature


@dataclass(frozen=True)
class Result:
    fit: Fit
    has: Bools  # (people, features), in the order and the sense of the fit's features
    membership: Floats  # (people, features) probabilities
    details: Arrays = field(default_factory=dict)  # what else a figure or a claim needs of the run

    def __str__(self) -> str:
        return "\n".join([self.fit.features_table().to_string(index=False), *self.fit.warnings])


def result_of(
    answers: Answers,
    settings: Settings,
    chain: Chain,
    has: Bools,
    weights: Floats,
    pinned: Bools | None = None,
) -> Result:
    """Summarise a chain as any fit is, beside its last state, `has` and `weights`.

    The summary sets aside features with little support, which the paper doesn't. So the detail
    `holders` counts the people in every column of the last state, or those outside if fewer.
    """
    fit = combine_chains(answers, settings, [chain])
    membership = score(fit.model, answers.codes).membership
    if pinned is not None:
        membership[pinned] = 0
    has, weights = oriented(answers, has, weights)
    features, columns, correlations = match(fit.model.weights[1:], weights[1:])
    same = correlations > SAME_FEATURE
    # An unstable feature may be absent from the last state. A threshold would undercount it.
    lined_up = stream(settings.seed, "absent features").random(membership.shape) < membership
    lined_up[:, features[same]] = has[:, columns[same]]
    holders = np.minimum(has.sum(axis=0), (~has).sum(axis=0))
    return Result(fit, lined_up, membership, {"holders": holders})


def oriented(answers: Answers, has: Bools, weights: Floats) -> tuple[Bools, Floats]:
    """The same Z and weights with every inverted feature turned over."""
    counts = [
        has[column == level].sum(axis=0)
        for column, n_levels in zip(answers.codes.T, answers.n_levels, strict=True)
        for level in range(n_levels)
    ]
    draw = Draw(weights, has.mean(axis=0), has.sum(axis=0), np.transpose(counts))
    which = inverted(draw, answers.rows)
    return has ^ which, flip(draw, which, answers.rows).weights
