"""The class's share of the treated."""

from dataclasses import dataclass

import numpy as np

from skcausalbounds._model.assumption import LinearAssumption, Restriction


@dataclass(frozen=True, repr=False)
class TreatedShare(LinearAssumption):
    """In each stratum, the last class's share of the treated lies in a range."""

    low: float
    high: float

    _most = 1.0

    def __post_init__(self):
        self._check_range(self.low, self.high)

    def _restriction(self, setting):
        level = setting.find_class(self, None, -1)
        return Restriction(self, self.low, self.high, level, by_level=setting.contrast > 0)

    def _rows(self, restriction, arm_mass):
        least, most = (arm_mass @ restriction.by_level)[..., None]
        weights = np.stack([restriction.by_level + 0 * least, 0 * most - restriction.by_level], -2)
        return weights, np.concatenate([restriction.low * least, -restriction.high * most], -1)

    def _describe(self, restriction, wording):
        level = wording.of_class(restriction.level)
        return f"The share of the treated with {level} is {restriction.span}{wording.in_each}."
