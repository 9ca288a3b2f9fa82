"""Follow a sample's optima to tables near it, such as its bootstrap replicates. It proves nothing.

A local search on the sample's own table finds each objective's near-best optima. Successive LPs
then carry each of those to many nearby tables at once. A table on which they do not settle is left
to the full search.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._arrays import every, some, total
from .._model.objective import Objective
from .._model.statement import Programme
from .._typing import Bools, Floats
from .local import gradient
from .lp import highs
from .stack import BREACH, PENALTY, Stack, Step

_MAX_STEPS, _MOST_STARTS, _N_CORNERS = 9, 4, 8
_LINE = np.array([1.0, 0.25, 0.5, 0.75])[:, None, None]
# The most by which a point may miss a product.
_PRODUCT_ERROR = 2e-5
# Optima whose shares differ by less than this are one.
_SAME = 0.02


class Start(NamedTuple):
    """One of a sample's optima, as a whole point, and the basis of its LP."""

    point: Floats
    basis: Any


class _Descent:
    """Some programmes of one shape, each with its own point."""

    def __init__(self, programmes: Sequence[Programme], deadline: float) -> None:
        self.stack = Stack(programmes, deadline)
        self.share, self._restricted = self.stack.columns("share"), programmes[0].restricted
        self.unit = np.array([each.cell_mass for each in programmes])[..., None]

    def _values(self, objective: Objective, point: Floats) -> Floats:
        response = None
        if self._restricted:
            response = point[..., self.stack.columns("response")]
            response = response if response.ndim == point.ndim + 2 else total(response, "xywu->xyu")
            response = np.where(
                np.isin(range(self.share.shape[-1]), self._restricted), response, np.nan
            )
        return objective.value(self.unit * point[..., self.share], response)

    def at_shares(self, shares: Floats) -> Floats:
        """Whole points with those shares. One LP gives the linear variables, and two the rest."""
        stack, lower, upper = self.stack, self.stack.lower.copy(), self.stack.upper.copy()
        lower[:, self.share], upper[:, self.share] = shares - 1e-7, shares + 1e-7
        point = (lower + upper) / 2
        for penalty in (0.0, PENALTY, PENALTY) if stack.n_products else ():
            point = stack.solve(point, 0 * point, (lower, upper), penalty).point
        return point

    def _cost(self, objective: Objective, point: Floats) -> Floats:
        cost, slopes = np.zeros_like(point), gradient(objective, self.unit * point[:, self.share])
        cost[:, self.share] = self.unit * slopes.clip(-1e2, 1e2)[:, None]
        return cost

    def are_alike(self, objective: Objective, point: Floats, other: Floats, rise: float) -> bool:
        """For a single programme: whether a descent from either optimum could reach the other.

        It can if they are close, or if no ridge above ``rise`` lies on a feasible line between.
        """
        if np.abs(point - other)[self.share].max() <= _SAME:
            return True
        values = self._values(objective, other + _LINE * (point - other))
        return not self.stack.n_products and bool(values.max() <= values[0, 0] + rise)

    def start_at(self, objective: Objective, point: Floats) -> Start:
        """For a single programme."""
        stack = self.stack
        stack.solve(point[None], self._cost(objective, point[None]), (stack.lower, stack.upper))
        return Start(point, stack.basis)

    def _are_feasible(self, step: Step) -> Bools:
        errors = self.stack.product_errors(step.point) if self.stack.n_products else 0.0
        return (step.breach < BREACH) & (errors < _PRODUCT_ERROR)

    def run(
        self, objective: Objective, point: Floats, tolerance: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """The best values and their points, and the programmes that settled.

        The ``point`` is another table's, so the first step, which leaves it, settles nothing.
        """
        stack, cost = self.stack, partial(self._cost, objective)
        size = total((self.unit * point[:, self.share])[:, :, objective.population], "zxyu->")
        step = stack.solve(point, cost(point), box := (stack.lower, stack.upper))
        was_feasible, found = self._are_feasible(step), step.point.copy()
        best = np.where(was_feasible, self._values(objective, found), np.inf)
        settled = np.zeros(len(point), bool)
        for start, slopes, each in islice(stack.steps(step.point, cost, box), _MAX_STEPS):
            move, is_feasible = each.point - start, self._are_feasible(each)
            tried = each.point[None] if stack.n_products else start + _LINE * move
            values = np.where(is_feasible, self._values(objective, tried), np.inf)
            values[1:, ~was_feasible] = np.inf
            better = (least := values.min(0)) < best
            found[better], best = tried[values.argmin(0)[better], better], np.minimum(best, least)
            settled |= is_feasible & (np.abs(total(slopes * move, "c->")) < tolerance * size)
            if settled.all():
                break
            was_feasible = is_feasible
        return best, found, settled


def near_best(
    guide: Programme, latent: Floats, objectives: list[Objective], margin: float, deadline: float
) -> list[list[Start]]:
    """For each objective, its distinct local optima within ``margin`` of the best.

    The search starts from each of some ``latent`` tables (k, z, x, y, u), and from some
    corners of the feasible set.
    """
    unit = guide.cell_mass[..., None]
    latent = latent[~some(np.isnan(latent), "zxyu->")]
    shares = np.unique(np.round(latent / np.where(unit > 0, unit, np.inf), 9), axis=0)
    if not len(shares):
        return [[]] * len(objectives)
    shares = np.concatenate([shares, shares[np.arange(_N_CORNERS) % len(shares)]])
    (descent, alone), found = (_Descent([guide] * n, deadline) for n in (len(shares), 1)), []
    start, cost = descent.at_shares(shares), np.zeros_like(descent.stack.lower)
    cost[:, descent.share] = unit * np.random.default_rng(0).normal(size=shares.shape)
    box = descent.stack.lower, descent.stack.upper
    start[-_N_CORNERS:] = descent.stack.solve(start, cost, box).point[-_N_CORNERS:]
    for objective in objectives:
        values, points, _ = descent.run(objective, start, np.full(len(start), margin / 100))
        kept = list[Floats]()
        for k in np.argsort(values, kind="stable"):
            if values[k] < values.min() + margin and not any(
                alone.are_alike(objective, points[k], other, margin / 100) for other in kept
            ):
                kept.append(points[k])
        found.append([alone.start_at(objective, point) for point in kept[:_MOST_STARTS]])
    return found


def follow(
    programmes: Sequence[Programme],
    objectives: Objective,
    starts: list[list[Start]],
    tolerance: Floats,
    deadline: float,
) -> tuple[Floats, Floats, Bools]:
    """The values (n, objective) with their latent tables, and the programmes that settled.

    The ``objectives`` have weights (n, objective, x), and ``starts`` is as `near_best` gives it.
    """
    descent, n = _Descent(programmes, deadline), len(programmes)
    values: Floats = np.full(tolerance.shape, np.inf)
    settled = np.zeros(tolerance.shape, bool)
    latent = np.full((*tolerance.shape, *descent.share.shape), np.nan)
    for g, points in enumerate(starts):
        objective = replace(objectives.only(np.s_[:, g]), values=objectives.values[g])
        for point, basis in points:
            descent.stack.basis = highs.repeated(basis, n)
            best, found, is_done = descent.run(objective, np.tile(point, (n, 1)), tolerance[:, g])
            better = best < values[:, g]
            values[better, g], settled[better, g] = best[better], is_done[better]
            latent[better, g] = (descent.unit * found[:, descent.share])[better]
    return values, latent, every(settled, "g->")
