"""What rows of answers say about their latents, under items that are held as they were reported.

The integrator gives each row some states. For each pattern of features, those are summed up in a
*site*: a normal likelihood of the traits' scores, with the states' mean and covariance under a
prior like the row's own, as in expectation propagation. Sites can be joined over waves in closed
form, however many traits there are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logit, logsumexp

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows
from comorbid.inference.structured.curvature import row_scores
from comorbid.inference.threads import Map
from comorbid.model.features import FeatureModel
from comorbid.model.grid import Grid
from comorbid.model.importance import Importance
from comorbid.model.integrator import Integrator, RowStates
from comorbid.model.joint import joint_of
from comorbid.model.lattice import sharpness
from comorbid.model.parameters import Parameters
from comorbid.model.prior import thin
from comorbid.model.states import GridStates, States, fits_a_grid
from comorbid.model.structure import Structure
from comorbid.model.traits import correlation_root
from comorbid.model.transitions import Marginal
from comorbid.numerics.bits import to_bits

_N_STATES = 128  # of a row with traits
_SHARED_STATES = 0.8  # The people who give one row share its states, by this power of their number.
_LEAST_SHARE = 1e-5  # of a row without. Less likely states are sampled.
NARROWEST = 0.2  # of everyone's spread, in any direction. The states resolve no less.
_WIDEST = 1.6  # times the reach that everyone together needs
_ROWS_AT_ONCE = 4096
_IMPOSSIBLE = -100.0  # as a log. Subnormal numbers would be slow.
_FURTHEST_PEAK = 2.5  # of a weak site, in standard errors from the prior's mean
_RIDGE = 1e-3  # A row's scores may all fall on one point of a lattice.


@dataclass(frozen=True)
class Items:
    """The reported model, with the coordinates in which its errors are known."""

    model: FeatureModel
    parameters: Parameters
    map: Map = map

    @property
    def position(self) -> Floats:
        return self.parameters.nearest(self.model.values)

    def moved(self, step: Floats) -> "Items":
        values = self.parameters.values(self.parameters.allowed(self.position + step))
        model = replace(self.model, values=self.model.values._replace(weights=values.weights))
        return replace(self, model=model)

    @property
    def squared_effects(self) -> Floats:
        """(latents, items)"""
        n_levels = self.model.n_levels
        squares = self.model.values.weights[0, 1:] ** 2
        # A scale's weights add up over its steps.
        is_graded = np.isin(np.arange(len(n_levels)), self.model.structure.graded)
        sizes = np.where(is_graded, n_levels * (n_levels**2 - 1) / 6, n_levels - 1)
        return np.add.reduceat(squares, np.cumsum(n_levels) - n_levels, axis=1) / sizes.clip(1)

    @cached_property
    def marginal(self) -> Marginal:
        """Everyone's latents, as nearly as a chain of one wave has them."""
        model, people = self.model, self.model.population
        shares, given = people.chances(model.values)[0], np.insert(people.has, 0, 1, axis=1)
        scores = people.points @ correlation_root(model.values.mixing).T
        weighted = given.T * shares
        slopes = np.linalg.pinv(weighted @ given, hermitian=True) @ weighted @ scores
        left = scores - given @ slopes
        log_odds, root = logit(model.prevalence.clip(1e-4, 1 - 1e-4)), (left.T * shares) @ left
        together = np.zeros((model.n_features, model.n_features))
        return Marginal(
            log_odds, together, slopes[0], slopes[1:], np.linalg.cholesky(root).astype(np.float64)
        )

    @property
    def is_measurement(self) -> Floats:
        """1 at the places on which the answers depend once the latents are known, and else 0."""
        zeros = self.model.structure.zeros()
        for part in (zeros.regressions, zeros.shifts, zeros.mixing, zeros.careless):
            part[:] = 1
        return 1.0 * (self.parameters.gradient(zeros.flat()) == 0)


class Sites(NamedTuple):
    """log p(row | pattern, scores x) = logs + pulls · x − x · precision · x / 2 + a constant."""

    masks: Ints  # (rows, patterns)
    logs: Floats
    pulls: Floats  # (rows, patterns, traits)
    precision: Floats  # (rows, traits, traits)

    def take(self, rows: slice) -> "Sites":
        return Sites(self.masks[rows], self.logs[rows], self.pulls[rows], self.precision[rows])


class RowMoments(NamedTuple):
    """Rows' expected sufficient statistics, for the patterns of their sites."""

    shares: Floats  # (rows, patterns)
    sums: Floats  # (rows, patterns, traits): the share times the scores' mean
    squares: Floats  # (rows, traits, traits)


