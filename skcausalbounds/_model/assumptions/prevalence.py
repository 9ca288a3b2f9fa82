"""The class's share of the population."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..._typing import Floats
from ..assumption import LinearAssumption, Restriction, Setting, Wording


@dataclass(frozen=True, repr=False)
class Prevalence(LinearAssumption):
    """A class's share of the whole population, over all strata, lies in a range.

    Parameters
    ----------
    low, high : float
        From 0 to 1.
    level : label, default=None
        The class. By default, the confounder's last level: the last column of the bounds.
    """

    low: float
    high: float
    _: KW_ONLY
    level: Any = None

    _most, _needs_arm_sizes = 1.0, False

    def __post_init__(self) -> None:
        self._check_range(self.low, self.high)

    def _restriction(self, setting: Setting) -> Restriction:
        level = setting.find_class(self, self.level, -1)
        return Restriction(self, float(self.low), float(self.high), level)

    def _rows(self, restriction: Restriction, arm_mass: Floats) -> tuple[Floats, Floats]:
        """In one stratum, ``low <= sum over x of mass[x] <= high``. See `overall` for several."""
        signs = np.array([1.0, -1.0])
        weights = signs[:, None] * np.ones_like(arm_mass[0])[..., None, :]
        return weights, signs * [restriction.low, restriction.high]

    def _describe(self, restriction: Restriction, wording: Wording) -> str:
        level = wording.of_class(restriction.level)
        return f"The share of the whole population with {level} is {restriction.span}."
