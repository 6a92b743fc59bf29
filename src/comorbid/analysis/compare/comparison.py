"""A fit's features across its study's groups or waves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from comorbid.analysis.compare import groups, waves
from comorbid.analysis.compare.estimates import described, prevalence_table
from comorbid.analysis.compare.invariance import invariance
from comorbid.analysis.compare.panel import Panel
from comorbid.analysis.compare.parts import Parts
from comorbid.analysis.compare.sharing import Mode, Sharing, TooLarge
from comorbid.analysis.compare.waves import codes_of
from comorbid.analysis.fit import Fit
from comorbid.analysis.study.estimates import checked_predictors
from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats
from comorbid.data.study import Variable
from comorbid.errors import InputError
from comorbid.inference.threads import Map
from comorbid.model.parameters import Parameters
from comorbid.model.states import MOST_ENUMERATED
from comorbid.reading.formats.cells import listed, quoted

LEAST_IN_PART = 20  # people with answers
# Features. A move between waves has 4 to the power of their number of outcomes.
MOST_FOLLOWED, MOST_WITH_COVARIATES = 7, 5

SavedErrors = Callable[[Parameters], Floats]  # what `Sharing` takes as `saved`


def check_comparison(sample: Sample) -> None:
    """It raises if the groups or waves can't be compared, so that a fit fails before its work."""
    study, inside = sample.study, sample.weights > 0
    if (variable := study.groups or study.waves) is None:
        return
    kind, name, levels = _kind(sample), quoted(variable.name), variable.levels or ()
    part = codes_of(sample, variable)
    sizes = np.bincount(part[inside] + 1, minlength=1 + len(levels))[1:]
    if len(levels) < 2:
        raise InputError(
            f"The column {name} has a single {kind} among the people who are analysed, so there "
            "is nothing to compare. Leave the option out."
        )
    if small := [own for own, size in zip(levels, sizes, strict=True) if size < LEAST_IN_PART]:
        raise InputError(
            f"In {name}, a {kind} is too small to compare: fewer than {LEAST_IN_PART} people "
            f"gave answers in {listed(small)}. Merge it with another, or delete its rows."
        )
    for at, level in enumerate(levels):
        if np.ptp(sample.design.cluster[inside & (part == at)]) == 0:
            raise InputError(
                f"The {kind} {quoted(level)} of {name} lies in a single cluster, so the design "
                "gives it no variances. Merge it with another, or leave the clusters out."
            )
        if at and study.persons:
            person = codes_of(sample, study.persons)
            sides = (person[inside & side] for side in (part < at, part >= at))
            if len(np.intersect1d(*sides)) < LEAST_IN_PART:
                raise InputError(
                    f"Fewer than {LEAST_IN_PART} people gave answers both before the wave "
                    f"{quoted(level)} and from it on, so nobody can be followed into it. Check "
                    "the ids. If each wave has other people, compare the waves as groups."
                )


def compared(fit: Fit, sample: Sample, map_: Map, saved: SavedErrors | None = None) -> Fit:
    """`fit` with the tables of its groups or waves. With `saved`, its items are held fixed."""
    if (variable := sample.study.groups or sample.study.waves) is None:
        return fit
    notes: list[str] = []
    tables: dict[str, Any] = {}
    if not fit.model.latent_names:
        notes.append(f"With no features, the {_kind(sample)}s were not compared.")
    elif fit.model.n_features > MOST_ENUMERATED:
        notes.append(
            f"The {_kind(sample)}s were not compared, since that takes {MOST_ENUMERATED} features "
            "at most. Ask for fewer, or fit some of the items at a time."
        )
    else:
        try:
            tables = _Comparison(fit, sample, variable, saved, notes).tables(map_)
        except TooLarge as error:
            notes.append(f"The {_kind(sample)}s were not compared. {error}")
    return replace(fit, warnings=(*fit.warnings, *notes), **tables)


def _kind(sample: Sample) -> str:
    return "group" if sample.study.groups else "wave"


