import numpy as np
import pytest

import houdini_accel as ha

from .oracles import assert_optimal


@pytest.mark.parametrize(("dual", "active"), [("dense", range(60, 61)), ("sparse", range(5, 30))])
def test_the_planted_solution_is_certified_unique_and_recovered(engine, dual, active):
    A, b, delta, x, y = ha.datasets.make_instance(60, 150, 5, 0.3, dual=dual, seed=1)
    assert_optimal(A, b, delta, x, y)
    assert (np.count_nonzero(x), np.count_nonzero(y) in active) == (5, True)
    assert abs(y @ A)[x == 0].max() < 0.96
    found = ha.solve(A, b, delta, engine=engine).x
    np.testing.assert_allclose(found, x, atol=1e-10)
    np.testing.assert_array_equal(found != 0, x != 0)


def test_a_support_that_cannot_be_recovered_is_refused():
    with pytest.raises(ValueError, match="support is 9, too many"):
        ha.datasets.make_instance(10, 200, 9, seed=0)
