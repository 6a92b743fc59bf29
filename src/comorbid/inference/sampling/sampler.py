"""Hamiltonian Monte Carlo on the chosen solution, until its chains agree.

The chains share one mass matrix and one decision to stop, so they advance together in batches.
Each batch of each chain has a generator of its own, so threads can't change the result.
"""

from collections.abc import Sequence
from math import ceil, exp, sqrt
from typing import Any, NamedTuple

import numpy as np

from comorbid.arrays import Arrays, Ints
from comorbid.inference.chain import MAX_DRAWS, Chain, n_warmup
from comorbid.inference.leapfrog import Trace
from comorbid.inference.metric import Metric
from comorbid.inference.optimum import Optimum
from comorbid.inference.sampling import mass
from comorbid.inference.sampling.densities import Density, density_of
from comorbid.inference.sampling.quantities import Quantities, rough_shortfall
from comorbid.inference.sampling.transitions import Transition, transition_for
from comorbid.inference.threads import Map, Steps, in_turns
from comorbid.settings import Settings

_WARMUP = 125
_WINDOWS = (0.32, 0.8, 1.0)  # ends, as shares of the warm-up; the last tunes the step alone
_LEAST_TO_ADAPT = 15
_FIRST_STEP = 0.7  # for one parameter
_ACCEPTANCES = 0.75, 0.85  # at first, and once retuned
_FIRST_DRAWS = 1000  # over all chains
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 1.2, 2.0, 1.1  # of the draws, when more are needed
# Times as many draws needed. Short of the first, going on is cheaper than tuning again. From the
# second, a solution that is beyond the budget is given up.
_RETUNE_FROM, _HOPELESS_FROM = 8.0, 3.0
_LEAST_ITERATIONS, _MOST_ITERATIONS = 1200, 12_000  # Fewer overstate what slow chains lack.
# Roughly in nanoseconds: a chain's work between checkpoints, that before another chain may have its
# thread, and an iteration's besides its steps.
_BATCH_WORK, _TURN_WORK, _ITERATION_WORK = 4e8, 4e6, 1e5


class _Plan(NamedTuple):
    """Where the run is. Iterations count from the start of this solution's chains."""

    solution: int = 0
    done: int = 0
    since: int = 0  # when the present warm-up began
    warm: int = 0  # and when it ends
    end: int = 0
    stride: int = 1
    finished: int = 0

    @property
    def is_retuned(self) -> bool:
        return self.since > 0


