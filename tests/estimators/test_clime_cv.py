import numpy as np
import pytest
from matplotlib import pyplot
from scipy.stats import multivariate_normal
from sklearn.model_selection import KFold, cross_val_score

import houdini_accel as ha
from houdini_accel.estimators import CLIME, CLIMECV

from ..instances import CHAIN_EDGES as EDGES
from ..instances import chain_samples

X = chain_samples(400)
UNITS = np.logspace(-6, 5, 12)


def twin(model, alpha=None):
    """The plain estimator with the same settings, and with what the search chose."""
    settings = {name: getattr(model, f"{name}_", None) for name in ("alpha", "ridge", "threshold")}
    shared = {name: model.get_params().get(name) for name in CLIME().get_params()}
    return CLIME(**shared | settings | {"alpha": alpha or model.alpha_})


def band_samples():
    precision = sum(v * np.eye(30, k=k) for k, v in enumerate([0.3, 0.6, 1, 0.6, 0.3], -2))
    data = np.random.default_rng(1).multivariate_normal(np.zeros(30), np.linalg.inv(precision), 200)
    return data, (precision != 0) & ~np.eye(30, dtype=bool)


@pytest.mark.parametrize(
    "settings", [{}, {"refit": False}, {"covariance": "spearman"}, {"threshold": 0.1, "ridge": 0.2}]
)
@pytest.mark.parametrize(("alphas", "error"), [([0.3, 0.15, 0.08, 0.03], 1e-4), (6, 3e-3)])
def test_the_scores_are_those_of_the_model_that_is_returned(settings, alphas, error):
    """Those of given alphas are exact. The default search scores looser refits."""
    model = CLIMECV(cv=3, alphas=alphas, **settings).fit(X * UNITS)
    scores = [cross_val_score(twin(model, a), X * UNITS, cv=3).mean() for a in model.alphas_]
    np.testing.assert_allclose(model.cv_results_["mean_test_score"], scores, atol=error)
    best, empty = max(scores), cross_val_score(twin(model, 0.99), X * UNITS, cv=3).mean()
    given_up = best - scores[list(model.alphas_).index(model.alpha_)]
    assert given_up <= 2 * error + (alphas == 6) * 0.005 * (best - empty)


@pytest.mark.parametrize("selection", ["cv", "ebic", "stars", "density"])
def test_the_plain_estimator_repeats_a_fit_and_units_change_nothing(selection):
    model, scaled = (CLIMECV(selection=selection, random_state=0).fit(d) for d in (X, X * UNITS))
    np.testing.assert_array_equal(twin(model).fit(X).precision_, model.precision_)
    np.testing.assert_allclose(scaled.precision_ * np.outer(UNITS, UNITS), model.precision_)


@pytest.mark.parametrize("selection", ["cv", "ebic"])
def test_dropping_weak_edges_finds_a_band(selection):
    data, edges = band_samples()
    model = CLIMECV(selection=selection).fit(data)
    assert model.threshold_ > 0
    assert (model.graph_ != edges).sum() < 0.15 * edges.sum()


def test_the_extended_bic_is_its_formula():
    model = CLIMECV(selection="ebic", gamma=0.3).fit(X)
    value = -800 * model.score(X) + len(model.edges_) * (np.log(400) + 1.2 * np.log(12))
    assert model.cv_results_["ebic"].min() == pytest.approx(value, abs=0.01)
    np.testing.assert_array_equal(model.graph_, EDGES)


def test_the_rescaled_score_is_that_of_separate_fits():
    def rescaled_score(model, held_out, _=None):
        train = X[~np.isin(X[:, 0], held_out[:, 0])]
        units = np.diag(np.diag(np.cov(train.T, ddof=0) @ model.precision_) ** 0.5)
        normal = multivariate_normal(model.location_, units @ model.covariance_ @ units)
        return normal.logpdf(held_out).mean()

    plain = {"standardize": False, "refit": False, "ridge": 0.0}
    model = CLIMECV(alphas=[0.02, 0.3, 0.1], cv=3, selection="rescaled", **plain).fit(X)
    scores = [
        cross_val_score(CLIME(alpha), X, cv=3, scoring=rescaled_score).mean()
        for alpha in (0.3, 0.1, 0.02)
    ]
    np.testing.assert_allclose(model.cv_results_["mean_test_score"], scores)


