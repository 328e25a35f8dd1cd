import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import houdini_accel as ha
from houdini_accel.estimators import CLIMECV, DantzigSelectorCV, SparseDiscriminantCV

from .instances import gaussian, samples


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_a_path_is_drawn_with_one_curve_for_each_entry_that_moves():
    path = ha.solve_path(*gaussian())
    curves = path.plot().lines[1:]
    assert sorted(curve.get_ydata().tolist() for curve in curves) == sorted(
        path.x.T[path.x.any(axis=0)].tolist()
    )
    assert len(ha.solve_path(*gaussian(), 9).plot(names=range(20)).lines) == 1
    with pytest.raises(ValueError, match="names has 1"):
        path.plot(names=["a"])


def test_estimators_label_their_features_and_mark_their_choice():
    X, y = samples(60, 5)
    table = pd.DataFrame(X, columns=list("abcde"))
    regression, graph = (
        DantzigSelectorCV().fit(table, y),
        CLIMECV(selection="density", density=0.4).fit(table),
    )
    assert [text.get_text() for text in regression.plot_path().get_legend().texts][:2] == ["a", "b"]
    for model in regression, graph, SparseDiscriminantCV().fit(table, y > y.mean()):
        assert model.plot_selection().lines[-1].get_xdata()[0] == model.alpha_
    matrix, circle = graph.plot()
    assert [label.get_text() for label in matrix.get_xticklabels()] == list("abcde")
    assert len(circle.collections[0].get_segments()) == graph.graph_.sum() / 2


def test_a_graph_without_edges_is_drawn_and_a_grid_is_refused():
    assert ha.clime(np.eye(3), 0.5).plot()[1].get_title().startswith("0 edges")
    with pytest.raises(ValueError, match="several values"):
        ha.clime(np.eye(3), [0.5, 0.1]).plot()
