"""How numbers are written for a reader."""

import math
from typing import NamedTuple

_MOST_DECIMALS = 10


def _rounded(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


class Units(NamedTuple):
    """Numbers times a ``scale``, with some ``decimals``.

    Unless ``is_fixed``, there are more decimals where all the numbers would have under ``figures``
    significant figures, or where one would be mistaken for the ``null``.
    """

    scale: float = 1.0
    decimals: int = 4
    figures: int = 3
    null: float | None = None
    is_fixed: bool = False

    @property
    def are_percent(self) -> bool:
        return self.scale == 100

    @property
    def points(self) -> str:
        """The words that follow a difference in a sentence, with their leading space."""
        return " percentage points" if self.are_percent else ""

    def fixed(self, digits: int | None) -> "Units":
        """With the user's own number of decimals, if they chose one."""
        return self if digits is None else self._replace(decimals=digits, is_fixed=True)

    def numbers(self, *values: float) -> list[str]:
        """Numbers with the same decimals."""
        scaled, decimals = [self.scale * value for value in values], self.decimals
        finite = [value for value in scaled if math.isfinite(value)]
        if not self.is_fixed and (largest := max(map(abs, finite), default=0.0)) > 1e-9:
            decimals = max(decimals, self.figures - 1 - math.floor(math.log10(largest)))
            apart = [] if self.null is None else [abs(value - self.null) for value in finite]
            if (nearest := min((own for own in apart if own > 1e-7), default=1.0)) < 0.5:
                decimals = max(decimals, math.floor(1 - math.log10(2 * nearest)))
        return [_rounded(value, min(decimals, _MOST_DECIMALS)) for value in scaled]

    def span(self, lower: float, upper: float) -> str:
        """Two ends, or one number if they are written alike."""
        return " to ".join(dict.fromkeys(self.numbers(lower, upper)))

    def limits(self, lower: float, upper: float) -> str:
        """Confidence limits, with any more decimals that it takes to tell them apart."""
        finer = (self._replace(decimals=n) for n in range(self.decimals, _MOST_DECIMALS + 1))
        spans = (each.span(lower, upper) for each in finer)
        return next((text for text in spans if " to " in text), self.span(lower, upper))


#: Proportions, as a program gets them.
PLAIN = Units()
#: Risks and their differences in percent, means, and ratios, as a report shows them.
PERCENT, MEAN, RATIO = Units(100, 1, 2, 0.0), Units(1, 2, 2, 0.0), Units(1, 2, 1, 1.0)
