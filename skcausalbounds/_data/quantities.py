"""Find the numbers, dates or durations in a column, however they are stored or spelled."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from . import dates, numerals
from .frames import as_numbers

#: Text with at most this many values loses nothing by being read as labels.
FEW_VALUES = 12
_CURRENCY = r"[a-z]{0,3}[$\xa2-\xa5\u20a0-\u20bf]|usd|eur|gbp|chf|jpy|cny|inr|[ac][ua]d|kr\.?|rs\.?"
_MEASUREMENT = re.compile(
    rf"(?P<limit>[<>]=?|[\u2264\u2265~])?\s*(?P<sign>[-\u2212(])?\s*(?P<currency>{_CURRENCY})?\s*"
    r"(?P<numeral>[-+\u2212]?[.,]?\d(?:[\d.,'\u2019]|\s(?=\d{3}))*(?:e[-+]?\d+)?)(?P<top>\+)?\s*"
    r"(?P<unit>(?:[^\W\d_]|/[^\W\d]|[%\u2030\xb0$\xa2-\xa5\u20a0-\u20bf]).*?)?\)?"
)
_MISSING = re.compile(r"|\.|n/?a|nan|nat|null|none|<na>")
_AS_LABELS = "If its values are labels, make it a pandas categorical."


class Spelling(NamedTuple):
    """How a column's text is read: as a "number", a "date", a "time of day" or a "duration".

    ``rule`` is the decimal mark, or the order of a date's fields. ``note`` describes the text.
    """

    quantity: str
    rule: str = ""
    first_year: int = 1950
    note: str = ""


def _subject(name: Hashable) -> str:
    return f"The covariates column {name!r}"


def distinct(column: pd.Series, name: Hashable) -> tuple[Ints, list[Any]]:
    """Each row's place among the column's values, or -1 where it is missing; and those values."""
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise ValueError(
            f"{_subject(name)} holds lists or other nested values. Give one value a row."
        ) from None
    return codes, values.tolist()


def _typed(value: Any) -> tuple[str, float] | None:
    """The kind and the size of a value that is not text. Times are in seconds."""
    if isinstance(value, pd.Interval | pd.Period):
        value = value.mid if isinstance(value, pd.Interval) else value.start_time
    if isinstance(value, dt.timedelta | np.timedelta64):
        return "duration", pd.Timedelta(value).total_seconds()
    if isinstance(value, dt.date | np.datetime64):
        return "date", pd.Timestamp(value).timestamp()
    if isinstance(value, dt.time):
        return "time of day", 3600.0 * value.hour + 60 * value.minute + value.second
    return ("number", float(value)) if isinstance(value, Real | Decimal | np.bool_) else None


def _parts(text: str) -> re.Match[str] | None:
    found = _MEASUREMENT.fullmatch(text.casefold())
    return found if found and numerals.is_number(_numeral(found)) else None


def _numeral(found: re.Match[str]) -> str:
    return " ".join(found["numeral"].split())


def _unit(found: re.Match[str]) -> str:
    unit = (found["unit"] or "") + (found["currency"] or "")
    return unit.removesuffix("s") if len(unit) > 3 and unit.isalpha() else unit


def _number(text: str, mark: str) -> float:
    if (found := _parts(text)) is None or (value := numerals.parse(_numeral(found), mark)) is None:
        return np.nan
    return -value if found["sign"] else value


def _decimal_mark(texts: list[str], name: Hashable) -> str:
    """The mark that reads the most numerals. In "1,234" alone, the comma separates thousands."""
    n_read = {mark: sum(numerals.parse(t, mark) is not None for t in texts) for mark in ".,"}
    pointed = [text for text in texts if "." in text]
    is_mixed = len(pointed) > FEW_VALUES and any(len(t) == 3 and t.isdigit() for t in texts)
    if n_read["."] == n_read[","] and is_mixed:
        raise ValueError(
            f"{_subject(name)} has {pointed[0]!r}, whose point may be a decimal mark or a "
            "thousands separator. Write the numbers without separators."
        )
    return "," if n_read[","] > n_read["."] else "."


def _as_measurements(texts: list[str], name: Hashable) -> Spelling | None:
    found = {text: parts for text in texts if (parts := _parts(text))}
    units = Counter(_unit(parts) for parts in found.values())
    are_codes = any(re.fullmatch(r"0\d+", text) for text in texts) or len(units) > 5
    if 2 * len(found) < len(texts) or are_codes:
        return None
    usual = units.most_common(1)[0][0]
    example = next(text for text, parts in found.items() if _unit(parts) == usual)
    limits = [text for text, parts in found.items() if parts["limit"] or parts["top"]]
    for text, parts in found.items():
        is_plain = not _unit(parts) and (text in limits or not numerals.either(_numeral(parts)))
        if _unit(parts) != usual and not is_plain:
            raise ValueError(
                f"{_subject(name)} mixes units, as in {example!r} and {text!r}. Convert it to "
                f"numbers in one unit. {_AS_LABELS}"
            )
    note = f"text such as {example!r}"
    note += f", with a limit such as {limits[0]!r} taken as the value" if limits else ""
    return Spelling("number", _decimal_mark([_numeral(p) for p in found.values()], name), note=note)


def _as_dates(texts: list[str], name: Hashable) -> Spelling | None:
    found = [dates.spelled(text) for text in texts]
    order, *others = dates.likely_orders(found)
    first_year = dates.first_year(found, order)
    is_valid = np.isfinite(dates.as_seconds(found, order, first_year))
    if len(texts) <= FEW_VALUES and (others or not is_valid.all()):
        return None
    if 2 * is_valid.sum() <= len(texts):
        return None
    example = texts[is_valid.argmax()]
    if others:
        raise ValueError(
            f"{_subject(name)} has dates such as {example!r}, which may be written "
            f"{dates.OPEN_ORDERS[order]} or {dates.OPEN_ORDERS[others[0]]}. To say which, convert "
            "it with pandas.to_datetime."
        )
    kind = "date" if any(each and each.fields for each in found) else "time of day"
    note = f"text such as {example!r}" + (f", {dates.OPEN_ORDERS[order]}" if order else "")
    return Spelling(kind, order, first_year, note)


def _text(value: Any) -> str | None:
    """A value that is not `_typed` as text; None if it says that the value is missing."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    return None if _MISSING.fullmatch(text.casefold()) else text


