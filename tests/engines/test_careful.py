import numpy as np

from houdini_accel._backends import HOST
from houdini_accel._driver.retry.handover import vertex_of
from houdini_accel._engines import careful_ratio_test as decisions
from houdini_accel._engines.accurate_basis import AccurateBasis
from houdini_accel._engines.careful import CarefulStep
from houdini_accel._model import State

from ..posed import problem_of


def test_of_two_tied_columns_the_one_whose_only_term_is_rounding_does_not_enter():
    problem = problem_of([[1e-18, 1], [1, 0]], [1.0, 0], weights=0)
    matrix = problem.matrix
    vertex = vertex_of(State.start(matrix.backend, problem.top, 2), 2)
    with matrix.backend.scope():
        after = CarefulStep(
            matrix, problem.terms(slice(1), np.zeros(1)).looked_up(np), 0.0, vertex, 0.0
        ).take()[0]
    assert after.columns[after.column_signs != 0] == [1]


def test_entries_that_depend_only_on_each_other_come_out_as_exact_zeros():
    """Any dust there would be all the terms of a column that costs nothing, and fail its proof."""
    generator, target = np.random.default_rng(0), np.array([[0.0, 1, 0]])
    for _ in range(200):
        rows, columns = 10.0 ** generator.integers(-6, 7, (2, 3))
        matrix = np.array([[1, 0, -1], [1, 1, 1], [1, 0, 1]]) * rows[:, None] * columns
        z = AccurateBasis.of(HOST, matrix).solve(np.ones(1), target).high
        np.testing.assert_allclose(z, [0, 1 / matrix[1, 1], 0], rtol=1e-15, atol=0)


def limits(slack, speed, pivot=None, is_free=False):
    slack, speed = np.array(slack, float), np.array(speed, float)
    return decisions.DualLimits(
        slack=slack,
        speed=speed,
        pivot=speed if pivot is None else np.array(pivot),
        scaled_speed=speed,
        tolerance=np.full(len(slack), 1e-12),
        is_free=np.broadcast_to(is_free, slack.shape),
    )


def test_a_constraint_approaches_if_its_speed_is_more_than_the_rounding_of_its_own_terms():
    own = limits([1, 1, 1, np.inf], [1e-30, 1, -1, 1], pivot=[1, 1e-17, -1, 1])
    assert decisions.approaching(np, own, 3, 0.0).tolist() == [True, False, False, False]


def test_a_column_that_costs_nothing_gets_room_for_the_rounding_of_the_basis_and_of_the_matrix():
    own = limits([0, 0, 0], [1e-15, 1e-15, 1e-10], is_free=[False, True, True])
    assert decisions.approaching(np, own, 3, 0.0).tolist() == [True, False, True]
    assert decisions.approaching(np, own, 3, 1e-8).tolist() == [True, False, False]


def test_constraints_tie_within_the_tolerance_unless_the_first_costs_nothing():
    slack, approaches = [1, 1 + 5e-13, 1 + 5e-12, 0], np.array([True, True, True, False])
    tied = decisions.tied_for_first(np, limits(slack, [1] * 4), approaches)
    assert tied.tolist() == [True, True, False, False]
    free = limits(slack, [1] * 4, is_free=[True, False, False, False])
    assert decisions.tied_for_first(np, free, approaches).tolist() == [True, False, False, False]


def test_a_pivot_is_tiny_only_beside_another_that_ties():
    own = limits([0] * 4, [1, 1e-5, 1e-7, 1e9])
    kept = decisions.without_tiny_pivots(np, own, np.array([True, True, True, False]))
    assert kept.tolist() == [True, True, False, False]


def test_a_stall_needs_eight_steps_that_moved_nothing_and_one_more_that_would_not():
    stalled = decisions.is_stalled(np.array([7, 8, 8]), np.array([True, True, False]))
    assert stalled.tolist() == [False, True, False]
