"""The decimal mark of a file."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from ..._data.numerals import either, parse

# A number with a point or a comma, within other text. Seconds, which follow a colon, are none.
_NUMERAL = re.compile(r"(?<![\d.,:])(?=\d*[.,]\d)[\d.,]*\d", re.ASCII)
_LARGE = 100


def _marks(text: str) -> list[str]:
    """The decimal marks that a number's point or comma allows."""
    is_marked = "." in text or "," in text
    return [mark for mark in ".," if is_marked and parse(text, mark) is not None]


def _in_doubt(text: str, source: str) -> ValueError:
    return ValueError(
        f"In {source}, {text!r} may have a decimal mark or a thousands separator. "
        "Name the decimal mark, with --decimal . or --decimal ,"
    )


def suggests_thousands(cells: Sequence[Any], is_weight: bool = False) -> bool:
    """Whether a column has numbers with no point, beside which 1.234 may well be 1234.

    Weights that all have a point give one answer either way, since only their ratios count.
    """
    bare = (either(cell) or 0 for cell in cells if "." not in str(cell))
    return any(number >= (1 if is_weight else _LARGE) for number in bare)


def decimal_mark(columns: Iterable[tuple[Sequence[str], bool]], source: str) -> str | None:
    """The decimal mark that a file's numbers show, if any.

    Each column gives its numbers as text, and whether a point in them may separate thousands.
    """
    only: dict[str, str] = {}
    doubtful = []
    for texts, may_group in columns:
        for text in texts:
            if len(marks := _marks(text)) == 1:
                only.setdefault(marks[0], text)
            elif marks and (may_group or "," in text):
                doubtful.append(text)
    if len(only) == 2:
        raise ValueError(
            f"{source} has both {only['.']!r} and {only[',']!r}. Use one decimal mark throughout."
        )
    if doubtful and not only:
        raise _in_doubt(doubtful[0], source)
    return next(iter(only), None)


def with_points(
    cells: list[Any], mark: str | None, delimiter: str | None, source: str
) -> list[Any]:
    """Text such as "12,345 mg" with decimal points, for the estimator, which sees no file."""
    found = [n for cell in cells if isinstance(cell, str) for n in _NUMERAL.findall(cell)]
    marks = {numeral: _marks(numeral) for numeral in found}
    shown = {each[0] for each in marks.values() if len(each) == 1}
    doubtful = [numeral for numeral, each in marks.items() if len(each) == 2]
    is_open = mark is None and doubtful and not shown
    if is_open and (delimiter == ";" or ("." in doubtful[0] and suggests_thousands(cells))):
        raise _in_doubt(doubtful[0], source)
    if mark != ",":
        return cells

    def rewritten(match: re.Match[str]) -> str:
        # A column that shows decimal points of its own keeps them.
        if "," not in marks[numeral := match[0]] or ("." in shown and "," not in numeral):
            return numeral
        return numeral.replace(".", "").replace(",", ".")

    return [_NUMERAL.sub(rewritten, cell) if isinstance(cell, str) else cell for cell in cells]
