"""The differential model: every cell has its own ``P(W | U)`` within the bounds.

A cell's split by class is possible exactly when, for every subset of proxy levels, the
classes can send to that subset at least the share seen there. Few of those rows ever bind,
so all but the smallest and largest subsets are lazy. With many levels, the same polytope is
stated through the joint split instead.
"""

from functools import cache, partial

import numpy as np

from .._typing import Floats
from . import latent
from .measurement import Measurement
from .model import Model
from .statement import ConstraintBlock, Constraints, Known, Names

#: Above this many proxy levels the subsets are too many to list.
MAX_SUBSET_LEVELS = 10
_MAX_SUBSET_ROWS = 6000
_ALIKE = 0.01


@cache
def subsets(n_proxy: int) -> Floats:
    """Indicators of the proper subsets, of shape (s, w): single levels and complements first."""
    members = (np.arange(1, 2**n_proxy - 1)[:, None] >> np.arange(n_proxy)) & 1
    size = members.sum(1)
    return members[np.argsort(np.minimum(size, n_proxy - size), kind="stable")].astype(float)


def reach(bounds: Model | Measurement) -> Floats:
    """The most that each class can send to each subset, of shape (..., s, u)."""
    members = subsets(bounds.lower.shape[-2])
    return np.minimum(members @ bounds.upper, 1 - (1 - members) @ bounds.lower)


def _known(axes: str, value: Floats, cells: tuple[int, ...]) -> Known:
    """A parameter, with the axes of ``cells`` first if it differs between them."""
    if value.ndim == len(axes):
        return Known(axes, value)
    return Known("zxy" + axes, np.broadcast_to(value, (*cells, *value.shape[-2:])))


def _subset_rows(s: Names, name: str) -> Constraints:
    seen = (s[f"{name}_members"] * s["observed"]).sum("w")
    return [(s[f"{name}_reach"] * s["share"]).sum("u") >= seen]


@cache
def _subset_statement(name: str) -> partial[Constraints]:
    return partial(_subset_rows, name=name)


def _subset_block(
    name: str, most: Floats, members: Floats, cells: tuple[int, ...], lazy: bool
) -> ConstraintBlock:
    """Where the classes reach a subset almost alike, its row is restated in their difference.

    A solver's tolerance would otherwise let the shares stray by far more than itself.
    """
    least, spread = most.min(-1, keepdims=True), np.ptp(most, axis=-1, keepdims=True)
    alike = (spread > 0) & (spread < _ALIKE)
    offset, unit = np.where(alike, least, 0.0), np.where(alike, np.maximum(spread, 1e-6), 1.0)
    rounding = np.where(alike, 1e-15, 0.0)
    knowns = {
        f"{name}_reach": _known("su", (most - offset + rounding) / unit, cells),
        f"{name}_members": _known("sw", (members - offset) / unit, cells),
    }
    return ConstraintBlock(_subset_statement(name), {}, knowns, lazy=lazy)


def _within_bounds(s: Names) -> Constraints:
    return [s["joint"] >= s["lower"] * s["share"], s["joint"] <= s["upper"] * s["share"]]


def bounds(model: Model, cells: tuple[int, ...] = ()) -> dict[str, Known]:
    """The bounds as parameters."""
    return {"lower": _known("wu", model.lower, cells), "upper": _known("wu", model.upper, cells)}


def through_joint(shape: tuple[int, ...], model: Model) -> list[ConstraintBlock]:
    """The constraints, through each cell's split by proxy level and class."""
    return [
        latent.joint(shape, model.n_classes),
        ConstraintBlock(_within_bounds, {}, bounds(model, shape[:-1])),
    ]


def blocks(shape: tuple[int, ...], model: Model) -> list[ConstraintBlock]:
    """The constraints for a table of the given shape."""
    n_proxy, cells = model.n_proxy, shape[:-1]
    if not 2 <= n_proxy <= MAX_SUBSET_LEVELS or np.prod(cells) * 2.0**n_proxy > _MAX_SUBSET_ROWS:
        return through_joint(shape, model)
    most, members, n_core = reach(model), subsets(n_proxy), 2 * n_proxy
    found = [_subset_block("core", most[..., :n_core, :], members[:n_core], cells, lazy=False)]
    if len(members) > n_core:
        further = most[..., n_core:, :], members[n_core:]
        found.append(_subset_block("further", *further, cells, lazy=True))
    return found
