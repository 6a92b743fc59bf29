"""One table's posterior under any structure, and its local modes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows
from comorbid.inference import newton
from comorbid.inference.optimum import Optimum, Population
from comorbid.inference.structured.curvature import Curvature, Matrix, row_scores
from comorbid.inference.structured.expansion import expanded
from comorbid.inference.threads import Map, unlocked_property
from comorbid.model.cells import Cells
from comorbid.model.grid import Grid
from comorbid.model.importance import Importance
from comorbid.model.integrator import Integrator, Likelihood
from comorbid.model.joint import joint_of
from comorbid.model.lattice import sharpness
from comorbid.model.parameters import Parameters
from comorbid.model.prior import thin
from comorbid.model.scoring import scoring_integrator
from comorbid.model.states import GridStates, States, fits_a_grid, sampled_states
from comorbid.model.structure import Structure, Values

# Twice the gain in log posterior that one more step promises, while candidates are compared and
# for a solution that is reported.
ROUGH, FINE = 0.1, 0.005
COARSE = 0.8  # the fineness of the states while candidates are compared
_RENEWAL = 30  # steps between estimates of the curvature
SLACK = 60.0  # of BIC. The count of parameters can fall this far as the effects settle.
_MOST_ROUNDS, _LATTICE_SETTLED = 12, 0.5  # the change in a log precision that needs no new lattice
_TETHER, _STEPS_A_ROUND = 0.15, 4  # See `tethered_ascent`.
_FIRST_TOLERANCE = 4.0
_HOPE = 2  # times a round's gain, which is the most that it and all later ones are taken to make
_FULL_PRECISION_COST, _MOST_LOOSENED = 2e6, 15  # Costlier models differ by more from their rivals.
_SAMPLING_NOISE = 0.1  # in a tolerance: for each parameter, over the states a person
_LEAST_NOISE = 1.5  # in log-likelihood. A sampled total is never surer than this.
_LEAST_SHARE = 1 / 24  # of a row, below which states are sampled for its score
_ROWS_FOR_CURVATURE = 1500
# A person's states. A precise fit has up to so many times more, within this cost an evaluation.
_ROUGH_STATES, _MOST_FINER, _FINE_COST = 32, 4, 8e7
_SHARED_STATES = 0.8  # The people who give one row share its states, by this power of their number.
_GRID_WORTH = 4.0  # times the cost of importance sampling, as a grid is exact and never redrawn
_POPULATION = 512


class Fitter:
    """Rows of answers, ready for many fits."""

    def __init__(
        self,
        rows: Rows,
        variance: float | None = None,
        tick: Callable[[], None] = lambda: None,
        map_: Map = map,
    ) -> None:
        self.rows, self.variance, self.tick, self.map = rows, variance, tick, map_
        # The rows that stand for them in a curvature, and their places.
        self.sample, self.sampled = rows, np.arange(len(rows.counts))
        if len(rows.counts) > _ROWS_FOR_CURVATURE:
            self.sampled, weights = thin(rows.weights, _ROWS_FOR_CURVATURE)
            self.sample = replace(rows.take(self.sampled), survey_weights=weights)
        self._cells: dict[object, Cells] = {}

    def integrator(
        self, structure: Structure, values: Values, fineness: float = 1.0, rows: Rows | None = None
    ) -> Integrator:
        """For values near these. A `fineness` below 1 is for comparing candidates."""
        rows, precision = rows or self.rows, sharpness(structure, values)
        n_states = self.states_a_person(structure, fineness) * rows.counts**_SHARED_STATES
        if fits_a_grid(structure, precision, fineness):
            grid = self.grid(GridStates(structure, precision, fineness), rows)
            if (
                structure.n_traits < 3
                or grid.cost < _GRID_WORTH * n_states.sum() * joint_of(structure).cost
            ):
                return grid
        return Importance(
            structure, rows, values, precision, n_states.astype(np.int64), map_=self.map
        )

    def grid(self, states: GridStates, rows: Rows) -> Grid:
        structure = states.structure
        if rows is not self.rows and rows is not self.sample:
            return Grid(states, rows)
        key = structure.links, structure.direct, structure.graded, rows is self.rows
        if key not in self._cells:
            self._cells[key] = Cells(structure, rows)
        return Grid(states, rows, self._cells[key])

    def states_a_person(self, structure: Structure, fineness: float) -> int:
        affordable = _FINE_COST / (self.rows.n_people * joint_of(structure).cost)
        return _ROUGH_STATES * (
            1 if fineness < 1 else int(np.clip(affordable // _ROUGH_STATES, 1, _MOST_FINER))
        )

    def posterior(
        self, parameters: Parameters, position: Floats, fineness: float = 1.0, work: float = 0.0
    ) -> "Posterior":
        """For positions near this one."""
        integrator = self.integrator(parameters.structure, parameters.values(position), fineness)
        made = Posterior(self, parameters, integrator, work)
        made.made_for = position.tobytes(), fineness
        return made

    def fit(
        self,
        structure: Structure,
        start: Values,
        tolerance: float = ROUGH,
        rival: float = np.inf,
        fineness: float = 1.0,
    ) -> "Solution":
        """The nearest mode. It gives up early when its BIC has no hope against the `rival` BIC.

        The states suit only the values for which they were made, so the ascent goes in rounds.
        """
        parameters = Parameters(structure, self.variance)
        position, to_beat = parameters.allowed(parameters.nearest(start)), -np.inf
        posterior = self.posterior(parameters, position, fineness)
        while posterior.evaluate(position)[0] == -np.inf:
            position = position / 2
        if tolerance > FINE:
            tolerance *= np.clip(
                posterior.integrator.cost / _FULL_PRECISION_COST, 1, _MOST_LOOSENED
            )
        noise = _SAMPLING_NOISE * parameters.size / self.states_a_person(structure, fineness)
        noise = max(noise * (1 + (tolerance > FINE)), _LEAST_NOISE)
        if rival < np.inf:
            behind = posterior.at(position).bic - rival - SLACK
            to_beat = posterior.at(position).log_density + self.rows.design_effect * behind / 2
        covariance, curvature, last_start = newton.Covariance(), None, -np.inf
        for turn in range(_MOST_ROUNDS):
            is_flattered = False
            if grid := posterior.grid:
                # A start's lattice may not suit the mode, so the first ascent is rough.
                is_first = bool(structure.traits) and not turn
                position, ended = newton.maximise(
                    posterior.evaluate,
                    posterior.steering,
                    position,
                    _RENEWAL,
                    max(tolerance, _FIRST_TOLERANCE * is_first),
                    covariance=covariance,
                    to_beat=to_beat,
                )
                change = sharpness(structure, parameters.values(position))
                change = np.linalg.eigvals(np.linalg.solve(change, grid.states.precision)).real
                is_settled = np.abs(np.log(change)).max(initial=0) < _LATTICE_SETTLED
                is_done, last_start = not ended or (is_settled and not is_first), -np.inf
            else:
                # An ascent also fits the noise of its states, which only new ones show.
                if (before := posterior.at(position).log_density) < last_start + noise / 2:
                    break
                last_start = before
                if curvature is None:
                    curvature = posterior.curvature(position).damped(posterior.at(position))
                    covariance.renew(curvature.inverse / (1 + _TETHER))
                position = posterior.tethered_ascent(
                    position, curvature, covariance, max(tolerance, noise)
                )
                gain = posterior.at(position).log_density - before
                is_hopeless = before + _HOPE * gain < to_beat
                is_done = gain < max(tolerance, noise) or is_hopeless
                is_flattered = tolerance > FINE and not is_hopeless
                curvature = curvature if gain < parameters.size / 5 else None
            if is_done or turn + 1 == _MOST_ROUNDS:
                if is_flattered:  # It is to be compared with others.
                    posterior = self.posterior(parameters, position, fineness, posterior.work)
                break
            if not grid and curvature is None:  # Near the mode it would undo the prior's work.
                values = expanded(posterior.integrator, parameters.values(position))
                position = parameters.nearest(values)
            posterior = self.posterior(parameters, position, fineness, posterior.work)
        return posterior.at(position)


class Posterior:
    made_for: tuple[bytes, float] | None = None  # a position, and a fineness

    def __init__(
        self, fitter: Fitter, parameters: Parameters, integrator: Integrator, work: float = 0.0
    ) -> None:
        self.fitter, self.parameters, self.integrator = fitter, parameters, integrator
        self.grid = integrator if isinstance(integrator, Grid) else None
        # Not a `Solution`, which would make a cycle, and keep the states until garbage is sought.
        self._last: tuple[Floats, float, Floats, Likelihood] | None = None
        # In units of `Integrator.cost`, so that no budget needs a clock. Drawing takes a while.
        self.work = work + (0 if self.grid else 3 * integrator.cost)

    def at(self, position: Floats) -> "Solution":
        if self._last is None or not np.array_equal(self._last[0], position):
            self.fitter.tick()
            self.work += self.integrator.cost
            found = self.integrator.likelihood(values := self.parameters.values(position))
            log_prior, gradient = self.parameters.log_prior(position)
            gradient += self.parameters.gradient(found.gradient, values)
            self._last = position.copy(), found.total + log_prior, gradient, found
        position, log_density, gradient, found = self._last
        return Solution(position, log_density, found.total, self, gradient, found)

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        try:
            here = self.at(position)
        except OverflowError:
            return -np.inf, np.zeros(len(position))
        return here.log_density, here.gradient

    def tethered_ascent(
        self, start: Floats, curvature: Curvature, covariance: newton.Covariance, tolerance: float
    ) -> Floats:
        """A few steps on sampled states. Far from where they were drawn those flatter some values,
        and a free ascent would seek these out. So a share of the curvature pulls it back."""

        def tethered(position: Floats) -> tuple[float, Floats]:
            log_density, gradient = self.evaluate(position)
            pull = _TETHER * (curvature.matrix @ (position - start))
            return log_density - float(pull @ (position - start)) / 2, gradient - pull

        return newton.maximise(
            tethered,
            self.steering,
            start,
            0,
            tolerance,
            covariance=covariance,
            most_steps=_STEPS_A_ROUND,
        )[0]

    def scores(self, position: Floats, rows: Rows) -> Iterator[Floats]:
        """Runs of the rows' scores, each times the root of its weight."""
        values, integrator = self.parameters.values(position), self.integrator
        if rows is not self.fitter.rows and self.grid:
            integrator = self.fitter.grid(self.grid.states, rows)
        elif rows is self.fitter.sample is not self.fitter.rows and isinstance(
            integrator, Importance
        ):
            integrator = integrator.among(rows, self.fitter.sampled)
        elif rows is not self.fitter.rows:
            integrator = self.fitter.integrator(self.parameters.structure, values, COARSE, rows)
        states = integrator.likely_states(values, _LEAST_SHARE / np.sqrt(rows.counts))
        self.work += 6 * integrator.cost + 20 * len(rows.counts) * len(position)
        for run, scores in row_scores(self.parameters, values, rows, states, self.fitter.map):
            yield scores * np.sqrt(rows.weights[run, None])

    def curvature(self, position: Floats) -> Curvature:
        """A quick guess at the posterior's."""
        return Curvature(self.parameters, position, self.scores(position, self.fitter.sample))

    def steering(self, position: Floats) -> Matrix:
        """For Newton's steps."""
        return self.curvature(position).damped(self.at(position)).inverse


