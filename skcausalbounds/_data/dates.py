"""Dates and times of day that are spelled as text."""

import calendar
import math
import re
from datetime import date
from typing import NamedTuple

import numpy as np

from .._typing import Floats

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    short: number
    for number, name in enumerate(_NAMES.split(), 1)
    for short in (name, name[:3], name[:4])
}
_CLOCK = re.compile(
    r"(?:(.*?)[\st:,_]+)??(\d{1,2}):([0-5]\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:([+-])(\d\d):?(\d\d)?)?",
    re.ASCII,
)
_YEAR_LAST = re.compile(r"(\d\d:\d\d:\d\d(?: [a-z]+)?) (\d{4})$")
_PADDING = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b|\bat$")
_TOKEN = re.compile(r"[0-9]+|[^-/.,\s0-9\u5e74\u6708\u65e5]+")
# A spelling's shape has Y for four digits, n for one or two, and M for a month's name. It maps to
# the order of its fields, which is None where the day and the month may come either way round.
_ORDERS = {
    **dict.fromkeys(["Ynn", "YMn"], "ymd"),
    **dict.fromkeys(["nMY", "nMn"], "dmy"),
    **dict.fromkeys(["MnY", "Mnn"], "mdy"),
    **dict.fromkeys(["Yn", "YM", "Ymn"], "ym"),
    **dict.fromkeys(["nY", "MY"], "my"),
    **dict.fromkeys(["nnY", "nnn"], None),
    "Yqn": "yq",
    "qnY": "qy",
    "Ywn": "yw",
}
#: The orders that a column may turn out to have, in words.
OPEN_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Spelled(NamedTuple):
    """A text's numeric ``fields`` with their ``order``, and the ``seconds`` since midnight."""

    fields: tuple[int, ...]
    order: str | None
    seconds: float


def _clock(text: str) -> tuple[str, float]:
    """The text before any time of day, and that time in UTC."""
    if ":" not in text or (found := _CLOCK.fullmatch(text)) is None:
        return text, 0.0
    before, hour, minute, second, half, sign, zone_hours, zone_minutes = found.groups()
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half == "p")
    offset = (-1 if sign == "-" else 1) * (60 * int(zone_hours or 0) + int(zone_minutes or 0))
    seconds = float((second or "0").replace(",", "."))
    return before or "", 60 * (60 * hours + int(minute) - offset) + seconds


def spelled(text: str) -> Spelled | None:
    """Take a date or a time of day apart. None if the text has the shape of neither."""
    rest, seconds = _clock(_YEAR_LAST.sub(r"\2 \1", text.strip().casefold()))
    if not rest:
        return Spelled((), "", seconds) if text.strip() else None
    shape, fields = "", []
    for token in _TOKEN.findall(_PADDING.sub("", rest)):
        if token in _MONTHS or (token.isascii() and token.isdigit() and len(token) in (1, 2, 4)):
            shape += "M" if token in _MONTHS else "Y" if len(token) == 4 else "n"
            fields.append(_MONTHS.get(token) or int(token))
        else:
            shape += token if token in ("q", "m", "w") else "?"
    is_number = shape in ("Yn", "nY") and not re.fullmatch(r"\d+[-/\u5e74]\d+\u6708?", rest)
    if shape not in _ORDERS or is_number:
        return None
    return Spelled(tuple(fields), _ORDERS[shape], seconds)


def _seconds(each: Spelled | None, order: str, first_year: int) -> float:
    if each is None or not each.fields:
        return math.nan if each is None else each.seconds
    part = dict(zip(each.order or order, each.fields, strict=True))
    year = part["y"] if part["y"] >= 100 else first_year + (part["y"] - first_year) % 100
    try:
        if "w" in part:
            day = date.fromisocalendar(year, part["w"], 1)
        else:
            day = date(year, part.get("m", 3 * part.get("q", 1) - 2), part.get("d", 1))
    except ValueError:
        return math.nan
    return calendar.timegm(day.timetuple()) + each.seconds


def first_year(dates: list[Spelled | None], order: str) -> int:
    """The start of the century for two-digit years: it falls in the longest gap between them."""
    years = {d.fields[(d.order or order).index("y")] for d in dates if d is not None and d.fields}
    if not (short := sorted(year for year in years if year < 100)):
        return 1950
    gaps = np.diff(short, prepend=short[-1] - 100)
    start = short[gaps.argmax()] - gaps.max() // 2
    return int(1925 + (start - 25) % 100)


def as_seconds(dates: list[Spelled | None], order: str, first_year: int) -> Floats:
    """Seconds since 1970, or since midnight; NaN for what is no date in this ``order``."""
    return np.array([_seconds(each, order, first_year) for each in dates])


def likely_orders(dates: list[Spelled | None]) -> list[str]:
    """The orders that make real dates of the most texts. Two mean that the column is ambiguous."""
    undecided = [each for each in dates if each is not None and each.order is None]
    if not undecided:
        return [""]
    first, second, last = zip(*(each.fields for each in undecided), strict=True)
    # With two digits each, the year is the field that has fewer values than the day.
    is_year_first = max(second) <= 12 and max(last) <= 31 and len(set(last)) > len(set(first))
    orders = ["dmy", "mdy", *["ymd"] * (is_year_first or max(first) > 31)]
    n_valid = {o: np.isfinite(as_seconds([*undecided], o, 1950)).sum() for o in orders}
    best = [order for order in orders if n_valid[order] == max(n_valid.values())]
    if "ymd" in best and len(set(last)) >= 28:
        return ["ymd"]
    return best[:1] if first == second else best
