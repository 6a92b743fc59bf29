"""Does a default fit return the planted features? Synthetic data. Takes the number of seeds."""

import sys
from collections import Counter
from collections.abc import Iterator

from benchmarks.designs import LEAST_CORRELATION, Design, match, recovered
from benchmarks.harness import print_table
from comorbid.analysis.fitting import fit_answers
from comorbid.inference.chain import Settings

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
# The rest take most of the time. LARGE gets a third of the seeds, MANY and DEPENDENT a ninth.
LARGE = Design(43_093, 52, 6, (0.03, 0.2))
MANY = [Design(7000, 100, 15, (0.015, 0.2), scattered=True), Design(5000, 125, 25, (0.03, 0.15))]
NOISE = [
    Design(200, 10, 0),
    Design(1000, 100, 0),
    Design(3000, 20, 0, levels=(3, 5), missing=0.3),
    Design(43_093, 20, 0),
]
DEPENDENT = [Design(5000, 30, 5, (0.05, 0.2), correlation=rho) for rho in (0.3, 0.6)]


def describe(design: Design) -> str:
    parts = [f"{design.n_people:,} × {design.n_items}"]
    if design.n_features:
        low, high = design.prevalence
        shape = "scattered" if design.scattered else "in blocks"
        parts.append(f"{design.n_features} {shape}, {100 * low:g} to {100 * high:g}%")
    parts += ["3 to 5 levels"] * (design.levels[1] > 2) + ["30% missing"] * (design.missing > 0)
    return ", ".join(parts + [f"correlated {design.correlation}"] * (design.correlation > 0))


def tally(design: Design, n_seeds: int) -> Counter[str]:
    counts: Counter[str] = Counter()
    for seed in range(n_seeds):
        answers, truth = design.plant(seed)
        fit = fit_answers(answers, Settings(seed=seed))
        assert fit.uncertainty is not None
        planted, found, correlations = match(truth, fit.model)
        good = correlations > LEAST_CORRELATION
        low, high = fit.uncertainty.prevalence[:, found[good]]
        true = truth.prevalence[planted[good]]
        counts.update(
            runs=1,
            exact=int(recovered(truth, fit.model)),
            lost=truth.n_features - good.sum(),
            extra=fit.model.n_features - good.sum(),
            intervals=good.sum(),
            held=((low <= true) & (true <= high)).sum(),
        )
    return counts


def rows(title: str, plan: list[tuple[Design, int]]) -> Iterator[list[object]]:
    def row(name: str, c: Counter[str]) -> list[object]:
        held = f"{c['held']} of {c['intervals']}" if c["intervals"] else ""
        return [name, f"{c['exact']} of {c['runs']}", c["lost"], c["extra"], held]

    total: Counter[str] = Counter()
    for design, n_seeds in plan:
        counts = tally(design, n_seeds)
        total += counts
        yield row(describe(design), counts)
    yield row(f"**all {title}**", total)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 9
    few, fewer = max(1, seeds // 3), max(1, seeds // 9)
    for title, plan in {
        "independent": [(d, seeds) for d in INDEPENDENT]
        + [(LARGE, few)]
        + [(d, fewer) for d in MANY],
        "noise": [(d, seeds) for d in NOISE],
        "dependent": [(d, fewer) for d in DEPENDENT],
    }.items():
        header = ["design", "exactly right", "lost", "extra", "intervals that hold the truth"]
        print_table(header, rows(title, plan))
