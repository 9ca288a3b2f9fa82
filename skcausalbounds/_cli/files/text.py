"""CSV, TSV and their kin."""

import codecs
import csv
import io
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from tqdm import tqdm

from ..._data.numerals import is_number
from .header import MAX_PREAMBLE, Tally, Wanted, best_header, folded, tidy
from .source import Reading, Source
from .tally import tally_rows

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "big5",
    "mac_roman",
    "cp850",
)
_DELIMITERS = ",;\t| "
_SAMPLE = 1 << 20
_FIRST_ROWS = 20
csv.field_size_limit(1 << 27)  # a free-text column may be long


def _sample(source: Source) -> bytes:
    with source.path.open("rb") as file:
        return file.read(_SAMPLE)


def _decodes(source: Source, encoding: str) -> bool:
    try:
        with source.path.open(encoding=encoding) as file:
            while file.read(_SAMPLE):
                pass
    except UnicodeError:
        return False
    return True


def _encoding(source: Source, reading: Reading, names: Iterable[str] = ()) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    sample = _sample(source)
    declared = next((name for mark, name in _MARKS if sample.startswith(mark)), reading.encoding)
    if declared is None and sample[:4096].count(0) > len(sample[:4096]) / 50:
        even, odd = sample[0:4096:2].count(0), sample[1:4096:2].count(0)
        if min(even, odd) > max(even, odd) / 10:
            raise ValueError(
                f"{source.name} is not text, nor a format that can be read. Save it as CSV."
            )
        declared = "utf-16-be" if even > odd else "utf-16-le"
    if declared is not None:
        try:
            valid = _decodes(source, declared)
        except LookupError:
            raise ValueError(
                f"--encoding {declared} is not known. Try a name such as cp1252."
            ) from None
        if not valid:
            raise ValueError(
                f"{source.name} is not valid {declared} text. Name its encoding with --encoding."
            )
        return declared, False
    if _decodes(source, "utf-8"):
        return "utf-8", False
    # The column names that the user typed can tell the code pages apart.
    telling = [folded(name) for name in names if not name.isascii()]
    for page in _CODE_PAGES:
        if all(
            name in folded(sample[:65536].decode(page, "replace")) for name in telling
        ) and _decodes(source, page):
            return page, True
    return "latin-1", True


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")


def _delimiters(reading: Reading) -> str:
    chosen = "\t" if reading.delimiter in ("tab", "\\t") else reading.delimiter
    if chosen is not None and (len(chosen) != 1 or chosen in '"\r\n'):
        raise ValueError(f"--delimiter must be one character, or 'tab'; got {chosen!r}.")
    return chosen or _DELIMITERS


def _opening(source: Source, encoding: str) -> list[str]:
    return list(
        islice(io.StringIO(_sample(source).decode(encoding, "ignore"), newline=""), MAX_PREAMBLE)
    )


def _with_doubled_quotes(line: str) -> str:
    """R puts a backslash before a quote within text."""
    return line.replace('\\"', '""')


def _has_row_names(opening: list[str], delimiter: str, width: int) -> bool:
    """As R writes them: each row has one more field than the header, and it is unique."""
    lines = [line for line in opening[:-1] or opening if tidy(line)]
    rows = list(_reader(lines, delimiter))[:_FIRST_ROWS]
    are_longer = (
        bool(rows)
        and all(len(row) == width + 1 for row in rows)
        and any(tidy(row[-1]) for row in rows)
    )
    # An unquoted decimal comma would make a row longer too.
    is_marked = are_longer and (delimiter != "," or lines[0].startswith('"'))
    return is_marked and len({row[0] for row in rows}) == len(rows)


