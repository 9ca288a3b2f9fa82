"""Follow-up times, from a column or from a scikit-survival style ``y``."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from .durations import in_days, is_duration
from .frames import as_amounts
from .layout import MAX_LEVELS, Layout, Outcome
from .levels import factorize, find, number, preview, with_levels


def _fields(y: Any) -> tuple[str, str] | None:
    """The names of a structured array's status and time."""
    names = y.dtype.names if isinstance(y, np.ndarray) else None
    if names is None:
        return None
    if len(names) != 2:
        raise ValueError(f"y has the fields {preview(names)}. Give two: the event, and the time.")
    time_is_first = y.dtype[1].kind == "b" or y.dtype[0].kind in "mM"
    return (names[1], names[0]) if time_is_first else (names[0], names[1])


def with_follow_up(layout: Layout, y: Any) -> Layout:
    """The layout, with a name for the times wherever there is a horizon."""
    if layout.horizon is None or layout.follow_up is not None:
        return layout
    if (fields := _fields(y)) is None:
        raise ValueError(
            "horizon needs each row's time. Set follow_up to its column, or give a y with an event "
            "and a time, as scikit-survival does."
        )
    return replace(layout, follow_up=fields[1])


def supplied_by(y: Any, layout: Layout, present: list[Hashable]) -> dict[Hashable, Any]:
    """The columns that ``y`` gives in place of the frame's. An event goes with its own time."""
    if (fields := _fields(y)) is None:
        return {} if y is None or layout.outcome in present else {layout.outcome: y}
    if layout.outcome in present and (layout.horizon is None or layout.follow_up in present):
        return {}
    if layout.horizon is None:
        raise ValueError(
            "y has an event and a time. Set horizon, the time at which to compare risks."
        )
    return {layout.outcome: y[fields[0]], layout.follow_up: y[fields[1]]}


def suggests_censoring(name: Hashable) -> bool:
    """Whether a column's name has a word such as CNSR or censored."""
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))
    return any(re.fullmatch(r"\w*cnsr|cens|(is|un)?cens[ou]r\w*", word.lower()) for word in words)


def status_outcome(column: pd.Series, layout: Layout) -> tuple[Outcome, Ints, Bools | None]:
    """The outcome as the event or not, each row's level, and the rows with a competing event."""
    subject, fitted, event = (
        f"The outcome column {layout.outcome!r}",
        layout.fitted_outcome,
        layout.event,
    )
    factor = factorize(column, subject, MAX_LEVELS)
    if fitted is not None:
        factor, event = (
            with_levels(factor, [layout.censored, fitted.event, *fitted.competing]),
            fitted.event,
        )
    elif len(factor.levels) == 1 and number(factor.levels[0]) in (0, 1):
        factor = with_levels(
            factor, [False, True] if isinstance(factor.levels[0], bool) else [0, 1]
        )
    levels = factor.levels
    for argument, level in (("censored", layout.censored), ("event", event)):
        if level is not None and find(level, levels) is None:
            raise ValueError(
                f"{argument}={level!r} is not a level of the outcome column {layout.outcome!r}. "
                f"Use one of {preview(levels)}. If no row has it, make the column a categorical."
            )
    censored = find(layout.censored, levels)
    others = [place for place in range(len(levels)) if place != censored]
    if event is None and len(others) != 1:
        raise ValueError(
            f"{subject} has the levels {preview(levels)}, of which {layout.censored!r} means "
            "censored. Set event to the level of interest; the others then compete with it."
        )
    if (place := others[0] if event is None else find(event, levels)) == censored or place is None:
        raise ValueError(f"event and censored are both {event!r}. Give each its own level.")
    others.remove(place)
    if fitted is not None:
        outcome = fitted
    elif others:
        competing = tuple(levels[other] for other in others)
        outcome = Outcome(
            [f"not {levels[place]}", levels[place]],
            np.arange(2.0),
            levels[place],
            competing=competing,
        )
    else:
        outcome = Outcome(levels, np.eye(2)[place], levels[place])
    codes = np.where(factor.codes == place, outcome.values.argmax(), outcome.values.argmin())
    return outcome, codes, np.isin(factor.codes, others) if others else None


def _in_horizon_units(column: pd.Series, layout: Layout) -> Floats:
    """Numbers go with a horizon that is a number, and timedeltas with one that is a timedelta."""
    subject = f"The follow_up column {layout.follow_up!r}"
    if column.dtype.kind == "O":
        column = column.astype(object)
    # One value of each type stands for the column.
    values = column if column.dtype.kind == "O" else column.iloc[:1]
    examples = {type(value): value for value in values}.values()
    if any(isinstance(v, datetime.date | np.datetime64 | pd.Period) for v in examples):
        raise ValueError(
            f"{subject} holds dates, and not the time that each row was followed for. Subtract the "
            "date on which follow-up began, and give horizon as a timedelta."
        )
    if layout.time_unit is None:
        if any(map(is_duration, examples)):
            raise ValueError(
                f"{subject} holds timedeltas, but horizon={layout.horizon:g} has no unit. Give "
                f"horizon as a timedelta, such as pandas.Timedelta(days={layout.horizon:g}), or "
                "convert the column to numbers."
            )
        return as_amounts(column, subject)
    if others := [value for value in examples if not is_duration(value)]:
        raise ValueError(
            f"horizon is a timedelta, but the follow_up column {layout.follow_up!r} has values "
            f"that are not, such as {preview(others[:1])}, so their unit is unknown. Convert the "
            "column with pandas.to_timedelta, or give numbers for both."
        )
    return as_amounts(pd.Series(in_days(column, subject)), f"{subject}, in days,")


def follow_up_times(column: pd.Series, layout: Layout, amount: Floats | None) -> Floats:
    """Check the times, and the horizon against them."""
    times = _in_horizon_units(column, layout)
    assert layout.horizon is not None
    longest = (times if amount is None else times[amount > 0]).max()
    if layout.horizon > longest and layout.fitted_outcome is None:
        raise ValueError(
            f"horizon={layout.as_time(layout.horizon)} is past all follow-up: {layout.follow_up!r} "
            f"ends at {layout.as_time(longest)}. Choose an earlier one"
            + ("." if layout.time_unit else ", in the same unit.")
        )
    return times
