"""Parts that share their items, but for those set free: the modes, their variances and tests.

A *point* has the shared position, then what each part has of its own, then the parameters that
join the parts, and last each item's departures from the shared position.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, helmert
from scipy.special import fdtrc, stdtrit

from comorbid.analysis.compare.parts import Parts
from comorbid.arrays import Floats, Ints
from comorbid.errors import InputError
from comorbid.inference import newton
from comorbid.inference.threads import unlocked_property

DEPARTURE_VARIANCE = 4.0  # on the scale of weights. It only keeps a small group's finite.
MOST_PARAMETERS = 6000
_TOLERANCE, _TEST_TOLERANCE = 1e-3, 0.02  # twice the gain in log posterior that is left
_RENEWAL = 15
_FLOOR = 0.1  # of the curvature, while a mode is sought
_NUDGE = 1e-5
# Roughly nanoseconds. Past this, the scores' outer products stand in for the Hessian.
_MOST_FOR_HESSIAN = 1e9


class TooLarge(InputError):
    pass


class Test(NamedTuple):
    statistic: float  # the likelihood ratio's, over its mean design effect
    df: int
    p: float
    wider: "Mode"


class Sharing:
    """With `saved`, the shared position is held, and its covariance is savedᵀ saved."""

    def __init__(self, parts: Parts, saved: Floats | None = None) -> None:
        self.parts, self.saved, parameters = parts, saved, parts.parameters
        n_parts, size, zeros = parts.n_parts, parameters.size, parts.structure.zeros()
        # Departures average zero over the people, so the shared position remains everyone's.
        contrasts = helmert(n_parts).T - parts.sizes @ helmert(n_parts).T / parts.sizes.sum()
        self.contrasts = contrasts if saved is None else np.eye(n_parts)

        zeros.shifts[-1:] = 1
        own, shifts = parts.own_places, np.flatnonzero(parameters.nearest(zeros))
        zeros.regressions[:] = 1
        shared = np.flatnonzero(parameters.nearest(zeros) == 0)
        items = parameters.item_places
        identity, n_joining = sparse.eye_array(size, format="csc"), len(parts.joining)
        is_shared = sparse.diags_array(np.isin(np.arange(size), shared) * 1.0)
        blocks = [
            sparse.kron(np.ones((n_parts, 1)), is_shared),
            sparse.kron(np.eye(n_parts), identity[:, own]),
            sparse.kron(self.contrasts, identity[:, shifts]),
            sparse.csr_array((parts.n_positions, n_joining)),
            *(sparse.kron(self.contrasts, identity[:, items[d]]) for d in sorted(items)),
        ]
        ends = np.cumsum([block.shape[1] for block in blocks])
        if ends[-1] > MOST_PARAMETERS:
            raise TooLarge(
                f"The comparison has {ends[-1]:,} parameters, and the limit is "
                f"{MOST_PARAMETERS:,}. Use fewer items, features, groups or waves."
            )
        joining = sparse.eye_array(n_joining, ends[-1], k=ends[2])
        self.to_stack = sparse.vstack([sparse.hstack(blocks), joining], format="csr")
        self._from_stack = self.to_stack.T.tocsr()
        self.departures: list[Ints] = list(map(np.arange, ends[3:], ends[4:]))  # by item
        self._always_free = np.append(shared[: size * (saved is None)], np.arange(size, ends[3]))
        # The latents' distribution depends on these alone.
        self.latent_places = np.arange(parameters.link_places[-1], ends[3])

        precision = parameters.shrinkage.precision
        self._precision = np.full(ends[-1], 1 / DEPARTURE_VARIANCE)
        self._precision[: ends[1]] = np.append(np.zeros(size), np.tile(precision[own], n_parts))
        self._precision[ends[2] : ends[3]] = parts.joining_precision
        self.start = np.zeros(ends[-1])
        self.start[: ends[1]] = np.append(parts.position, np.tile(parts.position[own], n_parts))
        self.start[ends[2] : ends[3]] = parts.joining
        design = parts.sample.design
        self.degrees_of_freedom = max(min(map(design.degrees_of_freedom, parts.people)), 1)

    def fit(self, freed: tuple[int, ...] = (), start: Floats | None = None) -> "Mode":
        """The mode at which the items `freed` may differ between the parts."""
        free = np.concatenate([self._always_free, *(self.departures[d] for d in freed)])

        def covariance(point: Floats) -> Floats:
            return Mode(self, point, free, freed, np.zeros(2), True).steering(
                self.moments(point)[0]
            )

        start = self.start if start is None else start
        return self.ascend(start, free, freed, covariance, _RENEWAL, _TOLERANCE)

    def ascend(
        self,
        start: Floats,
        free: Ints,
        freed: tuple[int, ...],
        covariance: Callable[[Floats], Floats],
        renewal: int,
        tolerance: float,
    ) -> "Mode":
        values = {}

        def placed(position: Floats) -> Floats:
            point = start.copy()
            point[free] = position
            return point

        def evaluate(position: Floats) -> tuple[float, Floats]:
            point = placed(position)
            try:
                value, gradient = self.likelihood(point)
            except OverflowError:
                return -np.inf, np.zeros(len(free))
            size = self.parts.parameters.size
            log_prior, slope = self.parts.parameters.log_prior(point[:size])
            gradient[:size] += slope
            pull = self._precision * point
            kept = slice(self.latent_places[-1] + 1)
            values[position.tobytes()] = value + np.array(
                [0, log_prior - pull[kept] @ point[kept] / 2]
            )
            return float(value + log_prior - pull @ point / 2), (gradient - pull)[free]

        position, converged = newton.maximise(
            evaluate, lambda at: covariance(placed(at)), start[free], renewal, tolerance
        )
        fits = values[position.tobytes()] - self.parts.flattery(self.to_stack @ placed(position))
        return Mode(self, placed(position), free, freed, fits, converged)

    def likelihood(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self.parts.evaluate(self.to_stack @ point)
        return value, self._from_stack @ gradient

    def precision(self, point: Floats) -> Floats:
        """The prior's."""
        parameters = self.parts.parameters
        shared = parameters.prior_precision(point[: parameters.size])
        return np.append(shared, self._precision[parameters.size :])

    def moments(self, point: Floats) -> tuple[Floats, Floats]:
        """The scores' outer products, and D with DᵀD the design's covariance of their total."""
        sample, width = self.parts.sample, self.to_stack.shape[0]
        groups = sample.design.groups(width)
        products, totals = np.zeros((width, width)), groups.zeros(width)
        for people, row, places, scores in self.parts.scores(self.to_stack @ point):
            groups.add(totals[:, places], people, sample.weights[people], scores, row)
            scores *= np.sqrt(np.bincount(row, sample.weights[people]))[:, None]
            products[places, places] += scores.T @ scores
        turn = self._from_stack
        return turn @ (turn @ products).T, (turn @ groups.deviations(totals).T).T