def patterns_of(masks: Ints, n_features: int) -> Floats:
    """(rows, patterns, features)"""
    return to_bits(masks.ravel(), n_features).reshape(*masks.shape, -1).astype(np.float64)


def likely_patterns(shares: Floats, most: int) -> tuple[Ints, Floats]:
    """Of (rows, every pattern), `most` for each row, and the log of how many each stands for."""
    if shares.shape[1] <= most:
        return np.tile(np.arange(shares.shape[1]), (len(shares), 1)), np.zeros(shares.shape)
    masks, logs = np.zeros((len(shares), most), np.int64), np.full((len(shares), most), _IMPOSSIBLE)
    offsets = np.random.default_rng(0).random(len(shares))
    # Other waves can make an unlikely pattern likely, so those get more than their share.
    for row, mass in enumerate(np.sqrt(shares.clip(1e-20))):
        kept, standing = (part[:most] for part in thin(mass, most, offsets[row]))
        masks[row, : len(kept)], logs[row, : len(kept)] = kept, np.log(standing / mass[kept])
        masks[row, len(kept) :] = kept[-1]
    return masks, logs


class _WideStates(GridStates):
    """A lattice that reaches further out."""

    def __init__(self, structure: Structure, precision: Floats) -> None:
        super().__init__(structure, precision)
        self.lattice = _WIDEST * self.lattice
        States.__init__(
            self, structure, self.has, _WIDEST * self.points, _WIDEST**2 * self.log_mass
        )


def _integrator(items: Items, rows: Rows) -> Integrator:
    """A lattice must hold the widest prior, and be so fine that none can settle on its points."""
    structure, values = items.model.structure, items.model.values
    precision = sharpness(structure, values)
    finest = (precision + np.eye(structure.n_traits) / NARROWEST**2) * _WIDEST**2
    if fits_a_grid(structure, finest):
        return Grid(_WideStates(structure, finest), rows)
    n_states = (_N_STATES * rows.counts**_SHARED_STATES).astype(np.int64)
    return Importance(structure, rows, values, precision, n_states, map_=items.map, keeps=False)


class Evidence:
    """Each row's states, among `most_patterns` patterns. A *slot* is one pattern of one row."""

    def __init__(self, items: Items, rows: Rows, most_patterns: int) -> None:
        model, n_rows = items.model, len(rows.counts)
        self.items, self.rows, self.joint = items, rows, joint_of(model.structure)
        # A sampled state that stands for many can draw a prior to itself, if many people share it.
        least = (1 / _N_STATES if model.n_traits else _LEAST_SHARE) / rows.counts**2.0
        runs = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, n_rows, _ROWS_AT_ONCE))
        states = RowStates.joined(
            [
                _integrator(items, rows.take(run)).likely_states(model.values, least[run])
                for run in runs
            ]
        )
        row, shape = states.row, (n_rows, 1 << model.n_features)
        shares = sparse.csr_array((states.shares, (row, states.masks)), shape).toarray()
        self.masks, self._standing = likely_patterns(shares, most_patterns)
        width = self.masks.shape[1]
        slots = np.full(shape, -1, np.int16)
        slots[np.arange(n_rows)[:, None], self.masks[:, ::-1]] = np.arange(width)[::-1]
        kept = (slots[row, states.masks] >= 0) & (states.shares > 0)
        start = row[kept].searchsorted(np.arange(n_rows + 1))
        self.states = RowStates(start, states.masks[kept], states.scores[kept], states.shares[kept])
        self.row, self.slot = row[kept], (width * row + slots[row, states.masks])[kept]
        self._logs = np.log(self.states.shares)
        self._logs -= self.joint.log_prior(model.values, rows, self.states)

    def summed_up(
        self, log_prior: Floats, means: Floats, root: Floats, is_final: bool
    ) -> "Summary":
        """Under a prior with these (rows, patterns) logs, means of the scores, and their root.

        Only sites that are `is_final` can be used with another prior.
        """
        scores, start, shape = self.states.scores, self.states.start, self.masks.shape
        n_traits, inverse = len(root), np.linalg.inv(root)
        errors = (scores - means.reshape(self.masks.size, -1)[self.slot]) @ inverse.T
        logs = self._logs - np.einsum("et,et->e", errors, errors) / 2
        top = np.maximum.reduceat(logs, start[:-1])
        weights = np.exp((logs - top[self.row]).clip(_IMPOSSIBLE))
        totals = np.bincount(self.slot, weights, self.masks.size).clip(1e-50).reshape(shape)
        within = weights / totals.ravel()[self.slot]
        by_slot = sparse.csr_array(
            (within, (self.slot, np.arange(len(within)))), (self.masks.size, len(within))
        )
        centres = by_slot @ scores
        errors, centres = scores - centres[self.slot], centres.reshape(*shape, n_traits)
        logs = np.log(totals) + self._standing
        by_row = logsumexp(logs + log_prior, axis=1)
        shares = np.exp(logs + log_prior - by_row[:, None])
        by_row += top - np.log(root.diagonal()).sum()
        weighted = errors * (within * shares.ravel()[self.slot])[:, None]
        covariance = np.zeros((shape[0], n_traits, n_traits))
        for t in range(n_traits):
            covariance[:, t] = np.add.reduceat(weighted * errors[:, t, None], start[:-1])
        variances, axes = np.linalg.eigh(inverse @ covariance @ inverse.T)
        axes = inverse.T @ axes
        # Answers that move a mean also narrow it. Where noise hides that, the site would have no
        # peak, and a wider prior no posterior.
        shifts = (shares[:, None] @ (centres - means) @ axes)[:, 0]
        most = 1 - np.minimum((shifts / _FURTHEST_PEAK) ** 2, 0.5) if is_final else np.inf
        precision = axes / variances.clip(_RIDGE, most)[:, None] @ axes.swapaxes(1, 2)
        pulls, prior_pulls = centres @ precision, means @ inverse.T @ inverse
        logs = logs - (pulls * centres - prior_pulls * means).sum(axis=2) / 2
        sites = Sites(self.masks, logs, pulls - prior_pulls, precision - inverse.T @ inverse)
        return Summary(self, sites, by_row, within, shares, centres, precision)