class Sampler:
    """`modes` are the chosen solution, then those to fall back on if its chains can't agree."""

    density: Density
    _transition: Transition

    def __init__(self, modes: Sequence[Optimum], settings: Settings, map_: Map = map) -> None:
        self._modes, self._settings, self._map = modes, settings, map_
        self._plan = _Plan()
        self._chains: list[Arrays] = []  # each one's state, as the transition has it
        self._state: Arrays = {}  # the mass, and the chains' steps and draws
        self._metric: Metric | None = None
        self._quantities: Quantities | None = None

    @property
    def done(self) -> int:
        return self._plan.done

    @property
    def finished(self) -> bool:
        return bool(self._plan.finished)

    def snapshot(self) -> Arrays:
        chains = {
            f"chains.{k}": np.array([one[k] for one in self._chains]) for k in self._chains[0]
        }
        return {"plan": np.array(self._plan)} | chains | self._state

    def resumed(self, stored: Arrays | None, tick: object) -> "Sampler":
        if stored is None:
            return self
        self._take_up(_Plan(*stored["plan"].tolist()))
        self._chains = [{} for _ in stored["step"]]
        for name, values in stored.items():
            if name.startswith("chains."):
                for state, value in zip(self._chains, values, strict=True):
                    state[name.removeprefix("chains.")] = np.array(value)
            elif name not in ("plan", "rng"):
                self._state[name] = values.copy()
        return self

    def chain(self) -> Chain:
        kept = {name: self._state[name] for name in ("draws", "log_likelihood", "divergences")}
        about = {"solution": self._plan.solution, "warmup": self._plan.warm}
        return Chain([], {}, extra=kept | {name: np.array(v) for name, v in about.items()})

    def outcome(self, sampled: Arrays) -> tuple[Density, Quantities]:
        """Those of its last check, unless it had ended before and `sampled` was only read back."""
        if not self._chains:
            self.density = density_of(self._modes[int(sampled["solution"])])
            self._state["draws"] = sampled["draws"]
        return self.density, self.quantities()

    def quantities(self) -> Quantities:
        """Of the draws so far."""
        if self._quantities is None:
            self._quantities = Quantities.of(self.density.optimum, self._state["draws"], self._map)
        return self._quantities

    def advance(self, rng: np.random.Generator) -> None:
        self._quantities = None
        if not self._chains:
            self._begin(0, rng)
            return
        plan, n_chains = self._plan, self._settings.n_chains
        ends = [plan.since + round(share * (plan.warm - plan.since)) for share in _WINDOWS]
        until = next(end for end in (*ends, plan.end) if end > plan.done)
        length = min(until - plan.done, max(1, int(_BATCH_WORK / self._iteration_cost())))
        self._run(length, rng.integers(2**62, size=n_chains))
        self._plan = plan = plan._replace(done=plan.done + length)
        while self._state["draws"].shape[1] > max(MAX_DRAWS, 2 * _FIRST_DRAWS // n_chains):
            for name in ("draws", "gradients"):
                self._state[name] = self._state[name][:, 1::2]
            self._plan = plan = plan._replace(stride=2 * plan.stride)
        if plan.done in ends:
            self._tune(adapts=plan.done < plan.warm)
        elif plan.done == plan.end:
            self._decide(rng)

    def _iteration_cost(self) -> float:
        step = self._state["step"].mean()
        n_steps = self._transition.path(step, self._plan.is_retuned) / step
        return n_steps * (self._transition.cost + mass.cost(self._state)) + _ITERATION_WORK

    def _take_up(self, plan: _Plan) -> None:
        self._plan, self.density = plan, density_of(self._modes[plan.solution])
        self._transition = transition_for(self.density)

    def _begin(self, solution: int, rng: np.random.Generator) -> None:
        fixed, n_chains = self._settings.n_iter, self._settings.n_chains
        warm = _WARMUP if fixed is None else n_warmup(fixed)
        end = fixed or warm + max(ceil(_FIRST_DRAWS / n_chains), 100)
        self._take_up(_Plan(solution, warm=warm, end=end))
        self._state = mass.initial(self.density, self._map)
        self._metric = mass.as_metric(self.density, self._state)
        self._chains = [self._transition.start(self._metric, rng) for _ in range(n_chains)]
        size = max(len(self.density.optimum.position), 1)
        self._state["step"] = np.full(n_chains, _FIRST_STEP * size**-0.25)
        self._state["log_likelihood"] = np.empty((n_chains, 0))
        self._forget_draws()

    def _forget_draws(self) -> None:
        empty = np.empty((self._settings.n_chains, 0, len(self.density.optimum.position)))
        self._state |= {"draws": empty, "gradients": empty.astype(np.float32)}
        self._state["divergences"] = np.zeros(self._settings.n_chains, np.int64)
        self._plan = self._plan._replace(stride=1)

    def _run(self, length: int, seeds: Ints) -> None:
        self._metric = metric = self._metric or mass.as_metric(self.density, self._state)
        runs = [self._batch(chain, metric, length, seed) for chain, seed in enumerate(seeds)]
        batches = in_turns(runs, self._map)
        for name in batches[0]:
            parts = np.array([batch[name] for batch in batches])
            grows = name in ("draws", "gradients", "log_likelihood")
            self._state[name] = np.concatenate([self._state[name], parts], 1) if grows else parts

    def _batch(self, chain: int, metric: Metric, length: int, seed: int) -> Steps[dict[str, Any]]:
        plan, transition, rng = self._plan, self._transition, np.random.default_rng(seed)
        state, step = self._chains[chain], float(self._state["step"][chain])
        acceptance = _ACCEPTANCES[plan.is_retuned]
        is_warming, trace = plan.done < plan.warm, Trace.blank(length, len(state["position"]))
        at_once = 1 if is_warming else max(int(_TURN_WORK / self._iteration_cost()), 1)
        for first in range(0, length, at_once):
            part = Trace._make(column[first : first + at_once] for column in trace)
            path = transition.path(step, plan.is_retuned)
            state = transition.advance(state, metric, step, path, part, rng)
            if is_warming:
                rate = 2 / sqrt(4 + plan.done + first - plan.since)
                step = min(step * exp(rate * (part.chances[0] - acceptance)), 1.0)
            yield length - first
        self._chains[chain] = state
        kept = slice((plan.warm - plan.done - 1) % plan.stride, None, plan.stride)
        return {
            "step": step,
            "log_likelihood": trace.fits,
            "draws": trace.positions[kept],
            "gradients": trace.gradients[kept].astype(np.float32),
            "divergences": self._state["divergences"][chain] + trace.diverged.sum(),
        }

    def _tune(self, adapts: bool) -> None:
        state = self._state
        if adapts and state["draws"].shape[1] >= _LEAST_TO_ADAPT:
            state |= mass.adapted(state, state["draws"], state["gradients"])
            self._metric = None
        state["step"] = np.full(len(state["step"]), np.exp(np.log(state["step"]).mean()))
        self._forget_draws()

    def _shortfall(self) -> float:
        """How many times as many draws are needed."""
        if self._settings.n_iter is not None:
            return 0.0
        rough = rough_shortfall(self.density.optimum, self._state["draws"], self._map)
        return rough or self.quantities().shortfall(self._map)

    def _decide(self, rng: np.random.Generator) -> None:
        """Stop, tune again, draw more, or give this solution up."""
        plan, shortfall = self._plan, self._shortfall()
        n_draws, is_at_limit = plan.end - plan.warm, plan.done >= _MOST_ITERATIONS
        needed = shortfall * n_draws * self._settings.n_chains * self._iteration_cost()
        is_affordable = plan.done < _LEAST_ITERATIONS or needed < self._transition.budget
        if shortfall > 1 and is_affordable and not is_at_limit:
            if shortfall > _RETUNE_FROM and not plan.is_retuned:
                self._tune(adapts=True)
                warm = plan.done + _WARMUP
                self._plan = self._plan._replace(since=plan.done, warm=warm, end=warm + n_draws)
            else:
                growth = np.clip(_MARGIN * shortfall, _LEAST_GROWTH, _MOST_GROWTH)
                self._plan = plan._replace(end=plan.warm + int(n_draws * growth))
        elif (
            shortfall > (1 if is_at_limit else _HOPELESS_FROM) and self._modes[plan.solution + 1 :]
        ):
            self._begin(plan.solution + 1, rng)
        else:
            self._plan = plan._replace(finished=1)
