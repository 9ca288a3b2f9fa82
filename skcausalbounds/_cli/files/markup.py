"""Look through a workbook's XML for what its reader would not survive, or would not report."""

import html
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import IO
from xml.etree import ElementTree

from .binary import reading_of
from .source import Source

#: A reader holds every cell of the rectangle around a sheet's values.
MAX_CELLS, MAX_SPARSE_CELLS = 30_000_000, 5_000_000
_SPARSE = 200
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_FORMULA = re.compile(
    rb'\br="([A-Z]+)(\d+)"([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?'
)
_OPEN_DOCUMENT = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")
_NAME = re.compile(rb'table:name="([^"]*)"')
_SPANNED = re.compile(rb'number-rows-spanned="(\d+)"')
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


@dataclass
class Findings:
    """One sheet's. Rows and columns count from zero.

    Attributes
    ----------
    uncomputed : dict
        The columns whose formulas have no stored results, each with the last such row.
    merged : list
        The first and the last (row, column) of each merged cell that the reader does not report.
    """

    uncomputed: dict[int, int] = field(default_factory=dict)
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = field(default_factory=list)


def _check(n_rows: int, n_columns: int, n_filled: int, sheet: str, source: Source) -> None:
    limit = MAX_CELLS if n_rows * n_columns < _SPARSE * n_filled else MAX_SPARSE_CELLS
    if n_rows * n_columns > limit:
        raise ValueError(
            f"Sheet {sheet!r} of {source.name} reaches row {n_rows:,} and column {n_columns:,}, "
            f"and the limit is {MAX_CELLS:,} cells, or {MAX_SPARSE_CELLS:,} if nearly all are "
            "empty. Delete any stray cell out there, or save the data as CSV."
        )


def _open_document(stream: IO[bytes], source: Source) -> dict[str, Findings]:
    found, sheet = dict[str, Findings](), ""
    row = column = n_columns = n_filled = 0
    for piece in _pieces(stream, b">"):
        for tag, attributes in _OPEN_DOCUMENT.findall(piece):
            times = int(repeated[1]) if (repeated := _REPEATED.search(attributes)) else 1
            if tag == b"table":
                row = n_columns = n_filled = 0
                sheet = html.unescape(b"".join(_NAME.findall(attributes)).decode(errors="replace"))
                found[sheet] = Findings()
            elif tag == b"table-row":
                row, column = row + times, 0
            else:
                if spanned := _SPANNED.search(attributes):
                    last = row + int(spanned[1]) - 2, column
                    found[sheet].merged.append(((row - 1, column), last))
                if b"value-type" in attributes:
                    n_columns, n_filled = max(n_columns, column + times), n_filled + times
                    _check(row, n_columns, n_filled, sheet, source)
                elif b":formula=" in attributes:
                    found[sheet].uncomputed[column] = row - 1
                column += times
    return found


def _sheet(stream: IO[bytes], sheet: str, is_stale: bool, source: Source) -> Findings:
    """A result of zero is a placeholder only in a workbook that asks to be computed afresh."""
    n_columns, n_filled, blank, computed = 0, 0, dict[int, int](), set[int]()
    for piece in _pieces(stream, b"row>"):
        if cells := _CELL.findall(piece):
            n_columns = max(n_columns, *map(_column, {letters for letters, _ in cells}))
            n_filled += len(cells)
            _check(int(cells[-1][1]), n_columns, n_filled, sheet, source)
        for letters, row, attributes, result in _FORMULA.findall(piece):
            is_empty = not result and (is_stale or b't="str"' not in attributes)
            if is_empty or (is_stale and result == b"0"):
                blank[_column(letters) - 1] = int(row) - 1
            else:
                computed.add(_column(letters) - 1)
    return Findings({column: row for column, row in blank.items() if column not in computed})


def _sheet_parts(archive: zipfile.ZipFile) -> tuple[dict[tuple[str, bool], str], bool]:
    """Each sheet's file, by its name and whether it is hidden; and whether results are stale."""
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{name}"))
        for name in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {
        (sheet.get("name", ""), sheet.get("state", "visible") != "visible"): (
            "xl/" + targets[value].removeprefix("/").removeprefix("xl/")
        )
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }
    return parts, any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))


def inspect(source: Source, is_wanted: Callable[[str, bool], bool]) -> dict[str, Findings]:
    """Refuse a sheet that is too large and would be read, and say what else each sheet has."""
    with source.path.open("rb") as file:
        # An .xls file may hold a zip archive for its theme, so only the start tells them apart.
        if file.read(2) != b"PK":
            return {}
    with zipfile.ZipFile(source.path) as archive:
        if "content.xml" in (names := archive.namelist()):
            with archive.open("content.xml") as stream:
                return _open_document(stream, source)
        if "xl/workbook.bin" in names:
            raise ValueError(f"{source.name} is a binary workbook. Save it as .xlsx or CSV.")
        with reading_of(source):
            (parts, is_stale), found = _sheet_parts(archive), {}
        for (sheet, is_hidden), part in parts.items():
            if is_wanted(sheet, is_hidden) and part in names:
                with archive.open(part) as stream:
                    found[sheet] = _sheet(stream, sheet, is_stale, source)
        return found
