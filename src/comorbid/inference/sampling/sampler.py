"""Hamiltonian Monte Carlo on the chosen solution, until its chains agree.

The chains share one mass matrix and one decision to stop, so they advance together in batches.
Each batch of each chain has a generator of its own, so threads can't change the result.
"""

from collections.abc import Sequence
from math import exp, sqrt
from typing import Any, NamedTuple

import numpy as np

from comorbid.arrays import Arrays, Ints
from comorbid.inference.chain import MAX_DRAWS, Chain, n_warmup
from comorbid.inference.correlated.gibbs import Augmentation
from comorbid.inference.correlated.selection import SHARP
from comorbid.inference.leapfrog import Paths, Trace
from comorbid.inference.linked import transitions
from comorbid.inference.metric import Metric
from comorbid.inference.optimum import Optimum
from comorbid.inference.sampling import mass
from comorbid.inference.sampling.densities import Density, density_of
from comorbid.inference.sampling.quantities import Quantities, rough_shortfall
from comorbid.inference.threads import Map, Steps, in_turns
from comorbid.settings import Settings

_WARMUP = 125
_WINDOWS = (0.32, 0.8, 1.0)  # ends, as shares of the warm-up; the last tunes the step alone
_LEAST_TO_ADAPT = 15
_FIRST_DRAWS = 1000  # over all chains
# With this many people to a parameter the posterior is nearly normal. Its curvature at the mode is
# then a good mass and the draws are nearly independent, so a run starts this much shorter.
_PEOPLE_A_PARAMETER, _SHORTER = 50, (0.5, 0.8)  # the warm-up, and the draws
# Nearly half a turn: overshooting offsets the pull of the drawn features.
_AUGMENTED_PATH, _AUGMENTED_JITTER = 2.7, 0.3
_SHARE_TINY, _TINY_STEP = 0.05, 0.1  # These free the odd item that is stuck on a steep slope.
_MOST_STEPS = 100
# A step this long suits a normal posterior. For each unit that the tuned one falls short, the path
# grows by `_LENGTHENING`, and at `_ROUGH_STEP` the steps are jittered in full.
_NORMAL_STEP, _ROUGH_STEP, _LENGTHENING = 0.8, 0.5, 3.0
_LEAST_JITTER = 0.2
_LONGEST_JITTERED, _JITTER_RANGE = 1.25, 0.4  # times the tuned step; the shortest over the longest
_START_SPREAD = 0.7  # of the chains' starts, in standard deviations, and of the first step
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 1.2, 2.0, 1.1  # of the draws, when more are needed
# For the first try and each retuning: the path in standard deviations, and the share accepted.
_PATHS, _ACCEPTANCES = (1.6, 4.0, 6.0), (0.75, 0.85, 0.92)
# Times as many draws needed. Short of the first, going on is cheaper than tuning again. From the
# second, a solution is given up once the budget is spent.
_RETUNE_FROM, _HOPELESS_FROM = 8.0, 3.0
# Drawn features go on while they need under this many times the draws, or this many budgets.
_OUT_OF_REACH, _BUDGETS_TO_TRY = 20.0, 10.0
_DRAWS_TO_TELL = 1000  # Fewer overstate what slow chains lack.
_BUDGETS_BEYOND_TUNING = 2.0  # Likewise for costly sums that longer paths don't help.
# In `Objective.cost` units, over all chains.
_BUDGET, _BATCH_WORK, _ITERATION_WORK = 6e10, 4e8, 1e5
_TURN_WORK = 4e6  # of one chain, after which another may have its thread
_COSTLY = 5e5  # for an evaluation
_LEAST_ITERATIONS, _MOST_ITERATIONS = 1200, 12_000
_GIVE_UP_FROM = 4000  # iterations after which disagreement is the posterior's, not the budget's


class _Plan(NamedTuple):
    """Where the run is. Iterations count from the start of this solution's chains."""

    solution: int = 0
    tunings: int = 0
    done: int = 0
    since: int = 0  # when the present warm-up began
    warm: int = 0  # and when it ends
    end: int = 0
    stride: int = 1
    work: int = 0
    finished: int = 0