def typed_spelling(column: pd.Series) -> Spelling:
    """The kind of quantity that a column's type declares; by default a number."""
    return Spelling({"M": "date", "m": "duration"}.get(column.dtype.kind, "number"))


def spelling_of(column: pd.Series, name: Hashable) -> Spelling | None:
    """How to read a column as a quantity, or None if it holds labels."""
    if column.dtype.kind in "iufbmMc":
        return typed_spelling(column)
    values = distinct(column, name)[1]
    kinds = Counter(found[0] for found in map(_typed, values) if found)
    texts = [text for value in values if not _typed(value) and (text := _text(value))]
    if kinds and not texts:
        return Spelling(kinds.most_common(1)[0][0])
    # A few hundred texts show whether the rest are worth parsing.
    probes = texts[:: max(1, len(texts) // 200)]
    if 4 * sum(dates.spelled(text) is not None for text in probes) > len(probes):
        found = _as_dates(texts, name)
    elif len(values) > FEW_VALUES and all(re.match(r"-?\d+ days? [+\d]", t) for t in probes):
        found = Spelling("duration", note=f"text such as {texts[0]!r}")
    elif len(values) > FEW_VALUES and 4 * sum(bool(_parts(t)) for t in probes) > len(probes):
        found = _as_measurements(texts, name)
    else:
        found = None
    if found is None and kinds.total() > max(FEW_VALUES, len(texts)):
        return Spelling(kinds.most_common(1)[0][0])
    return found


def _from_texts(texts: list[str], spelling: Spelling) -> Floats:
    if spelling.quantity == "number":
        return np.array([_number(text, spelling.rule or ".") for text in texts])
    if spelling.quantity == "duration":
        return np.asarray(pd.to_timedelta(texts, errors="coerce").total_seconds())

    def fitting(text: str) -> dates.Spelled | None:
        each = dates.spelled(text)
        if each is None or bool(each.fields) != (spelling.quantity == "date"):
            return None
        return each if each.order is not None or spelling.rule else None

    found = [fitting(text) for text in texts]
    return dates.as_seconds(found, spelling.rule, spelling.first_year)


def quantities(column: pd.Series, name: Hashable, spelling: Spelling) -> Floats:
    """A column's sizes, with NaN where they are missing. Times are in seconds."""
    kind = column.dtype.kind
    if kind in "iufbc" and spelling.quantity == "number":
        return as_numbers(column, _subject(name))
    if (kind, spelling.quantity) in (("M", "date"), ("m", "duration")):
        origin = pd.Timestamp(0, unit="s", tz=column.dt.tz) if kind == "M" else pd.Timedelta(0, "s")
        return as_numbers((column - origin).dt.total_seconds(), _subject(name))
    codes, values = distinct(column, name)
    sizes, texts = np.full(len(values) + 1, np.nan), dict[int, str]()
    for place, value in enumerate(values):
        if (found := _typed(value)) and found[0] == spelling.quantity:
            sizes[place] = found[1]
        elif (text := _text(value)) is not None:
            texts[place] = text
    sizes[list(texts)] = _from_texts(list(texts.values()), spelling)
    if stray := [text for place, text in texts.items() if np.isnan(sizes[place])]:
        raise ValueError(
            f"{_subject(name)} is read as a {spelling.quantity}, but has {stray[0][:60]!r}"
            f"{f' and {len(stray) - 1:,} other such value(s)' if stray[1:] else ''}. Correct it, "
            f"or recode that value as missing. {_AS_LABELS}"
        )
    return as_numbers(pd.Series(sizes[codes]), _subject(name))
