"""Excel and OpenDocument workbooks."""

import warnings
from typing import Any, NamedTuple

from . import markup
from .binary import library_for, reading_of
from .header import (
    MAX_PREAMBLE,
    Tally,
    Wanted,
    best_header,
    choose_table,
    is_named,
    locate,
    n_matches,
    no_such_table,
)
from .source import Reading, Source
from .tally import tally_rows


class Sheet(NamedTuple):
    """The ``cells`` from the first on, and `markup.Findings`' columns that are ``uncomputed``."""

    cells: list[list[Any]]
    uncomputed: dict[int, int]


def _load(library: Any, book: Any, name: str) -> tuple[Any, Any]:
    """A sheet, and its merged cells if the reader knows them. In an open document it does not."""
    if not hasattr(library, "MergedCellsNotSupported"):  # python-calamine before 0.12
        sheet = book.get_sheet_by_name(name)
    else:
        try:
            sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        except library.MergedCellsNotSupported:
            return book.get_sheet_by_name(name, load_merged_cells=False), None
    return sheet, sheet.merged_cell_ranges


def _read(sheet: Any, merged: Any, found: markup.Findings) -> Sheet:
    """A cell that is merged down a column holds its value in every row."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in merged or found.merged:
        value = rows[top][left : left + 1] if top < len(rows) else []
        for row in rows[top + 1 : bottom + 1]:
            if row[left : left + 1] not in ([""], value):
                break  # pandas overstates the spans of an open document
            row[left : left + 1] = value
    return Sheet(rows, found.uncomputed)


def read_sheets(source: Source, sheet: str | None = None, hidden: bool = False) -> dict[str, Sheet]:
    """The sheet that is named, or else all the visible ones, or all the ``hidden`` ones."""

    def is_wanted(name: str, is_hidden: bool) -> bool:
        return is_named(name, sheet) if sheet else is_hidden == hidden

    library = library_for("python_calamine", "excel", source)
    found = markup.inspect(source, is_wanted)
    with source.path.open("rb") as file, reading_of(source):
        book = library.CalamineWorkbook.from_filelike(file)
    shown = library.SheetVisibleEnum.Visible
    names = [s.name for s in book.sheets_metadata if is_wanted(s.name, s.visible != shown)]
    if sheet and not names:
        raise no_such_table(sheet, book.sheet_names, "sheet", source)
    with reading_of(source):
        return {
            name: _read(*_load(library, book, name), found.get(name, markup.Findings()))
            for name in names
        }


def _header(sheet: Sheet, wanted: Wanted) -> tuple[list[Any], int]:
    position = best_header(sheet.cells[:MAX_PREAMBLE], wanted)[1]
    return (sheet.cells or [[]])[position], position


def read_workbook(source: Source, wanted: Wanted, reading: Reading) -> Tally:
    """Tally the one sheet that has the wanted columns. A hidden sheet is the last resort."""
    sheets, hidden = read_sheets(source, reading.sheet), dict[str, Sheet]()
    matches = [n_matches(_header(sheet, wanted)[0], wanted) for sheet in sheets.values()]
    if not reading.sheet and len(wanted.required) not in matches:
        hidden = read_sheets(source, hidden=True)
    sheets |= hidden
    headers = {name: _header(sheet, wanted)[0] for name, sheet in sheets.items()}
    chosen = choose_table(headers, wanted, reading.sheet or None, "sheet", source)
    (rows, uncomputed), (header, position) = sheets[chosen], _header(sheets[chosen], wanted)
    for name, place in locate(header, wanted, source.name).items():
        if (last := uncomputed.get(place, -1)) > position:
            raise ValueError(
                f"Column {name!r} of {source.name} holds formulas with no stored results, as in "
                f"row {last + 1}. Open the file in a spreadsheet, and save it again."
            )
    if chosen in hidden:
        warnings.warn(
            f"The hidden sheet {chosen!r} of {source.name} is read, since no visible sheet has the "
            "columns. If that is right, name it with --sheet.",
            stacklevel=2,
        )
    return tally_rows(header, enumerate(rows[position + 1 :], position + 2), wanted, source)
