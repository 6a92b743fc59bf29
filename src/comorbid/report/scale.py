"""What a report says of a model as a scale: its loadings, its reliability and its fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from comorbid.analysis.fit import TABLES, Fit
from comorbid.analysis.loadings import SALIENT
from comorbid.analysis.misfit import pair_flag
from comorbid.model.traits import correlation_root
from comorbid.report.features import Profiles
from comorbid.report.latents import REJECTED_P
from comorbid.report.loadings import by_trait, shown_items
from comorbid.report.page import Exhibit, counted, listing, number, p_value

# The least omega hierarchical, and the least share of the common variance, for each verdict
_ONE_SCORE = {
    "will do": (0.8, 0.6),
    "will do only roughly": (0.7, 0.5),
    "is no substitute for the traits' own": (0, 0),
}
LEAST_RESIDUAL, LEAST_CROSS_LOADING = 0.05, 0.1  # that are worth a suggestion
_TRAITS_ABREAST, _MOST_ROWS, _MOST_SUGGESTED = 6, 10, 3


class Muted(str):
    """A cell that is printed in grey."""

    is_muted = True


def measures(fit: Fit) -> dict[str, float]:
    """Those that could be worked out."""
    return dict(fit.fit_measures.dropna().itertuples(index=False, name=None))


def findings(profiles: Profiles) -> list[str]:
    """For the first screen."""
    fit = profiles.fit
    said = [indices(fit) and f"Fit: {indices(fit)}.", _one_score(fit)]
    if fit.settings.structure and not fit.settings.model:
        said += [_against_the_key(profiles), *_suggestions(profiles)]
    return list(filter(None, said))


def indices(fit: Fit) -> str:
    found = measures(fit)
    names = [name for name in ("srmsr", "rmsea", "cfi", "tli") if name in found]
    listed, n_items = (
        ", ".join(f"{name.upper()} {number(found[name], 3)}" for name in names),
        len(fit.model.items),
    )
    if listed and found["n_items"] < n_items:
        return f"{listed} (for {found['n_items']:.0f} of the {n_items:,} items)"
    return listed


def limits(fit: Fit) -> list[str]:
    """What the indices leave out, or why there are none."""
    if not (found := measures(fit)):
        return []
    n_items, n_selective = len(fit.model.items), int(found["n_selective"])
    n_correlated, n_tested = int(found["n_items"]), int(found.get("n_tested", found["n_items"]))
    said = {
        f"The indices leave out {counted(n_selective, 'item')} whose gaps depend on other answers, "
        "as after a skip: they can't hold there.": n_selective,
        f"They rest on {n_correlated} of the {n_items} items.": "srmsr" in found
        and n_correlated < n_items,
        f"For speed, all but SRMSR rest on {n_tested} items, drawn at random.": n_tested
        < n_correlated,
        "No index of fit can be given, as too few people answered any pair of items.": "srmsr"
        not in found,
        "The model leaves no degrees of freedom for a test of fit.": "srmsr" in found
        and "c2" not in found,
        "The items hardly go together, so there is no CFI or TLI.": "c2" in found
        and "cfi" not in found,
        f"C2 is divided by its design effect, {found.get('design_effect', 1):.2f}.": "c2" in found
        and len(fit.design),
    }
    return [sentence for sentence, applies in said.items() if applies]


def _one_score(fit: Fit) -> str:
    if fit.model.n_features or not len(fit.reliability):
        return ""
    if (whole := fit.reliability.iloc[0])["trait"]:
        omegas = (
            f"Omega is {whole['omega']:.2f}, and {whole['omega_sum']:.2f} for the summed answers."
        )
        return omegas * (fit.model.n_traits == 1)
    share, common = whole["omega_hierarchical"], whole["general_share"]
    verdict = next(words for words, (a, b) in _ONE_SCORE.items() if share >= a and common >= b)
    return (
        f"One score for {whole['n_items']:.0f} items {verdict}: a general trait has {share:.0%} of "
        f"its variance (omega hierarchical), and {common:.0%} of the items' common variance."
    )


def _against_the_key(profiles: Profiles) -> str:
    """Where a trait has reversed items. It points the way of most, unless it was turned."""
    fit, wrong = profiles.fit, []
    for row in fit.loadings.to_dict("records") if fit.settings.reverse_keyed else ():
        name = fit.traits["name"][row["trait"] - 1]
        keyed = [item for of, item in fit.settings.reverse_keyed if of == name]
        is_down = (row["item"] in keyed) != (f"t{row['trait']}" in fit.settings.turn)
        if keyed and (row["low"] > 0 if is_down else row["high"] < 0):
            wrong.append(profiles.labels.get(row["item"], row["item"]))
    if not wrong:
        return ""
    return (
        f"These load against their marks in the structure: {listing(wrong)}. Check whether the "
        "answers were reversed already."
    )


def _suggestions(profiles: Profiles) -> Iterator[str]:
    """Nothing is added to a stated model, so this is where the data have their say."""
    fit, label = profiles.fit, lambda item: profiles.labels.get(item, item)
    if "loading" in (zeros := fit.fixed_zeros):
        zeros = zeros[
            (zeros["p_adjusted"] < REJECTED_P) & (zeros["loading"].abs() >= LEAST_CROSS_LOADING)
        ]
        if rows := list[Any](zeros[:_MOST_SUGGESTED].itertuples()):
            titles = profiles.names[fit.model.n_features :]
            named = (
                f"{label(r.item)} on {titles[r.trait - 1]} (about {number(r.loading, 2)})"
                for r in rows
            )
            yield f"The cross-loadings that the data want most: {listing(named)}."
    if len(pairs := fit.residual_correlations):
        pairs = pairs.sort_values("statistic", ascending=False, kind="stable")
        pairs = pairs[
            (pairs["p_adjusted"] < REJECTED_P) & (pairs["residual"].abs() >= LEAST_RESIDUAL)
        ]
        if len(zeros := fit.fixed_zeros) and zeros["p_adjusted"][0] < REJECTED_P:
            # An effect that the structure lacks shows in all of its item's pairs.
            is_its = (pairs[["item_a", "item_b"]] == zeros["item"][0]).any(axis=1)
            pairs = pairs[~is_its] if is_its.sum() > 1 else pairs
        if rows := list[Any]((pairs := pairs[:_MOST_SUGGESTED]).itertuples()):
            named = (
                f"{label(r.item_a)} with {label(r.item_b)} ({number(r.residual, 2)})" for r in rows
            )
            yield (
                "The links that the data want most, with their residual correlations: "
                f"{listing(named)}. To add them: {pair_flag('--linked', pairs, 'item_a', 'item_b')}"
            )


def loadings_exhibits(profiles: Profiles) -> Iterator[Exhibit]:
    """Sorted by trait and size, with the traits' correlations below. Many traits take several."""
    fit = profiles.fit
    if not len(fit.loadings):
        return
    loadings, communality = by_trait(profiles, "loading"), by_trait(profiles, "communality")[0]
    items, titles = (
        shown_items(profiles, len(fit.model.items)),
        profiles.titles[fit.model.n_features :],
    )
    is_free = fit.model.structure.free_weights[0, 1 + fit.model.n_features :]
    root = correlation_root(fit.model.values.mixing)
    correlations, is_general = root @ root.T, fit.traits["general"].to_numpy(bool)
    main = np.abs(np.where(is_general[:, None], 0, np.nan_to_num(loadings))).argmax(axis=0)
    for first in range(0, len(titles), _TRAITS_ABREAST):
        traits = np.arange(first, min(first + _TRAITS_ABREAST, len(titles)))
        rows = [
            [
                profiles.item_labels[item],
                *(_loading(loadings[t, item]) if is_free[t, item] else "" for t in traits),
                number(communality[item], 2),
            ]
            for item in items
            if main[item] in traits or (np.abs(loadings[traits, item]) >= SALIENT).any()
        ]
        if np.tril(correlations, -1).any():
            rows.append(["Correlations", *[""] * (len(traits) + 1)])
            rows += [
                [titles[t], *(number(correlations[t, u], 2) * bool(u <= t) for u in traits), ""]
                for t in range(first, len(titles))
            ]
        yield Exhibit(
            "Standardised loadings" + ", continued" * bool(first),
            ["Item", *(f">{titles[t]}" for t in traits), ">Communality"],
            rows,
            f"Loadings below {SALIENT} are grey."
            + " A blank is fixed at zero." * (not is_free.all())
            + " The traits are independent."
            * (len(titles) > 1 and not np.tril(correlations, -1).any())
            + f" {TABLES['loadings'].note}",
        )


