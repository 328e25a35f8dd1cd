"""Default fits on new data. One split can be lucky, so each is judged over several."""

import numpy as np
import pytest
from sklearn.covariance import LedoitWolf
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, load_wine

from houdini_accel.estimators import CLIME, CLIMECV, DantzigSelectorCV, SparseDiscriminantCV


def splits(X, training, count):
    for seed in range(count):
        yield np.split(np.random.default_rng(seed).permutation(X), [training])


def share_of_ledoit_wolfs_gain(train, test):
    """The gains are those in log-likelihood, over independent variables."""
    train, test = ((part - train.mean(axis=0)) / train.std(axis=0) for part in (train, test))
    independent = -0.5 * (test**2 + np.log(2 * np.pi)).sum(axis=1).mean()
    ours, theirs = (model.fit(train).score(test) for model in (CLIMECV(), LedoitWolf()))
    return (ours - independent) / (theirs - independent)


@pytest.mark.parametrize(
    ("load", "mean", "worst"), [(load_diabetes, 1.05, 0.95), (load_iris, 0.97, 0.8)]
)
def test_a_small_table_is_not_left_on_a_plateau(load, mean, worst):
    X = load().data
    shares = [share_of_ledoit_wolfs_gain(*split) for split in splits(X, len(X) // 2, 8)]
    assert np.mean(shares) > mean
    assert min(shares) > worst


def test_wide_data_with_common_factors_is_predicted_as_well_as_by_shrinkage():
    generator = np.random.default_rng(0)
    data = generator.standard_normal((500, 2)) @ generator.uniform(0.5, 1.5, (2, 50))
    gains, scales = [], []
    for train, test in splits(data + generator.standard_normal((500, 50)), 40, 3):
        model = CLIMECV().fit(train)
        gains.append(model.score(test) - LedoitWolf().fit(train).score(test))
        scales.append(model.covariance_.mean() / train.mean(axis=1).var())
    assert np.mean(gains) > 0
    assert 0.5 < min(scales) <= max(scales) < 2


def test_the_grids_extend_themselves_for_a_dense_and_nearly_singular_truth():
    generator = np.random.default_rng(0)
    data = generator.standard_normal((300, 6)) * np.logspace(0, -2.5, 6)
    data = data @ np.linalg.qr(generator.standard_normal((6, 6)))[0]
    losses = []
    for train, test in splits(data, 200, 3):
        model = CLIMECV().fit(train)
        assert model.ridge_ <= 1e-4  # the search starts at 3e-3
        losses.append(CLIME(0).fit(train).score(test) - model.score(test))
    assert np.mean(losses) < 0.1


@pytest.mark.parametrize("load", [load_diabetes, load_wine])
def test_no_smaller_alpha_and_no_other_threshold_has_a_lower_ebic(load):
    X = load().data
    model = CLIMECV(selection="ebic").fit(X)
    top, ratio = model.alphas_[0], model.alphas_[1] / model.alphas_[0]
    for errors in 0, 1, 1.5, 2, 3:
        other = CLIMECV(
            selection="ebic", alphas=top * ratio ** np.arange(30), threshold=errors / len(X) ** 0.5
        )
        assert model.cv_results_["ebic"].min() < other.fit(X).cv_results_["ebic"].min() + 0.1


def test_ebic_goes_on_while_it_falls_even_where_steps_are_costly(monkeypatch):
    X = load_breast_cancer().data[:, :20]
    least = CLIMECV(selection="ebic").fit(X).cv_results_["ebic"].min()
    monkeypatch.setattr("houdini_accel._statistics.graphs.search.CHEAP_WORK", 0)
    assert CLIMECV(selection="ebic").fit(X).cv_results_["ebic"].min() == least


def test_a_regression_and_a_classifier_cross_a_plateau_of_useless_features():
    """The features in large units enter first, and only one of them matters."""
    Z = np.random.default_rng(0).standard_normal((600, 111))
    table = np.c_[Z[:, :100] * 12, Z[:, 100:110], Z[:, [0, 100, 101, 102]].sum(1) + Z[:, 110] / 4]
    explained, accuracy = [], []
    for train, test in splits(table, 400, 3):
        (X, y), (new_X, new_y) = ((part[:, :-1], part[:, -1]) for part in (train, test))
        explained.append(DantzigSelectorCV().fit(X, y).score(new_X, new_y))
        classifier = SparseDiscriminantCV(standardize=False).fit(X, y > 0)
        accuracy.append(classifier.score(new_X, new_y > 0))
    # That one feature explains a quarter of the variance, and classifies two thirds.
    assert np.mean(explained) > 0.9
    assert np.mean(accuracy) > 0.75
