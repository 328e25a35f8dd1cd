import _thread
import threading

import numpy as np
import pytest

from houdini_accel._statistics.interruptible import LONG_ENTRIES, interruptibly

LONG = np.zeros(LONG_ENTRIES)


@pytest.mark.usefixtures("ctrl_c_is_heard")
def test_ctrl_c_is_heard_while_the_call_goes_on():
    released, ended = threading.Event(), threading.Event()

    def call(_):
        _thread.interrupt_main()
        released.wait(30)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        interruptibly(call, LONG)
    assert not ended.is_set()
    released.set()


def test_results_and_errors_come_back():
    assert interruptibly(np.dot, LONG + 1, LONG + 2) == 2 * LONG_ENTRIES
    with pytest.raises(np.linalg.LinAlgError):
        interruptibly(np.linalg.cholesky, LONG.reshape(1024, -1))
