"""Does a fit return the planted features? Synthetic data."""

import argparse
from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.designs import (
    LEAST_CORRELATION,
    Design,
    match,
    recovered,
    sample_odds_ratios,
    stand_in_criteria,
)
from benchmarks.harness import print_table
from comorbid.analysis.fit import Fit
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.mixing import mixed_well
from comorbid.arrays import Floats
from comorbid.model.features import FeatureModel
from comorbid.settings import Settings

INDEPENDENT = [
    Design(200, 10, 1, (0.45, 0.45)),
    Design(250, 24, 3, (0.4, 0.45), scattered=True),
    Design(500, 20, 3, (0.2, 0.45)),
    Design(1000, 10, 2, (0.1, 0.3)),
    Design(3500, 20, 3, (0.03, 0.07), scattered=True),
    Design(2000, 20, 3, (0.1, 0.4), levels=(3, 5)),
    Design(3000, 25, 4, (0.1, 0.45), scattered=True, missing=0.3),
    Design(3000, 25, 4, (0.1, 0.45), scattered=True, levels=(3, 5), missing=0.3),
    Design(7000, 40, 8, (0.015, 0.3), scattered=True),
    Design(43_093, 20, 3, (0.015, 0.07), scattered=True),
]
# The rest take most of the time. The large tables get a third of the seeds, and MANY a ninth.
LARGE = Design(43_093, 52, 6, (0.03, 0.2))
MANY = [Design(7000, 100, 15, (0.015, 0.2), scattered=True), Design(5000, 125, 25, (0.03, 0.15))]
NOISE = [
    Design(200, 10, 0),
    Design(1000, 100, 0),
    Design(3000, 20, 0, levels=(3, 5), missing=0.3),
    Design(43_093, 20, 0),
]
DEPENDENT = [
    Design(2000, 18, 3, (0.1, 0.3), correlation=0.3),
    Design(2000, 18, 3, (0.1, 0.3), correlation=0.6),
    Design(5000, 30, 5, (0.07, 0.3), correlation=0.3),
    Design(5000, 30, 5, (0.07, 0.3), correlation=0.6),
    Design(5000, 30, 5, (0.07, 0.3), correlation=0.6, scattered=True),
    Design(4000, 24, 4, (0.1, 0.35), correlation=0.5, opposed=True),
    Design(4000, 24, 4, (0.08, 0.35), nested=True),
    Design(3000, 20, 4, (0.1, 0.35), correlation=0.5, levels=(4, 5), ordered=True),
]
MANY_DEPENDENT = Design(6000, 50, 10, (0.05, 0.3), correlation=0.6)


def describe(design: Design) -> str:
    parts = [f"{design.n_people:,} × {design.n_items}"]
    if design.n_features:
        low, high = design.prevalence
        shape = "scattered" if design.scattered else "in blocks"
        parts.append(f"{design.n_features} {shape}, {100 * low:g} to {100 * high:g}%")
    parts += ["3 to 5 levels"] * (design.levels[1] > 2) + ["30% missing"] * (design.missing > 0)
    parts += [f"correlated {design.correlation}"] * (design.correlation > 0)
    traits = [name for name in ("opposed", "nested", "ordered") if getattr(design, name)]
    return ", ".join(parts + traits)


def check(truth: FeatureModel, odds_ratios: Floats, fit: Fit) -> Counter[str]:
    assert fit.uncertainty is not None
    planted, found, correlations = match(truth, fit.model)
    planted, found = (side[correlations > LEAST_CORRELATION] for side in (planted, found))
    low, high = fit.uncertainty.prevalence[:, found]
    true = truth.prevalence[planted]
    source = dict(zip(found + 1, planted, strict=True))
    # A nested pair's odds ratio is infinite, which no interval can hold.
    pairs = [
        pair.low <= value <= pair.high
        for pair in fit.odds_ratios.itertuples()
        if {pair.feature_a, pair.feature_b} <= source.keys()
        and np.isfinite(value := odds_ratios[source[pair.feature_a], source[pair.feature_b]])
    ]
    structure = fit.model.structure
    is_bare = not (structure.traits or structure.links or structure.careless)
    return Counter(
        runs=1,
        exact=int(recovered(truth, fit.model) and is_bare),
        converged=int(mixed_well(fit)),
        lost=truth.n_features - len(found),
        extra=fit.model.n_features - len(found),
        intervals=len(found),
        held=((low <= true) & (true <= high)).sum(),
        pairs=len(pairs),
        pairs_held=sum(pairs),
    )


def tally(design: Design, seeds: range, method: str = "correlated") -> Counter[str]:
    counts, odds_ratios = Counter[str](), design.odds_ratios()
    for seed in seeds:
        answers, truth = design.plant(seed)
        settings = Settings(method, seed=seed, ordered=answers.items if design.ordered else ())
        counts += check(truth, odds_ratios, fit_answers(answers, settings))
    return counts


def stand_in(seeds: range, method: str = "correlated") -> Counter[str]:
    """The 52 criteria, against the shares of the people who were drawn."""
    counts = Counter[str]()
    for seed in seeds:
        answers, planted = stand_in_criteria(seed)
        truth = FeatureModel.of_features(
            answers.items, answers.levels, planted.weights, planted.has.mean(0)
        )
        fit = fit_answers(answers, Settings(method, seed=seed))
        counts += check(truth, sample_odds_ratios(planted.has), fit)
    return counts


def row(name: str, c: Counter[str]) -> list[object]:
    shares = [("exact", "runs"), ("held", "intervals"), ("pairs_held", "pairs")]
    shown = [f"{c[part]} of {c[whole]}" if c[whole] else "" for part, whole in shares]
    return [name, *shown, c["lost"], c["extra"], c["converged"]]


def rows(
    title: str, plan: list[tuple[Design, int]], first: int, method: str
) -> Iterator[list[object]]:
    total = Counter[str]()
    for design, n_seeds in plan:
        counts = tally(design, range(first, first + n_seeds), method)
        total += counts
        yield row(describe(design), counts)
    yield row(f"**all {title}**", total)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=9, help="for each of the smaller designs")
    parser.add_argument("--first", type=int, default=100, help="seeds below 100 were tuned on")
    parser.add_argument("--method", default="hybrid")
    parser.add_argument("parts", nargs="*", help="default: all")
    args = parser.parse_args()
    seeds, few, fewer = (max(1, args.seeds // part) for part in (1, 3, 9))
    header = ["design", "exactly right", "prevalences held", "odds ratios held"]
    header += ["lost", "extra", "converged"]
    for title, plan in {
        "dependent": [(d, seeds) for d in DEPENDENT] + [(MANY_DEPENDENT, few)],
        "independent": [(d, seeds) for d in INDEPENDENT] + [(LARGE, few)],
        "many": [(d, fewer) for d in MANY],
        "noise": [(d, seeds) for d in NOISE],
    }.items():
        if title in (args.parts or [title]):
            print_table(header, rows(title, plan, args.first, args.method))
    if "stand-in" in (args.parts or ["stand-in"]):
        print_table(header, [row("the stand-in's criteria", stand_in(range(fewer), args.method))])
