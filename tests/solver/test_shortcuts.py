"""Each route without LPs against the general one and SCIP, on degenerate tables too."""

import json
from itertools import product

import numpy as np
import pytest
from oracle import exact
from scipy.optimize import linprog
from worlds import KINDS, as_frame, assert_encloses, assert_sharp, true_assumptions, world

import skcausalbounds as sk
from skcausalbounds._model.model import Model
from skcausalbounds._solver.polytopes import cell_polytopes


def floor(truth):
    mass = truth.joint.sum((0, 2, 3))
    return {"min_mass": mass.min()}


def linear_claims(truth):
    return {"assumptions": true_assumptions(truth, 0.01)[:2]}


def association(truth):
    return {"assumptions": true_assumptions(truth, 0.01)[2:3]}


def all_claims_reversed(truth):
    *linear, ratio = true_assumptions(truth, 0.01)[:3]
    low = 1 / ratio.high
    return {"assumptions": [*linear, sk.OutcomeAssociation(low, np.inf, level=0, reference=1)]}


#: A world's shape, and the options that hold in it.
CASES = {
    "five arms": ({"x": 5}, dict),
    "a floor": ({"x": 3, "y": 3}, floor),
    "W -> Y": ({"direct": True}, dict),
    "W -> Y, a floor": ({"direct": True, "y": 3}, floor),
    "claims": ({}, linear_claims),
    "an association": ({}, association),
    "all claims, reversed": ({"w": 3}, all_claims_reversed),
    "three classes": ({"u": 3}, dict),
    "three classes, five levels": ({"u": 3, "w": 5}, dict),
    "three classes, two levels": ({"u": 3, "w": 2}, dict),
    "four classes": ({"u": 4}, dict),
}


@pytest.fixture
def no_lps(monkeypatch):
    return lambda: monkeypatch.setattr("skcausalbounds._solver.route._with_lps", None)


def build(case, seed, kind="plain", width=0.05):
    shape, options = CASES[case]
    truth = world(seed, kind, width=width, **shape)
    return truth, {} if options is dict else options(truth)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("case", CASES)
