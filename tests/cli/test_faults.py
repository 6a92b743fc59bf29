import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

METHODS = ["exact", "laplace", "variational"]
# The real command, held still once a chain has saved mid-way, so that no test races a clock.
PAUSING = """
import sys, time
from pathlib import Path
from comorbid.cli import main
from comorbid.storage import checkpoints

checkpoints.SECONDS_APART = checkpoints.WORK_PER_SAVE = 0
tick, paused = checkpoints.Checkpoint.tick, Path(sys.argv.pop(1))

def pausing(self, done, snapshot=None):
    tick(self, done, snapshot)
    if done >= 4 and snapshot and not paused.exists():
        paused.touch()
        while not paused.read_text():
            time.sleep(0.02)
    time.sleep(0.2 * paused.exists())

checkpoints.Checkpoint.tick = pausing
sys.exit(main())
"""
FILE_SIZE_CAPPED = """
import resource, sys
from comorbid.cli import main

resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
sys.exit(main())
"""


def start_and_pause(words, paused):
    process = subprocess.Popen(
        [sys.executable, "-c", PAUSING, paused, *map(str, words)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # CI may ignore it
    )
    while not paused.exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    return process


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["killed", "Ctrl-C"])
@pytest.mark.parametrize("method", METHODS)
def test_a_stopped_fit_resumes_to_the_same_bytes(
    method, stop, fitted, comorbid, tmp_path, csv_bytes, no_figures
):
    words = ["fit", fitted.table, *fitted.flags, "--method", method, "--jobs", 1, "--out"]
    unbroken, broken, paused = tmp_path / "unbroken", tmp_path / "broken", tmp_path / "paused"
    assert comorbid(*words, unbroken).status == 0

    process = start_and_pause([*words, broken], paused)
    second = comorbid(*words, broken)
    process.send_signal(stop)
    paused.write_text("go on")
    said = process.communicate(timeout=120)[1]
    assert "in use by another" in second.refusal()
    if stop == signal.SIGINT:
        assert process.returncode == 130
        assert "same command to resume" in said and "Traceback" not in said
    assert csv_bytes(broken) == {}

    resumed = comorbid(*words, broken)
    assert resumed.status == 0 and "Resuming" in resumed.err
    assert csv_bytes(broken) == csv_bytes(unbroken) != {}


def test_a_full_disk_is_one_message_and_loses_nothing(fitted, csv_bytes):
    before = csv_bytes(fitted.folder)
    words = ["fit", fitted.table, "--out", fitted.folder, *fitted.flags, "--seed=9", "--overwrite"]
    command = [sys.executable, "-B", "-c", FILE_SIZE_CAPPED, *words]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "the disk is full" in done.stderr and done.stderr.count("\n") == 1
    assert csv_bytes(fitted.folder) == before


def coin_flips(n_people, n_items):
    return np.random.default_rng(0).integers(0, 2, (n_people, n_items))


def one_rare_answer():
    answers = np.zeros((43_093, 3), int)
    answers[:, :2], answers[77, 2] = coin_flips(43_093, 2), 1
    return answers


HARD_DATA = {
    "two people": (np.array([[0, 1, 1], [1, 0, 0]]), []),
    "one item": (coin_flips(50, 1), []),
    "duplicate columns": (np.tile(coin_flips(60, 3), 2), []),
    "an answer given once": (one_rare_answer(), []),
    "perfect separation": (np.tile(coin_flips(200, 1), 8), []),
    "more items than people": (coin_flips(6, 40), []),
    "tiny alpha and variance": (coin_flips(40, 5), ["--alpha=1e-6", "--weight-variance=1e-6"]),
    "huge alpha": (coin_flips(40, 5), ["--alpha=1e6"]),
    "huge variance": (np.tile(coin_flips(40, 2), 3), ["--weight-variance=1e6"]),
}


@pytest.fixture
def fit_array(comorbid, tmp_path):
    def fit_array(answers, *flags):
        pd.DataFrame(answers).add_prefix("q").to_csv(tmp_path / "hard.csv", index=False)
        short = ["--iterations", 6, "--chains", 2]
        return comorbid("fit", tmp_path / "hard.csv", "--out", tmp_path, *short, *flags)

    return fit_array


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", HARD_DATA)
def test_hard_data_stay_finite(case, method, fit_array, tmp_path, no_figures):
    answers, flags = HARD_DATA[case]
    outcome = fit_array(answers, "--method", method, *flags)
    assert outcome.status == 0, outcome.err
    for name in ("features.csv", "weights.csv", "people.csv"):
        numbers = pd.read_csv(tmp_path / name, dtype={"nature": str}).select_dtypes("number")
        assert np.isfinite(numbers.to_numpy(float)).all()
    assert len(numbers) == len(answers)


@pytest.mark.parametrize(
    ("answers", "message"),
    [([[0, 1, 1]], "only one person"), ([[0, 1, 1]] * 30, "constant: 'q0', 'q1', 'q2'")],
)
def test_data_with_nothing_to_learn_get_a_message(answers, message, fit_array):
    assert message in fit_array(answers).refusal()
