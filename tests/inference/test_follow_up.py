"""Censoring with a learner, competing risks and risk curves."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohort_worlds import COHORTS, Cohort
from fixtures import aalen_johansen
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from worlds import assert_encloses

import skcausalbounds as sk
from skcausalbounds.plotting import RiskCurveDisplay

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
PERFECT = dict(zip(("lower_P", "upper_P"), sk.leakage_bounds(0), strict=True))
RIVALS = COHORTS["competing risks"]


@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 1e-7), ({"learner": DummyClassifier(), "covariates": "C"}, 1.5e-3)],
    ids=str,
)
def test_with_a_perfect_proxy_the_curves_are_aalen_and_johansens(options, error):
    frame = aalen_johansen.cohort().assign(C=np.arange(2000) % 2)
    recorded = json.loads(Path(aalen_johansen.__file__).with_suffix(".json").read_text())
    estimator = RIVALS.estimator(random_state=0).set_params(**PERFECT, **options)
    curves = sk.risk_curves(estimator, frame, [1, 0.4, 0])
    for time in (0.4, 1):
        control, treated = recorded[str(time)]
        for end in ("lower", "upper"):
            expected = [control, treated, treated - control]
            assert curves.loc[time, end].tolist() == pytest.approx(expected, abs=error)
        at_risk = (frame["T"] >= time).groupby(frame["X"]).sum().tolist()
        assert curves.loc[time, "at_risk"].tolist() == [*at_risk, sum(at_risk)]
    assert not curves.loc[0, ["lower", "upper"]].to_numpy().any()
    fit = estimator.fit(frame)
    assert curves.loc[(1, "difference"), ["lower", "upper"]].tolist() == pytest.approx(
        fit.ace_interval_
    )
    assert "cumulative incidence of Y = 1" in " ".join(fit.summary().split())


@pytest.mark.parametrize("step", [None, 0.25], ids=["exact times", "visits"])
def test_loss_that_depends_on_a_covariate_biases_only_the_fit_without_it(step):
    cohort = Cohort(slope=0.9, loss=0.5, rival=0.2, step=step)
    frame, truth = cohort.sample(60_000), cohort.truth()
    estimator = cohort.estimator(
        learner=LogisticRegression(), cv=2, confidence_level=0.99, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=sk.ReliabilityWarning):
        fit, crude = (
            estimator.fit(frame),
            cohort.estimator(learner=None, covariates=None).fit(frame),
        )
    assert_encloses(fit.bounds_ci_, truth.bounds_, 0)
    assert fit.bounds_.to_numpy() == pytest.approx(truth.bounds_.to_numpy(), abs=0.015)
    by_arm = [each.table_.xs(1, level="Y").sum() for each in (fit, crude, truth)]
    assert abs(by_arm[0] - by_arm[2]) < abs(by_arm[1] - by_arm[2]) / 2


class BlindTo(LogisticRegression):
    """It ignores the covariate in the hazards of one kind of ending."""

    def __init__(self, ending=3):
        super().__init__(max_iter=500)
        self.ending = ending

    def predict_proba(self, X):
        found = super().predict_proba(X)
        if any("interval" in name for name in X):
            blind = super().predict_proba(X.assign(C=0.0))
            found[:, self.classes_ == self.ending] = blind[:, self.classes_ == self.ending]
        return found


@pytest.mark.filterwarnings("ignore::skcausalbounds.ReliabilityWarning")
@pytest.mark.parametrize("label", [1, 2], ids=["the event's", "censoring's"])
def test_either_hazard_may_be_wrong(label):
    cohort = Cohort(slope=0.7, loss=0.4)
    fit = cohort.estimator(learner=BlindTo(label), cv=2, random_state=0).fit(cohort.sample(100_000))
    assert fit.bounds_.to_numpy() == pytest.approx(cohort.truth().bounds_.to_numpy(), abs=0.012)


def test_it_combines_with_validated_rows_a_survey_and_an_assumption():
    cohort = COHORTS["competing risks, learner"]
    frame, joint = cohort.sample(20_000), cohort.joint()
    chance = np.where(frame["Y"] == 1, 0.6, 0.2)
    frame["U"] = frame["U"].where(np.random.default_rng(0).random(len(frame)) < chance)
    frame = frame.assign(
        stratum=frame.index % 20, unit=frame.index // 20 % 3, weight=1 + frame.index % 2
    )
    by_class = joint.sum((1, 4))
    risks = np.einsum("cxu,cu->x", by_class[:, :, 1] / by_class.sum(2), by_class.sum((1, 2)))
    options = {"confounder": "U", "assumptions": [sk.OutcomeAssociation(1, 3)], "delta": 1e-3}
    fit = cohort.estimator(learner=LogisticRegression(), cv=2, random_state=0, **options)
    fit.fit(frame, sample_weight="weight", groups="unit", survey_strata="stratum")
    assert_encloses(fit.ace_ci_, [risks[1] - risks[0]], 0)
    assert fit.bounds_["lower"].tolist()[1::2] == pytest.approx(risks, abs=0.02)


def test_too_few_followed_to_the_horizon_is_a_caution():
    cohort = Cohort(loss=2.5)
    with pytest.warns(sk.ReliabilityWarning) as caught:
        cohort.estimator(random_state=0).fit(cohort.sample(3000))
    assert any("Too few rows are followed" in str(each.message) for each in caught)


def test_a_censoring_flag_is_read_with_censored_and_is_a_caution_without():
    frame = Cohort(0.0, loss=0.4).sample(2000)
    flagged, options = frame.assign(CNSR=1 - frame["Y"]), {"follow_up": "T", "horizon": 1}
    expected = sk.ProxyBoundEstimator(**PERFECT, **options).fit(frame).ace_interval_
    estimator = sk.ProxyBoundEstimator(**PERFECT, outcome="CNSR", **options)
    with pytest.warns(sk.DirectionWarning, match="suggests that it marks censoring"):
        estimator.fit(flagged)
    assert estimator.set_params(censored=1).fit(flagged).ace_interval_ == pytest.approx(expected)
    estimator.set_params(censored=None, outcome="census").fit(flagged.assign(census=frame["Y"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": None}, "set event and censored"),
        ({"event": None}, "Set event to the level of interest"),
        ({"censored": 7}, "censored=7 is not a level"),
        ({"censored": 1}, "both 1"),
        ({"follow_up": None, "horizon": None}, "censored needs follow_up"),
    ],
    ids=str,
)
def test_a_status_that_is_unclear_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        RIVALS.estimator(**options).fit(RIVALS.sample(300))


@pytest.mark.parametrize(
    "times", [[], 3, [-1, 1], [np.nan], [1, pd.Timedelta(days=1)], [9]], ids=str
)
def test_times_that_make_no_curve_are_refused(times):
    with pytest.raises(ValueError, match=r"times must|past all follow-up"):
        sk.risk_curves(RIVALS.estimator(), RIVALS.sample(300), times)


def test_the_curves_take_timedeltas_and_fit_the_learners_once(tmp_path):
    class Counted(LogisticRegression):
        def fit(self, X, y, sample_weight=None):
            calls.append(1)
            return super().fit(X, y, sample_weight)

    cohort, calls = COHORTS["competing risks, learner"], []
    frame, days = cohort.sample(3000), pd.to_timedelta([0, 90, 180, 365], "D")
    frame["T"] = pd.to_timedelta(frame["T"] * 365, "D")
    estimator = cohort.estimator(learner=Counted(), cv=2, horizon=days[-1], random_state=0)
    display, n_calls = RiskCurveDisplay.from_estimator(estimator, frame, days), len(calls)
    estimator.fit(frame).report(tmp_path / "r.json")
    assert len(calls) == 2 * n_calls
    found = display.curves.loc[(days[2], "difference")]
    assert_encloses(found[["ci_lower", "ci_upper"]], cohort.truth(180 / 365).ace_interval_, 0)
    assert f"{(frame['X'] == 1).sum():,}" in [text.get_text() for text in display.ax_.texts]
    assert json.loads((tmp_path / "r.json").read_text())["design"]["competing_events"] == [2]


def cut_short(frame, rows, time):
    """Those rows' follow-up ends at that time."""
    late = rows & (frame["T"] > time)
    return frame.assign(T=frame["T"].mask(late, time), Y=frame["Y"].mask(late, 0))


def test_a_learner_does_not_guess_the_risk_of_those_whom_nobody_follows():
    cohort = Cohort(loss=0.3, options={"learner": "auto", "covariates": "C"})
    frame = cohort.sample(3000)
    with pytest.raises(ValueError, match=r"X = 1, nobody like them is followed past 0\.4"):
        cohort.estimator().fit(cut_short(frame, frame["X"] == 1, 0.4))
    with pytest.warns(UserWarning) as caught:
        cohort.estimator(subgroups="V").fit(cut_short(frame, frame["V"] == 1, 0.2))
    assert any("subgroup V = 1, some arm has nobody" in str(each.message) for each in caught)
