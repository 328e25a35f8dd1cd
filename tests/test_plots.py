from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb

import houdini_accel as ha
from houdini_accel import estimators
from houdini_accel.estimators import CLIMECV, DantzigSelectorCV, SparseDiscriminantCV

from .instances import gaussian, samples


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_a_path_is_drawn_with_one_curve_for_each_entry_that_moves():
    path = ha.solve_path(*gaussian(), 0.2)
    curves = path.plot().lines[1:]
    assert sorted(np.nan_to_num(curve.get_ydata()).tolist() for curve in curves) == sorted(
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
    assert regression.plot_path().get_legend().texts[0].get_text() == "a"
    for model in regression, graph, SparseDiscriminantCV().fit(table, y > y.mean()):
        assert model.plot_selection().lines[-1].get_xdata()[0] == model.alpha_
    matrix, network = graph.plot()
    assert sorted(label.get_text() for label in matrix.get_xticklabels()) == list("abcde")
    assert len(network.collections[0].get_segments()) == graph.graph_.sum() / 2


def test_a_graph_without_edges_is_drawn_and_a_grid_is_refused():
    assert ha.clime(np.eye(3), 0.5).plot()[1].get_title().startswith("0 edges")
    with pytest.raises(ValueError, match="several values"):
        ha.clime(np.eye(3), [0.5, 0.1]).plot()


def test_a_shuffled_chain_is_drawn_in_order_and_without_a_crossing():
    shuffle = np.random.default_rng(0).permutation(20)
    S = pd.DataFrame(0.6 ** abs(shuffle[:, None] - shuffle), columns=[f"{j}" for j in shuffle])
    matrix, network = ha.clime(S, 0.2).plot()
    assert set(abs(np.diff([int(label.get_text()) for label in matrix.get_xticklabels()]))) == {1}
    lengths = np.linalg.norm(np.diff(network.collections[0].get_segments(), axis=1), axis=2)
    assert lengths.max() < 0.5


def test_groups_order_and_colour_a_large_graph_whose_edges_stay_visible():
    groups = np.arange(300) % 3
    fit = ha.clime(np.eye(300) + 0.4 * (np.eye(300, k=3) + np.eye(300, k=-3)), 0.25)
    matrix, network = fit.plot(groups=groups)
    rows, columns = np.nonzero(picture := matrix.images[0].get_array())
    assert len(picture) < 300
    assert len(rows) > 100
    assert (rows * 3 // len(picture) == columns * 3 // len(picture)).all()
    assert len(np.unique(network.collections[1].get_facecolors(), axis=0)) == 3
    with pytest.raises(ValueError, match="groups has 2 entries"):
        fit.plot(groups=[0, 1])


def test_a_path_names_what_lasts_and_not_the_noise_at_its_end():
    X, y = samples(40, 200)
    X[:, 100:] *= 0.002
    ax = ha.dantzig_path(pd.DataFrame(X[:, 80:]).add_prefix("g"), y + 3 * X[:, 80]).plot()
    named = [int(text.get_text()[1:]) for text in ax.get_legend().texts]
    assert named[0] == 0
    assert max(named) < 20
    assert ax.get_xscale() == "function"
    assert ax.get_title("right").startswith("Cut off")


def test_an_estimators_path_names_its_largest_terms_in_colour():
    X, y = samples(40, 200)
    model = estimators.DantzigSelector(0.01).fit(X, y)
    legend = model.plot_path().get_legend()
    largest = np.argsort(-abs(model.coef_))[:10]
    assert [text.get_text() for text in legend.get_texts()] == [f"x{j}" for j in largest]
    assert min(np.ptp(to_rgb(line.get_color())) for line in legend.get_lines()) > 0.2
    assert "square-root" in legend.axes.get_xlabel()


@pytest.mark.parametrize("name", ["CLIMECV", "DantzigSelectorCV", "SparseDiscriminantCV"])
def test_the_selection_plot_counts_the_nonzeros(name):
    X, y = samples(80, 6)
    (top,) = getattr(estimators, name)().fit(X, y > y.mean()).plot_selection().child_axes
    counts = [int(text.get_text()) for text in top.get_xticklabels()]
    assert 0 <= counts[0] < counts[-1] <= 15


def test_the_strongest_edges_are_drawn_alone_with_names_that_do_not_overlap():
    X = pd.DataFrame(samples(100, 60)[0]).add_prefix("a long name ")
    ax = estimators.CLIME(0.15).fit(X).plot(pyplot.subplots()[1], max_edges=25)
    assert len(ax.collections[0].get_segments()) == 25
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 20
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_no_curve_runs_along_zero_and_the_root_scale_has_round_ticks():
    X, y = samples(40, 200)
    ax = ha.dantzig_path(X, y).plot()
    for curve in ax.lines[1:]:
        is_zero = curve.get_ydata() == 0
        assert not (is_zero[:-2] & is_zero[1:-1] & is_zero[2:]).any()
    assert ax.get_xscale() == "function"
    assert len(ticks := ax.get_xticks()) >= 4
    assert {f"{tick:e}"[:4] for tick in ticks} <= {"0.00", "1.00", "2.00", "5.00"}


def test_the_strongest_link_stands_out_from_middling_ones_and_weak_ones_fade():
    links = np.r_[0.53, np.full(18, 0.15), 0.02]
    precision = np.eye(21) - np.diag(links, 1) - np.diag(links, -1)
    matrix, network = ha.clime(np.linalg.inv(precision), 1e-6).plot()
    assert matrix.images[0].get_clim()[1] == pytest.approx(0.53, abs=1e-3)
    lines = network.collections[0]
    for looks in lines.get_linewidths(), lines.get_alpha():
        strong, middling, weak = np.sort(looks)[[-1, -2, -20]]
        assert strong > 2 * middling > 4 * weak


def test_a_legend_stays_within_a_figure_that_has_no_layout_engine():
    X, y = samples(100, 30)
    groups = np.resize(["Telecommunications Services", "Consumer Discretionary"], 30)
    graph = estimators.CLIME(0.15).fit(X).plot(pyplot.subplots()[1], groups=groups, max_edges=9)
    path = ha.dantzig_path(X, y).plot(pyplot.subplots()[1], names=groups)
    for ax in graph, path:
        ax.figure.draw_without_rendering()
        assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1


def test_the_selection_of_a_whole_path_is_drawn_without_its_flat_end():
    X = np.random.default_rng(0).standard_normal((100, 20))
    model = DantzigSelectorCV().fit(X[:, 1:], X[:, 0] + X[:, 1])
    drawn = model.plot_selection().lines[0].get_xdata()
    assert 100 * model.alphas_[-1] < drawn.min() < model.alpha_
    assert drawn.max() == model.alphas_[0]