def test_the_search_stops_once_the_score_has_turned():
    model = CLIMECV().fit(chain_samples(150, 100))
    assert model.alphas_[-1] < model.alpha_
    assert len(model.alphas_) < 16


@pytest.mark.filterwarnings("ignore:A few wild values")
def test_a_few_wild_values_or_a_repeated_variable_do_not_empty_the_graph():
    wild = X.copy()
    wild[np.arange(4) * 100, np.arange(4)] += 40
    for data in wild, np.c_[X, X[:, 0]]:
        assert CLIMECV().fit(data).graph_[4:12, 4:12][EDGES[4:, 4:]].all()


def test_stars_finds_a_stable_graph_that_holds_the_chain():
    model = CLIMECV(selection="stars", random_state=0).fit(X)
    place, instability = list(model.alphas_).index(model.alpha_), model.cv_results_["instability"]
    assert instability[place] < 0.1 <= instability[place + 1]
    assert model.graph_[EDGES].all()
    assert model.graph_[~EDGES].mean() < 0.1

    generator, plain = np.random.RandomState(0), twin(model)
    graphs = [plain.fit(X[generator.choice(400, 200, replace=False)]).graph_ for _ in range(20)]
    shares = np.mean(graphs, axis=0)[np.triu_indices(12, 1)]
    assert instability[place] == pytest.approx(np.mean(4 * shares * (1 - shares)))


@pytest.mark.parametrize("edges", [0, 11, 40, 66])
def test_a_wanted_density_is_met(edges):
    model = CLIMECV(selection="density", density=edges / 66, covariance="precomputed")
    assert len(model.fit(np.cov(X.T)).edges_) == edges


def test_a_density_out_of_reach_is_reported():
    with pytest.warns(RuntimeWarning, match="no alpha gives more than .* ridge"):
        CLIMECV(selection="density", density=0.9, ridge=0, refit=False).fit(X[:8])


@pytest.mark.parametrize("selection", ["cv", "ebic", "stars", "density"])
def test_infeasible_alphas_are_left_out_with_one_message(selection):
    settings = {"selection": selection, "random_state": 0, "ridge": 0}
    with pytest.warns(RuntimeWarning, match="1 of 3 values of alpha are left out") as caught:
        model = CLIMECV(alphas=[0.9, 0.6, 0.001], **settings).fit(X[:10])
    assert len(caught) == 1
    assert list(model.alphas_) == [0.9, 0.6]
    with pytest.raises(ha.InfeasibleError, match=r"No value in alphas.*ridge"):
        CLIMECV(alphas=[0.001], **settings).fit(X[:10])


@pytest.mark.parametrize("selection", ["cv", "stars"])
def test_a_variable_that_is_constant_in_one_fold_does_not_end_the_fit(selection):
    rare = np.c_[X[:100, :3], np.arange(100) == 0]
    model = CLIMECV(selection=selection, weights=np.ones((4, 4)), random_state=0).fit(rare)
    assert all(np.isfinite(values).all() for values in model.cv_results_.values())
    assert np.linalg.eigvalsh(model.precision_)[0] > 0


