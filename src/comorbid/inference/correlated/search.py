"""The search for features alone. It keeps the best mode for each number of features."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from comorbid.arrays import Arrays, Floats
from comorbid.data.answers import Rows, thinned
from comorbid.inference.correlated import moves
from comorbid.inference.correlated.objective import Mode, Objective, highest
from comorbid.inference.correlated.parameters import Contrasts
from comorbid.inference.correlated.selection import SHARP, Rule, assess
from comorbid.inference.correlated.sparse import objective_of
from comorbid.inference.search import GreedySearch, Move
from comorbid.settings import MOST_SEARCHED, Settings

# A table with far more distinct rows is explored on a sample of the people, then finished on more.
_ROWS_TO_EXPLORE, _ROWS_TO_FINISH = 6_000, 50_000

# Differences of log posterior.
_SAME = 0.1  # Modes this close are taken for one.
CLOSE = 10.0  # A mode within this of the best is a close rival.
_ROUGH = 0.05  # L-BFGS's tolerance while candidates are compared

_N_RESTARTS = 3  # in a round
_BUDGET = 4e9  # of work, past which there are no more restarts
_MOST_CHANGED = 4  # features that a restart drops, and pairs that are rotated
_ENTANGLED = 0.5  # Sharp features that score less in `moves.entangled_pairs` gain by no rotation.

Path = tuple[Mode, ...]  # the best mode for 0, 1, 2, … features


def finishing_rows(rows: Rows, seed: int) -> Rows:
    """The people on whom all starts end, so that their modes can be compared."""
    return thinned(rows, _ROWS_TO_FINISH, np.random.default_rng(seed))


class FeatureSearch(GreedySearch[Path]):
    """One start, from no features. It explores `sample`, if there is one, before `objective`."""

    def __init__(
        self,
        objective: Objective,
        settings: Settings,
        rng: np.random.Generator,
        sample: Objective | None = None,
    ) -> None:
        self._everyone, self._objective, self._rng = objective, sample or objective, rng
        self._rule = Rule.of(settings, objective.rows)
        self.rivals: list[Mode] = []  # other modes that were close to the chosen one
        super().__init__(self._list_moves())

    def _list_moves(self) -> list[Move]:
        # Rare features seldom meet, so the other moves would write three as two and their overlap.
        if self._objective.is_sparse:
            return [self._extend, self._shrink]
        return [self._extend, self._regrow, self._rotate, *[self._restart] * _N_RESTARTS]

    @property
    def done(self) -> int:
        """Numbers of features tried."""
        return len(self._best or ())

    def advance(self, rng: object = None) -> None:
        self._objective.work = 0
        super().advance()
        self._work += int(self._objective.work)

    def restore(self, stored: Arrays) -> None:
        super().restore(stored)
        if self._objective is not self._everyone and stored["has_everyone"]:
            self._take_everyone()
        self._best = path_in(stored, self._objective)
        self.rivals = [self._objective.mode_at(*pair) for pair in rivals_in(stored)]

    def _found(self) -> Arrays:
        positions = {f"position.{mode.n_features}": mode.position for mode in self.best}
        rivals = {f"rival.{m.n_features}.{i}": m.position for i, m in enumerate(self.rivals)}
        return positions | rivals | {"has_everyone": np.array(self._objective is self._everyone)}

    def _begin(self) -> None:
        self._best = (self._objective.featureless(),)

    def _has_gained(self, before: Path) -> bool:
        return len(before) != len(self.best) or self._chosen(before) is not self._chosen(self.best)

    def _reopen(self) -> bool:
        """Fit a sample's modes again on everyone. Those past the choice may have fitted noise."""
        if self._objective is self._everyone:
            return False
        kept = self.best[: self._chosen(self.best).n_features + 1]
        refitted = map(self._everyone.finished, kept)
        self._best, self.rivals = tuple(mode.moved(mode.position) for mode in refitted), []
        self._take_everyone()
        return True

    def _take_everyone(self) -> None:
        """Only a feature that was too rare for the sample is left to find."""
        self._objective, self._moves, self._turn = self._everyone, [self._extend], 0

    def _chosen(self, path: Path) -> Mode:
        return path[self._rule.chosen_size([assess(mode) for mode in path])]

    def _has_room(self, mode: Mode) -> bool:
        return mode.n_features < MOST_SEARCHED and len(mode.position) > 0

    def _extend(self) -> None:
        """One feature more than the most so far, for as long as the rule wants to see that."""
        largest = self.best[-1]
        if self._has_room(largest) and self._rule.looks_further([assess(m) for m in self.best]):
            n_tries = 2 if self._objective.is_sparse else 1  # a broad set of codes, and a tight one
            self._grown(largest, n_tries, n_split=0)

    def _regrow(self) -> None:
        """Try harder at one feature more than the choice, and come back from that.

        The rule would take a poor mode there for an abrupt end of the gains.
        """
        if self._has_room(chosen := self._chosen(self.best)):
            grown = self._grown(chosen, n_tries=2)
            self._attempt(moves.least_losses(grown, 1), chosen.log_density - CLOSE)

    def _shrink(self) -> None:
        """The choice is unsafe if one feature fewer would do as well."""
        if (chosen := self._chosen(self.best)).n_features:
            self._attempt(moves.least_losses(chosen, 1))

    def _rotate(self) -> None:
        chosen = self._chosen(self.best)
        pairs = moves.entangled_pairs(chosen, 0.0 if _is_in_doubt(chosen) else _ENTANGLED)
        for pair in pairs[:_MOST_CHANGED]:
            for point in moves.rotated(chosen, *pair):
                self._attempt([point], chosen.log_density - CLOSE)

    def _restart(self) -> None:
        """Drop some features, grow to one more than before, and drop the least useful."""
        chosen = self._chosen(self.best)
        if self._work > _BUDGET or not _is_in_doubt(chosen):
            return
        size = chosen.n_features
        n_dropped = 1 + self._rng.integers(min(size, _MOST_CHANGED))
        mode = self._attempt([moves.dropped(chosen, self._rng.permutation(size)[:n_dropped])])
        while mode.n_features <= size:
            mode = self._grown(mode, n_tries=1)
        self._attempt(moves.least_losses(mode, 2), chosen.log_density - CLOSE)

    def _grown(self, mode: Mode, n_tries: int, n_split: int = 1) -> Mode:
        growth = moves.Growth(mode, self._rng)
        splits = (growth.split(k) for k in self._rng.permutation(mode.n_features)[:n_split])
        return self._attempt(chain(growth.added(n_tries), *splits))

    def _attempt(self, points: Iterable[Contrasts], to_beat: float = -np.inf) -> Mode:
        """The best mode that these starts lead to. It is kept if it is of interest."""
        objective, path, found = self._objective, self.best, []
        for point in points:
            found.append(objective.optimise(point, to_beat, _ROUGH))
            to_beat = max(to_beat, found[-1].log_density)
        mode = highest(found)
        if (size := mode.n_features) < len(path):
            # Only the chosen number of features has rivals that are worth listing.
            slack = CLOSE if path[size] is self._chosen(path) else 0
            if mode.log_density < path[size].log_density - slack:
                return objective.upright(mode)
        if size <= len(path) and size <= MOST_SEARCHED:
            self._keep(mode := objective.polished(mode))
        return mode

    def _keep(self, mode: Mode) -> None:
        path, size, other = self.best, mode.n_features, mode
        if size == len(path):
            self._best = (*path, mode)
        elif mode.log_density > path[size].log_density + _SAME:
            other, larger = path[size], path[size + 1 :]
            if all(one.log_density < mode.log_density for one in larger):
                larger = ()  # They were grown from worse, and must be grown again.
            self._best = (*path[:size], mode, *larger)
        known = [m.log_density for m in (self.best[size], *self.rivals) if m.n_features == size]
        is_new = np.abs(np.subtract(known, other.log_density)).min() > _SAME
        if is_new and other.log_density > known[0] - CLOSE:
            self.rivals.append(other)


