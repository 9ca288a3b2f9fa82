"""Intervals, warnings and sentences that go no further than the sample."""

import numpy as np
import pandas as pd
import pytest
from coverage_study import DESIGNS, study
from interval_worlds import THIN
from oracle import exact
from scipy.stats import binomtest
from sklearn import clone
from worlds import as_frame, as_rows, assert_encloses

import skcausalbounds as sk
from skcausalbounds import ProxyBoundEstimator, ReliabilityWarning, sensitivity_specificity_bounds
from skcausalbounds._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
NO_EVENTS = np.array([30, 20, 0, 0, 590, 390, 12, 8]).reshape(2, 2, 2)
BOUNDS = sensitivity_specificity_bounds((0.8, 0.9), (0.9, 0.98))
RESAMPLED = {"n_bootstrap": 999, "random_state": 0}


def fit(table, bounds=BOUNDS, **options):
    return ProxyBoundEstimator(*bounds, count="n", **options).fit(as_frame(table))


def said(estimator, category=ReliabilityWarning):
    return " ".join(
        str(caution) for caution in estimator.cautions_ if isinstance(caution, category)
    )


def headline(estimator):
    return " ".join(estimator.summary().split()).partition("If the")[2].partition(". ")[0]


@pytest.mark.parametrize("options", [RESAMPLED, {"learner": "auto", "covariates": "Z"}], ids=str)
def test_an_arm_with_no_events_gets_clopper_and_pearsons_limit(options):
    found = fit(NO_EVENTS[None], **options)
    assert found.bounds_ci_.loc[0, 1]["upper"] == pytest.approx(
        binomtest(0, 50).proportion_ci().high, abs=0.012
    )
    assert found.ace_ci_.lower < 0 < found.ace_ci_.upper < 0.05
    assert found.risk_ratio() == (np.inf, np.inf)
    assert 0.1 < found.risk_ratio_ci().lower < 1
    assert found.risk_ratio_ci().upper == np.inf
    assert "few events" in said(found)


@pytest.mark.parametrize("options", [{}, {"method": "box"}, {"model": "nondifferential"}], ids=str)
def test_a_risk_of_zero_gives_no_rounding_artefact(options):
    assert fit(NO_EVENTS, **options).risk_ratio() == (np.inf, np.inf)
    assert fit(NO_EVENTS[::-1], **options).risk_ratio() == (0, 0)
    may_vanish = np.array([30, 20, 0, 0, 900, 60, 19, 1]).reshape(2, 2, 2)  # from the treated
    assert fit(may_vanish, **options).risk_ratio() == (np.inf, np.inf)
    neither = fit(NO_EVENTS * np.array([[1], [0]]), **options, n_bootstrap=9)
    assert np.isnan(neither.risk_ratio()).all()
    assert neither.risk_ratio_ci() == (0, np.inf)


@pytest.mark.parametrize("design", ["weights", "groups"])
def test_copies_and_weightless_rows_add_no_confidence(design):
    rows = as_rows(as_frame(NO_EVENTS)).reset_index(drop=True)
    estimator = ProxyBoundEstimator(*BOUNDS, **RESAMPLED)
    plain, copies = estimator.fit(rows).ace_ci_, pd.concat([rows] * 5)
    extras = {"sample_weight": 7.0 * (np.arange(len(copies)) < len(rows))}
    estimator.fit(copies, **({"groups": copies.index} if design == "groups" else extras))
    assert estimator.ace_ci_ == pytest.approx(plain, abs=0.006)


@pytest.mark.parametrize("name", ["rare treatment", "20 noise strata", "two groups"])
def test_a_small_coverage_study_of_thin_designs(name):
    row = study(DESIGNS[name]._replace(n_bootstrap=39), 20, ["effect"])
    assert min(row["coverage"], row["effect"]) >= 80  # under 95%, 1 seed in 400 gives less
    assert row["warned"] >= 80


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "nondifferential"}, {"population": "treated"}, {"proxy_affects_outcome": True}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The confidence interval pools the strata")
def test_noise_strata_keep_the_pooled_interval_inside(options):
    frame = THIN["20 noise strata"].sample(1000, 0)
    pooled = ProxyBoundEstimator(*THIN["20 noise strata"].bounds, 1e-2, **options).fit(frame)
    found = clone(pooled).set_params(covariates="S", n_bootstrap=2, random_state=0).fit(frame)
    assert_encloses(found.ace_ci_, pooled.ace_interval_)
    assert_encloses(found.risk_ratio_ci(), pooled.risk_ratio())
    assert_encloses(found.bounds_ci_, pooled.bounds_)
    assert "strata are thin" in said(found.set_params(n_bootstrap=0).fit(frame))


def test_each_stratum_has_its_own_interval(wilms, estimator):
    strata = estimator.set_params(covariates="study", **RESAMPLED).fit(wilms).strata_
    alone = clone(estimator).set_params(covariates=None).fit(wilms[wilms["study"] == 3]).ace_ci_
    assert strata.loc[3, ["ci_lower", "ci_upper"]].tolist() == pytest.approx([*alone], abs=0.015)
    assert "ci_lower" not in estimator.set_params(n_bootstrap=0).fit(wilms).strata_


def test_strata_cannot_hide_swapped_bounds(wilms):
    swapped = sensitivity_specificity_bounds((0.95, 0.99), (0.64, 0.81))
    noise = np.random.default_rng(0).integers(300, size=len(wilms))
    with pytest.raises(sk.IncompatibleBoundsError, match=r"over all strata, \(X=0, Y=0\)"):
        ProxyBoundEstimator(*swapped, covariates="S").fit(wilms.assign(S=noise))


