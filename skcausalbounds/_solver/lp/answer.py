"""What a solver is given, and what it returns."""

from enum import Enum, auto
from typing import Any, NamedTuple

from ..._typing import Floats


class Status(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNKNOWN = auto()


class Rows(NamedTuple):
    """The constraints ``lower <= matrix @ v <= upper``, with a CSR matrix."""

    matrix: Any
    lower: Floats
    upper: Floats


class Answer(NamedTuple):
    """A solver's answer. With ``INFEASIBLE``, ``duals`` is a Farkas ray if it gave one."""

    status: Status
    point: Floats | None = None
    duals: Floats | None = None
    basis: Any = None
