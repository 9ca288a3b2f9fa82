"""Choose some rows' tables to stand for all, and move them into the model."""

import math
from typing import NamedTuple

import numpy as np
from sklearn.cluster import kmeans_plusplus
from sklearn.metrics import pairwise_distances_argmin

from .._arrays import batches, conditional, largest, total
from .._programmes.model import Model
from .._projection.likelihood import nearest
from .._typing import Floats, Ints
from .cells import fit_cells

_MOST, _CANDIDATES = 1024, 4096
# A cell that had to move goes this much further, towards the middle of the model: on the very edge
# a class is absent, and the bounds have no gradient.
_INSIDE = 0.01
#: A cell that moves by less than this was in the model but for rounding.
UNMOVED = 1e-5


class Representatives(NamedTuple):
    """Tables (representative, x, y, w), and each row's. Any first few are spread over them all."""

    tables: Floats
    of_row: Ints


def position(tables: Floats) -> Floats:
    """Coordinates in which near tables have like optima. The proxy's splits matter most."""
    cells = total(tables, "xyw->xy")
    parts = conditional(tables, "xyw->xy"), conditional(cells, "xy->x") / 4, cells / 4
    return np.sqrt(np.hstack([part.reshape(len(tables), -1) for part in parts]))


def choose(tables: Floats, most: int | None = None) -> Representatives:
    """By the seeding of k-means++. Their number grows with the root of the rows', up to a limit."""
    spaced = np.linspace(0, len(tables) - 1, min(len(tables), _CANDIDATES)).astype(int)
    distinct = np.unique(tables[spaced], axis=0)
    count = min(len(distinct), most or np.clip(int(3 * math.sqrt(len(tables))), 128, _MOST))
    centres, chosen = kmeans_plusplus(position(distinct), count, random_state=0, n_local_trials=1)
    of_row = [
        pairwise_distances_argmin(position(tables[rows]), centres)
        for rows in batches(len(tables), tables[0].size)
    ]
    return Representatives(distinct[chosen], np.concatenate(of_row))


def move_into_model(tables: Floats, model: Model) -> tuple[Floats, Floats]:
    """Compatible tables with the same cell masses, and how far each proxy share had to fall."""
    mass, observed = total(tables, "xyw->xy", keepdims=True), conditional(tables, "xyw->xy")
    middle = model.central.mean(1)
    fitted = fit_cells(observed.reshape(-1, model.n_proxy), model)[1].reshape(tables.shape)
    fitted = conditional(fitted + 1e-12 * middle, "xyw->xy")
    excess = observed - fitted
    further = np.where(largest(excess, "xyw->xy") > UNMOVED, _INSIDE, 0.0)
    if (
        model.name == "nondifferential"
    ):  # its closed form needs cells that differ, if only by a hair
        flat = np.ptp(fitted[..., 0].reshape(len(tables), -1), axis=1) < 1e-5
        further[flat] += np.linspace(0, 1e-3, further[0].size).reshape(further.shape[1:])
    moved = mass * (fitted + further[..., None] * (middle - fitted))
    if model.name == "nondifferential":
        moved = nearest(moved[:, None], model)[0][:, 0]
    return moved, excess
