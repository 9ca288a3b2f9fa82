"""Constraint blocks that several models share."""

import numpy as np

from .._arrays import conditional, some
from .._typing import Floats
from .statement import ConstraintBlock, Constraints, Known, Names, Unknown, fraction


def _totals(s: Names) -> Constraints:
    return [s["share"].sum("u").equals(s["observed"].sum("w"))]


def totals(share: Unknown | None) -> ConstraintBlock:
    """That a cell's two splits have one total. It declares any ``share`` that it is given."""
    return ConstraintBlock(_totals, {} if share is None else {"share": share})


def cells(lowest: Floats, highest: Floats, n_classes: int) -> ConstraintBlock:
    """Each cell's split by class, ``share``, and by proxy level, ``observed``.

    ``observed[zxyw]`` lies between the two arrays, which are equal when the table is known.
    """
    shape = (*highest.shape[:-1], n_classes)
    occupied = highest.any(-1, keepdims=True) * np.ones(shape)
    return ConstraintBlock(
        _totals,
        {
            "share": Unknown("zxyu", np.zeros(shape), occupied),
            "observed": Unknown("zxyw", lowest, highest),
        },
    )


def _arms(s: Names) -> Constraints:
    return [(s["cell_weight"] * s["share"]).sum("y").equals(s["arm_share"])]


def arms(cell_mass: Floats, n_classes: int) -> ConstraintBlock:
    """Each arm's split by class, ``arm_share[zxu]``: the paper's psi, rescaled."""
    return ConstraintBlock(
        _arms,
        {"arm_share": fraction("zxu", (*cell_mass.shape[:2], n_classes))},
        {"cell_weight": Known("zxy", conditional(cell_mass, "zxy->zx"))},
    )


def _joint(s: Names) -> Constraints:
    return [s["joint"].sum("u").equals(s["observed"]), s["joint"].sum("w").equals(s["share"])]


def joint(shape: tuple[int, ...], n_classes: int) -> ConstraintBlock:
    """Each cell's split by proxy level and class together, ``joint[zxywu]``."""
    return ConstraintBlock(_joint, {"joint": fraction("zxywu", (*shape, n_classes))})


def _floor(s: Names) -> Constraints:
    return [(s["cell_mass"] * s["share"]).sum("zy") >= s["floor"]]


def floor(cell_mass: Floats, min_mass: float) -> ConstraintBlock:
    """The paper's Assumption 2, in every arm that has mass."""
    floors = np.where(some(cell_mass, "zxy->x"), min_mass, 0.0)
    return ConstraintBlock(
        _floor, {}, {"cell_mass": Known("zxy", cell_mass), "floor": Known("x", floors)}
    )
