"""Wide tables of diagnosis codes: planted ones, their growth, and the NHDS of 2010.

`python -m benchmarks.records planted growth seeds held_out` runs the parts that are named.
"""

import resource
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

from benchmarks.designs import planted_codes, recovered
from benchmarks.harness import NESARC, REAL_DATA, print_table, real_answers, timed, warm_up
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.mixing import mixed_well
from comorbid.data.answers import Answers
from comorbid.model.scoring import score
from comorbid.reading.load import load_survey
from comorbid.settings import Settings

NHDS = REAL_DATA / "records" / "nhds2010.csv.gz"
PLANTED = {  # people, codes and features
    "planted": [(20_000, 300, 12)],
    "growth": [(4000, 150, 3), (40_000, 150, 3), (4000, 1500, 3)],
}
HEADER = ["table", "seconds", "processor seconds", "peak GB", "features", "right", "converged"]
# StepMix takes every cell of a table, so it gets one start, and stops when a person's mean
# log-likelihood gains less than this.
_PEER_TOLERANCE, _CLASSES = 1e-3, (12, 16, 20, 24, 32)


def nhds_answers() -> Answers:
    """The three-character codes that 100 people or more have."""
    return load_survey(NHDS, codes="dx", columns="dx01", code_length=3, min_people=100).answers


def with_seed(seed: int) -> list[object]:
    """The verdicts don't depend on the chains, so those are short."""
    fit = fit_answers(nhds_answers(), Settings("correlated", n_iter=60, seed=seed), 1)
    table = fit.features_table()
    codes = fit.model.items
    effects = np.diff(fit.model.weights[1:].reshape(len(table), len(codes), 2))[..., 0]
    rates = fit.model.probabilities(np.eye(len(table), dtype=bool))[:, 1::2] * (effects > 0)
    leading = np.array([" and ".join(codes[at] for at in np.argsort(-row)[:2]) for row in rates])
    natures = (", ".join(leading[table["nature"] == n]) for n in ("category", "continuum"))
    return [seed, len(table), *natures]


def measure(table: str | tuple[int, int, int]) -> list[object]:
    """To fit, and then score everyone."""
    warm_up(many_features=True)
    if isinstance(table, str):
        answers, truth = real_answers(table), None
    else:
        answers, truth = planted_codes(*table)
        table = f"synthetic, {table[0]:,} × {table[1]:,}, {table[2]} planted"
    started = time.process_time()
    seconds, fit = timed(lambda: fit_answers(answers, Settings("correlated")))
    seconds += timed(lambda: score(fit.model, answers.codes))[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    figures = [f"{seconds:.1f}", f"{time.process_time() - started:.1f}", f"{peak:.2f}"]
    right = "" if truth is None else "yes" if recovered(truth, fit.model) else "NO"
    return [table, *figures, fit.model.n_features, right, "yes" if mixed_well(fit) else "NO"]


def apart(table: str | tuple[int, int, int]) -> list[object]:
    """A process each, so that one peak doesn't hide the next."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, table).result()


def held_out() -> Iterator[list[object]]:
    """Every fifth person is held out."""
    from stepmix import StepMix

    answers = nhds_answers()
    is_held = np.arange(len(answers.codes)) % 5 == 0
    training, held = answers.codes[~is_held], answers.codes[is_held]
    # Only the estimates are needed, so the chains are short.
    model = fit_answers(replace(answers, codes=training), Settings("correlated", n_iter=200)).model
    ours = score(model, held).log_likelihood
    yield [f"{model.n_features} features", "", f"{ours.mean():.3f}", "", ""]
    for n_classes in _CLASSES:
        peer = StepMix(
            n_classes, measurement="binary", abs_tol=_PEER_TOLERANCE, random_state=0, progress_bar=0
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer.fit(training)
        theirs = peer.score(held), peer.bic(training)
        # Its rates of nearly 0 make a new person's code all but impossible, so in a second score
        # each class gets ten average people.
        people, rates = len(training) * peer.weights_[:, None], peer._mm.parameters["pis"]
        overall = (training.sum(axis=0) + 0.5) / len(training)
        peer._mm.parameters["pis"] = (people * rates + 10 * overall) / (people + 10)
        lead = ours.mean() - theirs[0]
        yield [
            *(f"StepMix, {n_classes} classes", f"{theirs[1]:,.0f}", f"{theirs[0]:.3f}"),
            *(f"{lead:+.3f}", f"{ours.mean() - peer.score(held):+.3f}"),
        ]


if __name__ == "__main__":
    parts = sys.argv[1:] or [*PLANTED, "seeds", "held_out"]
    tables: list[str | tuple[int, int, int]] = [t for p in parts for t in PLANTED.get(p, ())]
    if not NHDS.is_file():
        print(f"Skipped the real tables: no {NHDS}. COMORBID_DATA names their folder.")
    elif tables:
        tables = [NESARC, *tables]
    if tables:
        print_table(HEADER, map(apart, tables))
    if "seeds" in parts and NHDS.is_file():
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            header = ["NHDS 2010: seed", "features", "categories", "continua"]
            print_table(header, pool.map(with_seed, range(5)))
    if "held_out" in parts and NHDS.is_file():
        header = ["model of NHDS 2010", "BIC", "held-out log-likelihood"]
        header += ["comorbid's lead", "lead once StepMix is smoothed"]
        print_table(header, held_out())
