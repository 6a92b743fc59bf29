"""The hybrid with many latents: planted inventories, the intervals, and real ones.

Arguments name the parts: `planted`, `intervals`, `real`, `mirt`. Seeds below 100 were used for
tuning, and so was `spi.csv.gz`. Times are for two cores, beside the NESARC extract's.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import NESARC, REAL_DATA, print_table, real_answers, timed, warm_up
from benchmarks.mixed_designs import Mixed, Planted
from comorbid.analysis.fit import Fit
from comorbid.analysis.fitting import fit_answers
from comorbid.arrays import Codes, Floats
from comorbid.data.answers import Answers, level_offsets
from comorbid.model.scoring import integrators, score
from comorbid.model.traits import SPREAD
from comorbid.reading.load import load_survey
from comorbid.settings import Settings

FIRST_SEED = 100
FEATURES = (0.3, 0.2, 0.15, 0.1)
PLANTED = {
    "5,000 × 72, 12 traits, yes-or-no": Mixed(5000, ("normal",) * 12),
    "5,000 × 72, 12 traits, scales": Mixed(5000, ("normal",) * 12, n_levels=5),
    "3,000 × 120, 20 traits, yes-or-no": Mixed(3000, ("normal",) * 20),
    "3,000 × 120, 20 traits, scales": Mixed(3000, ("normal",) * 20, n_levels=5),
    "5,000 × 72, 4 features and 8 traits": Mixed(5000, FEATURES + ("normal",) * 8),
}
SMALL = {
    "500 × 18, a feature and 2 traits": Mixed(500, (0.3, "normal", "normal")),
    "500 × 18, 3 traits, scales": Mixed(500, ("normal",) * 3, n_levels=5),
    "500 × 36, 6 traits, scales": Mixed(500, ("normal",) * 6, n_levels=5),
    "2,000 × 24, 2 features and 2 traits": Mixed(2000, (0.3, 0.15, "normal", "normal")),
}
MIRT_SECONDS = 2700


def hybrid(answers: Answers, **settings: int) -> tuple[float, Fit]:
    scales = tuple(np.compress(answers.n_levels > 2, answers.items).tolist())
    return timed(lambda: fit_answers(answers, Settings("hybrid", ordered=scales, **settings), 2))


def log_odds(weights: Floats, answers: Answers) -> Floats:
    """(…, items) from weights on the category axis: the step from the first level to the next."""
    firsts = level_offsets(answers.n_levels)[:-1]
    return weights[..., firsts + 1] - weights[..., firsts]


def congruences(first: Floats, second: Floats) -> Floats:
    """Tucker's, between the rows of each."""
    lengths = (np.linalg.norm(rows, axis=1) for rows in (first, second))
    return np.abs(first @ second.T) / np.outer(*lengths)


def compared(fit: Fit, design: Mixed, planted: Planted) -> dict[str, Floats] | None:
    """None unless the fit has each planted latent once, of its own kind."""
    model, answers, n_features = fit.model, planted.answers, fit.model.n_features
    effects = log_odds(model.values.weights[0, 1:], answers)
    effects[n_features:] *= SPREAD
    alike = congruences(effects, planted.effects)
    matched = alike.argmax(axis=1)
    kinds = [planted.kinds[k] == "feature" for k in matched]
    if sorted(matched) != list(range(len(planted.kinds))) or kinds != [
        k < n_features for k in range(len(kinds))
    ]:
        return None
    truth = planted.effects[matched[n_features:]]
    ends = fit.slopes[["low", "high"]].to_numpy().T.reshape(2, model.n_traits, -1)
    n_levels = answers.n_levels[0]
    low, high = ends[..., n_levels - 1 :: n_levels] * 2 / (n_levels - 1)
    pairs = fit.associations.query("measure == 'correlation'")
    shares, (least, most) = (
        [design.latents[k] for k in matched[:n_features]],
        fit.uncertainty.prevalence,
    )
    return {
        "congruence": alike.max(axis=1),
        "ratio": effects[n_features:][truth > 0] / truth[truth > 0],
        "slopes": ((low <= truth) & (truth <= high))[truth > 0],
        "zero slopes": ((low <= truth) & (truth <= high))[truth == 0],
        "correlations": (pairs["low"] <= design.correlation)
        & (design.correlation <= pairs["high"]),
        "prevalences": (least <= shares) & (shares <= most),
    }


