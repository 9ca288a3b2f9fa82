"""A table in which some mass has an arm and a proxy level, but no known outcome.

That mass is the table's last outcome level. Each way of sharing it out among the others is a
*completion*, and the latent table may lie behind any of them.
"""

import numpy as np

from .._arrays import divide, total
from .._typing import Floats
from . import latent
from .objective import Objective
from .statement import ConstraintBlock, Constraints, Known, Names


def split(tables: Floats) -> tuple[Floats, Floats]:
    """The known part (..., y, w), and the rest (..., 1, w)."""
    return tables[..., :-1, :], tables[..., -1:, :]


def least_favourable(tables: Floats, objective: Objective) -> Floats:
    """The completion of tables (..., z, x, y + 1, w) that would be lowest if U were known."""
    known, rest = split(tables)
    worst = (objective.weights[..., None] * objective.values[..., None, :]).argmin(-1)
    return np.asarray(known + rest * np.eye(known.shape[-2])[worst][..., None, :, :, None])


def _margins(s: Names) -> Constraints:
    return [(s["most_weight"] * s["observed"]).sum("y").equals(s["margin"])]


def blocks(table: Floats, n_classes: int) -> tuple[Floats, list[ConstraintBlock]]:
    """The most that each cell can weigh, and the constraints on ``observed`` in that unit."""
    known, rest = split(table)
    most = total(known + rest, "zxyw->zxy", keepdims=True)
    arms = total(table, "zxyw->zx", keepdims=True)
    knowns = {
        "most_weight": Known("zxy", divide(most, arms)[..., 0]),
        "margin": Known("zxw", total(divide(table, arms), "zxyw->zxw")),
    }
    cells = latent.cells(divide(known, most), divide(known + rest, most), n_classes)
    return most[..., 0], [cells, ConstraintBlock(_margins, {}, knowns)]
