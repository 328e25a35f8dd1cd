"""What the architecture and method pages say of the source's shape."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "houdini_accel"
TABLE = re.findall(r"^\| (`\w+/`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
LAYERS = [re.findall(r"`(\w+)", row) for row in TABLE]
FOLDERS = [path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists()]


def nodes_in(folder, kind):
    for path in (PACKAGE / folder).rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def imported_by(folder):
    """The neighbours of a folder that any file inside it imports from."""
    return {
        (node.module or node.names[0].name).partition(".")[0]
        for path, node in nodes_in(folder, ast.ImportFrom)
        if node.level == len(path.relative_to((PACKAGE / folder).parent).parts)
    }


@pytest.mark.parametrize("folder", sorted(set(FOLDERS) - {"_plots"}))
def test_imports_point_down_the_table_of_layers(folder):
    place = next(number for number, layer in enumerate(LAYERS) if folder in layer)
    allowed = {"_plots", *(name for layer in LAYERS[place:] for name in layer)}
    assert imported_by(folder) <= allowed


def test_the_certificate_and_the_engines_use_nothing_of_each_other():
    assert "_model" in imported_by("_certificate") & imported_by("_engines")
    assert "_engines" not in imported_by("_certificate")
    assert "_certificate" not in imported_by("_engines")


def test_the_subjects_of_the_statistics_share_only_the_tables_and_the_walk():
    assert imported_by("_statistics/tables") == {"interruptible"}
    assert imported_by("_statistics/graphs") == {"interruptible", "tables", "walk"}
    assert imported_by("_statistics/sparse_models") == {"walk"}


def included_by(path):
    for name in re.findall(r'#include "(.+)"', path.read_text()):
        yield (header := (path.parent / name).resolve())
        yield from included_by(header)


def test_the_compiled_audits_include_only_loops_and_plain_records():
    kernels = ROOT.resolve() / "kernels"
    audits = [*kernels.glob("cpu/audit/*"), kernels / "cuda/audit.cu"]
    headers = {header for audit in audits for header in included_by(audit)}
    assert {one.name for one in headers if one.parent == kernels} == {"round.hpp", "team.hpp"}
    assert not {one.parent.name for one in headers} & {"pivots", "screening"}


@pytest.mark.parametrize("folder", ["_engines", "_driver", "_certificate", "_solving", "_input"])
def test_the_solver_has_no_tolerance_of_its_own(folder):
    numbers = [(name, node.value) for name, node in nodes_in(folder, ast.Constant)]
    assert numbers
    assert not [pair for pair in numbers if isinstance(pair[1], float) and 0 < pair[1] < 1e-5]
    texts = (ast.unparse(node) for _, node in nodes_in(folder, ast.BinOp))
    assert not [text for text in texts if re.search(r"\d \* tolerances.ROUNDOFF", text)]
