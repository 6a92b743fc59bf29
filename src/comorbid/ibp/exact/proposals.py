"""The search's moves: each turns an optimum into a starting point with other features."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import expit, logit

from comorbid.arrays import Floats
from comorbid.ibp.exact.objective import IbpParameters, Optimum
from comorbid.inference.residuals import Residuals

_SHARES = (0.03, 0.3)  # A new feature starts with a random share of the people in this range.


def grown(
    optimum: Optimum, residuals: Residuals, rng: np.random.Generator, n_tries: int
) -> Iterator[IbpParameters]:
    """Add a feature for the people who stand out along a residual direction."""
    everyone = np.arange(len(residuals.people))
    directions = residuals.projections(everyone)
    for attempt in range(n_tries):
        if attempt < len(directions):
            projection = directions[attempt]
        else:
            projection = rng.normal(size=len(directions)) @ directions
        share = np.exp(rng.uniform(*np.log(_SHARES)))
        shift = residuals.shift(residuals.top(everyone, projection, share)[0])
        point = _added(optimum.point, share, shift)
        point.contrasts[0] -= share * shift
        yield point


def split(optimum: Optimum, residuals: Residuals, feature: int) -> Iterator[IbpParameters]:
    """Divide a feature's holders along their own leading residual direction."""
    holders = np.flatnonzero((residuals.masks >> feature) & 1)
    if len(holders) < 2:
        return
    high, low = residuals.top(holders, residuals.projections(holders)[0], 0.5)
    half = expit(optimum.point.log_odds[feature]) / 2
    point = _added(
        optimum.point, half, optimum.point.contrasts[1 + feature] + residuals.shift(high)
    )
    point.log_odds[feature] = logit(half)
    point.contrasts[1 + feature] += residuals.shift(low)
    yield point


def dropped(point: IbpParameters, feature: int) -> IbpParameters:
    contrasts = np.delete(point.contrasts, 1 + feature, axis=0)
    # A common feature's average effect passes to the bias; a rare one's would only distort it.
    contrasts[0] += expit(point.log_odds[feature]) ** 2 * point.contrasts[1 + feature]
    return IbpParameters(np.delete(point.log_odds, feature), contrasts, point.variances)


def merged(optimum: Optimum, first: int, second: int) -> IbpParameters:
    """One feature for everyone who has either, with their average weights."""
    cells = _cells(optimum, first, second)
    either = 1 - cells[0, 0]
    point = IbpParameters(*(part.copy() for part in optimum.point))
    weights = point.contrasts
    weights[1 + first] *= cells[1].sum() / either
    weights[1 + first] += cells[:, 1].sum() / either * weights[1 + second]
    weights[1 + second] = 0
    point.log_odds[first] = logit(either)
    return dropped(point, second)


def unnested(optimum: Optimum, first: int, second: int) -> Iterator[IbpParameters]:
    """Describe the three commonest combinations of two features from another corner.

    "A or B" beside "B but not A" fills three of the four combinations, as A beside B does. Any
    of the three may be the one with neither feature.
    """
    cells = _cells(optimum, first, second)
    emptiest = np.unravel_index(cells.argmin(), (2, 2))
    filled = [cell for cell in np.ndindex(2, 2) if cell != emptiest]
    pair = [1 + first, 1 + second]
    for corner in filled:
        if corner == (1 - emptiest[0], 1 - emptiest[1]):
            continue  # The present description, but for orientation.
        others = [cell for cell in filled if cell != corner]
        point = IbpParameters(*(part.copy() for part in optimum.point))
        point.contrasts[0] += np.array(corner) @ optimum.point.contrasts[pair]
        point.contrasts[pair] = np.subtract(others, corner) @ optimum.point.contrasts[pair]
        point.log_odds[[first, second]] = logit([cells[cell] for cell in others])
        yield point


def entangled_pairs(optimum: Optimum) -> list[tuple[int, int]]:
    """All pairs of features, those most likely to be one feature or a nested pair first."""
    weights = optimum.point.contrasts[1:]
    unit = weights / (np.linalg.norm(weights, axis=1, keepdims=True) + 1e-12)

    def suspicion(pair: tuple[int, int]) -> float:
        cells = _cells(optimum, *pair)
        log_odds_ratio = np.log(cells[0, 0] * cells[1, 1] / (cells[0, 1] * cells[1, 0]))
        return float(abs(unit[pair[0]] @ unit[pair[1]]) + abs(log_odds_ratio))

    return sorted(combinations(range(optimum.n_features), 2), key=suspicion, reverse=True)


def _cells(optimum: Optimum, first: int, second: int) -> Floats:
    """The shares of people with each combination of two features."""
    masks = optimum.groups.masks
    cell = 2 * ((masks >> first) & 1) + ((masks >> second) & 1)
    people = np.bincount(cell, optimum.expected.people, 4) + 0.5
    return (people / people.sum()).reshape(2, 2)


def _added(point: IbpParameters, prevalence: float, contrasts: Floats) -> IbpParameters:
    log_odds = np.append(point.log_odds, logit(prevalence))
    return IbpParameters(log_odds, np.vstack([point.contrasts, contrasts]), point.variances)
