"""A survey's units that have no rows in the analysis still count in its variance."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from skcausalbounds import ProxyBoundEstimator, leakage_bounds


def survey(rows_a_unit):
    """Ten strata whose effects differ, and a domain that lives in 40% of their units."""
    random, unit = np.random.default_rng(0), np.arange(6000) // rows_a_unit
    frame = pd.DataFrame({"stratum": np.arange(6000) // 600, "unit": unit})
    x, w, c = random.integers(2, size=(3, 6000))
    risk = 0.5 + np.where(frame["stratum"] % 2, 0.45, -0.45) * (2 * x - 1)
    inside = (random.random(6000) < 0.4)[unit]
    return frame.assign(X=x, W=w, C=c, Y=random.binomial(1, risk), inside=1.0 * inside)


def linearised_error(frame):
    """Of a difference of two ratios in the domain, with every unit's total, as in R's survey."""
    parts = 0.0
    for arm, sign in ((1, 1), (0, -1)):
        own = frame["inside"] * (frame["X"] == arm)
        parts += sign * own * (frame["Y"] - np.average(frame["Y"], weights=own)) / own.sum()
    totals = parts.groupby([frame["stratum"], frame["unit"]]).sum().groupby("stratum")
    return np.sqrt((totals.var() * totals.size()).sum())


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("route", ["bootstrap", "learner"])
@pytest.mark.parametrize("outside", ["zero weight", "dropped", "no weight", "Dask"])
@pytest.mark.parametrize("rows_a_unit", [60, 1])
def test_a_domains_error_is_the_linearised_one(route, outside, rows_a_unit):
    frame, extras = survey(rows_a_unit), {"survey_strata": "stratum"}
    error = linearised_error(frame)
    if rows_a_unit > 1:
        extras["groups"] = "unit"
    if outside == "zero weight":
        extras["sample_weight"] = "inside"
    elif outside == "no weight":
        extras["sample_weight"] = frame["inside"].replace(0, np.nan)
    else:
        frame["Y"] = frame["Y"].where(frame["inside"] > 0)
    options = {"n_bootstrap": 1999}
    if route == "learner":
        options = {"learner": LogisticRegression(), "covariates": "C", "cv": 2}
    estimator = ProxyBoundEstimator(*leakage_bounds(0), missing="drop", random_state=0, **options)
    estimator.fit(dd.from_pandas(frame, 3) if outside == "Dask" else frame, **extras)
    if route == "bootstrap":
        assert estimator.bootstrap_["lower"].std() == pytest.approx(error, rel=0.1)
    else:
        assert 1.95 < np.ptp(estimator.ace_ci_) / 2 / error < 2.3
