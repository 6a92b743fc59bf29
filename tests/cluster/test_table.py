"""The workflow's target for a user's table, run locally."""

import os
import signal
import subprocess
import time

from comorbid.example import write_example
from tests.cluster.study import SNAKEMAKE, assert_same_as_fit, write_study

# Checkpoints come by the clock. A small chain could end before the first, or before it is killed.
FAST_CLOCK = """
import os, sys, time

def clock():
    if os.path.exists("steps/table/chain_1.checkpoint.npz"):
        time.sleep(60)
    return 1e6 * time.perf_counter()

if sys.orig_argv[-1].endswith("run_table_chain.py"):
    time.monotonic = clock
"""


def snakemake(folder, *arguments):
    command = [*SNAKEMAKE, "table", "--cores", "1", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_killed_chain_resumes_and_the_numbers_are_those_of_fit(tmp_path):
    options = {"id": "id", "missing": [9], "iterations": 1200, "chains": 1}
    write_study(tmp_path, options)
    results = tmp_path / "results"
    checkpoint = results / "steps" / "table" / "chain_1.checkpoint.npz"
    command = [*SNAKEMAKE, "table", "--cores", "1", "--configfile", "study.yaml", "--nolock"]
    (tmp_path / "sitecustomize.py").write_text(FAST_CLOCK)
    hurried = os.environ | {"PYTHONPATH": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=hurried, start_new_session=True) as first:
        while not checkpoint.exists():
            assert first.poll() is None
            time.sleep(0.05)
        os.killpg(first.pid, signal.SIGKILL)

    second = snakemake(tmp_path, "--configfile", "study.yaml", "--rerun-incomplete")
    assert second.returncode == 0, second.stderr
    assert "Resuming" in (results / "logs" / "run_table_chain_1.log").read_text()
    assert not checkpoint.exists()
    assert_same_as_fit(tmp_path, options)

    write_study(tmp_path, options | {"chains": 2})
    plan = snakemake(tmp_path, "--configfile", "study.yaml", "--dry-run").stdout
    assert "wildcards: chain=2" in plan and "wildcards: chain=1" not in plan


def test_the_target_says_what_it_needs(tmp_path):
    done = snakemake(tmp_path)
    assert done.returncode != 0
    assert "needs `table: {path: FILE}`" in done.stdout + done.stderr


def test_a_study_with_a_design_has_the_numbers_of_fit(tmp_path):
    write_example(tmp_path / "my survey.csv", study=True)
    options = {"id": "id", "features": 3, "iterations": 60, "chains": 1, "weights": "weight"}
    options |= {"method": "correlated", "strata": "stratum", "clusters": "cluster"}
    options |= {"covariates": ["age", "sex=male"], "outcomes": ["admitted"]}
    write_study(tmp_path, options)
    done = snakemake(tmp_path, "--configfile", "study.yaml")
    assert done.returncode == 0, done.stderr
    assert_same_as_fit(tmp_path, options)
    for name in ("tables/covariates.csv", "tables/outcomes.csv", "tables.docx"):
        ours, direct = tmp_path / "results" / "table" / name, tmp_path / "direct" / name
        assert ours.read_bytes() == direct.read_bytes(), name
