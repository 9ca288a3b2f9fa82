"""The machinery's own guarantees."""

import time

import numpy as np
import pytest
from worlds import WILMS, assert_encloses, assert_sharp, world

from skcausalbounds._programmes.goal import Goal
from skcausalbounds._programmes.model import Model
from skcausalbounds._search import general
from skcausalbounds._search.lp import highs, template
from skcausalbounds._search.lp.answer import Answer, Status
from skcausalbounds._search.settings import Settings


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


def test_a_shape_is_compiled_once(monkeypatch):
    world(31, u=3).fit()
    monkeypatch.setattr(template, "_compile", lambda pieces: pytest.fail("compiled again"))
    assert_encloses(world(32, u=3).fit().ace_interval_, [world(32, u=3).ace])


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
    goal = Goal(np.array([-1.0, 1.0]), np.array([0.0, 1.0]), np.ones(2, bool))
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
