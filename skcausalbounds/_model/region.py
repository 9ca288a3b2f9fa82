"""A table known only to lie in a confidence region."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats
from .statement import ConstraintBlock, Constraints, Known, Names, Unknown, fraction


@dataclass(frozen=True)
class Region:
    """Intervals for the factors of a table; the first axis of each is (lower, upper).

    Attributes
    ----------
    arm : ndarray of shape (2, x)
        For ``P(x)``.
    cell : ndarray of shape (2, z, x, y)
        For ``P(z, y | x)``.
    proxy : ndarray of shape (2, z, x, y, w)
        For ``P(w | z, x, y)``.
    """

    arm: Floats
    cell: Floats
    proxy: Floats

    @property
    def cell_mass(self) -> Floats:
        """The most that each cell can weigh."""
        return np.asarray(self.cell[1] * self.arm[1][:, None])


def _within_region(s: Names) -> Constraints:
    mass = s["most_mass"] * s["cell_total"]
    return [
        s["observed"].sum("w").equals(s["cell_total"]),
        mass.sum("zy").equals(s["arm_total"]),
        s["arm_total"].sum("x").equals(1),
        mass >= s["cell_lower"] * s["arm_total"],
        mass <= s["cell_upper"] * s["arm_total"],
        s["observed"] >= s["proxy_lower"] * s["cell_total"],
        s["observed"] <= s["proxy_upper"] * s["cell_total"],
    ]


def block(region: Region) -> ConstraintBlock:
    """The constraints on ``observed``, in units of each cell's largest mass."""
    return ConstraintBlock(
        _within_region,
        {
            "cell_total": fraction("zxy", region.cell_mass.shape),
            "arm_total": Unknown("x", *region.arm),
        },
        {
            "most_mass": Known("zxy", region.cell_mass),
            "cell_lower": Known("zxy", region.cell[0]),
            "cell_upper": Known("zxy", region.cell[1]),
            "proxy_lower": Known("zxyw", region.proxy[0]),
            "proxy_upper": Known("zxyw", region.proxy[1]),
        },
    )


def _within_deviance(s: Names) -> Constraints:
    return [
        s["deviance"] >= s["tangent_slope"] * s["observed"] + s["tangent_height"],
        s["deviance"].sum("zxyw") <= 1,
    ]


def deviance_block(region: Region, counts: Floats, most: float) -> ConstraintBlock:
    """The table's deviance from ``counts`` (z, x, y, w) is at ``most``, as far as tangents show."""
    steps = np.array([-1, -0.7, -0.45, -0.2, 0.2, 0.45, 0.7, 1])[:, None, None, None, None]
    near = counts + 1e-9
    expected = near * np.exp(steps * np.sqrt(most / (near + 1)))
    slope, height = 2 * (1 - near / expected), 2 * counts * np.log(near / expected)
    slope = np.where(counts > 0, slope, 2.0) * counts.sum() * region.cell_mass[..., None]
    knowns = {
        "tangent_slope": Known("tzxyw", slope / most),
        "tangent_height": Known("tzxyw", height / most),
    }
    return ConstraintBlock(_within_deviance, {"deviance": fraction("zxyw", counts.shape)}, knowns)
