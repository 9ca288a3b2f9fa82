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
from .model import Model
from .statement import Constraints, Known, Names, Piece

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


def reach(model: Model) -> Floats:
    """The most that each class can send to each subset, of shape (s, u)."""
    members = subsets(model.n_proxy)
    return np.minimum(members @ model.upper, 1 - (1 - members) @ model.lower)


def _subset_rows(s: Names, name: str) -> Constraints:
    seen = (s[f"{name}_members"] * s["observed"]).sum("w")
    return [(s[f"{name}_reach"] * s["share"]).sum("u") >= seen]


@cache
def _subset_statement(name: str) -> partial[Constraints]:
    return partial(_subset_rows, name=name)


def _subset_piece(name: str, most: Floats, members: Floats, lazy: bool) -> Piece:
    """Where the classes reach a subset almost alike, its row is restated in their difference.

    A solver's tolerance would otherwise let the shares stray by far more than itself.
    """
    least, spread = most.min(1, keepdims=True), np.ptp(most, axis=1, keepdims=True)
    alike = (spread > 0) & (spread < _ALIKE)
    offset, unit = np.where(alike, least, 0.0), np.where(alike, np.maximum(spread, 1e-6), 1.0)
    rounding = np.where(alike, 1e-15, 0.0)
    knowns = {
        f"{name}_reach": Known("su", (most - offset + rounding) / unit),
        f"{name}_members": Known("sw", (members - offset) / unit),
    }
    return Piece(_subset_statement(name), {}, knowns, lazy=lazy)


def _within_bounds(s: Names) -> Constraints:
    return [s["joint"] >= s["lower"] * s["share"], s["joint"] <= s["upper"] * s["share"]]


def bounds(model: Model) -> dict[str, Known]:
    """The bounds as parameters."""
    return {"lower": Known("wu", model.lower), "upper": Known("wu", model.upper)}


def pieces(shape: tuple[int, ...], model: Model) -> list[Piece]:
    """The constraints for a table of the given shape."""
    n_proxy = model.n_proxy
    n_rows = np.prod(shape[:-1]) * 2.0**n_proxy
    if not 2 <= n_proxy <= MAX_SUBSET_LEVELS or n_rows > _MAX_SUBSET_ROWS:
        return [latent.joint(shape, model.n_classes), Piece(_within_bounds, {}, bounds(model))]
    most, members, n_core = reach(model), subsets(n_proxy), 2 * n_proxy
    found = [_subset_piece("core", most[:n_core], members[:n_core], lazy=False)]
    if len(most) > n_core:
        found.append(_subset_piece("further", most[n_core:], members[n_core:], lazy=True))
    return found