class Sampler:
    """`modes` are the chosen solution, then those to fall back on if its chains can't agree."""

    def __init__(self, modes: Sequence[Optimum], settings: Settings, map_: Map = map) -> None:
        self._densities: dict[int, Density] = {}
        self._modes, self._settings, self._map = modes, settings, map_
        self._plan: _Plan | None = None
        self._state: dict[str, Any] = {}
        self._metric: Metric | None = None
        self._augmentation: Augmentation | None = None
        self._quantities: Quantities | None = None

    @property
    def done(self) -> int:
        return self._plan.done if self._plan else 0

    @property
    def finished(self) -> bool:
        return bool(self._plan and self._plan.finished)

    def snapshot(self) -> Arrays:
        return {"plan": np.array(self._plan), **self._state}

    def restore(self, stored: Arrays) -> None:
        self._plan = _Plan(*stored["plan"].tolist())
        self._state = {k: v.copy() for k, v in stored.items() if k not in ("plan", "rng")}

    def chain(self) -> Chain:
        kept = {name: self._state[name] for name in ("draws", "log_likelihood", "divergences")}
        assert self._plan is not None
        about = {"solution": self._plan.solution, "warmup": self._plan.warm}
        return Chain([], {}, extra=kept | {name: np.array(v) for name, v in about.items()})

    def quantities(self) -> Quantities:
        """Of the draws so far."""
        if self._quantities is None:
            self._quantities = Quantities.of(self._mode, self._state["draws"], self._map)
        return self._quantities

    def advance(self, rng: np.random.Generator) -> None:
        self._quantities = None
        if self._plan is None:
            self._begin(0, rng)
            return
        plan, n_chains = self._plan, self._settings.n_chains
        ends = [plan.since + round(share * (plan.warm - plan.since)) for share in _WINDOWS]
        until = next(end for end in (*ends, plan.end) if end > plan.done)
        each = self._iteration_cost()
        length = min(until - plan.done, max(1, int(_BATCH_WORK / each)))
        self._run(length, rng.integers(2**62, size=n_chains))
        plan = plan._replace(
            done=plan.done + length, work=plan.work + int(n_chains * length * each)
        )
        self._plan = plan
        while self._state["draws"].shape[1] > max(MAX_DRAWS, 2 * _FIRST_DRAWS // n_chains):
            for name in ("draws", "gradients"):
                self._state[name] = self._state[name][:, 1::2]
            self._plan = plan = plan._replace(stride=2 * plan.stride)
        if plan.done in ends:
            self._tune(adapts=plan.done < plan.warm)
        elif plan.done == plan.end:
            self._decide(rng)

    @property
    def density(self) -> Density:
        solution = self._plan.solution if self._plan else 0
        if solution not in self._densities:
            self._densities[solution] = density_of(self._modes[solution])
        return self._densities[solution]

    @property
    def _mode(self) -> Any:
        return self.density.optimum

    def _iteration_cost(self) -> float:
        step, is_summed = self._state["step"].mean(), self.density.is_summed
        cost = self.density.cost + mass.cost(self._state) if is_summed else self._augmented().cost
        return cost * self._path(step) / step + _ITERATION_WORK

    def _path(self, step: float) -> float:
        """A quarter turn suits a normal posterior. Short steps show that it is far from one."""
        assert self._plan is not None
        if "masks" in self._state:
            return _AUGMENTED_PATH
        return max(_PATHS[self._plan.tunings], _PATHS[0] + _LENGTHENING * (_NORMAL_STEP - step))

    def _paths(self, step: float, length: int, rng: np.random.Generator) -> Paths:
        """Varying the step and the path keeps the chain from circling, and frees it from tight
        spots. A posterior that allows long steps has few of those, and is spared the waste."""
        assert self._metric is not None
        roughness = (_NORMAL_STEP - step) / (_NORMAL_STEP - _ROUGH_STEP)
        is_drawn = "masks" in self._state
        spread = 1.0 if is_drawn else min(max(roughness, _LEAST_JITTER), 1.0)
        width, lots = _AUGMENTED_JITTER if is_drawn else spread, rng.random((4, length))
        steps, n_steps = np.empty(length), np.empty(length, np.int64)
        for i, (for_step, for_path, for_tiny, _) in enumerate(lots.T.tolist()):
            jittered = step * (_LONGEST_JITTERED * _JITTER_RANGE ** (for_step**2)) ** spread
            path = self._path(step) * (1 + width * (for_path - 0.5))
            n_steps[i] = count = min(max(round(path / jittered), 1), _MOST_STEPS)
            is_tiny = is_drawn and for_tiny < _SHARE_TINY
            steps[i] = _TINY_STEP * jittered if is_tiny else min(jittered, _MARGIN * path / count)
        return Paths(
            rng.standard_normal((length, len(self._metric.first))), steps, n_steps, lots[3]
        )

    def _augmented(self) -> Augmentation:
        if self._augmentation is None or self._augmentation.mode is not self._mode:
            self._augmentation = Augmentation(self._mode)
        return self._augmentation

    def _begin(self, solution: int, rng: np.random.Generator) -> None:
        fixed, n_chains = self._settings.n_iter, self._settings.n_chains
        self._plan = _Plan(solution)
        mode, size = self._mode, len(self._mode.position)
        is_large = mode.rows.n_people > _PEOPLE_A_PARAMETER * size
        scales = _SHORTER if is_large and self.density.cost > _COSTLY else (1, 1)
        warm = round(scales[0] * _WARMUP) if fixed is None else n_warmup(fixed)
        end = fixed or warm + max(int(np.ceil(scales[1] * _FIRST_DRAWS / n_chains)), 100)
        self._plan = _Plan(solution, warm=warm, end=end)
        self._state = mass.initial(self.density, self._map)
        self._metric = metric = mass.as_metric(self.density, self._state)
        # Drawn features part the chains by themselves. A random start could strand a rare item.
        noise = rng.normal(size=(n_chains, size)) * self.density.is_summed
        self._state |= {
            "position": mode.position
            + np.array([metric.draw(_START_SPREAD * row) for row in noise]),
            "step": np.full(n_chains, _START_SPREAD * max(size, 1) ** -0.25),
            "log_likelihood": np.empty((n_chains, 0)),
        }
        if not self.density.is_summed:
            self._state["masks"] = np.array([self._augmented().start(rng) for _ in noise])
        self._forget_draws()

    def _forget_draws(self) -> None:
        assert self._plan is not None
        empty = np.empty((self._settings.n_chains, 0, len(self._mode.position)))
        self._state |= {"draws": empty, "gradients": empty.astype(np.float32)}
        self._state["divergences"] = np.zeros(self._settings.n_chains, np.int64)
        self._plan = self._plan._replace(stride=1)

    def _run(self, length: int, seeds: Ints) -> None:
        self._metric = self._metric or mass.as_metric(self.density, self._state)
        runs = [self._batch(chain, length, seed) for chain, seed in enumerate(seeds)]
        batches = in_turns(runs, self._map)
        for name in batches[0]:
            parts = np.array([batch[name] for batch in batches])
            grows = name in ("draws", "gradients", "log_likelihood")
            self._state[name] = np.concatenate([self._state[name], parts], 1) if grows else parts

    def _batch(self, chain: int, length: int, seed: int) -> Steps[dict[str, Any]]:
        plan, state, mode, metric = self._plan, self._state, self._mode, self._metric
        assert plan is not None and metric is not None
        rng, size = np.random.default_rng(seed), len(mode.position)
        position, step = state["position"][chain].copy(), float(state["step"][chain])
        masks = state["masks"][chain] if "masks" in state else None
        if masks is None:
            here = self.density.evaluate(position)
        acceptance = _ACCEPTANCES[plan.tunings]
        is_warming, trace = plan.done < plan.warm, Trace.blank(length, size)
        at_once = 1 if is_warming else max(int(_TURN_WORK / self._iteration_cost()), 1)
        for first in range(0, length, at_once):
            part = Trace._make(own[first : first + at_once] for own in trace)
            paths = self._paths(step, len(part.fits), rng)
            if masks is None:
                position, here = transitions(
                    self.density.evaluate.packed, position, here, metric, paths, part
                )
            else:  # It leaves the gradients zero, as only a dense mass needs them.
                for i, path in enumerate(zip(paths.steps, paths.n_steps, strict=True)):
                    masks, position, part.fits[i], part.chances[i] = self._augmented().advance(
                        masks, position, metric, *path, rng
                    )
                    part.positions[i] = position
            if is_warming:
                rate = 2 / sqrt(4 + plan.done + first - plan.since)
                step = min(step * exp(rate * (part.chances[0] - acceptance)), 1.0)
            yield length - first
        kept = slice((plan.warm - plan.done - 1) % plan.stride, None, plan.stride)
        batch = {
            "position": position,
            "step": step,
            "log_likelihood": trace.fits,
            "draws": trace.positions[kept],
            "gradients": trace.gradients[kept].astype(np.float32),
            "divergences": state["divergences"][chain] + trace.diverged.sum(),
        }
        return batch if masks is None else batch | {"masks": masks}

    def _tune(self, adapts: bool) -> None:
        state = self._state
        if adapts and state["draws"].shape[1] >= _LEAST_TO_ADAPT:
            state |= mass.adapted(state, state["draws"], state["gradients"])
            self._metric = None
        state["step"] = np.full(len(state["step"]), np.exp(np.log(state["step"]).mean()))
        self._forget_draws()

    def _decide(self, rng: np.random.Generator) -> None:
        """Stop, draw more, tune again, or give this solution up."""
        plan = self._plan
        assert plan is not None
        has_budget = plan.done < _LEAST_ITERATIONS or (
            plan.work < _BUDGET and plan.done < _MOST_ITERATIONS
        )
        shortfall = 0.0
        if self._settings.n_iter is None:
            shortfall = rough_shortfall(self._mode, self._state["draws"], self._map)
            if not shortfall or (self.density.is_summed and not has_budget):
                shortfall = max(shortfall, self.quantities().shortfall(self._map))
        n_draws = plan.end - plan.warm
        is_hopeless = shortfall > (1 if plan.done >= _GIVE_UP_FROM else _HOPELESS_FROM)
        # Drawing people's features mixes slowly in itself, which says nothing against a solution.
        is_summed = "masks" not in self._state
        is_hopeless &= is_summed
        needed = shortfall * n_draws * self._settings.n_chains * self._iteration_cost()
        if is_summed:
            retunes = shortfall > _RETUNE_FROM and plan.tunings + 1 < len(_PATHS)
            is_beyond_tuning = plan.tunings and shortfall > _HOPELESS_FROM
            if self.density.cost > _COSTLY and retunes and self._is_between_versions():
                retunes, is_beyond_tuning = False, True
            if self.density.cost > _COSTLY and is_beyond_tuning:
                has_budget &= needed < _BUDGETS_BEYOND_TUNING * _BUDGET
        else:  # Chains that are far apart may still be on their way, so the warm-up goes on, once.
            retunes = shortfall > _OUT_OF_REACH and not plan.tunings
            is_in_reach = needed < _BUDGETS_TO_TRY * _BUDGET and plan.done < _MOST_ITERATIONS
            is_early = n_draws < _DRAWS_TO_TELL and plan.work < _HOPELESS_FROM * _BUDGET
            has_budget = (
                retunes or is_in_reach or is_early or (has_budget and shortfall < _OUT_OF_REACH)
            )
        if shortfall > 1 and has_budget:
            if retunes:
                self._tune(adapts=True)
                warm = plan.done + _WARMUP
                self._plan = plan._replace(
                    tunings=plan.tunings + 1,
                    since=plan.done,
                    warm=warm,
                    end=warm + n_draws,
                    stride=1,
                )
            else:
                longer = int(n_draws * np.clip(_MARGIN * shortfall, _LEAST_GROWTH, _MOST_GROWTH))
                self._plan = plan._replace(end=plan.warm + longer)
        elif is_hopeless and plan.solution + 1 < len(self._modes):
            self._begin(plan.solution + 1, rng)
        else:
            self._plan = plan._replace(finished=1)

    def _is_between_versions(self) -> bool:
        """Whether slow chains are moving between versions of doubtful features, and a smaller
        solution waits. They meet no wall there, so shorter steps and longer paths gain nothing."""
        assert self._plan is not None
        if self._plan.solution + 1 == len(self._modes) or self._state["divergences"].any():
            return False
        return bool(self._mode.entropy.min(initial=1) < SHARP)


class Sampling:
    """The `driver.Method` that runs a `Sampler`."""

    def __init__(self, modes: Sequence[Optimum], map_: Map) -> None:
        self._modes, self._map = modes, map_
        self._sampler: Sampler | None = None

    def init(
        self, rows: object, settings: Settings, rng: object, snapshot: Arrays | None, tick: object
    ) -> Sampler:
        self._sampler = sampler = Sampler(self._modes, settings, self._map)
        if snapshot is not None:
            sampler.restore(snapshot)
        return sampler

    def step(self, run: Any, rng: np.random.Generator) -> None:
        run.advance(rng)

    def outcome(self, sampled: Arrays) -> tuple[Density, Quantities]:
        """Those of the run's last check, unless it had ended before and was only read back."""
        if self._sampler is not None:
            return self._sampler.density, self._sampler.quantities()
        density = density_of(self._modes[int(sampled["solution"])])
        return density, Quantities.of(density.optimum, sampled["draws"], self._map)
