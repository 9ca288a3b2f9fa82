"""Excel and OpenDocument workbooks."""

import zipfile
from typing import Any, NamedTuple

from ..._tabulation.levels import preview
from . import markup
from .binary import library_for, reading_of
from .header import MAX_PREAMBLE, Tally, Wanted, best_header, folded, locate
from .source import Reading, Source
from .tally import tally_rows


class Sheet(NamedTuple):
    """The ``cells`` from the first on, and `markup.Findings`' columns that are ``uncomputed``."""

    cells: list[list[Any]]
    uncomputed: dict[int, int]


def _read(sheet: Any, found: markup.Findings) -> Sheet:
    """A cell that is merged down a column holds its value in every row."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or found.merged:
        value = rows[top][left : left + 1] if top < len(rows) else []
        for row in rows[top + 1 : bottom + 1]:
            if row[left : left + 1] not in ([""], value):
                break  # pandas overstates the spans of an open document
            row[left : left + 1] = value
    return Sheet(rows, found.uncomputed)


def read_sheets(source: Source, reading: Reading) -> dict[str, Sheet]:
    """Every sheet, or the one chosen."""

    def is_wanted(name: str) -> bool:
        return folded(name) == folded(reading.sheet or name)

    library = library_for("python_calamine", "excel", source)
    found = markup.inspect(source, is_wanted) if zipfile.is_zipfile(source.path) else {}
    with source.path.open("rb") as file, reading_of(source):
        book = library.CalamineWorkbook.from_filelike(file)
    if not (names := list(filter(is_wanted, book.sheet_names))):
        raise ValueError(
            f"{source.name} has no sheet {reading.sheet!r}: it has {preview(book.sheet_names)}."
        )
    with reading_of(source):
        return {
            name: _read(book.get_sheet_by_name(name), found.get(name, markup.Findings()))
            for name in names
        }


def read_workbook(source: Source, wanted: Wanted, reading: Reading) -> Tally:
    """Tally the one sheet that has the wanted columns."""
    sheets = read_sheets(source, reading)
    headers = {name: best_header(s.cells[:MAX_PREAMBLE], wanted) for name, s in sheets.items()}
    complete = [name for name, (merit, _) in headers.items() if merit[0] == len(wanted.required)]
    if len(complete) > 1:
        raise ValueError(
            f"The sheets {preview(complete)} of {source.name} all have the columns. Choose with "
            "--sheet."
        )
    chosen = max(headers, key=lambda name: headers[name][0])
    (rows, uncomputed), position = sheets[chosen], headers[chosen][1]
    header, body = (rows or [[]])[position], rows[position + 1 :]
    for name, place in locate(header, wanted, source.name).items():
        if (last := uncomputed.get(place, -1)) > position:
            raise ValueError(
                f"Column {name!r} of {source.name} holds formulas with no stored results, as in "
                f"row {last + 1}. Open the file in a spreadsheet, and save it again."
            )
    return tally_rows(header, enumerate(body, position + 2), wanted, source)
