"""The hybrid's search through structures, from the best of a few starts. See docs/method.md."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np

from comorbid.arrays import Arrays
from comorbid.inference.hybrid import moves, subgroups
from comorbid.inference.hybrid.beginning import (
    FEW_LATENTS,
    first_traits,
    large_effects,
    price_of_a_trait,
)
from comorbid.inference.hybrid.contests import contests
from comorbid.inference.hybrid.criterion import CLOSE, Criterion, has_outliers, may_replace
from comorbid.inference.optimum import Optimum
from comorbid.inference.search import GreedySearch, Move
from comorbid.inference.structured.leftovers import Leftovers
from comorbid.inference.structured.nature import own_effects
from comorbid.inference.structured.posterior import COARSE, FINE, ROUGH, SLACK, Fitter, Solution
from comorbid.inference.structured.rotation import rotated
from comorbid.inference.structured.sketch import Sketch
from comorbid.inference.structured.stated import given_traits, independent_items
from comorbid.model.dip import dips
from comorbid.model.parameters import Parameters
from comorbid.model.structure import MOST_CELLS, Structure, Trait
from comorbid.settings import MOST_SEARCHED

_LEAST_GAIN = 1.0  # of BIC, with the same latents. It is more than the error of a rough fit.
_BUDGET = 4e10  # in `Integrator.cost` units, which are roughly nanoseconds
_MOST_SAMPLED_CELLS = 64  # in a chain of links. Off a grid, each costs for each row and state.
_MOST_MOVES = 120
_PROMISE = 0.1  # of a trait's price, that a large model's residuals must show for one to be tried


class StructureSearch(GreedySearch[Solution]):
    """`stated` is what the user fixed, and `rivals` were fitted before. The first is a start."""

    def __init__(
        self, fitter: Fitter, stated: Structure, rivals: Sequence[Optimum], criterion: Criterion
    ) -> None:
        self.fitter, self._stated, self._rivals = fitter, stated, rivals
        self.criterion, self._settings = criterion, (settings := criterion.settings)
        is_free = stated.moves is None
        self._finds_links = is_free and settings.n_links != len(stated.links)
        self._finds_shapes = is_free and not (settings.normal or settings.general)
        tried: list[Move] = [self._contest, self._convert]
        if is_free:
            tried = [self._split, self._drop, self._contest, self._add, self._convert]
            tried += [self._reshape, self._screen]
        if self._finds_links:
            tried += [self._link, self._unlink]
        super().__init__(tried)
        # For each number of features and of traits that was fitted, the least criterion.
        self._met: dict[tuple[int, int], float] = {}
        # Those numbers, and then of mixtures and of tied ones, at which groups were sought
        self._split_at: set[tuple[int, ...]] = set()

    @property
    def finished(self) -> bool:
        return super().finished or self._work > _BUDGET or self.done > _MOST_MOVES

    @property
    def runners_up(self) -> dict[tuple[int, int], float]:
        """Other numbers of features and of traits that came close, and how close."""
        least, chosen = self.criterion.of(self.best), _sizes(self.best)
        ranked = sorted((value - least, sizes) for sizes, value in self._met.items())
        return {sizes: max(gap, 0) for gap, sizes in ranked if gap < CLOSE and sizes != chosen}

    def resumed(self, snapshot: Arrays | None, tick: Callable[[], None]) -> Self:
        self.fitter.tick = tick
        if snapshot is not None:
            self.restore(snapshot)
        return self

    def advance(self, rng: object = None) -> None:
        before = self._best
        super().advance()
        # A resumed search has only the position, and must end alike.
        best = self.best
        if best is not before and best.posterior.made_for != (best.position.tobytes(), COARSE):
            self._best = solution_in(self._found(), self.fitter)
            self._work += int(self._best.posterior.work)

    def restore(self, stored: Arrays) -> None:
        super().restore(stored)
        self.criterion = self.criterion._replace(due=float(stored["due"]))
        self._met = {(int(k), int(t)): value for k, t, value in stored["met"].tolist()}
        self._split_at = set(map(tuple, stored["split_at"].tolist()))
        self._best = solution_in(stored, self.fitter)

    def _found(self) -> Arrays:
        return {
            "structure": np.array(json.dumps(self.best.structure.to_json())),
            "position": self.best.position,
            "split_at": np.reshape(sorted(self._split_at), (-1, 4)).astype(np.int64),
            "due": np.array(self.criterion.due),
            "met": np.reshape([(*sizes, value) for sizes, value in self._met.items()], (-1, 3)),
        }

    def _begin(self) -> None:
        """Careless people and floors are sought first, or features would stand in for them."""
        empty = independent_items(self.fitter, self._stated)
        starts = [Sketch.of(rival).within(self._stated) for rival in self._rivals[:1]]
        first = self._from_traits(empty)
        self._try([first] if first else starts)
        self.criterion, self._met = self.criterion.scaled_by(self.best), {}
        self._try([], also=[self.best])
        if self._stated.moves is not None:
            self._try(starts)
            return
        self._screen()
        self._reshape()
        if (pairs := moves.few_items(self.best, 2)) and self._finds_links:
            self._try([moves.to_links(self.best, pairs)])
        wider = [sketch for start in starts for sketch in moves.beside_severity(start)]
        starts = starts * bool(first) + wider
        starts += [first_traits(empty, 1)] * (self.best.structure.n_latents <= FEW_LATENTS)
        self._try(starts, also=[empty])

    def _reopen(self) -> bool:
        """A latent's price must not buy a worse BIC than a rival's. It is halved until it does not,
        and that rival is tried again."""
        rivals = [one for one in self._rivals if not self.criterion.excess(one.structure)]
        rival = min(rivals, key=lambda one: one.bic / one.rows.n_people, default=None)
        if rival is None or not self.criterion.due:
            return False
        start = Sketch.of(rival).within(self._stated)
        if rival.rows.n_people != self.fitter.rows.n_people:
            (rival,) = self._fitted([start])
        if rival.bic >= self.best.bic - _LEAST_GAIN:
            return False
        is_last = self._due < price_of_a_trait(self.best)
        self.criterion = self.criterion._replace(due=0 if is_last else self.criterion.due / 2)
        self._met = {}
        self._try([start])
        return True

    def _from_traits(self, empty: Solution) -> Sketch | None:
        """Each trait becomes what fits its own items best, as far as the user's numbers allow.

        None if there would be many, though `search_settings` took the latents for features.
        """
        n_features, n_traits = self._settings.n_features, self._settings.n_traits
        if self._stated.moves is not None:
            sketch = given_traits(empty, self._stated)
        else:
            sketch = first_traits(empty, least=n_features or int(n_traits is None))
            is_open = n_features is None and n_traits is None
            if is_open and self._rivals and len(sketch.latents) > FEW_LATENTS:
                return None
        found = contests(sketch, large_effects(sketch), self.fitter)
        if self._stated.moves is None and n_traits is not None:
            wanted = (
                sum(one.feature_gain > 0 for one in found) if n_features is None else n_features
            )
            if wanted + n_traits != len(found):
                sketch = first_traits(empty, wanted + n_traits)
                found = contests(sketch, large_effects(sketch), self.fitter)
        return moves.as_contested(sketch, found, self._settings, self._finds_shapes)

    @property
    def _is_large(self) -> bool:
        """Then each move is tried in its likeliest form alone."""
        return self.best.structure.n_latents > FEW_LATENTS or not self.best.posterior.grid

    @property
    def _due(self) -> float:
        return self.criterion.due * self.fitter.rows.n_people / self.fitter.rows.design_effect

    def _has_gained(self, before: Solution) -> bool:
        return _sizes(before) != _sizes(self.best) or before.bic - self.best.bic >= 2 * self._due

    def _split(self) -> None:
        """Links and shapes don't make two peaks of one, and such fits are slow."""
        best, structure = self.best, self.best.structure
        if (key := (*_sizes(best), len(structure.mixtures), len(structure.tied))) in self._split_at:
            return
        is_new = _sizes(best) not in {earlier[:2] for earlier in self._split_at}
        self._split_at.add(key)
        self._try([*(subgroups.two_groups(best) if is_new else ()), *moves.other_mixtures(best)])

    def _screen(self) -> None:
        settings = self._settings  # A model whose every part is fixed is fitted as it is.
        is_fixed = settings.normal and None not in (settings.n_traits, settings.n_links)
        if not is_fixed if settings.careless is None else settings.careless:
            self._try(subgroups.careless_people(self.best))

    def _drop(self) -> None:
        best = self.best
        if not best.structure.n_latents:
            return
        faults = self.criterion.faulty(best)
        if faults and self._try([self._mended(best)]):
            return
        # Whichever of several traits goes, the rest rotate to the same place.
        n_tried = 1 if self._is_large or not best.n_features else 2
        which = faults or range(best.structure.n_latents)
        few = moves.few_items(best)[: 1 if self._is_large else None] * self._finds_links
        self._try([*moves.drops(best, which, n_tried), *(moves.to_links(best, [k]) for k in few)])

    def _add(self) -> None:
        best = self.best
        if self._settings.n_traits is not None:
            return
        leftovers = Leftovers(best)
        n_more = leftovers.n_directions(price_of_a_trait(best) + self._due)
        if self._is_large and not leftovers.n_directions(_PROMISE * price_of_a_trait(best)):
            return
        n_more = min(n_more, MOST_SEARCHED - best.structure.n_latents)
        one, more = (
            Sketch.of(best).with_traits(leftovers.trait_weights(n), Trait()) for n in (1, n_more)
        )
        if not (n_more > 1 and self._try([more])):
            self._try([one])

    def _contest(self) -> None:
        """Make of each latent what fits its own items best."""
        best, start = self.best, Sketch.of(self.best)
        found = contests(start, own_effects(start, best.wald, best.rows), self.fitter)
        sketch = moves.as_contested(start, found, self._settings, self._finds_shapes)
        self._try([sketch] * (sketch.structure != best.structure))

    def _convert(self) -> None:
        """Where whole fits are cheap, they see what a latent's own items don't."""
        to_traits = moves.to_traits(self.best, self._finds_shapes, not self._is_large)
        self._try([*to_traits, *(() if self._is_large else moves.to_features(self.best))])

    def _reshape(self) -> None:
        if self._finds_shapes and not self._is_large:
            self._try(moves.other_shapes(self.best))

    def _link(self) -> None:
        most_cells = MOST_CELLS if self.best.posterior.grid else _MOST_SAMPLED_CELLS
        if not (pairs := moves.promising_links(self.best, most_cells)):
            return
        linked = self._fitted([Sketch.of(self.best).with_links(pairs)])[0]
        # The most promising pair is left for the criterion to judge.
        weak = [pair for pair in moves.doubtful_links(linked) if pair in pairs[1:]]
        self._try([Sketch.of(linked).without_links(weak)] if weak else [], also=[linked])

    def _unlink(self) -> None:
        weak = [pair for pair in moves.doubtful_links(self.best) if pair not in self._stated.links]
        while weak and not self._try([Sketch.of(self.best).without_links(weak)]):
            weak = [] if self._is_large else weak[: len(weak) // 2]

    def _try(self, sketches: Iterable[Sketch], also: Sequence[Solution] = ()) -> bool:
        """Keep the best of these, if it is better than the best so far."""
        before, criterion = self._best, self.criterion
        to_beat = (np.inf, 0, np.inf) if before is None else criterion.rank(before)
        rival = None if any(to_beat[:2]) else before
        if rival:  # Its criterion moves a little with its states, which would let two take turns.
            to_beat = 0, 0, min(to_beat[2], self._met.get(_sizes(rival), np.inf))

        def fitted(sketches: Iterable[Sketch]) -> list[Solution]:
            allowed = (s for s in sketches if len(s.latents) <= MOST_SEARCHED)
            wanted = [s for s in allowed if criterion.excess(s.structure) <= to_beat[0]]
            return self._fitted(wanted, rival)

        fits = [*also, *fitted(sketches)]
        if rival:  # Finding a fit's faults takes a while.
            fits = [found for found in fits if criterion.of(found) < to_beat[2] + CLOSE]
            fits = [found for found in fits if may_replace(found, rival)]
        ranks = list(map(criterion.rank, fits))
        if rival and fits:  # The best may have lost only by its faulty latents.
            close = min(fits, key=criterion.of)
            if ranks[fits.index(close)][1] and criterion.of(close) < to_beat[2]:
                sketch = self._mended(close)
                mended = fitted([sketch] * (sketch.structure != rival.structure))
                fits, ranks = fits + mended, ranks + list(map(criterion.rank, mended))
        for found, rank in zip(fits, ranks, strict=True):
            if not any(rank[:2]):
                self._met[_sizes(found)] = min(self._met.get(_sizes(found), np.inf), rank[2])
            is_like = before is not None and _sizes(found) == _sizes(before)
            if (*rank[:2], rank[2] + _LEAST_GAIN * is_like) < to_beat:
                self._best, to_beat = found, rank
        return self._best is not before

    def _mended(self, solution: Solution) -> Sketch:
        sketch = moves.to_links(solution, self.criterion.faulty(solution), self._finds_links)
        return subgroups.without_random(sketch) if has_outliers(solution) else sketch

    def _fitted(self, sketches: Sequence[Sketch], rival: Solution | None = None) -> list[Solution]:
        """A fit is given up once it has no hope against `rival`."""

        def fit(index: int) -> tuple[Solution, float]:
            structure, bar = sketches[index].structure, np.inf
            if rival is not None:
                bar = self.criterion.of(rival) - self.criterion.price(structure, rival.rows)
            found = sketches[index].fit(self.fitter, ROUGH, bar, COARSE)
            work = found.posterior.work
            if structure.mixtures and dips(structure, found.values).max() == 1:  # It has one peak.
                return found, work
            is_new = self._best is None or _sizes(found) != _sizes(self._best)
            if is_new and found.bic < bar + SLACK and (turned := rotated(Sketch.of(found))):
                found = turned.fit(self.fitter, ROUGH, bar, COARSE)
                work += found.posterior.work
            if structure.mixtures and found.bic < bar and found.posterior.grid:
                # Its dip may yet fill in.
                found = self.fitter.fit(found.structure, found.values, FINE)
                work += found.posterior.work
            return found, work

        # One fit alone has all the threads for its rows.
        results = list((self.fitter.map if sketches[1:] else map)(fit, range(len(sketches))))
        self._work += int(sum(work for _, work in results))
        return [found for found, _ in results]


def solution_in(stored: Arrays, fitter: Fitter) -> Solution:
    structure = Structure.from_json(json.loads(str(stored["structure"])))
    parameters, position = Parameters(structure, fitter.variance), stored["position"]
    return fitter.posterior(parameters, position, COARSE).at(position)


def _sizes(solution: Solution) -> tuple[int, int]:
    return solution.n_features, solution.structure.n_traits
