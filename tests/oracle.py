"""The programmes written plainly for SCIP, sharing no code or formulation with the package."""

from itertools import permutations

import numpy as np
from pyscipopt import Model

GAP = 1e-5


def _variables(scip, shape, lower=0.0, upper=1.0):
    lower, upper = np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)
    made = [scip.addVar(lb=lower[at], ub=upper[at]) for at in np.ndindex(shape)]
    array = np.empty(len(made), object)
    array[:] = made
    return array.reshape(shape)


def _require(scip, left, right, equal=True):
    for a, b in np.broadcast(np.asarray(left, object), np.asarray(right, object)):
        scip.addCons(a - b == 0 if equal else a - b >= 0)


def _named(scip, sums):
    """Variables equal to some sums, which keeps their products small."""
    named = _variables(scip, sums.shape)
    _require(scip, named, sums)
    return named


def seen(scip, joint, table):
    """The joint table has this margin."""
    _require(scip, joint.sum(-1), table)


def unresolved(rest):
    """The table holds ``rest`` (z, x, w) at its first outcome, and that may belong at any."""

    def state(scip, joint, table):
        _require(scip, joint.sum((2, 4)), table.sum(2))
        _require(scip, joint.sum(-1)[:, :, 1:], table[:, :, 1:], equal=False)
        _require(scip, joint.sum(-1)[:, :, 0], table[:, :, 0] - rest, equal=False)

    return state


def validated(known):
    """The joint table is at least ``known``."""

    def state(scip, joint, table):
        seen(scip, joint, table)
        _require(scip, joint, known, equal=False)

    return state


def _between(scip, part, whole, item):
    _require(scip, part, item.low * whole, equal=False)
    if item.high < np.inf:
        _require(scip, item.high * whole, part, equal=False)


def _assume(scip, item, table, mass, response, measured, by_class, bounds, values):
    """One of the package's assumption objects, read only for its kind and its numbers."""
    kind, arms = type(item).__name__, table.sum((0, 2, 3))
    level = -1 if getattr(item, "level", None) is None else item.level
    if kind == "Prevalence":
        _between(scip, mass[:, level].sum(), table.sum(), item)
    elif kind == "TreatmentAssociation":
        _between(scip, mass[-1, level] * (1 / arms[-1]), mass[0, level] * (1 / arms[0]), item)
    elif kind == "OutcomeAssociation":
        risk = (response * np.asarray(values, float)[:, None]).sum(1)
        _between(scip, risk[:, level], risk[:, item.reference or 0], item)
    else:
        matrices = _variables(scip, measured.shape, *bounds)
        _require(scip, matrices.sum(-2), 1)
        _require(scip, measured, matrices * by_class)
        for first, second in permutations(matrices.reshape(-1, *measured.shape[-2:]), 2):
            _require(scip, second + item.amount, first, equal=False)


def _means(
    scip, table, lower, upper, values, model, direct, min_mass, population, further, assumptions
):
    """Each arm's mean, as an expression in the constrained joint table."""
    joint = _variables(scip, (*table.shape, np.shape(lower)[-1]))
    further(scip, joint, table)
    lower, upper = np.asarray(lower), np.asarray(upper)
    measured = joint.sum(2) if direct else joint
    by_class = _named(scip, measured.sum(-2))[..., None, :]
    if model == "nondifferential":
        matrix = _variables(scip, lower.shape, lower, upper)
        _require(scip, matrix.sum(0), 1)
        _require(scip, measured, matrix * by_class)
    else:
        _require(scip, measured, lower * by_class, equal=False)
        _require(scip, upper * by_class, measured, equal=False)
    latent = _named(scip, joint.sum(3))
    response = _variables(scip, latent.shape[1:])
    _require(scip, response.sum(1), 1)
    _require(scip, latent, response * _named(scip, latent.sum(2))[:, :, None])
    mass, events = latent.sum((0, 2)), latent.sum(0)
    for item in assumptions:
        _assume(scip, item, table, mass, response, measured, by_class, (lower, upper), values)
    _require(scip, mass, min_mass, equal=False)
    # The population's own outcomes in an arm are seen; only the other arms' need the response.
    inside = np.zeros(len(mass))
    inside[population] = 1
    others = _named(scip, (inside * (1 - np.eye(len(mass)))) @ mass)
    law = events * inside[:, None, None] + response * others[:, None]
    return (law * np.asarray(values, float)[:, None]).sum((1, 2)) / table[:, population].sum()


def exact(
    table,
    lower,
    upper,
    weights=(-1, 1),
    *,
    values=None,
    model="differential",
    ratio=False,
    proxy_affects_outcome=False,
    min_mass=0.0,
    population=slice(None),
    further=seen,
    assumptions=(),
    gap=GAP,
):
    """Values attained within gap of the ends of the contrast, or of the last arm over the first."""
    values, ends = np.arange(table.shape[2]) if values is None else values, []
    for sense in ("minimize", "maximize"):
        scip = Model()
        scip.hideOutput()
        for name, value in {
            "limits/absgap": gap,
            "limits/time": 60,
            "numerics/feastol": 1e-8,
        }.items():
            scip.setParam(name, value)
        means = _means(
            scip,
            table,
            lower,
            upper,
            values,
            model,
            proxy_affects_outcome,
            min_mass,
            population,
            further,
            assumptions,
        )
        target = scip.addVar(lb=-100, ub=100)
        if ratio == "odds":
            control, treated = scip.addVar(ub=1), scip.addVar(ub=1)
            scip.addCons(control == means[0])
            scip.addCons(treated == means[-1])
            scip.addCons(target * control * (1 - treated) == treated * (1 - control))
        elif ratio:
            control = scip.addVar()
            scip.addCons(control == means[0])
            scip.addCons(target * control == means[-1])
        else:
            scip.addCons(target == (means * np.asarray(weights, float)).sum())
        scip.setObjective(target, sense)
        scip.optimize()
        assert scip.getStatus() in ("optimal", "gaplimit"), scip.getStatus()
        ends.append(scip.getObjVal())
    return ends
