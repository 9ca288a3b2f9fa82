"""The differential model's LP for one cell, solved for many cells at once.

A cell's split by proxy level is a mixture of columns of ``P(W | U)``, each a vertex of its class's
bounds. The simplex method keeps as many columns as the proxy has levels, and finds the next by
filling levels in order of their price, so it needs no list of vertices. Its basis is a
misclassification matrix, and that basis's inverse is the correction for it.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import batches, conditional, total
from ..._model.model import Model
from ..._typing import Floats, Ints

_TOLERANCE, _LEAST_PIVOT = 1e-11, 1e-8
# The owner of a basic column that is no class's, but a single proxy level, plus or minus.
_SLACK = -1


def _dearest_columns(prices: Floats, model: Model) -> Floats:
    """For prices (n, w), each class's column of most value, of shape (n, w, u)."""
    lower, upper = model.attainable
    levels = np.arange(model.n_proxy)
    first, second = prices[:, :, None], prices[:, None, :]
    ahead = (second > first) | ((second == first) & (levels < levels[:, None]))
    if lower.ndim == 2:  # one product is far quicker than many
        taken = (ahead.reshape(-1, len(levels)) @ (upper - lower)).reshape(*prices.shape, -1)
    else:
        taken = ahead @ (upper - lower)
    left = 1 - total(lower, "wu->u", keepdims=True) - taken
    return np.asarray(lower + np.clip(left, 0, upper - lower))


@dataclass(frozen=True)
class Cells:
    """A basic solution for each of n cells, with a place ``k`` for each basic column.

    Attributes
    ----------
    model : Model
        As `Model.each_cell` gives it.
    inverse : ndarray of shape (n, k, w)
    owner : int ndarray of shape (n, k)
        Each column's class.
    amount : ndarray of shape (n, k)
    """

    model: Model
    inverse: Floats
    owner: Ints
    amount: Floats

    def take(self, index: Ints) -> "Cells":
        """Copies of some cells."""
        model = self.model.cells_at(index)
        return Cells(model, self.inverse[index], self.owner[index], self.amount[index])

    def put(self, index: Ints, cells: "Cells") -> None:
        """Write back what `take` gave."""
        self.inverse[index], self.owner[index] = cells.inverse, cells.owner
        self.amount[index] = cells.amount

    @property
    def _membership(self) -> Floats:
        return np.eye(self.model.n_classes + 1)[:, :-1][self.owner]

    @property
    def shares(self) -> Floats:
        """Each cell's split by class, of shape (n, u)."""
        return conditional(np.einsum("nk,nku->nu", self.amount, self._membership), "u->")

    @property
    def unmixing(self) -> Floats:
        """The maps (n, u, w) from a split by proxy level to one by class, at this basis."""
        return np.asarray(self._membership.swapaxes(1, 2) @ self.inverse)

    def _pivot(self, live: Ints, column: Floats, owner: Ints, hold_slack: bool) -> None:
        inverse, amount, each = self.inverse[live], self.amount[live], np.arange(len(live))
        direction = np.einsum("nkw,nw->nk", inverse, column)
        room = np.where(direction > _LEAST_PIVOT, amount / np.maximum(direction, 1e-300), np.inf)
        if hold_slack:
            room[(self.owner[live] == _SLACK) & (np.abs(direction) > _LEAST_PIVOT)] = 0.0
        leaving = room.argmin(1)
        step, row = room[each, leaving], inverse[each, leaving] / direction[each, leaving, None]
        inverse -= direction[:, :, None] * row[:, None]
        amount = np.maximum(amount - step[:, None] * direction, 0.0)
        inverse[each, leaving], amount[each, leaving] = row, step
        self.inverse[live], self.amount[live], self.owner[live, leaving] = inverse, amount, owner

    def _improve(self, cost: Floats, slack_cost: float) -> None:
        """Minimise in place. Slack that costs nothing stays at zero. Every step is feasible."""
        n_proxy, live = self.model.n_proxy, np.arange(len(cost))
        costs = np.column_stack([cost, np.full(len(cost), slack_cost)])
        for _ in range(20 + 10 * n_proxy):
            basic = costs[live[:, None], self.owner[live]]
            prices = np.einsum("nk,nkw->nw", basic, self.inverse[live])
            columns = _dearest_columns(prices, self.model.cells_at(live))
            gains = np.einsum("nw,nwu->nu", prices, columns) - cost[live]
            if slack_cost:
                gains = np.hstack([gains, np.abs(prices) - slack_cost])
                columns = np.dstack([columns, np.sign(prices)[:, None] * np.eye(n_proxy)])
            best = gains.argmax(1)
            going = np.flatnonzero(gains[np.arange(len(live)), best] > _TOLERANCE)
            if not len(going):
                break
            live, best = live[going], best[going]
            owner = np.where(best < self.model.n_classes, best, _SLACK)
            self._pivot(live, columns[going, :, best], owner, hold_slack=not slack_cost)

    def minimise(self, cost: Floats) -> None:
        """Move each cell to its split by class of least cost (n, u)."""
        cost = cost - cost.min(1, keepdims=True)
        self._improve(cost / (cost.max(1, keepdims=True) + 1e-300), slack_cost=0.0)


def fit_cells(observed: Floats, model: Model) -> tuple[Cells, Floats]:
    """The closest possible splits to ``observed`` (n, w), in total distance, and their bases."""
    n_cells, n_proxy = observed.shape
    cells = Cells(
        model,
        np.tile(np.eye(n_proxy), (n_cells, 1, 1)),
        np.full(observed.shape, _SLACK),
        observed.copy(),
    )
    cells._improve(np.zeros((n_cells, model.n_classes)), slack_cost=1.0)
    cells.amount[cells.owner == _SLACK] = 0.0
    fitted = np.linalg.solve(cells.inverse, cells.amount[..., None])[..., 0]
    return cells, np.maximum(fitted, 0.0)


def cells_of(tables: Floats, model: Model) -> Cells:
    """A first basis for every cell of compatible tables (table, x, y, w)."""
    each = model.each_cell((len(tables), 1, *tables.shape[1:3]))
    return fit_cells(conditional(tables, "xyw->xy").reshape(-1, model.n_proxy), each)[0]


def share_limits(observed: Floats, model: Model) -> Floats:
    """Each class's least and greatest share (2, n, u), for splits ``observed`` (n, w).

    A split outside the model is first moved into it.
    """
    n_proxy, n_classes = model.n_proxy, model.n_classes
    costs = np.concatenate([np.eye(n_classes), -np.eye(n_classes)])
    limits = np.empty((2, len(observed), n_classes))
    for rows in batches(len(observed), len(costs) * n_proxy * (n_proxy + n_classes)):
        n_cells, cells = len(observed[rows]), fit_cells(observed[rows], model.cells_at(rows))[0]
        cells = cells.take(np.tile(np.arange(n_cells), len(costs)))
        cells.minimise(costs.repeat(n_cells, 0))
        limits[:, rows] = np.einsum("lunu->lnu", cells.shares.reshape(2, n_classes, n_cells, -1))
    return limits
