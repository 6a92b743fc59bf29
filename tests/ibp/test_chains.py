"""What `comorbid fit` relies on in both of the paper's algorithms."""

import io

import numpy as np
import pytest

from benchmarks.designs import Design
from comorbid.data.answers import distinct_rows
from comorbid.inference.chain import Monitor, keeps_draw
from comorbid.inference.driver import chain_of, drive
from comorbid.model.features import MAX_FEATURES
from comorbid.model.logits import sum_by_item
from comorbid.settings import Settings

both = pytest.mark.parametrize("method", ["laplace", "variational"])


def run(method, rows, monitor=None, **options):
    settings, rng = Settings(method, **options), np.random.default_rng(0)
    return drive(chain_of(rows, settings, rng), rng, monitor or Monitor())


class Recorder(Monitor):
    def __init__(self, stored=None):
        self.stored, self.snapshots = stored, {}

    def resume(self):
        if self.stored is None:
            return None
        file = io.BytesIO()
        np.savez(file, **self.stored)
        return dict(np.load(io.BytesIO(file.getvalue()), allow_pickle=False))

    def tick(self, done, snapshot=None):
        self.snapshots[done] = snapshot()


def as_bytes(chain):
    return {name: (array.shape, array.tobytes()) for name, array in chain.to_arrays().items()}


@both
def test_a_chain_resumed_from_any_snapshot_ends_with_the_same_bytes(method):
    rows = Design(150, 10, 2, levels=(2, 3), missing=0.1).plant(0)[0].rows
    recorder = Recorder()
    whole = run(method, rows, recorder, n_iter=30, alpha=3)
    assert list(recorder.snapshots) == list(range(1, 31))
    assert as_bytes(whole) == as_bytes(run(method, rows, n_iter=30, alpha=3))
    for done, snapshot in recorder.snapshots.items():
        resumed = Recorder(snapshot)
        assert as_bytes(run(method, rows, resumed, n_iter=30, alpha=3)) == as_bytes(whole)
        assert len(resumed.snapshots) == 30 - done


@pytest.mark.parametrize("n_iter", [1, 10])
def test_the_sampler_makes_exactly_its_sweeps_and_keeps_the_agreed_draws(n_iter):
    chain = run("laplace", Design(50, 6, 1).plant(0)[0].rows, n_iter=n_iter)
    kept = [keeps_draw(i, n_iter) for i in range(n_iter)]
    assert [len(d.holders) for d in chain.draws] == list(chain.trace["n_features"][kept])


def hard_tables():
    rng = np.random.default_rng(0)
    noise, halves = rng.integers(0, 2, (60, 5)), np.arange(300)[:, None] % 2
    return {
        "one person": ([[0, 1, 2]], 3),
        "one item": (noise[:, :1], 2),
        "one level": (np.zeros((9, 2)), 1),
        "identical rows": (np.ones((200, 4)), 2),
        "duplicate columns": (np.tile(noise, 2), 2),
        "perfect separation": (np.tile(halves, 30), 2),
        "more items than people": (rng.integers(0, 2, (4, 300)), 2),
        "rows with no answer": (np.vstack([noise, np.full((20, 5), -1)]), 2),
        "no answer at all": (np.full((6, 3), -1), 2),
        "many levels": (rng.integers(0, 40, (12, 2)), 40),
    }


def check_finite(chain, rows):
    assert all(np.isfinite(values).all() for values in chain.trace.values())
    for draw in chain.draws:
        assert all(np.isfinite(values).all() for values in draw)
        assert ((draw.prevalence >= 0) & (draw.prevalence <= 1)).all()
        np.testing.assert_allclose(sum_by_item(draw.weights, rows.n_levels), 0, atol=1e-7)


@both
@pytest.mark.parametrize("name", hard_tables())
def test_hard_tables_and_extreme_settings_stay_finite(method, name):
    codes, n_levels = hard_tables()[name]
    rows = distinct_rows(np.array(codes), np.full(np.shape(codes)[1], n_levels))[0]
    for alpha, variance in [(1, 1), (1e-6, 1e6), (1e6, 1e-6), (1e6, 1e6)]:
        n_iter = 25 if method == "variational" else 1 if alpha > 1 else 6
        check_finite(run(method, rows, n_iter=n_iter, alpha=alpha, weight_variance=variance), rows)


@both
@pytest.mark.parametrize("variance", [1e-6, 1, 1e6])
def test_an_answer_given_once_in_43093_stays_finite(method, variance):
    codes = (np.random.default_rng(0).random((43_093, 4)) < [0.3, 0.1, 0.1, 0]).astype(np.int8)
    codes[7, 3] = 1
    rows = distinct_rows(codes, np.full(4, 2))[0]
    check_finite(run(method, rows, n_iter=8, weight_variance=variance), rows)


def test_the_sampler_warns_at_the_cap_on_features():
    rows = Design(40, 3, 1).plant(0)[0].rows
    chain = run("laplace", rows, n_iter=6, alpha=1e4)
    assert chain.trace["n_features"].max() == MAX_FEATURES
    assert all(draw.holders.min() >= 1 for draw in chain.draws)
    assert "Lower alpha" in chain.warnings[0]
    assert not run("laplace", rows, n_iter=6).warnings
