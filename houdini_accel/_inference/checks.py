"""Warns of what in a table would make the tests of its pairs wrong, and names the cure."""

import numpy as np

from .._model.warning import warn
from .._statistics.tables import diagnosis
from .._statistics.tables.dependent_rows import EXPECTED_LAGS, independent_samples
from .._statistics.tables.table import Table
from .design import Design

FOR_A_SERIES = (
    "For a time series, pass the residuals of each column's autoregression, with its order chosen "
    "by AIC. One lag is seldom enough. The manual's page on p-values has a recipe."
)


def check_samples(design: Design, for_dependence: str) -> None:
    """Refuse a covariance, and warn of wild values, dependent rows and constant sums.

    `for_dependence` is what this call can be given, if neighbouring rows are alike.
    """
    name = design.argument
    if diagnosis.is_a_covariance(design.X):
        raise ValueError(
            f"{name} is symmetric, like a covariance or correlation matrix. Pass the samples, or "
            "use CLIMECV with covariance='precomputed'."
        )
    cleaned = warn_of_wild_values(design, "Correct them if they are errors, or pass ranks=True.")
    # Only what the covariates and the factors leave can mislead.
    rest = Table(np.where(np.isnan(cleaned.X[:, design.kept]), np.nan, design.Z))
    if worth := independent_samples(rest, design.covariates.autocorrelations(EXPECTED_LAGS)):
        warn(
            f"Neighbouring rows of {name} are alike, as in clusters or in a time series, so they "
            f"are worth about {worth:.0f} samples and the p-values are too small. {for_dependence}"
        )
    if design.is_tested.all() and diagnosis.has_constant_sums(Table(design.X)):
        warn(
            f"The rows of {name} sum to nearly a constant, which links every pair of variables. "
            "Leave out a large share of the columns."
        )


def warn_of_wild_values(design: Design, remedy: str) -> Table:
    """Warn of values that hold most of a column's variance, and return the table without them."""
    cleaned = diagnosis.without_wild_values(table := Table(design.X))
    remedy = f"The p-values near them cannot be trusted. {remedy}"
    diagnosis.warn_of_wild_values(
        table, cleaned, design.names, remedy, design.argument, design.rows
    )
    return cleaned
