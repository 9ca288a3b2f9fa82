"""The effect in subgroups, from one fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cohort_worlds import BOUNDS, COHORTS
from sklearn.linear_model import LogisticRegression
from test_domains import linearised_error, survey
from worlds import assert_encloses

import skcausalbounds as sk
from skcausalbounds.plotting import SubgroupDisplay

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
COHORT, ENDS, LIMITS = COHORTS["a tenth, learner"], ["lower", "upper"], ["ci_lower", "ci_upper"]
LEARNED = {"learner": LogisticRegression(), "covariates": "C", "cv": 2}
either = pytest.mark.parametrize(
    "options", [{"n_bootstrap": 999}, LEARNED], ids=["strata", "learner"]
)


def test_without_a_learner_a_subgroup_has_the_bounds_and_interval_of_its_own_fit():
    frame = COHORT.sample(8000).assign(old=lambda f: f["C"] > 0)
    options = {"covariates": "old", "n_bootstrap": 999, "random_state": 0}
    fit = sk.ProxyBoundEstimator(*BOUNDS, subgroups=["V", "old"], **options).fit(frame)
    alone = sk.ProxyBoundEstimator(*BOUNDS, **options).fit(frame[frame["V"] == 1])
    found = fit.subgroups_.loc["V", 1]
    assert found[["n", *ENDS]].tolist() == pytest.approx(
        [alone.n_observations_, *alone.ace_interval_]
    )
    assert found[LIMITS].tolist() == pytest.approx(alone.ace_ci_, abs=0.015)
    assert fit.subgroups_.loc["old"].index.tolist() == [False, True]
    assert fit.set_params(n_bootstrap=0).fit(frame).subgroups_[LIMITS].isna().all(axis=None)


@pytest.mark.parametrize("population", ["all", "treated"])
@either
def test_subgroups_average_to_the_whole_and_differ_by_their_opposite_ends(options, population):
    frame = COHORT.sample(6000).assign(site=lambda f: np.array(["a", "b", "$c$"])[f.index % 3])
    fit = sk.ProxyBoundEstimator(
        *BOUNDS, subgroups=["V", "site"], population=population, random_state=0, **options
    )
    fit = pickle.loads(pickle.dumps(fit.fit(frame)))
    counted = frame if population == "all" else frame[frame["X"] == 1]
    for column in ("V", "site"):
        shares = counted[column].value_counts(normalize=True).sort_index().to_numpy()
        assert shares @ fit.subgroups_.loc[column, ENDS].to_numpy() == pytest.approx(
            fit.ace_interval_
        )
    one, other = (fit.subgroups_.loc["V", level] for level in (1, 0))
    found = fit.subgroup_difference("V", 1, 0)
    assert found.bounds == pytest.approx(
        (one["lower"] - other["upper"], one["upper"] - other["lower"])
    )
    reach = np.hypot(one["lower"] - one["ci_lower"], other["ci_upper"] - other["upper"])
    assert found.lower - found.ci_lower == pytest.approx(reach, rel=0.15)
    assert len(SubgroupDisplay.from_estimator(fit).rows) == 6


@either
def test_in_a_survey_a_subgroup_is_a_domain(options):
    frame = survey(60)
    fit = sk.ProxyBoundEstimator(
        *sk.leakage_bounds(0), subgroups="inside", random_state=0, **options
    )
    found = fit.fit(frame, groups="unit", survey_strata="stratum").subgroups_.loc["inside", 1]
    assert 1.85 < np.ptp(found[LIMITS]) / 2 / linearised_error(frame) < 2.4


def test_a_prevalence_does_not_bind_a_subgroup():
    frame, options = COHORT.sample(4000), {"subgroups": "V", "random_state": 0} | LEARNED
    free = sk.ProxyBoundEstimator(*BOUNDS, **options).fit(frame)
    tied = sk.ProxyBoundEstimator(*BOUNDS, assumptions=[sk.Prevalence(0.4, 0.41)], **options).fit(
        frame
    )
    assert tied.subgroups_.to_numpy() == pytest.approx(free.subgroups_.to_numpy(), abs=0.01)


@either
def test_a_small_subgroup_is_a_caution_and_one_that_lacks_an_arm_claims_nothing(options):
    frame = COHORT.sample(6000)
    frame["kind"] = np.where((frame.index < 30) & (frame["X"] == 1), "rare", "common")
    with pytest.warns(sk.ReliabilityWarning) as caught:
        fit = sk.ProxyBoundEstimator(*BOUNDS, subgroups="kind", random_state=0, **options).fit(
            frame
        )
    assert any(
        "too small to trust" in str(w.message) and "kind = rare" in str(w.message) for w in caught
    )
    assert_encloses(fit.subgroups_.loc["kind", "rare"][LIMITS], (-0.5, 0.3))


@pytest.mark.parametrize(
    "values", [np.arange(300), np.arange(300) % 40 + 18.5, [f"p{i // 2}" for i in range(300)]]
)
@pytest.mark.parametrize("options", [{}, LEARNED], ids=["strata", "learner"])
def test_a_measurement_or_an_id_is_refused_by_name(values, options):
    with pytest.raises(ValueError, match=r"subgroups column 'G'.* ID"):
        sk.ProxyBoundEstimator(*BOUNDS, subgroups="G", **options).fit(
            COHORT.sample(300).assign(G=values)
        )


def test_a_difference_needs_two_levels_of_a_subgroup():
    fit = sk.ProxyBoundEstimator(*BOUNDS, subgroups="V").fit(COHORT.sample(5000))
    assert fit.subgroup_difference("V", "1", 0).ci is None
    for arguments, message in {
        ("C", 0, 1): "not among",
        ("V", 2, 0): "not a level",
        ("V", 1, 1): "both",
    }.items():
        with pytest.raises(ValueError, match=message):
            fit.subgroup_difference(*arguments)
    with pytest.raises(ValueError, match="subgroups column 'V' has 1 missing"):
        fit.set_params(learner="auto").fit(
            pd.concat([COHORT.sample(99), COHORT.sample(1).assign(V=np.nan)])
        )
