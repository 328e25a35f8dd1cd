import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import houdini_accel as ha

from ..instances import samples
from ..oracles import least_delta, plain_value


def pooled(X, is_later):
    centred = np.vstack([X[rows] - X[rows].mean(axis=0) for rows in (is_later, ~is_later)])
    return centred.T @ centred / len(X), X[is_later].mean(axis=0) - X[~is_later].mean(axis=0)


@pytest.mark.parametrize("shape", [(30, 8), (6, 9)])
def test_the_dantzig_selector_agrees_with_highs(route, shape):
    X, y = samples(*shape)
    if route.backend == "cupy":
        route = route._replace(engine=route.engine if shape[0] > shape[1] else "auto")
    path = route(ha.dantzig_path, X, y, 0.5)
    assert path.backend == route.backend
    for delta in 0.5, 5.0:
        assert ha.to_numpy(path.at(delta).objective) == pytest.approx(
            plain_value(X.T @ X, y @ X, delta), 1e-8
        )


def test_the_dantzig_selector_takes_sparse_data_and_reaches_zero():
    X, y = samples(10, 25)
    path = ha.dantzig_path(scipy.sparse.csr_array(X), y)
    np.testing.assert_allclose(X @ path.x[-1], y)
    with pytest.raises(ValueError, match="y has shape"):
        ha.dantzig_path(X, y[1:])
    with pytest.raises(ValueError, match="X contains NaN"):
        ha.dantzig_path(X * np.nan, y)


def test_the_discriminant_agrees_with_highs(route):
    X, y = samples()
    path = route(ha.discriminant_path, X, np.where(y > y.mean(), "well", "ill").tolist(), 0.05)
    covariance, difference = pooled(X, y > y.mean())
    assert ha.to_numpy(path.objectives)[-1] == pytest.approx(
        plain_value(covariance, difference, 0.05), 1e-8
    )
    assert ha.to_numpy(path.x)[-1] @ difference > 0


def test_a_wide_discriminant_ends_where_it_becomes_infeasible():
    X, y = samples(10, 25)
    path = ha.discriminant_path(X, pd.Series(y > y.mean()).astype("category"))
    assert path.status == ha.Status.INFEASIBLE
    assert path.deltas[-1] == pytest.approx(least_delta(*pooled(X, y > y.mean())))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([0, 1, 2, 1], "3 classes"),
        ([1] * 4, "1 class"),
        ([0, 1], "4 rows"),
        ([0, 1, np.nan, 1], "missing"),
        (["a", None, "b", "a"], "missing"),
    ],
)
def test_bad_labels_are_named(labels, message):
    with pytest.raises(ValueError, match=f"labels has .*{message}"):
        ha.discriminant_path(np.eye(4), labels)
