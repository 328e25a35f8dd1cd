import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from houdini_accel import estimators

from ..instances import samples

# Beside array-api-compat, scikit-learn 1.6 cannot import its checks without this variable.
with pytest.MonkeyPatch.context() as patch:
    patch.setenv("SCIPY_ARRAY_API", "1")
    from sklearn.utils.estimator_checks import parametrize_with_checks

KINDS = [getattr(estimators, name) for name in estimators.__all__]


@pytest.mark.filterwarnings("ignore:.*(are left out|Neighbouring rows|alpha_ is):RuntimeWarning")
@parametrize_with_checks([kind() for kind in KINDS])
def test_scikit_learns_own_checks(estimator, check):
    if type(estimator) is estimators.CLIME and "weight_equivalence" in repr(check):
        estimator = estimators.CLIME(ridge=0.1)  # its data is wide, and has no solution otherwise
    check(estimator)


def data_for(estimator):
    X, y = samples(60, 5)
    labels = np.where(y > y.mean(), "well", "ill")
    return pd.DataFrame(X, columns=list("abcde")), pd.Series(
        labels if is_classifier(estimator) else y
    )


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimator_is_tuned_inside_a_pipeline_on_a_table(kind):
    X, y = data_for(kind())
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), kind())
    name, values = ("cv", [2, 3]) if "CV" in kind.__name__ else ("alpha", [0.05, 0.3])
    search = GridSearchCV(
        pipeline, {f"{pipeline.steps[1][0]}__{name}": values}, cv=2, error_score="raise"
    )
    best = pickle.loads(pickle.dumps(search.fit(X, y).best_estimator_))
    assert list(best[-1].feature_names_in_) == list("abcde")
    assert best.score(X, y) > (-8 if "CLIME" in kind.__name__ else 0.8)
    assert b"houdini_accel._" not in pickle.dumps(best)


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimator_fits_on_the_device_and_keeps_host_attributes(machine, kind):
    X, y = data_for(kind())
    settings, machine.serial = {"cv": 2} if "CV" in kind.__name__ else {"alpha": 0.1}, True
    host, device = (kind(backend=backend, **settings).fit(X, y) for backend in (None, "cupy"))
    name = "precision_" if "CLIME" in kind.__name__ else "coef_"
    np.testing.assert_allclose(getattr(device, name), getattr(host, name), atol=1e-7)
    assert machine.counts["advance_round"]


@pytest.mark.parametrize("alias", ["groups", "site"])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "CV" in kind.__name__])
def test_routed_groups_reach_the_splitter(kind, alias):
    (X, y), groups = data_for(kind()), np.arange(60) % 7
    direct = kind(cv=GroupKFold(3)).fit(X, y, groups=groups)
    with config_context(enable_metadata_routing=True):
        splitter = GroupKFold(3).set_split_request(groups=alias)
        routed = make_pipeline(kind(cv=splitter)).fit(X, y, **{alias: groups})[0]
    np.testing.assert_array_equal(routed._selection_curve()[0], direct._selection_curve()[0])
    with pytest.raises(TypeError, match="fit got site"):
        kind().fit(X, y, site=groups)


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_fit_has_one_progress_bar(capsys, kind):
    kind(progress=True).fit(*data_for(kind()))
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "100%" in shown.rpartition("\r")[2]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "CV" in kind.__name__])
def test_too_few_samples_for_the_folds_is_an_error_about_cv(kind):
    with pytest.raises(ValueError, match=r"cv asks for 5 folds, but X has 4 sample"):
        kind().fit(samples(4, 3)[0], [0, 1, 0, 1])


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "CLIME" not in kind.__name__])
def test_a_predictor_refuses_blanks_with_advice_that_suits_it(kind):
    X, y = data_for(kind())
    X.loc[3, "c"] = np.nan
    with pytest.raises(ValueError, match=r"row 3 of column 'c'.*SimpleImputer"):
        kind().fit(X, y)
