"""One run of a method as an outcome: its fit, with the columns of Z lined up beside it."""

from comorbid.analysis.fitting import combine_chains
from comorbid.analysis.matching import match
from comorbid.arrays import Bools, Floats
from comorbid.data.answers import Answers
from comorbid.inference.chain import Chain, Settings
from comorbid.model.scoring import score
from comorbid.paper.outcome import Outcome
from comorbid.paper.upright import upright

SAME_FEATURE = 0.5  # the least correlation of weights at which a column is taken for a feature


def outcome_of(
    answers: Answers,
    settings: Settings,
    chain: Chain,
    has: Bools,
    weights: Floats,
    pinned: Bools | None = None,
) -> Outcome:
    """Summarise a chain as any fit is, beside its last state, `has` and `weights`."""
    fit = combine_chains(answers, settings, [chain])
    membership = score(fit.model, answers.codes).membership
    if pinned is not None:
        membership[pinned] = 0
    has, weights = upright(answers, has, weights)
    features, columns, correlations = match(fit.model.weights[1:], weights[1:])
    same = correlations > SAME_FEATURE
    # An unstable feature may be absent from the last state.
    lined_up = membership > 0.5
    lined_up[:, features[same]] = has[:, columns[same]]
    return Outcome(fit, lined_up, membership)
