"""Excel, Parquet, Stata, SPSS and SAS, through optional libraries."""

import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..._tabulation.levels import preview
from .header import MAX_PREAMBLE, Tally, Wanted, best_header, folded, locate, tally_rows
from .source import Reading, Source

_CHUNK = 250_000


def _library(module: str, extra: str, source: Source) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ValueError(
            f"Reading {source.name} needs {package}. Install the extra skcausalbounds[{extra}], "
            f"or run: pip install {package}"
        ) from None


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    """Each library has errors of its own for a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and metadata, which are not used
            yield
    except Exception as error:
        raise ValueError(
            f"{source.name} cannot be read: {error}. Is it whole, and free of a password?"
        ) from None


def read_sheets(source: Source, reading: Reading) -> dict[str, list[list[Any]]]:
    """The cells of every sheet, or of the one chosen."""
    with source.path.open("rb") as file:
        engine = "openpyxl" if file.read(2) == b"PK" else "xlrd"
        _library(engine, "excel", source)
        with _reading(source):
            book = pd.ExcelFile(file, engine=engine)
        names = [
            name
            for name in book.sheet_names
            if reading.sheet is None or folded(name) == folded(reading.sheet)
        ]
        if not names:
            raise ValueError(
                f"{source.name} has no sheet {reading.sheet!r}: it has {preview(book.sheet_names)}."
            )
        with _reading(source):
            sheets = book.parse(names, header=None, dtype=object, na_filter=False)
    return {name: sheet.to_numpy().tolist() for name, sheet in sheets.items()}


def read_excel(source: Source, wanted: Wanted, reading: Reading) -> Tally:
    """Tally the one sheet that has the wanted columns."""
    sheets = read_sheets(source, reading)
    headers = {name: best_header(rows[:MAX_PREAMBLE], wanted) for name, rows in sheets.items()}
    complete = [name for name, (merit, _) in headers.items() if merit[0] == len(wanted.required)]
    if len(complete) > 1:
        raise ValueError(
            f"The sheets {preview(complete)} of {source.name} all have the columns. Choose with "
            "--sheet."
        )
    name = max(headers, key=lambda name: headers[name][0])
    rows, position = sheets[name] or [[]], headers[name][1]
    return tally_rows(rows[position], rows[position + 1 :], wanted, source.name)


def _tally_chunks(chunks: Iterable[pd.DataFrame], columns: dict[str, str]) -> Tally:
    """Tally frames. ``columns`` maps the user's names to the file's."""
    parts = [
        chunk[list(columns.values())].astype(object).value_counts(dropna=False, sort=False)
        for chunk in chunks
    ]
    frames = [part.index.to_frame(index=False).astype(object) for part in parts]
    frame = pd.concat(frames or [pd.DataFrame(columns=list(columns))], ignore_index=True)
    return Tally(frame.set_axis(list(columns), axis=1), np.concatenate([[], *parts]))


def _own_names(header: list[str], wanted: Wanted, source: Source) -> dict[str, str]:
    return {name: header[place] for name, place in locate(header, wanted, source.name).items()}


def read_parquet(source: Source, wanted: Wanted) -> Tally:
    """Tally a Parquet file batch by batch, keeping the order of ordered categories."""
    parquet = _library("pyarrow.parquet", "parquet", source)
    with _reading(source):
        file = parquet.ParquetFile(source.path)
    columns = _own_names(file.schema_arrow.names, wanted, source)
    orders: dict[str, dict[Any, Any]] = {}

    def chunks() -> Iterator[pd.DataFrame]:
        for batch in file.iter_batches(_CHUNK, columns=list(columns.values())):
            chunk = batch.to_pandas(ignore_metadata=True)
            for name, own in columns.items():
                if getattr(chunk[own].dtype, "ordered", False):
                    orders.setdefault(name, {}).update(
                        {level: level for level in chunk[own].cat.categories}
                    )
            yield chunk

    with file, _reading(source):
        tally = _tally_chunks(chunks(), columns)
    tally.value_labels, tally.ordered = orders, set(orders)
    return tally


def read_statistical(source: Source, wanted: Wanted, reading: Reading) -> Tally:
    """Tally a Stata, SPSS or SAS file chunk by chunk, as codes with their value labels."""
    library = _library("pyreadstat", "stats", source)
    read, path = getattr(library, f"read_{source.kind}"), str(source.path)
    options = {"encoding": reading.encoding} if reading.encoding else {}
    with _reading(source):
        about = read(path, metadataonly=True, **options)[1]
    columns = _own_names(about.column_names, wanted, source)
    with _reading(source):
        chunks = library.read_file_in_chunks(
            read, path, _CHUNK, usecols=list(columns.values()), **options
        )
        tally = _tally_chunks((chunk for chunk, _ in chunks), columns)
    for name, own in columns.items():
        labels = about.variable_value_labels.get(own, {})
        if labels:
            tally.value_labels[name] = dict(
                sorted(labels.items(), key=lambda item: (isinstance(item[0], str), item[0]))
            )
    return tally
