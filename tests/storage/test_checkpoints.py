from dataclasses import replace

import numpy as np
import pytest

from comorbid.analysis.fitting import run_chain
from comorbid.settings import Settings
from comorbid.storage import checkpoints
from comorbid.storage.chains import load_chain, save_chain
from comorbid.storage.checkpoints import Checkpoint, fingerprint

STATE = {"weights": np.arange(500.0), "rng": np.array("state")}


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

    monkeypatch.setattr(checkpoints, "time", Clock())
    return checkpoints.time


@pytest.fixture
def saved(tmp_path, clock):
    checkpoint = Checkpoint(tmp_path / "chain.npz", "ours")
    checkpoint.resume()
    clock.now += 60
    checkpoint.tick(7, lambda: STATE)
    return tmp_path / "chain.npz"


@pytest.mark.parametrize(("save_takes", "least", "most"), [(0, 45, 50), (1, 3, 4)])
def test_saves_are_seconds_apart_and_further_if_slow(tmp_path, clock, save_takes, least, most):
    saves = []

    def snapshot():
        saves.append(clock.now)
        clock.now += save_takes
        return STATE

    checkpoint = Checkpoint(tmp_path / "chain.npz", "ours")
    for done in range(1000):
        clock.now += 0.1
        checkpoint.tick(done, snapshot)
    assert least <= len(saves) <= most


def test_a_snapshot_comes_back(saved, capsys):
    checkpoint = Checkpoint(saved, "ours")
    assert checkpoint.result() is None
    np.testing.assert_equal(checkpoint.resume(), STATE)
    assert "after iteration 7" in capsys.readouterr().err


def test_another_runs_checkpoint_is_not_used(saved, capsys):
    assert Checkpoint(saved, "theirs").resume() is None
    assert "other data, settings or code" in capsys.readouterr().err


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-30], lambda b: b[:2000] + b"\xff" + b[2001:]]
)
def test_a_damaged_checkpoint_is_reported_once_and_passed_over(saved, capsys, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    checkpoint = Checkpoint(saved, "ours")
    assert checkpoint.result() is None
    assert checkpoint.resume() is None
    assert capsys.readouterr().err.count("chain.npz is damaged") == 1


def test_the_fingerprint_follows_data_settings_and_code_but_not_row_order(planted, monkeypatch):
    answers, settings = planted[0].answers, Settings("exact")
    ours = fingerprint(answers, settings)
    assert (
        fingerprint(replace(answers, codes=answers.codes[::-1]), Settings("exact", alpha=1)) == ours
    )

    codes = answers.codes.copy()
    codes[0, 0] ^= 1
    changes = {"method": "laplace", "alpha": 2, "weight_variance": 1, "n_iter": 9, "seed": 1}
    others = [fingerprint(answers, replace(settings, **{k: v})) for k, v in changes.items()]
    others.append(fingerprint(replace(answers, codes=codes), settings))
    monkeypatch.setattr(checkpoints, "_code_version", lambda method: "edited")
    others.append(fingerprint(answers, settings))
    assert len({ours, *others}) == 1 + len(others)


@pytest.mark.parametrize("method", ["exact", "laplace", "variational"])
def test_an_interrupted_chain_ends_as_an_unbroken_one_and_is_then_kept(
    planted, tmp_path, monkeypatch, capsys, method
):
    class Interrupted(Checkpoint):
        def tick(self, done, snapshot=None):
            super().tick(done, snapshot)
            if done >= 2 and snapshot is not None:
                raise KeyboardInterrupt

    class NeverRuns(Checkpoint):
        def resume(self):
            pytest.fail("a finished chain ran again")

    monkeypatch.setattr(checkpoints, "SECONDS_APART", 0)
    monkeypatch.setattr(checkpoints, "WORK_PER_SAVE", 0)
    job, path = (
        (planted[0].answers, Settings(method, n_iter=12), 0),
        tmp_path / "chain.npz",
    )
    save_chain(tmp_path / "unbroken.npz", run_chain(*job))
    unbroken = load_chain(tmp_path / "unbroken.npz").to_arrays()

    with pytest.raises(KeyboardInterrupt):
        run_chain(*job, Interrupted(path, "ours"))
    np.testing.assert_equal(run_chain(*job, Checkpoint(path, "ours")).to_arrays(), unbroken)
    assert "Resuming" in capsys.readouterr().err
    np.testing.assert_equal(run_chain(*job, NeverRuns(path, "ours")).to_arrays(), unbroken)
