"""Sites, users' learners, and the checks that say when an adjustment has failed."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from adjustment_worlds import DESIGNS, RIGHT, SITES, Design, normal, sites, straight
from lightgbm import LGBMClassifier
from matplotlib.figure import Figure
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from test_reports import written
from worlds import assert_encloses
from xgboost import XGBClassifier

from skcausalbounds import ProxyBoundEstimator, ReliabilityWarning, leakage_bounds
from skcausalbounds.plotting import BalanceDisplay

STRAIGHT = DESIGNS["straight, logistic"]


def failures(fit):
    found = [caution for caution in fit.cautions_ if "failed its check" in str(caution)]
    assert all(isinstance(caution, ReliabilityWarning) for caution in found)
    return " ".join(map(str, found))


def fitted(design, seed=1, **options):
    frame, effect = design.sample(seed)
    return design.fit(frame, **{"cv": 3, "confidence_level": 0.99} | options), effect


@pytest.mark.parametrize("name", [n for n in SITES if "integers" not in n and "10,000" not in n])
def test_sites_are_adjusted_for(name):
    found, effect = fitted(SITES[name])
    assert_encloses(found.ace_ci_, [effect])
    assert not failures(found)
    assert np.ptp(found.ace_ci_) - np.ptp(found.ace_interval_) < 7 / np.sqrt(SITES[name].n)


def test_sites_give_the_stratified_estimate_and_those_that_lack_an_arm_are_bounded():
    design = Design(sites(6), 3000)
    frame = design.sample(0)[0].assign(W=lambda f: f.index // 500 % 2)
    by_arm = frame.groupby(["site", "X"])["Y"].mean().unstack()
    lower = (by_arm[1].fillna(0) - by_arm[0].fillna(1)).mean()
    upper = (by_arm[1].fillna(1) - by_arm[0].fillna(0)).mean()
    found = design.fit(frame)
    assert found.ace_interval_ == pytest.approx([lower, upper], abs=0.01)
    said = [str(caution) for caution in found.cautions_]
    assert any(f"{upper - lower:.1%} of rows are in levels of 'site'" in text for text in said)


def test_sites_that_do_not_confound_cost_no_width():
    found, _ = fitted(Design(sites(5, (0, 1), shift=-2), 3000))
    assert np.ptp(found.ace_interval_) < 0.01  # half of the sites have no treated row


def test_integer_codes_are_named_unless_they_are_the_groups():
    design = DESIGNS["60 sites of 40, as integers"]
    found, _ = fitted(design)
    assert "'site'" in failures(found)
    assert "categorical" in failures(found)
    assert found.ace_ci_.lower > 0
    assert "its direction is not settled" in " ".join(found.summary().split())
    assert_encloses(fitted(replace(design, extras={"groups": "site"}))[0].ace_ci_, [0])


@pytest.mark.parametrize(
    "variant", ["three arms", "treated", "continuous", "counts", "case-control", "validated"]
)
def test_sites_combine_with_the_other_options(variant):
    design, random = Design(sites(50), 5000), np.random.default_rng(0)
    frame, options = design.sample(2)[0], {"covariates": "site", "confidence_level": 0.99}
    if variant == "three arms":
        frame["X"] *= random.integers(1, 3, len(frame))
    elif variant == "treated":
        options["population"] = "treated"
    elif variant == "continuous":
        frame["Y"] = (frame["Y"] + random.random(len(frame))) / 2
    elif variant == "counts":
        frame, options["count"] = frame.value_counts().reset_index(name="n"), "n"
    elif variant == "case-control":
        options["outcome_prevalence"] = frame["Y"].mean()
        frame = frame[(frame["Y"] == 1) | (random.random(len(frame)) < 0.5)]
    else:
        frame["U"], options["confounder"] = frame["W"].mask(random.random(len(frame)) < 0.5), "U"
    found = design.fit(frame, cv=3, **options)
    assert found.comparators_["lower"]["crude"] > 0.08
    assert_encloses(found.ace_ci_, [0])
    assert np.ptp(found.ace_ci_) < 0.17
    new = frame[:3].assign(site=["s1", "never seen", None])
    restored = pickle.loads(pickle.dumps(found))
    np.testing.assert_array_equal(restored.predict(new), found.predict(new))
    assert -0.2 < restored.score(frame) <= 0


def test_a_pipeline_that_encodes_the_site_itself_is_adjusted_too():
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["site"]))
    design = replace(
        SITES["60 sites of 40, as groups"], learner=make_pipeline(encoder, LogisticRegression())
    )
    assert_encloses(fitted(design)[0].ace_ci_, [0])


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("bent, logistic", "by 'a',"),
        ("fast wave, auto", "by 'a',"),
        ("product, logistic", "by 'a' and 'b' together"),
        ("straight, one deep tree", "learner='auto'"),
    ],
)
def test_a_failed_adjustment_is_named(name, named):
    found, _ = fitted(DESIGNS[name])
    assert named in failures(found).replace("'b' and 'a'", "'a' and 'b'")
    assert "direction is not settled" in " ".join(found.summary().split())


@pytest.mark.parametrize("name", [name for name in RIGHT if "auto" not in name])
def test_a_right_learner_passes(name):
    found, effect = fitted(RIGHT[name])
    assert_encloses(found.ace_ci_, [effect])
    assert not failures(found)


@pytest.mark.parametrize("extras", [{}, {"groups": np.arange(30_000) // 3}], ids=["rows", "groups"])
def test_the_remaining_bias_is_the_estimators_own(extras, tmp_path):
    """A straight logistic model learns nothing of a symmetric step, and has the crude bias."""
    design = Design(
        normal(lambda a, *_: 1.0 * (np.abs(a) < 0.8416), 1), 30_000, LogisticRegression()
    )
    bias = 0.0
    for u, share in ((0, 0.6), (1, 0.4)):
        z, mass = np.array([0, 1]), np.array([0.4, 0.6])
        treated, risk = expit(-0.5 + u + z), expit(-1 + u + z)
        means = [np.average(risk, weights=mass * arm) for arm in (1 - treated, treated)]
        bias += share * (means[1] - means[0])
    fitted(replace(design, extras=extras))[0].report(tmp_path / "r.json")
    found = json.loads((tmp_path / "r.json").read_text())["learner"]["remaining_bias"]
    assert (found["covariates"], found["failed"]) == (["a"], True)
    assert found["bias"] == pytest.approx(bias, abs=3 * found["error"])
    assert found["error"] < bias / 10


@pytest.mark.parametrize("population", ["all", "treated"])
def test_balance_is_the_standardised_mean_difference(population):
    frame = STRAIGHT.sample(0)[0].assign(d=lambda f: np.where(f["d"] + f["a"] > 0, "hi", "lo"))
    numbers = frame[["a", "b", "c"]].assign(d=frame["d"] == "lo").astype(float)
    x, folds, chance = frame["X"].to_numpy(), KFold(3), np.empty(len(frame))
    for train, test in folds.split(frame):
        model = LogisticRegression(C=1e6).fit(numbers.iloc[train], x[train])
        chance[test] = model.predict_proba(numbers.iloc[test])[:, 1]
    weight = (chance if population == "treated" else 1) / np.where(x, chance, 1 - chance)
    spread = np.sqrt(numbers.groupby(x).var().mean())
    found = STRAIGHT.fit(frame, cv=folds, population=population, learner=LogisticRegression(C=1e6))
    for column, own in (("before", np.ones(len(x))), ("after", weight)):
        means = [np.average(numbers[x == arm], 0, own[x == arm]) for arm in (0, 1)]
        expected = ((means[1] - means[0]) / spread).tolist()
        terms = ["a", "b", "c", "d=lo"]
        assert found.balance_.loc[terms, column].tolist() == pytest.approx(expected, abs=2e-3)
    assert "a (squared)" in found.balance_.index


def test_imbalance_is_a_caution_even_where_the_outcomes_model_is_right():
    bent_arms = normal(lambda a, *_: 1.5 * np.abs(a) - 1, other=lambda a, b, *_: b)
    found, _ = fitted(Design(bent_arms, 4000, LogisticRegression()))
    assert "out of balance in 'a'" in failures(found)


def test_the_love_plot_shows_every_term_and_is_in_the_report(tmp_path):
    frame = STRAIGHT.sample(0)[0].rename(columns={"a": "$a_1$ <b>"})
    found = STRAIGHT.fit(frame, cv=2)
    ax = BalanceDisplay.from_estimator(found, ax=Figure().subplots()).ax_
    drawn = {line.get_label(): line.get_xdata() for line in ax.lines}
    terms = [label.get_text() for label in ax.get_yticklabels()]
    assert terms[-1] == "$a_1$ <b>"
    np.testing.assert_allclose(drawn["After weighting"], found.balance_["after"].abs()[terms])
    texts = written(found, tmp_path / "r.html").texts.values()
    assert any("balance between the arms" in part for parts in texts for part in parts)
    strata = STRAIGHT.fit(frame, learner=None, covariates=None)
    assert not hasattr(strata, "balance_")
    with pytest.raises(ValueError, match="needs an estimator fitted with a learner"):
        BalanceDisplay.from_estimator(strata)


@pytest.mark.parametrize(
    "learner",
    [
        XGBClassifier(n_estimators=30, max_depth=2, n_jobs=1),
        LGBMClassifier(n_estimators=40, num_leaves=4, n_jobs=1, verbose=-1),
    ],
    ids=["XGBoost", "LightGBM"],
)
@pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
def test_boosting_libraries_work_as_they_come(learner):
    frame, effect = STRAIGHT.sample(1)
    frame["d"] = np.where(frame["d"] > 0, "north, east", "south")
    frame["Y"] *= 2  # with a level between that no row has
    frame["Y"] = pd.Categorical(frame["Y"], [0, 1, 2])
    names = {"a": "age: years", "b": "dose [mg], <5", "X": "drug, any"}
    frame = frame.rename(columns=names)
    covariates = [name for name in frame if name not in ("drug, any", "Y", "W")]
    found = STRAIGHT.fit(frame, learner=learner, treatment="drug, any", covariates=covariates, cv=3)
    assert_encloses(found.ace_ci_, [2 * effect])
    assert found.predict(frame[:2]).shape == (2, 2)


def test_class_weights_are_calibrated_away():
    design = DESIGNS["straight, class weights"]
    frame = design.sample(0)[0]
    balanced, plain = (
        design.fit(frame, learner=each) for each in (design.learner, LogisticRegression())
    )
    assert balanced.ace_ci_ == pytest.approx(plain.ace_ci_, abs=0.003)
    np.testing.assert_allclose(balanced.predict(frame[:20]), plain.predict(frame[:20]), atol=0.01)
    assert balanced.cautions_ == []
    assert "Calibrated on held-out rows" in balanced.summary()
    assert "Calibrated" not in plain.summary()


class Witness(LogisticRegression):
    """It notes how many rows of each group it is taught, from the first column."""

    sizes = set()  # noqa: RUF012

    def fit(self, X, y, sample_weight=None):
        Witness.sizes |= set(np.unique(np.asarray(X)[:, 0], return_counts=True)[1])
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize(
    "learner",
    [
        GridSearchCV(Witness(), {"C": [1, 2]}, cv=GroupKFold(2)),
        make_pipeline(StandardScaler(), GridSearchCV(Witness(), {"C": [1]}, cv=GroupKFold(2))),
        CalibratedClassifierCV(Witness(), cv=GroupKFold(2)),
    ],
    ids=["search", "in a pipeline", "calibration"],
)
def test_groups_reach_a_learners_own_splitter(learner):
    Witness.sizes.clear()
    frame = STRAIGHT.sample(0)[0]
    frame.insert(0, "g", frame.index % 40 / 40)
    replace(STRAIGHT, extras={"groups": "g"}).fit(frame, learner=learner, cv=2)
    assert Witness.sizes == {50}


@pytest.mark.parametrize("order", [["X", "Y"], ["a"], ["Y"]], ids=str)
def test_a_sorted_table_of_counts_is_shared_out_or_refused(order):
    rows = Design(normal(straight), 20_000).sample(0)[0][["a", "X", "Y", "W"]].round().clip(0, 2)
    table = rows.value_counts().reset_index(name="n").sort_values(order)
    estimator = ProxyBoundEstimator(*leakage_bounds(0), covariates="a", count="n", random_state=0)
    strata = estimator.fit(table).ace_interval_
    estimator.set_params(learner="auto", cv=KFold(3))
    assert estimator.fit(table).ace_interval_ == pytest.approx(strata, abs=0.002)
    with pytest.raises(ValueError, match="whole rows of a table of counts"):
        estimator.set_params(cv=PredefinedSplit(np.arange(len(table)) % 3)).fit(table)
    if order != ["a"]:
        with pytest.raises(ValueError, match="sorted"):
            estimator.set_params(count=None, cv=KFold(3)).fit(rows.sort_values(order))
