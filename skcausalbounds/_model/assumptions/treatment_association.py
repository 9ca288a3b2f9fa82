"""The class's share of the treated over its share of the controls."""

from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..._arrays import divide
from ..._typing import Floats
from ..assumption import LinearAssumption, Restriction, Setting, Wording


@dataclass(frozen=True, repr=False)
class TreatmentAssociation(LinearAssumption):
    """In each stratum, a class's share of the treated over that of the controls lies in a range.

    The treated are the arms that the contrast weighs positively, and the controls negatively.

    Parameters
    ----------
    low, high : float
        From 0 to infinity.
    level : label, default=None
        The class. By default, the confounder's last level.
    """

    low: float
    high: float
    _: KW_ONLY
    level: Any = None

    _holds_given_arms = True

    def __post_init__(self) -> None:
        self._check_range(self.low, self.high)

    def _restriction(self, setting: Setting) -> Restriction:
        level, signs = setting.find_class(self, self.level, -1), np.sign(setting.contrast)
        if not signs.min() < 0 < signs.max():
            raise ValueError(
                f"{self!r} needs treated and control arms. Set contrast=(treated, control)."
            )
        return Restriction(self, float(self.low), float(self.high), level, by_level=signs)

    def _rows(self, restriction: Restriction, arm_mass: Floats) -> tuple[Floats, Floats]:
        """``low <= P(u | treated) / P(u | control) <= high``, which an empty side always meets."""
        assert restriction.by_level is not None
        treated, control = restriction.by_level > 0, restriction.by_level < 0
        (least_treated, most_treated), (least_control, most_control) = (
            (arm_mass @ side)[..., None] for side in (treated, control)
        )
        above = treated * most_control - restriction.low * control * least_treated
        below = control * most_treated - treated * least_control / max(restriction.high, 1e-12)
        weights = np.stack([above, below], -2)
        return divide(weights, np.abs(weights).max(-1, keepdims=True)), np.zeros(2)

    def _describe(self, restriction: Restriction, wording: Wording) -> str:
        treated, control = (
            " or ".join(map(str, compress(wording.arms, np.asarray(restriction.by_level) == sign)))
            for sign in (1, -1)
        )
        return (
            f"{wording.of_class(restriction.level)} is {restriction.span} times as common with "
            f"{wording.treatment} = {treated} as with {wording.treatment} = {control}"
            f"{wording.in_each}."
        )
