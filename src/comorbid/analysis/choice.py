"""From the searches to the solution that is reported: free, as the user states it, or hybrid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from comorbid.analysis.matching import same_features
from comorbid.analysis.starts import Selection, Starts, selection_table
from comorbid.arrays import Floats
from comorbid.data.answers import Answers, Rows, thinned
from comorbid.errors import InputError
from comorbid.inference.chain import Chain, Monitor
from comorbid.inference.correlated.objective import Mode
from comorbid.inference.correlated.search import finishing_rows
from comorbid.inference.correlated.selection import assess, wald_statistics
from comorbid.inference.driver import drive
from comorbid.inference.hybrid import search as hybrid
from comorbid.inference.sampling.densities import Optimum
from comorbid.inference.structured import stated
from comorbid.inference.structured.nature import Finding, judge_natures
from comorbid.inference.structured.posterior import FINE, Fitter, Solution
from comorbid.inference.structured.sketch import Sketch
from comorbid.inference.structured.upright import finished, upward
from comorbid.inference.threads import Map
from comorbid.model.full import Covariate
from comorbid.model.states import MOST_ENUMERATED, can_sum
from comorbid.model.structure import MOST_CELLS, Structure, Trait
from comorbid.reading.formats.cells import listed
from comorbid.settings import Settings

_MOST_FOR_A_TRAIT = 1500  # parameters, whose curvature is a dense matrix
_LEAST_STARTS = 4  # of a given structure, whose likelihood can have several modes
_SAME_FEATURE = 0.7  # the cosine from which a refitted feature is taken for a search's


def stated_structure(
    answers: Answers, settings: Settings, columns: Sequence[Covariate] = ()
) -> Structure:
    """What the settings fix. It raises if that can't be fitted."""
    place = answers.items.index
    moves = tuple(tuple(sorted(map(place, items))) for _, items in settings.structure)
    structure = Structure(
        tuple(answers.n_levels.tolist()),
        tuple(map(place, settings.ordered)),
        len(moves),
        moves=moves or None,
        places=tuple(range(len(moves))),
        links=tuple(
            sorted(
                (min(ends), max(ends)) for ends in ([*map(place, own)] for own in settings.linked)
            )
        ),
        n_covariates=len(columns),
        measured=answers.measured,
        direct=tuple(
            (at, 0, place(item))
            for name, item in settings.direct
            for at, column in enumerate(columns)
            if column.name == name
        ),
    )
    for block in structure.oversized_blocks:
        raise InputError(
            f"The links join {listed([answers.items[d] for d in block])}, which have more than "
            f"{MOST_CELLS} combinations of answers. Link fewer of them, or for skips use --gate."
        )
    n_features = settings.n_features or (0 if settings.kind.has_traits else len(moves))
    wanted = replace(structure, n_features=n_features, traits=(Trait(),) * (settings.n_traits or 0))
    is_free = structure.is_plain and not moves and not settings.kind.has_traits
    if len(moves) > MOST_ENUMERATED or not (is_free or can_sum(wanted)):
        raise InputError(
            f"A stated or hybrid model can have {MOST_ENUMERATED} features, or fewer beside "
            "traits: 10 beside one, 8 beside two, 6 beside three, 4 beside four and 2 beside five. "
            "Ask for fewer, or fit some of the items at a time."
        )
    return structure


def natures_of(optimum: Optimum, variance: float | None, map_: Map) -> list[Finding]:
    if not optimum.n_features:
        return []
    return judge_natures(Sketch.of(optimum), wald_statistics(optimum), optimum.rows, variance, map_)


