"""The results table and the E-value, against textbook formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from skcausalbounds import Misclassified, ProxyBoundEstimator, leakage_bounds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ANALYSES = {"crude": [], "covariates": ["C"], "as recorded": ["C", "W"]}
MEASURES = ["difference", "risk ratio", "odds ratio"]


@pytest.fixture(scope="module")
def frame():
    random, n = np.random.default_rng(3), 6000
    c, u = random.integers(2, size=n), random.random(n) < 0.4
    x = random.random(n) < expit(-1 + c + u)
    y = random.random(n) < expit(-1.5 + 0.5 * x + c + u)
    found = pd.DataFrame({"C": c, "X": x, "Y": y, "W": u ^ (random.random(n) < 0.08)}).astype(int)
    return found.assign(
        U=np.where(random.random(n) < 0.3, u, np.nan),
        weight=random.uniform(1, 4, n),
        G=np.arange(n) // 20,
        T=np.where(y, random.random(n), 2),
    )


def standardised(frame, by, weight, treated=False):
    """Each measure, and its standard error from the efficient influence function."""
    cells = frame.assign(one=0).groupby([*by, "one"]).ngroup()

    def mean(values):
        return (weight * values).groupby(cells).transform("sum") / weight.groupby(cells).transform(
            "sum"
        )

    counted = frame["X"] if treated else 1 + 0 * frame["X"]
    risks, influence = [], []
    for arm in (frame["X"], 1 - frame["X"]):
        risk = mean(arm * frame["Y"]) / mean(arm)
        risks.append(np.average(risk, weights=weight * counted))
        own = counted * (risk - risks[-1]) + arm * mean(counted) / mean(arm) * (frame["Y"] - risk)
        influence.append(own * weight / (weight @ counted))
    a, b = risks
    slopes = [(1, -1), (1 / a, -1 / b), (1 / a / (1 - a), -1 / b / (1 - b))]
    return [a - b, a / b, a * (1 - b) / b / (1 - a)], np.array(slopes) @ np.array(influence)


@pytest.mark.parametrize("learner", [None, LogisticRegression()], ids=["strata", "learner"])
@pytest.mark.parametrize(
    "design", ["plain", "weighted", "grouped", "treated", "validated", "followed", "misclassified"]
)
def test_the_comparators_are_the_standardised_estimates(frame, learner, design):
    options = {
        "treated": {"population": "treated"},
        "validated": {"confounder": "U"},
        "followed": {"follow_up": "T", "horizon": 1},
        "misclassified": {
            "measurements": [Misclassified("Y", *leakage_bounds(0.01))],
            "delta": 0.01,
        },
    }.get(design, {})
    extras = {"weighted": {"sample_weight": "weight"}, "grouped": {"groups": "G"}}.get(design, {})
    fit = ProxyBoundEstimator(
        *leakage_bounds(0.1),
        covariates="C",
        learner=learner,
        n_bootstrap=300,
        random_state=0,
        **options,
    ).fit(frame, **extras)
    found, weight = fit.results(), frame["weight"] ** (design == "weighted")
    assert found.index.tolist() == [(a, m) for a in [*ANALYSES, "bounds"] for m in MEASURES]
    for analysis, by in ANALYSES.items():
        expected, influence = standardised(frame, by, weight, design == "treated")
        influence = influence.reshape(3, -1, 20 if design == "grouped" else 1).sum(2)
        rows, errors = found.loc[analysis], np.linalg.norm(influence, axis=1)
        scaled = np.vstack([rows.iloc[0], np.log(rows.iloc[1:])])[:, [0, 1, 4, 5]]
        offsets = (scaled - np.array([expected[0], *np.log(expected[1:])])[:, None]) / errors[
            :, None
        ]
        np.testing.assert_allclose(offsets[:, :2], 0, atol=0.2 if learner and by else 1e-6)
        np.testing.assert_allclose(offsets[:, 2:], [[-2.05, 2.05]] * 3, atol=0.45)
        np.testing.assert_allclose(rows[["se_lower", "se_upper"]].T, [errors] * 2, rtol=0.12)
    own = [
        fit.ace_interval_ + fit.ace_ci_,
        fit.risk_ratio() + fit.risk_ratio_ci(),
        fit.odds_ratio() + fit.odds_ratio_ci(),
    ]
    np.testing.assert_array_equal(found.loc["bounds"].iloc[:, [0, 1, 4, 5]], own)
    np.testing.assert_allclose(
        found.xs("difference", level=1).iloc[[0, 2], :2], fit.comparators_[:2]
    )
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).results(), found)


def test_the_bounds_standard_errors_are_those_of_their_replicates(frame):
    fit = ProxyBoundEstimator(*leakage_bounds(0.1), n_bootstrap=200, random_state=0).fit(frame)
    errors = fit.results().loc[("bounds", "difference"), ["se_lower", "se_upper"]]
    np.testing.assert_allclose(errors, fit.bootstrap_[["lower", "upper"]].std())


def test_identical_imputations_give_the_single_table(frame):
    estimator = ProxyBoundEstimator(
        *leakage_bounds(0.1), covariates="C", n_bootstrap=50, random_state=0
    )
    single = estimator.fit(frame).results()
    stacked = pd.concat([frame.assign(M=m) for m in (1, 2, 3)])
    pooled = estimator.set_params(imputation="M").fit(stacked).results()
    pd.testing.assert_frame_equal(pooled, single, rtol=1e-5)


def test_an_arm_with_no_events_keeps_an_honest_crude_interval():
    counts = pd.DataFrame({"X": [0, 1, 1], "Y": [0, 0, 1], "n": [50, 4000, 40]})
    fit = ProxyBoundEstimator(proxy=None, count="n", n_bootstrap=200, random_state=0).fit(counts)
    crude, exact = fit.results().loc["crude"], 1 - 0.025 ** (1 / 50)  # Clopper and Pearson's limit
    assert crude.loc["difference", "ci_lower"] == pytest.approx(40 / 4040 - exact, abs=1e-3)
    assert crude.loc["risk ratio", "ci_lower"] < 1 < crude.loc["risk ratio", "upper"] == np.inf


def test_a_mean_has_no_ratios_and_no_bootstrap_no_limits(frame):
    fit = ProxyBoundEstimator(*leakage_bounds(0.1), outcome="weight").fit(frame)
    found, means = fit.results(), frame.groupby("X")["weight"].mean()
    assert found.index.unique("measure").tolist() == ["difference"]
    assert found.iloc[0, 0] == pytest.approx(means[1] - means[0])
    assert found.iloc[:, 2:].isna().all(axis=None)
    with pytest.raises(ValueError, match="e_value is not offered"):
        fit.e_value()


def test_e_values(wilms, estimator):
    found = estimator.set_params(n_bootstrap=200, random_state=0).fit(wilms).e_value()
    assert (found.bounds, found.ci) == (pytest.approx(1.297, abs=1e-3), 1)
    # VanderWeele and Ding (2017) give 7.26 for a risk ratio of 3.9, or for its inverse.
    counts = pd.DataFrame({"X": [1, 1, 0, 0], "Y": [1, 0, 1, 0], "n": [390, 610, 100, 900]})
    for contrast in ((1, 0), (0, 1)):
        fit = ProxyBoundEstimator(proxy=None, count="n", contrast=contrast).fit(counts)
        assert fit.e_value() == pytest.approx((7.26, np.nan), abs=5e-3, nan_ok=True)
