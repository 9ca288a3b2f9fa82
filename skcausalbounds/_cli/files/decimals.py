"""The decimal mark of a file."""

from collections.abc import Iterable

from ..._tabulation.numerals import parse


def decimal_mark(texts: Iterable[str], delimiter: str | None, source: str) -> str:
    """The decimal mark of a file whose numbers are ``texts``."""
    only: dict[str, str] = {}
    doubtful = []
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark in ".," if parse(text, mark) is not None]
            if len(marks) == 1:
                only.setdefault(marks[0], text)
            # Where semicolons separate the fields, a point may separate thousands.
            elif "," in text or delimiter == ";":
                doubtful.append(text)
    if len(only) == 2:
        raise ValueError(
            f"{source} has both {only['.']!r} and {only[',']!r}. Use one decimal mark throughout."
        )
    if doubtful and not only:
        raise ValueError(
            f"In {source}, {doubtful[0]!r} may have a decimal mark or a thousands separator. "
            "Name the decimal mark, with --decimal . or --decimal ,"
        )
    return next(iter(only), ".")
