"""The optimal latent tables of many tables.

Without LPs, the proven search takes them all. With LPs it takes a few, the *anchors*, and a local
search carries their optima over to the rest. The proven search then audits as many tables again.
While the local optima fall short there, those tables become anchors too and the audit doubles. The
last audit's mean shortfall is returned, to be taken off the bound.

A restriction on the tables' mean becomes a price on the classes, which the local search sets. Any
price gives a valid bound.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.metrics import pairwise_distances

from ..._arrays import some, total
from ..._bounds.problem import BoundsProblem
from ..._model.assumption import in_force
from ..._model.objective import Objective
from ..._solver.route import minimise
from ..._solver.shortcuts import is_lp_free
from ..._typing import Floats, Ints
from .closed_form import ByCells, has_closed_form
from .coupling import Coupling
from .descent import value
from .representatives import position
from .route import Route

FIRST_ANCHORS, MOST_ANCHORS = 4, 128
_N_STARTS, _MOST_PRICES = 4, 8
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
    """Latent tables (table, objective, x, y, u), and how far each mean may be too high.

    The ``objectives`` are those that were asked for, with any price on the classes.
    """

    objectives: Objective
    latent: Floats
    values: Floats
    shortfall: Floats
    effort: Effort


def route_for(tables: Floats, weights: Floats, problem: BoundsProblem) -> Route:
    """For tables (table, x, y, w) that have these weights in the mean."""
    if has_closed_form(problem.model):
        return ByCells(tables, problem)
    from .multipliers import ByMultipliers  # imports cvxpy

    # Tied multipliers go by the order of the LP's rows, which must not be the user's to change.
    ordered = sorted(problem.model.restrictions, key=lambda each: repr(each.assumption))
    model = replace(problem.model, restrictions=ordered)
    return ByMultipliers(tables, weights, replace(problem, model=model))


def _searches_every_table(route: Route) -> bool:
    """Whether the tables are all quick to bound by the proven search."""
    problem, shape = route.problem, route.tables.shape[1:]
    if route.coupling and (shape[0] > 2 or in_force(problem.model).name != "differential"):
        return False
    few_arms = int(np.count_nonzero(problem.contrast)) <= 2
    is_binary = problem.model.n_classes == 2
    return few_arms and is_binary and is_lp_free((1, *shape), problem.model, problem.settings)


class _Search:
    """The best latent tables so far. For the ``live`` objectives, the first few are proven."""

    def __init__(self, route: Route, objectives: Objective, delta: float) -> None:
        self._route, self._delta, self.objectives = route, delta, objectives
        self.live = np.arange(len(objectives.weights))
        self.effort = Effort(len(route.tables))
        self.latent = route.start[:, None].repeat(len(objectives.weights), 1)
        self.values = np.full(self.latent.shape[:2], _NOTHING)
        if route.coupling:
            self.objectives = replace(objectives, price=np.zeros_like(self.latent[0, :, 0, 0]))

    @property
    def has_time(self) -> bool:
        return time.perf_counter() < self._route.deadline

    @property
    def _objectives(self) -> Objective:
        return replace(self.objectives.only(self.live), values=self.objectives.values[self.live])

    def _offer(self, rows: slice, latent: Floats, values: Floats) -> None:
        better = (values < self.values[rows, self.live] - self._delta / 10) & ~some(
            np.isnan(latent), "xyu->"
        )
        table, objective = np.nonzero(better)
        self.latent[rows][table, self.live[objective]] = latent[better]
        self.values[rows][table, self.live[objective]] = values[better]

    def prove(self, first: int, last: int) -> Floats:
        """Search a run of tables, and give each objective's mean fall over them."""
        rows, tables, problem = slice(first, last), self._route.tables, self._route.problem
        hurried = problem.with_time(self._route.deadline - time.perf_counter())
        ends = minimise(
            tables[None, rows, None],
            problem.model.only(rows),
            self._objectives.only(None),
            np.full((1, len(self.live)), self._delta),
            replace(hurried.settings, filtering=True),
            keep=True,
        )
        before, outer, inner = self.values[rows, self.live], ends.outer[0], ends.inner[0]
        self._offer(rows, np.array(ends.latent)[0, :, :, 0], inner)
        # A table that the search finds empty lies on the model's edge, and keeps its local optimum.
        gaps = np.where(np.isinf(outer), 0.0, np.maximum(inner - np.nan_to_num(outer), 0.0))
        own = len(tables), min(last, len(tables)), float(gaps.mean(0).max())
        self.effort = self.effort.merged(Effort(*own, int(ends.iterations.sum())))
        fall = before - self.values[rows, self.live]
        return np.asarray(np.where(before < _NOTHING / 2, fall, 0.0).mean(0))

    def descend(self, sources: Ints) -> None:
        """Search locally. That also sets any price."""
        latent = self.latent[:, self.live]
        found = self._route.descend(self._objectives, latent, sources)
        if (price := self.objectives.price) is not None and found.price is not None:
            in_population = total(latent[:, :, self.objectives.population], "xyu->")
            added = total(total(latent, "xyu->u") * (found.price - price[self.live]), "u->")
            # A hair more, so that a tie goes to the tables that meet the restriction.
            self.values[:, self.live] += added / in_population + self._delta
            price[self.live] = found.price
        self._offer(slice(None), found.latent, found.values)

    def carry_over(self, from_neighbours: bool) -> None:
        """Start from the nearest of the newest anchors, and of all the tables if asked."""
        places, n_searched = position(self._route.tables), self.effort.n_searched
        newest = np.arange(0 if n_searched <= FIRST_ANCHORS else n_searched // 2, n_searched)
        sources = newest[
            np.argsort(pairwise_distances(places, places[newest], n_jobs=1))[:, :_N_STARTS]
        ]
        if from_neighbours:
            nearest = np.argsort(pairwise_distances(places, n_jobs=1))[:, 1 : 1 + _N_STARTS]
            sources = np.hstack([sources, nearest])
        self.descend(sources)

    def settle_price(self, coupling: Coupling, tolerance: float) -> None:
        """With every table proven at no price: Kelley's cutting planes, from the local optima.

        The tables' bounds are not convex, so a local optimum's own price need not be the best.
        """
        price = np.asarray(self.objectives.price)
        in_population = total(self._route.start[:, self.objectives.population], "xyu->")[:, None]
        latents, costs, n_tables = list[Floats](), list[Floats](), len(self.latent)

        def keep() -> None:
            latents.append(self.latent.copy())
            costs.append(
                self.values * in_population - total(total(self.latent, "xyu->u") * price, "u->")
            )

        keep()
        self.descend(np.arange(n_tables)[:, None])
        keep()
        for _ in range(_MOST_PRICES):
            self.live = self.live[self.prove(0, n_tables) > tolerance]
            if not len(self.live):
                return
            keep()
            classes = total(np.array(latents), "xyu->u")
            price[self.live] = coupling.best_price(np.array(costs), classes[..., 1])[self.live]
            values = (costs + total(classes * price, "u->")) / in_population
            best = values.argmin(0), *np.indices(self.values.shape)
            self.latent[:, self.live] = np.array(latents)[best][:, self.live]
            self.values[:, self.live] = values[best][:, self.live]
        self.prove(0, n_tables)

    def optima(self, shortfall: Floats) -> Optima:
        values = np.where(
            self.values < _NOTHING / 2, self.values, value(self.objectives, self.latent)
        )
        return Optima(self.objectives, self.latent, values, shortfall, self.effort)


def precision(delta: float, n_observations: float, unit: float = 1.0) -> tuple[float, float]:
    """The ``delta`` and ``tolerance`` of `find_optima`, for a quantity of about that ``unit``.

    A shortfall well below the standard error is not worth more searching.
    """
    delta = max(delta * unit, 1e-9)
    return delta, max(delta, 0.05 * math.sqrt(unit / n_observations))


def find_optima(
    route: Route, objectives: Objective, delta: float, tolerance: float, start: Floats | None = None
) -> Optima:
    """Optimise objectives with weights (objective, x), each table to within ``delta``.

    An objective passes an audit if its mean shortfall is within ``tolerance``. A ``start``
    has the optima of like objectives, which serve as the first anchors.
    """
    search, shortfall = _Search(route, objectives, delta), np.zeros(len(objectives.weights))
    n_tables = len(route.tables)
    if _searches_every_table(route):
        search.prove(0, n_tables)
        if route.coupling:
            search.settle_price(route.coupling, tolerance)
        return search.optima(shortfall)
    if start is None:
        search.prove(0, FIRST_ANCHORS)
        search.carry_over(from_neighbours=False)
    else:
        search.latent = start.copy()
        search.descend(np.arange(n_tables)[:, None])
    while (n_searched := search.effort.n_searched) < n_tables:
        missed = search.prove(n_searched, max(2 * n_searched, FIRST_ANCHORS))
        shortfall[search.live] = missed * (1 - search.effort.n_searched / n_tables)
        search.live = search.live[missed > tolerance]
        if not (len(search.live) and search.has_time):
            break
        search.carry_over(from_neighbours=True)
        if search.effort.n_searched >= MOST_ANCHORS:
            break
    return search.optima(shortfall)
