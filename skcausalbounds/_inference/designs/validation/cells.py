"""A validated subsample: rows in which the confounder itself was measured.

A *checked* table has a last axis for the class, with one more place for a class that is unknown.
In each cell and proxy level, the validated rows represent the other rows. The result is a table
whose proxy is the class itself or "unknown", which the usual search bounds. Where a level has no
validated row, the bounds on ``P(W | U)`` give each class a least share of the cell, and only the
remainder is unknown.
"""

import numpy as np

from ...._arrays import conditional, divide, largest, smallest, some, total
from ...._model.model import Model
from ...._typing import Bools, Floats
from ...influence.cells import fit_cells, share_limits

_ROUNDING = 1e-9


def extrapolate(checked: Floats, doubt: Floats | float = 0.0) -> Floats:
    """Share each level's unknown mass out as its validated rows are, but for a part ``doubt``."""
    known, unknown = checked[..., :-1], checked[..., -1]
    shared = np.where(some(known, "u->"), unknown * (1 - doubt), 0.0)
    known = known + conditional(known, "u->") * shared[..., None]
    return np.concatenate([known, (unknown - shared)[..., None]], -1)


def one_more(n_validated: Floats) -> Floats:
    """The share of a cell that one more validated row would stand for, by Laplace's rule."""
    return 1 / (n_validated + 2)


def lack_validation(checked: Floats) -> Bools:
    """The cells (...) in which some proxy level has rows, and none that are validated."""
    return some((checked[..., -1] > 0) & ~some(checked[..., :-1], "u->"), "w->")


def _at_most(mass: Floats, rate: Floats) -> Floats:
    """The greatest class that sends no more than ``mass`` at that rate."""
    return smallest(np.where(rate > _ROUNDING, divide(mass, rate), 1.0), "wu->u")


def _at_least(mass: Floats, rate: Floats) -> Floats:
    """The least class that can send ``mass`` at that rate."""
    return largest(np.maximum(mass - _ROUNDING / 100, 0.0) / np.maximum(rate, 1e-100), "wu->u")


def _narrowed(least: Floats, most: Floats) -> tuple[Floats, Bools]:
    """The least shares (n, u) once the shares sum to one, and the cells where they can."""
    least = np.maximum(least, 1 - (total(most, "u->", keepdims=True) - most))
    possible = ~some(least > most + _ROUNDING, "u->") & (total(least, "u->") <= 1 + _ROUNDING)
    return least, possible


def _least_shares(cells: Floats, model: Model) -> tuple[Floats, Bools]:
    """For checked cells (n, w, u + 1) that sum to one; and the cells that contradict the bounds.

    Those keep the limits that their split by proxy level gives, or failing that, none.
    """
    lower, upper = model.attainable
    observed = total(cells, "wu->w")
    fitted = conditional(fit_cells(observed, model)[1], "w->")
    known = cells[..., :-1] * divide(fitted, observed)[..., None]
    unknown = np.maximum(fitted - total(known, "wu->w"), 0.0)[..., None]
    known_elsewhere = total(known, "wu->u", keepdims=True) - known
    unknown_elsewhere = total(unknown, "wu->u", keepdims=True) - unknown

    by_rows = total(known, "wu->u")
    by_split, most = share_limits(fitted, model)
    least, most = np.maximum(by_rows, by_split), np.minimum(most, by_rows + total(unknown, "wu->u"))
    by_both, agree = _narrowed(least, most)
    for mass, spare, low, high in (
        (known, unknown, lower, upper),
        (known_elsewhere, unknown_elsewhere, 1 - upper, 1 - lower),
    ):
        least = np.maximum(least, _at_least(mass, high))
        most = np.minimum(most, _at_most(mass + spare, low))
    by_rates, possible = _narrowed(least, most)
    fallback = np.where(agree[:, None], by_both, by_rows)
    return np.where(possible[:, None], by_rates, fallback), ~possible


def by_class(checked: Floats, model: Model, bounded: Bools) -> tuple[Floats, Bools]:
    """Cells (..., u + 1), using the bounds in those marked; and the cells that contradict them.

    The model is as `Model.each_cell` gives it.
    """
    cells, contradicted = total(checked, "wu->u"), np.zeros(bounded.shape, bool)
    if bounded.any() and (model.lower.any() or (model.upper < 1).any()):
        mass = total(cells[bounded], "u->", keepdims=True)
        own = model.cells_at(bounded.ravel())
        least, contradicted[bounded] = _least_shares(checked[bounded] / mass[..., None], own)
        rest = np.maximum(1 - total(least, "u->", keepdims=True), 0.0)
        cells[bounded] = mass * conditional(np.hstack([least, rest]), "u->")
    return cells, contradicted