def on_planted(designs: dict[str, Mixed], n_seeds: int, first_seed: int = FIRST_SEED) -> None:
    held, rows = ["slopes", "zero slopes", "correlations", "prevalences"], []
    for name, design in designs.items():
        found, seconds, n_links, n_right = [], [], 0, 0
        for seed in range(first_seed, first_seed + n_seeds):
            planted = design.plant(seed)
            time, fit = hybrid(planted.answers)
            found.append(compared(fit, design, planted))
            seconds.append(time)
            n_links += len(fit.links)
            n_right += found[-1] is not None
        right = [one for one in found if one is not None]
        pooled = {
            key: np.concatenate([[], *(one[key] for one in right)])
            for key in ("congruence", "ratio", *held)
        }
        row = [
            name,
            f"{n_right} of {n_seeds}",
            n_links,
            f"{pooled['congruence'].min(initial=1):.3f}",
        ]
        row += [f"{pooled['ratio'].mean() - 1:+.1%}"]
        row += [
            f"{pooled[key].mean():.1%} of {len(pooled[key]):,}" if len(pooled[key]) else ""
            for key in held
        ]
        rows.append([*row, f"{np.median(seconds):.1f}"])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    print_table(
        ["planted", "right", "false links", "least congruence", "slopes' error", *held, "s"], rows
    )


def inventory(name: str, first: str) -> tuple[Answers, Codes]:
    """The items whose names begin so. Every fifth person is held out."""
    path = REAL_DATA / name
    columns = [column for column in pd.read_csv(path, nrows=0) if column.startswith(first)]
    answers = load_survey(path, columns=columns).answers
    is_held = np.arange(len(answers.codes)) % 5 == 0
    return replace(answers, codes=answers.codes[~is_held]), answers.codes[is_held]


def scales_found(fit: Fit) -> int:
    """Of the inventory's published scales, those that a trait matches by a congruence of 0.8."""
    key = pd.read_csv(REAL_DATA / "inventories" / "spi_key.csv")
    key = key.pivot(index="scale", columns="item", values="direction").fillna(0)
    loadings = fit.loadings.pivot(index="trait", columns="item", values="loading")[key.columns]
    return int((congruences(key.to_numpy(), loadings.to_numpy()).max(axis=1) > 0.8).sum())


def long_sample_errors(fit: Fit, codes: Codes) -> Floats:
    """Each distinct row's log-likelihood, less that from 32 times as many states."""
    rows = fit.model.rows(codes, ())[0]
    ours, longer = (
        np.concatenate(
            [
                run.likelihood(fit.model.values).by_row
                for _, run in integrators(fit.model, rows, n_states=n)
            ]
        )
        for n in (512, 16_384)
    )
    return ours - longer


def on_real() -> None:
    (training, held), rows = inventory("inventories/spi.csv.gz", "q_"), []
    for name, settings in {"`--traits 27`": {"n_traits": 27}, "number left open": {}}.items():
        seconds, fit = hybrid(training, **settings)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        errors, model = long_sample_errors(fit, held[:200]), fit.model
        rows.append(
            [name, f"{model.n_features}, {model.n_traits}, {len(fit.links)}", scales_found(fit)]
        )
        rows[-1] += [f"{score(model, held).log_likelihood.mean():.2f}"]
        rows[-1] += [
            f"{errors.mean():+.4f}; {np.abs(errors).mean():.4f}",
            f"{seconds:.0f}",
            f"{peak:.1f}",
        ]
    header = ["`spi.csv.gz`", "features, traits, links", "scales found", "held-out"]
    print_table([*header, "error of a log-likelihood: mean; mean size", "s", "GB"], rows)


def against_mirt() -> None:
    if not shutil.which("Rscript"):
        return
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            Path(folder) / "answers.txt", inventory("inventories/spi.csv.gz", "q_")[0].codes, "%d"
        )
        command = ["Rscript", str(Path(__file__).with_name("mirt_mhrm.R")), "27", str(MIRT_SECONDS)]
        printed = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stdout
    print_table(["mirt's MH-RM with 27 traits, s", "finished"], [printed.split()[-2:]])


if __name__ == "__main__":
    warm_up("hybrid")
    hybrid(Mixed(500, ("normal",) * 6).plant(0).answers)
    print(f"The NESARC extract takes {hybrid(real_answers(NESARC))[0]:.1f} s.\n")
    parts = {
        "real": on_real,
        "planted": lambda: on_planted(PLANTED, 10),
        "intervals": lambda: on_planted(SMALL, 50),
        "mirt": against_mirt,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
