"""Follow-up times, from a column or from a scikit-survival style ``y``."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from .frames import as_amounts
from .layout import Layout, Outcome
from .levels import preview


def _fields(y: Any) -> tuple[str, str] | None:
    """The names of a structured array's status and time."""
    names = y.dtype.names if isinstance(y, np.ndarray) else None
    if names is None:
        return None
    if len(names) != 2:
        raise ValueError(f"y has the fields {preview(names)}. Give two: the event, and the time.")
    return (names[1], names[0]) if y.dtype[1].kind == "b" else (names[0], names[1])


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


def follow_up_times(
    column: pd.Series, layout: Layout, outcome: Outcome, amount: Floats | None
) -> Floats:
    """Check the times, the horizon and the outcome that says how follow-up ended."""
    times = as_amounts(column, f"The follow_up column {layout.follow_up!r}")
    if outcome.event is None or len(outcome.levels) != 2:
        raise ValueError(
            f"With follow_up, the outcome column {layout.outcome!r} must say whether follow-up "
            f"ended in the event, and it has the values {preview(outcome.levels)}. Recode it to "
            "two levels; competing risks are not modelled."
        )
    assert layout.horizon is not None
    longest = (times if amount is None else times[amount > 0]).max()
    if layout.horizon > longest and layout.fitted_outcome is None:
        raise ValueError(
            f"horizon={layout.horizon:g} is past all follow-up: {layout.follow_up!r} ends at "
            f"{longest:g}. Choose an earlier one, in the same unit."
        )
    return times
