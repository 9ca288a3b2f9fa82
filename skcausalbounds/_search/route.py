"""Choose the route for each table, and gather the results."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._programmes.differential import MAX_SUBSET_LEVELS
from .._programmes.goal import Goal
from .._programmes.model import Model
from .._typing import Bools, Floats, Ints
from . import binary_differential, binary_nondifferential
from .ends import Ends
from .settings import Settings

# Tables go through the LP-free routes in batches with about this many pairs of outcome levels.
_BATCH = 6000


def is_lp_free(shape: tuple[int, ...], model: Model, settings: Settings) -> bool:
    """Whether tables of shape (z, x, y, w) have a route without LPs."""
    plain = shape[0] == 1 and not model.proxy_affects_outcome and model.min_mass == 0
    if not plain or model.n_classes != 2 or settings.method != "auto" or settings.solver:
        return False
    if model.name == "nondifferential":
        return model.n_proxy == 2
    return model.name == "differential" and shape[1] == 2 and model.n_proxy <= MAX_SUBSET_LEVELS


def _pick(goals: Goal, index: Ints | Bools) -> Goal:
    return replace(goals, weights=goals.weights[index])


def _lp_free(
    tables: Floats, model: Model, goals: Goal, tolerance: Floats, settings: Settings, keep: bool
) -> Ends:
    if model.name == "nondifferential":
        return binary_nondifferential.solve(tables[:, 0], model, goals, keep)
    return binary_differential.solve(tables[:, 0], model, goals, tolerance, settings, keep)


def _general(
    tables: Floats, model: Model, goals: Goal, tolerance: Floats, settings: Settings, keep: bool
) -> Ends:
    from . import general  # cvxpy is slow to import, and the other routes do without it

    groups = []
    for table, weights, tolerances in zip(tables, goals.weights, tolerance, strict=True):
        each = [Goal(*pair, goals.population) for pair in zip(weights, goals.values, strict=True)]
        groups.append(general.table_tasks(table, model, each, tolerances))
    found = general.search(groups, settings)
    outer, inner, iterations = np.concatenate([part.numbers for part in found]).T
    if not keep:
        return Ends(outer, inner, iterations)
    latent = np.full((len(outer), *_latent_shape(tables, model)), np.nan)
    for number, best in enumerate(best for part in found for best in part.latent):
        if best is not None:
            latent[number] = best
    trace = np.concatenate([np.insert(part.records, 0, i, 1) for i, part in enumerate(found)])
    return Ends(outer, inner, iterations, latent, trace)


def _latent_shape(tables: Floats, model: Model) -> tuple[int, ...]:
    n_outcomes = 2 if model.name == "relaxed" else tables.shape[-2]
    return *tables.shape[-4:-2], n_outcomes, model.n_classes


def minimise(
    tables: Floats,
    model: Model,
    goals: Goal,
    tolerance: Floats,
    settings: Settings,
    keep: bool = False,
) -> Ends:
    """Bound the minimum of every goal on every table.

    Parameters
    ----------
    tables : ndarray of shape (sample, stratum, z, x, y, w)
        Compatible with the model. Each sums to one, or is empty.
    model : Model
    goals : Goal
        With weights (sample, goal, x) and values (goal, y).
    tolerance : ndarray of shape (sample, goal)
    settings : Settings
    keep : bool
        Return the latent tables and the trace; for a single sample.
    """
    n_samples, n_strata = tables.shape[:2]
    tables, tolerance = tables.reshape(-1, *tables.shape[2:]), tolerance.repeat(n_strata, 0)
    goals = replace(goals, weights=goals.weights.repeat(n_strata, 0))
    floor = goals.assumption_free(tables[:, None])
    outer, inner, iterations = floor.copy(), floor.copy(), np.zeros(floor.shape, int)
    latent = np.zeros((*floor.shape, *_latent_shape(tables, model))) if keep else None

    # A stratum that holds none of the population has no weight, and needs no search.
    wanted = tables[:, :, goals.population].any((1, 2, 3, 4))
    quick = wanted & is_lp_free(tables.shape[1:], model, settings)
    if model.name == "nondifferential" and quick.any():
        quick &= binary_nondifferential.applies(tables[:, 0], goals)
    traces: list[Floats] = []

    def run(route: Callable[..., Ends], index: Ints) -> None:
        part = route(tables[index], model, _pick(goals, index), tolerance[index], settings, keep)
        outer[index] = np.maximum(part.outer.reshape(len(index), -1), outer[index])
        inner[index] = part.inner.reshape(len(index), -1)
        iterations[index] = part.iterations.reshape(len(index), -1)
        if latent is not None and part.latent is not None and part.trace is not None:
            latent[index] = part.latent.reshape(len(index), *latent.shape[1:])
            part.trace[:, 0] = index[part.trace[:, 0].astype(int)]
            if route is _general:  # it replaces any earlier attempt
                traces[:] = [rows[~np.isin(rows[:, 0], index)] for rows in traces]
            traces.append(part.trace)

    fast, size = np.flatnonzero(quick), max(1, _BATCH // (tables.shape[3] ** 2 * floor.shape[1]))
    for start in range(0, len(fast), size):
        run(_lp_free, fast[start : start + size])
    if settings.max_iter is None and settings.time_limit > 0:
        # Near a vanishing class, the general route can reach a finer tolerance.
        quick &= (inner - outer <= tolerance).all(1)
    slow = np.flatnonzero(wanted & ~quick)
    for sample in sorted(set(slow // n_strata)):
        run(_general, slow[slow // n_strata == sample])
    shape = n_samples, n_strata, floor.shape[1]
    return Ends(
        outer.reshape(shape),
        inner.reshape(shape),
        iterations.reshape(shape),
        None if latent is None else latent[None],
        np.concatenate(traces) if traces else None,
    )
