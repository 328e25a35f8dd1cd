"""Runs the manual's examples. As a script, it rewrites what they print and redraws their pictures.

An example is a block fenced as `python`. A `text` block straight after it holds what it prints, and
an image straight after either is the last figure that it drew. Those that need a GPU, a cluster or
data that is not included are fenced as `py`, and are not run.
"""

import io
import re
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<shown>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]*)\))?",
    re.DOTALL,
)
#: It keeps a picture sharp at the width of a page, and its file small.
DOTS_PER_INCH = 100


class Result(NamedTuple):
    """What one example did."""

    example: re.Match[str]
    printed: str
    figure: Any  # the last that it drew, or None


def pages() -> list[Path]:
    """Return the pages that have examples."""
    every = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    return [page for page in every if EXAMPLE.search(page.read_text(encoding="utf-8"))]


def results_of(page: Path) -> Iterator[Result]:
    """Run a page's examples in order, with shared names, and yield what each did."""
    names: dict[str, Any] = {}
    for example in EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        with redirect_stdout(io.StringIO()) as printed:
            exec(example["code"], names)
        yield Result(example, printed.getvalue(), pyplot.gcf() if pyplot.get_fignums() else None)
        pyplot.close("all")


def refresh(page: Path) -> None:
    """Save a page's pictures, and replace the output that it shows."""
    text, parts, done = page.read_text(encoding="utf-8"), [], 0
    for example, printed, figure in results_of(page):
        if example["picture"]:
            figure.savefig(page.parent / example["picture"], dpi=DOTS_PER_INCH)
        if example["shown"] is not None:
            parts += [text[done : example.start("shown")], printed]
            done = example.end("shown")
    page.write_text("".join([*parts, text[done:]]), encoding="utf-8")


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    for page in pages():
        refresh(page)
