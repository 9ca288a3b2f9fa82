"""The non-differential model with a binary class and proxy, in closed form.

Let ``a > b`` be the two classes' rates of ``W=1``, ``s[x]`` an arm's rate and ``s`` the
population's. The objective is ``crude + sum_x k[x] / ((s[x] - b) * (a - s[x]))`` for constants
``k``. With two arms the two stationarity conditions contradict each other, so the minimum is
on an edge of the rectangle of ``(a, b)``. Along an edge the objective is a sum of two simple poles,
which has one stationary point at most. Corners and those points are the only candidates.
"""

import time

import numpy as np

from ..._arrays import divide, largest, smallest, total
from ..._model.model import Model
from ..._model.objective import Objective
from ..._typing import Bools, Floats
from ..ends import Ends, trace_rows

_SLACK = 1e-12
_ROUNDING = 1e-10


def _rates(tables: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Cell masses, their rates of ``W=1``, and each table's least and greatest rate."""
    cells = total(tables, "xyw->xy")
    rates = divide(tables[..., 1], cells)
    least = smallest(np.where(cells > 0, rates, 1.0), "xy->")
    return cells, rates, least, largest(rates, "xy->")


def _rectangles(least: Floats, most: Floats, model: Model) -> tuple[Floats, Floats, Bools]:
    """The ends (n, mirror, 2) of ``a`` and of ``b``, and the mirrors that a table allows."""
    low, high = (bound[1] for bound in model.attainable)
    least, most = least[:, None], most[:, None]
    a_ends = np.stack([np.maximum(low, most), np.maximum(high, most)], -1)
    b_ends = np.stack([np.minimum(low[::-1], least), np.minimum(high[::-1], least)], -1)
    misfit = np.maximum(most - high, low[::-1] - least)
    return a_ends, b_ends, misfit <= np.maximum(misfit.min(1, keepdims=True), 0) + _SLACK


def applies(tables: Floats, model: Model, objectives: Objective) -> Bools:
    """The tables for which the closed form holds: the classes' rates cannot coincide."""
    a_ends, b_ends, possible = _rectangles(*_rates(tables)[2:], model)
    apart = (a_ends[..., 0] - b_ends[..., 1] > 1e-6) | ~possible
    few_arms = ((objectives.weights != 0).sum(-1) <= 2).all(-1)
    return np.asarray(apart.all(1) & few_arms & (objectives.price is None))


def says_nothing(tables: Floats, model: Model) -> Bools:
    """The tables whose cells have one rate, which both classes may have too: any split fits."""
    (*_, least, most), (low, high) = _rates(tables), (bound[1] for bound in model.attainable)
    return np.asarray(
        (most - least <= 1e-14) & (low.max() <= most + _SLACK) & (least <= high.min() + _SLACK)
    )


def solve(tables: Floats, model: Model, objectives: Objective, keep: bool) -> Ends:
    """Minimise objectives (n, objective, x) on tables (n, x, y, 2). The results are flat."""
    started, n_objectives = time.perf_counter(), objectives.weights.shape[1]
    cells, rates, least, most = _rates(tables)
    a_ends, b_ends, possible = _rectangles(least, most, model)
    # Axes: n, objective, mirror (which class has the higher rate), edge, and then arm or candidate.
    held = np.concatenate([b_ends, a_ends], -1)[:, None, :, :, None]
    moving = np.stack([a_ends, a_ends, b_ends, b_ends], 2)[:, None]

    arm_mass = total(cells, "xy->x")
    arm_rate = divide(total(tables[..., 1], "xy->x"), arm_mass)
    population = arm_mass * objectives.population
    overall = divide((population * arm_rate).sum(-1), population.sum(-1))
    arms = np.argsort(objectives.weights == 0, -1, kind="stable")[..., :2]
    each = np.arange(len(tables))[:, None, None]
    law = divide(cells, arm_mass[..., None])[each, arms]
    values = objectives.values[:, None]
    mean = total(law * values, "xy->x")
    excess_rate = (rates - arm_rate[..., None])[each, arms]
    covariance = total(law * (values - mean[..., None]) * excess_rate, "xy->x")
    weights = np.take_along_axis(objectives.weights, arms, -1)
    pull = weights * (overall[:, None] - arm_rate)[each, arms] * law.any(-1)
    pole, covariance, pull, free = (
        array[:, :, None, None]
        for array in (arm_rate[each, arms], covariance, pull, (weights < 0) - mean)
    )
    # On an edge where a class is absent from an arm, its risk there is free.
    distance = pole - held
    present = np.abs(distance) > _SLACK
    residue = pull * np.where(present, covariance / np.where(present, distance, 1.0), free)
    root = np.sqrt(np.abs(residue))
    stationary = (root[..., 0] * pole[..., 1] - root[..., 1] * pole[..., 0]) / (
        root[..., 0] - root[..., 1] + 1e-150
    )
    candidates = np.empty((*stationary.shape, 3))
    candidates[..., :2] = moving
    candidates[..., 2] = np.minimum(np.maximum(stationary, moving[..., 0]), moving[..., 1])

    # The candidates' latent tables, the class with the higher rate first.
    a, b = np.maximum(candidates, held), np.minimum(candidates, held)
    a, b = (end.reshape(len(tables), n_objectives, -1, 1, 1) for end in (a, b))
    higher = np.minimum(np.maximum(divide(rates[:, None, None] - b, a - b), 0.0), 1.0)
    latent = np.empty((*higher.shape, 2))
    latent[..., 0] = cells[:, None, None] * higher
    latent[..., 1] = cells[:, None, None] * (1 - higher)
    wide = Objective(
        objectives.weights[:, :, None], objectives.values[:, None], objectives.population
    )
    heights = np.where(possible.repeat(12, 1)[:, None], wide.value(latent[:, :, :, None]), np.inf)
    inner = heights.min(-1).ravel()
    outer = inner - _ROUNDING * np.abs(objectives.weights).sum(-1).ravel()
    iterations = np.ones(len(inner), int)
    if not keep:
        return Ends(outer, inner, iterations)
    winner = heights.argmin(-1).ravel()
    best = latent.reshape(len(inner), *latent.shape[2:])[np.arange(len(inner)), winner]
    best = np.where((winner >= 12)[:, None, None, None], best[..., ::-1], best)
    columns = {"iteration": iterations, "outer": outer, "inner": inner}
    return Ends(
        outer,
        inner,
        iterations,
        best,
        trace_rows(n_objectives, columns, time.perf_counter() - started),
    )
