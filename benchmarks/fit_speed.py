"""A default fit against StepMix, and on two cores against one. Synthetic data."""

from collections.abc import Iterator

from benchmarks.designs import Design, recovered
from benchmarks.harness import print_table, timed, warm_up
from benchmarks.peers import LatentClasses
from comorbid.analysis.fitting import fit_answers
from comorbid.inference.chain import Settings

DISORDERS = Design(43_093, 20, 3, (0.02, 0.07), scattered=True)
DESIGNS = [Design(500, 20, 3, (0.2, 0.45)), DISORDERS, Design(43_093, 52, 6, (0.03, 0.2))]


def measure(design: Design) -> Iterator[object]:
    answers, truth = design.plant(0)
    one, _ = timed(lambda: fit_answers(answers, Settings(), n_jobs=1))
    two, fit = timed(lambda: fit_answers(answers, Settings(), n_jobs=2))
    table = fit.convergence
    least = table.loc[table["quantity"].str.startswith("prevalence"), "ess_bulk"].min()
    yield f"{design.n_people:,} × {design.n_items}"
    yield "yes" if recovered(truth, fit.model) else "NO"
    yield f"{two:.1f}"
    yield f"{one / two:.2f}×"
    yield f"{least / two:.0f}"
    if design is DISORDERS:
        peer = timed(lambda: LatentClasses(answers))[0]
        yield f"{peer:.0f} s, {peer / two:.0f}×"
    else:
        yield ""


if __name__ == "__main__":
    warm_up()
    header = ["table", "right", "seconds", "two cores against one"]
    header += ["effective draws/s, worst prevalence", "StepMix"]
    print_table(header, (list(measure(design)) for design in DESIGNS))
