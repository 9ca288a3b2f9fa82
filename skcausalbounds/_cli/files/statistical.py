"""Stata, SPSS and SAS files."""

import mmap
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, count, pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from . import binary
from .binary import in_code_order, library_for, own_names, reading_of, tally_chunks
from .header import Tally, Wanted, choose_table, distinct_names
from .source import Reading, Source
from .times import clock_for

# A SAS transport file is a library in records of 80 bytes. This record starts each member.
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
_RECORD, _BLOCK = 80, 1 << 20


def _members(path: Path, scratch: Path) -> list[Path]:
    """A transport file for each member, since pyreadstat takes any further one for rows."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [m.start() for m in _MEMBER.finditer(content) if m.start() % _RECORD == 0]
        if len(starts) < 2:
            return [path]
        for start, end in pairwise([*starts, len(content)]):
            with (scratch / str(start)).open("wb") as member:
                member.write(content[: starts[0]])
                blocks = range(start, end, _BLOCK)
                member.writelines(content[i : min(i + _BLOCK, end)] for i in blocks)
    return [scratch / str(start) for start in starts]


def _tally(read: Callable[..., Any], about: Any, wanted: Wanted, source: Source) -> Tally:
    columns = own_names(about.column_names, wanted, source)
    clocks = {
        name: clock
        for name, own in columns.items()
        if wanted.takes_times(name)
        and about.readstat_variable_types[own] != "string"
        and (clock := clock_for(source.kind, [about.original_variable_types.get(own) or ""]))
    }
    # pyreadstat knows only some formats of dates, and drops the whole days of a duration.
    by_raw: dict[bool, list[str]] = {}
    for name, own in columns.items():
        by_raw.setdefault(name in clocks, []).append(own)

    def chunks(size: int) -> Iterator[pd.DataFrame]:
        for start in count(0, size):
            part = partial(read, row_offset=start, row_limit=size)
            sides = [part(usecols=c, disable_datetime_conversion=raw) for raw, c in by_raw.items()]
            chunk = pd.concat([frame for frame, _ in sides], axis=1)
            if len(chunk):
                yield chunk
            if len(chunk) < size or start + size == about.number_rows:
                return

    with reading_of(source):
        tally = tally_chunks(chunks(binary._CHUNK), columns)
    for name, own in columns.items():
        if labels := about.variable_value_labels.get(own):
            tally.value_labels[name] = in_code_order(labels)
            # Elsewhere, the codes of an ordinal 1 for yes and 2 for no would reverse the effect.
            if name in wanted.learned and about.variable_measure.get(own) == "ordinal":
                tally.ordered.add(name)
    tally.clocks = clocks
    if source.kind == "por":
        texts = chain(tally.frame.to_numpy().flat, *map(dict.values, tally.value_labels.values()))
        if lost := next((text for text in texts if "\ufffd" in str(text)), None):
            tally.notes = [
                f"{source.name} has letters that are not in its own character table, as in "
                f"{lost!r}, and levels that differ only in those are read as one. Save it as .sav."
            ]
    return tally


def read_statistical(source: Source, wanted: Wanted, reading: Reading) -> Tally:
    """Tally a file chunk by chunk, as codes with their value labels."""
    read = getattr(library_for("pyreadstat", "stats", source), f"read_{source.kind}")
    if reading.encoding and source.kind != "por":  # a portable file has its own character table
        read = partial(read, encoding=reading.encoding)
    is_library = source.kind == "xport"
    with tempfile.TemporaryDirectory() as scratch:
        with reading_of(source):
            paths = _members(source.path, Path(scratch)) if is_library else [source.path]
            abouts = [read(str(path), metadataonly=True)[1] for path in paths]
        names = distinct_names([about.table_name for about in abouts])
        headers = {name: about.column_names for name, about in zip(names, abouts, strict=True)}
        sheet = reading.sheet if is_library else None
        place = names.index(choose_table(headers, wanted, sheet, "data set", source))
        return _tally(partial(read, str(paths[place])), abouts[place], wanted, source)
