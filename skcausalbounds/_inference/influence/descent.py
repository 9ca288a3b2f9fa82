"""Carry the proven optima of a few tables over to many others, by Frank-Wolfe steps."""

import numpy as np

from ..._model.objective import Objective
from ..._typing import Floats, Ints
from .cells import Cells
from .gradient import gradient

_STEPS = np.array([1.0, 0.6, 0.3, 0.1])
_MAX_MOVES = 12
_N_DESCENTS = 2


class _Jobs:
    """One objective on one table each, with the cells' bases kept between steps."""

    def __init__(
        self, cell_mass: Floats, cells: Cells, objectives: Objective, table: Ints, objective: Ints
    ):
        self._mass = cell_mass[table][..., None]
        self._objectives = Objective(
            objectives.weights[objective], objectives.values[objective], objectives.population
        )
        self._places = np.arange(self._mass.size).reshape(len(table), -1)
        self._cells = cells.take(
            np.arange(cell_mass.size).reshape(len(cell_mass), -1)[table].ravel()
        )

    def objectives(self, live: Ints) -> Objective:
        return Objective(
            self._objectives.weights[live],
            self._objectives.values[live],
            self._objectives.population,
        )

    def vertex(self, live: Ints, cost: Floats) -> Floats:
        """The latent tables of least linear cost."""
        places = self._places[live].ravel()
        cells = self._cells.take(places)
        cells.minimise(cost.reshape(len(places), -1))
        self._cells.put(places, cells)
        return np.asarray(self._mass[live] * cells.shares.reshape(cost.shape))

    def descend(self, latent: Floats, tolerance: float) -> Floats:
        """Improve the latent tables in place, and give their values."""
        live = np.arange(len(latent))
        values = value(self._objectives, latent)
        for _ in range(_MAX_MOVES):
            objectives, start = self.objectives(live), latent[live]
            end = self.vertex(live, gradient(objectives, start))
            moving = np.abs(end - start).reshape(len(live), -1).max(1) > 1e-10
            live, start, end = live[moving], start[moving], end[moving]
            if not len(live):
                break
            points = start + _STEPS[:, None, None, None, None] * (end - start)
            heights = value(self.objectives(live), points)
            best = heights.argmin(0), np.arange(len(live))
            gain = values[live] - heights[best]
            better = gain > 0
            latent[live[better]], values[live[better]] = points[best][better], heights[best][better]
            if not len(live := live[gain > tolerance]):
                break
        return values


def value(objectives: Objective, latent: Floats) -> Floats:
    """The objectives at latent tables (..., x, y, u)."""
    return objectives.value(latent[..., None, :, :, :])


def carry_over(
    cell_mass: Floats, cells: Cells, objectives: Objective, costs: Floats, tolerance: float
) -> Floats:
    """The best latent tables found, of shape (table, objective, x, y, u).

    ``costs`` (start, table, objective, x, y, u) are the gradients at other tables' optima. Each
    leads to a vertex, and the descent starts from the best few vertices that differ.
    """
    shape = costs.shape[1:]
    table, objective = np.indices(shape[:2]).reshape(2, -1)
    jobs, everyone = _Jobs(cell_mass, cells, objectives, table, objective), np.arange(len(table))
    starts = np.array([jobs.vertex(everyone, cost.reshape(-1, *shape[2:])) for cost in costs])
    heights = value(jobs.objectives(everyone), starts)
    best, least = starts[0].copy(), np.full(len(table), np.inf)
    for _ in range(_N_DESCENTS):
        live = np.flatnonzero(np.isfinite(heights.min(0)))
        if not len(live):
            break
        latent = starts[heights[:, live].argmin(0), live]
        heights[heights <= heights.min(0) + 1e-12] = np.inf
        values = _Jobs(cell_mass, cells, objectives, table[live], objective[live]).descend(
            latent, tolerance
        )
        better = values < least[live]
        best[live[better]], least[live[better]] = latent[better], values[better]
    return best.reshape(shape)
