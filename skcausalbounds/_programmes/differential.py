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


def _subset_rows(s: Names, name: str, rows: slice) -> Constraints:
    members = subsets(s["observed"].sizes["w"])[rows]
    return [(s[name] * s["share"]).sum("u") >= s["observed"].constant("sw", members).sum("w")]


@cache
def _subset_statement(name: str, start: int, stop: int | None) -> partial[Constraints]:
    return partial(_subset_rows, name=name, rows=slice(start, stop))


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
    most, n_core = reach(model), 2 * n_proxy
    found = [
        Piece(_subset_statement("reach", 0, n_core), {}, {"reach": Known("su", most[:n_core])})
    ]
    if len(most) > n_core:
        rest = {"further_reach": Known("su", most[n_core:])}
        found.append(Piece(_subset_statement("further_reach", n_core, None), {}, rest, lazy=True))
    return found
