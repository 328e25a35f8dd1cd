import pickle
from importlib import import_module

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import houdini_accel as ha
from houdini_accel.estimators import CLIME

from ..conftest import in_full_suite
from ..instances import chain_samples

X, NAMES = chain_samples(200, 4), ("oil", "gas", "coal", "wind")
MAKERS = {"pandas": "DataFrame", "polars": "DataFrame", "pyarrow": "table"}
CALLS = {
    "solve": lambda A: ha.solve(A, X[:, 0], 0.1),
    "path": lambda A: ha.solve_path(A, X[:, 0]).at(1.0),
    "paths": lambda A: ha.solve_paths(A, X[:, :2])[1],
    "gram": lambda A: ha.solve(pickle.loads(pickle.dumps(ha.GramOperator(A))), X[0], 0.1),
    "dantzig": lambda A: ha.dantzig_path(A, X[:, 0]),
    "discriminant": lambda A: ha.discriminant_path(A, X[:, 0] > 1),
    "clime": lambda A: ha.clime(A, 0.1, from_data=True),
    "constrained": lambda A: ha.solve_constrained(A, X[:, 0], -1, 1),
    "dequantize": lambda A: ha.dequantize(A, X[:, 0].round(), 1.0),
}


@pytest.fixture(params=["pandas", *in_full_suite("polars", "pyarrow")])
def table(request):
    make = getattr(import_module(request.param), MAKERS[request.param])
    return lambda array: make(dict(zip(NAMES, np.array(array.T), strict=True)))


@pytest.mark.parametrize("call", CALLS)
def test_names_reach_results_and_messages(table, call):
    assert pickle.loads(pickle.dumps(CALLS[call](table(X)))).names == NAMES
    spoilt = X.copy()
    spoilt[5, 2] = np.inf
    with pytest.raises(ValueError, match=r"infinity at \[5, 2\], in column 'coal'"):
        CALLS[call](table(spoilt))


def test_columns_are_chosen_by_name(table):
    fit = ha.clime(table(np.corrcoef(X.T)), 0.1, columns=["coal", "gas"])
    np.testing.assert_array_equal(fit.x, ha.clime(np.corrcoef(X.T), 0.1).x[:, [2, 1]])
    assert fit.edges[["source", "target"]].tolist() == [("coal", "gas")]
    with pytest.raises(ValueError, match="'tide', but S has no columns"):
        ha.clime(table(np.eye(4)), 0.1, columns="tide")
    with pytest.raises(ValueError, match="'wind' of S is constant"):
        ha.clime(table(X * [1, 1, 1, 0]), 0.1, from_data=True)


def test_edges_are_a_table_for_pandas_and_networkx(table):
    fit, model = ha.clime(table(X), 0.2, from_data=True), CLIME(0.2).fit(table(X))
    for edges in fit.edges, model.edges_:
        frame, graph = pd.DataFrame(edges), nx.Graph()
        graph.add_weighted_edges_from(edges)
        assert list(frame) == ["source", "target", "partial_correlation"]
        assert frame.partial_correlation.abs().is_monotonic_decreasing
        assert len(frame) == nx.from_pandas_edgelist(frame).size() == fit.graph.sum() / 2 > 1
        np.testing.assert_allclose(
            nx.to_numpy_array(graph, NAMES), fit.partial_correlations - np.eye(4)
        )


def test_numbered_columns_are_no_names_and_repeated_ones_are():
    assert ha.clime(pd.DataFrame(np.eye(2)), 0.1).names is None
    twins = pd.DataFrame(np.eye(2), columns=["a", "a"])
    assert ha.clime(twins, 0.1).names == ("a", "a")
    with pytest.raises(ValueError, match="S has 2 columns of that name"):
        ha.clime(twins, 0.1, columns=["a"])


def test_a_grid_has_a_table_for_each_delta_and_says_so():
    fit = ha.clime(np.corrcoef(X.T), [0.9, 0.2])
    assert [len(edges) for edges in fit.edges] == [0, 3]
    assert "4 variables, delta=[0.9, 0.2], edges=[0, 3]" in repr(fit)
    assert "delta=0.2, edges=3" in repr(ha.clime(np.corrcoef(X.T), 0.2))
