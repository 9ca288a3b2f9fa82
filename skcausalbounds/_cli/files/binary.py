"""Parquet and Feather, and what the readers of all files with declared columns share."""

import importlib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Ints
from .header import Tally, Wanted, locate
from .source import Source

_CHUNK = 250_000


def library_for(module: str, extra: str, source: Source) -> Any:
    """An optional reader, or an error that names its extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise ValueError(
            f"Reading {source.name} needs {package}. Install the extra skcausalbounds[{extra}], "
            f"or run: pip install {package}"
        ) from None


@contextmanager
def reading_of(
    source: Source, advice: str = "Is it whole, and free of a password?"
) -> Iterator[None]:
    """Each library has errors of its own for a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and metadata, which are not used
            yield
    except Exception as error:
        cause = str(error).rstrip(".") or type(error).__name__
        is_coding = (
            isinstance(error, UnicodeError) or "encoding" in cause or "character set" in cause
        )
        advice = "Name its --encoding, such as latin1 or cp1252." if is_coding else advice
        raise ValueError(f"{source.name} cannot be read: {cause}. {advice}") from None


def _distinct(chunk: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
    """The distinct rows, and each row's. By way of codes, no whole number becomes a float."""
    codes, cells = {}, {}
    for name, column in chunk.items():
        codes[name], found = pd.factorize(column)
        cells[name] = np.append(np.asarray(found.astype(object)), np.array([None]))
    order = np.zeros(len(chunk), int)
    for name, own in codes.items():
        order = pd.factorize(order * len(cells[name]) + own + 1)[0]
    a_row = np.zeros(order.max(initial=-1) + 1, int)
    a_row[order] = np.arange(len(order))
    rows = {name: cells[name][own[a_row]] for name, own in codes.items()}
    return pd.DataFrame(rows, dtype=object), order.astype(np.int32)


def tally_chunks(chunks: Iterable[pd.DataFrame], columns: dict[str, str]) -> Tally:
    """Tally frames. ``columns`` maps the user's names to the file's."""
    parts = [_distinct(chunk[list(columns.values())]) for chunk in chunks]
    frames = [rows for rows, _ in parts] or [pd.DataFrame(columns=list(columns))]
    frame = pd.concat(frames, ignore_index=True).set_axis(list(columns), axis=1)
    starts = accumulate((len(rows) for rows, _ in parts), initial=0)
    orders = (order + start for (_, order), start in zip(parts, starts, strict=False))
    return Tally(frame, np.concatenate([np.zeros(0, np.int32), *orders]))


def own_names(header: list[str], wanted: Wanted, source: Source) -> dict[str, str]:
    """The file's name for each of the user's."""
    return {name: header[place] for name, place in locate(header, wanted, source.name).items()}


def _with_orders(
    chunks: Iterable[pd.DataFrame], columns: dict[str, str], lost: Sequence[str]
) -> Tally:
    """Tally frames, and keep the order of their ordered categories unless it was ``lost``."""
    orders: dict[str, dict[Any, Any]] = {}

    def noted() -> Iterator[pd.DataFrame]:
        for chunk in chunks:
            for name, own in columns.items():
                if getattr(chunk[own].dtype, "ordered", False) and own not in lost:
                    levels = chunk[own].cat.categories
                    orders.setdefault(name, {}).update(zip(levels, levels, strict=True))
            yield chunk

    tally = tally_chunks(noted(), columns)
    tally.value_labels, tally.ordered = orders, set(orders)
    return tally


def _without_dictionary(dataset: Any) -> set[str]:
    """Parquet keeps the order of categories only in a dictionary page."""
    files = [fragment.metadata for fragment in dataset.get_fragments()]
    groups = [file.row_group(i) for file in files for i in range(file.num_row_groups)]
    parts = (group.column(i) for group in groups for i in range(group.num_columns))
    return {part.path_in_schema for part in parts if not part.has_dictionary_page}


def _lost_orders(dataset: Any, names: Sequence[str], source: Source) -> list[str]:
    """The columns that are said to have an order which the file does not store."""
    ordered = [name for name in names if getattr(dataset.schema.field(name).type, "ordered", False)]
    plain = _without_dictionary(dataset) if ordered and source.kind == "parquet" else set()
    # Only pandas' own notes tell of the order of numbers, or of the names of folders.
    noted = (dataset.schema.pandas_metadata or {}).get("columns", [])
    said = {column["name"] for column in noted if (column.get("metadata") or {}).get("ordered")}
    return [name for name in names if name in (plain if name in ordered else said)]


def _as_frame(batch: Any, arrow: Any) -> pd.DataFrame:
    """Whole numbers stay exact beside a null. Python's times of day end at microseconds."""
    columns = [
        column.cast(arrow.time64("us"), safe=False) if column.type == arrow.time64("ns") else column
        for column in batch.columns
    ]
    return arrow.table(columns, batch.schema.names).to_pandas(integer_object_nulls=True)


def _with_text_partitions(dataset: Any, library: Any, source: Source) -> Any:
    """A folder's names are text, in which 038 is not 38."""
    arrow, stored = library_for("pyarrow", "parquet", source), next(dataset.get_fragments())
    keys = [name for name in dataset.schema.names if name not in stored.physical_schema.names]
    partitions = library.partitioning(arrow.schema(dict.fromkeys(keys, "string")), flavor="hive")
    return library.dataset(str(source.path), format=source.kind, partitioning=partitions)


def read_arrow(source: Source, wanted: Wanted) -> Tally:
    """Tally a Feather or Parquet file, or a folder of Parquet files, batch by batch."""
    arrow, library = (
        library_for(name, "parquet", source) for name in ("pyarrow", "pyarrow.dataset")
    )
    if (source.path / "_delta_log").is_dir():
        raise ValueError(
            f"{source.name} is a Delta table, whose files may hold deleted rows. Export it as "
            "Parquet."
        )
    with reading_of(source):
        dataset = library.dataset(str(source.path), format=source.kind, partitioning="hive")
        if source.path.is_dir() and dataset.files:
            dataset = _with_text_partitions(dataset, library, source)
    if not dataset.files:
        raise ValueError(f"{source.name} is a folder with no Parquet files. Name a file.")
    columns = own_names(dataset.schema.names, wanted, source)
    for own in (lost := _lost_orders(dataset, list(columns.values()), source)):
        warnings.warn(
            f"{source.name} says that the levels of {own!r} have an order, but does not store it. "
            "Check the direction of the effect.",
            stacklevel=2,
        )
    with reading_of(source):
        batches = dataset.to_batches(
            columns=list(columns.values()), batch_size=_CHUNK, batch_readahead=1
        )
        return _with_orders((_as_frame(batch, arrow) for batch in batches), columns, lost)


def in_code_order(labels: dict[Any, Any]) -> dict[Any, Any]:
    """Value labels, with the numbers in order before any text."""
    return dict(sorted(labels.items(), key=lambda item: (isinstance(item[0], str), item[0])))
