import os
import signal

import pytest

from comorbid.forking import forked

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system can't fork")


@pytest.mark.parametrize("may_fork", [True, False])
def test_the_result_or_the_error_comes_back(may_fork):
    with forked(os.getpid, "work", may_fork) as result:
        assert (result() != os.getpid()) == may_fork
    with forked(lambda: 1 / 0, "work", may_fork) as result, pytest.raises(ZeroDivisionError):
        result()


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
