"""Lets Ctrl-C through a long call into LAPACK, which Python would otherwise wait for."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

LONG_ENTRIES = 1 << 20  # from which a call may take a good part of a second


def interruptibly(call: Callable[..., Result], array: np.ndarray, *others: Any) -> Result:
    """call(array, *others), which must release the GIL. If interrupted, it ends on its own."""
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
            future.exception(0.1)
    return future.result()
