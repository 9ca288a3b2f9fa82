"""Timedeltas, as numbers of days."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats

DAYS = "days"


def is_duration(value: Any) -> bool:
    """Whether a value is a timedelta of pandas, NumPy or the standard library."""
    return isinstance(value, datetime.timedelta | np.timedelta64)


def in_days(durations: Any, subject: str) -> Floats:
    """Equal durations give equal numbers whatever their resolutions, so that ties stay ties."""
    ticks = np.asarray(durations)
    if ticks.dtype.kind == "O":
        units = {np.datetime_data(t.dtype)[0] for t in ticks if isinstance(t, np.timedelta64)}
    else:
        units = {np.datetime_data(ticks.dtype)[0]}
    if units & {"generic", "M", "Y"}:
        raise ValueError(
            f"{subject} is in months, in years or in no unit, and so has no fixed length. Give it "
            "in days or a shorter unit."
        )
    ticks, day = pd.to_timedelta(ticks).to_numpy(), np.timedelta64(1, "D")
    with np.errstate(invalid="ignore"):  # NaT becomes NaN
        return np.asarray(ticks // day + ticks % day / day)
