"""A misclassified treatment and outcome, written plainly for SCIP."""

import numpy as np
from oracle import GAP, _named, _require, _variables
from pyscipopt import Model


def _undo(scip, recorded, axis, bounds, shared):
    """The table with the true levels along one axis, where ``recorded`` has the recorded ones."""
    lower, upper = map(np.asarray, bounds)
    recorded = np.moveaxis(recorded, axis, -1)
    joint = _variables(scip, (*recorded.shape, lower.shape[-1]))
    _require(scip, joint.sum(-1), recorded)
    true = _named(scip, joint.sum(-2))
    if shared:
        matrix = _variables(scip, lower.shape, lower, upper)
        _require(scip, matrix.sum(0), 1)
        _require(scip, joint, matrix * true[..., None, :])
    else:
        _require(scip, joint, lower * true[..., None, :], equal=False)
        _require(scip, upper * true[..., None, :], joint, equal=False)
    return np.moveaxis(true, -1, axis)


def chained(table, bounds, weights=(-1, 1), *, model="differential", gap=GAP, seconds=60):
    """The ends for a table (x, y, w), where ``bounds`` has a pair for some of those letters."""
    ends = []
    for sense in ("minimize", "maximize"):
        scip = Model()
        scip.hideOutput()
        scip.setParams({"limits/absgap": gap, "limits/time": seconds, "numerics/feastol": 1e-8})
        latent = table / table.sum()
        for axis in "wyx":
            pair = bounds.get(axis, [np.eye(table.shape["xyw".index(axis)])] * 2)
            if axis in bounds or axis == "w":
                latent = _undo(scip, latent, "xyw".index(axis), pair, model == "nondifferential")
        response = _variables(scip, latent.shape)
        _require(scip, response.sum(1), 1)
        mass = _named(scip, latent.sum(1))
        _require(scip, latent, response * mass[:, None])
        others = _named(scip, (1 - np.eye(len(mass))) @ mass)
        law = (latent + response * others[:, None]).sum(2)
        target = scip.addVar(lb=-100, ub=100)
        scip.addCons(target == (law * np.outer(weights, np.arange(law.shape[1]))).sum())
        scip.setObjective(target, sense)
        scip.optimize()
        assert scip.getStatus() in ("optimal", "gaplimit"), scip.getStatus()
        ends.append(scip.getObjVal())
    return ends
