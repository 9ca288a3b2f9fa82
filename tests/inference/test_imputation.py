"""Stacked imputations, pooled by Rubin's rules."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cohort_worlds import BOUNDS, COHORTS
from scipy.stats import t
from sklearn import clone
from sklearn.linear_model import LogisticRegression

import skcausalbounds as sk
from skcausalbounds._inference.pooling import Pooling

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
COHORT = COHORTS["30% imputed"]
LEARNED = {"learner": LogisticRegression(), "cv": 2, "random_state": 0}


def figures(fit):
    ratios = [
        fit.risk_ratio(),
        fit.risk_ratio_ci(),
        fit.odds_ratio_ci(),
        fit.subgroup_difference("V", 1, 0).ci,
    ]
    parts = [
        fit.ace_interval_,
        fit.ace_ci_,
        fit.bounds_ci_,
        fit.subgroups_,
        fit.comparators_,
        *ratios,
    ]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize(
    "options", [{"n_bootstrap": 199, "random_state": 0}, {"covariates": "C"} | LEARNED], ids=str
)
def test_identical_copies_give_the_single_fit(options):
    frame, estimator = (
        COHORTS["a tenth"].sample(4000),
        sk.ProxyBoundEstimator(*BOUNDS, subgroups="V", **options),
    )
    single, groups = clone(estimator), np.arange(4000) % 20
    stacked = pd.concat([frame.assign(m=number) for number in range(4)])
    estimator.set_params(imputation="m").fit(stacked, groups=np.tile(groups, 4))
    assert figures(pickle.loads(pickle.dumps(estimator))) == pytest.approx(
        figures(single.fit(frame, groups=groups))
    )
    assert "3 imputations" in " ".join(estimator.summary().split())


def test_the_rule_is_rubins_with_barnard_and_rubins_degrees():
    estimates, errors, complete = (
        np.array([1.0, 1.3, 0.8, 1.1, 1.4]),
        np.array([0.3, 0.32, 0.28, 0.3, 0.35]),
        500,
    )
    between = 1.2 * estimates.var(ddof=1)
    share = between / (total := (errors**2).mean() + between)
    old, observed = 4 / share**2, 501 / 503 * 500 * (1 - share)
    degrees, ends = old * observed / (old + observed), np.column_stack([estimates] * 2)
    intervals = ends + np.outer(errors, [-1, 1]) * t.ppf(0.975, complete)
    pooling, ratio = Pooling(0.95, complete), share / (1 - share)
    expected = t.interval(0.95, degrees, estimates.mean(), total**0.5)
    assert pooling.interval(ends, intervals) == pytest.approx(expected, abs=1e-4)
    assert pooling.missing_information(ends, intervals) == pytest.approx(
        (ratio + 2 / (degrees + 3)) / (ratio + 1)
    )


@pytest.fixture(scope="module")
def stacked():
    return COHORT.sample(2000)


def test_every_result_is_pooled_and_reported(stacked, tmp_path):
    fit = COHORT.estimator(**LEARNED).fit(stacked)
    each = [
        clone(fit).set_params(imputation=None).fit(stacked[stacked["imp"] == m])
        for m in range(1, 6)
    ]
    assert fit.ace_interval_ == pytest.approx(np.mean([own.ace_interval_ for own in each], 0))
    assert np.log(fit.odds_ratio()) == pytest.approx(
        np.log([own.odds_ratio() for own in each]).mean(0)
    )
    assert np.ptp(fit.ace_ci_) > np.mean([np.ptp(own.ace_ci_) for own in each])
    assert fit.balance_.to_numpy() == pytest.approx(np.mean([own.balance_ for own in each], 0))
    assert fit.predict(stacked[-5:]) == pytest.approx(
        np.mean([own.predict(stacked[-5:]) for own in each], 0)
    )
    assert fit.n_observations_ == 2000
    fit.report(tmp_path / "r.json")
    found = json.loads((tmp_path / "r.json").read_text())["imputation"]
    assert found["n_imputations"] == 5
    assert all(0 < share < 0.5 for share in found["fraction_of_missing_information"])


@pytest.mark.parametrize(
    "form",
    [
        lambda f: f[f["imp"] > 0],
        lambda f: f[f["imp"] > 0].assign(imp=f["imp"] - 1),
        lambda f: f.assign(row=f.index % 2000).sort_values(["row", "imp"]),
        lambda f: f.assign(imp=f["imp"].astype(str)),
        pl.from_pandas,
        lambda f: dd.from_pandas(f, 3),
    ],
    ids=["SAS", "from zero", "by person", "text", "Polars", "Dask"],
)
def test_every_stacking_gives_the_same_fit(stacked, form):
    estimator = COHORT.estimator(**LEARNED)
    assert clone(estimator).fit(form(stacked)).ace_ci_ == pytest.approx(
        estimator.fit(stacked).ace_ci_
    )


@pytest.mark.filterwarnings("ignore::skcausalbounds.ReliabilityWarning")
def test_strata_workers_and_curves_are_pooled_too(stacked):
    frame = stacked.assign(C=stacked["C"].round().clip(-1, 1) + 1)
    estimator = COHORT.estimator(learner=None, n_bootstrap=20, random_state=0)
    fit, shared = clone(estimator).fit(frame), clone(estimator).set_params(n_jobs=2).fit(frame)
    assert shared.ace_ci_ == fit.ace_ci_
    assert fit.strata_["weight"].sum() == pytest.approx(1)
    assert (fit.strata_["ci_lower"] <= fit.strata_["lower"]).all()
    curve = sk.sensitivity_curve(estimator, frame, [0], lambda _: BOUNDS)
    assert curve.loc[0, ["ci_lower", "ci_upper"]].tolist() == pytest.approx(fit.ace_ci_)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.iloc[:-3], "'imp' gives imputations of unequal size: number 5 has 1,997"),
        (lambda f: f[f["imp"] < 2], "needs at least two"),
        (lambda f: f.assign(imp=f["imp"].mask(f.index == 0)), "'imp' has missing values"),
        (lambda f: f.drop(columns="imp"), "imputation column 'imp' is missing"),
        (lambda f: f.assign(X=f["X"].mask(f.index == 5000)), r"missing value.*imputation 2"),
    ],
)
def test_a_broken_stack_is_refused_by_name(stacked, change, message):
    with pytest.raises(ValueError, match=message):
        COHORT.estimator(**LEARNED).fit(change(stacked))
