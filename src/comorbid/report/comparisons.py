"""The tables of groups, waves and a new sample, as a journal prints them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from comorbid.analysis.fit import TABLES, Fit
from comorbid.report.exhibits import NOT_GIVEN, covariate_rows, with_interval, with_latents
from comorbid.report.features import Profiles
from comorbid.report.page import Exhibit, counted, listing, number, p_value, percent

_MOST_ROWS = 60
_MOST_NAMED = 6
_TRAITS = "A trait has a mean, in standard deviations."


def kind_of(fit: Fit) -> str:
    """What was compared, as the name of its table's column. Empty if nothing was."""
    return "group" if len(fit.groups) else "wave" if len(fit.waves) else ""


def comparison_tables(profiles: Profiles, labels: Mapping[str, str]) -> dict[str, list[Exhibit]]:
    """By the names of the fit's tables that have rows."""
    makers = {
        "new_sample": _new_sample,
        "groups": _prevalences,
        "group_differences": _differences,
        "group_pairs": _pairs,
        "waves": _prevalences,
        "transitions": _transitions,
        "onsets": _onsets,
        "invariance": _invariance,
    }
    exhibits: dict[str, list[Exhibit]] = {}
    for name, make in makers.items():
        exhibits[name] = []
        if len(table := getattr(profiles.fit, name)):
            if name in ("new_sample", "groups", "group_differences", "waves"):
                table = with_latents(profiles.fit, table)
            columns, notes = make(profiles, list(table.itertuples()), labels)
            notes.append(f"The rest is in tables/{name}.csv." * (len(table) > _MOST_ROWS))
            cut = {heading: cells[:_MOST_ROWS] for heading, cells in columns.items()}
            exhibits[name] = [Exhibit.of(TABLES[name].caption, cut, *notes)]
    return exhibits


