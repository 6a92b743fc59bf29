"""A whole chain: search, warm-up, then draws."""

import numpy as np

from comorbid.arrays import Arrays, Ints
from comorbid.data.answers import Rows
from comorbid.inference.chain import (
    Chain,
    Draw,
    Monitor,
    Settings,
    keeps_draw,
    n_warmup,
    restore_rng,
    rng_to_array,
)
from comorbid.inference.exact.hamiltonian import HmcKernel, hmc_step
from comorbid.inference.exact.marginal import evaluation_cost
from comorbid.inference.exact.objective import Point
from comorbid.inference.exact.prior import Prior
from comorbid.inference.exact.sampler import as_draw, initial_state, sweep
from comorbid.inference.exact.search import MOST_FEATURES, search
from comorbid.inference.exact.state import Cells, State, count_holders, log_likelihood
from comorbid.inference.exact.tuning import tune
from comorbid.model.features import MAX_FEATURES
from comorbid.model.layout import tabulate

_ACCEPTANCE = 0.8
_PATH_LENGTH = 2.0  # in standard deviations of the posterior
_PATH_WORK = 3e6  # in `evaluation_cost` units
_STEPS_ALLOWED = (5, 40)
_HMC_HOLDERS = 10
_TRACED = ("n_features", "log_likelihood")


def run_chain(rows: Rows, settings: Settings, rng: np.random.Generator, monitor: Monitor) -> Chain:
    run = _Run(rows, settings, rng)
    stored = monitor.resume()
    if stored is None:
        run.begin(monitor)
    else:
        run.restore(stored)
    for iteration in range(len(run.trace), settings.iterations):
        run.advance(iteration)
        monitor.tick(iteration + 1, run.snapshot)
    return run.chain()


class _Run:
    state: State
    slots: Ints  # the Hamiltonian move's features, which with `anchor` determine `hmc`
    anchor: Point
    hmc: HmcKernel | None

    def __init__(self, rows: Rows, settings: Settings, rng: np.random.Generator) -> None:
        self.rows, self.n_iter, self.rng = rows, settings.iterations, rng
        self.prior = Prior.of(settings)
        self.layout, self.table = tabulate(rows)
        self.step = 0.25
        self.draws: list[Draw] = []
        self.trace: list[tuple[float, ...]] = []

    def begin(self, monitor: Monitor) -> None:
        objective, mode = search(self.rows, self.prior, self.rng, lambda: monitor.tick(0))
        contrasts = self.layout.contrasts(objective.layout.weights(mode.point.contrasts))
        start = mode.point._replace(contrasts=contrasts)
        self.state = initial_state(self.table, start, self.rng)

    def advance(self, iteration: int) -> None:
        warmup = n_warmup(self.n_iter)
        if iteration in (0, warmup // 2):
            self._retune()
        chance = self._hmc_step()
        if chance is not None and iteration < warmup:
            since_tuning = iteration % max(1, warmup // 2)
            self.step *= np.exp((chance - _ACCEPTANCE) / np.sqrt(1 + since_tuning))
            self.step = min(self.step, 1.0)
        moved = self.slots[:0] if chance is None else self.slots
        counts = sweep(self.layout, self.table, self.state, self.prior, moved, self.rng)
        fit = log_likelihood(counts, self.state.contrasts, self.table.blocks)
        self.trace.append((float(np.count_nonzero(counts.holders)), fit))
        if keeps_draw(iteration, self.n_iter):
            self.draws.append(as_draw(self.layout, self.state, counts))

    def _retune(self) -> None:
        state = self.state
        self.slots = np.flatnonzero(count_holders(state.cells) >= _HMC_HOLDERS)
        contrasts = state.contrasts[np.append(0, 1 + self.slots)]
        self.anchor = Point(state.log_odds[self.slots], contrasts, state.variances.copy())
        self.hmc = tune(self.layout, self.table, self.slots, self.anchor)

    def _hmc_step(self) -> float | None:
        if self.hmc is None:
            return None
        cost = evaluation_cost(self.table, self.hmc.lists) + self.hmc.inverse_mass_root.size / 3
        # A varying step keeps a path from circling back, and gets the chain out of tight spots.
        step = self.step * self.rng.uniform(0.6, 1.4)
        n_steps = min(_PATH_LENGTH / self.step, np.clip(_PATH_WORK / cost, *_STEPS_ALLOWED))
        return hmc_step(self.table, self.state, self.hmc, step, int(np.ceil(n_steps)), self.rng)

    def chain(self) -> Chain:
        trace = dict(zip(_TRACED, np.array(self.trace).T.copy(), strict=True))
        warnings = []
        if trace["n_features"].max() >= MAX_FEATURES or trace["n_features"][0] >= MOST_FEATURES:
            warnings.append(
                f"A chain reached the cap on features ({MOST_FEATURES} in the search, "
                f"{MAX_FEATURES} in the sampler), so some may be missing. "
                "Lower alpha, or fit fewer items at a time."
            )
        return Chain(self.draws, trace, tuple(warnings))

    def snapshot(self) -> Arrays:
        state = self.state
        return {
            **self.chain().to_arrays(),
            **{f"cells.{name}": values for name, values in state.cells._asdict().items()},
            **{f"anchor.{name}": values for name, values in self.anchor._asdict().items()},
            **{name: getattr(state, name).copy() for name in Point._fields},
            "slots": self.slots,
            "step": np.array(self.step),
            "rng": rng_to_array(self.rng),
        }

    def restore(self, stored: Arrays) -> None:
        chain = Chain.from_arrays(stored)
        self.draws = chain.draws
        self.trace = list(zip(*(chain.trace[name] for name in _TRACED), strict=True))
        cells = Cells(*(stored[f"cells.{name}"] for name in Cells._fields))
        self.state = State(cells, **{name: stored[name].copy() for name in Point._fields})
        self.anchor = Point(*(stored[f"anchor.{name}"] for name in Point._fields))
        self.slots, self.step = stored["slots"], float(stored["step"])
        self.hmc = tune(self.layout, self.table, self.slots, self.anchor)
        restore_rng(self.rng, stored["rng"])
