"""The notebooks, the examples in the docs, and the benchmarks all run."""

import subprocess
import sys
from pathlib import Path

import pytest

from docs import examples

ROOT = Path(__file__).parents[1]
PAGES = [
    pytest.param(page, marks=[pytest.mark.full] * (page.stem == "pytorch"))
    for page in examples.pages()
]
APPLICATIONS = "clime dantzig discriminant inference dequantize constrained recipes"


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
def test_the_examples_on_a_page_print_and_draw_what_it_shows(page):
    """If one prints something else on purpose, `make figures` rewrites the page."""
    results = list(examples.results_of(page))
    for example, printed, figure in results:
        assert printed.split() == (example["shown"] or "").split()
        if example["picture"]:
            assert figure.axes
            assert (page.parent / example["picture"]).exists()
    if page.stem in APPLICATIONS.split():
        assert any(result.printed for result in results)
        assert any(result.example["picture"] for result in results)


@pytest.mark.full
@pytest.mark.parametrize(
    "suite",
    [
        *("small", "loops", "pursuit", "large", "grids", "fits", "supports", "waits", "stacks"),
        *("guesses", "inference", "certificate", "headline"),
    ],
)
def test_a_quick_benchmark_checks_its_answers_and_prints_a_table(suite):
    command = sys.executable, "-m", "benchmarks", suite, "--quick"
    assert "| --- |" in subprocess.check_output(command, cwd=ROOT, text=True)
