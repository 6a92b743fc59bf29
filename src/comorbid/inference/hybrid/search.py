"""A greedy search through structures, from the default method's features and their natures."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from comorbid.arrays import Arrays
from comorbid.inference.chain import Chain
from comorbid.inference.correlated.objective import Mode
from comorbid.inference.correlated.selection import LARGE_A_HOLDER
from comorbid.inference.hybrid import moves
from comorbid.inference.orient import answer_rates
from comorbid.inference.structured.nature import CATEGORY, LINKED, UNCLEAR, Finding, own_effects
from comorbid.inference.structured.posterior import ROUGH, Fitter, Posterior, Solution
from comorbid.inference.structured.rotation import rotated
from comorbid.inference.structured.sketch import Sketch
from comorbid.inference.threads import Map
from comorbid.model.parameters import Parameters
from comorbid.model.states import States, can_sum
from comorbid.model.structure import Structure
from comorbid.model.traits import correlation_root
from comorbid.settings import Settings

MOST_ROWS = 8000  # Past this, the structure is chosen on a sample of the people.
FINENESS = 0.8
LEAST_ITEMS = 3  # that a latent must clearly move. Two would be a link.
MOST_CORRELATION = 0.95  # of two traits
LEAST_PEOPLE = 10  # with, and without, a feature
# In a large survey every slight misfit lowers BIC. So each latent after the first must also gain
# this share of what the features gain over independent items, or a feature `LARGE_A_HOLDER`.
LEAST_SHARE = 0.005
_LEAST_GAIN = 1.0  # of BIC, which is more than the error of a rough fit
_DEFICIT_WEIGHT = 100.0
_BUDGET = 4e10  # in `Engine.cost` units, which are roughly nanoseconds
_COSTLY = 5e6  # for an evaluation, from which fewer shapes and conversions are tried
_MOST_MOVES = 120


class Search:
    """It takes each kind of move in turn, and ends when a whole round of them gains nothing."""

    def __init__(
        self,
        fitter: Fitter,
        features: Mode | Solution,
        judge: Callable[[Mode | Solution], Sequence[Finding]],
        settings: Settings,
        map_: Map,
        links: bool = True,
    ) -> None:
        self.fitter, self._features, self._judge = fitter, Sketch.of(features), judge
        self._start, self._settings, self._map = features, settings, map_
        self._moves = [self._drop, self._reshape, self._add, self._convert]
        self._moves += [self._link, self._unlink, self._rejudge] * links
        self._finds_links = links
        rows = fitter.rows
        independent = rows.answer_counts @ np.log(answer_rates(rows).clip(1e-300))
        self._whole_gain = (
            max(features.log_likelihood * rows.n_people / features.rows.n_people - independent, 0)
            / rows.design_effect
        )
        self._best: Solution | None = None
        self._features_bic = np.inf  # of the features alone, on the same people
        self._given = features.structure.links  # the user's links, which stay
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
            self._features_bic = self._fitted([self._features])[0].bic
            findings = self._judge(self._start)
            if not self._finds_links:
                findings = [own._replace(nature=UNCLEAR) for own in findings]
            self._try([moves.as_judged(self._features, findings)])
        elif self._excess(before):
            self._conform()
            self._failures = 0 if self._best is not before else len(self._moves)
        else:
            self._moves[self._turn]()
            is_stuck = self._best is before
            self._failures = (self._failures + 1) * is_stuck
            self._turn = (self._turn + is_stuck) % len(self._moves)

    def snapshot(self) -> Arrays:
        counters = np.array([self.done, self._turn, self._failures, self._work])
        return {"counters": counters, "bic": np.array(self._features_bic), **self.chain().extra}

    def restore(self, stored: Arrays) -> None:
        self.done, self._turn, self._failures, self._work = stored["counters"].tolist()
        self._best, self._features_bic = solution_in(stored, self.fitter), float(stored["bic"])

    def chain(self) -> Chain:
        structure = np.array(json.dumps(self.best.structure.to_json()))
        precision = self.best.posterior.engine.states.precision
        stored = {"structure": structure, "position": self.best.position, "precision": precision}
        return Chain([], {}, extra=stored)

    def _drop(self) -> None:
        if self.best.structure.moves is None and self.best.structure.n_latents:
            links = moves.to_links(self.best) if self._finds_links else ()
            everything = range(self.best.structure.n_latents)
            self._try([*moves.drops(self.best, everything), *links])

    def _add(self) -> None:
        if self._settings.n_traits is None:
            is_stated = self.best.structure.moves is not None
            general = list(moves.general_traits(self.best))
            self._try(general if is_stated else [*general, moves.new_trait(self.best)])

    def _reshape(self) -> None:
        """Free every trait's shape. Then keep those that pay, or make features of them."""
        structure = self.best.structure
        if not structure.traits:
            return
        free = self._fitted([moves.with_shapes(self.best, range(structure.n_traits))])[0]
        is_cheap = free.posterior.engine.cost < _COSTLY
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
        self._try([*moves.to_traits(self.best), self._features])

    def _rejudge(self) -> None:
        """Beside traits, a feature may have another nature than it had among features."""
        best = self.best
        if best.n_features and best.structure.traits:
            findings = self._judge(best)
            if any(own.nature == LINKED for own in findings):
                kept = [f if f.nature == LINKED else f._replace(nature=CATEGORY) for f in findings]
                self._try([moves.as_judged(Sketch.of(best), kept)])

    def _link(self) -> None:
        if not (pairs := moves.promising_links(self.best)):
            return
        linked = self._fitted([Sketch.of(self.best).with_links(pairs)])[0]
        # A Wald test understates a link that makes a cell impossible, so the best pair is kept.
        weak = [pair for pair in moves.doubtful_links(linked) if pair in pairs[1:]]
        self._try([Sketch.of(linked).without_links(weak)] if weak else [], also=[linked])

    def _unlink(self) -> None:
        weak = [pair for pair in moves.doubtful_links(self.best) if pair not in self._given]
        sketch = Sketch.of(self.best)
        self._try(
            sketch.without_links(own) for own in [weak, *([p] for p in weak[:2] if weak[1:])] if own
        )

    def _conform(self) -> None:
        """One step towards the numbers of features and traits that the user fixed."""
        best, structure = self.best, self.best.structure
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
        wanted = [own for own in sketches if can_sum(own.structure) and self._excess(own) <= most]
        is_open = self._best is None or strictly or self._faults(self._best)
        before = self._best
        for found in [*also, *self._fitted(wanted, None if is_open else before)]:
            if self._best is None or self._rank(found, _LEAST_GAIN) < self._rank(self._best):
                self._best = found
        return self._best is not before

    def _fitted(self, sketches: Sequence[Sketch], rival: Solution | None = None) -> list[Solution]:
        def fit(index: int) -> tuple[Solution, float]:
            found = sketches[index].fit(self.fitter, ROUGH, rival, FINENESS)
            work = found.posterior.work
            is_new = rival is None or found.structure.n_traits != rival.structure.n_traits
            if is_new and (turned := rotated(Sketch.of(found))):
                found = turned.fit(self.fitter, ROUGH, rival, FINENESS)
                work += found.posterior.work
            return found, work

        results = list(self._map(fit, range(len(sketches))))
        self._work += int(sum(work for _, work in results))
        return [found for found, _ in results]

    def _rank(self, solution: Solution, handicap: float = 0.0) -> tuple[int, int, float]:
        n_found = len(set(solution.structure.links) - set(self._given))
        price = n_found * moves.link_price(solution.structure, solution.rows)[1]
        holders = solution.rows.n_people * np.minimum(solution.prevalence, 1 - solution.prevalence)
        dues = np.full(solution.structure.n_latents, LEAST_SHARE * self._whole_gain)
        dues[: len(holders)] = np.minimum(
            dues[: len(holders)], LARGE_A_HOLDER * holders / solution.rows.design_effect
        )
        price += 2 * (dues.sum() - dues.max(initial=0))
        price -= 2 * solution.structure.n_latents * np.log(self._settings.alpha)
        # Those prices must not buy a model that fits worse than the features alone.
        price += _DEFICIT_WEIGHT * max(solution.bic - self._features_bic, 0)
        return self._excess(solution), self._faults(solution), solution.bic + price + handicap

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
    states = States(structure, stored["precision"], FINENESS)
    return Posterior(fitter, Parameters(structure, fitter.variance), states).at(stored["position"])
