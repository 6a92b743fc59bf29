"""One table's posterior under any structure, and its local modes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows
from comorbid.inference import newton
from comorbid.inference.criteria import bic, entropy
from comorbid.inference.threads import unlocked_property
from comorbid.model.cells import Cells
from comorbid.model.engine import Engine, Likelihood
from comorbid.model.information import item_information
from comorbid.model.parameters import Parameters, shrink
from comorbid.model.prior import thin
from comorbid.model.states import States
from comorbid.model.structure import Structure, Values

# Twice the gain in log posterior that one more step promises, while candidates are compared and
# for a solution that is reported.
ROUGH, FINE = 0.1, 0.005
_RENEWAL = 30  # steps between estimates of the curvature
_SLACK = 60.0  # of BIC. The count of parameters can fall this far as the effects settle.
_MOST_LATTICES, _LATTICE_SETTLED = 3, 0.5  # the change in a log precision that needs no new one
_FIRST_TOLERANCE = 4.0
_FULL_PRECISION_COST, _MOST_LOOSENED = 2e6, 15  # Costlier models differ by more from their rivals.
_LEAST_SHARE = 1 / 24  # of a row, below which states are sampled for its score
_ROWS_FOR_CURVATURE = 1500
_DAMPING, _STATES_FOR_DAMPING = 0.1, 96  # see `steering`
_FLOOR = 0.1  # of the curvature. A parameter whose likelihood is flat here has a wall nearby.


class Fitter:
    """Rows of answers, ready for many fits."""

    def __init__(
        self, rows: Rows, variance: float | None = None, tick: Callable[[], None] = lambda: None
    ) -> None:
        self.rows, self.variance, self.tick = rows, variance, tick
        kept, weights = thin(rows.weights, _ROWS_FOR_CURVATURE)
        self._samples = [rows]
        if len(rows.counts) > _ROWS_FOR_CURVATURE:
            self._samples.append(replace(rows.take(kept), survey_weights=weights))
        self._cells: dict[object, list[Cells]] = {}

    def engines(self, states: States) -> list[Engine]:
        """For all rows and, if those are many, for a sample that stands for them."""
        structure = states.structure
        key = structure.links, structure.direct
        if key not in self._cells:
            self._cells[key] = [Cells(structure, rows) for rows in self._samples]
        pairs = zip(self._samples, self._cells[key], strict=True)
        return [Engine(states, rows, cells) for rows, cells in pairs]

    def fit(
        self,
        structure: Structure,
        start: Values,
        tolerance: float = ROUGH,
        rival: "Solution | None" = None,
        fineness: float = 1.0,
    ) -> "Solution":
        """The nearest mode. It gives up early when its BIC has no hope against `rival`'s."""
        parameters = Parameters(structure, self.variance)
        position, to_beat = parameters.nearest(start), -np.inf
        posterior = Posterior(self, parameters, States.of(structure, start, fineness))
        while posterior.evaluate(position)[0] == -np.inf:
            position = position / 2
        if tolerance > FINE:
            tolerance *= np.clip(posterior.engine.cost / _FULL_PRECISION_COST, 1, _MOST_LOOSENED)
        if rival is not None:
            here = posterior.at(position)
            to_beat = (
                here.log_density + self.rows.design_effect * (here.bic - rival.bic - _SLACK) / 2
            )
        covariance = None
        for _ in range(_MOST_LATTICES):
            # A start's lattice may not suit the mode, so the first ascent with traits is rough.
            is_first = bool(structure.traits) and posterior.work < 2 * posterior.engine.cost
            limits = _RENEWAL, max(tolerance, _FIRST_TOLERANCE * is_first), to_beat
            position, ended, covariance = newton.ascend(
                posterior.evaluate, posterior.steering, position, covariance, *limits
            )
            if not (structure.traits and ended):
                break
            states = States.of(structure, parameters.values(position), fineness)
            change = np.linalg.eigvals(
                np.linalg.solve(states.precision, posterior.engine.states.precision)
            )
            if not is_first and np.abs(np.log(change.real)).max() < _LATTICE_SETTLED:
                break
            posterior = Posterior(self, parameters, states, posterior.work)
        return posterior.at(position)


