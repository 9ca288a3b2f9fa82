"""Excel and OpenDocument workbooks."""

import zipfile
from typing import Any

from ..._tabulation.levels import preview
from . import extent
from .binary import library_for, reading_of
from .header import MAX_PREAMBLE, Tally, Wanted, best_header, folded, locate
from .rows import tally_rows
from .source import Reading, Source

Cells = list[list[Any]]


def _cells(sheet: Any) -> Cells:
    """From the first cell on. A cell that is merged down a column holds its value in every row."""
    rows: Cells = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows


def read_sheets(source: Source, reading: Reading) -> tuple[dict[str, Cells], list[tuple[int, int]]]:
    """The cells of every sheet, or of the one chosen; and `extent.inspect`'s formulas."""
    library = library_for("python_calamine", "excel", source)
    formulas = extent.inspect(source) if zipfile.is_zipfile(source.path) else []
    with source.path.open("rb") as file, reading_of(source):
        book = library.CalamineWorkbook.from_filelike(file)
    names = [name for name in book.sheet_names if folded(name) == folded(reading.sheet or name)]
    if not names:
        raise ValueError(
            f"{source.name} has no sheet {reading.sheet!r}: it has {preview(book.sheet_names)}."
        )
    with reading_of(source):
        return {name: _cells(book.get_sheet_by_name(name)) for name in names}, formulas


def read_workbook(source: Source, wanted: Wanted, reading: Reading) -> Tally:
    """Tally the one sheet that has the wanted columns."""
    sheets, formulas = read_sheets(source, reading)
    headers = {name: best_header(rows[:MAX_PREAMBLE], wanted) for name, rows in sheets.items()}
    complete = [name for name, (merit, _) in headers.items() if merit[0] == len(wanted.required)]
    if len(complete) > 1:
        raise ValueError(
            f"The sheets {preview(complete)} of {source.name} all have the columns. Choose with "
            "--sheet."
        )
    name = max(headers, key=lambda name: headers[name][0])
    rows, position = sheets[name] or [[]], headers[name][1]
    header, body = rows[position], rows[position + 1 :]
    for name, place in locate(header, wanted, source.name).items():
        is_blank = any(column == place and row > position for row, column in formulas) and not any(
            row[place] for row in body
        )
        if is_blank:
            raise ValueError(
                f"Column {name!r} of {source.name} holds formulas with no stored results. Open the "
                "file in a spreadsheet, and save it again."
            )
    return tally_rows(header, enumerate(body, position + 2), wanted, source)
