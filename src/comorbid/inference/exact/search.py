"""Finding the features from which a chain starts."""

from collections.abc import Callable, Iterator

import numpy as np

from comorbid.data.answers import Rows
from comorbid.inference.exact import proposals
from comorbid.inference.exact.landscape import Landscape, Point, Summit
from comorbid.inference.exact.prior import Prior

# Leaves the sampler room for the tiny features that the prior expects.
MOST_FEATURES = 40
# Tables with more distinct rows than this are searched on a sample first, then grown on more.
_ROWS_TO_EXPLORE = 6_000
ROWS_TO_FINISH = 50_000
_BETTER = 1.0  # nats
# In `evaluation_cost` units. Once it is spent, the search stops at its next local optimum.
_BUDGET = 6e9


def search(
    rows: Rows, prior: Prior, rng: np.random.Generator, tick: Callable[[], None] = lambda: None
) -> tuple[Landscape, Summit]:
    """The best optimum found, on the landscape of all the people or of a large sample."""
    land = Landscape(thinned(rows, _ROWS_TO_EXPLORE, rng), prior, tick)
    best = _explore(land, rng)
    if land.rows is not rows:
        draw = land.draw(best)
        land = Landscape(thinned(rows, ROWS_TO_FINISH, rng), prior, tick)
        start = land.point_of(draw.weights, draw.prevalence)
        best = land.climb(start._replace(variances=best.point.variances))
        best = _improve(land, best, rng, thorough=False)
    return land, best


def thinned(rows: Rows, most_rows: int, rng: np.random.Generator) -> Rows:
    """A random sample of the people, with about `most_rows` distinct rows at most."""
    if len(rows.counts) <= most_rows:
        return rows
    share = 1.0
    while np.sum(1 - (1 - share) ** rows.counts) > most_rows:
        share *= 0.9
    counts = rng.binomial(rows.counts, share)
    return Rows(rows.codes[counts > 0], counts[counts > 0], rows.n_levels)


def _explore(land: Landscape, rng: np.random.Generator) -> Summit:
    """Knock features out of the best optimum and rebuild it, until that keeps leading back."""
    best = _improve(land, land.featureless(), rng)
    returns, patience = 0, 2
    while returns < patience and land.work < _BUDGET:
        point = best.point
        for _ in range(
            rng.integers(best.n_features // 3, best.n_features) + 1 if best.n_features else 0
        ):
            point = proposals.dropped(point, int(rng.integers(len(point.log_odds))))
        rival = _improve(land, land.climb(point), rng, known=best)
        if abs(rival.evidence - best.evidence) > _BETTER:
            patience = 12  # There are several optima, so one return proves little.
        returns = 0 if rival.evidence > best.evidence + _BETTER else returns + 1
        best = max(best, rival, key=lambda summit: summit.evidence)
    return best


def _improve(
    land: Landscape,
    summit: Summit,
    rng: np.random.Generator,
    thorough: bool = True,
    known: Summit | None = None,
) -> Summit:
    """Take the first move that raises the evidence, until none does or `known` is reached."""
    while known is None or abs(summit.evidence - known.evidence) > _BETTER:
        for point in _moves(land, summit, rng, thorough):
            rival = land.climb(point, to_beat=summit.evidence)
            # A smaller model wins ties, and the margin keeps the search from going in circles.
            margin = 0 if rival.n_features < summit.n_features else _BETTER
            if rival.evidence > summit.evidence + margin:
                summit = rival
                break
        else:
            break
    return summit


def _moves(
    land: Landscape, summit: Summit, rng: np.random.Generator, thorough: bool
) -> Iterator[Point]:
    residuals = proposals.Residuals(land, summit, rng)
    has_room = summit.n_features < MOST_FEATURES and len(land.layout.contrast_item) > 0
    if has_room:
        yield from proposals.grown(summit, residuals, rng, 4 if thorough else 2)
    for pair in proposals.entangled_pairs(summit)[: max(3, summit.n_features) if thorough else 1]:
        yield from proposals.unnested(summit, *pair)
        yield proposals.merged(summit, *pair)
    if thorough:
        for feature in rng.permutation(summit.n_features):
            yield proposals.dropped(summit.point, feature)
            if has_room:
                yield from proposals.split(summit, residuals, feature)
