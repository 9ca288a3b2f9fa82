"""Numbers as text, with a decimal point or a decimal comma."""

import re
from typing import Any

_SPACES = " '\u2019"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{_SPACES}{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x2B, 0x3A)}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
# Whole numbers stay exact, since they may be IDs, as far as a float can hold their size.
_MOST_DIGITS = 300


def parse(text: str, mark: str) -> int | float | None:
    """The number that tidy text spells with this decimal mark, if any."""
    text = text.translate(_TO_ASCII)
    if not _PATTERNS[mark].fullmatch(text):
        return float(text) if _INFINITE.fullmatch(text) else None
    plain = text.translate({ord(c): "." if c == mark else None for c in f"{_SPACES}.,"})
    return (
        int(plain) if len(plain) < _MOST_DIGITS and plain.lstrip("+-").isdigit() else float(plain)
    )


def either(cell: Any) -> Any:
    """A cell's number with either decimal mark, or None."""
    if not isinstance(cell, str):
        return cell
    number = parse(cell, ".")
    return parse(cell, ",") if number is None else number


def is_number(text: str) -> bool:
    """Whether text is a number with either decimal mark."""
    return either(text) is not None
