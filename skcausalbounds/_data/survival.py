"""Follow-up times, from a column or from a scikit-survival style ``y``."""

import datetime
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from .durations import in_days, is_duration
from .frames import as_amounts
from .layout import Layout
from .levels import preview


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