class Posterior:
    def __init__(
        self, fitter: Fitter, parameters: Parameters, states: States, work: float = 0.0
    ) -> None:
        self.fitter, self.parameters = fitter, parameters
        engines = fitter.engines(states)
        self.engine, self._sample = engines[0], engines[-1]
        self._last: Solution | None = None
        self.work = work  # in units of `Engine.cost`, so that no budget needs a clock

    def at(self, position: Floats) -> "Solution":
        last = self._last
        if last is None or not np.array_equal(last.position, position):
            self.fitter.tick()
            self.work += self.engine.cost
            likelihood = self.engine.likelihood(self.parameters.to_values @ position)
            log_prior, gradient = shrink(self.parameters.shrinkage, position)
            gradient += self.parameters.gradient(likelihood.gradient)
            self._last = last = Solution(
                self, position.copy(), likelihood.total + log_prior, gradient, likelihood
            )
        return last

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        try:
            here = self.at(position)
        except OverflowError:
            return -np.inf, np.zeros(len(position))
        return here.log_density, here.gradient

    def covariance(self, position: Floats) -> Floats:
        """A quick guess at the posterior's."""
        return _inverse(self.information(position))

    def steering(self, position: Floats) -> Floats:
        """A covariance for Newton's steps.

        The scores miss the curvature of answers that are rare, so steps along those would
        overshoot. A share of the information that known latents would give holds them back.
        """
        here, information = self.at(position), self.information(position)
        kept, people = thin(here.likelihood.people, _STATES_FOR_DAMPING)
        design, answered = here.design.T[kept], self.fitter.rows.answered
        for places, blocks in item_information(
            self.parameters, here.weights, design, people, answered
        ):
            information[places[:, :, None], places[:, None]] += _DAMPING * blocks
        return _inverse(information)

    def information(self, position: Floats, everyone: bool = False) -> Floats:
        """The prior's precision, and the outer products of the scores of some rows or of all."""
        engine, size = self.engine if everyone else self._sample, len(position)
        information = np.diag(self.parameters.prior_precision(position) + _FLOOR)
        terms = engine.terms(self.parameters.values(position))
        shares = engine.posterior_sample(terms, _LEAST_SHARE / np.sqrt(engine.rows.counts))
        for rows in np.array_split(
            np.arange(shares.shape[0]), 1 + shares.shape[0] // (2 * _ROWS_FOR_CURVATURE)
        ):
            scores = self.parameters.gradient(engine.scores(terms, rows, shares[rows]).flat())
            scores *= np.sqrt(engine.weights[rows, None])
            information += scores.T @ scores
        self.work += (
            10 * engine.cost + shares.nnz * size + 0.03 * size**2 * (size + shares.shape[0])
        )
        return information


def _inverse(information: Floats) -> Floats:
    upper = np.triu(dpotri(dpotrf(information)[0])[0])
    return upper + np.triu(upper, 1).T


@dataclass(frozen=True, eq=False)
class Solution:
    """A position at, or on the way to, a local optimum."""

    posterior: Posterior
    position: Floats
    log_density: float
    gradient: Floats
    likelihood: Likelihood

    @property
    def parameters(self) -> Parameters:
        return self.posterior.parameters

    @property
    def structure(self) -> Structure:
        return self.parameters.structure

    @property
    def rows(self) -> Rows:
        return self.posterior.fitter.rows

    @property
    def n_features(self) -> int:
        return self.structure.n_features

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.total

    @unlocked_property
    def values(self) -> Values:
        return self.parameters.values(self.position)

    @property
    def weights(self) -> Floats:
        return self.values.weights[0]

    @unlocked_property
    def design(self) -> Floats:
        return self.posterior.engine.states.design(self.values)

    @property
    def membership(self) -> Floats:
        """(rows, features)"""
        return self.likelihood.means[:, 1 : 1 + self.n_features].clip(0, 1)

    @property
    def prevalence(self) -> Floats:
        return np.average(self.membership, 0, self.rows.weights)

    @property
    def entropy(self) -> Floats:
        return entropy(self.membership, self.rows.weights)

    @unlocked_property
    def n_parameters(self) -> float:
        return self.parameters.effective_size(self.position)

    @property
    def bic(self) -> float:
        return bic(self.log_likelihood, self.n_parameters, self.rows)

    @unlocked_property
    def covariance(self) -> Floats:
        return self.posterior.covariance(self.position)

    @unlocked_property
    def wald(self) -> Floats:
        """(latents, items): the statistic for each group of effects being zero."""
        return self._wald(self.parameters.effect_start, self.parameters.effect_size)

    @property
    def link_wald(self) -> Floats:
        places = self.parameters.link_places
        return self._wald(places[:-1], np.diff(places))

    def _wald(self, starts: Ints, sizes: Ints) -> Floats:
        wald = np.zeros(sizes.shape)
        for size in np.unique(sizes[sizes > 0]):
            places = starts[sizes == size][:, None] + np.arange(size)
            own, spread = self.position[places], self.covariance[places[..., None], places[:, None]]
            wald[sizes == size] = (own * np.linalg.solve(spread, own[..., None])[..., 0]).sum(
                axis=1
            )
        return wald
