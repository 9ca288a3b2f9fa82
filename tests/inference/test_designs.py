"""Validated subsamples, case-control samples, censoring and surveys, against plain oracles."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
from design_worlds import BOUNDS, STUDIES, Study
from scipy.stats import CensoredData, binomtest, ecdf
from sklearn import clone
from sklearn.linear_model import LogisticRegression
from worlds import as_frame, assert_encloses, assert_sharp, world

import skcausalbounds as sk
from skcausalbounds import ProxyBoundEstimator

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
PERFECT = sk.leakage_bounds(0)
RESAMPLED = {"n_bootstrap": 399, "random_state": 0}


def said(estimator):
    return " ".join(map(str, estimator.cautions_))


def validated_rows(joint, chance):
    """A joint table (z, x, y, w, u), of which the share ``chance`` (x, y, w) shows its class."""
    known = as_frame(joint * chance[..., None], "ZXYWU")
    return pd.concat([known, as_frame(joint.sum(-1) * (1 - chance)).assign(U=np.nan)])


@pytest.mark.parametrize("shape", [{}, {"u": 3}, {"w": 3, "x": 3, "y": 3}], ids=str)
def test_validation_that_depends_on_the_cell_identifies_the_effect(shape):
    truth = world(0, **shape)
    chance = np.random.default_rng(0).uniform(0.05, 0.9, truth.table.shape[1:])
    found = ProxyBoundEstimator(confounder="U", count="n").fit(validated_rows(truth.joint, chance))
    assert found.ace_interval_ == pytest.approx([truth.ace] * 2, abs=1e-4)
    assert not found.cautions_


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_cell_with_no_validated_row_is_bounded(seed, n_classes):
    truth, random = world(seed, u=n_classes), np.random.default_rng(seed)
    chance = 0.3 * (random.random(truth.table.shape[1:]) < seed / 4)
    found = ProxyBoundEstimator(truth.lower, truth.upper, confounder="U", count="n")
    found.fit(validated_rows(truth.joint, chance).query("n > 0"))
    known = oracle.validated(truth.joint * (chance > 0)[..., None] * (1 - 1e-9))
    sharp = oracle.exact(truth.table, truth.lower, truth.upper, further=known)
    assert_encloses(found.ace_interval_, sharp, 1e-5)
    assert "No validated row" in said(found)
    if n_classes == 2:
        assert_sharp(found.ace_interval_, sharp, 1e-4, 2e-5)


def test_validated_rows_that_break_the_bounds_never_narrow_the_answer(wilms, estimator):
    plain = clone(estimator).fit(wilms).ace_interval_
    wilms["U"] = np.where(wilms["W"] == 1, 1.0, np.nan)  # no false positive, against 1 to 5%
    estimator.set_params(confounder="U").fit(wilms)
    assert "validated rows break" in said(estimator)
    assert_encloses(estimator.ace_interval_, [plain.upper - 0.03, plain.upper - 0.01])


def test_few_validated_rows_leave_room_for_a_class_that_they_missed():
    """Three of the 1,000 treated survivors are validated, and all are of class 0."""
    joint = np.array([[[400, 100], [50, 450]], [[1000, 0], [100, 400]]])[None, :, :, None] * 1.0
    chance = np.array([[1, 1], [0.003, 1]])[..., None]
    found = ProxyBoundEstimator(confounder="U", count="n", **RESAMPLED)
    found.fit(validated_rows(joint, chance))
    hidden = 0.9 * binomtest(0, 3).proportion_ci().high
    joint[0, 1, 0, 0] = 1000 * (1 - hidden), 1000 * hidden
    cells = joint[0, :, :, 0]
    risks = cells[:, 1] / cells.sum(1) @ cells.sum((0, 1)) / cells.sum()
    assert_encloses(found.ace_ci_, [risks[1] - risks[0]])
    assert "under 5 validated" in said(found)


def test_classes_are_matched_to_the_bounds_by_label(wilms, estimator):
    wilms["U"] = wilms["U"].where(wilms["W"] == 1)
    expected = estimator.set_params(confounder="U").fit(wilms).ace_interval_
    worded = wilms.assign(U=wilms["U"].map({0: "good", 1: "bad"}))
    with pytest.warns(sk.DirectionWarning, match="columns of lower_P"):
        clone(estimator).set_params(on_incompatible="project").fit(worded)
    lower, upper = (
        pd.DataFrame(bound, columns=["good", "bad"])
        for bound in (estimator.lower_P, estimator.upper_P)
    )
    found = estimator.set_params(lower_P=lower, upper_P=upper).fit(worded)
    assert found.ace_interval_ == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"has the levels .*'unknown'"):
        estimator.fit(worded.fillna("unknown"))


@pytest.mark.parametrize("options", [{}, {"model": "nondifferential"}, {"population": "treated"}])
def test_a_case_control_sample_gives_its_populations_bounds(options):
    truth = world(1, "rare")
    sampled = truth.table * np.array([1e3, 1e7])[:, None]
    prevalence, estimator = truth.table[:, :, 1].sum(), truth.fit(**options)
    found = clone(estimator).set_params(outcome_prevalence=prevalence).fit(as_frame(sampled))
    assert found.risk_ratio() == pytest.approx(estimator.risk_ratio(), rel=1e-4)
    assert found.table_.to_numpy() == pytest.approx(truth.table.ravel())


def test_cases_and_controls_are_resampled_apart():
    """With no confounding, the odds ratio's interval is Woolf's, whatever the prevalence."""
    cells = np.array([[3000, 1000], [1000, 1000]])
    table = np.stack([cells / 2, cells / 2], -1)
    found = ProxyBoundEstimator(*PERFECT, count="n", outcome_prevalence=1e-4, **RESAMPLED)
    found.set_params(n_bootstrap=1999).fit(as_frame(table))
    woolf = 3 * np.exp(np.array([-1.96, 1.96]) * np.sqrt((1 / cells).sum()))
    assert found.odds_ratio_ci() == pytest.approx(woolf, rel=0.02)
    assert 0 < found.ace_ci_.lower < found.ace_ci_.upper < 2e-4
    assert not found.cautions_


def test_swapped_bounds_show_among_the_cases_alone():
    table = np.array([[[500, 500], [20, 980]], [[500, 500], [500, 500]]])
    with pytest.raises(sk.IncompatibleBoundsError, match=r"X=0, Y=1"):
        ProxyBoundEstimator(*BOUNDS, count="n", outcome_prevalence=1e-4).fit(as_frame(table))


def kaplan_meier(frame, horizon):
    """The table at the horizon by SciPy, and the mass that nobody was followed so far for."""
    table, rest = np.zeros((1, 2, 2, 2)), np.zeros((1, 2, 2))
    for (x, w), rows in frame.groupby(["X", "W"]):
        free = ecdf(CensoredData.right_censored(rows["T"], rows["Y"] == 0)).sf.evaluate(horizon)
        table[0, x, :, w] = np.array([free, 1 - free]) * len(rows) / len(frame)
        rest[0, x, w] = table[0, x, 0, w] * (rows["T"].max() < horizon)
    return table, rest


@pytest.mark.parametrize("horizon", [0.5, 1, 1.25])
def test_risks_at_the_horizon_are_kaplan_and_meiers(horizon):
    frame = STUDIES["censored"].sample(3000).round({"T": 1})  # with ties, at the horizon too
    found = STUDIES["censored"].estimator(horizon=horizon).fit(frame)
    table, _ = kaplan_meier(frame, horizon)
    assert found.table_.to_numpy() == pytest.approx(table.ravel())
    assert_sharp(found.ace_interval_, oracle.exact(table, *BOUNDS), 1e-4, 2e-5)


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "nondifferential"}, {"proxy_affects_outcome": True}, {"min_mass": 0.08}],
    ids=str,
)
def test_a_cell_that_nobody_is_followed_in_is_bounded(options):
    study = Study(censoring=0.5, longest=lambda f: np.where(f["X"] * f["W"] == 1, 0.6, 9))
    frame = study.sample(20_000)
    found, (table, rest) = study.estimator(**options).fit(frame), kaplan_meier(frame, 1)
    sharp = oracle.exact(table, *BOUNDS, further=oracle.unresolved(rest), **options)
    assert_sharp(found.ace_interval_, sharp, 1e-4, 2e-5)
    assert "Nobody is followed to the horizon in (X=1, W=1)" in said(found)
    crude = table[0, :, 1].sum(1) / table.sum((0, 2, 3))
    crude = crude[1] - crude[0] + np.array([0, rest.sum() / table[0, 1].sum()])
    assert found.comparators_.loc["crude"].tolist() == pytest.approx(crude)
    if not options:
        ratio = oracle.exact(table, *BOUNDS, further=oracle.unresolved(rest), ratio=True)
        assert found.risk_ratio() == pytest.approx(ratio, rel=1e-3)


def test_a_survival_array_serves_as_y():
    frame, estimator = STUDIES["censored"].sample(500), STUDIES["censored"].estimator()
    y = np.array(list(zip(frame["Y"], frame["T"], strict=True)), [("died", bool), ("days", float)])
    expected = estimator.fit(frame).ace_interval_
    estimator.set_params(follow_up=None).fit(frame[["X", "W"]], y)
    assert estimator.ace_interval_ == expected
    assert estimator.score(frame[["X", "W"]], y) == pytest.approx(0)
    with pytest.raises(ValueError, match="Set horizon"):
        estimator.set_params(horizon=None).fit(frame[["X", "W"]], y)


def linearised_error(frame):
    """Of the weighted crude difference. A lonely unit is compared with zero."""
    arms = frame.assign(events=frame["weight"] * frame["Y"]).groupby("X")
    size, events = (arms[name].transform("sum") for name in ("weight", "events"))
    score = (2 * frame["X"] - 1) * frame["weight"] * (frame["Y"] - events / size) / size
    totals = score.groupby([frame["stratum"], frame["unit"]]).sum().groupby("stratum")
    return totals.apply(lambda t: len(t) * t.var() if len(t) > 1 else t.iloc[0] ** 2).sum() ** 0.5


@pytest.mark.parametrize("survey", [(40, 2), (12, 5), (60, 1)], ids=str)
def test_a_surveys_error_is_the_linearised_one(survey):
    study = Study(survey=survey)
    frame = study.sample(12_000).assign(W=np.arange(12_000) % 2, C=np.arange(12_000) % 3)
    frame.loc[(frame["stratum"] % 2 == 0) & (frame["X"] == 1), "Y"] = 0  # so that strata matter
    found = ProxyBoundEstimator(*PERFECT, n_bootstrap=999, random_state=0)
    found.fit(frame, **study.extras)
    assert found.bootstrap_["lower"].std() == pytest.approx(linearised_error(frame), rel=0.1)
    assert ("single unit" in said(found)) == (survey[1] == 1)
    found.set_params(learner="auto", covariates="C").fit(frame, **study.extras)
    assert 1.9 < np.ptp(found.ace_ci_) / 2 / linearised_error(frame) < 2.5


@pytest.mark.parametrize("name", [name for name in STUDIES if name.startswith("learner")])
def test_a_learner_finds_the_identified_interval_under_each_design(name):
    study = STUDIES[name]
    truth, frame = study.truth(), study.sample(30_000)
    found = study.estimator(learner=LogisticRegression(), confidence_level=0.99, random_state=0)
    found.fit(frame, **study.extras)
    assert_encloses(found.ace_ci_, truth.ace_interval_)
    assert_encloses(found.odds_ratio_ci(), truth.odds_ratio())
    assert found.risk_ratio() == pytest.approx(truth.risk_ratio(), rel=0.12)
    assert found.predict(frame[:2000]).mean(0) == pytest.approx(truth.ace_interval_, rel=0.5)


def test_a_learner_never_guesses_where_nothing_was_validated():
    study = Study(0.5, validate=lambda frame: 0.3 * (frame["C"] > 0), bounds=(None, None))
    found = study.estimator(random_state=0).fit(study.sample(6000))
    assert np.ptp(found.ace_interval_) > 0.35  # half of the rows allow a width of one
    assert "next to no chance of being validated" in said(found)


@pytest.mark.parametrize("name", ["censored, validated", "case-control, validated", "survey"])
def test_every_kind_of_frame_and_store_gives_one_answer(name, tmp_path):
    study = STUDIES[name]
    frame, estimator = study.sample(1500), study.estimator(n_bootstrap=19, random_state=0)
    found = clone(estimator).fit(frame, **study.extras)
    counts = frame.value_counts(dropna=False).reset_index(name="n")
    for other, count in ((pl.from_pandas(frame), None), (dd.from_pandas(counts, 3), "n")):
        estimator.set_params(count=count).fit(other, **study.extras)
        assert estimator.ace_interval_ == pytest.approx(found.ace_interval_)
    assert clone(found).set_params(n_jobs=2).fit(frame, **study.extras).ace_ci_ == found.ace_ci_
    stored = pickle.dumps(found)
    assert b"_designs" not in stored
    assert pickle.loads(stored).odds_ratio_ci() == found.odds_ratio_ci()
    found.report(tmp_path / "r.json")
    kinds = json.loads((tmp_path / "r.json").read_text())["design"]["kinds"]
    assert set(kinds) - {"cohort"} == set(name.split(", "))


def test_reports_state_the_design_and_the_measured_accuracy(wilms, estimator, tmp_path):
    assert "A cohort or cross-section" in estimator.fit(wilms).summary()
    estimator.set_params(confounder="U").fit(wilms).report(tmp_path / "r.json")
    cells = json.loads((tmp_path / "r.json").read_text())["design"]["accuracy"]
    measured = wilms[wilms["U"] == 1].groupby(["X", "Y"])["W"].mean()
    assert [cell["P(W=1 | U=1)"] for cell in cells] == pytest.approx(measured.tolist())
    assert f"{measured[0, 0]:.1%}" in estimator.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"follow_up": "T"}, "needs a horizon"),
        ({"horizon": 1}, "Set follow_up"),
        ({"follow_up": "T", "horizon": 99}, "past all follow-up"),
        ({"follow_up": "T", "horizon": -1}, "horizon must"),
        ({"follow_up": "C", "horizon": 1}, "'C' has .* negative"),
        ({"follow_up": "T", "horizon": 1, "outcome": "C"}, "how follow-up ended"),
        ({"follow_up": "T", "horizon": 1, "outcome_prevalence": 0.1}, "risk at each time"),
        ({"outcome_prevalence": 5}, "strictly between 0 and 1"),
        ({"outcome_prevalence": 0.1, "outcome": "T"}, "needs cases and controls"),
        ({"confounder": "U", "model": "nondifferential"}, "accuracy in each cell"),
        ({"confounder": "T"}, "'T' has .* levels"),
        ({"lower_P": None, "upper_P": None}, "lower_P must be a matrix"),
    ],
)
def test_a_design_that_cannot_be_served_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ProxyBoundEstimator(*BOUNDS).set_params(**options).fit(STUDIES["censored"].sample(200))


def test_a_validation_sample_drawn_by_the_proxy_needs_its_weights():
    """Sensitivity is 0.6, and 1,000 rows are drawn at each level."""
    joint = np.array([[0.76, 0.08], [0.04, 0.12]])
    frame = as_frame(np.rint(1000 * joint / joint.sum(1, keepdims=True)), "WU")
    frame["weight"] = 100 * joint.sum(1)[frame["W"]]
    lower, upper = sk.validation_bounds(frame, "U", "W", count="n", sample_weight="weight")
    assert (lower < joint / joint.sum(0)).all(axis=None)
    assert (upper > joint / joint.sum(0)).all(axis=None)
    assert upper.loc[1, 1] - lower.loc[1, 1] < 0.2
    even = sk.validation_bounds(frame, "U", "W", count="n", sample_weight=[3] * 4)
    assert even[0].equals(sk.validation_bounds(frame, "U", "W", count="n")[0])


def test_a_family_may_vary_any_parameter():
    study = STUDIES["censored"]
    frame = study.sample(2000)
    for estimator, name, values in (
        (study.estimator(), "horizon", [0.5, 1]),
        (ProxyBoundEstimator(*BOUNDS), "outcome_prevalence", [0.01, 0.2]),
    ):
        curve = sk.sensitivity_curve(estimator, frame, values, lambda v, name=name: {name: v})
        for value, *ends in curve[["value", "lower", "upper"]].to_numpy():
            fitted = clone(estimator).set_params(**{name: value}).fit(frame)
            assert ends == pytest.approx(fitted.ace_interval_)
    # The effect shrinks with the prevalence, so its intervals do not nest.
    null = curve["lower"].mean()
    point = sk.tipping_point(estimator, frame, lambda p: {name: p}, between=(0.2, 0.01), null=null)
    fitted = estimator.set_params(outcome_prevalence=point).fit(frame)
    assert 0 < fitted.ace_interval_.lower - null < 1e-3


@pytest.mark.parametrize("levels", [None, ["high", "low"]])
def test_symmetric_bounds_never_pair_levels_silently(wilms, levels):
    frame = wilms.assign(
        W=wilms["W"].map({0: "low", 1: "high"}), U=wilms["U"].where(wilms["Y"] == 1)
    )
    estimator = ProxyBoundEstimator(*sk.leakage_bounds(0.4, levels=levels), confounder="U")
    with pytest.warns(sk.DirectionWarning, match=r"\[0, 1\] and the rows as 'W' = \['high'"):
        estimator.fit(frame)
    alike = estimator.fit(frame.assign(U=frame["U"].map({0: "low", 1: "high"}).fillna(" ")))
    assert "are taken as" not in said(alike)
    assert_encloses(alike.ace_interval_, [0.0771])


def test_scoring_matches_the_classes_once(wilms, estimator):
    order = pd.CategoricalDtype([1, 0])
    frame = wilms.assign(U=wilms["U"].where(wilms["Y"] == 1).astype(order))
    assert estimator.set_params(confounder="U").fit(frame).score(frame) == pytest.approx(0)


def test_a_learner_never_guesses_in_sites_that_validated_nothing():
    study = Study(0.5, validate=lambda frame: 0.3 * (frame.index % 40 < 20), bounds=(None, None))
    frame = study.sample(2000).assign(site=(np.arange(2000) % 40).astype(str))
    found = study.estimator(covariates=["C", "site"], random_state=0).fit(frame)
    assert np.ptp(found.ace_interval_) > 0.4  # half of the rows allow a width of one
    assert np.ptp(pickle.loads(pickle.dumps(found)).predict(frame[20:40]), axis=1).min() > 0.9


def few_followed(last_rows):
    """In each cell 200 rows are censored at once, and 10 have the event."""
    rows = [(0, 0.1, 200), (1, 0.05, 10), *last_rows]
    cells = [(x, w, *row) for x in (0, 1) for w in (0, 1) for row in rows]
    return pd.DataFrame([*cells, (0, 0, 0, 2, 100)], columns=["X", "W", "Y", "T", "n"])


def test_a_last_event_is_not_extrapolated_to_those_censored_before_it():
    found = ProxyBoundEstimator(*PERFECT, follow_up="T", horizon=1, count="n", contrast={1: 1})
    found.fit(few_followed([(1, 0.5, 1)]))
    assert found.ace_interval_ == pytest.approx((11 / 211, 1), abs=1e-4)


def test_a_few_rows_at_the_horizon_leave_room_for_events():
    found = ProxyBoundEstimator(*PERFECT, follow_up="T", horizon=1, count="n", contrast={1: 1})
    found.set_params(n_bootstrap=39, random_state=0).fit(few_followed([(0, 2, 4)]))
    assert found.ace_ci_.upper > binomtest(0, 8).proportion_ci().high
    assert "under 5 rows followed" in said(found)


def test_a_stratum_inside_one_unit_has_no_interval_of_its_own():
    study = Study(survey=(25, 2))
    frame = study.sample(8000)
    frame["S"] = np.select([frame["stratum"] > 1, frame["stratum"] == 1], [0, 1], 2 + frame["unit"])
    found = study.estimator(covariates="S", n_bootstrap=99, random_state=0).fit(
        frame, **study.extras
    )
    widths = (found.strata_["ci_upper"] - found.strata_["ci_lower"]).tolist()
    assert widths[0] < 0.3 < widths[1]
    assert widths[2:] == [2, 2]


def test_weighted_validation_bounds_hold_for_rows_drawn_independently():
    joint, chance = np.array([[0.3, 0.2], [0.2, 0.3]]), np.array([0.01, 0.005])
    random, held = np.random.default_rng(0), []
    for _ in range(100):
        frame = as_frame(random.poisson(2e4 * joint * chance[:, None]), "WU")
        weights = 1 / chance[frame["W"]]
        lower, upper = sk.validation_bounds(frame, "U", "W", count="n", sample_weight=weights)
        held.append(((lower < 2 * joint) & (2 * joint < upper)).all(axis=None))
    assert np.mean(held) >= 0.95


def test_a_curves_cautions_name_their_value():
    frame, estimator = few_followed([(1, 0.5, 1)]), ProxyBoundEstimator(*PERFECT, count="n")
    estimator.set_params(follow_up="T", horizon=0.07)
    with pytest.warns(sk.ReliabilityWarning, match="^At 1: Nobody is followed"):
        sk.sensitivity_curve(estimator, frame, [0.07, 1], lambda time: {"horizon": time})
