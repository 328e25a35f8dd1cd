"""What `help`, editors and type checkers see."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import houdini_accel as ha

CALLS = [name for name in ha.__all__ if hasattr(getattr(ha, name), "__wrapped__")]


@pytest.mark.parametrize("name", CALLS)
def test_a_call_shows_just_the_keywords_that_it_takes(name):
    call = getattr(ha, name)
    shown = inspect.signature(call).parameters
    required = [[[1.0]]] * sum(one.default is one.empty for one in shown.values())
    with pytest.raises(TypeError, match="It takes") as caught:
        call(*required, unknown=1)
    own = set(inspect.getargs(inspect.unwrap(call).__code__).args)
    assert set(shown) - own == set(str(caught.value)[:-1].split("It takes ")[1].split(", "))
    assert shown["max_pivots"].default == 10_000_000


@pytest.mark.install
def test_a_users_program_passes_mypy_and_its_mistake_does_not(tmp_path):
    program = """import houdini_accel as ha
model = ha.estimators.CLIME(0.1, refit=True).fit([[1.0], [2.0]])
print(model.precision_.shape, ha.solve([[1.0]], [1.0], 0.1, engine="array").x)
ha.estimators.CLIME(alpha="much")
"""
    (tmp_path / "program.py").write_text(program)
    command = sys.executable, "-m", "mypy", tmp_path / "program.py"
    report = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert [line.split(":")[1] for line in report.stdout.splitlines() if ": error:" in line] == [
        "4"
    ]
