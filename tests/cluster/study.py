"""A user's study, set out both for the workflow and for `comorbid fit`."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.designs import Design

ROOT = Path(__file__).parents[2]
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]
COMORBID = Path(sys.executable).with_name("comorbid")
SEED = 7


def write_study(folder, options):
    table = folder / "my survey.csv"
    if not table.exists():
        answers, _ = Design(2000, 18, 3, missing=0.05).plant(seed=0)
        frame = pd.DataFrame(answers.codes, columns=answers.items).replace(-1, 9)
        frame.rename(index="{:05}".format).to_csv(table, index_label="id")
    config = {"seed": SEED, "table": {"path": table.name, **options}}
    (folder / "study.yaml").write_text(yaml.safe_dump(config))


def assert_same_as_fit(folder, options):
    command = [COMORBID, "fit", "my survey.csv", "--out", "direct", "--seed", str(SEED)]
    for key, value in options.items():
        values = value if isinstance(value, list) else [value]
        command += ["--" + key.replace("_", "-"), *map(str, values)]
    subprocess.run(command, cwd=folder, check=True)
    assert len(pd.read_csv(folder / "direct" / "features.csv")) == 3
    for name in ("features.csv", "weights.csv", "people.csv", "model.npz", "run.json"):
        ours, direct = folder / "results" / "table" / name, folder / "direct" / name
        assert ours.read_bytes() == direct.read_bytes(), name