class Summary(NamedTuple):
    """Some evidence as sites, and the posterior from which those were made."""

    evidence: Evidence
    sites: Sites
    log_likelihood: Floats  # of each row, but for a constant
    within: Floats  # each state's share of its slot
    shares: Floats
    centres: Floats
    precision: Floats

    def scores(self, posterior: RowMoments, row: Ints) -> Iterator[tuple[slice, Floats]]:
        """Runs of people's scores in the items' position. They gave `row`, and have `posterior`."""
        items, rows = self.evidence.items, self.evidence.rows.take(row)
        states, is_used = self._states(posterior, row), items.is_measurement
        for run, scores in row_scores(items.parameters, items.model.values, rows, states):
            yield run, scores * is_used

    def gradient(self, posterior: RowMoments, row: Ints, weights: Floats) -> Floats:
        """The weighted total of `scores`."""
        evidence, n_rows = self.evidence, len(self.shares)
        adding = sparse.csr_array((weights, (row, np.arange(len(row)))), (n_rows, len(row)))
        totals = (
            (adding @ part.reshape(len(row), -1)).reshape(n_rows, *part.shape[1:])
            for part in posterior
        )
        items, states = evidence.items, self._states(RowMoments(*totals), np.arange(n_rows))
        gradient = evidence.joint.gradient(items.model.values, evidence.rows, states)
        return items.parameters.gradient(gradient, items.model.values) * items.is_measurement

    def _states(self, posterior: RowMoments, row: Ints) -> RowStates:
        """The rows' states, with shares that are bent by a quadratic until they have the moments
        of `posterior`. Some may be negative."""
        states, (shares, sums, squares) = self.evidence.states, posterior
        lengths = np.diff(states.start)[row]
        start, person = np.append(0, np.cumsum(lengths)), np.arange(len(row)).repeat(lengths)
        entry = np.arange(start[-1]) + (states.start[row] - start[:-1])[person]
        slot = self.evidence.slot[entry] + (person - row[person]) * shares.shape[1]
        centres, precision, within = self.centres[row], self.precision[row], self.within[entry]
        shifts = sums - shares[..., None] * centres
        spread = squares - centres.swapaxes(1, 2) @ sums - shifts.swapaxes(1, 2) @ centres
        bends = precision @ spread @ precision - shares.sum(axis=1)[:, None, None] * precision
        scores = states.scores[entry]
        errors = scores - centres.reshape(shares.size, -1)[slot]
        linear = ((shifts @ precision).reshape(shares.size, -1)[slot] * errors).sum(axis=1)
        quadratic = np.zeros(len(entry))
        for t, column in enumerate(errors.T):
            quadratic += column * np.einsum("et,et->e", bends[:, t][person], errors) / 2
        quadratic -= np.bincount(slot, within * quadratic, shares.size)[slot]
        bent = shares.ravel()[slot] + linear + self.shares[row].ravel()[slot] * quadratic
        return RowStates(start, states.masks[entry], scores, within * bent)
