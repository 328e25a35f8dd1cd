"""Each decision of the retry, on its own."""

from types import SimpleNamespace

import numpy as np
import pytest

from houdini_accel import Status
from houdini_accel._driver.retry.attempts import (
    Attempt,
    deserves_a_rerun,
    deserves_a_stretch,
    is_better,
)
from houdini_accel._driver.retry.budget import Budget
from houdini_accel._driver.retry.stretches import may_hand_back


def outcome(end, status=Status.NUMERICAL_FAILURE):
    return SimpleNamespace(status=np.array([status]), end=np.array([end]))


def budget_with(left):
    budget = Budget()
    budget.total = left
    return budget


@pytest.mark.parametrize("wins_a_tie", [False, True])
def test_a_failure_is_replaced_by_an_answer_or_by_a_longer_valid_part(wins_a_tie):
    assert is_better(outcome(3.0, Status.INFEASIBLE), outcome(2.0), wins_a_tie)
    assert is_better(outcome(1.0), outcome(2.0), wins_a_tie)
    assert not is_better(outcome(3.0), outcome(2.0), wins_a_tie)
    assert is_better(outcome(2.0), outcome(2.0), wins_a_tie) == wins_a_tie


def test_a_trial_is_mended_only_if_it_failed_on_its_own_way_and_another_is_affordable():
    assert deserves_a_stretch(outcome(2.0), 2.0, 10, budget_with(11))
    assert not deserves_a_stretch(outcome(2.0, Status.PIVOT_LIMIT), 2.0, 10, budget_with(11))
    assert not deserves_a_stretch(outcome(3.0), 2.0, 10, budget_with(11))
    assert not deserves_a_stretch(outcome(2.0), 2.0, 10, budget_with(9))


def test_a_whole_path_is_rerun_only_if_that_could_end_differently():
    failed = Attempt(None, outcome(2.0))
    assert deserves_a_rerun(failed, False, budget_with(1))
    assert not deserves_a_rerun(Attempt(None, outcome(0.0, Status.OPTIMAL)), False, Budget())
    assert not deserves_a_rerun(failed._replace(is_all_careful=True), False, Budget())
    assert not deserves_a_rerun(failed, True, Budget())
    assert not deserves_a_rerun(failed, False, budget_with(0))


def test_the_careful_engine_hands_back_only_past_the_fault_out_of_a_tie_and_on_true_bounds():
    def vertex(delta, widening=0.0):
        return SimpleNamespace(delta=delta, widening=np.array([0.0, widening]))

    assert may_hand_back(vertex(2.0), vertex(1.0), until=1.5)
    assert not may_hand_back(vertex(2.0), vertex(1.5), until=1.5)
    assert not may_hand_back(vertex(1.0), vertex(1.0), until=1.5)
    assert not may_hand_back(vertex(2.0), vertex(1.0, widening=1e-15), until=1.5)


@pytest.mark.parametrize(
    "charge",
    [
        lambda budget, size: budget.charge_step((size, size), size),
        lambda budget, size: budget.charge_refactorings(5, size),
        lambda budget, size: budget.charge_refinements(5, size),
    ],
)
def test_each_kind_of_work_costs_more_on_a_larger_basis_and_can_spend_the_budget(charge):
    small, large = Budget(), Budget()
    charge(small, 10)
    charge(large, 20_000)
    assert 0 < small.left < Budget().left
    assert large.is_spent
