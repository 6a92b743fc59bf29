"""The driver, on a toy search whose number of steps nobody knows beforehand."""

from functools import partial

import numpy as np
import pytest

from comorbid.inference.chain import Chain, Monitor
from comorbid.inference.driver import drive


class Walk:
    done = 0

    def __init__(self, rng, snapshot, tick):
        self.path = [rng.random()] if snapshot is None else list(snapshot["path"])
        self.tick = tick

    @property
    def finished(self):
        return self.path[-1] > 5

    def advance(self, rng):
        self.tick()
        self.path.append(self.path[-1] + rng.random())

    def snapshot(self):
        return {"path": np.array(self.path)}

    def chain(self):
        return Chain([], self.snapshot())


class Recorder(Monitor):
    def __init__(self, start=None):
        self.start, self.snapshots, self.chain = start, [], None

    def resume(self):
        return self.start

    def result(self):
        return self.chain

    def finish(self, chain):
        self.chain = chain

    def tick(self, done, snapshot=None):
        if snapshot:
            self.snapshots.append(snapshot())


def walk(monitor):
    rng = np.random.default_rng(0)
    return list(drive(partial(Walk, rng), rng, monitor).trace["path"])


def test_a_run_ends_when_it_says_so_and_resumes_from_any_step():
    recorder = Recorder()
    whole = walk(recorder)
    assert whole[-2] <= 5 < whole[-1]
    assert len(recorder.snapshots) == len(whole) - 1
    for made, snapshot in enumerate(recorder.snapshots, 1):
        resumed = Recorder(snapshot)
        assert walk(resumed) == whole
        assert len(resumed.snapshots) == len(recorder.snapshots) - made


def test_a_finished_chain_is_not_run_again():
    recorder = Recorder()
    whole = walk(recorder)
    recorder.snapshots.clear()
    assert (walk(recorder), recorder.snapshots) == (whole, [])


def test_a_monitor_can_stop_a_run_in_the_middle_of_a_step():
    class Stopping(Recorder):
        def tick(self, done, snapshot=None):
            assert snapshot is None
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        walk(Stopping())