class _Comparison:
    def __init__(
        self,
        fit: Fit,
        sample: Sample,
        variable: Variable,
        saved: SavedErrors | None,
        notes: list[str],
    ) -> None:
        self._fit, self._sample, self._saved, self._notes = fit, sample, saved, notes
        self._name, self._levels = variable.name, variable.levels or ()
        self._model, self._part = described(fit, sample), codes_of(sample, variable)

    def tables(self, map_: Map) -> dict[str, Any]:
        fit, sample, kind, levels = self._fit, self._sample, _kind(self._sample), self._levels
        parts, tables = self._parts(), {}
        mode = shared = self._sharing(parts).fit()
        if self._saved is None:
            tables["invariance"], mode = invariance(shared, fit.model.items, map_)
        self._check(mode)
        about = [{kind: level, "column": self._name} for level in levels]
        tables[f"{kind}s"] = prevalence_table(mode, about, all_shared=shared)
        if sample.study.groups:
            tables["group_differences"] = groups.differences_table(mode, levels)
            tables["group_pairs"] = groups.pairs_table(mode, levels)
            return tables
        tables["courses"] = waves.courses_table(mode, fit.model.latent_names)
        tables["waves"]["followed"] = len(tables["courses"]) // len(levels)
        if isinstance(parts, Panel):
            tables["transitions"] = waves.transitions_table(mode, parts, levels)
            tables["onsets"] = self._onsets(mode, parts)
        return tables

    def _parts(self) -> Parts:
        sample, structure = self._sample, self._model[0]
        has_more = structure.traits or structure.n_covariates
        if sample.study.waves and not has_more and structure.n_features <= MOST_FOLLOWED:
            return self._panel()
        if sample.study.waves:
            self._notes.append(
                f"People are followed through {MOST_FOLLOWED} features at most, with no traits or "
                "direct effects. So there are no transitions, and each wave's estimates describe "
                "those who answered it, which drop-out can bias."
            )
        elif n_lacking := np.sum((self._part < 0) & (sample.weights > 0)):
            self._notes.append(
                f"People with no {quoted(self._name)} ({n_lacking:,}) helped to find the features, "
                "and are in no group."
            )
        return Parts(sample, *self._model, self._part, self._fit.settings.weight_variance)

    def _panel(self, with_covariates: bool = False) -> Panel:
        sample, wave, x = self._sample, self._part, None
        assert sample.study.persons is not None
        person = codes_of(sample, sample.study.persons)
        if with_covariates:
            x, has_them = waves.carried_forward(checked_predictors(sample), wave, person)
            wave = np.where(has_them[person], wave, -1)
        return Panel(sample, *self._model, wave, person, self._fit.settings.weight_variance, x)

    def _onsets(self, mode: Mode, panel: Panel) -> Any:
        sample = self._sample
        if not sample.study.covariates:
            return waves.onsets_table(mode, panel)
        predictors = checked_predictors(sample)
        if panel.structure.n_features > MOST_WITH_COVARIATES:
            cause = f"that takes {MOST_WITH_COVARIATES} features at most"
        else:
            assert sample.study.persons is not None
            person = codes_of(sample, sample.study.persons)
            known = np.isin(person, person[predictors.included]) & (sample.weights > 0)
            if np.bincount(self._part[known], minlength=panel.n_parts).min() >= LEAST_IN_PART:
                panel = self._panel(with_covariates=True)
                mode = self._check(self._sharing(panel).fit(mode.freed))
                return waves.onsets_table(mode, panel, predictors.columns)
            cause = "hardly anyone at one of the waves has them all"
        self._notes.append(f"The covariates' effects on onset were not estimated, since {cause}.")
        return waves.onsets_table(mode, panel)

    def _sharing(self, parts: Parts) -> Sharing:
        return Sharing(parts, self._saved(parts.parameters) if self._saved else None)

    def _check(self, mode: Mode) -> Mode:
        if not mode.converged:
            self._notes.append(
                f"The fit across the {_kind(self._sample)}s did not converge, so treat its tables "
                "as rough. Fewer features, or merging small groups, may help."
            )
        return mode
