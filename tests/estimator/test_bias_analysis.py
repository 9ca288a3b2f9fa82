"""Probabilistic bias analysis, against published tables and known populations."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit
from scipy.stats import beta, norm, spearmanr, uniform
from sklearn.linear_model import LogisticRegression
from worlds import as_frame

import skcausalbounds as sk
from skcausalbounds import Prior, ProxyBoundEstimator, bias_analysis
from skcausalbounds import trapezoidal as T

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UNCONFOUNDED = ProxyBoundEstimator(proxy=None, count="n")
WILMS_PRIOR = Prior("W", T(0.64, 0.70, 0.76, 0.81), T(0.96, 0.97, 0.98, 0.99))


def table(*counts):
    """Exposed cases, unexposed cases, exposed non-cases and unexposed non-cases."""
    return pd.DataFrame({"X": [1, 0, 1, 0], "Y": [1, 1, 0, 0], "n": counts})


# The tables and priors are the examples of the R package episensr. The percentiles are from 400,000
# draws of the closed form.
@pytest.mark.parametrize(
    ("counts", "prior", "expected"),
    [
        (
            (215, 1449, 668, 4296),
            Prior("X", uniform(0.7, 0.25), uniform(0.9, 0.09)),
            (0.943, 0.882, 0.961),
        ),
        (
            (40, 20, 60, 80),
            Prior(
                "X",
                {1: beta(25, 3), 0: beta(45, 7)},
                {1: T(0.9, 0.93, 0.97, 1), 0: T(0.8, 0.83, 0.87, 0.9)},
                by="Y",
            ),
            (2.75, 2.33, 5.09),
        ),
        (
            (40, 20, 60, 80),
            Prior(
                "Y",
                {1: beta(254, 24), 0: T(0.94, 0.96, 0.98, 1)},
                {1: beta(450, 67), 0: T(0.9, 0.92, 0.93, 0.95)},
                by="X",
            ),
            (2.469, 2.263, 2.736),
        ),
    ],
)
def test_published_examples(counts, prior, expected):
    found = bias_analysis(UNCONFOUNDED, table(*counts), [prior], n_draws=40_000, random_state=0)
    own = found.intervals.loc[("risk ratio", "systematic")].to_numpy()
    np.testing.assert_allclose(own, expected, rtol=0.02 if expected[2] > 5 else 0.004)


def test_wilms_lies_inside_its_bounds(wilms, estimator):
    found = bias_analysis(estimator, wilms, [WILMS_PRIOR], n_draws=20_000, random_state=0)
    systematic = found.intervals.xs("systematic", level="error")
    np.testing.assert_allclose(
        systematic.iloc[:2], [(0.0560, 0.0472, 0.0627), (1.473, 1.386, 1.539)], rtol=4e-3
    )
    np.testing.assert_allclose(found.bounds.loc["risk ratio"], [1.0553, 1.7545], atol=2e-4)
    assert found.draws["difference"].between(*found.bounds.loc["difference"]).all()
    again = pickle.loads(
        pickle.dumps(bias_analysis(estimator, wilms, WILMS_PRIOR, n_draws=20_000, random_state=0))
    )
    pd.testing.assert_frame_equal(again.draws, found.draws)
    pd.testing.assert_frame_equal(again.bounds, found.bounds)
    for measure in ("difference", "odds ratio"):
        ax = sk.plotting.BiasAnalysisDisplay(found, measure=measure).plot(Figure().subplots()).ax_
        span = ax.patches[0]
        assert (span.get_x(), span.get_x() + span.get_width()) == pytest.approx(
            tuple(found.bounds.loc[measure])
        )


def test_all_three_columns_at_known_accuracies():
    """NHANES 2017-2018 (CDC): reported obesity, diabetes and smoking. SCIP gives the effect."""
    counts = np.reshape([2030, 503, 327, 37, 1104, 245, 318, 64], (2, 2, 2))
    priors = [Prior("X", 0.85, 0.98), Prior("Y", 0.77, 0.98), Prior("W", 0.72, 0.99)]
    found = bias_analysis(
        ProxyBoundEstimator(count="n"), as_frame(counts, "XYW"), priors, n_draws=2
    )
    assert found.draws["difference"].tolist() == pytest.approx([0.14534] * 2, abs=1e-5)


def test_accuracies_that_differ_by_each_others_true_level():
    true = np.array([[0.4, 0.1], [0.3, 0.2]])
    of_x, of_y = ({0: 0.7, 1: 0.9}, {0: 0.95, 1: 0.85}), ({0: 0.8, 1: 0.6}, {0: 0.99, 1: 0.9})
    first, second = (
        np.array([[[sp[g], 1 - se[g]], [1 - sp[g], se[g]]] for g in (0, 1)])
        for se, sp in (of_x, of_y)
    )
    recorded = as_frame(np.einsum("xy,yax,xby->ab", true, first, second), "XY")
    priors = [Prior("X", *of_x, by="Y"), Prior("Y", *of_y, by="X")]
    found = bias_analysis(UNCONFOUNDED, recorded, priors, n_draws=2).intervals
    np.testing.assert_allclose(
        found.loc["risk ratio"], 2
    )  # with no sampling error in probabilities


def test_impossible_draws_are_flagged_and_groups_are_correlated():
    prior = Prior("X", dict.fromkeys([0, 1], uniform(0.5, 0.5)), 0.99, by="Y", correlation=0.6)
    with pytest.warns(sk.ReliabilityWarning, match=r"sensitivity from 0\.667 to 1 .* where Y=1"):
        draws = bias_analysis(UNCONFOUNDED, table(40, 20, 60, 80), [prior], random_state=0).draws
    cases, others = (draws[f"sensitivity of X (Y={y})"] for y in (1, 0))
    assert draws["impossible"].equals(cases < 40 / 60)
    assert draws["difference"].isna().equals(draws["impossible"])
    assert spearmanr(cases, others)[0] == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.03)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (
            Prior("W", norm(0.9, 0.1), 0.97),
            r"outside 0 to 1.*sensitivity from 0\.362 to 1 .* 0\.941",
        ),
        (
            Prior("W", 0.8, uniform(0.5, 0.3)),
            r"Every draw is impossible.* specificity from 0\.941 to 1",
        ),
        (Prior("W", 0.5, 0.5), "Every draw is impossible"),
        (Prior("study", 0.9, 0.9), "not the treatment, the outcome or a proxy"),
        (Prior("W", {3: 0.9}, 0.97, by="study"), "Name it in covariates"),
        (Prior("W", {1: 0.9}, 0.97, by="Y"), "leaves out the group Y=0"),
        (Prior("W", 0.9, 0.97, positive="high"), "positive='high'"),
    ],
)
def test_refusals(wilms, estimator, prior, message):
    with pytest.raises(ValueError, match=message):
        bias_analysis(estimator, wilms, [prior], n_draws=50)


@pytest.mark.parametrize("accuracy", [75, beta, "0.9", beta(-1, 2), (0.7, 0.9), {1: 0.9}])
def test_an_accuracy_is_a_number_or_a_distribution(accuracy):
    with pytest.raises(ValueError, match="sensitivity"):
        Prior("W", accuracy, 0.9)


def test_the_positive_level_follows_the_event_or_the_prior():
    counts = table(4558, 3428, 46305, 46085)
    worded = counts.assign(Y=counts["Y"].map({1: "dead", 0: "living"}))
    for estimator, prior in (
        (ProxyBoundEstimator(proxy=None, count="n", event="dead"), Prior("Y", 0.53, 0.99)),
        (
            ProxyBoundEstimator(proxy=None, count="n", event="dead"),
            Prior("Y", 0.99, 0.53, positive="living"),
        ),
    ):
        found = bias_analysis(estimator, worded, [prior], n_draws=2).draws
        assert found["risk ratio"][0] == pytest.approx(1.3440, abs=1e-4)  # as episensr documents


def test_a_bounded_column_with_no_prior_is_drawn_from_its_bounds(wilms, estimator):
    with pytest.warns(UserWarning, match="'W' has no Prior"):
        draws = bias_analysis(estimator, wilms, [Prior("Y", 0.95, 0.995)], random_state=0).draws
    assert draws["sensitivity of W"].agg(["min", "max"]).tolist() == pytest.approx(
        [0.64, 0.81], abs=1e-3
    )


def cohort(n, seed):
    """The sensitivity is 0.7 in the young and 0.9 in the old, and the effect is 0.1."""
    random = np.random.default_rng(seed)
    old, age = random.integers(2, size=n), random.normal(size=n)
    u = random.random(n) < expit(0.5 * age)
    x = random.random(n) < expit(-1 + 1.5 * u + 0.7 * age)
    y = random.random(n) < 0.1 + 0.1 * x + 0.3 * u + 0.2 * expit(2 * age)
    w = random.random(n) < np.where(u, 0.7 + 0.2 * old, 0.1)
    return pd.DataFrame(
        {"X": 1 * x, "Y": 1 * y, "W": 1 * w, "old": old, "age": age, "G": np.arange(n) // 4}
    )


def test_a_learner_is_fitted_once_and_agrees_with_the_estimator(monkeypatch):
    calls, fit, frame = [], LogisticRegression.fit, cohort(10_000, 0)
    monkeypatch.setattr(LogisticRegression, "fit", lambda *a, **k: calls.append(0) or fit(*a, **k))
    accuracy = {0: 0.7, 1: 0.9}, 0.9
    estimator = ProxyBoundEstimator(
        *sk.sensitivity_specificity_bounds(*accuracy, by="old"),
        covariates=["age", "old"],
        learner=LogisticRegression(),
        random_state=0,
    ).fit(frame)
    n_fits, row = len(calls), estimator.results().loc[("bounds", "difference")]
    found = bias_analysis(estimator, frame, [Prior("W", *accuracy, by="old")], n_draws=1000)
    assert found.bounds.iloc[0].tolist() == pytest.approx(estimator.ace_interval_)
    assert len(calls) == 2 * n_fits
    assert found.draws["difference"][0] == pytest.approx(row["lower"], abs=0.3 * row["se_lower"])
    assert found.draws["difference"][0] == pytest.approx(0.1, abs=2.5 * row["se_lower"])
    assert found.draws["difference (total)"].std() == pytest.approx(row["se_lower"], rel=0.15)


def test_sampling_error_follows_the_design():
    frame = cohort(500, 1).iloc[np.arange(500).repeat(4)].assign(G=np.arange(2000) // 4)
    risks, sizes = frame.groupby("X")["Y"].mean(), frame.groupby("X").size()
    error = np.sqrt((risks * (1 - risks) / sizes).sum())
    for groups, factor in ((None, 1), ("G", 2)):  # each row comes four times over
        found = bias_analysis(
            ProxyBoundEstimator(proxy=None),
            frame,
            [Prior("X", 1, 1)],
            n_draws=2000,
            random_state=0,
            groups=groups,
        )
        assert found.draws["difference (total)"].std() == pytest.approx(factor * error, rel=0.08)


def test_an_arm_with_no_events_still_has_sampling_error():
    found = bias_analysis(UNCONFOUNDED, table(40, 0, 3960, 50), [Prior("Y", 1, 1)], random_state=0)
    exact = 1 - 0.025 ** (1 / 50)
    assert found.intervals.loc[("difference", "total"), "lower"] == pytest.approx(
        0.01 - exact, abs=5e-3
    )


def test_unseen_events_are_scaled_by_the_sensitivity():
    found = bias_analysis(
        UNCONFOUNDED, table(0, 100, 200, 9900), [Prior("Y", 0.5, 1)], random_state=0
    ).intervals
    exact = (1 - 0.025 ** (1 / 200)) / 0.5
    assert found.loc[("difference", "total"), "upper"] == pytest.approx(exact - 0.02, abs=3e-3)
    assert found.loc["risk ratio", "median"].tolist() == [0, 0]


def test_a_sparse_knot_does_not_rule_out_the_true_accuracy():
    frame = cohort(2000, 2).query("old == 1")
    frame = frame.assign(Z=frame["Y"] + frame["age"] ** 2 / 10)
    estimator = ProxyBoundEstimator(outcome="Z", outcome_knots=9)
    found = bias_analysis(estimator, frame, [Prior("W", 0.9, 0.9)], n_draws=2).draws["difference"][
        0
    ]
    in_class = np.linalg.inv([[0.9, 0.1], [0.1, 0.9]])[:, frame["W"]]
    means = [in_class * arm @ frame["Z"] / (in_class @ arm) for arm in np.eye(2)[:, frame["X"]]]
    assert found == pytest.approx(in_class.mean(1) @ (means[1] - means[0]))


def test_what_a_prior_leaves_in_doubt_is_said(wilms):
    three = [[0.9, 0.4, 0.1], [0, 0.4, 0.7]], [[1, 0.6, 0.3], [0.1, 0.6, 0.9]]
    with pytest.raises(ValueError, match="3 true levels"):
        bias_analysis(ProxyBoundEstimator(*three), wilms, [WILMS_PRIOR])
    with pytest.warns(sk.DirectionWarning, match="for the level 2"):
        bias_analysis(
            ProxyBoundEstimator(proxy=None, contrast=(1, 2)),
            wilms.assign(X=2 - wilms["X"]),
            [Prior("X", 0.95, 0.95)],
            n_draws=2,
        )


@pytest.mark.parametrize(("n_rare", "is_possible"), [(40, True), (1500, False)])
def test_a_learner_rules_a_draw_out_only_beyond_chance(n_rare, is_possible):
    """No row of a group is recorded as positive, which a specificity of 0.9 makes unlikely."""
    frame = cohort(6000, 3).assign(rare=1 * (np.arange(6000) < n_rare))
    frame.loc[frame["rare"] == 1, "W"] = 0
    estimator = ProxyBoundEstimator(
        covariates=["rare"], learner=LogisticRegression(C=1e4), random_state=0
    )
    with nullcontext() if is_possible else pytest.raises(ValueError, match="Every draw"):
        assert (
            not bias_analysis(estimator, frame, [Prior("W", 0.8, 0.9)], n_draws=2)
            .draws["impossible"]
            .any()
        )
