"""A greedy search through structures. It begins with features and their natures, or with traits."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from comorbid.arrays import Arrays, Floats
from comorbid.inference.chain import Chain
from comorbid.inference.correlated.selection import LARGE_A_HOLDER
from comorbid.inference.hybrid import moves
from comorbid.inference.hybrid.beginning import LEAST_ITEMS, first_traits, price_of_a_trait
from comorbid.inference.hybrid.contests import contests
from comorbid.inference.optimum import Optimum
from comorbid.inference.orient import answer_rates
from comorbid.inference.structured.leftovers import Leftovers
from comorbid.inference.structured.nature import CATEGORY, LINKED, UNCLEAR, Finding, own_effects
from comorbid.inference.structured.posterior import COARSE, ROUGH, SLACK, Fitter, Solution
from comorbid.inference.structured.rotation import rotated
from comorbid.inference.structured.sketch import Sketch
from comorbid.inference.structured.stated import given_traits, independent_items
from comorbid.model.parameters import LEAST_COUNT, Parameters, least_count
from comorbid.model.structure import MOST_CELLS, Structure, Trait
from comorbid.model.traits import correlation_root
from comorbid.settings import MOST_SEARCHED, Settings

_MANY_LATENTS = 12  # With more, each move is tried in its likeliest form alone, however it began.
MOST_CORRELATION = 0.95  # of two traits
LEAST_PEOPLE = 10  # with, and without, a feature
# In a large survey every slight misfit lowers BIC. So each latent after the first must also gain
# this share of what the start gains over independent items, or a feature `LARGE_A_HOLDER`.
LEAST_SHARE = 0.005
_LEAST_GAIN = 1.0  # of BIC, which is more than the error of a rough fit
_DEFICIT_WEIGHT = 100.0
_BUDGET = 4e10  # in `Integrator.cost` units, which are roughly nanoseconds
_COSTLY = 5e6  # for an evaluation, from which fewer shapes and conversions are tried
_MOST_SAMPLED_CELLS = 64  # in a chain of links. Off a grid, each costs for each row and state.
_MOST_MOVES = 120


class Search:
    """It takes each kind of move in turn, and ends when a whole round of them gains nothing.

    `stated` is what the user fixed. Without `features`, it begins with traits.
    """

    def __init__(
        self,
        fitter: Fitter,
        stated: Structure,
        features: Optimum | None,
        judge: Callable[[Optimum], Sequence[Finding]],
        settings: Settings,
        links: bool = True,
    ) -> None:
        self.fitter, self._stated, self._features, self._judge = fitter, stated, features, judge
        self._settings, self._finds_links = settings, links
        self._moves = [self._drop, self._reshape, self._add, self._convert]
        if features is None:
            self._moves = [self._contest, self._drop, self._add]
        self._moves += [self._link, self._unlink, self._rejudge] * links
        self._best: Solution | None = None
        # The BIC of features alone, on the same people, and what each latent is charged.
        self._features_bic, self._due = np.inf, 0.0
        self.done = self._turn = self._failures = self._work = 0

    @property
    def best(self) -> Solution:
        assert self._best is not None
        return self._best

    @property
    def finished(self) -> bool:
        is_spent = self._work > _BUDGET and self._best is not None and not self._excess(self.best)
        return self._failures == len(self._moves) or self.done > _MOST_MOVES or is_spent

    def advance(self, rng: object) -> None:
        self.done += 1
        before = self._best
        if before is None:
            self._begin()
        elif self._excess(before):
            self._conform()
            self._failures = 0 if self._best is not before else len(self._moves)
        else:
            self._moves[self._turn]()
            is_stuck = self._best is before or self._is_slight(before)
            self._failures = (self._failures + 1) * is_stuck
            self._turn = (self._turn + is_stuck) % len(self._moves)
        if self._best is not before:  # A resumed search has only the position, and must end alike.
            self._best = solution_in(self.chain().extra, self.fitter)
            self._work += int(self._best.posterior.work)

    def snapshot(self) -> Arrays:
        counters = np.array([self.done, self._turn, self._failures, self._work])
        prices = np.array([self._features_bic, self._due])
        return {"counters": counters, "prices": prices, **self.chain().extra}

    def restore(self, stored: Arrays) -> None:
        self.done, self._turn, self._failures, self._work = stored["counters"].tolist()
        self._features_bic, self._due = stored["prices"].tolist()
        self._best = solution_in(stored, self.fitter)

    def chain(self) -> Chain:
        structure = np.array(json.dumps(self.best.structure.to_json()))
        return Chain([], {}, extra={"structure": structure, "position": self.best.position})

    def _begin(self) -> None:
        rows, start = self.fitter.rows, self._features
        if start is None:
            start = self._fitted([self._first_traits()])[0]
        independent = rows.answer_counts @ np.log(answer_rates(rows).clip(1e-300))
        gain = start.log_likelihood * rows.n_people / start.rows.n_people - independent
        # A long inventory has more latents to share its gain.
        share = LEAST_SHARE * least_count(len(rows.n_levels)) / LEAST_COUNT
        self._due = share * max(gain, 0) / rows.design_effect
        if isinstance(start, Solution) and self._features is None:
            pairs = moves.few_items(start, 2) * self._finds_links * (self._stated.moves is None)
            self._try([], also=[start])
            self._try([moves.to_links(start, pairs)] if pairs else [])
            return
        self._features_bic, findings = self._fitted([Sketch.of(start)])[0].bic, self._judge(start)
        if not self._finds_links:
            findings = [found._replace(nature=UNCLEAR) for found in findings]
        self._try([moves.as_judged(Sketch.of(start), findings)])

    def _first_traits(self) -> Sketch:
        empty, settings = independent_items(self.fitter, self._stated), self._settings
        if self._stated.moves is not None:
            return given_traits(empty, self._stated)
        n_features = settings.n_features or 0
        n_latents = None if settings.n_traits is None else n_features + settings.n_traits
        return first_traits(empty, n_latents, n_features)

    @property
    def _is_large(self) -> bool:
        return self._features is None or self.best.structure.n_latents > _MANY_LATENTS

    def _is_slight(self, before: Solution) -> bool:
        """In a large model, whether the last move gained too little to go round again for it."""
        kinds = [(own.n_features, own.structure.n_traits) for own in (before, self.best)]
        return (
            self._is_large and kinds[0] == kinds[1] and before.bic - self.best.bic < 2 * self._due
        )

    def _drop(self) -> None:
        best = self.best
        if best.structure.moves is not None or not best.structure.n_latents:
            return
        faults = unidentified(best) if self._is_large else []
        if faults and self._try([moves.to_links(best, faults, self._finds_links)]):
            return
        which, n_tried = faults or range(best.structure.n_latents), 1 if self._is_large else 2
        few = moves.few_items(best)[: 1 if self._is_large else None] * self._finds_links
        self._try([*moves.drops(best, which, n_tried), *(moves.to_links(best, [k]) for k in few)])

    def _add(self) -> None:
        best, is_stated = self.best, self.best.structure.moves is not None
        if self._settings.n_traits is not None:
            return
        if self._is_large and not is_stated:
            leftovers = Leftovers(best)
            n_more = leftovers.n_directions(price_of_a_trait(best) + self._due)
            n_more = min(n_more, MOST_SEARCHED - best.structure.n_latents)
            if n_more > 1 and self._try(
                [Sketch.of(best).with_traits(leftovers.trait_weights(n_more), Trait())]
            ):
                return
        general = list(moves.general_traits(best))
        self._try(general if is_stated else [*general, moves.new_trait(best)])

    def _contest(self) -> None:
        """Make of each latent what fits its own items best, as far as the user's numbers allow."""
        best, settings = self.best, self._settings
        start = Sketch.of(best)
        found = contests(start, own_effects(start, best.wald, best.rows), self.fitter)
        gains = np.array([contest.feature_gain for contest in found])
        n_features = int(np.sum(gains > 0)) if settings.n_features is None else settings.n_features
        if settings.n_traits is not None and best.structure.moves is not None:
            n_features = len(found) - settings.n_traits
        features = np.argsort(-gains, kind="stable")[:n_features].tolist()
        sketch = moves.as_contested(best, found, features)
        if (n_lacking := (settings.n_traits or 0) - sketch.structure.n_traits) > 0:
            sketch = sketch.with_traits(Leftovers(best).trait_weights(n_lacking), Trait())
        if sketch.structure != best.structure and not self._try([sketch]):
            shaped = moves.as_contested(best, found, range(best.n_features))
            self._try(
                [shaped] if shaped.structure not in (best.structure, sketch.structure) else []
            )

    def _reshape(self) -> None:
        """Free every trait's shape. Then keep those that pay, or make features of them."""
        structure = self.best.structure
        if not structure.traits:
            return
        free = self._fitted([moves.with_shapes(self.best, range(structure.n_traits))])[0]
        is_cheap = free.posterior.integrator.cost < _COSTLY
        if self._try(moves.to_features(free, only_extreme=not is_cheap), also=[free]):
            if self._best is not free:
                return
        elif free.log_likelihood - self.best.log_likelihood < np.log(free.rows.n_people):
            return
        # The least normal traits first.
        skew, flatness = free.values.shapes.T
        order = np.argsort(-np.abs(skew) - flatness.clip(0), kind="stable").tolist()
        self._try(
            moves.with_shapes(free, order[:n])
            for n in (range(len(order)) if is_cheap else [len(order) // 2])
        )

    def _convert(self) -> None:
        assert self._features is not None
        self._try([*moves.to_traits(self.best), Sketch.of(self._features)])

    def _rejudge(self) -> None:
        """Beside traits, a feature may have another nature than it had among features."""
        best = self.best
        if best.n_features and best.structure.traits:
            findings = self._judge(best)
            if any(own.nature == LINKED for own in findings):
                kept = [f if f.nature == LINKED else f._replace(nature=CATEGORY) for f in findings]
                self._try([moves.as_judged(Sketch.of(best), kept)])

    def _link(self) -> None:
        most_cells = MOST_CELLS if self.best.posterior.grid else _MOST_SAMPLED_CELLS
        if not (pairs := moves.promising_links(self.best, most_cells)):
            return
        linked = self._fitted([Sketch.of(self.best).with_links(pairs)])[0]
        # The most promising pair is left for BIC to judge.
        weak = [pair for pair in moves.doubtful_links(linked) if pair in pairs[1:]]
        self._try([Sketch.of(linked).without_links(weak)] if weak else [], also=[linked])

    def _unlink(self) -> None:
        weak = [pair for pair in moves.doubtful_links(self.best) if pair not in self._stated.links]
        tries = [weak, *([pair] for pair in weak[:2] if weak[1:] and not self._is_large)]
        self._try(Sketch.of(self.best).without_links(pairs) for pairs in tries if pairs)

    def _conform(self) -> None:
        """One step towards the numbers of features and traits that the user fixed."""
        best, structure = self.best, self.best.structure
        if self._features is None:
            self._contest()
            return
        sketches = [*moves.to_traits(best), *moves.to_features(best, only_extreme=False)]
        if structure.moves is None:
            features, traits = range(best.n_features), range(best.n_features, structure.n_latents)
            sketches += (
                [*moves.drops(best, features), *moves.drops(best, traits)]
                if structure.n_latents
                else []
            )
            sketches += [moves.new_trait(best), *moves.new_features(best)]
        self._try([*sketches, *moves.general_traits(best)], strictly=True)

    def _try(
        self, sketches: Iterable[Sketch], also: Sequence[Solution] = (), strictly: bool = False
    ) -> bool:
        """Keep the best of these, if it is better than the best so far."""
        most = np.inf if self._best is None else self._excess(self._best) - strictly
        wanted = [
            own
            for own in sketches
            if len(own.latents) <= MOST_SEARCHED and self._excess(own) <= most
        ]
        is_open = self._best is None or strictly or self._faults(self._best)
        before = self._best
        fits = [*also, *self._fitted(wanted, None if is_open else before)]
        if before and fits and self._is_large:  # It may have lost only by its unidentified latents.
            close = min(fits, key=lambda found: self._rank(found)[2])
            (_, n_faults, price), (_, n_before, to_beat) = map(self._rank, (close, before))
            if n_faults > n_before and price < to_beat - 2 * self._due:
                mended = moves.to_links(close, unidentified(close), self._finds_links)
                fits += self._fitted([mended] if self._excess(mended) <= most else [], before)
        for found in fits:
            if self._best is None or self._rank(found, _LEAST_GAIN) < self._rank(self._best):
                self._best = found
        return self._best is not before

    def _fitted(self, sketches: Sequence[Sketch], rival: Solution | None = None) -> list[Solution]:
        """A fit is given up once it has no hope against `rival`."""

        def fit(index: int) -> tuple[Solution, float]:
            structure, bar = sketches[index].structure, np.inf
            if rival is not None:
                bar = (
                    rival.bic
                    + self._price(rival.structure, rival.prevalence)
                    - self._price(structure)
                )
            found = sketches[index].fit(self.fitter, ROUGH, bar, COARSE)
            work = found.posterior.work
            is_new = self._best is None or structure.n_traits != self._best.structure.n_traits
            if is_new and found.bic < bar + SLACK and (turned := rotated(Sketch.of(found))):
                found = turned.fit(self.fitter, ROUGH, bar, COARSE)
                work += found.posterior.work
            return found, work

        # One fit alone has all the threads for its rows.
        results = list((self.fitter.map if sketches[1:] else map)(fit, range(len(sketches))))
        self._work += int(sum(work for _, work in results))
        return [found for found, _ in results]

    def _rank(self, solution: Solution, handicap: float = 0.0) -> tuple[int, int, float]:
        price = self._price(solution.structure, solution.prevalence)
        # Those prices must not buy a model that fits worse than the features alone.
        price += _DEFICIT_WEIGHT * max(solution.bic - self._features_bic, 0)
        return self._excess(solution), self._faults(solution), solution.bic + price + handicap

    def _price(self, structure: Structure, prevalence: Floats | None = None) -> float:
        """What is added to BIC. Without the features' prevalences, the least that it may be."""
        rows, n_found = self.fitter.rows, len(set(structure.links) - set(self._stated.links))
        shares = np.zeros(structure.n_features) if prevalence is None else prevalence
        holders = rows.n_people / rows.design_effect * np.minimum(shares, 1 - shares)
        dues = np.append(
            np.minimum(self._due, LARGE_A_HOLDER * holders), [self._due] * structure.n_traits
        )
        price = n_found * moves.link_price(structure, rows)[1] + 2 * (
            dues.sum() - dues.max(initial=0)
        )
        return float(price - 2 * structure.n_latents * np.log(self._settings.alpha))

    def _excess(self, model: Solution | Sketch) -> int:
        """How far it is from the numbers that the user fixed."""
        structure, settings = model.structure, self._settings
        pairs = (settings.n_features, structure.n_features), (settings.n_traits, structure.n_traits)
        return sum(abs(wanted - number) for wanted, number in pairs if wanted is not None)

    def _faults(self, solution: Solution) -> int:
        return len(unidentified(solution)) if solution.structure.moves is None else 0


class Searching:
    """The `driver.Method` that runs a `Search`."""

    def __init__(self, search: Search) -> None:
        self._search = search

    def init(
        self,
        rows: object,
        settings: object,
        rng: object,
        snapshot: Arrays | None,
        tick: Callable[[], None],
    ) -> Search:
        self._search.fitter.tick = tick
        if snapshot is not None:
            self._search.restore(snapshot)
        return self._search

    def step(self, run: Any, rng: np.random.Generator) -> None:
        run.advance(rng)


def unidentified(solution: Solution) -> list[int]:
    """The latents that the data can't pin down."""
    structure, rows = solution.structure, solution.rows
    if not structure.n_latents:
        return []
    n_items = np.count_nonzero(own_effects(Sketch.of(solution), solution.wald, rows, 0), axis=1)
    root = correlation_root(solution.values.mixing)
    is_twin = np.abs(np.tril(root @ root.T, -1)).max(axis=1, initial=0) > MOST_CORRELATION
    people = rows.n_people * np.minimum(solution.prevalence, 1 - solution.prevalence)
    return np.flatnonzero(
        (n_items < LEAST_ITEMS) | np.append(people < LEAST_PEOPLE, is_twin)
    ).tolist()


def solution_in(stored: Arrays, fitter: Fitter) -> Solution:
    structure = Structure.from_json(json.loads(str(stored["structure"])))
    parameters, position = Parameters(structure, fitter.variance), stored["position"]
    return fitter.posterior(parameters, position, COARSE).at(position)
