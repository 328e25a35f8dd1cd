"""One progress bar, for one solve or for all the solves of a fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

#: Takes a function for the share of a solve that is done, and calls it only if there is a bar.
Show = Callable[[Callable[[], float]], None]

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


@contextmanager
def progress_bar(wanted: Any, expected: int = 1) -> Iterator[Bar | None]:
    """Provide a bar that several solves can share as their `progress`, or None if not `wanted`."""
    if not wanted:
        yield None
        return
    bar = Bar(expected)
    with bar.bar:
        yield bar
        bar.bar.update(TICKS - bar.bar.n)


@contextmanager
def one_solve(progress: Any) -> Iterator[Show]:
    """Provide the function that shows one solve's progress. `progress` is a flag or a bar."""
    with progress_bar(progress and not isinstance(progress, Bar)) as own:
        if not (bar := own or progress):
            yield lambda share: None
            return
        yield bar.show
        bar.done += 1
