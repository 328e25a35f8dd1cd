import numpy as np
import pytest
import scipy.sparse
from scipy.sparse import csr_array
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.preprocessing import PolynomialFeatures

from houdini_accel.estimators import DantzigSelector, DantzigSelectorCV

from ..instances import samples
from ..oracles import plain_value

X, y = samples(30, 40)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_alpha_has_the_lassos_scale(form):
    model, centred = DantzigSelector(0.1).fit(form(X), y), X - X.mean(axis=0)
    assert abs(model.coef_).sum() == pytest.approx(
        plain_value(centred.T @ centred / 30, y @ centred / 30, 0.1)
    )
    assert abs((y - model.predict(X)) @ X / 30).max() == pytest.approx(0.1)
    assert (
        abs(model.coef_).sum()
        <= abs(Lasso(0.1, tol=1e-12, max_iter=10**5).fit(X, y).coef_).sum() + 1e-9
    )


@pytest.mark.parametrize("positive", [False, True])
def test_the_refit_is_weighted_least_squares_on_the_support(positive):
    weights = 1.0 + np.arange(30) % 3
    model = DantzigSelector(0.5, refit=True, positive=positive).fit(X, y, weights)
    support = model.coef_path_[[-1]].indices
    expected = LinearRegression(positive=positive).fit(X[:, support], y, weights)
    np.testing.assert_allclose(model.predict(X), expected.predict(X[:, support]))


def grid_errors(alphas):
    """By one plain fit for each fold, whose path is interpolated here."""
    errors = []
    for train, test in KFold(5).split(X):
        model = DantzigSelector(alphas.min()).fit(X[train], y[train])
        curves = model.coef_path_.toarray()[::-1].T
        coefficients = np.array(
            [np.interp(alphas, model.path_alphas_[::-1], curve) for curve in curves]
        )
        predictions = (X[test] - X[train].mean(axis=0)) @ coefficients + y[train].mean()
        errors.append(np.mean((predictions - y[test, None]) ** 2, axis=0))
    return np.array(errors)


def test_the_exact_alpha_is_at_least_as_good_as_the_best_of_a_thousand():
    model = DantzigSelectorCV().fit(X, y)
    errors = grid_errors(
        np.r_[model.alpha_, np.geomspace(model.alphas_[0], model.alphas_[-1], 1000)]
    ).mean(axis=0)
    assert errors[0] <= errors[1:].min()
    assert errors[0] == pytest.approx(model.mse_path_.mean(axis=1).min())
    np.testing.assert_allclose(
        model.coef_, DantzigSelector(model.alpha_).fit(X, y).coef_, atol=1e-10
    )


def test_the_one_standard_error_rule_takes_the_largest_alpha_that_is_close_enough():
    least, sparser = (DantzigSelectorCV(rule=rule).fit(X, y) for rule in ("min", "1se"))
    errors = grid_errors(np.r_[least.alpha_, np.linspace(sparser.alpha_, least.alphas_[0], 200)])
    limit = errors[:, 0].mean() + errors[:, 0].std(ddof=1) / np.sqrt(5)
    assert errors[:, 1].mean() == pytest.approx(limit)
    assert (errors[:, 2:].mean(axis=0) > limit).all()


def test_the_search_goes_past_a_local_minimum():
    """The terms of an epidemic model, without noise. The folds are stretches of time."""
    states = [np.array([0.99, 0.01, 0])]
    for _ in range(400):
        (healthy, ill, _), step = states[-1], 0.25
        states.append(
            states[-1] + step * ill * np.array([-0.3 * healthy, 0.3 * healthy - 0.1, 0.1])
        )
    terms, slope = PolynomialFeatures(2).fit_transform(states[:-1]), np.diff(states, axis=0)[:, 0]
    assert DantzigSelectorCV(fit_intercept=False).fit(terms, slope).score(terms, slope) > 0.999


def test_alphas_that_a_fold_cannot_reach_are_left_out_with_one_message():
    tall, response = samples(40, 5)
    with pytest.warns(RuntimeWarning, match="left out") as caught:
        model = DantzigSelectorCV(positive=True).fit(tall, response)
    assert len(caught) == 1
    assert model.coef_.min() == 0 < model.coef_.max()


def test_the_default_search_reaches_features_in_small_units():
    generator = np.random.default_rng(0)
    Z = generator.standard_normal((300, 6))
    data, response = (
        Z * [2e6, 12, 1, 0.5, 0.1, 3],
        Z[:, :4].sum(axis=1) + 0.3 * generator.standard_normal(300),
    )
    assert DantzigSelectorCV().fit(data, response).score(data, response) > 0.97
    assert DantzigSelectorCV(eps=1e-3).fit(data, response).score(data, response) < 0.5