class PooledSearch(FeatureSearch):
    """It goes on from the best mode that any start found for each number of features.

    The rule may choose among those a number from which no start went on.
    """

    def __init__(self, paths: Sequence[Path], settings: Settings) -> None:
        rng = np.random.default_rng([settings.seed, 0, 2])
        super().__init__(paths[0][0].objective, settings, rng)
        self._best = tuple(
            highest(path[size] for path in paths if size < len(path))
            for size in range(max(map(len, paths)))
        )

    def _list_moves(self) -> list[Move]:
        if self._objective.is_sparse:
            return [self._extend, self._shrink]
        return [self._extend, self._shrink, self._regrow]


def _is_in_doubt(mode: Mode) -> bool:
    """Sharp features have few rival versions."""
    return bool(mode.entropy.min(initial=1) < SHARP)


def path_in(stored: Arrays, objective: Objective) -> Path:
    n_sizes = sum(name.startswith("position.") for name in stored)
    return tuple(objective.mode_at(size, stored[f"position.{size}"]) for size in range(n_sizes))


def rivals_in(stored: Arrays) -> list[tuple[int, Floats]]:
    """The positions of the close modes that a search met, each with its number of features."""
    return [(int(k.split(".")[1]), v) for k, v in stored.items() if k.startswith("rival.")]


def init(
    rows: Rows,
    settings: Settings,
    rng: np.random.Generator,
    snapshot: Arrays | None,
    tick: Callable[[], None],
) -> FeatureSearch:
    rows, for_sample = (
        finishing_rows(rows, settings.seed),
        np.random.default_rng(rng.integers(2**62)),
    )
    objective, sample = objective_of(rows, settings.weight_variance, tick), None
    # A small sample of a sparse table has too few people with each code.
    if len(rows.counts) > 2 * _ROWS_TO_EXPLORE and not objective.is_sparse:
        sample = Objective(thinned(rows, _ROWS_TO_EXPLORE, for_sample), objective.variance, tick)
    search = FeatureSearch(objective, settings, rng, sample)
    if snapshot is not None:
        search.restore(snapshot)
    return search
