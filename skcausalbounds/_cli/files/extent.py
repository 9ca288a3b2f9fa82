"""Look through a workbook's XML for what its reader would not survive, or would not report."""

import re
import zipfile
from collections.abc import Iterator
from functools import partial, reduce
from typing import IO

from .source import Source

#: A reader holds every cell of the rectangle around a sheet's values.
MAX_CELLS = 30_000_000
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_FORMULA = re.compile(
    rb'\br="([A-Z]+)(\d+)"[^>]*>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?'
)
_OPEN_DOCUMENT = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")
_REPEATED = re.compile(rb'-repeated="(\d+)"')


def _pieces(stream: IO[bytes], end: bytes) -> Iterator[bytes]:
    """The XML in pieces that each stop at such an end."""
    rest = b""
    for block in iter(partial(stream.read, 1 << 22), b""):
        piece, found, rest = (rest + block).rpartition(end)
        yield piece + found
    yield rest


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _check(n_rows: int, n_columns: int, source: Source) -> None:
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"A sheet of {source.name} reaches row {n_rows:,} and column {n_columns:,}, and the "
            f"limit is {MAX_CELLS:,} cells. Delete any stray cell out there, or save the data as "
            "CSV."
        )


def _check_open_document(stream: IO[bytes], source: Source) -> None:
    row = column = n_columns = 0
    for piece in _pieces(stream, b">"):
        for tag, attributes in _OPEN_DOCUMENT.findall(piece):
            times = int(repeated[1]) if (repeated := _REPEATED.search(attributes)) else 1
            if tag == b"table":
                row = n_columns = 0
            elif tag == b"table-row":
                row, column = row + times, 0
            else:
                column += times
                if b"value-type" in attributes:
                    n_columns = max(n_columns, column)
                    _check(row, n_columns, source)


def inspect(source: Source) -> list[tuple[int, int]]:
    """Refuse a sheet that is too large, and find the columns of formulas that were never computed.

    Each is given as the (row, column) of one cell, from zero. Their results are empty, or all zero.
    """
    found = []
    with zipfile.ZipFile(source.path) as archive:
        for name in archive.namelist():
            if name == "content.xml":
                with archive.open(name) as stream:
                    _check_open_document(stream, source)
            elif name.startswith("xl/worksheets/sheet") and name.endswith(".bin"):
                raise ValueError(f"{source.name} is a binary workbook. Save it as .xlsx or CSV.")
            elif name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as stream:
                    found += _inspect_sheet(stream, source)
    return found


def _inspect_sheet(stream: IO[bytes], source: Source) -> list[tuple[int, int]]:
    n_columns, blank, computed = 0, dict[bytes, int](), set[bytes]()
    for piece in _pieces(stream, b"row>"):
        if cells := _CELL.findall(piece):
            n_columns = max(n_columns, *map(_column, {letters for letters, _ in cells}))
            _check(int(cells[-1][1]), n_columns, source)
        for letters, row, result in _FORMULA.findall(piece):
            if result in (b"", b"0"):
                blank[letters] = int(row)
            else:
                computed.add(letters)
    return [
        (row - 1, _column(letters) - 1) for letters, row in blank.items() if letters not in computed
    ]
