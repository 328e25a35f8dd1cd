"""What is known of the rows is read alike in every form, and leaves no false edge behind."""

import numpy as np
import pandas as pd
import pytest

import houdini_accel as ha

from ..estimators.test_raw_data import chain


@pytest.mark.parametrize(("rows", "spread", "mean"), [(500, 1, 20), (8000, 1.5, 1)])
def test_ranked_counts_that_follow_a_skewed_depth_seldom_get_an_edge(rows, spread, mean):
    """For the larger table, a cubic in the depth's normal scores would not be enough."""
    generator, runs_with_edges = np.random.default_rng(0), 0
    for _ in range(12):
        depth = np.exp(spread * generator.standard_normal(rows))
        counts = generator.poisson(mean * depth[:, None], (rows, 8))
        runs_with_edges += ha.edge_tests(counts, covariates=depth, ranks=True).graph.any()
    assert runs_with_edges <= 3


def test_with_ranks_the_scale_of_a_covariate_does_not_matter():
    X, depth = np.split(chain(200, 5), [4], axis=1)
    plain, skewed = (ha.edge_tests(X, covariates=one, ranks=True) for one in (depth, np.exp(depth)))
    np.testing.assert_allclose(skewed.p_values, plain.p_values)


def test_the_curves_of_many_covariates_leave_rows_for_the_tests():
    known = np.random.default_rng(1).standard_normal((120, 45))
    X = chain(120, 3).cumsum(axis=1)
    assert ha.edge_tests(X, 0.2, covariates=known, ranks=True).graph.diagonal(1).all()


@pytest.mark.parametrize("ranks", [False, True])
@pytest.mark.parametrize("variables", [4, 30])
@pytest.mark.parametrize("form", ["text", "dummies"])
def test_rows_with_a_label_that_occurs_once_change_nothing(form, variables, ranks):
    X, site = chain(200, variables), np.r_[np.arange(100) % 5, 5 + np.arange(100)]
    known = site.astype(str) if form == "text" else np.eye(105)[site]
    few, padded = (ha.edge_tests(X[:n], covariates=known[:n], ranks=ranks) for n in (100, 200))
    np.testing.assert_allclose(padded.p_values, few.p_values, rtol=1e-6)


def test_a_wild_value_is_named_by_its_row_in_the_whole_table():
    X, site = chain(120, 3), np.r_[np.arange(20), np.full(100, 99)].astype(str)
    X[70, 1] = 99
    with pytest.warns(RuntimeWarning, match="in row 70,"):
        ha.edge_tests(X, covariates=site)


DATED = {
    "days": lambda days: days,
    "nanoseconds": lambda days: days.astype("datetime64[ns]"),
    "a list": lambda days: list(days.astype("datetime64[ns]")),
    "Python's": lambda days: days.tolist(),
    "a series": pd.Series,
    "an index with a zone": lambda days: pd.DatetimeIndex(days, tz="UTC"),
    "a table": lambda days: pd.DataFrame({"day": days, "constant": 1.0}),
    "durations": lambda days: (days - days[0]).astype("timedelta64[ns]"),
    "a series of durations": lambda days: pd.Series(days - days[0]),
}


@pytest.mark.parametrize("form", DATED)
def test_dates_are_labels_if_they_repeat_and_otherwise_numbers(form):
    X, first = chain(60, 3), np.datetime64("2020-01-01")
    batches, times = np.arange(60) % 6, np.arange(60) ** 2
    for days, plain in (batches, batches.astype(str)), (times, times):
        found = ha.edge_tests(X, covariates=DATED[form](first + days))
        np.testing.assert_allclose(found.p_values, ha.edge_tests(X, covariates=plain).p_values)


CALLS = {
    "covariates": lambda X, value: ha.edge_tests(X, covariates=value),
    "clusters": lambda X, value: ha.coefficient_tests(X, np.arange(50), clusters=value),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("value", ["site", ["site"]])
def test_the_name_of_a_column_is_refused_with_what_to_pass(name, value):
    X = pd.DataFrame(chain(50, 2), columns=["ant", "bee"]).assign(site=[*"ab"] * 25)
    with pytest.raises(ValueError, match=rf"Pass the column itself, as in {name}=table\[+'site'"):
        CALLS[name](X, value)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("form", [lambda values: values, list, lambda values: [*values[:, None]]])
@pytest.mark.parametrize("kind", [float, str, "datetime64[D]"])
def test_masked_entries_are_refused(name, form, kind):
    values = np.ma.array((np.arange(50) % 5).astype(kind), mask=np.arange(50) == 3)
    with pytest.raises(ValueError, match=f"{name} has masked entries"):
        CALLS[name](chain(50, 2), form(values))


@pytest.mark.full
@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_each_column_of_another_librarys_table_keeps_its_type(library):
    module, X = pytest.importorskip(library), chain(60, 4)
    columns = {"day": (np.arange(60) % 6).astype("datetime64[D]"), "age": X[:, 3].copy()}
    table = module.DataFrame(columns) if library == "polars" else module.table(columns)
    found, wanted = (
        ha.edge_tests(X[:, :3], covariates=one) for one in (table, pd.DataFrame(columns))
    )
    np.testing.assert_allclose(found.p_values, wanted.p_values)
