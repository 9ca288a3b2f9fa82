"""The public pairs of a lower and an upper end."""

from typing import NamedTuple


class Interval(NamedTuple):
    """A lower and an upper end."""

    lower: float
    upper: float


class Tightness(NamedTuple):
    """For each end, ``"yes"``, ``"no"`` or ``"undecided"``."""

    lower: str
    upper: str
