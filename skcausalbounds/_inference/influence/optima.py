"""The optimal latent tables of many tables.

Without LPs, the proven search takes them all. With LPs it takes a few, the *anchors*, and a local
search carries their optima over to the rest. The proven search then audits as many tables again.
While the local optima fall short there, those tables become anchors too and the audit doubles. The
last audit's mean shortfall is returned, to be taken off the bound.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.metrics import pairwise_distances

from ..._arrays import some, total
from ..._bounds.feasibly import minimise_feasibly
from ..._bounds.problem import BoundsProblem
from ..._model.objective import Objective
from ..._solver.shortcuts import is_lp_free
from ..._typing import Floats
from .cells import cells_of
from .descent import carry_over, value
from .gradient import gradient
from .representatives import position

FIRST_ANCHORS, MOST_ANCHORS = 4, 128
_N_STARTS = 4
_NOTHING = 1e100  # the value where no point is known


class Effort(NamedTuple):
    """The tables, those of them that the proven search took, and its gap and branchings.

    The gap is the mean over the tables, for the objective where that is largest.
    """

    n_tables: int
    n_searched: int = 0
    gap: float = 0.0
    n_iter: int = 0

    def merged(self, other: "Effort") -> "Effort":
        """With a further search of the same tables."""
        n_searched, gap = max(self.n_searched, other.n_searched), max(self.gap, other.gap)
        return Effort(self.n_tables, n_searched, gap, self.n_iter + other.n_iter)


class Optima(NamedTuple):
    """Latent tables (table, objective, x, y, u), and how far each mean may be too high."""

    latent: Floats
    shortfall: Floats
    effort: Effort


def searches_every_table(shape: tuple[int, ...], problem: BoundsProblem) -> bool:
    """Whether tables of shape (x, y, w) are all quick to bound by the proven search."""
    few_arms = int(np.count_nonzero(problem.contrast)) <= 2
    is_binary = problem.model.n_classes == 2
    return few_arms and is_binary and is_lp_free((1, *shape), problem.model, problem.settings)


class _Search:
    """The best latent tables so far. For the ``live`` objectives, the first few are proven."""

    def __init__(self, tables: Floats, problem: BoundsProblem, objectives: Objective) -> None:
        self._tables, self._problem, self._all_objectives = tables, problem, objectives
        self.live = np.arange(len(objectives.weights))
        self._deadline = time.perf_counter() + problem.settings.time_limit
        self.effort = Effort(len(tables))
        # Should the search find no point in time, the central matrix gives one.
        central = np.maximum(tables @ np.linalg.pinv(problem.model.envelope().central).T, 1e-12)
        self.latent = central[:, None].repeat(len(objectives.weights), 1)
        self._values = np.full(self.latent.shape[:2], _NOTHING)

    @property
    def has_time(self) -> bool:
        return time.perf_counter() < self._deadline

    @property
    def _objectives(self) -> Objective:
        objectives = self._all_objectives
        return Objective(
            objectives.weights[self.live], objectives.values[self.live], objectives.population
        )

    def _offer(self, rows: slice, latent: Floats) -> None:
        values = value(self._objectives, np.nan_to_num(latent))
        better = (values < self._values[rows, self.live]) & ~some(np.isnan(latent), "xyu->")
        table, objective = np.nonzero(better)
        self.latent[rows][table, self.live[objective]] = latent[better]
        self._values[rows][table, self.live[objective]] = values[better]

    def prove(self, n_tables: int) -> Floats:
        """Search up to that table, and give each objective's mean fall over the new tables."""
        rows, problem, objectives = (
            slice(self.effort.n_searched, n_tables),
            self._problem,
            self._objectives,
        )
        ends, *_ = minimise_feasibly(
            self._tables[None, rows, None],
            replace(problem, model=problem.model.only(rows)).with_time(
                self._deadline - time.perf_counter()
            ),
            replace(objectives, weights=objectives.weights[None]),
            np.full((1, len(objectives.weights)), problem.delta),
            keep=True,
        )
        before = self._values[rows, self.live]
        self._offer(rows, np.array(ends.latent)[0, :, :, 0])
        gap = float(np.maximum(ends.inner - ends.outer, 0.0)[0].mean(0).max())
        n_searched, n_iter = min(n_tables, len(self._tables)), int(ends.iterations.sum())
        self.effort = self.effort.merged(Effort(len(self._tables), n_searched, gap, n_iter))
        return np.asarray((before - self._values[rows, self.live]).mean(0))

    def carry_over(self, from_neighbours: bool) -> None:
        """Start from the nearest of the newest anchors, and of all the tables if asked."""
        places, n_searched = position(self._tables), self.effort.n_searched
        newest = np.arange(0 if n_searched <= FIRST_ANCHORS else n_searched // 2, n_searched)
        sources = newest[
            np.argsort(pairwise_distances(places, places[newest], n_jobs=1))[:, :_N_STARTS]
        ]
        if from_neighbours:
            nearest = np.argsort(pairwise_distances(places, n_jobs=1))[:, 1 : 1 + _N_STARTS]
            sources = np.hstack([sources, nearest])
        costs = gradient(self._objectives, self.latent[:, self.live])[sources.T]
        cell_mass, problem = total(self._tables, "xyw->xy"), self._problem
        cells = cells_of(self._tables, problem.model)
        found = carry_over(cell_mass, cells, self._objectives, costs, problem.delta / 10)
        self._offer(slice(None), found)


def find_optima(
    tables: Floats, problem: BoundsProblem, objectives: Objective, tolerance: float
) -> Optima:
    """Optimise objectives with weights (objective, x) on compatible tables (table, x, y, w).

    An objective passes an audit if its mean shortfall is within ``tolerance``. Only the
    differential model has a local search.
    """
    search, shortfall = _Search(tables, problem, objectives), np.zeros(len(objectives.weights))
    if problem.model.name != "differential" or searches_every_table(tables.shape[1:], problem):
        search.prove(len(tables))
        return Optima(search.latent, shortfall, search.effort)
    search.prove(FIRST_ANCHORS)
    search.carry_over(from_neighbours=False)
    while (n_searched := search.effort.n_searched) < len(tables):
        missed = search.prove(2 * n_searched)
        shortfall[search.live] = missed * (1 - search.effort.n_searched / len(tables))
        search.live = search.live[missed > tolerance]
        if not (len(search.live) and search.has_time):
            break
        search.carry_over(from_neighbours=True)
        if search.effort.n_searched >= MOST_ANCHORS:
            break
    return Optima(search.latent, shortfall, search.effort)
