"""Further knowledge about the confounder, as numbers."""

from typing import NamedTuple

from .._typing import Floats


class Claim(NamedTuple):
    """Some quantity lies from ``low`` to ``high``. `assumptions` states each kind's constraints.

    Attributes
    ----------
    name : {"prevalence", "treatment", "outcome", "differential"}
    number : int
        Its place in the user's list.
    level, reference : int
        The classes that it is about.
    by_level : ndarray, or None
        For "treatment", each arm's sign in the contrast; for "outcome", each outcome's value.
    """

    name: str
    number: int
    low: float
    high: float
    level: int = -1
    reference: int = 0
    by_level: Floats | None = None
