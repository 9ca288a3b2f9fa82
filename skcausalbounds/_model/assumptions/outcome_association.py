"""The class's risk over the reference class's."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..._typing import Floats
from ..assumption import Assumption, Restriction, Setting, Wording
from ..model import Model
from ..statement import ConstraintBlock, Constraints, Known, Names


def _on_risks(s: Names) -> Constraints:
    return [(s["risk_weight"] * s["response"]).sum("ywu") >= 0]


@dataclass(frozen=True, repr=False)
class OutcomeAssociation(Assumption):
    """In every arm and stratum, a class's risk over another's lies in a range.

    For an outcome that is not an event, it is the ratio of their means.

    Parameters
    ----------
    low, high : float
        From 0 to infinity. ``(1, inf)`` says only that the class does not protect.
    level, reference : label, default=None
        The two classes. By default, the confounder's last level and its first.
    """

    low: float
    high: float
    _: KW_ONLY
    level: Any = None
    reference: Any = None

    _holds_given_arms, _needs_arm_sizes = True, False

    def __post_init__(self) -> None:
        self._check_range(self.low, self.high)

    def _restriction(self, setting: Setting) -> Restriction:
        level, values = setting.find_class(self, self.level, -1), setting.outcome_values
        if (reference := setting.find_class(self, self.reference, 0)) == level:
            raise ValueError(f"{self!r} compares a class with itself. Set reference to another.")
        if values.min() < 0:
            raise ValueError(
                f"{self!r} is a ratio, and the outcome goes down to {values.min():g}. Shift the "
                "outcome so that it is never negative."
            )
        scaled = values / (values.max() or 1)
        return Restriction(self, float(self.low), float(self.high), level, reference, scaled)

    @classmethod
    def _blocks(
        cls, own: list[Restriction], cell_mass: Floats, arm_mass: Floats, model: Model
    ) -> list[ConstraintBlock]:
        """``low <= E[Y | x, level] / E[Y | x, reference] <= high``, even for an absent class."""
        rows = []
        for each in own:
            level, reference = np.eye(model.n_classes)[[each.level, each.reference]]
            for row in (level - each.low * reference, reference - level / max(each.high, 1e-12)):
                rows.append(np.outer(np.asarray(each.by_level), row / np.abs(row).max()))
        return [ConstraintBlock(_on_risks, {}, {"risk_weight": Known("kyu", np.array(rows))})]

    def _classes_at_risk(self, restriction: Restriction) -> tuple[int, ...]:
        return restriction.level, restriction.reference

    def _degrees_of_freedom(self, shape: tuple[int, ...]) -> int:
        return shape[1]

    def _describe(self, restriction: Restriction, wording: Wording) -> str:
        level, reference = map(wording.of_class, (restriction.level, restriction.reference))
        return (
            f"In every arm{wording.in_each}, {wording.quantity} with {level} is "
            f"{restriction.span} times that with {reference}."
        )