def test_the_general_route_agrees(case, seed, no_lps):
    truth, options = build(case, seed, KINDS[seed], (0.2, 0.05, 0.0, 0.03)[seed])
    options["population"] = "treated" if seed == 1 else "all"
    general = truth.fit(method="box", **options)
    no_lps()
    found = truth.fit(**options)
    assert found.converged_
    assert found.ace_interval_ == pytest.approx(general.ace_interval_, abs=2e-4)
    assert found.bounds_.to_numpy() == pytest.approx(general.bounds_.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_scip_agrees(case, no_lps):
    no_lps()
    truth, options = build(case, 5, width=0.02)
    _, n_arms, n_outcomes, _ = truth.table.shape
    weights = np.eye(n_arms)[-1] - np.eye(n_arms)[0]
    direct = truth.options["proxy_affects_outcome"]
    sharp = exact(
        truth.table, truth.lower, truth.upper, weights, proxy_affects_outcome=direct, **options
    )
    found = truth.fit(**options)
    assert_sharp(found.ace_interval_, sharp, 1e-4 * (n_outcomes - 1), 2e-5)
    joint = found.witness("lower").to_numpy().reshape(truth.joint.shape)
    assert joint.sum(-1) == pytest.approx(truth.table, abs=1e-8)


def test_a_class_that_the_proxy_rules_out_of_an_arm():
    table = np.array([[[[3, 11], [5, 9]], [[7, 3], [29, 1]]]]) / 68
    matrix, direct = [[0.9, 0], [0.1, 1]], {"proxy_affects_outcome": True}
    found = sk.ProxyBoundEstimator(matrix, matrix, count="n", **direct).fit(as_frame(table))
    assert_sharp(found.ace_interval_, exact(table, matrix, matrix, **direct), 1e-4, 2e-5)


@pytest.mark.parametrize("width", [0.02, 0.5])
def test_a_class_that_does_not_move_the_risk_does_not_confound(width, no_lps):
    no_lps()
    table = np.array([[0.3, 0.1], [0.2, 0.4]])[:, :, None] * [[[0.7, 0.3]], [[0.4, 0.6]]]
    options = {"count": "n", "assumptions": [sk.OutcomeAssociation(1, 1)]}
    found = sk.ProxyBoundEstimator(*sk.leakage_bounds(width, 2), **options).fit(as_frame(table))
    assert_sharp(found.ace_interval_, [4 / 6 - 1 / 4] * 2, 1e-6, 1e-12)


@pytest.mark.parametrize("absent", [0, 1])
@pytest.mark.parametrize("limits", [(2, 3), (0.25, 0.5), (0, 2), (2, np.inf)], ids=str)
def test_an_association_limits_the_risk_of_an_absent_class(absent, limits, no_lps):
    """With a perfect proxy, that risk is all that is unknown."""
    no_lps()
    mass, ratio = np.array([[0.3, 0.3], [0.4, 0.4]]), 0.5 if limits[1] < 1 else 2
    mass[1, absent] = 0
    risk = np.array([[0.2], [0.35]]) * [1, ratio]
    options = {"count": "n", "assumptions": [sk.OutcomeAssociation(*limits)]}
    found = sk.ProxyBoundEstimator(np.eye(2), np.eye(2), **options)
    found.fit(as_frame(np.stack([mass * (1 - risk), mass * risk], 1)))
    with np.errstate(divide="ignore"):
        unseen = risk[1, 0] * np.array(limits) if absent else risk[1, 1] / np.flip(limits)
    ends = (risk[1] - risk[0]) @ mass.sum(0) + 0.3 * (np.minimum(unseen, 1) - risk[1, absent])
    assert_sharp(found.ace_interval_, ends, 1e-5, 1e-12)


@pytest.mark.parametrize(("short", "low", "delta"), [(3e-5, 1e-3, 1e-2), (6e-7, 0.5, 1e-4)])
def test_a_class_that_an_association_needs_does_not_vanish(short, low, delta):
    """In the first arm, the second class's risk cannot reach the mean."""
    mass, risk = np.array([[0.1, 0.4], [0.25, 0.25]]), np.array([[1, 1 - short], [0.8, 0.2]])
    matrix = np.array([[0.9, 0.2], [0.1, 0.8]])
    frame = as_frame(np.stack([mass * (1 - risk), mass * risk], 1) @ matrix.T)
    bounds = np.clip([matrix - 0.2, matrix + 0.2], 0, 1)
    options = {"count": "n", "assumptions": [sk.OutcomeAssociation(low, 1 - short)]}
    found = sk.ProxyBoundEstimator(*bounds, delta, **options).fit(frame)
    assert found.witness("lower").xs((0, 0), level=["X", "U"]).sum() >= 0.1 - 1e-6


@pytest.mark.parametrize("claim", [sk.Prevalence(0.01, 0.9), sk.OutcomeAssociation(1, 3)], ids=str)
def test_shares_that_sum_to_just_under_one_need_no_lp(claim, no_lps):
    frame = as_frame(np.array([[[95, 7], [126, 10]], [[49, 24], [269, 134]]]))
    estimator = sk.ProxyBoundEstimator(*sk.leakage_bounds(0.2, 2), count="n", assumptions=[claim])
    general = estimator.set_params(method="box").fit(frame).ace_interval_
    no_lps()
    found = estimator.set_params(method="auto").fit(frame).ace_interval_
    assert found == pytest.approx(general, abs=2e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_witness_keeps_to_an_association_and_attains_its_end(seed, no_lps):
    no_lps()
    truth = world(seed, width=0.08)
    found = truth.fit(**association(truth))
    (claim,) = found.assumptions
    for side, end in zip(("lower", "upper"), found.ace_interval_, strict=True):
        latent = found.witness(side).to_numpy().reshape(truth.joint.shape).sum((0, 3))
        risk = latent[:, 1] / latent.sum(1)
        assert_encloses((claim.low, claim.high), np.sort(risk[:, 1] / risk[:, 0]))
        assert (risk[1] - risk[0]) @ latent.sum((0, 1)) == pytest.approx(end, abs=1e-4)


@pytest.mark.parametrize("n_classes", [3, 4])
@pytest.mark.parametrize("leakage", [0.0, 0.25, 0.5, 1.0])
def test_no_vertex_is_missed_where_planes_tie(n_classes, leakage):
    """Symmetric bounds and whole counts make many ties. The oracle is an LP on the joint split."""
    random, (lower, upper) = np.random.default_rng(0), sk.leakage_bounds(leakage, n_classes)
    cells = random.multinomial(4, np.full(n_classes, 1 / n_classes), 6) / 4
    found = cell_polytopes(cells[None, None], Model("differential", lower, upper))
    same = np.eye(n_classes)
    by_level, by_class = np.kron(same, np.ones(n_classes)), np.kron(np.ones(n_classes), same)
    whole, own = np.tile(by_class, (n_classes, 1)), np.eye(n_classes**2)
    rows = np.vstack([lower.reshape(-1, 1) * whole - own, own - upper.reshape(-1, 1) * whole])
    for (cell, points), cost in product(
        zip(cells, found.points, strict=True), random.normal(size=(5, n_classes))
    ):
        least = linprog(cost @ by_class, rows, np.zeros(len(rows)), by_level, cell).fun
        assert (points @ cost).min() == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize("rate", [0.0, 0.3, 0.5])
@pytest.mark.parametrize("accuracy", [(0.7, 1.0), (0.4, 1.0)])
def test_a_non_differential_table_of_one_rate_needs_no_lp(rate, accuracy, no_lps):
    table = np.array([[0.3, 0.1], [0.2, 0.4]])[None, :, :, None] * [1 - rate, rate]
    bounds = sk.sensitivity_specificity_bounds(accuracy, accuracy)
    no_lps()
    found = sk.ProxyBoundEstimator(*bounds, model="nondifferential", count="n").fit(as_frame(table))
    may_coincide = accuracy[0] <= rate <= 1 - accuracy[0]
    # Then the proxy says nothing, and the bounds are Manski's. Otherwise nothing confounds.
    expected = (0.4 - 0.1 - 0.6, 0.4 - 0.1 + 0.4) if may_coincide else [4 / 6 - 1 / 4] * 2
    assert_sharp(found.ace_interval_, expected, 1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "box"}], ids=str)
def test_a_report_has_ratio_intervals_on_any_route(options, tmp_path):
    truth = world(0, u=3)
    found = sk.ProxyBoundEstimator(truth.lower, truth.upper, count="n", **options)
    found.set_params(n_bootstrap=5, random_state=0).fit(as_frame(np.rint(9000 * truth.table)))
    found.report(tmp_path / "r.json")
    record, (control, treated) = json.loads((tmp_path / "r.json").read_text()), truth.means()
    assert_encloses(record["risk_ratio"]["ci"], [treated / control])
    assert_encloses(record["odds_ratio"]["ci"], [treated / control * (1 - control) / (1 - treated)])
