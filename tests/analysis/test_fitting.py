import _thread
import signal
import time

import pytest

from comorbid.analysis.fitting import fit_answers
from comorbid.inference.chain import Monitor
from comorbid.settings import Settings


def test_ctrl_c_is_noticed_where_it_wakes_no_wait(planted):
    """On Windows the signal only sets a flag, which is all that `interrupt_main` does here."""
    noticed, in_time = [], []

    def handler(*_):
        noticed.append(True)
        raise KeyboardInterrupt

    class Interrupting(Monitor):
        def result(self):
            time.sleep(0.1)  # The main thread is waiting by now.
            _thread.interrupt_main()
            for _ in range(1000):
                time.sleep(0 if noticed else 0.01)
            in_time.extend(noticed)
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit_answers(planted[0].answers, Settings("exact", n_chains=1), 1, [Interrupting()])
    finally:
        signal.signal(signal.SIGINT, before)
    assert in_time
