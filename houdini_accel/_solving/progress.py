"""One progress bar, for one solve or for all the solves of a fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

#: Takes a function for the share of a solve that is done, and calls it only if there is a bar.
Show = Callable[[Callable[[], float]], None]


class Bar:
    """A search cannot know its length, so past the solves that are expected the bar slows down."""

    def __init__(self, expected: int) -> None:
        from tqdm import tqdm

        self.expected, self.done = expected, 0
        self.bar = tqdm(total=1000, bar_format="{percentage:3.0f}%|{bar}| {elapsed}", miniters=0)

    def show(self, share: Callable[[], float]) -> None:
        work = (self.done + share()) / self.expected
        shown = work if self.expected == 1 or work <= 0.5 else 1 - 0.25 / work
        self.bar.update(max(round(1000 * min(shown, 1)) - self.bar.n, 0))


@contextmanager
def progress_bar(wanted: Any, expected: int = 1) -> Iterator[Bar | None]:
    """Gives the `progress` for solves that are to share a bar, if one is `wanted`."""
    if not wanted:
        yield None
        return
    bar = Bar(expected)
    with bar.bar:
        yield bar
        bar.bar.update(1000 - bar.bar.n)


@contextmanager
def one_solve(progress: Any) -> Iterator[Show]:
    """`progress` is a flag, or a bar to join."""
    with progress_bar(progress and not isinstance(progress, Bar)) as own:
        if not (bar := own or progress):
            yield lambda share: None
            return
        yield bar.show
        bar.done += 1
