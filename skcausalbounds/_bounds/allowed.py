"""Which restrictions a table rules out, and the values that it allows in their place."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.assumption import Restriction
from .._model.objective import Objective
from .._typing import Floats
from .effects import bound_objectives
from .problem import BoundsProblem

_N_HALVINGS, _MAX_NODES = 13, 200


class Conflict(NamedTuple):
    """A restriction that cannot hold, alone or ``beside`` others.

    A range can hold only if it reaches up to ``least`` and down to ``most``; NaN if unknown.
    """

    restriction: Restriction
    beside: list[Restriction]
    least: float = math.nan
    most: float = math.nan


def _can_hold(
    counts: Floats, problem: BoundsProblem, restrictions: list[Restriction], deadline: float
) -> bool:
    """False only where that is proven."""
    settings = replace(problem.settings, max_iter=_MAX_NODES)
    problem = replace(
        problem, model=replace(problem.model, restrictions=restrictions), settings=settings
    )
    everyone = np.ones_like(problem.population)
    nothing = Objective(np.zeros((1, 1, len(everyone))), problem.scaling.values[None], everyone)
    problem = replace(problem, population=everyone).with_time(deadline - time.perf_counter())
    return not bound_objectives(counts[None], problem, nothing, np.ones((1, 1))).dropped_any[0]


def find_conflict(counts: Floats, problem: BoundsProblem, with_range: bool) -> Conflict:
    """For counts (stratum, z, x, y, w) that break the model's restrictions."""
    restrictions, deadline = (
        problem.model.restrictions,
        time.perf_counter() + problem.settings.time_limit,
    )

    def holds(restrictions: list[Restriction]) -> bool:
        return _can_hold(counts, problem, restrictions, deadline)

    if alone := next(
        ([restriction] for restriction in restrictions if not holds([restriction])), None
    ):
        restrictions = alone
    for other in restrictions if len(restrictions) > 2 else ():  # keep only those that take part
        fewer = [restriction for restriction in restrictions if restriction.number != other.number]
        restrictions = restrictions if holds(fewer) else fewer
    *beside, restriction = restrictions
    if not with_range:
        return Conflict(restriction, beside)
    largest = restriction.assumption._most

    def value(place: float) -> float:
        if largest < math.inf:
            return place * largest
        return place / (1 - place) if place < 1 else math.inf

    def edge(end: str, sure: float, doubtful: float) -> float:
        """How far one end of an otherwise open range can move inwards."""

        def fits(place: float) -> bool:
            ends = {"low": 0.0, "high": value(1.0), end: min(value(place), 1e6)}
            return holds([*beside, restriction._replace(low=ends["low"], high=ends["high"])])

        if fits(doubtful):
            return value(doubtful)
        for _ in range(_N_HALVINGS):
            middle = (sure + doubtful) / 2
            sure, doubtful = (middle, doubtful) if fits(middle) else (sure, middle)
        return value(sure)

    least = edge("high", 1.0, 0.0)
    most = edge("low", 0.0, 1.0) if restriction.assumption._has_low else largest
    in_time = time.perf_counter() < deadline
    return Conflict(restriction, beside, least, most) if in_time else Conflict(restriction, beside)
