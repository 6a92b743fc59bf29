"""A whole chain: search, warm-up, then draws."""

from collections.abc import Callable

import numpy as np

from comorbid.arrays import Arrays, Ints
from comorbid.data.answers import Rows
from comorbid.ibp.exact.hamiltonian import HmcKernel, hmc_step
from comorbid.ibp.exact.objective import IbpParameters
from comorbid.ibp.exact.prior import Prior
from comorbid.ibp.exact.sampler import as_draw, initial_state, sweep
from comorbid.ibp.exact.search import search
from comorbid.ibp.exact.state import Cells, State, count_holders, log_likelihood
from comorbid.ibp.exact.tuning import tune
from comorbid.inference.chain import Chain, Draw, keeps_draw, n_warmup
from comorbid.model.features import MAX_FEATURES
from comorbid.model.layout import tabulate
from comorbid.model.listed import evaluation_cost
from comorbid.settings import MOST_SEARCHED, Settings

_ACCEPTANCE = 0.8  # Warm-up tunes the step towards this usual target.
_FIRST_STEP, _LONGEST_STEP = 0.25, 1.0  # in standard deviations of the posterior
_JITTER = 0.6, 1.4  # A varying step keeps a path from circling back, and frees a stuck chain.
_PATH_LENGTH = 2.0  # in standard deviations of the posterior
# A path is cut short at this much work, in `evaluation_cost` units, but keeps within these steps.
_PATH_WORK, _STEPS_ALLOWED = 3e6, (5, 40)
_HMC_HOLDERS = 10  # A feature with fewer may soon die, which would end the move's use.
_TRACED = ("n_features", "log_likelihood")


def init(
    rows: Rows,
    settings: Settings,
    rng: np.random.Generator,
    snapshot: Arrays | None,
    tick: Callable[[], None],
) -> "_Run":
    run = _Run(rows, settings)
    if snapshot is None:
        run.begin(rng, tick)
    else:
        run.restore(snapshot)
    return run


class _Run:
    state: State
    slots: Ints  # the Hamiltonian move's features, which with `anchor` determine `hmc`
    anchor: IbpParameters
    hmc: HmcKernel | None

    def __init__(self, rows: Rows, settings: Settings) -> None:
        self.rows, self.n_iter = rows, settings.iterations
        self.prior = Prior.of(settings)
        self.layout, self.table = tabulate(rows)
        self.step_size = _FIRST_STEP
        self.draws: list[Draw] = []
        self.trace: list[tuple[float, ...]] = []

    @property
    def done(self) -> int:
        return len(self.trace)

    @property
    def finished(self) -> bool:
        return self.done == self.n_iter

    def begin(self, rng: np.random.Generator, tick: Callable[[], None]) -> None:
        objective, optimum = search(self.rows, self.prior, rng, tick)
        contrasts = self.layout.contrasts(objective.layout.weights(optimum.point.contrasts))
        start = optimum.point._replace(contrasts=contrasts)
        self.state = initial_state(self.table, start, rng)

    def advance(self, rng: np.random.Generator) -> None:
        iteration, warmup = self.done, n_warmup(self.n_iter)
        if iteration in (0, warmup // 2):
            self._retune()
        chance = self._hmc_step(rng)
        if chance is not None and iteration < warmup:
            since_tuning = iteration % max(1, warmup // 2)
            self.step_size *= np.exp((chance - _ACCEPTANCE) / np.sqrt(1 + since_tuning))
            self.step_size = min(self.step_size, _LONGEST_STEP)
        moved = self.slots[:0] if chance is None else self.slots
        counts = sweep(self.layout, self.table, self.state, self.prior, moved, rng)
        fit = log_likelihood(counts, self.state.contrasts, self.table.blocks)
        self.trace.append((float(np.count_nonzero(counts.holders)), fit))
        if keeps_draw(iteration, self.n_iter):
            self.draws.append(as_draw(self.layout, self.state, counts))

    def _retune(self) -> None:
        state = self.state
        self.slots = np.flatnonzero(count_holders(state.cells) >= _HMC_HOLDERS)
        contrasts = state.contrasts[np.append(0, 1 + self.slots)]
        self.anchor = IbpParameters(state.log_odds[self.slots], contrasts, state.variances.copy())
        self.hmc = tune(self.layout, self.table, self.slots, self.anchor)

    def _hmc_step(self, rng: np.random.Generator) -> float | None:
        if self.hmc is None:
            return None
        cost = evaluation_cost(self.table, self.hmc.lists) + self.hmc.inverse_mass.first.size**2 / 3
        size = self.step_size * rng.uniform(*_JITTER)
        n_steps = min(_PATH_LENGTH / self.step_size, np.clip(_PATH_WORK / cost, *_STEPS_ALLOWED))
        return hmc_step(self.table, self.state, self.hmc, size, int(np.ceil(n_steps)), rng)

    def chain(self) -> Chain:
        trace = dict(zip(_TRACED, np.array(self.trace).T.copy(), strict=True))
        warnings = []
        if trace["n_features"].max() >= MAX_FEATURES or trace["n_features"][0] >= MOST_SEARCHED:
            warnings.append(
                f"A chain reached the cap on features ({MOST_SEARCHED} in the search, "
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
            **{name: getattr(state, name).copy() for name in IbpParameters._fields},
            "slots": self.slots,
            "step": np.array(self.step_size),
        }

    def restore(self, stored: Arrays) -> None:
        chain = Chain.from_arrays(stored)
        self.draws = chain.draws
        self.trace = list(zip(*(chain.trace[name] for name in _TRACED), strict=True))
        cells = Cells(*(stored[f"cells.{name}"] for name in Cells._fields))
        self.state = State(cells, **{name: stored[name].copy() for name in IbpParameters._fields})
        self.anchor = IbpParameters(*(stored[f"anchor.{name}"] for name in IbpParameters._fields))
        self.slots, self.step_size = stored["slots"], float(stored["step"])
        self.hmc = tune(self.layout, self.table, self.slots, self.anchor)
