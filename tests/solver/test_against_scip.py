"""Every route gives the ends that an independent global solver finds."""

import numpy as np
import pytest
from oracle import GAP, exact
from worlds import assert_sharp, world

SHAPES = [{}, {"w": 3}, {"u": 3, "w": 2}, {"y": 3}, {"direct": True}, {"z": 2}]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_differential_model(shape):
    truth = world(1, **shape)
    ends = exact(truth.table, truth.lower, truth.upper, proxy_affects_outcome="direct" in shape)
    for method in ("auto", "box"):
        assert_sharp(
            truth.fit(method=method).ace_interval_, ends, 1e-4 * (shape.get("y", 2) - 1) + GAP, 2e-6
        )


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
@pytest.mark.parametrize("kind", ["plain", "empty cell", "vanishing"])
@pytest.mark.parametrize("width", [0.03, 0.15])
def test_binary_routes_on_degenerate_tables(model, kind, width):
    truth = world(2, kind, width=width)
    ends = exact(truth.table, truth.lower, truth.upper, model=model)
    for method in ("auto", "box"):
        assert_sharp(truth.fit(model=model, method=method).ace_interval_, ends, 1e-4 + GAP, 2e-6)


def test_bounds_that_allow_a_mirrored_proxy():
    truth, bounds = world(3), (np.full((2, 2), 0.02), np.full((2, 2), 0.98))
    ends = exact(truth.table, *bounds, model="nondifferential")
    assert_sharp(truth.fit(bounds, model="nondifferential").ace_interval_, ends, 1e-4 + GAP, 2e-6)


def test_three_classes_and_each_arms_risk():
    truth = world(4, u=3, width=0.02)
    fit = truth.fit()
    assert_sharp(fit.ace_interval_, exact(truth.table, truth.lower, truth.upper), 1e-4 + GAP, 2e-6)
    for arm, level in fit.bounds_.index:
        ends = exact(truth.table, truth.lower, truth.upper, np.eye(2)[arm], values=np.eye(2)[level])
        assert_sharp(fit.bounds_.loc[arm, level], ends, 1e-4 + GAP, 2e-6)


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
@pytest.mark.parametrize("weights", [(-1, 0, 1), (0.5, -2, 1), (1, 1, 0)])
def test_any_contrast_of_three_arms(model, weights):
    truth = world(5, x=3, width=0.02)
    ends = exact(truth.table, truth.lower, truth.upper, weights, model=model)
    assert_sharp(
        truth.fit(contrast=dict(enumerate(weights)), model=model).ace_interval_,
        ends,
        1e-4 + GAP,
        2e-6,
    )


@pytest.mark.parametrize("model", ["differential", "nondifferential"])
@pytest.mark.parametrize("population", ["all", "treated"])
def test_populations_and_risk_ratios(model, population):
    truth = world(6)
    problem = {
        "model": model,
        "population": slice(1, 2) if population == "treated" else slice(None),
    }
    ace, ratio = (
        exact(truth.table, truth.lower, truth.upper, ratio=r, **problem) for r in (False, True)
    )
    for method in ("auto", "box"):
        fit = truth.fit(model=model, population=population, method=method)
        assert_sharp(fit.ace_interval_, ace, 1e-4 + GAP, 2e-6)
        assert_sharp(np.log(fit.risk_ratio()), np.log(ratio), 1e-4 + GAP, 2e-6)


def test_a_floor_on_mass():
    truth = world(7, "vanishing", width=0.15)
    ends = exact(truth.table, truth.lower, truth.upper, min_mass=0.01)
    assert_sharp(truth.fit(min_mass=0.01).ace_interval_, ends, 1e-4 + GAP, 2e-6)
    assert np.diff(ends) < np.diff(truth.fit().ace_interval_) - 1e-3


def test_the_form_for_many_proxy_levels():
    truth = world(8, w=11, width=0.01)
    assert_sharp(
        truth.fit().ace_interval_, exact(truth.table, truth.lower, truth.upper), 1e-4 + GAP, 2e-6
    )
