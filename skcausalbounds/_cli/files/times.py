"""Dates, times of day and durations, as each format stores them."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

Time = date | time | timedelta
#: Gives the date or the duration that a stored number stands for.
Clock = Callable[[float], date | timedelta]

_DAY, _ZERO = 86_400, timedelta(0)
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b|\d{1,2}[- ]?[A-Za-z]{3}[- ]?\d{2,4}\b")
_OPEN_DOCUMENT = re.compile(r"-?PT\d+H\d+M\d+(\.\d+)?S")


def _since(origin: date | timedelta, seconds: float = 1) -> Clock:
    return lambda number: origin + timedelta(seconds=number * seconds)


def _in_months(months: int, first_year: int, number: float) -> date:
    years, month = divmod(int(number * months), 12)
    return date(first_year + years, month + 1, 1)


def _in_weeks(number: float) -> date:
    """Each of Stata's years has 52 weeks."""
    years, week = divmod(int(number), 52)
    return date(1960 + years, 1, 1) + timedelta(weeks=week)


# A format that is not listed leaves its numbers as they are stored, which are quantities too.
_STATA: dict[str, Clock] = {
    r"%-?t?d.*": _since(date(1960, 1, 1), _DAY),
    r"%-?t[cC](?!.*(DD|dd|NN|nn|YY|yy|[Mm]on))[Hh][Hh].*": _since(_ZERO, 0.001),
    r"%-?t[cC].*": _since(datetime(1960, 1, 1), 0.001),
    r"%-?tw.*": _in_weeks,
    r"%-?tm.*": partial(_in_months, 1, 1960),
    r"%-?tq.*": partial(_in_months, 3, 1960),
    r"%-?th.*": partial(_in_months, 6, 1960),
    r"%-?ty.*": partial(_in_months, 12, 0),
}
_SPSS: dict[str, Clock] = {
    r"[AEJS]?DATE|QYR|MOYR|WKYR": _since(date(1582, 10, 14)),
    r"DATETIME|YMDHMS": _since(datetime(1582, 10, 14)),
    r"[DM]?TIME": _since(_ZERO),
}
_SAS: dict[str, Clock] = {
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN|WEEK[UVW]"
    r"|(WEEK|WORD)DAT[EX]|(B|E|IS)8601DA|NLDATE[A-Z]*": _since(date(1960, 1, 1), _DAY),
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)"
    r"|NLDATM[A-Z]*": _since(datetime(1960, 1, 1)),
    r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP)": _since(_ZERO),
}
_R: dict[str, Clock] = {
    "Date": _since(date(1970, 1, 1), _DAY),
    "POSIXct": _since(datetime(1970, 1, 1)),
    "ITime|secs": _since(_ZERO),
    "mins": _since(_ZERO, 60),
    "hours": _since(_ZERO, 3600),
    "days": _since(_ZERO, _DAY),
    "weeks": _since(_ZERO, 7 * _DAY),
}
_CLOCKS = {"dta": _STATA, "sav": _SPSS, "por": _SPSS, "xport": _SAS, "sas7bdat": _SAS, "r": _R}


def clock_for(kind: str, forms: Sequence[str]) -> Clock | None:
    """The clock that a column's display format names, or in R its class or its unit."""
    for pattern, clock in _CLOCKS[kind].items():
        if any(re.fullmatch(rf"(?:{pattern})[\d.]*", form) for form in forms):
            return clock
    return None


def on_clock(clock: Clock, number: float) -> Time | None:
    """None if the number lies outside the calendar."""
    try:
        return clock(number)
    except (OverflowError, ValueError):
        return None


def in_cell(value: Any) -> Time | None:
    """The time that a cell holds, if any. An open document's long durations come as text."""
    if isinstance(value, str) and _OPEN_DOCUMENT.fullmatch(value):
        hours, minutes, seconds = map(float, re.findall(r"[\d.]+", value))
        sign = -1 if value.startswith("-") else 1
        return sign * timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return value if isinstance(value, Time) else None


def spells_date(text: str) -> bool:
    """Whether text starts with a date, in a usual spelling."""
    return bool(_DATE.match(text))


def as_text(value: Time) -> str:
    """A date in ISO form, or a duration in hours, minutes and seconds."""
    if isinstance(value, timedelta):
        hours, rest = divmod(abs(value), timedelta(hours=1))
        return f"{'-' * (value < _ZERO)}{hours:02}:{str(datetime.min + rest)[14:]}"
    return str(value).removesuffix(" 00:00:00")


def _plain(value: Time) -> Any:
    if isinstance(value, time):
        return datetime.combine(date.min, value, None) - datetime.min
    if isinstance(value, datetime) and value.tzinfo:
        return pd.Timestamp(value).tz_convert(None)
    return value


def as_array(values: Sequence[Time | None]) -> Any:
    """Dates, in UTC if they have a zone, or else durations. A time of day counts from midnight."""
    kind = "datetime" if any(isinstance(value, date) for value in values) else "timedelta"
    return np.array([None if v is None else _plain(v) for v in values], f"{kind}64[us]")
