"""One progress bar, for one solve or for all the solves of a fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

#: The steps of the bar, which are finer than any terminal shows.
TICKS = 1000


class Bar:
    """A progress bar over some solves. Past those that were expected, it slows down."""

    def __init__(self, expected: int) -> None:
        from tqdm import tqdm

        self.expected, self.done = expected, 0
        self.bar = tqdm(total=TICKS, bar_format="{percentage:3.0f}%|{bar}| {elapsed}", miniters=0)

    def show(self, share: Callable[[], float]) -> None:
        """Move the bar on, given a function for the share of the present solve that is done."""
        work = (self.done + share()) / self.expected
        # From half way, the curve goes on at the same slope, and approaches the end.
        shown = work if self.expected == 1 or work <= 0.5 else 1 - 0.25 / work
        self.bar.update(max(round(TICKS * min(shown, 1)) - self.bar.n, 0))

    def close(self, is_complete: bool) -> None:
        """End the bar's line, and first fill it if the work is complete."""
        if is_complete:
            self.bar.update(TICKS - self.bar.n)
        self.bar.close()


@contextmanager
def progress_bar(wanted: Any, expected: int = 1) -> Iterator[Bar | None]:
    """Provide a bar that several solves can share as their `progress`, or None if not `wanted`."""
    if not wanted:
        yield None
        return
    bar, is_complete = Bar(expected), False
    try:
        yield bar
        is_complete = True
    finally:
        bar.close(is_complete)


class Progress:
    """The context that shows one solve's progress. `wanted` is a flag, or a bar that is shared."""

    def __init__(self, wanted: Any) -> None:
        self.is_own = bool(wanted) and not isinstance(wanted, Bar)
        self.bar: Bar | None = Bar(expected=1) if self.is_own else wanted or None

    def show(self, share: Callable[[], float]) -> None:
        """Take a function for the share that is done, and call it only if there is a bar."""
        if self.bar:
            self.bar.show(share)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self.bar:
            self.bar.done += 1
            if self.is_own:
                self.bar.close(is_complete=kind is None)
