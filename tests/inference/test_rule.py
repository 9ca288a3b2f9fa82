"""The one interval rule: against published limits, and neither too narrow nor too wide."""

import numpy as np
import pandas as pd
import pytest
from coverage_study import DESIGNS, one_sample
from interval_worlds import AROUND_BINARY, PLAIN
from scipy.stats import norm, t
from scipy.stats.contingency import odds_ratio

from skcausalbounds import ProxyBoundEstimator, ReliabilityWarning, leakage_bounds
from skcausalbounds._data.sampling import Sampling
from skcausalbounds._inference.confidence.clusters import Clusters
from skcausalbounds._inference.confidence.rule import Allowances, IntervalRule, Spread

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NORMAL = norm.ppf((np.arange(9999) + 1) / 10_000)[:, None] * np.ones(2)
RULE = IntervalRule(0.95, "percentile")


@pytest.mark.parametrize("resampled", [True, False])
@pytest.mark.parametrize(
    ("method", "degrees", "bias", "expected"),
    [
        ("percentile", np.inf, 0, 1.96),
        ("imbens-manski", np.inf, 0, 1.645),
        ("percentile", 10, 0, 2.228),
        ("percentile", np.inf, 0.5, 2.46),
    ],
)
def test_replicates_and_standard_errors_give_the_tables_values(
    resampled, method, degrees, bias, expected
):
    spread = Spread(np.ones(2), np.full(2, bias), Allowances(degrees))
    if resampled:
        spread = Spread.of_replicates(NORMAL - bias, Allowances(degrees))
    found = IntervalRule(0.95, method).interval(np.array([0.0, 100.0]), spread)
    assert found == pytest.approx([-expected, 100 + expected], abs=0.012)


def test_a_ratio_gets_fiellers_limits():
    risks, variances = np.array([0.3, 0.2]), np.array([0.04, 0.03]) ** 2

    def spread(weights):
        return Spread(
            np.sqrt((weights**2 * [variances, variances[::-1]]).sum(1)), 0.0, Allowances()
        )

    a, b = risks**2 - norm.ppf(0.975) ** 2 * variances
    errors, found = RULE.ratio_interval(np.full(2, 1.5), np.array([risks, risks[::-1]]), spread)
    assert errors == pytest.approx([np.sqrt((variances / risks**2).sum())] * 2)
    assert found == pytest.approx(np.sort(np.roots([b, -2 * risks.prod(), a])))


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_an_arms_degrees_of_freedom_follow_from_its_residuals_covariance(correlation):
    group = np.arange(6).repeat([3, 5, 8, 13, 21, 2])
    n, same = len(group), group[:, None] == group
    residuals = (np.arange(6)[:, None] == group) @ (np.eye(n) - 1 / n) / n
    rows = correlation * same + (1 - correlation) * np.eye(n)
    values = np.linalg.eigvalsh(residuals @ rows @ residuals.T)
    found = Clusters.of(Sampling(0 * group, None, None, None, group, (1,) * 5), correlation)
    assert found.degrees(np.ones((1, 1))) == pytest.approx([values.sum() ** 2 / (values @ values)])
    assert found.arms.variance / found.arms.expected == pytest.approx(rows.mean() / values.sum())


@pytest.mark.parametrize(
    "options", [{"n_bootstrap": 2000}, {"learner": "auto", "covariates": "C"}], ids=str
)
def test_four_treated_clinics_get_about_welchs_interval_on_the_clinics_means(options):
    random, clinic = np.random.default_rng(0), np.arange(40).repeat(200)
    risk = np.append([0.35, 0.45, 0.55, 0.65], random.uniform(0.2, 0.5, 36))[clinic]
    frame = pd.DataFrame({"X": 1 * (clinic < 4), "Y": 1 * (random.random(8000) < risk)})
    frame = frame.assign(W=np.arange(8000) % 2, C=np.arange(8000) // 2 % 2)
    means = frame.groupby(clinic)["Y"].mean()
    degrees = (1 / 4 + 1 / 36) ** 2 / (1 / 4**2 / 3 + 1 / 36**2 / 35)
    expected = t.ppf(0.975, degrees) * np.hypot(means[:4].sem(), means[4:].sem())
    fit = ProxyBoundEstimator(*leakage_bounds(0), random_state=0, **options).fit(
        frame, groups=clinic
    )
    assert 0.95 < np.ptp(fit.ace_ci_) / 2 / expected < 1.25


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("plain", 1.2),
        ("half censored", 1.2),
        ("weighted by outcome", 1.2),
        ("25 survey strata", 1.2),
        ("100 validated", 1.25),
        ("10 strata of noise", 1.25),
    ],
)
def test_an_interval_is_neither_too_narrow_nor_too_wide(name, most):
    """The true spread is that of the estimates over many samples."""
    design = DESIGNS[name]
    ends = [one_sample(design._replace(n_bootstrap=0), seed)["ends"] for seed in range(1000, 1600)]
    fits = [one_sample(design, seed) for seed in range(15)]
    excess = np.mean([np.ptp(fit["ci"]) - np.ptp(fit["ends"]) for fit in fits])
    assert 0.95 < excess / (1.96 * np.std(ends, axis=0).sum()) < most


