"""An influence function that is known at the representative tables, carried to each row's own.

A row takes its representative's value, plus the change in the proxy-adjusted AIPW value between
that table and its own. So the row's own propensity and risks still count, whatever the constraints.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import batches, conditional, divide, total
from ..._model.labels import known_part
from ..._model.model import Model
from ..._model.objective import Objective
from ..._typing import Floats, Ints
from .function import Observations


def assumption_free(objective: Objective, model: Model) -> Floats:
    """What a member of each cell (a, y) adds to Manski's bound for each arm, as (..., x, a, y).

    Where its treatment or outcome may be wrong, it counts at the worst in its own arm too.
    """
    is_own = np.eye(len(objective.population), dtype=bool)[..., None] & (not model.misclassified)
    values, worst = objective.values[..., None, None, :], objective.weights[..., None, None] < 0
    return np.asarray(np.where(is_own, values, worst) * objective.population[:, None])


class _RowParts(NamedTuple):
    """What rows add to their influence values, whatever the restrictions.

    Attributes
    ----------
    shown : ndarray of shape (row, x, y, w)
        Each row's part at each entry of the table.
    free, own, borrowed : ndarray of shape (row, objective, x)
        The assumption-free values, and the AIPW values at the row's table and its representative's.
    adjusted : ndarray of shape (row, objective, x)
        The representative's mean of those.
    overlap : ndarray of shape (row, objective)
        The most trimming weight that the row's propensity allows.
    """

    shown: Floats
    free: Floats
    own: Floats
    borrowed: Floats
    adjusted: Floats
    overlap: Floats


class RowTotals(NamedTuple):
    """All that a mean influence value needs of the rows, whatever the restrictions.

    Attributes
    ----------
    shown : ndarray of shape (table, objective, x, y, w)
        The rows' shares of the population, each times its overlap.
    change : ndarray of shape (table, objective)
        The total, by those weights, of a row's own change in AIPW less its assumption-free value.
    free : ndarray of shape (objective,)
        The mean assumption-free value.
    mass : float
        The sum of the rows' shares.
    """

    shown: Floats
    change: Floats
    free: Floats
    mass: float


@dataclass(frozen=True)
class TabulatedInfluence:
    """That of objectives with weights (objective, x).

    Attributes
    ----------
    representatives : ndarray of shape (table, x, y, w)
    largest_weight : ndarray of shape (x,)
    offset : ndarray of shape (objective,)
        What any price adds to the assumption-free value.
    gradient : ndarray of shape (table, objective, x, y, w)
    trimming_weight : ndarray of shape (table, objective)
        The weight on the gradient. The rest goes to the assumption-free value.
    means : ndarray of shape (table, objective, x)
        Each arm's at the optimum.
    """

    objectives: Objective
    model: Model
    representatives: Floats
    largest_weight: Floats
    offset: Floats
    gradient: Floats
    trimming_weight: Floats
    means: Floats

    def _adjusted(self, tables: Floats, shown: Floats) -> tuple[Floats, Floats]:
        """The AIPW values (row, objective, x) given the proxy, and each table's mean of them."""
        values, population = self.objectives.values, self.objectives.population
        levels = total(tables[:, population], "xyw->w")
        # An arm with next to none of a level borrows from its others, which bounds the weights.
        prior = (levels[:, None] / self.largest_weight[:, None] - total(tables, "xyw->xw")).clip(0)
        law = conditional(total(tables, "xyw->xy"), "xy->x")
        smoothed = tables + law[..., None] * prior[:, :, None]
        risk = np.einsum("gy,nxyw->ngxw", values, conditional(smoothed, "xyw->xw"))
        found = np.einsum("ngxw,nw->ngx", risk, total(shown[:, population], "xyw->w"))
        weighted = shown * divide(levels[:, None], total(smoothed, "xyw->xw"))[:, :, None]
        found += np.einsum("nxy,gy->ngx", total(weighted, "xyw->xy"), values)
        found -= np.einsum("nxw,ngxw->ngx", total(weighted, "xyw->xw"), risk)
        return found, np.einsum("ngxw,nw->ngx", risk, conditional(levels, "w->"))

    def _row_parts(self, tables: Floats, near: Ints, seen: Observations) -> _RowParts:
        weights, population = self.objectives.weights, self.objectives.population
        in_arm = seen.spread(*tables.shape[2:])
        shown = np.eye(len(population))[seen.arm, :, None, None] * in_arm[:, None]
        tables, representatives, known = (
            np.asfortranarray(known_part(part, self.model))  # as in `InfluenceFunction`
            for part in (tables, self.representatives[near], shown)
        )
        by_arm = assumption_free(self.objectives, self.model)[:, :, seen.arm]
        arms = total(tables, "xyw->x")
        overlap = np.minimum(divide(self.largest_weight * arms, (arms @ population)[:, None]), 1.0)
        return _RowParts(
            shown,
            np.einsum("gxny,ny->ngx", by_arm, total(in_arm, "yw->y")),
            self._adjusted(tables, known)[0],
            *self._adjusted(representatives, known),
            np.where(weights != 0, overlap[:, None] ** 2, 1.0).min(-1),
        )

    def _batch(self, tables: Floats, near: Ints, seen: Observations) -> Floats:
        """The gradient is that of a whole objective, so the arms share what AIPW leaves of it."""
        weights, population = self.objectives.weights, self.objectives.population
        shown, free, own, borrowed, adjusted, overlap = self._row_parts(tables, near, seen)
        parts, in_arm = weights / total(weights**2, "x->", True), total(shown, "xyw->yw")
        shift = (self.means[near] - adjusted) * population[seen.arm, None, None]
        rest = np.einsum("ngyw,nyw->ng", self.gradient[near, :, seen.arm], in_arm)
        rest -= total(weights * (borrowed + shift), "x->")
        free = free + parts * self.offset[:, None]
        kept = np.minimum(overlap, self.trimming_weight[near])[..., None]
        return np.asarray(free + kept * (own + shift + parts * rest[..., None] - free))

    def values(self, tables: Floats, near: Ints, seen: Observations, combine: Floats) -> Floats:
        """Sums (row, k) over objectives and arms, weighted by ``combine`` (objective, x, k)."""
        found = np.empty((len(tables), combine.shape[-1]))
        for rows in batches(len(tables), self.gradient[0].size):
            found[rows] = np.tensordot(
                self._batch(tables[rows], near[rows], seen.only(rows)), combine
            )
        return found

    def totals(self, tables: Floats, near: Ints, seen: Observations, share: Floats) -> RowTotals:
        """Those of rows with these shares of the population."""
        weights = self.objectives.weights
        shown, change = np.zeros_like(self.gradient), np.zeros_like(self.trimming_weight)
        free = np.zeros(len(weights))
        for rows in batches(len(tables), self.gradient[0].size):
            found = self._row_parts(tables[rows], near[rows], seen.only(rows))
            kept = share[rows, None] * found.overlap
            np.add.at(shown, near[rows], np.einsum("ng,nxyw->ngxyw", kept, found.shown))
            own = total(weights * (found.own - found.borrowed - found.free), "x->")
            np.add.at(change, near[rows], kept * own)
            free += share[rows] @ total(weights * found.free, "x->")
        return RowTotals(shown, change, free, float(share.sum()))

    def mean(self, totals: RowTotals) -> Floats:
        """Each objective's mean influence value, from the `totals` under any other restrictions.

        A row that is trimmed both for its overlap and for its gradient gets both weights here,
        where `values` gives it the lesser. That errs outwards.
        """
        added = total(totals.shown * (self.gradient - self.offset[:, None, None, None]), "xyw->")
        kept = (self.trimming_weight * (totals.change + added)).sum(0)
        return np.asarray(totals.free + totals.mass * self.offset + kept)