def test_the_default_search_goes_on_while_the_error_falls():
    response = X[:, 0] + 1e-5 * X[:, 1]
    assert DantzigSelectorCV().fit(X[:, :5], response).coef_[1] == pytest.approx(1e-5, rel=0.01)


def test_the_default_search_stops_once_the_error_has_turned():
    data, response = samples(150, 600)
    model, whole = (DantzigSelectorCV(eps=eps).fit(data, response) for eps in ("auto", 1e-3))
    assert model.alpha_ == pytest.approx(whole.alpha_)
    assert model.alphas_[-1] > 3 * whole.alphas_[-1]


@pytest.mark.parametrize("rule", ["min", "1se"])
@pytest.mark.parametrize("positive", [False, True])
def test_a_refit_is_scored_as_a_refit(rule, positive):
    settings = {"refit": True, "positive": positive}
    model = DantzigSelectorCV(rule=rule, eps=0.4 if positive else 0.01, **settings).fit(X, y)
    for place in 0, len(model.alphas_) // 2, list(model.alphas_).index(model.alpha_), -1:
        twin = DantzigSelector(model.alphas_[place] * (1 + 1e-9), **settings)
        errors = -cross_val_score(twin, X, y, scoring="neg_mean_squared_error")
        np.testing.assert_allclose(model.mse_path_[place], errors, rtol=1e-6)


@pytest.mark.parametrize("kind", [DantzigSelector, DantzigSelectorCV])
def test_sparse_columns_that_store_nothing_change_nothing(kind):
    data = X * (np.arange(40) % 3 != 2)
    sparse, dense = (kind().fit(form(data), y) for form in (scipy.sparse.csr_array, np.asarray))
    np.testing.assert_allclose(sparse.coef_, dense.coef_, atol=1e-9)
    np.testing.assert_allclose(sparse.coef_path_.toarray(), dense.coef_path_.toarray(), atol=1e-9)


@pytest.mark.parametrize(
    "settings", [{}, {"refit": True, "standardize": True, "weights": [0, 1, 2, 1, 1]}]
)
def test_several_responses_are_each_fitted_as_if_alone(settings):
    X, Y = np.split(samples(40, 8)[0] + 3, [5], axis=1)
    model = DantzigSelector(0.05, **settings).fit(X, Y)
    for response, y in enumerate(Y.T):
        alone = DantzigSelector(0.05, **settings).fit(X, y)
        np.testing.assert_allclose(model.predict(X)[:, response], alone.predict(X))
        np.testing.assert_allclose(model.path_alphas_[response], alone.path_alphas_)
    with pytest.raises(ValueError, match="y has 3 responses"):
        DantzigSelectorCV().fit(X, Y)


@pytest.mark.parametrize("kind", [np.asarray, csr_array])
def test_a_standardised_fit_is_that_of_the_standardised_data(kind):
    (X, y), units = samples(50, 8), np.logspace(-4, 4, 8)
    plain = DantzigSelector(0.05).fit(X / X.std(axis=0), y)
    model = DantzigSelector(0.05, standardize=True).fit(kind(X * units), y)
    np.testing.assert_allclose(model.coef_ * units * X.std(axis=0), plain.coef_, atol=1e-8)
    np.testing.assert_allclose(model.coef_path_[[-1]].toarray()[0], model.coef_)


@pytest.mark.parametrize("kind", [np.asarray, csr_array])
@pytest.mark.parametrize("alpha", [0.05, 99.0])
def test_a_covariate_without_a_weight_is_fitted_like_the_intercept(kind, alpha):
    X, y = samples(50, 6)
    X = np.column_stack([X + 2, 3 * X[:, 0]])  # the last says nothing more
    model = DantzigSelector(alpha, weights=[0, np.inf, 1, 1, 2, 1, 1]).fit(kind(X), y)
    residual = y - model.predict(X)
    np.testing.assert_allclose([residual.sum(), residual @ X[:, 0]], 0, atol=1e-9)
    assert abs(residual @ X[:, 2:]).max() / 50 <= alpha + 1e-9
    assert (model.coef_[[0, 1, 6]] != 0).tolist() == [True, False, False]
    least_squares = DantzigSelectorCV(weights=np.zeros(6)).fit(X[:, :6], y)
    np.testing.assert_allclose((y - least_squares.predict(X[:, :6])) @ X, 0, atol=1e-9)
