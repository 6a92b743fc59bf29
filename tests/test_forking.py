import os
import select
import signal
import sys

import pytest

from comorbid.forking import forked

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system can't fork")


@pytest.mark.parametrize("may_fork", [True, False])
def test_the_result_or_the_error_comes_back(may_fork):
    with forked(os.getpid, "work", may_fork) as result:
        assert (result() != os.getpid()) == may_fork
    with forked(lambda: 1 / 0, "work", may_fork) as result, pytest.raises(ZeroDivisionError):
        result()


def test_a_prepared_copy_waits_for_its_arguments():
    loaded = []

    def prepare():
        loaded.append(os.getpid())
        raise ImportError

    with forked(lambda text: (loaded, len(text)), "work", prepare=prepare) as result:
        (child,), length = result("x" * 1_000_000)
    assert length == 1_000_000 and child != os.getpid() and not loaded
    with (
        forked(len, "drawing", prepare=lambda: os._exit(1)) as result,
        pytest.raises(RuntimeError, match="drawing crashed"),
    ):
        result("x" * 1_000_000)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can")
def test_a_copy_of_a_copy_ends_with_its_parent():
    receiving, sending = os.pipe()

    def outer():
        with forked(lambda: os.write(sending, b"!") and signal.pause(), "inner") as inner:
            inner()

    with forked(outer, "outer"):
        os.close(sending)
        assert os.read(receiving, 1) == b"!"
    assert select.select([receiving], [], [], 30)[0] and os.read(receiving, 1) == b""
    os.close(receiving)


def test_a_crash_is_named():
    with (
        forked(lambda: os.kill(os.getpid(), signal.SIGKILL), "drawing") as result,
        pytest.raises(RuntimeError, match="drawing crashed"),
    ):
        result()


def test_work_that_is_not_waited_for_is_ended():
    receiving, sending = os.pipe()
    with forked(signal.pause, "work"):
        os.close(sending)
    os.set_blocking(receiving, False)
    assert os.read(receiving, 1) == b""  # It would raise if the copy still held its end open.
    os.close(receiving)
