"""Wide tables of diagnosis codes: planted ones, their growth, and the NHDS of 2010.

`python -m benchmarks.records planted growth nhds held_out` runs the parts that are named.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

from benchmarks.designs import planted_codes, recovered
from benchmarks.harness import NESARC, REAL_DATA, print_table, real_answers, timed, warm_up
from comorbid.analysis.advice import mixed_well
from comorbid.analysis.fitting import fit_answers
from comorbid.data.answers import Answers
from comorbid.inference.chain import Settings
from comorbid.model.scoring import score
from comorbid.reading.load import load_survey

NHDS = REAL_DATA / "records" / "nhds2010.csv.gz"
PLANTED = {  # people, codes and features
    "planted": [(20_000, 300, 12)],
    "growth": [(4000, 150, 3), (40_000, 150, 3), (4000, 1500, 3)],
}
HEADER = ["table", "seconds", "processor seconds", "peak GB", "features", "right", "converged"]
# StepMix takes every cell of a table, so the two are compared on a part of the people.
_TRAINING_EVERY, _CLASSES, _STARTS = 12, (12, 24), 3


def nhds_answers() -> Answers:
    """The three-character codes that 100 people or more have."""
    return load_survey(NHDS, codes="dx", columns="dx01", code_length=3, min_people=100).answers


def measure(table: str | tuple[int, int, int]) -> list[object]:
    """To fit, and then score everyone."""
    warm_up(many_features=True)
    if isinstance(table, str):
        answers, truth = real_answers(table) if table == NESARC else nhds_answers(), None
    else:
        answers, truth = planted_codes(*table)
        table = f"synthetic, {table[0]:,} × {table[1]:,}, {table[2]} planted"
    started = time.process_time()
    seconds, fit = timed(lambda: fit_answers(answers, Settings()))
    seconds += timed(lambda: score(fit.model, answers.codes))[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    figures = [f"{seconds:.1f}", f"{time.process_time() - started:.1f}", f"{peak:.2f}"]
    right = "" if truth is None else "yes" if recovered(truth, fit.model) else "NO"
    return [table, *figures, fit.model.n_features, right, "yes" if mixed_well(fit) else "NO"]


def apart(table: str | tuple[int, int, int]) -> list[object]:
    """A process each, so that one peak doesn't hide the next."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, table).result()


def held_out() -> list[list[object]]:
    from stepmix import StepMix

    answers = nhds_answers()
    training = answers.codes[::_TRAINING_EVERY]
    held = answers.codes[_TRAINING_EVERY // 2 :: _TRAINING_EVERY]
    model = fit_answers(replace(answers, codes=training), Settings()).model
    ours = score(model, held).log_likelihood
    rows: list[list[object]] = [[f"{model.n_features} features", f"{ours.mean():.3f}"]]
    for n_classes in _CLASSES:
        peer = StepMix(
            n_classes, measurement="binary", n_init=_STARTS, random_state=0, progress_bar=0
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer.fit(training)
        # Its rates of exactly 0 would make a new person's code impossible, so in a second score
        # each class gets ten average people.
        people, rates = len(training) * peer.weights_[:, None], peer._mm.parameters["pis"]
        figures = [peer.score(held)]
        overall = (training.sum(axis=0) + 0.5) / len(training)
        peer._mm.parameters["pis"] = (people * rates + 10 * overall) / (people + 10)
        figures.append(peer.score(held))
        rows.append([f"StepMix, {n_classes} classes", f"{figures[0]:.3f}"])
        rows.append([f"StepMix, {n_classes} classes, smoothed", f"{figures[1]:.3f}"])
    return rows


if __name__ == "__main__":
    parts = sys.argv[1:] or [*PLANTED, "nhds", "held_out"]
    tables: list[str | tuple[int, int, int]] = [t for p in parts for t in PLANTED.get(p, ())]
    if not NHDS.is_file():
        print(f"Skipped the real tables: no {NHDS}. COMORBID_DATA names their folder.")
    elif tables or "nhds" in parts:
        tables = [NESARC, *tables, *["NHDS 2010"] * ("nhds" in parts)]
    print_table(HEADER, map(apart, tables))
    if "held_out" in parts and NHDS.is_file():
        print_table(["model of NHDS 2010", "log-likelihood of a held-out person"], held_out())