def test_one_ends_bias_does_not_widen_the_other():
    """In these strata only the lower end lies inside the population's on average."""
    design = DESIGNS["10 confounded strata"]
    ends = [one_sample(design._replace(n_bootstrap=0), seed)["ends"] for seed in range(1000, 1200)]
    fits = [one_sample(design, seed) for seed in range(12)]
    reach = np.mean([np.abs(np.subtract(fit["ci"], fit["ends"])) for fit in fits], 0)
    lower, upper = reach / np.std(ends, axis=0)
    assert lower > 1.96 + (np.mean(ends, 0)[0] - design.truth[0, 0]) / np.std(ends, axis=0)[0]
    assert 0.95 < upper / 1.96 < 1.4


@pytest.mark.parametrize("options", [{}, {"proxy_affects_outcome": True}], ids=str)
def test_one_more_stratum_of_noise_is_no_cliff(options):
    rows, widths = PLAIN.sample(1000, 0), []
    estimator = ProxyBoundEstimator(
        *AROUND_BINARY, 1e-3, covariates="S", n_bootstrap=199, random_state=0, **options
    )
    for n_strata in (2, 3, 4, 7, 8, 9, 10):
        widths.append(np.ptp(estimator.fit(rows.assign(S=np.arange(1000) % n_strata)).ace_ci_))
    assert (np.diff(np.log(widths)) < np.log(1.15)).all()
    assert not any(isinstance(each, ReliabilityWarning) for each in estimator.cautions_)


def test_weighted_cases_and_controls_get_woolfs_interval():
    counts = pd.DataFrame({"X": [1, 0, 1, 0], "Y": [1, 1, 0, 0], "n": [300, 500, 360, 1240]})
    rows = pd.concat([counts.assign(W=w, n=counts["n"] / 2) for w in (0, 1)])
    fit = ProxyBoundEstimator(*leakage_bounds(0), count="n", n_bootstrap=999, random_state=0)
    fit.fit(rows, sample_weight=np.where(rows["Y"] == 1, 1, 400))
    woolf = (
        np.log(300 * 1240 / 500 / 360) + np.array([-1.96, 1.96]) * (1 / counts["n"]).sum() ** 0.5
    )
    assert np.log(fit.odds_ratio_ci()) == pytest.approx(woolf, abs=0.025)


def test_a_heavy_stratum_with_no_events_may_still_have_some():
    """Fay and Feuer's case: the weights were not decided by the outcome."""
    rows = pd.DataFrame({"Y": [1, 0, 0], "n": [40, 1860, 50], "weight": [1, 1, 100]})
    rows = pd.concat([rows.assign(X=x, W=0) for x in (0, 1)])
    fit = ProxyBoundEstimator(*leakage_bounds(0), count="n", n_bootstrap=199, random_state=0)
    rows["W"] = pd.Categorical(rows["W"], [0, 1])
    assert fit.fit(rows, sample_weight="weight").bounds_ci_.loc[1, 1]["upper"] > 0.04


@pytest.mark.parametrize(
    "options", [{"n_bootstrap": 199}, {"learner": "auto", "covariates": "Z"}], ids=str
)
def test_complete_separation_gives_an_odds_ratio_about_fishers_exact_limit(options):
    rows = pd.DataFrame({"X": [0, 0, 1, 1], "Y": [0, 0, 1, 1], "W": [0, 1] * 2, "Z": 0, "n": 15})
    fit = ProxyBoundEstimator(*leakage_bounds(0), count="n", random_state=0, **options).fit(rows)
    exact = odds_ratio([[30, 0], [0, 30]]).confidence_interval().low
    assert exact / 3 < fit.odds_ratio_ci().lower < 1.2 * exact


def test_one_large_group_does_not_hide_its_own_error_from_a_learner():
    group = np.append(np.zeros(4000, int), np.arange(1, 21).repeat(50))
    x = np.arange(5000) % 2
    y = np.random.default_rng(0).random(5000) < 0.4 + 0.3 * x * (group == 0)
    rows = pd.DataFrame(
        {"X": x, "Y": y, "W": np.arange(5000) // 2 % 2, "C": np.arange(5000) // 4 % 2}
    )
    fit = ProxyBoundEstimator(*leakage_bounds(0), covariates="C", learner="auto", random_state=0)
    assert fit.fit(rows, groups=group).ace_ci_.lower < 0  # as the other twenty groups say


def test_a_learners_tail_is_not_shared_between_its_proxies():
    design = DESIGNS["two proxies, learner"]
    fit = design.world.estimator(delta=1e-3, random_state=0).fit(design.world.sample(design.n, 0))
    reach = np.abs(np.subtract(fit.ace_ci_, fit.ace_interval_)) / fit._result.estimate.errors
    assert (norm.ppf(0.975) < reach).all() and (reach < norm.ppf(1 - 0.025 / 2) + 0.15).all()
