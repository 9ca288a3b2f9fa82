"""The machinery's own guarantees."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracle import GAP, exact
from scipy.optimize import linprog
from worlds import WILMS, as_frame, assert_encloses, assert_sharp, world

from skcausalbounds import ProxyBoundEstimator
from skcausalbounds._bounds.effects import bound_effects
from skcausalbounds._model.model import Model
from skcausalbounds._model.objective import Objective
from skcausalbounds._results.result import result_of
from skcausalbounds._solver import general, tighten
from skcausalbounds._solver.lp import highs, template, through_cvxpy
from skcausalbounds._solver.lp.answer import Answer, Status
from skcausalbounds._solver.root import Root
from skcausalbounds._solver.settings import Settings


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL", "scipy"])
@pytest.mark.parametrize(
    "options",
    [{}, {"model": "relaxed", "method": "simplicial"}, {"model": "nondifferential"}],
    ids=str,
)
def test_cvxpy_and_the_compiled_route_give_one_answer(solver, options):
    truth = world(30, width=0.02)
    compiled = truth.fit(**options | {"method": "box", "delta": 1e-7})
    assert_sharp(truth.fit(solver=solver, delta=2e-3, **options).bounds_, compiled.bounds_, 2e-3)


def test_another_solvers_verdict_of_infeasible_needs_a_proof(monkeypatch):
    monkeypatch.setattr(through_cvxpy, "solve", lambda *problem: Answer(Status.INFEASIBLE))
    truth = world(30, width=0.02)
    assert_sharp(
        truth.fit(solver="CLARABEL").ace_interval_, truth.fit(delta=1e-7).ace_interval_, 1e-4
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_knapsack_bounds_its_linear_programme_closely(seed):
    random, n_slacks, terms = np.random.default_rng(seed), 12, (3, 8)
    gains, mixed = random.normal(size=(6, n_slacks)), random.normal(size=(6, *terms))
    prices = random.exponential(size=n_slacks) * (random.random(n_slacks) > 0.2)
    mixed_prices, ranges = random.exponential(size=terms), random.random(n_slacks)
    mixed[:, :, 0] = mixed_prices[:, 0] = 0  # the point that the optimum uses
    budget = 10 ** random.uniform(-2, 1)
    found = tighten._Slacks(gains, prices, ranges, mixed, mixed_prices).most(budget)
    programme = {
        "A_ub": [np.append(prices, mixed_prices)],
        "b_ub": [budget],
        "A_eq": np.hstack([np.zeros((3, n_slacks)), np.eye(3).repeat(terms[1], 1)]),
        "b_eq": np.ones(3),
        "bounds": [(0, most) for most in np.append(ranges, np.ones(terms))],
    }
    best = np.array(
        [-linprog(-np.append(*row), **programme).fun for row in zip(gains, mixed, strict=True)]
    )
    assert (found >= best - 1e-9).all()
    assert np.median(found / (best + 1e-12)) < 1.2


def test_a_shape_is_compiled_once(monkeypatch):
    world(31, u=3).fit(method="box")
    monkeypatch.setattr(template, "_compile", lambda pieces: pytest.fail("compiled again"))
    assert_encloses(world(32, u=3).fit(method="box").ace_interval_, [world(32, u=3).ace])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("fault", ["noisy duals", "false infeasibility", "no answer"])
def test_a_faulty_solver_costs_tightness_and_never_validity(monkeypatch, fault):
    truth = world(33, u=3, width=0.08)
    exact, solve, random = truth.fit(delta=1e-7), highs.solve, np.random.default_rng(0)

    def faulty(*problem):
        answer = solve(*problem)
        if answer.point is None or random.random() < 0.6:
            return answer
        noisy = answer.duals + random.normal(0, 0.01, len(answer.duals))
        if fault == "noisy duals":
            return answer._replace(duals=noisy)
        return (
            Answer(Status.UNKNOWN)
            if fault == "no answer"
            else Answer(Status.INFEASIBLE, duals=noisy)
        )

    monkeypatch.setattr(highs, "solve", faulty)
    fit = truth.fit(max_iter=40)
    assert_encloses(fit.ace_interval_, exact.ace_interval_, 2e-7)
    assert_encloses(fit.bounds_, exact.bounds_, 2e-7)


def test_a_full_heap_turns_to_depth_first_and_still_converges():
    truth = world(34, u=5, width=0.04)
    goal = Objective(np.array([-1.0, 1.0]), np.array([0.0, 1.0]), np.ones(2, bool))
    tasks = general.table_tasks(
        truth.table, Model("differential", truth.lower, truth.upper), [goal], [1e-4]
    )
    forest = general.Forest(tasks, Settings(), time.perf_counter())
    forest.run(np.inf, memory=1)
    (tree,) = forest.trees
    assert tree.iterations > 3
    assert len(tree._heap) <= 1
    assert tree.outer == pytest.approx(truth.fit().ace_interval_.lower, abs=1e-4)


def test_the_quick_start_needs_highs_only_when_asked(wilms, estimator, monkeypatch):
    calls, solve = [], highs.solve
    monkeypatch.setattr(highs, "solve", lambda *problem: calls.append(1) or solve(*problem))
    assert_sharp(estimator.fit(wilms).ace_interval_, WILMS, 1e-4)
    assert not calls
    assert_sharp(estimator.set_params(method="box").fit(wilms).ace_interval_, WILMS, 1e-4)
    assert calls


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("rare", [1e-3, 1e-5, 1e-6])
@pytest.mark.parametrize("apart", [1e-2, 1e-4, 1e-5])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "box"},
        {"model": "nondifferential"},
        {"model": "nondifferential", "method": "box"},
    ],
    ids=str,
)
def test_converged_means_within_delta_when_the_matrix_is_nearly_singular(options, apart, rare):
    matrix = np.array([[0.3, 0.3 + apart], [0.7, 0.7 - apart]])
    classes, risk = (
        np.array([[0.25, 0.25], [0.5 - rare / 2, rare / 2]]),
        np.array([[0.2, 0.4], [0.4, 0.6]]),
    )
    table = np.einsum("xu,yxu,wu->xyw", classes, [1 - risk, risk], matrix)
    fit = ProxyBoundEstimator(matrix, matrix, count="n", time_limit=2, **options).fit(
        as_frame(table)
    )
    assert_encloses(fit.ace_interval_, [0.2], 1e-5)
    assert np.abs(np.subtract(fit.ace_interval_, 0.2)).max() <= fit.gap_ + 1e-5
    if apart >= 1e-4 and "model" not in options:
        assert fit.converged_


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ({"u": 5, "w": 7}, {"model": "nondifferential"}),
        ({"u": 4}, {"solver": "SCS"}),
        ({"u": 3, "z": 3}, {}),
    ],
    ids=str,
)
def test_nothing_goes_on_past_the_time_limit(monkeypatch, shape, options):
    """On a clock that ticks once a reading, the work done is counted and not timed."""
    truth, ticks = world(35, **shape), itertools.count()
    counts = (
        np.random.default_rng(0).multinomial(3000, truth.table.ravel()).reshape(truth.table.shape)
    )
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    estimator = ProxyBoundEstimator(truth.lower, truth.upper, count="n", time_limit=30)
    fit = estimator.set_params(**truth.options, **options).fit(as_frame(counts))
    assert next(ticks) < 150
    assert not fit.converged_
    assert_encloses(fit.ace_interval_, [truth.ace])


def test_a_class_that_all_but_vanishes_needs_no_lp(monkeypatch):
    """Next to nobody shows their class, so the bounds are the assumption-free ones."""
    table = np.array(
        [[[3e-6, 5e-7, 0.58], [2e-7, 9e-8, 0.12]], [[5e-7, 2e-7, 0.2], [7e-8, 1e-7, 0.1]]]
    )
    upper = np.array([[1, 0], [0, 1], [1, 1]])
    monkeypatch.setattr("skcausalbounds._solver.route._with_lps", None)
    frame = pd.concat([as_frame(100 * table).assign(S=s) for s in range(100)])
    found = ProxyBoundEstimator(0 * upper, upper, count="n", covariates="S").fit(frame)
    assert found.converged_
    assert_encloses(found.comparators_.loc["assumption-free"], found.ace_interval_)


@pytest.mark.parametrize(
    ("shape", "options"),
    [({"z": 2}, {}), ({"direct": True}, {"model": "nondifferential"})],
    ids=["second proxy", "non-differential"],
)
def test_a_filtered_root_needs_fewer_lps_and_gives_scips_ends(shape, options, monkeypatch):
    truth, probes, honest = world(1, **shape), [], Root._probe
    estimate = result_of(truth.fit(**options)).estimate
    monkeypatch.setattr(Root, "_probe", lambda *given: probes.append(1) or honest(*given))
    counts = []
    for filtering in (False, True):
        settings = replace(estimate.problem.settings, filtering=filtering)
        found = bound_effects(estimate.fitted[None], replace(estimate.problem, settings=settings))
        counts.append(len(probes) - sum(counts))
    direct = "direct" in shape
    ends = exact(truth.table, truth.lower, truth.upper, proxy_affects_outcome=direct, **options)
    assert_sharp(found.bounds[0, 0], ends, 1e-4 + GAP, 2e-6)
    assert 0 < counts[1] < counts[0] / 1.5
