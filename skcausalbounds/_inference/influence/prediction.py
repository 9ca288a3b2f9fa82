"""The bounds of each row's own table."""

from dataclasses import replace

import numpy as np

from ..._bounds.overall import separate
from ..._bounds.problem import BoundsProblem
from ..._model.manski import assumption_free
from ..._typing import Floats
from .closed_form import cell_by_cell
from .optima import MOST_ANCHORS, find_optima, route_for

_TABLES_A_BATCH, _TOLERANCE = 2000, 1e-3


def bound_rows(tables: Floats, problem: BoundsProblem) -> tuple[Floats, float]:
    """The ACE's ends (row, 2) for tables (row, x, y, w), each moved into the model; and the gap."""
    if problem.model.kind_of is not None:
        ends, gap = np.empty((len(tables), 2)), 0.0
        for rows, model in problem.model.kinds(len(tables)):
            ends[rows], left = bound_rows(tables[rows], replace(problem, model=model))
            gap = max(gap, left)
        return ends, gap
    distinct, of_row = np.unique(tables, axis=0, return_inverse=True)
    objectives, ends, gap = problem.ace_objectives, np.empty((len(distinct), 2)), 0.0
    # No audit of a few tables passes, so they are all proven. Shuffled, any first few are spread.
    tolerance = _TOLERANCE if len(distinct) > MOST_ANCHORS else -1.0
    order = np.random.default_rng(0).permutation(len(distinct))
    for rows in np.array_split(order, -(-len(order) // _TABLES_A_BATCH)):
        try:
            route = route_for(distinct[rows], np.ones(len(rows)), separate(problem, 2)[0])
            optima = find_optima(route, objectives, problem.delta, tolerance)
        except TimeoutError:
            if not problem.model.has_one_measurement:
                return np.tile(problem.limits[0], (len(tables), 1)), np.inf
            return bound_rows(tables, replace(problem, model=cell_by_cell(problem.model)))[
                0
            ], np.inf
        free = assumption_free(distinct[rows, None, None], problem.model, objectives)
        ends[rows] = problem.report(
            np.where(route.fits[:, None], optima.values - optima.shortfall, free)
        )[:, 0]
        gap = max(gap, optima.effort.gap)
    return problem.clip(np.sort(ends)[:, None])[of_row.ravel(), 0], gap
