"""Columns that cost nothing, and costs that differ between members, keep the compiled audit."""

import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel._backends import HOST
from houdini_accel._certificate import feasibility, products
from houdini_accel._model.outcome import Points
from houdini_accel._results.solution import answers_of

from ..instances import gaussian
from ..posed import problem_of

A, B = gaussian(12, 40, batch=5)
OWN = np.random.default_rng(0).uniform(0.1, 10, (40, 5))
WEIGHTS = {"one free": np.arange(40.0), "own": OWN, "own free": OWN * (1 - np.eye(40, 5))}


@pytest.mark.parametrize("name", WEIGHTS)
def test_no_product_is_left_to_array_operations(monkeypatch, name):
    monkeypatch.setattr(products, "measure_vectors", None)
    monkeypatch.setattr(feasibility, "_columns_on_their_terms", None)
    assert ha.solve(A, B, 0.2, weights=WEIGHTS[name]).dual_error.max() < 1e-9


@pytest.mark.parametrize("column", [0, 20])
@pytest.mark.parametrize("name", WEIGHTS)
def test_a_y_that_oversteps_one_column_is_caught(monkeypatch, name, column):
    monkeypatch.setattr(feasibility, "FREE_PAIRS", 2)
    answers = answers_of(ha.solve(A, B, 0.2, weights=WEIGHTS[name]))
    y, changed = answers.y.toarray()[0], A.copy()
    cost = WEIGHTS[name].reshape(40, -1)[column, 0]
    changed[:, column] += (cost + 1e-6 - y @ A[:, column]) * y / (y @ y)
    problem = problem_of(changed, B, weights=WEIGHTS[name])
    points = Points(np.arange(5), np.full(5, 0.2), answers.x, answers.y)
    with HOST.scope():
        found = feasibility.feasibility_errors(problem, points, np.ones(5), 1)[1]
        plain = feasibility.dual_errors(problem, points)
    np.testing.assert_allclose(np.array(found)[:, 0], np.array(plain)[:, 0], rtol=1e-4)
    assert found.of_terms[0] > 1e-8
