"""The notebooks, the examples in the docs, and the benchmarks all run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [
    pytest.param(page, marks=[pytest.mark.full] * (page.stem == "pytorch"))
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python\n" in page.read_text()
]


@pytest.mark.full
@pytest.mark.parametrize(
    "notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
def test_a_notebook_runs_and_is_stored_with_its_outputs(monkeypatch, notebook):
    assert '"image/png"' in notebook.read_text()
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND")
    program = "import sys, nbclient, nbformat; nbclient.execute(nbformat.read(sys.argv[1], 4))"
    done = subprocess.run([sys.executable, "-c", program, notebook], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_the_examples_on_a_page_run_in_order(page):
    """Those that need a GPU or a cluster are fenced as `py`, and left out."""
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), names)
    pyplot.close("all")
    assert "ha" in names


@pytest.mark.full
@pytest.mark.parametrize(
    "suite",
    ["small", "pursuit", "large", "grids", "fits", "supports", "waits", "stacks", "inference"],
)
def test_a_quick_benchmark_checks_its_answers_and_prints_a_table(suite):
    command = sys.executable, "-m", "benchmarks", suite, "--quick"
    assert "| --- |" in subprocess.check_output(command, cwd=ROOT, text=True)