def _body(
    lines: Iterable[str],
    delimiter: str,
    header: list[str],
    first: int,
    name: str,
    usual: list[list[str]],
) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows, each as long as the header; else values would go to the wrong columns."""
    reader, width = _reader(lines, delimiter), len(header)
    named = max(i for i, cell in enumerate(header) if tidy(cell)) + 1
    line = 0
    for row in reader:
        if reader.line_num > line + 1 and _swallows_rows(row, delimiter, width, usual):
            raise ValueError(
                f"Line {first + line + 1} of {name} opens a quote that takes in the rows after it. "
                "Close or remove the quote."
            )
        line = reader.line_num
        if len(row) != width:
            filled = [i for i, cell in enumerate(row) if tidy(cell)]
            if filled and row[0].startswith("#"):
                continue
            if filled and (len(row) < named or filled[-1] >= width):
                raise ValueError(
                    f"Line {first + line} of {name} has {len(row)} field(s) where the header has "
                    f"{width}: {delimiter.join(row)[:60]!r}. Remove it if it is a note; else "
                    f"quote any value that holds {delimiter!r}, and check that the file is whole."
                )
            row = (row + [""] * width)[:width]
        yield first + line, row


def _swallows_rows(row: list[str], delimiter: str, width: int, usual: list[list[str]]) -> bool:
    """Whether a quoted line break is followed by something like the ``usual`` rows."""
    inner = [line.split(delimiter) for cell in row for line in cell.splitlines()[1:]]
    whole = [fields for fields in inner if len(fields) == width > 1]
    if len(row) != width or not whole:
        return bool(whole)
    rows = [other for other in (row, *usual) if len(other) == width]
    columns = [set(map(tidy, column)) for column in zip(*rows, strict=True)]

    def is_usual(field: str, seen: set[str]) -> bool:
        is_measured = 2 * len(seen) > len(rows) and any(map(is_number, seen))
        return field in seen or (is_measured and is_number(field))

    return any(2 * sum(map(is_usual, map(tidy, fields), columns)) >= width for fields in whole)


def read_text(source: Source, wanted: Wanted, reading: Reading, verbose: bool) -> Tally:
    """Stream a delimited file. The header is the first line that has the wanted names."""
    encoding, guessed = _encoding(source, reading, wanted.required)
    opening, candidates = _opening(source, encoding), []
    for delimiter in _delimiters(reading):
        # Line by line, so that a stray quote in a title does no harm.
        rows = [next(_reader([line], delimiter), list[str]()) for line in opening]
        merit, position = best_header(rows, wanted)
        candidates.append(((merit[0], delimiter != " ", merit[1]), delimiter, position))
    _, delimiter, position = max(candidates, key=lambda candidate: candidate[0])
    with source.path.open(encoding=encoding, newline="") as file:
        lines: Iterator[str] = islice(file, position, None)
        header = next(reader := _reader(lines, delimiter), list[str]())
        if not any(map(tidy, header)):
            raise ValueError(f"{source.name} has no header row.")
        below = opening[(first := position + reader.line_num) :]
        as_r_writes = list(map(_with_doubled_quotes, below))
        if _has_row_names(as_r_writes, delimiter, len(header)):
            header.insert(0, "")
            lines, below = map(_with_doubled_quotes, lines), as_r_writes
        usual = list(_reader((s for s in below[:_FIRST_ROWS] if s.count('"') % 2 == 0), delimiter))
        body = _body(lines, delimiter, header, first, source.name, usual)
        try:
            with tqdm(
                body, "Reading", unit=" rows", unit_scale=True, delay=1, disable=not verbose
            ) as bar:
                tally = tally_rows(header, bar, wanted, source)
        except csv.Error as error:
            raise ValueError(f"{source.name} cannot be read as delimited text: {error}.") from None
    labels = (cell for name in tally.frame for cell in tally.frame[name])
    if guessed and (odd := next((cell for cell in labels if not tidy(cell).isascii()), None)):
        warnings.warn(
            f"{source.name} is not UTF-8, and was read as {encoding}. If {odd!r} looks wrong, use "
            "--encoding.",
            stacklevel=2,
        )
    tally.delimiter = delimiter
    return tally


def read_text_grid(source: Source, reading: Reading) -> list[list[str]]:
    """Every cell of a small file, split by the first delimiter that gives all rows one length."""
    text = _sample(source).decode(_encoding(source, reading)[0], "ignore")
    if source.path.stat().st_size > _SAMPLE:
        raise ValueError(f"{source.name} is over a megabyte, too large for a matrix of bounds.")
    opening = [line for line in io.StringIO(text, newline="") if tidy(line)]
    # Commas come late, since they may be decimal commas.
    for delimiter in sorted(_delimiters(reading), key=";\t|, ".find):
        rows = list(_reader([line.rstrip("\r\n ") for line in opening], delimiter))
        if len({len(row) for row in rows}) == 1 and len(rows[0]) > 1:
            return rows
    raise ValueError(
        f"{source.name} is not a matrix: its rows must all have the same number of fields."
    )
