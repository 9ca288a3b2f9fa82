"""A programme whose table may move, and whose objective is a function of its variables alone.

The table then enters only through the constraints' parameters. So the multipliers give the
derivative of a minimum with respect to the table, by the envelope theorem.
"""

import numpy as np

from .._typing import Bools, Floats
from .statement import ConstraintBlock, Constraints, Known, Names, Product, fraction


def _near(s: Names) -> Constraints:
    return [
        s["observed"].equals(s["target"] + s["excess"] - s["deficit"]),
        s["excess"].sum("w").equals(s["deficit"].sum("w")),
    ]


def near(target: Floats) -> ConstraintBlock:
    """Each cell's split by proxy level is the ``target``, but for an excess and a deficit."""
    moves = dict.fromkeys(("excess", "deficit"), fraction("zxyw", target.shape))
    return ConstraintBlock(_near, moves, {"target": Known("zxyw", target)})


def _by_chords(s: Names) -> Constraints:
    return [s["observed"].equals(s["target"] + (s["excess"] - s["deficit"]).sum("k"))]


def anywhere(shape: tuple[int, ...], n_chords: int) -> ConstraintBlock:
    """The table is the ``target``, but for an excess and a deficit in several parts each."""
    moves = dict.fromkeys(("excess", "deficit"), fraction("kzxyw", (n_chords, *shape)))
    return ConstraintBlock(_by_chords, moves, {"target": Known("zxyw", np.zeros(shape))})


def _class_masses(s: Names) -> Constraints:
    return [(s["counted"] * s["share"]).sum("zxy").equals(s["class_mass"])]


def class_masses(cell_mass: Floats, population: Bools, n_classes: int) -> ConstraintBlock:
    """``class_mass[nu]`` has each class's mass in the population, and then in all arms."""
    counted = np.array([cell_mass * population[:, None], cell_mass])
    return ConstraintBlock(
        _class_masses,
        {"class_mass": fraction("nu", (2, n_classes))},
        {"counted": Known("nzxy", counted)},
    )


def risk_product(n_outcomes: int) -> Product:
    """The definition of every class's ``response``. The first outcome's follows from the rest."""
    return Product("tied", "response", "arm_share", (("y", tuple(range(1, n_outcomes))),))
