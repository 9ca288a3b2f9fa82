"""Values that look like a survey's codes for "refused" or "don't know"."""

import re
from collections.abc import Mapping
from itertools import combinations, pairwise
from typing import Any

import pandas as pd

from .levels import no_yes, number

# The highest numbers of each width, or one digit repeated, with either sign; or -1 to -9.
_CODE = re.compile(r"-?(9*[7-9]|9+[56]|([5-8])\2+|9+\.9*[7-9])|-[1-9]")
_NO_ANSWER = re.compile(
    r"^(\w|[^\w]*(n[./ ]?[ads]|nan|null|none|nil|dk|unk|ref|nk|rf|dna|tbd|pending|blank|empty)\W*)$"
    r"|unknown|missing|refus|declin|unsure|uncertain|unclear|undetermined|indeterminate|unspecified"
    r"|unavailable|inapplicable|unanswered|invalid|skip|omitted|withheld|\bknow|\bprefer|\brather"
    r"|\bn(ot?|o |on-?) ?(sure|asked|answer|applic|avail|record|report|stated|specif|done|test"
    r"|assess|ascertain|given|collect|measur|respon|data|info|in universe)|remember|recall|\bdk\b"
    r"|unbekannt|keine angabe|wei(ss|ß) nicht|inconnu|sait pas|desconocid|no sabe|ignorad|onbekend"
)
_MOST_WORDS, _SHORT_SCALE = 8, 10
# A scale whose last value has under this share of the rows ends in a tail, which may have gaps.
_THIN = 0.05


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.7g}"))  # as many digits as single precision keeps


def _is_tail(counts: Mapping[float, float], inner: float, outer: float) -> bool:
    """Whether a value is as rare as its neighbour further in leads one to expect."""
    return counts[inner] < _THIN * sum(counts.values()) and counts[outer] <= counts[inner] + 2


def _past_a_gap(counts: Mapping[float, float], values: list[float]) -> list[float]:
    """Of values in order outwards: the last, if they are spelled like codes and stand apart."""
    first, sign = len(values), 1 if values[-1] > values[0] else -1
    while first > 2 and _is_code(values[first - 1]) and sign * values[first - 1] > 0:
        first -= 1
    step = max((abs(b - a) for a, b in pairwise(values[:first])), default=0.0)
    for place in range(first, len(values)):
        inner, outer = values[place - 1 : place + 1]
        gap = abs(outer - inner)
        if gap > 2 * step or (gap == 2 and step == 1 and not _is_tail(counts, inner, outer)):
            return values[place:]
        step = max(step, gap)
    return []


def _below_zero(counts: Mapping[float, float], values: list[float]) -> list[float]:
    """All the negative values, if the scale seems to have none of its own."""
    low = [value for value in values if value < 0]
    rest = values[len(low) :]
    if not low or len(rest) < 2 or (len(values) > 3 and values == [-v for v in values[::-1]]):
        return []
    if low[-1] + 1 == rest[0] and _is_tail(counts, rest[0], low[-1]):
        return []
    is_short = len(values) <= _SHORT_SCALE and all(value.is_integer() for value in values)
    return low if (any if is_short else all)(map(_is_code, low)) else []


def _among_numbers(counts: Mapping[float, float]) -> list[float]:
    values = sorted(counts)
    if len(values) < 3:
        return []
    # Codes at the top would hide a gap at the bottom.
    top = next((i for i in range(len(values), 2, -1) if not _is_code(values[i - 1])), 2)
    low = _below_zero(counts, values) or _past_a_gap(counts, values[:top][::-1])[::-1]
    return low + _past_a_gap(counts, values[len(low) :])


def _means_unknown(level: Any) -> bool:
    """Whether a label is a sign, a number, or a usual way to say that there is no answer."""
    text = str(level).strip().casefold()
    return not any(map(str.isalpha, text)) or bool(_NO_ANSWER.search(text))


def _among_words(levels: list[Any]) -> list[Any]:
    """Any such beside a yes and a no; or else signs, and numbers like codes, beside some words."""
    pairs = combinations(levels, 2) if len(levels) <= _MOST_WORDS else ()
    if pair := next((pair for pair in pairs if no_yes(pair)), None):
        return [level for level in levels if level not in pair and _means_unknown(level)]
    numbers = {level: value for level in levels if (value := number(level)) is not None}
    words = [w for w in levels if w not in numbers and any(map(str.isalnum, str(w)))]
    if len(words) < 2 or not all(map(_is_code, numbers.values())):
        return []
    return [level for level in levels if level not in words]


def unknown_codes(counts: Mapping[Any, float]) -> list[Any]:
    """Such levels of a column, given how many rows each level has."""
    values = [number(level) for level in counts]
    if None in values:
        return _among_words(list(counts))
    codes = _among_numbers({v or 0.0: n for v, n in zip(values, counts.values(), strict=True)})
    return [level for level, value in zip(counts, values, strict=True) if value in codes]


def codes_in(column: pd.Series) -> list[Any]:
    """The same for a column that is not tabulated by its levels."""
    column = column.dropna().infer_objects()
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float)
        if not len(values) or not (_is_code(values.min()) or _is_code(values.max())):
            return []
        codes = _among_numbers(pd.Series(values).value_counts(sort=False).to_dict())
        return [int(code) if code.is_integer() else float(f"{code:.7g}") for code in codes]
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_string_dtype(column):
        return unknown_codes({k: n for k, n in column.value_counts(sort=False).items() if n})
    return []
