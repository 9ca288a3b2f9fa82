"""A learner under every model and assumption, through the programme's own multipliers."""

import json
import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from covariate_worlds import CovariateWorld, TrueLearner, assuming, mild
from oracle import exact
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier
from test_learner import ends_at
from worlds import as_frame, assert_encloses, true_assumptions, world

import skcausalbounds as sk
from skcausalbounds.plotting import AssumptionsDisplay

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")
TRUTH = world(80, width=0.06)
ASSUMED = true_assumptions(TRUTH, 0.01)
CONSTRAINTS = [
    *({"assumptions": [each]} for each in ASSUMED),
    {"min_mass": 0.97 * TRUTH.joint.sum((0, 2, 3)).min()},
    {"assumptions": ASSUMED[2:3], "proxy_affects_outcome": True},
]


@pytest.fixture(autouse=True)
def few_pieces(monkeypatch):
    monkeypatch.setattr("skcausalbounds._inference.nuisance.sample._MOST_PIECES", 5000)


@pytest.mark.parametrize("options", CONSTRAINTS, ids=str)
def test_the_gradient_agrees_with_finite_differences_of_scips_bounds(options):
    table, bounds = TRUTH.table[0], (TRUTH.lower, TRUTH.upper)
    step = 0.004 * table * np.random.default_rng(1).normal(size=table.shape)
    step -= table * step.sum()
    above, below = (
        np.array(exact((table + s)[None], *bounds, gap=1e-6, **options)) for s in (step, -step)
    )
    found = [
        ends_at(table, 1e8 * (table + s), bounds, delta=1e-6, **options) for s in (step, -step)
    ]
    assert (
        np.abs(above + below - 2 * np.array(exact(table[None], *bounds))).max() > 5e-4
    )  # it binds
    # Rows may differ in their prevalence, and here a mixture of two passes one table's upper end.
    same = slice(1) if options == CONSTRAINTS[0] else slice(2)
    assert (found[0] - found[1])[same] == pytest.approx((above - below)[same], abs=2e-5)
    assert (found[0] + found[1])[same] == pytest.approx((above + below)[same], abs=1e-4)
    assert_encloses(found[0] + found[1], above + below, 1e-4)


@pytest.mark.parametrize("shape", [{}, {"u": 3}, {"w": 4}, {"x": 3}, {"y": 3}], ids=str)
def test_the_closed_form_agrees_with_the_multipliers(shape, monkeypatch):
    truth = world(83, **shape, width=0.03)
    table, bounds = truth.table[0], (truth.lower, truth.upper)
    counts = 1e8 * table * np.random.default_rng(0).uniform(0.95, 1.05, table.shape)
    options = {"delta": 1e-6, "on_incompatible": "project"}
    closed = ends_at(table, counts, bounds, **options)
    monkeypatch.setattr(
        "skcausalbounds._inference.influence.optima.has_closed_form", lambda _: False
    )
    assert ends_at(table, counts, bounds, **options) == pytest.approx(closed, abs=3e-5)


@pytest.mark.filterwarnings("ignore:Prevalence restricts the average")
@pytest.mark.parametrize("name", [name for name in assuming() if name != "MaxDifferential"])
def test_with_the_true_tables_it_finds_the_identified_interval(name):
    """The truth is from the proven search, on a grid of covariates."""
    population = assuming()[name]
    fit = population.estimator(learner=TrueLearner(population.tables), delta=1e-3, cv=2)
    ace, ends = population.truth(256)
    assert_encloses(fit.fit(population.sample(60_000)).ace_ci_, ends, 0)
    assert fit.ace_interval_ == pytest.approx(ends, abs=0.01)
    assert fit.ace_interval_.lower < ace < fit.ace_interval_.upper


def fitted(n=4000, **options):
    population = CovariateWorld(mild)
    options = {"learner": LogisticRegression(), "random_state": 0, "delta": 1e-3} | options
    return population.estimator(**options).fit(population.sample(n))


def steps_of(fit):
    return AssumptionsDisplay.from_estimator(fit).rows[["lower", "upper"]].to_numpy()