def _loading(value: float) -> str:
    return (Muted if abs(value) < SALIENT else str)(number(value, 2))


def reliability_exhibit(profiles: Profiles) -> Exhibit:
    table, titles = (
        profiles.fit.reliability,
        ["All items", *profiles.titles[profiles.fit.model.n_features :]],
    )

    def cells(column: str) -> list[str]:
        return [
            number(value, 2) * bool(value == value)
            for value in table.get(column, [np.nan] * len(table))
        ]

    columns = {
        "Sum of": [titles[trait] for trait in table.get("trait", ())],
        ">Items": list(map(str, table.get("n_items", ()))),
        ">Omega": cells("omega"),
        ">Omega of the summed answers": cells("omega_sum"),
        ">Omega hierarchical": cells("omega_hierarchical"),
        ">General trait's share of the common variance": cells("general_share"),
    }
    general = "Omega hierarchical is the share that is due to a general trait alone"
    if not any(profiles.fit.traits.get("general", ())):
        general += ", taken as one factor behind the traits' correlations"
    return Exhibit.of(
        TABLES["reliability"].caption,
        columns,
        TABLES["reliability"].note,
        f"{general}." * ("omega_hierarchical" in table),
    )


def fit_exhibits(profiles: Profiles) -> list[Exhibit]:
    fit, found = profiles.fit, measures(profiles.fit)
    cells = {name: number(value, 3) for name, value in found.items()}
    rows = [[name.upper(), cells[name]] for name in ("srmsr", "cfi", "tli") if name in found]
    if "c2" in found:
        rows.insert(
            1, ["RMSEA (90% interval)", "{rmsea} ({rmsea_low} to {rmsea_high})".format(**cells)]
        )
        test = f"{number(found['c2'], 1)} on {number(found['df'])}, p {p_value(found['p'], '=')}"
        rows.append(["C2, on its degrees of freedom", test])
    note = " ".join([TABLES["fit_measures"].note, *limits(fit)])
    exhibits = [Exhibit(TABLES["fit_measures"].caption, ["Index", ">Value"], rows, note)]
    if len(fit.item_fit):
        worst = fit.item_fit.nlargest(_MOST_ROWS, "srmsr")
        tests = list[Any](worst.reindex(columns=["statistic", "df", "p_adjusted"]).itertuples())
        columns = {
            "Item": _labels(profiles, worst["item"]),
            ">SRMSR": [number(value, 3) for value in worst["srmsr"]],
            ">Chi-square (df)": [
                f"{number(t.statistic, 1)} ({t.df:.0f})" * bool(t.df > 0) for t in tests
            ],
            ">Adjusted p": [p_value(test.p_adjusted) for test in tests],
        }
        exhibits.append(Exhibit.of(TABLES["item_fit"].caption, columns, TABLES["item_fit"].note))
    if len(pairs := fit.residual_correlations[:_MOST_ROWS]):
        columns = {
            "Item": _labels(profiles, pairs["item_a"]),
            "With": _labels(profiles, pairs["item_b"]),
        }
        for name in ("observed", "predicted", "residual"):
            columns[f">{name.capitalize()}"] = [number(value, 2) for value in pairs[name]]
        columns[">Adjusted p"] = list(map(p_value, pairs["p_adjusted"]))
        declared = TABLES["residual_correlations"]
        exhibits.append(Exhibit.of(declared.caption, columns, declared.note))
    return exhibits


def _labels(profiles: Profiles, items: pd.Series) -> list[str]:
    return [profiles.labels.get(item, item) for item in items]
