import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from comorbid.inference.threads import Threads, in_turns, unlocked_property


def run(name, n_steps, log):
    for left in reversed(range(n_steps)):
        log.append(name)
        yield left
    return name


def test_the_run_with_most_left_goes_next_and_equals_alternate():
    log = []
    assert in_turns([run("a", 2, log), run("b", 5, log), run("c", 0, log)]) == ["a", "b", "c"]
    assert "".join(log) == "abbbbab"


@pytest.mark.parametrize("n_threads", [1, 2, 7])
def test_every_step_is_taken_once_on_any_number_of_threads(n_threads):
    log, lengths = [], [300, 0, 41, 300, 7]
    with ThreadPoolExecutor(n_threads) as pool:
        results = in_turns([run(i, n, log) for i, n in enumerate(lengths)], pool.map)
    assert results == list(range(5))
    assert [log.count(i) for i in results] == lengths


def test_a_failed_step_reaches_the_caller():
    def failing():
        yield 1
        raise OSError("disk full")

    with ThreadPoolExecutor(2) as pool, pytest.raises(OSError, match="disk full"):
        in_turns([run("a", 50, []), failing()], pool.map)


def test_two_instances_compute_a_property_at_once_and_keep_it():
    both_inside = threading.Barrier(2, timeout=30)

    class Holder:
        @unlocked_property
        def value(self):
            return both_inside.wait()

    holders = [Holder(), Holder()]
    with ThreadPoolExecutor(2) as pool:
        values = list(pool.map(lambda holder: holder.value, holders))
    assert sorted(values) == [0, 1]
    assert [holder.value for holder in holders] == values


def test_work_begins_meanwhile_on_one_thread_and_gets_all_once_it_is_awaited():
    begun, beside, both = threading.Event(), threading.Barrier(2, timeout=30), []
    together = threading.Barrier(2, timeout=30)

    def work(map_):
        first = map_(lambda _: begun.set() or beside.wait() >= 0, range(1))
        while not both:  # until two tasks at once show that it is awaited
            running = []
            map_(lambda i, own=running: overlap(i, own), range(2))
        return first + map_(lambda _: together.wait() >= 0, range(2))

    def overlap(index, running):
        running.append(index)
        threading.Event().wait(0.01)
        both.extend(running[1:])
        running.remove(index)

    with closing(Threads(2)) as threads, threads.meanwhile(work) as result:
        assert begun.wait(30)
        threads(lambda _: beside.wait(), range(1))
        threading.Event().wait(0.1)
        assert not both
        assert result() == [True] * 3


@pytest.mark.parametrize("n_threads", [1, 2])
def test_work_that_is_not_awaited_is_dropped_and_an_error_waits_for_its_caller(n_threads):
    def endless(map_):
        while True:
            map_(abs, range(3))

    with closing(Threads(n_threads)) as threads:
        with threads.meanwhile(endless):
            assert threads(abs, [-1, -2]) == [1, 2]
        with threads.meanwhile(lambda map_: map_(lambda i: 1 / i, range(2))) as result:
            assert threads(abs, [-3]) == [3]
            with pytest.raises(ZeroDivisionError):
                result()