def test_each_assumptions_part_is_shown_stored_and_reported(tmp_path):
    assumptions = [sk.TreatmentAssociation(1.6, 1.9), sk.Prevalence(0.39, 0.41)]
    fit = pickle.loads(pickle.dumps(fitted(assumptions=assumptions)))
    fit.report(tmp_path / "report.json")
    steps = json.loads((tmp_path / "report.json").read_text())["assumptions"]
    assert AssumptionsDisplay.from_estimator(fit).ax_ is not None
    assert steps[0]["before"] == list(fitted().ace_interval_)
    assert steps[0]["after"] == pytest.approx(
        fitted(assumptions=assumptions[:1]).ace_interval_, abs=1e-12
    )
    assert steps[1]["after"] == list(fit.ace_interval_)
    assert "at all values of the covariates" in " ".join(fit.summary().split())
    assert_encloses(fitted().risk_ratio(), fit.risk_ratio(), 0)
    assert_encloses(fit.odds_ratio_ci(), fit.odds_ratio(), 0)
    rows = CovariateWorld(mild).sample(50, 1)
    assert_encloses(fitted().predict(rows), fit.predict(rows), 0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("options", "extras"),
    [
        ({"population": "treated"}, {"sample_weight": "weight", "groups": "site"}),
        ({"outcome": "score", "outcome_knots": [0, 1, 2]}, {}),
        ({"follow_up": "time", "horizon": 0.9}, {}),
        ({"measurements": [sk.Misclassified("Y", *sk.leakage_bounds(0.02))]}, {}),
    ],
    ids=["weighted treated", "continuous", "censored", "misclassified"],
)
def test_a_step_from_the_rows_totals_is_the_fit_of_the_rows_themselves(options, extras):
    population, random = CovariateWorld(mild), np.random.default_rng(0)
    frame = population.sample(2000)
    lost = 1.0 + (frame["Y"] == 0) * (2 * random.random(2000) - 0.5)
    frame = frame.assign(weight=1 + frame["W"], site=frame.index % 50, time=0.8 * lost)
    frame["score"] = frame["Y"] * (1 + random.random(2000))
    fit = population.estimator(learner=LogisticRegression(), random_state=0, delta=1e-2, **options)
    first, second = sk.OutcomeAssociation(1, 2.2), sk.OutcomeAssociation(1.1, 1.9)
    alone = fit.set_params(assumptions=[first]).fit(frame, **extras).ace_interval_
    fit.set_params(assumptions=[first, second]).fit(frame, **extras)
    none, step, both = steps_of(fit)
    assert np.ptp(both) + 1e-3 < np.ptp(step) < np.ptp(none) - 1e-3
    assert step == pytest.approx([min(alone[0], both[0]), max(alone[1], both[1])], abs=1e-4)


def test_the_order_of_the_assumptions_changes_no_estimate():
    assumptions = [sk.TreatmentAssociation(1.6, 1.9), sk.OutcomeAssociation(1.3, 2)]
    one, other = (fitted(1500, assumptions=own) for own in (assumptions, assumptions[::-1]))
    assert one.ace_ci_ == other.ace_ci_ and one.risk_ratio_ci() == other.risk_ratio_ci()


@pytest.mark.filterwarnings("ignore::skcausalbounds.ReliabilityWarning")
def test_a_step_that_runs_out_of_time_adds_nothing_and_says_so(monkeypatch):
    vacuous, first = sk.MaxDifferential(1), sk.TreatmentAssociation(1.6, 1.9)
    fit = fitted(1500, assumptions=[vacuous, first, sk.OutcomeAssociation(1.3, 2)])
    monkeypatch.setattr("skcausalbounds._solver.stack.Stack._ask", Mock(side_effect=TimeoutError))
    with pytest.warns(ConvergenceWarning, match="fewer assumptions"):
        steps = steps_of(fit)
    assert steps.tolist() == [list(fitted(1500).ace_interval_)] * 3 + [list(fit.ace_interval_)]


@pytest.mark.parametrize(
    "options",
    [
        {"assumptions": [sk.Prevalence(0.7, 0.8)]},
        {"assumptions": [sk.TreatmentAssociation(0.3, 0.6)]},
        {"assumptions": [sk.OutcomeAssociation(0.1, 0.5)]},
        {"assumptions": [sk.TreatmentAssociation(1, 2), sk.TreatmentAssociation(3, 4)]},
        {"min_mass": 0.2},
    ],
    ids=str,
)
def test_a_false_assumption_is_refused_or_else_gives_a_caution(options):
    with pytest.raises(sk.IncompatibleBoundsError, match="rule out"):
        fitted(**options)
    cautions = fitted(**options, on_incompatible="project").cautions_
    assert any(isinstance(each, sk.ProjectionWarning) for each in cautions)


def test_with_no_time_it_does_without_the_constraints_and_says_so():
    with pytest.warns(ConvergenceWarning):
        assert not fitted(time_limit=0, assumptions=[sk.MaxDifferential(0.01)]).converged_


@pytest.mark.filterwarnings("ignore::skcausalbounds.ReliabilityWarning")
def test_an_assumption_still_limits_a_class_that_can_vanish():
    wide, options = sk.leakage_bounds(0.45), {"assumptions": [sk.OutcomeAssociation(0.5, 2)]}
    table = np.array([[[0.2, 0.15], [0.06, 0.06]], [[0.16, 0.17], [0.09, 0.11]]])
    expected = exact(table[None], *wide, **options)
    assert ends_at(table, 1e6 * table, wide, delta=1e-5, **options) == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_prevalence_gets_its_best_price_where_a_class_can_vanish():
    """The bounds are then far from convex, and the proven search over strata is the oracle."""
    tables = [world(seed, width=0.3) for seed in range(3)]
    frame = as_frame(1e7 * np.vstack([each.table for each in tables]), "SXYW")
    share = np.mean([each.joint[..., 1].sum() for each in tables])
    options = {"covariates": "S", "count": "n", "assumptions": [sk.Prevalence(share, share)]}
    fit = sk.ProxyBoundEstimator(*sk.leakage_bounds(0.35), 1e-3, **options)
    expected = fit.fit(frame).ace_interval_
    fit.set_params(learner=DecisionTreeClassifier(), cv=2, random_state=0).fit(frame)
    assert fit.ace_ci_ == pytest.approx(expected, abs=0.005)
