"""A table in which some mass has an arm and a proxy level, but no known outcome.

That mass is the table's last outcome level. Each way of sharing it out among the others is a
*completion*, and the latent table may lie behind any of them.
"""

import numpy as np

from .._arrays import divide, total
from .._typing import Floats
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


def block(table: Floats) -> tuple[Floats, tuple[Floats, Floats], ConstraintBlock]:
    """The most that each cell can weigh; and in that unit, the limits and rows of ``observed``."""
    known, rest = split(table)
    most = total(known + rest, "zxyw->zxy", keepdims=True)
    arms = total(table, "zxyw->zx", keepdims=True)
    knowns = {
        "most_weight": Known("zxy", divide(most, arms)[..., 0]),
        "margin": Known("zxw", total(divide(table, arms), "zxyw->zxw")),
    }
    limits = divide(known, most), divide(known + rest, most)
    return most[..., 0], limits, ConstraintBlock(_margins, {}, knowns)