def verdict(profiles: Profiles) -> str:
    """Whether the items work alike, and what freeing some did to the prevalences."""
    fit = profiles.fit
    if fit.invariance.empty:
        return ""
    overall, items = fit.invariance.iloc[0], fit.invariance[1:]
    where = "here and in the saved model" if fit.settings.model else f"between the {kind_of(fit)}s"
    test = f"p {p_value(overall['p'], '=')}"
    said = [f"No difference was found in how the items work {where} ({test})."]
    if overall["differs"]:
        said = [f"Taken together, the items work differently {where} ({test})."]
    differing = items[items["differs"]].sort_values("gap", ascending=False)
    if len(differing):
        names = [profiles.labels.get(item, item) for item in differing["item"]]
        rest = [f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
        said.append(
            f"{listing(names[:_MOST_NAMED] + rest)} differ{'s' * (len(names) == 1)}, by up to "
            f"{_points(differing['gap'].max())} points in an answer's rate."
        )
    table = next(own for own in (fit.new_sample, fit.groups, fit.waves) if len(own))
    other = table["if_freed" if fit.settings.model else "all_shared"]
    changes = {
        "a prevalence by {} points": _points((table["prevalence"] - other).abs().max()),
        "a mean by {} standard deviations": number(
            (table.get("mean", np.nan) - other).abs().max(), 2
        ),
    }
    moved = listing([text.format(size) for text, size in changes.items() if size != "–"])
    if items["freed"].any():
        said.append(f"Setting {counted(items['freed'].sum(), 'item')} free moved {moved} at most.")
    elif fit.settings.model and len(differing):
        said.append(f"Setting such items free would move {moved} at most.")
    return " ".join(said)


Made = tuple[dict[str, list[str]], list[str]]  # columns by their headings, and notes


def _prevalences(profiles: Profiles, rows: list[Any], labels: Mapping[str, str]) -> Made:
    fit, kind = profiles.fit, kind_of(profiles.fit)
    is_freed = len(fit.invariance) > 0 and fit.invariance["freed"].any()
    name = labels.get(rows[0].column, rows[0].column)
    columns = {
        **_latents(profiles, rows),
        kind.capitalize() + f" ({name})" * (name.casefold() != kind): [
            getattr(row, kind) for row in rows
        ],
        ">People who answered": [f"{row.people:,}" for row in rows],
        **_estimates(fit, rows),
        ">With all items shared": [_level(row, row.all_shared) * bool(is_freed) for row in rows],
    }
    everyone = "Each wave describes everyone, including those who missed it."
    return columns, [_TRAITS * bool(fit.model.n_traits), everyone * bool(len(fit.transitions))]


def _new_sample(profiles: Profiles, rows: list[Any], labels: Mapping[str, str]) -> Made:
    fit = profiles.fit
    differs = bool(fit.invariance["differs"][1:].any())
    columns = {
        **_latents(profiles, rows),
        **_estimates(fit, rows),
        ">In the saved model": [_level(row, row.saved) for row in rows],
        ">Were the items that differ free": [_level(row, row.if_freed) * differs for row in rows],
    }
    included = "The intervals include the saved model's uncertainty." * bool(fit.draws)
    return columns, [_TRAITS * bool(fit.model.n_traits), included]


def _differences(profiles: Profiles, rows: list[Any], labels: Mapping[str, str]) -> Made:
    def difference(row: Any) -> str:
        shown = _points if row.feature else lambda value: number(value, 2)
        return "{} ({} to {})".format(*map(shown, (row.difference, row.low, row.high)))

    columns = {
        **_latents(profiles, rows),
        "Groups": [f"{row.group} less {row.reference}" for row in rows],
        ">Difference (95% interval)": list(map(difference, rows)),
        ">p": [p_value(row.p) for row in rows],
    }
    traits = ", and a trait's in standard deviations" * bool(profiles.fit.model.n_traits)
    return columns, [
        f"A feature's difference is in percentage points{traits}.",
        "The p-values are not corrected for their number.",
    ]


def _pairs(profiles: Profiles, rows: list[Any], labels: Mapping[str, str]) -> Made:
    titles = profiles.titles
    columns = {
        "Features": _once(
            [f"{titles[r.feature_a - 1]} and {titles[r.feature_b - 1]}" for r in rows]
        ),
        "Group": [row.group for row in rows],
        ">Odds ratio (95% interval)": [with_interval(r.odds_ratio, r.low, r.high) for r in rows],
        ">Over the first group's": [
            with_interval(r.ratio, r.ratio_low, r.ratio_high).replace(NOT_GIVEN, "") for r in rows
        ],
        ">p": [p_value(row.p) for row in rows],
    }
    return columns, []


def _transitions(profiles: Profiles, rows: list[Any], labels: Mapping[str, str]) -> Made:
    onsets, persistences = rows[::2], rows[1::2]
    columns = {
        "Feature": _once([_title(profiles, row.feature - 1) for row in onsets]),
        "Waves": [f"{row.from_wave} to {row.to_wave}" for row in onsets],
    }
    for heading, own in (("Onset", onsets), ("Persistence", persistences)):
        columns[f">{heading} (95% interval)"] = [
            "{} ({} to {})".format(*map(percent, (r.estimate, r.low, r.high))) for r in own
        ]
    return columns, [
        "Onset is the share of those without a feature who have it at the next wave. Persistence "
        "is the share of those with it who still do."
    ]


def _onsets(profiles: Profiles, rows: list[Any], labels: Mapping[str, str]) -> Made:
    rows = list(covariate_rows(profiles.fit, labels, profiles.fit.onsets).itertuples())
    columns = {
        "Onset of": _once([_title(profiles, row.feature - 1) for row in rows]),
        "At the wave before": [
            f"Having feature {profiles.titles[r.earlier_feature - 1]}"
            if r.earlier_feature
            else r.label
            for r in rows
        ],
        ">Odds ratio (95% interval)": [with_interval(r.estimate, r.low, r.high) for r in rows],
        ">p": [p_value(row.p) for row in rows],
    }
    return columns, [
        "Among people without the feature at the wave before, pooled over the waves. Each is "
        "adjusted for the others in its block. They show what comes first, and not the cause."
    ]


def _invariance(profiles: Profiles, rows: list[Any], labels: Mapping[str, str]) -> Made:
    rows = [rows[0], *sorted(rows[1:], key=lambda row: (not row.differs, -np.nan_to_num(row.gap)))]
    columns = {
        "Item": [profiles.labels.get(row.item, row.item) or "All together" for row in rows],
        ">Largest gap (points)": [_points(row.gap) * bool(row.item) for row in rows],
        ">χ²": [number(row.statistic, 1) for row in rows],
        ">df": [str(row.df) for row in rows],
        ">Adjusted p": [p_value(row.p_adjusted) for row in rows],
        "Verdict": ["differs" * row.differs + ", set free" * row.freed for row in rows],
    }
    return columns, [
        "Likelihood-ratio tests of intercepts and effects, with Holm's adjustment for the items. "
        "The gap is the largest difference in the rate of an answer between people who are alike "
        f"in every {profiles.kinds}. In a large sample a gap of no importance can be significant."
    ]


def _latents(profiles: Profiles, rows: list[Any]) -> dict[str, list[str]]:
    return {profiles.kinds.capitalize(): _once([_title(profiles, row.latent) for row in rows])}


def _estimates(fit: Fit, rows: list[Any]) -> dict[str, list[str]]:
    measures = ["prevalence"] * bool(fit.model.n_features) + ["mean"] * bool(fit.model.n_traits)
    return {
        f">{' or '.join(measures).capitalize()} (95% interval)": [
            "{} ({} to {})".format(*(_level(row, value) for value in _limits(row))) for row in rows
        ]
    }


def _limits(row: Any) -> Iterator[float]:
    yield from (row.prevalence if row.feature else row.mean, row.low, row.high)


def _level(row: Any, value: float) -> str:
    return percent(value) if row.feature else number(value, 2)


def _points(share: float) -> str:
    return number(100 * share, 1)


def _title(profiles: Profiles, latent: int) -> str:
    return f"{profiles.keys[latent]}. {profiles.names[latent]}"


def _once(cells: list[str]) -> list[str]:
    """Blank where a cell repeats the one above."""
    return pd.Series(cells).mask(lambda own: own == own.shift(), "").tolist()