class Choice:
    """All its solutions are for the same people, who in a very large table are a sample."""

    def __init__(
        self,
        rows: Rows,
        settings: Settings,
        structure: Structure,
        levels: tuple[tuple[str, ...], ...],
        searches: Sequence[Chain],
        map_: Map = map,
        monitor: Monitor | None = None,
    ) -> None:
        self._settings, self._map, self._up = (
            settings,
            map_,
            upward(levels, (*rows.ordered, *dict(rows.measured))),
        )
        self._fitter = Fitter(finishing_rows(rows, settings.seed), settings.weight_variance)
        self.starts = Starts(
            without_covariates(self._fitter.rows), settings.for_searches, searches, map_
        )
        self.selection: Selection | None = self.starts.selection
        self.free: Mode = self.starts.selection.candidates[0]
        # The chosen solution, then those to fall back on.
        self.candidates: list[Optimum] = self.starts.selection.candidates
        self._ends: list[Solution] = []
        if structure.moves is not None:
            n_starts = max(settings.n_chains, _LEAST_STARTS)
            found = stated.given_features(self._fitter, structure, n_starts, settings.seed, map_)
            self._ends = list(map_(lambda start: self._finished(found[start]), range(n_starts)))
            self.selection, self.candidates = (
                None,
                [max(self._ends, key=lambda own: own.log_density)],
            )
        elif (
            not structure.is_plain or settings.kind.has_traits
        ) and self.free.n_features > MOST_ENUMERATED:
            raise InputError(
                f"These answers hold {self.free.n_features} features, and a hybrid, links and "
                f"direct effects work with {MOST_ENUMERATED} at most. Fit some of the items at a "
                "time, or use the default method without those options."
            )
        elif not structure.is_plain:
            path = self.starts.best[: min(self.free.n_features + 2, MOST_ENUMERATED + 1)]
            refitted = stated.refitted_path(path, self._fitter, structure, map_)
            self.selection = Selection([*map(self._finished, refitted)], settings.for_searches)
            self.candidates = self.selection.candidates
        if settings.solution > 1:
            self.free = self._rival(settings.solution)
            self.candidates = [self.free]
        self.features_only = self.candidates[0]
        if settings.kind.has_traits:
            self.candidates = [self.hybrid(settings, monitor)]

    def hybrid(
        self, settings: Settings, monitor: Monitor | None = None, links: bool = True
    ) -> Solution:
        rng = np.random.default_rng([settings.seed, 0, 4])
        fitter = Fitter(thinned(self._fitter.rows, hybrid.MOST_ROWS, rng), settings.weight_variance)

        def judge(optimum: Optimum) -> list[Finding]:
            return natures_of(optimum, settings.weight_variance, self._map)

        search = hybrid.Search(fitter, self.features_only, judge, settings, self._map, links)
        ended = drive(hybrid.Searching(search), fitter.rows, settings, rng, monitor or Monitor())
        return self._finished(hybrid.solution_in(ended.extra, fitter))

    def one_trait(self) -> Solution | None:
        """A normal trait behind all the items, with no sparse prior. None in a very wide table."""
        if len(self.starts.best) < 2 or len(self.starts.best[1].position) > _MOST_FOR_A_TRAIT:
            return None
        one, fitter = self.starts.best[1], self._fitter
        sketch = Sketch.of(one).as_trait(0, Trait())
        sketch = replace(sketch, base=replace(sketch.base, moves=()))
        return sketch.fit(fitter if one.rows is fitter.rows else Fitter(one.rows, fitter.variance))

    def selection_table(self, n_fallbacks: int) -> pd.DataFrame:
        if self.selection is not None:
            return self.selection.table(n_fallbacks)
        return selection_table(
            [self.features_only], [assess(self.features_only).fault], self.features_only
        )

    def stability(self, reported: Optimum) -> Floats:
        """The share of the starts that found each feature. NaN where they can't tell."""
        if isinstance(reported, Mode):
            return self.starts.stability(reported, reported.n_features)
        if self._ends:
            shares = np.mean([same_features(self.features_only, end) for end in self._ends], axis=0)
            return shares[list(reported.structure.places[: reported.n_features])]
        shares = np.append(self.starts.stability(self.free, self.free.n_features), np.nan)
        own, theirs = (
            weights / np.linalg.norm(weights, axis=1, keepdims=True).clip(1e-12)
            for weights in (reported.weights[1 : 1 + reported.n_features], self.free.weights[1:])
        )
        return shares[
            np.pad(np.abs(own @ theirs.T), ((0, 0), (0, 1)), constant_values=_SAME_FEATURE).argmax(
                axis=1
            )
        ]

    def _rival(self, number: int) -> Mode:
        solutions = self.starts.solutions(self.free)
        if number > len(solutions):
            raise InputError(
                f"There is no solution {number}: the searches found {len(solutions)}. Give a "
                "number from tables/rivals.csv of a fit with the same options and seed."
            )
        return solutions[number - 1][0]

    def _finished(self, solution: Solution) -> Solution:
        return finished(solution, self._fitter, self._up)


def without_covariates(rows: Rows) -> Rows:
    return rows if rows.covariates is None else rows.on_items(range(len(rows.n_levels)))


def on_everyone(optimum: Optimum, rows: Rows) -> Optimum:
    """A solution that was found on a sample of the people, fitted to them all."""
    if isinstance(optimum, Mode):
        own = optimum.objective
        return (own if own.rows is rows else type(own)(rows, own.variance)).finished(optimum)
    if optimum.rows is rows:
        return optimum
    fitter = Fitter(rows, optimum.posterior.fitter.variance)
    return fitter.fit(optimum.structure, optimum.values, FINE)
