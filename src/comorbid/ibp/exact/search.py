"""Finding the features from which a chain starts."""

from collections.abc import Callable, Iterator

import numpy as np

from comorbid.data.answers import Rows, thinned
from comorbid.ibp.exact import proposals
from comorbid.ibp.exact.objective import IbpEvidence, IbpParameters, Optimum
from comorbid.ibp.exact.prior import Prior
from comorbid.inference.residuals import Residuals
from comorbid.settings import MOST_SEARCHED

# Tables with more distinct rows than this are searched on a sample first, then grown on more.
_ROWS_TO_EXPLORE = 6_000
ROWS_TO_FINISH = 50_000
_BETTER = 1.0  # nats; optima closer than this are taken for one
# In `evaluation_cost` units. Once it is spent, the search hurries to the next local optimum.
_BUDGET = 1e10
# Features are built under a narrow prior first. A wide one lets weights run off to where the
# likelihood is flat, which freezes early mistakes in.
_NARROW_VARIANCE = 4.0
_CHEAP_TO_REBUILD = 6  # features; with more, every second restart drops only a third of them
# Returns to the best optimum that end the search, when it has met no rival and when it has.
_HASTY, _PATIENT = 2, 12


def search(
    rows: Rows, prior: Prior, rng: np.random.Generator, tick: Callable[[], None] = lambda: None
) -> tuple[IbpEvidence, Optimum]:
    """The best optimum found, with the objective for all the people or for a large sample."""
    objective = IbpEvidence(thinned(rows, _ROWS_TO_EXPLORE, rng), prior, tick)
    narrow_variance = min(prior.fixed_variance or _NARROW_VARIANCE, _NARROW_VARIANCE)
    narrow = IbpEvidence(objective.rows, prior._replace(fixed_variance=narrow_variance), tick)
    best = _explore(objective, narrow, rng)
    if objective.rows is not rows:
        draw = objective.draw(best)
        objective = IbpEvidence(thinned(rows, ROWS_TO_FINISH, rng), prior, tick)
        start = objective.point_of(draw.weights, draw.prevalence)
        best = objective.optimise(start._replace(variances=best.point.variances))
        best = _improve(objective, best, rng, thorough=False)
    return objective, best


def _explore(objective: IbpEvidence, narrow: IbpEvidence, rng: np.random.Generator) -> Optimum:
    """Build the features again and again, until that keeps leading to the same optimum."""

    def widened(rough: Optimum, known: Optimum | None = None) -> Optimum:
        variances = np.full(2, objective.prior.fixed_variance or _NARROW_VARIANCE)
        start = objective.optimise(rough.point._replace(variances=variances))
        return _improve(objective, start, rng, known=known)

    best_rough = _improve(narrow, narrow.featureless(), rng)
    best = widened(best_rough)
    # Very large weights, as from skipped questions, make for many optima.
    patience = _PATIENT if best.point.variances[1] > 2 * _NARROW_VARIANCE else _HASTY
    returns, from_nothing = 0, True
    while returns < patience and objective.work + narrow.work < _BUDGET:
        if from_nothing:
            start = narrow.featureless()
        else:
            start = narrow.optimise(_knocked_out(best_rough.point, rng))
        from_nothing = not from_nothing or best.n_features <= _CHEAP_TO_REBUILD
        rough = _improve(narrow, start, rng, known=best_rough)
        if abs(rough.evidence - best_rough.evidence) <= _BETTER:
            returns += 1
            continue
        rival = widened(rough, known=best)
        if abs(rival.evidence - best.evidence) > _BETTER:
            patience = _PATIENT  # There are several optima, so one return proves little.
        returns = 0 if rival.evidence > best.evidence + _BETTER else returns + 1
        if rival.evidence > best.evidence:
            best, best_rough = rival, rough
    return best


def _knocked_out(point: IbpParameters, rng: np.random.Generator) -> IbpParameters:
    for _ in range(-(-len(point.log_odds) // 3)):
        point = proposals.dropped(point, int(rng.integers(len(point.log_odds))))
    return point


def _improve(
    objective: IbpEvidence,
    optimum: Optimum,
    rng: np.random.Generator,
    thorough: bool = True,
    known: Optimum | None = None,
) -> Optimum:
    """Take the first move that raises the evidence, until none does or `known` is reached."""
    while known is None or abs(optimum.evidence - known.evidence) > _BETTER:
        for point in _moves(objective, optimum, rng, thorough and objective.work < _BUDGET / 2):
            rival = objective.optimise(point, to_beat=optimum.evidence)
            # A smaller model wins ties, and the margin keeps the search from going in circles.
            margin = 0 if rival.n_features < optimum.n_features else _BETTER
            if rival.evidence > optimum.evidence + margin:
                optimum = rival
                break
        else:
            break
    return optimum


def _moves(
    objective: IbpEvidence, optimum: Optimum, rng: np.random.Generator, thorough: bool
) -> Iterator[IbpParameters]:
    people, contrasts = optimum.expected.posterior, optimum.point.contrasts
    residuals = Residuals(objective.rows, objective.layout, optimum.groups, people, contrasts, rng)
    objective.work += residuals.work
    has_room = optimum.n_features < MOST_SEARCHED and len(objective.layout.contrast_item) > 0
    if has_room:
        yield from proposals.grown(optimum, residuals, rng, 4 if thorough else 2)
    for pair in proposals.entangled_pairs(optimum)[: max(3, optimum.n_features) if thorough else 1]:
        yield from proposals.unnested(optimum, *pair)
        yield proposals.merged(optimum, *pair)
    if thorough:
        for feature in rng.permutation(optimum.n_features):
            yield proposals.dropped(optimum.point, feature)
            if has_room:
                yield from proposals.split(optimum, residuals, feature)
