"""A table that gives some true values outright, as validated rows do.

Its last axis runs through the other proxies' levels and then a *label*: a combination of the true
values, or at last "unknown". Moving the known mass to its true place gives a table that the rest
of the model reads as usual. The unknown mass may go to any of the labelled levels.
"""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import some
from .._typing import Bools, Floats, Ints
from .model import Model
from .statement import ConstraintBlock, Constraints, Names, fraction


class _Maps(NamedTuple):
    """Sparse matrices on flat tables (x, y, w).

    ``known`` moves the known mass. The other two add up a table over the labelled axes, before
    that move and after it.
    """

    known: Any
    before: Any
    after: Any
    is_unknown: Bools


def _summing(places: Ints, n_places: int, kept: Bools | bool = True) -> Any:
    ones = np.ones(len(places)) * kept
    return sparse.csr_array((ones, (places, np.arange(len(places)))), (n_places, len(places)))


@cache
def _maps(sizes: tuple[int, ...], labelled: tuple[int, ...]) -> _Maps:
    """``sizes`` are those of the axes (x, y, each proxy) after the move."""
    others = [axis for axis in range(2, len(sizes)) if axis not in labelled]
    of_label = [sizes[axis] for axis in labelled]
    shape = (*sizes[:2], *(sizes[axis] for axis in others), math.prod(of_label) + 1)
    *recorded, label = np.indices(shape).reshape(len(shape), -1)
    is_unknown = label == shape[-1] - 1
    at = dict(zip([0, 1, *others], recorded, strict=True))
    at |= dict(zip(labelled, np.unravel_index(label * ~is_unknown, of_label), strict=True))
    moved = np.ravel_multi_index([at[axis] for axis in range(len(sizes))], sizes)
    pooled = [1 if axis in labelled else size for axis, size in enumerate(sizes)]
    group = np.broadcast_to(np.arange(math.prod(pooled)).reshape(pooled), sizes).ravel()
    return _Maps(
        _summing(moved, len(group), ~is_unknown),
        _summing(group[moved], math.prod(pooled)),
        _summing(group, math.prod(pooled)),
        is_unknown,
    )


def _sizes(shape: tuple[int, ...], model: Model) -> tuple[int, ...]:
    return *shape[-3:-1], *(each.n_recorded for each in model.proxies)


def unknown_entries(shape: tuple[int, ...], model: Model) -> Bools:
    """The entries (x, y, w) of a table of that shape whose label is "unknown"."""
    if not model.labelled:
        return np.zeros(shape[-3:], bool)
    return _maps(_sizes(shape, model), model.labelled).is_unknown.reshape(shape[-3:])


def are_open(tables: Floats, model: Model) -> Bools:
    """The tables (..., z, x, y, w) that have unknown mass."""
    return some(tables * unknown_entries(tables.shape, model), "zxyw->")


def known_part(tables: Floats, model: Model) -> Floats:
    """The known mass of tables (..., x, y, w), at its true place. Without labels, it is all."""
    if not model.labelled:
        return tables
    known = _maps(_sizes(tables.shape, model), model.labelled).known
    flat = tables.reshape(-1, known.shape[1])
    return np.asarray(flat @ known.T).reshape(*tables.shape[:-1], model.n_proxy)


def _resolved(s: Names, sizes: tuple[int, ...], labelled: tuple[int, ...]) -> Constraints:
    recorded = s["observed"] * s["recorded_weight"]
    resolved, each_z = s["resolved"], sparse.eye(s["resolved"].sizes["z"])
    known, before, after = (sparse.kron(each_z, part) for part in _maps(sizes, labelled)[:3])
    return [
        resolved.mapped(sparse.eye(known.shape[0])) >= recorded.mapped(known),
        resolved.mapped(after).equals(recorded.mapped(before)),
    ]


@cache
def _statement(sizes: tuple[int, ...], labelled: tuple[int, ...]) -> partial[Constraints]:
    return partial(_resolved, sizes=sizes, labelled=labelled)


def block(shape: tuple[int, ...], model: Model) -> ConstraintBlock:
    """``resolved[zxyw]`` is the table after the move, with its unknown mass put somewhere."""
    return ConstraintBlock(
        _statement(_sizes(shape, model), model.labelled),
        {"resolved": fraction("zxyw", (*shape[:-1], model.n_proxy))},
    )
