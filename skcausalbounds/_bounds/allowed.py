"""Which claims a table rules out, and the values that it allows in their place."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._programmes.claims import Claim
from .._programmes.goal import Goal
from .._typing import Floats
from .effects import bound_goals
from .question import Question

_N_HALVINGS, _MAX_NODES = 13, 200


class Conflict(NamedTuple):
    """A claim that cannot hold, alone or ``beside`` others.

    A range can hold only if it reaches up to ``least`` and down to ``most``; NaN if unknown.
    """

    claim: Claim
    beside: list[Claim]
    least: float = math.nan
    most: float = math.nan


def _can_hold(counts: Floats, question: Question, claims: list[Claim], deadline: float) -> bool:
    """False only where that is proven."""
    settings = replace(question.settings, max_iter=_MAX_NODES)
    question = replace(question, model=replace(question.model, claims=claims), settings=settings)
    everyone = np.ones_like(question.population)
    nothing = Goal(np.zeros((1, 1, len(everyone))), question.scaling.values[None], everyone)
    question = replace(question, population=everyone).with_time(deadline - time.perf_counter())
    return not bound_goals(counts[None], question, nothing, np.ones((1, 1))).dropped_any[0]


def find_conflict(counts: Floats, question: Question, with_range: bool) -> Conflict:
    """For counts (stratum, z, x, y, w) that break the model's claims."""
    claims, deadline = question.model.claims, time.perf_counter() + question.settings.time_limit

    def holds(claims: list[Claim]) -> bool:
        return _can_hold(counts, question, claims, deadline)

    if alone := next(([claim] for claim in claims if not holds([claim])), None):
        claims = alone
    for other in claims if len(claims) > 2 else ():  # keep only those that take part
        fewer = [claim for claim in claims if claim.number != other.number]
        claims = claims if holds(fewer) else fewer
    *beside, claim = claims
    if not with_range:
        return Conflict(claim, beside)
    is_ratio = claim.name in ("treatment", "outcome")

    def value(place: float) -> float:
        if not is_ratio:
            return place
        return place / (1 - place) if place < 1 else math.inf

    def edge(end: str, sure: float, doubtful: float) -> float:
        """How far one end of an otherwise open range can move inwards."""

        def fits(place: float) -> bool:
            ends = {"low": 0.0, "high": value(1.0), end: min(value(place), 1e6)}
            return holds([*beside, claim._replace(low=ends["low"], high=ends["high"])])

        if fits(doubtful):
            return value(doubtful)
        for _ in range(_N_HALVINGS):
            middle = (sure + doubtful) / 2
            sure, doubtful = (middle, doubtful) if fits(middle) else (sure, middle)
        return value(sure)

    least = edge("high", 1.0, 0.0)
    most = 1.0 if claim.name == "differential" else edge("low", 0.0, 1.0)
    in_time = time.perf_counter() < deadline
    return Conflict(claim, beside, least, most) if in_time else Conflict(claim, beside)
