"""What each release stored opens, and answers as it did there. `record.py` made the files."""

import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.base import clone

import houdini_accel as ha

from .record import answers, target_of

HERE = Path(__file__).parent
RELEASES = {path.stem: pickle.loads(path.read_bytes()) for path in sorted(HERE.glob("*.pickle"))}
STORED = [(version, name) for version, release in RELEASES.items() for name in release[2]]
ESTIMATORS = [pair for pair in STORED if pair[1] in ha.estimators.__all__]
PLOTS = {
    "CLIME": ["plot"],
    "CLIMECV": ["plot", "plot_selection"],
    "DantzigSelector": ["plot_path"],
    "DantzigSelectorCV": ["plot_path", "plot_selection"],
    "SparseDiscriminant": ["plot_path"],
    "SparseDiscriminantCV": ["plot_path", "plot_selection"],
    "path": ["plot"],
}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def opened(version, name):
    X, y, stored = RELEASES[version]
    return pickle.loads(stored[name][0]), stored[name][1], X, y


def assert_same(found, expected):
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, rtol=1e-9, atol=1e-10, err_msg=key)


@pytest.mark.parametrize(("version", "name"), STORED)
def test_a_stored_result_answers_as_it_did_and_can_be_stored_again(version, name):
    result, expected, X, y = opened(version, name)
    assert_same(answers(result, X, y), expected)
    assert_same(answers(pickle.loads(pickle.dumps(result)), X, y), expected)
    assert type(result).__name__ in repr(result) or "tests" in name


@pytest.mark.parametrize(("version", "name"), [pair for pair in STORED if pair[1] in PLOTS])
def test_a_stored_result_draws_each_of_its_plots(version, name):
    result = opened(version, name)[0]
    for method in PLOTS[name]:
        assert all(ax.has_data() for ax in np.atleast_1d(getattr(result, method)()))
    pyplot.close("all")


@pytest.mark.parametrize(("version", "name"), ESTIMATORS)
def test_a_stored_estimator_opens_with_parameters_that_repeat_its_fit(version, name):
    model, expected, X, y = opened(version, name)
    if "CV" in name:  # its search may have improved, so its choice is repeated instead
        plain = getattr(ha.estimators, name.removesuffix("CV"))()
        shared = {key: getattr(model, key, None) for key in vars(plain)}
        chosen = shared.keys() & {"alpha", "ridge", "threshold"}
        shared |= {key: getattr(model, f"{key}_") for key in chosen}
        if shared["standardize"] == "auto":
            shared["standardize"] = True
        model = plain.set_params(**shared)
    found = answers(clone(model).fit(X, target_of(model, y)), X, y)
    assert_same(found, {key: expected[key] for key in ("coef_", "precision_") if key in expected})


def test_the_first_releases_searches_open_with_what_they_chose_by():
    graph, regression, classifier = (
        opened("0.1", f"{name}CV")[0] for name in ("CLIME", "DantzigSelector", "SparseDiscriminant")
    )
    assert (graph.ridge, graph.threshold, classifier.ridge) == (0, 0, 0)
    assert regression.weights is None
    assert classifier.selection == "accuracy"
    accuracy = classifier.scores_.mean(axis=1).round(12)
    assert classifier.alpha_ == classifier.alphas_[accuracy.argmax()]


def test_the_version_is_the_same_everywhere_and_each_earlier_one_has_its_file():
    root = HERE.parents[1]
    assert (
        tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"] == ha.__version__
    )
    assert f"version: {ha.__version__}\n" in (root / "CITATION.cff").read_text()
    newest, *earlier = re.findall(r"^## (\S+)", (root / "CHANGELOG.md").read_text(), re.MULTILINE)
    assert ha.__version__.startswith(f"{newest}.")
    assert set(earlier) <= set(RELEASES)
