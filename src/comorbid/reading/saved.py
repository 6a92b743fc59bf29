"""A new sample for a saved model: its items are read as the model's were, and its study anew."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from comorbid.data.survey import Source, Survey
from comorbid.errors import InputError
from comorbid.methods import DEFAULT_METHOD
from comorbid.options import declared
from comorbid.reading.coding.design import read_design, read_frequencies
from comorbid.reading.coding.missing import declared_codes
from comorbid.reading.coding.recode import Levels, code_like, request_like, with_one_row_each
from comorbid.reading.coding.subpopulation import analysed_weights
from comorbid.reading.coding.survey import roles_of
from comorbid.reading.coding.variables import read_groups, read_variables
from comorbid.reading.coding.waves import one_row_a_wave, with_waves
from comorbid.reading.formats.names import find_column, find_columns, matching_name
from comorbid.reading.formats.table import Request, Table
from comorbid.reading.options import ITEMS, STUDY
from comorbid.reading.prepare import OPTIONS, is_given, request_of
from comorbid.settings import Settings


class Saved(NamedTuple):
    levels: Levels
    coding: dict[str, Any]
    settings: Settings
    sha256: str
    is_synthetic: bool


def goes_with_saved(option: str) -> bool:
    is_settled = option in declared(Settings) or OPTIONS[option].group == ITEMS
    return not is_settled or option in ("model", "seed", "exclude")


def prepare_like(
    read: Callable[[Request], tuple[Table, Source]], given: Mapping[str, Any], saved: Saved
) -> tuple[Survey, Settings]:
    """As `prepare` does, with the items and their model settled by `saved`."""
    for name, value in given.items():
        if is_given(value) and not (goes_with_saved(name) or _is_default(name, value)):
            raise InputError(
                "A saved model settles the items and how they are modelled, so leave out the "
                f"option {OPTIONS[name].key or name!r}."
            )
    request = request_of({n: value for n, value in given.items() if n not in declared(Settings)})
    like = request_like(request, saved.levels, saved.coding)
    table, source = read(like)
    table, like = one_row_a_wave(table, like)
    excluded = find_columns(table.source, table.names, request.exclude)
    table.names = [name for name in table.names if name not in excluded]
    if request.frequency:
        table.drop_rows(table.empty_rows)
        counts = table.columns[find_column(table.source, table.names, request.frequency)]
        table.repeat_rows(read_frequencies(table, counts))
    prepared = with_one_row_each(table, like, saved.coding)
    table, missing = prepared[0], request.missing or ()
    survey = code_like(table, like, saved.levels, saved.coding, missing, prepared=prepared)

    weights, strata, clusters, id_name = (
        find_column(table.source, table.names, name) if name else None
        for name in (request.weights, request.strata, request.clusters, like.id_column)
    )
    roles = roles_of(table, like, id_name)
    if twice := [name for name in roles if matching_name(list(saved.levels), name)]:
        raise InputError(
            f"The column {twice[0]!r} is an item of the saved model, so it can't be "
            f"{roles[twice[0]]} too."
        )
    codes = declared_codes(table, missing, saved.coding.get("columns", list(saved.levels)))
    covariates, outcomes = read_variables(table, request, codes)
    named = {variable.name for variable in covariates}
    own = {n: getattr(request, n) for n, o in OPTIONS.items() if o.recorded and o.group == STUDY}
    coding = {n: v for n, v in saved.coding.items() if n not in own}
    stratum, cluster = read_design(table, strata, clusters, codes)
    survey = replace(
        survey,
        source=source,
        weights=analysed_weights(table, request, codes),
        weights_column=weights,
        left_out=roles,
        coding=coding | {n: list(v) if isinstance(v, tuple) else v for n, v in own.items() if v},
        covariates=covariates + tuple(v for v in survey.covariates if v.name not in named),
        outcomes=outcomes,
        strata=stratum,
        clusters=cluster,
        strata_column=strata,
        clusters_column=clusters,
        groups=read_groups(table, request, codes),
    )
    survey = with_waves(survey, table, like, id_name)
    settings = saved.settings if saved.settings.kind.searches else Settings(DEFAULT_METHOD)
    settings = replace(settings, model=saved.sha256, seed=given.get("seed", 0), validate=False)
    if saved.is_synthetic and source.kind != "synthetic":
        table.notes.append("The model was fitted to synthetic data, and may not suit real people.")
    return replace(survey, notes=tuple(dict.fromkeys(table.notes))), settings


def _is_default(name: str, value: Any) -> bool:
    return isinstance(value, str | int | float) and value == getattr(Settings, name, None)