def test_a_collapse_is_no_precision():
    design = THIN["second proxy"]
    fits = [design.estimator().fit(design.sample(300, s)) for s in range(6)]
    collapsed = [found for found in fits if np.ptp(found.ace_interval_) < 1e-3]
    assert collapsed
    assert all(
        "collapsed" in said(found) and "not settled" in headline(found) for found in collapsed
    )


def test_a_floor_is_refused_only_beyond_sampling_noise():
    # The proxy is perfect, and the treated have 8 of class 0 in 300, against a floor of 12.
    table, bounds = np.array([[[90, 40], [40, 20]], [[5, 50], [3, 52]]]), sk.leakage_bounds(0)
    found = fit(table, bounds, min_mass=0.04, n_bootstrap=9)
    assert "cannot meet min_mass" in said(found, sk.ProjectionWarning)
    assert found.ace_interval_ == pytest.approx(fit(table, bounds).ace_interval_, abs=1e-4)
    for counts, policy in ((100 * table, "auto"), (table / 300, "auto"), (table, "raise")):
        with pytest.raises(sk.IncompatibleBoundsError, match="min_mass"):
            fit(counts, bounds, min_mass=0.04, on_incompatible=policy)
    assert fit(100 * table, bounds, min_mass=0.04, on_incompatible="project").converged_


def test_the_tipping_point_does_not_assume_that_projected_intervals_nest():
    def family(v):
        return sensitivity_specificity_bounds(
            *(np.clip([p - v, p + v], 0, 1) for p in (0.83, 0.66))
        )

    table = np.array([28, 40, 35, 17, 25, 12, 36, 7]).reshape(1, 2, 2, 2)
    estimator = ProxyBoundEstimator(*family(0), count="n", model="nondifferential")
    point = sk.tipping_point(estimator, as_frame(table), family)
    assert point == pytest.approx(0.209, abs=1e-3)
    safe, lost = (
        exact(table / 200, *family(v), model="nondifferential") for v in (point, point + 1e-3)
    )
    assert safe[1] < 0 <= lost[1]
    with pytest.warns(sk.ProjectionWarning, match="rests on a projected table"):
        point = sk.tipping_point(estimator, as_frame(table), family, null=-0.045)
    curve = sk.sensitivity_curve(estimator, as_frame(table), [point, point + 1e-3], family)
    assert curve["upper"][0] < -0.045 <= curve["upper"][1]


def test_two_groups_never_narrow_the_interval(wilms, estimator):
    plain = estimator.set_params(**RESAMPLED).fit(wilms).ace_ci_
    for seed in range(3):
        estimator.fit(wilms, groups=np.random.default_rng(seed).integers(1, 3, len(wilms)))
        assert_encloses(estimator.ace_ci_, plain, 0)
        assert "repeat across survey strata" in said(estimator)


def test_the_headline_names_a_direction_only_where_it_is_supported(wilms, estimator, capsys):
    assert main(["demo"]) == 0
    assert "increase" not in capsys.readouterr().out
    many = wilms.value_counts(["X", "Y", "W"]).mul(100).reset_index(name="n")
    assert "not settled" in headline(estimator.set_params(count="n").fit(many))
    claim = "the risk of Y by between 0.8 and 8.3 percentage points"
    exact = many.assign(n=many["n"] / many["n"].sum())
    assert headline(estimator.fit(exact)).endswith(f"increases {claim}")
    assert headline(estimator.set_params(**RESAMPLED).fit(many)).endswith(f"increases {claim}")
    assert headline(estimator.set_params(contrast=(0, 1)).fit(many)).endswith(f"decreases {claim}")
    assert "given the cautions" in headline(estimator.set_params(n_bootstrap=9).fit(many))


@pytest.mark.parametrize("options", [RESAMPLED, {"learner": "auto", "covariates": "Z"}], ids=str)
def test_unseen_events_may_lie_in_the_class_that_an_arm_has_few_of(options):
    """Half the population is of class 1, and only 100 controls are."""
    table = np.array([780, 220, 0, 0, 220, 780, 0, 0]).reshape(1, 2, 2, 2)
    found = fit(table, sensitivity_specificity_bounds(0.85, 0.85), **options)
    limit = binomtest(0, 100).proportion_ci().high / 2
    assert found.bounds_ci_.loc[0, 1]["upper"] == pytest.approx(limit, rel=0.1)


def test_a_dropped_floor_counts_as_a_projection_along_a_curve():
    def family(v):
        return sensitivity_specificity_bounds((0.85 - v, 0.85 + v), (0.8 - v, 0.8 + v))

    table = np.array([93, 24, 24, 9, 42, 45, 22, 41]).reshape(1, 2, 2, 2)
    estimator = ProxyBoundEstimator(*family(0), count="n", min_mass=0.04)
    point = sk.tipping_point(estimator, as_frame(table), family, between=(0.03, 0.14))
    safe, lost = (exact(table / 300, *family(v), min_mass=0.04) for v in (point, point + 1e-3))
    assert lost[0] <= 0 < safe[0]


def test_a_constant_measurement_puts_no_limit_on_the_effect(wilms, estimator):
    estimator.set_params(outcome_knots=3, n_bootstrap=9).fit(wilms.assign(Y=2.5))
    assert estimator.ace_ci_ == (-np.inf, np.inf)


def test_few_groups_in_one_arm_are_a_caution(wilms, estimator):
    groups = np.where(wilms["X"] == 1, -1 - np.arange(len(wilms)) % 3, np.arange(len(wilms)) % 20)
    assert "only 3 of the groups" in said(estimator.fit(wilms, groups=groups))