@dataclass(frozen=True, eq=False)
class Mode:
    sharing: Sharing
    point: Floats
    free: Ints  # places in the point
    freed: tuple[int, ...]  # items
    fits: Floats  # the log-likelihood, alone and with the prior of all but the departures
    converged: bool

    @property
    def stack(self) -> Floats:
        return self.sharing.to_stack @ self.point

    @unlocked_property
    def moments(self) -> tuple[Floats, Floats]:
        return self.sharing.moments(self.point)

    def steering(self, products: Floats) -> Floats:
        """A quick guess at the covariance of the free parameters."""
        precision = self.sharing.precision(self.point)[self.free] + _FLOOR
        return newton.inverse(products[np.ix_(self.free, self.free)] + np.diag(precision))

    def tester(self, moments: tuple[Floats, Floats]) -> Callable[[tuple[int, ...], int], Test]:
        """Tests of freeing further items, which add so many degrees of freedom.

        They are likelihood-ratio tests with Rao and Scott's second-order correction. `moments` may
        be those of a mode nearby.
        """
        sharing, (products, deviations) = self.sharing, moments
        inverse, sample = self.steering(products), sharing.parts.sample

        def test(items: tuple[int, ...], df: int) -> Test:
            added = np.concatenate([sharing.departures[d] for d in items])
            free = np.append(self.free, added)
            # The directions in which the added parameters move, with the others following.
            moves = np.zeros((len(self.point), len(added)))
            moves[self.free] = -inverse @ products[np.ix_(self.free, added)]
            moves[added] = np.eye(len(added))
            pulled = products @ moves
            information = moves.T @ pulled
            root = np.linalg.cholesky(information + np.eye(len(added)) / DEPARTURE_VARIANCE)
            whiten = np.linalg.inv(root).T
            moves, pulled = moves @ whiten, pulled @ whiten
            covariance = moves[free] @ moves[free].T
            covariance[: len(inverse), : len(inverse)] += inverse
            wider = sharing.ascend(
                self.point, free, self.freed + items, lambda _: covariance, 0, _TEST_TOLERANCE
            )
            design = deviations @ moves
            saved = design[:0] if sharing.saved is None else self._passed_on(pulled)
            # Departures can gain by taking over effects from the sparse prior, or by moving the
            # others against it. Neither is evidence, so the smaller gain counts.
            statistic, p = _rao_scott(
                max(2 * (wider.fits - self.fits).min(), 0.0),
                df,
                moves.T @ pulled,
                design.T @ design,
                saved.T @ saved,
                max(sample.degrees_of_freedom, 1),
            )
            return Test(statistic, df, p, wider)

        return test

    def deviations(self, quantities: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Functions of the latents' distribution in a stack, and D with DᵀD their covariance."""
        sharing, (information, inverse) = self.sharing, self._curvature
        values = quantities(self.stack)
        slopes = np.zeros((len(self.free), len(values)))
        for at in np.flatnonzero(np.isin(self.free, sharing.latent_places)).tolist():
            slopes[at] = (quantities(sharing.to_stack @ self._nudged(at)) - values) / _NUDGE
        levers = inverse @ slopes
        prior = np.sqrt(sharing.precision(self.point)[self.free])[:, None] * levers
        parts = [self.moments[1][:, self.free] @ levers, prior]
        if sharing.saved is not None:
            parts.append(self._passed_on(information @ levers))
        return values, np.vstack(parts)

    def limits(self, quantities: Callable[[Floats], Floats]) -> Floats:
        """(quantities, 3): each one's estimate, and the ends of its 95% interval."""
        values, deviations = self.deviations(quantities)
        reach = stdtrit(self.sharing.degrees_of_freedom, 0.975) * np.array([0, -1, 1])
        return values[:, None] + np.linalg.norm(deviations, axis=0)[:, None] * reach

    def _passed_on(self, slopes: Floats) -> Floats:
        """What the saved model's errors do to scores that have these slopes in a point."""
        assert self.sharing.saved is not None
        return self.sharing.saved @ slopes[: self.sharing.saved.shape[1]]

    def _nudged(self, at: int) -> Floats:
        return self.point + _NUDGE * (np.arange(len(self.point)) == self.free[at])

    @unlocked_property
    def _curvature(self) -> tuple[Floats, Floats]:
        """The information (point, free), and the inverse of the posterior's among the free."""
        sharing, free = self.sharing, self.free
        prior = np.diag(sharing.precision(self.point)[free])
        # The Hessian stays right where the model is wrong, and the outer products don't.
        if len(free) * sharing.parts.cost <= _MOST_FOR_HESSIAN:
            nudged = [sharing.likelihood(self._nudged(at))[1] for at in range(len(free))]
            information = (sharing.likelihood(self.point)[1] - nudged).T / _NUDGE
            try:
                root = cho_factor((information[free] + information[free].T) / 2 + prior)
                return information, cho_solve(root, np.eye(len(free)))
            except np.linalg.LinAlgError:
                pass
        information = self.moments[0][:, free]
        return information, newton.inverse(information[free] + prior)


def _rao_scott(
    ratio: float, df: int, simple: Floats, design: Floats, saved: Floats, available: int
) -> tuple[float, float]:
    """The scaled statistic and its p-value, from covariances of the tested scores.

    Those are under simple random sampling, under the design with `available` degrees of freedom,
    and from a saved model's errors.
    """
    actual = design + saved
    if df < 1 or not np.trace(simple) > 0 or not np.trace(actual) > 0:
        return np.nan, np.nan
    statistic = ratio * np.trace(simple) / np.trace(actual)
    # With few clusters, chance alone would make the design effects look uneven.
    squares = np.sum(actual**2) - (np.sum(design**2) + np.trace(design) ** 2) / (available + 2)
    unevenness = squares / np.trace(actual) ** 2 * np.trace(simple) ** 2 / np.sum(simple**2)
    effective = df / max(unevenness, 1)
    return float(statistic), float(fdtrc(effective, effective * available, statistic / df))