@dataclass(frozen=True, eq=False)
class Solution(Optimum):
    posterior: Posterior
    gradient: Floats
    likelihood: Likelihood

    @property
    def parameters(self) -> Parameters:
        return self.posterior.parameters

    @property
    def rows(self) -> Rows:
        return self.posterior.fitter.rows

    @property
    def membership(self) -> Floats:
        return self.likelihood.membership.clip(0, 1)

    @property
    def prevalence(self) -> Floats:
        return np.average(self.membership, 0, self.rows.weights)

    @unlocked_property
    def population(self) -> Population:
        grid = self.posterior.grid
        states: States = (
            grid.states if grid else sampled_states(self.structure, self.values, _POPULATION)
        )
        return Population(states.design(self.values), states.chances(self.values)[0])

    @unlocked_property
    def wald(self) -> Floats:
        return self._wald(self.parameters.effect_start, self.parameters.effect_size)

    @property
    def link_wald(self) -> Floats:
        places = self.parameters.link_places
        return self._wald(places[:-1], np.diff(places))

    def moved(self, position: Floats) -> "Solution":
        return self.posterior.fitter.posterior(self.parameters, position).at(position)

    def refitted(self, rows: Rows) -> "Solution":
        if rows is self.rows:
            return self
        fitter = Fitter(rows, self.posterior.fitter.variance, map_=self.posterior.fitter.map)
        return fitter.fit(self.structure, self.values, FINE)

    def untied(self) -> "Solution":
        """The same values, with every feature's weights among the parameters."""
        if not self.structure.tied:
            return self
        fitter = self.posterior.fitter
        parameters = Parameters(replace(self.structure, tied=()), fitter.variance)
        position = parameters.nearest(self.values._replace(gaps=self.values.gaps[:0]))
        return fitter.posterior(parameters, position).at(position)

    def as_scored(self) -> "Solution":
        """With the very log-likelihood that scoring its people would give."""
        integrator = scoring_integrator(
            self.rows, self.structure, self.values, map_=self.posterior.fitter.map
        )
        by_row = np.concatenate(
            [part.log_likelihood for part in integrator.posteriors(self.values)]
        )
        change = float(self.rows.weights @ by_row) - self.log_likelihood
        return replace(
            self, log_density=self.log_density + change, log_likelihood=self.log_likelihood + change
        )

    @unlocked_property
    def _covariance(self) -> Matrix:
        return self.posterior.curvature(self.position).inverse

    def _wald(self, starts: Ints, sizes: Ints) -> Floats:
        wald = np.zeros(sizes.shape)
        for size in np.unique(sizes[sizes > 0]):
            places = starts[sizes == size][:, None] + np.arange(size)
            pairs = np.broadcast_arrays(places[..., None], places[:, None])
            spread = self._covariance[pairs[0].ravel(), pairs[1].ravel()].reshape(pairs[0].shape)
            effects = self.position[places]
            wald[sizes == size] = (
                effects * np.linalg.solve(spread, effects[..., None])[..., 0]
            ).sum(1)
        return wald
