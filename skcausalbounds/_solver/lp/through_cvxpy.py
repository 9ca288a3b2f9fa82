"""Solve the stated LP through cvxpy itself, with any solver it has."""

import math
import warnings
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from ..._typing import Floats
from .answer import Answer, Status
from .template import CVXPY_LOCK, Template

# Duals are checked afterwards, so an inaccurate optimum is still of use.
_STATUS = {
    cp.OPTIMAL: Status.OPTIMAL,
    cp.OPTIMAL_INACCURATE: Status.OPTIMAL,
    cp.INFEASIBLE: Status.INFEASIBLE,
}
_TIME_OPTIONS = {
    cp.CLARABEL: "time_limit",
    cp.GUROBI: "TimeLimit",
    cp.HIGHS: "time_limit",
    cp.OSQP: "time_limit",
    cp.SCIP: "limits/time",
    cp.SCS: "time_limit_secs",
}
_problems: WeakKeyDictionary[Template, tuple[cp.Problem, cp.Parameter]] = WeakKeyDictionary()


def check_solver(name: object) -> str:
    """The cvxpy name of an installed solver."""
    installed = cp.installed_solvers()
    if not isinstance(name, str) or name.upper() not in installed:
        raise ValueError(
            f"solver={name!r} is not an installed cvxpy solver. Use None for the built-in "
            f"HiGHS route, or one of {', '.join(installed)}."
        )
    return name.upper()


def _problem(template: Template) -> tuple[cp.Problem, cp.Parameter]:
    if template not in _problems:
        variable = template.variable
        data = cp.Parameter((3, variable.size))
        box = [variable >= data[1], variable <= data[2]]
        problem = cp.Problem(cp.Minimize(data[0] @ variable), template.constraints + box)
        _problems[template] = problem, data
    return _problems[template]


def _time_limit(solver: str, seconds: float) -> dict[str, Any]:
    """The solver's own option. One that has none here is stopped only between LPs."""
    if seconds == math.inf:
        return {}
    if solver == cp.SCIPY:
        return {"scipy_options": {"method": "highs", "time_limit": seconds}}
    return {_TIME_OPTIONS[solver]: seconds} if solver in _TIME_OPTIONS else {}


def solve(
    template: Template,
    parameters: Floats,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    solver: str,
    seconds: float,
) -> Answer:
    """Minimise ``cost`` over the template's rows and the box."""
    with CVXPY_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(inaccurate|too many parameters)")
        problem, data = _problem(template)
        template.parameter.value, data.value = parameters, np.stack([cost, lower, upper])
        try:
            problem.solve(solver=solver, warm_start=False, **_time_limit(solver, seconds))
        except (cp.SolverError, ValueError):  # the second is for a status that cvxpy lacks
            return Answer(Status.UNKNOWN)
        status = _STATUS.get(problem.status, Status.UNKNOWN)
        duals = [constraint.dual_value for constraint in template.constraints]
        if status is not Status.OPTIMAL:
            return Answer(status)
        if any(dual is None for dual in duals):
            return Answer(Status.UNKNOWN)
        multipliers = np.concatenate([np.ravel(dual) for dual in duals])
        return Answer(status, np.array(template.variable.value), multipliers)
