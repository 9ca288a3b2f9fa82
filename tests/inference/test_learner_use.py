"""A learner in use: any classifier, untidy covariates, refusals, reports and the command line."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from covariate_worlds import NAMES, WORLDS
from matplotlib.figure import Figure
from sklearn import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from test_reports import written
from worlds import as_frame, as_rows

import skcausalbounds as sk
from skcausalbounds import plotting
from skcausalbounds._cli.main import main

WORLD = WORLDS["linear"]


@pytest.fixture
def frame():
    return WORLD.sample(1500)


def fit(frame, extras=None, **options):
    options = {"random_state": 0, "cv": 3} | options
    return WORLD.estimator(**options).fit(frame, **extras or {})


class Spy(LogisticRegression):
    seen = []  # noqa: RUF012

    def fit(self, X, y, sample_weight=None):
        Spy.seen.append(X)
        return super().fit(X, y, sample_weight)


class Unweighted(LogisticRegression):
    def fit(self, X, y):
        return super().fit(X, y)


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(StandardScaler(), LogisticRegression()),
        GridSearchCV(make_pipeline(LogisticRegression()), {"logisticregression__C": [1, 9]}, cv=2),
        make_pipeline(make_column_transformer(("passthrough", NAMES)), LogisticRegression()),
        Unweighted(),
    ],
    ids=["pipeline", "search", "drops other columns", "takes no weights"],
)
@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
def test_any_classifier_serves_and_weights_reach_it(learner):
    frame = WORLD.sample(6000)
    kept = frame[(frame["Y"] == 1) | (frame["X"] == 1) | (frame.index % 2 == 0)]
    weights = {"sample_weight": 1.0 + (kept["X"] + kept["Y"] == 0)}
    found, whole = fit(kept, weights, learner=learner), fit(frame, learner=LogisticRegression())
    assert found.ace_interval_ == pytest.approx(whole.ace_interval_, abs=0.025)
    assert found.predict(frame).mean(0) == pytest.approx([*whole.ace_interval_], abs=0.035)
    assert not hasattr(learner, "classes_")


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
def test_a_learner_that_ignores_everything_gives_the_pooled_bounds(model):
    frame = WORLD.sample(20_000)
    pooled = fit(frame, learner=None, covariates=None, model=model)
    found = fit(frame, learner=DummyClassifier(), model=model)
    assert found.ace_interval_ == pytest.approx(pooled.ace_interval_, abs=1e-3)


def test_it_is_cloned_tuned_scored_and_pickled(frame):
    estimator = WORLD.estimator(learner=LogisticRegression(), cv=2, random_state=0)
    weak = clone(estimator).set_params(learner__C=1e-6).fit(frame)
    assert weak.ace_interval_ != estimator.fit(frame).ace_interval_
    assert -0.02 < estimator.score(frame) < 0
    assert (cross_validate(estimator, frame, cv=2, error_score="raise")["test_score"] > -0.3).all()
    restored = pickle.loads(pickle.dumps(estimator))
    np.testing.assert_array_equal(restored.predict(frame[:9]), estimator.predict(frame[:9]))
    assert restored.summary() == estimator.summary()


def test_autos_pickle_holds_no_rows_and_no_other_librarys_models():
    stored = pickle.dumps(fit(WORLD.sample(20_000)))
    assert len(stored) < 60_000
    assert b"sklearn" not in stored


def test_auto_takes_covariates_as_they_are(frame):
    untidy = frame.assign(
        C0=frame["C0"].mask(frame.index % 50 == 0).astype("Float64") * 1e9,
        C1=pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(frame["C1"], "D"),
        C2=frame["C2"].map(str),
        C3=pd.cut(frame["C3"], 6),
        C4=np.where(frame["C4"] > 0, "high", np.where(frame.index % 9, "low", None)),
        C5=(frame["C5"] > 0).astype("boolean").mask(frame.index < 3),
        **{"id": frame.index.map("p{}".format), "same": 7},
    )
    found = fit(untidy, covariates=[*NAMES, "id", "same"], missing="drop")
    said = " ".join(map(str, found.cautions_))
    assert "'id' is read as 1,500 labels" in said
    assert "'same' has the same value in every row" in said
    assert found.n_dropped_ == 0
    assert found.ace_interval_ == pytest.approx(fit(frame).ace_interval_, abs=0.015)
    new = untidy[:2].assign(C4="never seen", C2=None, same=8)
    assert np.abs(found.predict(new)).max() < 0.4
    assert found.predict(new[:0]).shape == (0, 2)


def test_other_frames_and_counts_give_the_same_answer(frame):
    counts = frame.round().value_counts([*NAMES[:2], "X", "Y", "W"]).reset_index(name="n")
    rows = as_rows(counts).reset_index(drop=True)
    expected = fit(rows, covariates=NAMES[:2]).ace_ci_
    assert fit(counts, covariates=NAMES[:2], count="n").ace_ci_ == pytest.approx(expected)
    for other in (pl.from_pandas(rows), dd.from_pandas(rows, npartitions=3)):
        assert fit(other, covariates=NAMES[:2]).ace_ci_ == expected


@pytest.mark.parametrize("cv", [3, GroupKFold(3)])
def test_groups_stay_whole(frame, cv):
    Spy.seen.clear()
    frame = frame.assign(G=frame.index % 60 / 60)
    fit(frame, {"groups": "G"}, covariates=["C0", "G"], learner=Spy(), cv=cv)
    taught = [rows["G"].value_counts() for rows in Spy.seen]
    assert len(taught) == 9
    assert all((sizes == 25).all() and len(sizes) == 40 for sizes in taught)


def test_curves_and_maps_fit_the_learner_once(frame):
    estimator, axes = WORLD.estimator(learner=Spy(), cv=2, random_state=0), Figure().subplots
    for work in (
        lambda: sk.sensitivity_curve(estimator, frame, [0.1, 0.2, 0.3]),
        lambda: sk.tipping_point(estimator, frame, use_ci=True, tolerance=0.1),
        lambda: plotting.SensitivityCurveDisplay.from_estimator(
            estimator, frame, [0, 0.4], ax=axes()
        ),
        lambda: plotting.SensitivityMapDisplay.from_estimator(
            estimator, frame, [0.7, 0.9], [0.7, 0.9], ax=axes()
        ),
    ):
        Spy.seen.clear()
        work()
        assert len(Spy.seen) == 6
    point = sk.sensitivity_curve(estimator, frame, [0], lambda _: WORLD.bounds).iloc[0]
    assert point["lower":"ci_upper"].tolist() == pytest.approx(
        [*estimator.fit(frame).ace_interval_, *estimator.ace_ci_]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "relaxed"}, "not offered with model='relaxed'"),
        ({"exposure_proxy": "U"}, "not offered with exposure_proxy"),
        ({"covariates": None}, "none are named"),
        ({"learner": "forest"}, "learner must be"),
        ({"learner": SVC()}, "predict_proba"),
        ({"learner": LogisticRegression}, "an instance"),
        ({"cv": 1}, "cv must be"),
        ({"cv": ShuffleSplit(2)}, "exactly once"),
        ({"learner": LogisticRegression(), "covariates": "gaps"}, r"failed on P\(X \| covariates"),
        ({"covariates": ["C0", "word"]}, "'word' copies the treatment"),
        ({"covariates": ["C0", "dose"]}, "'dose' copies the treatment"),
        ({"treatment": "arm"}, "level 2 of the treatment column 'arm' is too rare"),
        ({"outcome": "arm", "event": 1}, "level 2 of the outcome column 'arm' is too rare"),
        ({"count": "share"}, "probabilities"),
        ({"learner": None}, "continuous measurement.*learner='auto'"),
    ],
    ids=str,
)
def test_refusals_name_their_cause(frame, options, message):
    frame = frame.assign(
        word=frame["X"].map({0: "a", 1: "b"}),
        dose=frame["X"] * (1 + frame["C1"].abs()),
        arm=frame["X"].mask(frame.index < 2, 2),
        share=1 / len(frame),
        gaps=frame["C0"].mask(frame.index < 9),
    )
    with pytest.raises(ValueError, match=message):
        fit(frame, **options)


def test_a_splitter_may_not_split_groups_and_some_questions_need_a_table(frame):
    with pytest.raises(ValueError, match="stay whole"):
        fit(frame, {"groups": frame.index % 50}, cv=KFold(3))
    found = fit(frame)
    for question in (found.tightness, found.conservative_interval, lambda: found.witness("lower")):
        with pytest.raises(ValueError, match="not offered with a learner"):
            question()
    assert not any(hasattr(found, name) for name in ("strata_", "bootstrap_", "convergence_trace_"))


def test_contradicted_bounds_are_refused_even_where_the_pooled_table_fits():
    frame = WORLD.sample(8000)
    frame["W"] = frame["W"].mask(frame["C5"] > 1, 1)
    assert fit(frame, learner=None, covariates=None).compatibility_.compatible
    with pytest.raises(sk.IncompatibleBoundsError, match="too much W=1"):
        fit(frame)
    with pytest.warns(sk.ProjectionWarning, match="contradict"):
        fit(frame, on_incompatible="project")


@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["C0", "near"]}, "'near' nearly copies"),
        ({"learner": RandomForestClassifier(5)}, "failed its check"),
        ({"learner": LogisticRegression(max_iter=1)}, "The learner warned"),
        ({"learner": None, "covariates": "thin"}, "learner='auto'"),
    ],
    ids=str,
)
def test_doubts_are_cautions(frame, options, message):
    frame = frame.assign(near=frame["X"] ^ (frame.index % 50 == 0), thin=frame.index % 30)
    with pytest.warns(sk.ReliabilityWarning) as caught:
        fit(frame, **options)
    assert any(message in str(warning.message) for warning in caught)


def test_reports_describe_the_learner_and_claim_no_proof(frame, tmp_path):
    found = fit(frame, learner=LogisticRegression(C=2))
    assert found.cautions_ == []
    page, record = (written(found, tmp_path / name) for name in ("r.html", "r.json"))
    text = " ".join(part for parts in page.texts.values() for part in parts)
    for phrase in ("LogisticRegression(C=2)", "Held-out log loss", "clipped", "propensities"):
        assert phrase in text
    for output in (text, found.summary(), json.dumps(record)):
        assert "estimated" in output
        assert "prove" not in output.lower()
    share = frame["X"].mean()
    entropy = -share * np.log(share) - (1 - share) * np.log(1 - share)
    loss = record["learner"]["losses"][0]
    assert loss["log_loss"] < loss["without_covariates"] == pytest.approx(entropy)
    assert np.sum(record["learner"]["overlap"], 1) == pytest.approx([1 - share, share])
    assert record["risk_ratio"]["ci"] == list(found.risk_ratio_ci())


def test_the_command_line(frame, tmp_path, capsys):
    frame["C0"] = frame["C0"].mask(frame.index < 20)
    frame.assign(town=np.where(frame["C1"] > 0, "a", "b")).to_csv(tmp_path / "d.csv", index=False)
    flags = "--sensitivity .75 .85 --specificity .85 .95 --learner auto --cv 4 --random-state 0"
    command = ["fit", str(tmp_path / "d.csv"), *flags.split(), "--covariates", *NAMES, "town"]
    assert main([*command, "--risk-ratio", "--report", str(tmp_path / "r.json")]) == 0
    assert "with confidence interval" in capsys.readouterr().out
    record = json.loads((tmp_path / "r.json").read_text())
    assert (record["learner"]["n_folds"], record["data"]["n_observations"]) == (4, 1500)
    assert record["ace_interval"] == pytest.approx(fit(frame).ace_interval_, abs=0.015)


def test_a_fractional_count_is_one_row_and_weightless_rows_are_none(frame):
    Spy.seen.clear()
    fit(frame.assign(n=1.4), learner=Spy(), count="n")
    assert not any(rows.duplicated().any() for rows in Spy.seen)
    kept = frame.index < 150
    assert fit(frame, {"sample_weight": 1.0 * kept}).ace_ci_ == pytest.approx(
        fit(frame[kept]).ace_ci_
    )


@pytest.mark.parametrize("learner", ["auto", LogisticRegression(tol=1e-10, max_iter=999)], ids=str)
def test_a_rare_cell_among_vast_counts_reaches_every_fold(learner, monkeypatch):
    monkeypatch.setattr("skcausalbounds._inference.nuisance.sample._MOST_PIECES", 10_000)
    counts = [2e7, 6e6, 82, 46, 7e6, 4e6, 53, 56, 8e6, 3e6, 102, 72, 7e6, 45e5, 165, 213]
    frame, options = as_frame(np.reshape(counts, (2, 2, 2, 2))), {"covariates": "Z", "count": "n"}
    found, strata = (fit(frame, learner=each, **options) for each in (learner, None))
    assert found.risk_ratio() == pytest.approx(strata.risk_ratio(), rel=0.02)


def test_a_classifier_may_insist_on_the_covariates_own_columns_and_types(frame):
    frame = pl.from_pandas(frame).with_columns(
        town=(pl.col("C1") > 0).cast(pl.String).cast(pl.Categorical)
    )
    learner = HistGradientBoostingClassifier(max_iter=5, max_depth=2, monotonic_cst=[1, 0])
    assert (
        np.abs(fit(frame, learner=learner, covariates=["C0", "town"]).predict(frame[:3])).max() < 1
    )


def test_predict_says_when_its_search_stopped(frame):
    with pytest.warns(ConvergenceWarning, match="too narrow"):
        found = fit(frame, method="box", time_limit=0)
    with pytest.warns(ConvergenceWarning, match="predictions"):
        found.predict(frame[:2])
