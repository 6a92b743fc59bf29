"""One start's search: the best mode that it can find for each number of features."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from comorbid.arrays import Arrays
from comorbid.data.answers import Rows, thinned
from comorbid.inference.chain import Chain
from comorbid.inference.correlated import moves
from comorbid.inference.correlated.objective import TOLERANCE, Mode, Objective, density_of
from comorbid.inference.correlated.parameters import Contrasts
from comorbid.inference.correlated.selection import SHARP, assess, chosen_size, judge, looks_further
from comorbid.inference.correlated.sparse import objective_of
from comorbid.settings import MOST_SEARCHED, Settings

# A table with far more distinct rows is explored on a sample of the people, then finished on more.
_ROWS_TO_EXPLORE = 6_000
_ROWS_TO_FINISH = 50_000

# Differences of log posterior.
SAME = 0.1  # Modes this close are taken for one.
BETTER = 0.5  # A smaller gain is not worth another round of moves.
_UNPOLISHED = 2.0  # Finishing a mode, and renumbering its features, can gain about this.
CLOSE = 10.0  # A mode within this of the best is a close rival.
_NEAR = 40.0  # A mode within this of the best suggests that there are many, and perhaps better.
_ROUGH = 0.05  # L-BFGS's tolerance while candidates are compared

# Work, in `Objective.cost` units, which are roughly nanoseconds.
_BUDGET = 4e9  # for restarts
_RESTART_EVALUATIONS = 100  # about the least that one takes
_CHEAP, _COSTLY, _VERY_COSTLY = 3e5, 2.5e6, 1e7  # evaluations; costlier ones get fewer moves

# The search ends when so many restarts in a row have led to modes that it had met before: if all
# features are sharp, if some are in doubt, and if one more feature was nearly accepted.
_REPEATS_SHARP, _REPEATS_DOUBTFUL, _REPEATS_CLOSE_CALL = 2, 3, 6
_BRIEFER = 3  # times fewer, where the searches are brief
_MOST_FAILURES = 10  # Or when so many in a row have gained nothing.
_CATCHING_UP = 10  # restarts
_MOST_DROPPED = 4  # features by a restart; more would cost as much as a new search
_ENTANGLED = 0.5  # Pairs that score less in `moves.entangled_pairs` seldom gain by a rotation.
_PAIRS_TRIED, _PAIRS_IF_THOROUGH = 2, 6  # Each costs two optimisations.
_SURPRISE = 1.5  # A gain this many times the last feature's shows an earlier mistake.
_SAME_PREVALENCE = 0.02  # relative; what a rough optimum may be off by
_MOST_RIVALS = 6  # of each size, which bounds a checkpoint


def finishing_rows(rows: Rows, seed: int) -> Rows:
    """The people on whom all starts end, so that their modes can be compared."""
    return thinned(rows, _ROWS_TO_FINISH, np.random.default_rng(seed))


class Search:
    """Grow features one at a time until the rule stops, then knock some out and grow them again."""

    def __init__(self, objectives: Sequence[Objective], settings: Settings, seed: int = 0) -> None:
        """`objectives` are those of more and more people, and `seed` drew the first."""
        self._objectives, self._settings, self._seed = objectives, settings, seed
        self._is_leader = False
        self._stage = self._failures = self._repeats = self._restart_work = 0
        self._met: list[float] = []  # the log posteriors at which restarts began and ended
        self._tried: set[tuple[float, ...]] = set()  # see `_is_untried`
        self._best: list[Mode] = []
        self._rivals: list[Mode] = []

    @property
    def done(self) -> int:
        return len(self._best)

    @property
    def finished(self) -> bool:
        return self._stage == len(self._objectives)

    @property
    def steps_left(self) -> int:
        return 0 if self._stage else 1 + _REPEATS_CLOSE_CALL - self._repeats

    def advance(self, rng: np.random.Generator) -> None:
        objective = self._objectives[self._stage]
        if not self._best:
            self._keep(objective.featureless())
            return
        size, wants_more = self._choice()
        if wants_more:
            self._extend(rng)
        elif not self._best[size].is_summed and not self._failures:
            self._failures = int(not self._untangle_or_shrink(size))
        elif self._should_restart(size):
            # A number that is only just accepted may owe that to a poor mode below it.
            is_lower = self._failures % 2 and self._is_close_call(size - 1, size)
            self._restart_and_count(size - bool(is_lower), size, rng)
        else:
            self._stage += 1
            if not self.finished:
                self._move_to(self._objectives[self._stage], size)

    def snapshot(self) -> Arrays:
        counters = [self._seed, self._stage, self._failures, self._repeats, self._restart_work]
        lists = {"counters": counters, "met": self._met, "tried": sorted(self._tried)}
        return {name: np.array(own) for name, own in lists.items()} | self.chain().extra

    def restore(self, stored: Arrays) -> None:
        counters, self._met = stored["counters"].tolist(), stored["met"].tolist()
        _, self._stage, self._failures, self._repeats, self._restart_work = counters
        self._tried = set(map(tuple, stored["tried"].tolist()))
        objective = self._objectives[min(self._stage, len(self._objectives) - 1)]
        self._best = [objective.mode_at(*pair) for pair in enumerate(positions_in(stored))]
        self._rivals = [objective.mode_at(*pair) for pair in rivals_in(stored)]

    def chain(self) -> Chain:
        positions = {f"position.{mode.n_features}": mode.position for mode in self._best}
        rivals = {f"rival.{m.n_features}.{i}": m.position for i, m in enumerate(self._rivals)}
        return Chain([], {}, extra=positions | rivals)

    def lead(self, path: Sequence[Mode], rng: np.random.Generator) -> tuple[list[Mode], list[Mode]]:
        """The path and the rivals, once the best of the brief searches has gone on in earnest."""
        self._best, self._is_leader = list(path), True
        while not self.finished:
            self.advance(rng)
        return self._best, self._rivals

    def catch_up(self, path: Sequence[Mode], best: Mode, rng: np.random.Generator) -> list[Mode]:
        """Further restarts for a brief search that ended behind `best`.

        It is told nothing else of `best`. So searches may stop early, and still agree as often as
        patient ones would.
        """
        size, self._best, self._is_leader = best.n_features, list(path), True
        for _ in range(_CATCHING_UP):
            if len(self._best) <= size or self._best[size].log_density > best.log_density - BETTER:
                break
            before = self._best[size]
            self._restart(size, rng)
            self._failures = int(before in self._best)
        return self._best

    def _is_brief(self, size: int) -> bool:
        return not self._is_leader and is_cheap(self._objectives[-1], size)

    def _choice(self) -> tuple[int, bool]:
        """The number of features so far, and whether more must be tried."""
        largest, settings = len(self._best) - 1, self._settings
        has_room = largest < MOST_SEARCHED and len(self._best[0].position) > 0
        if settings.n_features is not None:
            return min(largest, settings.n_features), has_room and largest <= settings.n_features
        assessed = [assess(mode) for mode in self._best]
        size = chosen_size(assessed, settings)
        return size, has_room and looks_further(assessed, size)

    def _should_restart(self, size: int) -> bool:
        # Rare features seldom meet, so a restart would write three as two and their overlap.
        if not size or self._stage or self._objectives[0].is_sparse:
            return False
        cost = self._objectives[0].cost(size + 1)
        if self._is_close_call(size, size) or self._is_close_call(size - 1, size):
            patience = _REPEATS_CLOSE_CALL
        elif self._best[size].entropy.min() < SHARP:
            patience = _REPEATS_DOUBTFUL
        else:
            patience = 0 if cost > _VERY_COSTLY else _REPEATS_SHARP
        if self._is_brief(size):
            patience = -(-patience // _BRIEFER)
        is_affordable = self._restart_work + _RESTART_EVALUATIONS * cost < _BUDGET
        return self._repeats < patience and self._failures < _MOST_FAILURES and is_affordable

    def _is_close_call(self, fewer: int, chosen: int) -> bool:
        """Whether the rule might judge `fewer` + 1 features otherwise, had they gained half as much
        again, or a fifth less if they are the choice."""
        is_free = self._settings.n_features is None and len(self._objectives) == 1
        if not (is_free and 0 < fewer < len(self._best) - 1):
            return False
        assessed = [assess(mode) for mode in self._best]
        last = assessed[fewer + 1]
        more = (last.log_likelihood - assessed[fewer].log_likelihood) * (
            -0.2 if fewer < chosen else 0.5
        )
        assessed[fewer + 1] = last._replace(
            log_likelihood=last.log_likelihood + more, bic=last.bic - 2 * more
        )
        return bool(judge(assessed[: chosen + 2], self._settings)[fewer + 1]) == (fewer < chosen)

    def _restart_and_count(self, size: int, chosen: int, rng: np.random.Generator) -> None:
        before, objective = self._best[size], self._objectives[0]
        work = objective.work
        self._met.append(before.log_density)
        ended = self._restart(size, rng).log_density
        self._restart_work += int(objective.work - work)
        after = self._best[min(size, len(self._best) - 1)]
        is_better = after.log_density > before.log_density + BETTER or self._choice()[0] != chosen
        is_near = before.log_density - ended < _NEAR and before.entropy.min() < SHARP
        is_new = is_near and np.abs(np.subtract(self._met, ended)).min() > _UNPOLISHED
        self._met.append(ended)
        self._failures = 0 if is_better else self._failures + 1
        self._repeats = 0 if is_better or is_new else self._repeats + 1

    def _extend(self, rng: np.random.Generator) -> None:
        """One feature more, and then back, in case that shows a better way to do with fewer."""
        largest = self._best[-1]
        if largest.objective.is_sparse:
            self._grow(largest, 2, 0, rng)
            return
        if self._stage:  # Only a feature too rare for the sample is left to find.
            grown = self._grow(largest, 1, 1, rng)
            if assess(grown).bic > assess(largest).bic:
                return
            grown = self._disentangle(grown)
        elif largest.objective.cost(largest.n_features + 1) < _COSTLY:
            grown = self._grow(largest, 2, 1, rng)
            grown = self._rotate(grown, moves.entangled_pairs(grown)[:1])
        else:
            chosen, grown = self._choice()[0], self._grow(largest, 1, 0, rng)
            if self._choice()[0] == chosen < largest.n_features:
                return  # A rough look past a number that was passed over has changed nothing.
            if grown.is_summed:
                grown = self._disentangle(grown)
            if self._is_plain_progress(grown.n_features):
                return
            grown = max(grown, self._grow(largest, 1, 1, rng), key=density_of)
        if grown.n_features > 1:
            shrunk = self._shrink(grown, 1)
            if shrunk.log_density > largest.log_density + _UNPOLISHED:
                self._grow(shrunk, 1, 1, rng)

    def _disentangle(self, mode: Mode, slack: float = 0.0) -> Mode:
        """Rotate the most entangled pairs for as long as that helps."""
        is_quick = is_cheap(mode.objective, mode.n_features)
        is_thorough = slack and is_quick and mode.entropy.min() < SHARP
        least, most = (0.0, _PAIRS_IF_THOROUGH) if is_thorough else (_ENTANGLED, _PAIRS_TRIED)
        while True:
            rival = self._rotate(mode, moves.entangled_pairs(mode, least)[:most], slack)
            if rival.log_density < mode.log_density + (BETTER if is_quick else _UNPOLISHED):
                return rival
            mode = rival

    def _is_plain_progress(self, size: int) -> bool:
        """Whether the last feature is accepted and sharp, and its gain is no surprise."""
        if size < 2:
            return False
        gains = np.diff([mode.log_density for mode in self._best[-3:]])
        is_sharp = self._best[size].entropy.min() > SHARP
        # Many features are too costly to check at every step. They are checked at the end.
        is_expected = not self._best[size].is_summed or gains[-1] < _SURPRISE * gains[0]
        return self._choice()[0] == size and is_sharp and is_expected

    def _untangle_or_shrink(self, size: int) -> bool:
        """Whether the choice changes, once a better form or one feature fewer has been tried."""
        before = self._best[size]
        self._shrink(before if before.objective.is_sparse else self._disentangle(before), 1)
        gain = self._best[min(size, len(self._best) - 1)].log_density - before.log_density
        return gain > CLOSE or self._choice() != (size, False)

    def _restart(self, size: int, rng: np.random.Generator) -> Mode:
        """Drop some features, grow to one more than `size`, and drop the least useful."""
        mode = self._best[size]
        # The choice is unsafe if one fewer would do as well.
        if size > 1 and not (self._failures or self._is_brief(size)):
            mode = self._disentangle(mode, _NEAR)
            self._shrink(mode, 2)
            if len(self._best) <= size:
                return mode
        if n_dropped := int(rng.integers(min(size, _MOST_DROPPED) + 1)):
            mode = self._attempt([moves.dropped(mode, rng.permutation(size)[:n_dropped])])
        while mode.n_features < size:
            mode = self._grow(mode, 1, 1, rng)
        pairs = moves.entangled_pairs(mode)[: 2 * _PAIRS_TRIED]  # Restarts try different ones.
        regrown = self._rotate(mode, [pairs[i] for i in rng.permutation(len(pairs))[:_PAIRS_TRIED]])
        shrunk = self._shrink(self._grow(regrown, 1, 1, rng), 2)
        return max(regrown, shrunk, key=density_of)

    def _grow(self, mode: Mode, n_added: int, n_split: int, rng: np.random.Generator) -> Mode:
        growth = moves.Growth(mode, rng)
        splits = (growth.split(k) for k in rng.permutation(mode.n_features)[:n_split])
        return self._attempt(chain(growth.added(n_added), *splits))

    def _shrink(self, mode: Mode, n_tries: int) -> Mode:
        known = self._best[: mode.n_features][-1]
        if not self._is_untried(mode, -1, -1, n_tries):
            return known
        return self._attempt(moves.least_losses(mode, n_tries), known.log_density)

    def _rotate(self, mode: Mode, pairs: Iterable[Sequence[int]], slack: float = 0.0) -> Mode:
        """The best of `mode` and the rotations of these pairs of features.

        A rotation is followed to its end unless it seems bound to fall `slack` short.
        """
        pairs = [pair for pair in pairs if self._is_untried(mode, *pair, slack)]
        points = chain(*(moves.rotated(mode, *pair) for pair in pairs))
        rivals = (self._attempt([point], mode.log_density - slack) for point in points)
        return max([mode, *rivals], key=density_of)

    def _is_untried(self, mode: Mode, *move: float) -> bool:
        """It notes a move that has no chance in it: a pair of features, or none, and an effort."""
        *key, effort = mode.log_density, *move
        if any(own[:-1] == tuple(key) and own[-1] >= effort for own in self._tried):
            return False
        self._tried.add((*key, effort))
        return True

    def _attempt(self, points: Iterable[Contrasts], to_beat: float = -np.inf) -> Mode:
        """The best mode that these starts lead to. It is kept if it is the best of its size."""
        objective = self._objectives[self._stage]
        found: list[Mode] = []
        for point in points:
            bar = max([to_beat, *(mode.log_density for mode in found)])
            found.append(objective.optimise(point, bar - _UNPOLISHED, _ROUGH))
        mode = max(found, key=density_of)
        size = mode.n_features
        behind = self._best[size].log_density - mode.log_density if size < len(self._best) else 0
        for known in (*self._best[size : size + 1], *self._rivals):
            is_level = abs(known.log_density - mode.log_density) < _UNPOLISHED
            if known.n_features == size and is_level and _alike(mode, known):
                return known
        # Only the chosen number of features has rivals that are worth listing.
        slack = CLOSE if mode.log_density > to_beat else _UNPOLISHED
        if behind <= 0 or (behind < slack and size == self._choice()[0]):
            return self._keep(objective.polished(mode, _ROUGH if self._stage else TOLERANCE))
        return objective.upright(mode) if mode.log_density > to_beat else mode

    def _keep(self, mode: Mode) -> Mode:
        size, other = mode.n_features, mode
        if size > len(self._best):
            return mode
        if size == len(self._best):
            self._best.append(mode)
        elif mode.log_density > self._best[size].log_density + SAME:
            other, self._best[size] = self._best[size], mode
            if all(larger.log_density < mode.log_density for larger in self._best[size + 1 :]):
                del self._best[size + 1 :]  # They were grown from worse, and must be grown again.
        known = [m.log_density for m in (self._best[size], *self._rivals) if m.n_features == size]
        is_new = np.abs(np.subtract(known, other.log_density)).min() > SAME
        if is_new and other.log_density > known[0] - CLOSE and len(known) <= _MOST_RIVALS:
            self._rivals.append(other)
        return mode

    def _move_to(self, objective: Objective, size: int) -> None:
        """Fit the modes again on more people. Those past `size` may have fitted noise."""
        self._rivals = []
        for index, mode in enumerate(self._best[: size + 1]):
            rough = objective.optimise(objective.adopted(mode))
            self._best[index] = objective.mode_at(index, rough.position)
        del self._best[size + 1 :]


def is_cheap(objective: Objective, size: int) -> bool:
    """Then searches are brief, and `pooling` has them go on."""
    return (
        size <= objective.most_summed and not objective.is_sparse and objective.cost(size) < _CHEAP
    )


def _alike(rough: Mode, known: Mode) -> bool:
    """Whether polishing would only find the known mode again."""
    if rough.log_density > known.log_density + SAME:
        return False
    gaps = np.sort(rough.prevalence) / np.sort(known.prevalence).clip(1e-12) - 1
    return bool(np.abs(gaps).max(initial=0) < _SAME_PREVALENCE)


def positions_in(stored: Arrays) -> list[np.ndarray]:
    """A search's best position for 0, 1, 2, … features."""
    n_sizes = sum(name.startswith("position.") for name in stored)
    return [stored[f"position.{size}"] for size in range(n_sizes)]


def rivals_in(stored: Arrays) -> list[tuple[int, np.ndarray]]:
    """The other close modes that a search met, each with its number of features."""
    return [(int(k.split(".")[1]), v) for k, v in stored.items() if k.startswith("rival.")]


def init(
    rows: Rows,
    settings: Settings,
    rng: np.random.Generator,
    snapshot: Arrays | None,
    tick: Callable[[], None],
) -> Search:
    seed = int(rng.integers(2**62) if snapshot is None else snapshot["counters"][0])
    last = finishing_rows(rows, settings.seed)
    objectives = [objective_of(last, settings.weight_variance, tick)]
    # A small sample of a sparse table has too few people with each code.
    if len(last.counts) > 2 * _ROWS_TO_EXPLORE and not objectives[0].is_sparse:
        first = thinned(last, _ROWS_TO_EXPLORE, np.random.default_rng(seed))
        objectives.insert(0, Objective(first, settings.weight_variance, tick))
    search = Search(objectives, settings, seed)
    if snapshot is not None:
        search.restore(snapshot)
    return search


def step(run: Search, rng: np.random.Generator) -> None:
    run.advance(rng)
