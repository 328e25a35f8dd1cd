"""Changes to a problem that must leave its breakpoints alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import houdini_accel as ha

from ..instances import gaussian, integers
from ..oracles import assert_same_deltas, assert_valid_path

sizes, seeds = st.integers(1, 10), st.integers(0, 10**6)
problems = st.one_of(
    st.builds(gaussian, sizes, sizes, seeds), st.builds(integers, sizes, sizes, seeds)
)
generators = seeds.map(np.random.default_rng)
pytestmark = pytest.mark.parametrize("engine", ["fused", "array"])


def check(engine, problem, A, b, factor=1.0):
    path = ha.solve_path(A, b, engine=engine)
    assert_valid_path(A, b, path)
    assert_same_deltas(path, ha.solve_path(*problem, engine=engine), factor)


@given(problems, st.floats(-100, 100), st.floats(-100, 100))
def test_scaling_b_scales_the_breakpoints_and_scaling_a_does_not(engine, problem, left, right):
    check(engine, problem, 10**left * problem[0], 10**right * problem[1], 10**right)


@given(problems, generators)
def test_permuting_rows_and_columns_changes_nothing(engine, problem, generator):
    rows, columns = map(generator.permutation, problem[0].shape)
    check(engine, problem, problem[0][rows][:, columns], problem[1][rows])


@given(problems, generators)
def test_flipping_signs_changes_nothing(engine, problem, generator):
    rows, columns = (generator.choice([-1, 1], size) for size in problem[0].shape)
    check(engine, problem, problem[0] * rows[:, None] * columns, problem[1] * rows)


@given(problems, generators)
def test_duplicating_rows_and_columns_changes_nothing(engine, problem, generator):
    rows, columns = (np.r_[:size, generator.integers(size, size=6)] for size in problem[0].shape)
    check(engine, problem, problem[0][rows][:, columns], problem[1][rows])


@given(problems, generators)
def test_a_weight_is_a_change_of_units(engine, problem, generator):
    A, b = problem
    units = 10 ** generator.uniform(-6, 6, A.shape[1])
    assert_same_deltas(
        ha.solve_path(A * units, b, weights=units, engine=engine), ha.solve_path(A, b)
    )
