"""The same programmes, written for SCIP and Gurobi. Only the solvers' own time is counted."""

import itertools
import time
from functools import cache
from importlib.util import find_spec

import numpy as np
import pyscipopt

#: Both ends of the ACE and of each arm's risk, as weights to minimise.
ENDS = [(-1, 1), (1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)]
LIFTS = ("risk", "odds")


class Scip:
    def __init__(self, gap, seconds):
        self.model = pyscipopt.Model()
        self.model.hideOutput()
        self.model.setParam("limits/absgap", gap)
        self.model.setParam("limits/time", seconds)
        self.add = self.model.addCons

    def variable(self, lower=0.0, upper=1.0):
        return self.model.addVar(lb=lower, ub=upper)

    def ends(self):
        found = self.model.getPrimalbound() if self.model.getNSols() else np.inf
        return self.model.getDualbound(), found


@cache
def _environment():
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0})


class Gurobi:
    def __init__(self, gap, seconds):
        import gurobipy

        self.model = gurobipy.Model(env=_environment())
        for name, value in {
            "MIPGapAbs": gap,
            "MIPGap": 0,
            "Threads": 1,
            "TimeLimit": seconds,
        }.items():
            self.model.setParam(name, value)
        self.add = self.model.addConstr

    def variable(self, lower=0.0, upper=1.0):
        return self.model.addVar(lb=lower, ub=np.inf if upper is None else upper)

    def ends(self):
        return self.model.ObjBound, self.model.ObjVal if self.model.SolCount else np.inf


SOLVERS = {"SCIP": Scip} | ({"Gurobi": Gurobi} if find_spec("gurobipy") else {})


def _subsets(n_levels, solver):
    subsets = np.array(list(itertools.product([0.0, 1.0], repeat=n_levels))[1:-1])
    if solver is Gurobi and n_levels > 8:
        # Its free licence allows 2,000 rows. Without the middle sizes, its task is easier.
        size = subsets.sum(1)
        return subsets[np.minimum(size, n_levels - size) <= 3]
    return subsets


def _assume(rival, item, q, table, lower, upper):
    """One of the package's assumption objects, on the last class.

    It gives the risks that it restricts, which bind the goal even where an arm lacks the class.
    """
    risks = {}
    kind, (n_proxy, n_classes), last = type(item).__name__, lower.shape, lower.shape[1] - 1
    mass, arms = [q[x, 0, last] + q[x, 1, last] for x in (0, 1)], table.sum((1, 2)).tolist()

    def between(part, whole):
        rival.add(part >= float(item.low) * whole)
        rival.add(part <= float(item.high) * whole)

    if kind == "Prevalence":
        between(mass[0] + mass[1], 1.0)
    elif kind == "TreatmentAssociation":
        between(mass[1] * arms[0], mass[0] * arms[1])
    elif kind == "OutcomeAssociation":
        for x in (0, 1):
            for u in (0, last):
                risks[x, u] = risk = rival.variable()
                rival.add(risk * (q[x, 0, u] + q[x, 1, u]) == q[x, 1, u])
            between(risks[x, last], risks[x, 0])
    else:
        cells, entries = list(np.ndindex(2, 2)), list(np.ndindex(lower.shape))
        rate = {(c, at): rival.variable(lower[at], upper[at]) for c in cells for at in entries}
        for c in cells:
            for u in range(n_classes):
                rival.add(sum(rate[c, (w, u)] for w in range(n_proxy)) == 1)
            for w in range(n_proxy):
                rival.add(sum(rate[c, (w, u)] * q[*c, u] for u in range(n_classes)) == table[*c, w])
        for (first, second), at in itertools.product(itertools.permutations(cells, 2), entries):
            rival.add(rate[first, at] - rate[second, at] <= item.amount)
    return risks


def _state(rival, table, lower, upper, model, weights, lift):
    """``model`` is a model's name, or an assumption to add to the differential one."""
    n_proxy, n_classes = lower.shape
    classes, mass = range(n_classes), table.sum(-1)
    q = {(x, y, u): rival.variable(0, mass[x, y]) for x, y, u in np.ndindex(2, 2, n_classes)}
    for x, y in np.ndindex(2, 2):
        rival.add(sum(q[x, y, u] for u in classes) == mass[x, y])
        for subset in _subsets(n_proxy, type(rival)):
            reach = np.minimum(subset @ upper, 1 - (1 - subset) @ lower).tolist()
            rival.add(sum(reach[u] * q[x, y, u] for u in classes) >= subset @ table[x, y])
    if model == "nondifferential":
        matrix = {at: rival.variable(lower[at], upper[at]) for at in np.ndindex(lower.shape)}
        for u in classes:
            rival.add(sum(matrix[w, u] for w in range(n_proxy)) == 1)
        for x, y, w in np.ndindex(table.shape):
            rival.add(sum(matrix[w, u] * q[x, y, u] for u in classes) == table[x, y, w])
    risks = {} if isinstance(model, str) else _assume(rival, model, q, table, lower, upper)
    objective = 0
    for x, u in itertools.product(np.flatnonzero(weights).tolist(), classes):
        others, term = q[1 - x, 0, u] + q[1 - x, 1, u], rival.variable()
        if (x, u) in risks:
            rival.add(term == risks[x, u] * others)
        elif lift == "risk":
            risk = rival.variable()
            rival.add(risk * (q[x, 0, u] + q[x, 1, u]) == q[x, 1, u])
            rival.add(term == risk * others)
        else:
            odds, rest = rival.variable(0, None), rival.variable()
            rival.add(term == odds * q[x, 1, u])
            rival.add(rest == odds * q[x, 0, u])
            rival.add(term + rest == others)
        objective = objective + weights[x] * (term + q[x, 1, u])
    rival.model.setObjective(objective)


def solve(solver, table, lower, upper, model, lift, gap, budget, share_out=False):
    """Seconds spent, and (proven, attained) for each end.

    Past ``budget`` seconds in all, the ends left stay open. With ``share_out``, each end gets an
    equal part of the time left.
    """
    spent, ends = 0.0, []
    for number, weights in enumerate(ENDS):
        left = max(budget - spent, 0.01) / (len(ENDS) - number if share_out else 1)
        rival = solver(gap, left)
        _state(rival, table, lower, upper, model, weights, lift)
        started = time.perf_counter()
        rival.model.optimize()
        spent += time.perf_counter() - started
        ends.append(rival.ends())
    return spent, np.array(ends)


def race(solver, table, lower, upper, model, gap, budget):
    """`solve` in the faster lift. The second is stopped once it has lost."""
    best = (budget, None)
    for lift in LIFTS:
        spent, ends = solve(solver, table, lower, upper, model, lift, gap, best[0])
        if best[1] is None or (spent < best[0] and (np.diff(ends) <= 1.01 * gap).all()):
            best = spent, ends
    return best
