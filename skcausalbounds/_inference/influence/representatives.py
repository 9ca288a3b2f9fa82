"""Choose some rows' tables to stand for all, and move them into the model."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.cluster import kmeans_plusplus
from sklearn.metrics import pairwise_distances_argmin

from ..._arrays import batches, conditional, divide, largest, total
from ..._model.model import Model
from ..._typing import Floats, Ints
from .cells import fit_cells

_MOST, _CANDIDATES = 1024, 4096
_LEAST_OF_A_KIND = 16
#: A cell that had to move goes this much further, towards the middle of the model: on the very edge
#: a class is absent, and the bounds have no gradient.
INSIDE = 0.01
#: A cell that moves by less than this was in the model but for rounding.
UNMOVED = 1e-5


class Representatives(NamedTuple):
    """Tables (representative, x, y, w), and each row's. Any first few are spread over them all."""

    tables: Floats
    of_row: Ints


def position(tables: Floats) -> Floats:
    """Coordinates in which near tables have like optima. The proxy's splits matter most."""
    tables = np.asfortranarray(tables)  # which makes sums over the short axes far quicker
    cells = total(tables, "xyw->xy")
    parts = conditional(tables, "xyw->xy"), conditional(cells, "xy->x") / 4, cells / 4
    return np.sqrt(np.hstack([part.reshape(len(tables), -1) for part in parts]))


def _some(tables: Floats, count: int) -> Representatives:
    """By the seeding of k-means++."""
    spaced = np.linspace(0, len(tables) - 1, min(len(tables), _CANDIDATES)).astype(int)
    distinct = np.unique(tables[spaced], axis=0)
    count = min(len(distinct), count)
    centres, chosen = kmeans_plusplus(position(distinct), count, random_state=0, n_local_trials=1)
    of_row = [
        pairwise_distances_argmin(position(tables[rows]), centres)
        for rows in batches(len(tables), tables[0].size)
    ]
    return Representatives(distinct[chosen], np.concatenate(of_row))


def how_many(n_rows: int) -> int:
    """The representatives grow in number with the root of the rows, up to a limit."""
    return int(np.clip(int(3 * math.sqrt(n_rows)), 128, _MOST))


def choose(tables: Floats, most: int | None = None, kind: Ints | None = None) -> Representatives:
    """Representatives of the rows' tables. Each ``kind`` has its own."""
    count = most or how_many(len(tables))
    if kind is None:
        return _some(tables, count)
    of_row, found, turns = np.empty(len(tables), int), list[Floats](), []
    for own in (np.flatnonzero(kind == k) for k in np.unique(kind)):
        part = _some(tables[own], max(_LEAST_OF_A_KIND, count * len(own) // len(tables)))
        of_row[own] = sum(map(len, found)) + part.of_row
        found.append(part.tables)
        turns.append(np.linspace(0, 1, len(part.tables), endpoint=False))
    order = np.argsort(np.concatenate(turns), kind="stable")
    return Representatives(np.concatenate(found)[order], np.argsort(order)[of_row])


def for_representatives(model: Model, representatives: Representatives) -> Model:
    """From the model with each row's kind, that with each representative's."""
    a_row = np.zeros(len(representatives.tables), int)
    a_row[representatives.of_row] = np.arange(len(representatives.of_row))
    return model.only(a_row)


def _projected(tables: Floats, model: Model) -> tuple[Floats, Floats]:
    """`move_into_model` for several measurements, where mass may move between cells."""
    from ..._bounds.projection.successive import project  # imports cvxpy

    model = replace(model, min_mass=0.0, restrictions=[])
    fitted, excess = tables.copy(), np.zeros_like(tables)
    everyone = [(np.arange(len(tables)), model)]
    for index, own in everyone if model.kind_of is None else model.kinds(len(tables)):
        nearest = project(tables[index, None], own, math.inf)[:, 0]
        mass = total(np.maximum(nearest, tables[index]), "xyw->xy", keepdims=True)
        excess[index] = divide(tables[index] - nearest, mass)
        if len(moved := index[largest(np.abs(excess[index]), "xyw->") > UNMOVED]):
            fitted[moved] = project(tables[moved, None], own, math.inf, INSIDE)[:, 0]
    return fitted, excess


def move_into_model(tables: Floats, model: Model) -> tuple[Floats, Floats]:
    """Tables that meet the measurements' bounds, and how far each share of a cell fell."""
    if not model.has_one_measurement:
        return _projected(tables, model)
    mass, observed = total(tables, "xyw->xy", keepdims=True), conditional(tables, "xyw->xy")
    each, splits = model.each_cell((len(tables), 1, *tables.shape[1:3])), (-1, model.n_proxy)
    fitted = fit_cells(observed.reshape(splits), each)[1]
    middle = np.broadcast_to(each.central.mean(-1), fitted.shape).reshape(tables.shape)
    fitted = conditional(fitted.reshape(tables.shape) + 1e-12 * middle, "xyw->xy")
    excess = observed - fitted
    further = np.where(largest(excess, "xyw->xy") > UNMOVED, INSIDE, 0.0)
    return mass * (fitted + further[..., None] * (middle - fitted)), excess
