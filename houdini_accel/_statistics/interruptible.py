"""Lets Ctrl-C through a long call into LAPACK, which Python would otherwise wait for."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

#: On an array of this many entries, a call may take a good part of a second.
LONG_ENTRIES = 1 << 20
#: The seconds of each wait, which is too short a delay of Ctrl-C to notice.
WAIT = 0.1


def interruptibly(call: Callable[..., Result], array: np.ndarray, *others: Any) -> Result:
    """Return call(array, *others), from another thread if it is long, so that Ctrl-C is heard.

    The call must release the GIL. After an interrupt it runs on to its end.
    """
    if array.size < LONG_ENTRIES:
        return call(array, *others)
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call(array, *others))
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    while not future.done():
        with suppress(TimeoutError):  # on Windows only a wait that ends hears Ctrl-C
            future.exception(WAIT)
    return future.result()
