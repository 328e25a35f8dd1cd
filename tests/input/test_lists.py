"""A list of matrices gets the same guards as each of them would alone."""

import numpy as np
import pandas as pd
import pytest

import houdini_accel as ha

from ..instances import gaussian

TABLE = pd.DataFrame(gaussian(50, 3)[0].cumsum(axis=1) * [1, 2, 3], columns=[*"abc"])
SHUFFLED = TABLE[[*"cab"]]


@pytest.mark.parametrize("nested", [lambda S: [S, S], lambda S: ([S], [S]), list])
def test_narrow_covariances_are_known_to_be_rounded(nested):
    S = np.cov(gaussian(10, 6)[0], dtype=np.float32)
    with pytest.raises(ha.InfeasibleError):
        ha.clime(nested(S), 0.05)


def test_tables_are_matched_by_name():
    expected = ha.clime(TABLE, 0.1, from_data=True, ridge=0.5).precision
    data = ha.clime([TABLE, SHUFFLED], 0.1, from_data=True, ridge=0.5)
    given = ha.clime([TABLE.cov(ddof=0), SHUFFLED.cov(ddof=0)], 0.1, ridge=0.5)
    for fit in data, given:
        np.testing.assert_allclose(fit.precision, [expected, expected], atol=1e-12)
        assert fit.names == ("a", "b", "c")
    np.testing.assert_array_equal(*ha.solve([TABLE, SHUFFLED], TABLE["b"], 0.1).x)


def test_tables_with_other_columns_are_refused():
    with pytest.raises(ValueError, match="columns differ: 'c'"):
        ha.clime([TABLE, TABLE.rename(columns={"c": "d"})], 0.1, from_data=True)


@pytest.mark.parametrize("nested", [lambda A: [A, A], lambda A: [[A], [A.data]], list])
def test_masked_entries_are_refused(nested):
    A = np.ma.masked_equal([[1.0, -999], [0, 1]], -999)
    with pytest.raises(ValueError, match="A has masked"):
        ha.solve(nested(A), [1.0, 1], 0.0)
    with pytest.raises(ValueError, match="b has masked"):
        ha.solve(np.eye(2), nested(A), 0.0)