def test_the_best_of_given_ridges_is_taken_whatever_the_threads():
    ridges, settings = [0.01, 3.0, 0.3], {"alphas": [0.2, 0.1], "threshold": 0}
    peaks = [
        CLIMECV(ridge=r, **settings).fit(X[:60]).cv_results_["mean_test_score"] for r in ridges
    ]
    best = np.max(peaks, axis=1).argmax()
    for threads in 1, 3:
        model = CLIMECV(ridge=ridges, n_jobs=threads, **settings).fit(X[:60])
        assert model.ridge_ == ridges[best]
        np.testing.assert_array_equal(model.cv_results_["mean_test_score"], peaks[best])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"selection": "density", "density": 5}, "density is 5, which is above 1"),
        ({"selection": "aic"}, "selection is 'aic'"),
        ({"ridge": "yes"}, "ridge is 'yes'"),
        ({"ridge": [-1]}, "ridge is"),
        ({"ridge": [0.1, 1], "selection": "ebic"}, "ridge has several values"),
        ({"threshold": 2}, "threshold is 2"),
        ({"covariance": "precomputed"}, "needs samples"),
        ({"covariance": np.eye(12)}, "covariance is"),
        ({"covariance": "kendall", "cv": KFold(20)}, "one held-out sample"),
    ],
)
def test_a_bad_parameter_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        CLIMECV(**settings).fit(X[:20])


def test_a_few_linked_variables_among_many_are_found():
    data = np.random.default_rng(0).standard_normal((200, 600))
    data[:, [101, 301, 501]] += 0.8 * data[:, [100, 300, 500]]
    model = CLIMECV().fit(data)
    assert {(100, 101), (300, 301), (500, 501)} <= set(model.edges_[["source", "target"]].tolist())
    assert len(model.edges_) < 10
    assert np.isnan(model.cv_results_["split4_test_score"]).all()
    assert np.isnan(model.cv_results_["std_test_score"]).all()
    assert model.plot_selection().get_legend().get_texts()[0].get_text() == "1 fold"
    pyplot.close("all")
    np.testing.assert_array_equal(
        *(model.cv_results_[f"{key}_test_score"] for key in ("split0", "mean"))
    )


@pytest.mark.parametrize("settings", [{"cv": 5}, {}])
def test_all_folds_score_when_they_are_asked_for_or_hold_few_rows(settings):
    results = CLIMECV(**settings).fit(chain_samples(200 if settings else 40, 220)).cv_results_
    assert np.isfinite(results["split4_test_score"]).all()


def test_where_the_score_is_flat_it_takes_a_sparse_graph():
    """Beside a chain, every pair has a trace of a link, which many samples can just detect."""
    generator = np.random.default_rng(0)
    traces = np.triu(0.005 * generator.choice([-1, 1], (12, 12)), 2)
    precision = np.eye(12) + 0.45 * EDGES + traces + traces.T
    data = generator.multivariate_normal(np.zeros(12), np.linalg.inv(precision), 100_000)
    model = CLIMECV().fit(data)
    np.testing.assert_array_equal(model.graph_, EDGES)


def test_a_gain_that_could_be_chance_gives_the_empty_graph():
    tables = [np.random.default_rng(seed).random((300, 15)) < 0.05 for seed in range(6)]
    assert sum(CLIMECV().fit(table).graph_.any() for table in tables) <= 1


def test_a_weak_edge_is_found_far_below_the_strong_ones():
    precision = np.eye(8) + 0.45 * (np.eye(8, k=1) + np.eye(8, k=-1))
    precision[0, 7] = precision[7, 0] = 0.03
    data = np.random.default_rng(0).multivariate_normal(
        np.zeros(8), np.linalg.inv(precision), 50_000
    )
    assert CLIMECV(selection="ebic").fit(data).graph_[0, 7]


@pytest.mark.parametrize("kind", [CLIME, CLIMECV])
def test_what_cannot_fit_is_refused_at_once(kind):
    with pytest.raises(MemoryError, match=r"2,000,000 variables.* GB.*clime\(X"):
        kind().fit(np.zeros((2, 2_000_000)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gamma": -5}, "gamma is -5"),
        ({"instability": "x"}, "instability has dtype"),
        ({"random_state": "x"}, "random_state is 'x'"),
        ({"standardize": "no"}, "standardize is 'no', which counts as True"),
        ({"density": 0.3}, "density is ignored.*selection='density'"),
        ({"selection": "ebic", "cv": 3}, "cv is ignored"),
    ],
)
def test_a_parameter_that_the_fit_can_do_without_gets_one_warning(settings, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        CLIMECV(**settings).fit(X[:50, :4])
    assert len(caught) == 1
