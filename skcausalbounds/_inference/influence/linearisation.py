"""Each representative table's optimum, as a linear map from the table to the latent table."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import conditional, total
from ..._model.model import Model
from ..._model.objective import Objective
from ..._typing import Floats
from .cells import Cells, cells_of
from .gradient import gradient


@dataclass(frozen=True)
class Linearisation:
    """For each table and objective, how the optimal latent table follows the table.

    Attributes
    ----------
    unmixing : ndarray of shape (table, objective, x, y, u, w)
        Takes each cell's masses by proxy level to its masses by class.
    drift : ndarray of shape (table, objective, x, y, w, v), or None
        In the non-differential model, class ``v``'s error rate may be held at one cell's own rate.
        This is its change for an observation in that cell, times the cell's mass.
    shift : ndarray of shape (table, objective, u), or None
        The change that such a drift makes in any cell's classes, for each member of ``v``.
    """

    unmixing: Floats
    drift: Floats | None = None
    shift: Floats | None = None


def _through(unmixing: Floats, shares: Floats, observed: Floats) -> Floats:
    """The maps with the same slopes that keep each cell's mass, and pass through ``shares``."""
    unmixing = unmixing - shares[..., None] * (total(unmixing, "uw->w", keepdims=True) - 1)
    return np.asarray(unmixing + (shares[..., None] - unmixing @ observed[..., None]))


def _differential(
    latent: Floats, observed: Floats, cells: Cells, objectives: Objective
) -> Linearisation:
    """The constraints that bind are those of each cell's LP at the objective's gradient."""
    n_tables, n_objectives, *_, n_classes = latent.shape
    places = np.arange(len(cells.owner)).reshape(n_tables, 1, -1).repeat(n_objectives, 1)
    cells = cells.take(places.ravel())
    cells.minimise(gradient(objectives, latent).reshape(-1, n_classes))
    unmixing = cells.unmixing.reshape(*latent.shape, -1)
    return Linearisation(_through(unmixing, conditional(latent, "xyu->xy"), observed[:, None]))


def _nondifferential(latent: Floats, observed: Floats, model: Model) -> Linearisation:
    """One matrix unmixes every cell. Each of its rates is fixed, or follows the cell it meets."""
    shares, (n_tables, n_objectives, *_) = conditional(latent, "xyu->xy"), latent.shape
    by_cell = shares.reshape(n_tables, n_objectives, -1, 2)
    matrix = (np.linalg.pinv(by_cell, 1e-11) @ observed.reshape(n_tables, 1, -1, 2)).swapaxes(
        -1, -2
    )
    rate, each = matrix[..., 1, :], model.each_cell((n_tables, 1, 1, 1))
    low, high = (bound[..., 1, None, :] for bound in each.attainable)
    distinct = np.abs(rate[..., 1] - rate[..., 0]) > 1e-6
    inverse = np.linalg.pinv(matrix) * distinct[..., None, None]
    pure = (by_cell > 1 - 1e-9) & ((low + 1e-7 < rate) & (rate < high - 1e-7))[:, :, None]
    met = conditional(pure.astype(float), "cv->v").reshape(shares.shape)
    drift = met[..., None, :] * (np.array([[0.0], [1.0]]) - rate[:, :, None, None, None])
    unmixing = _through(inverse[:, :, None, None], shares, observed[:, None])
    return Linearisation(unmixing, drift, inverse[..., 0] - inverse[..., 1])


def linearise(tables: Floats, optima: Floats, model: Model, objectives: Objective) -> Linearisation:
    """For compatible tables (table, x, y, w), with each objective's optimal latent tables."""
    observed = conditional(tables, "xyw->xy")
    if model.name == "nondifferential":
        return _nondifferential(optima, observed, model)
    return _differential(optima, observed, cells_of(tables, model), objectives)
