"""R's ``.rds`` and ``.RData`` files.

rdata parses them. Only the wanted columns are converted, since a file may also hold models,
functions and nested columns that have no form in pandas.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .binary import in_code_order, library_for, reading_of, tally_chunks
from .header import Tally, Wanted, choose_table, distinct_names, locate
from .source import Reading, Source
from .times import clock_for

_PLAIN = ("LGL", "INT", "REAL", "STR")
_ADVICE = "If R opens it, save the data frame alone, with saveRDS or write.csv."


def _pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    """The tags and the entries of one of R's linked lists."""
    while node is not None and node.info.type.name == "LIST":
        yield node.tag, node.value[0]
        node = node.value[1]


class _Object(NamedTuple):
    """A parsed object, and rdata's function to convert one."""

    node: Any
    convert: Callable[[Any], Any]

    @property
    def parts(self) -> list["_Object"]:
        """The objects in a workspace or a list, or a frame's columns."""
        is_vector = self.node.info.type.name == "VEC"
        nodes = self.node.value if is_vector else [entry for _, entry in _pairs(self.node)]
        return [self._replace(node=node) for node in nodes]

    @property
    def values(self) -> Any:
        """A vector with no attributes, masked or None where it is missing."""
        info = replace(self.node.info, object=False, attributes=False)
        return self.convert(replace(self.node, info=info, attributes=None))

    def attribute(self, name: str) -> "_Object | None":
        found = (node for tag, node in _pairs(self.node.attributes) if self.convert(tag) == name)
        return next((self._replace(node=node) for node in found), None)

    def listed(self, name: str) -> list[Any]:
        """An attribute's values."""
        return [] if (found := self.attribute(name)) is None else found.values.tolist()


def _frame(top: _Object, wanted: Wanted, sheet: str | None, source: Source) -> _Object:
    if "data.frame" in top.listed("class"):
        return top
    objects = [] if top.listed("class") else top.parts
    names = top.listed("names") or [top.convert(tag) for tag, _ in _pairs(top.node) if tag]
    named = zip(distinct_names([*names, *[None] * len(objects)]), objects, strict=False)
    if not (frames := {name: each for name, each in named if "data.frame" in each.listed("class")}):
        raise ValueError(
            f"{source.name} holds no data frame. Make one with as.data.frame, and save it with "
            "saveRDS."
        )
    headers = {name: frame.listed("names") for name, frame in frames.items()}
    return frames[choose_table(headers, wanted, sheet, "data frame", source)]


def _cells(column: _Object) -> pd.Series:
    """A column's values, without those that it declares to be missing."""
    values, classes = column.values, column.listed("class")
    if "integer64" in classes:  # whole numbers, in the bits of floats
        values = np.ma.masked_equal(np.asarray(values, float).view(np.int64), -(2**63))
    cells = pd.Series(values.tolist(), dtype=object)
    if "factor" in classes:
        return cells.map(dict(enumerate(column.listed("levels"), 1)))
    cells = cells.mask(cells.isin(column.listed("na_values")))
    if limits := column.listed("na_range"):
        cells = cells.mask(cells.astype(float).between(*limits))
    return cells


def _labels(column: _Object) -> dict[Any, Any]:
    """A factor's levels, or the value labels that haven or foreign kept on import."""
    if "factor" in column.listed("class"):
        return {level: level for level in column.listed("levels") if level is not None}
    if (labels := column.attribute("labels") or column.attribute("value.labels")) is None:
        return {}
    pairs = zip(labels.values.tolist(), labels.listed("names"), strict=False)
    return in_code_order({code: label for code, label in pairs if not pd.isna(code)})


def _parsed(source: Source, reading: Reading) -> _Object:
    library = library_for("rdata", "stats", source)
    with reading_of(source, _ADVICE):
        parsed = library.parser.parse_file(source.path, extension=f".{source.kind}")
    encoding = reading.encoding or "utf-8"
    return _Object(parsed.object, partial(library.conversion.convert, default_encoding=encoding))


def read_r(source: Source, wanted: Wanted, reading: Reading) -> Tally:
    """Tally a file's data frame, or the one among several that has the columns."""
    frame = _frame(_parsed(source, reading), wanted, reading.sheet, source)
    places, parts = locate(frame.listed("names"), wanted, source.name), frame.parts
    columns = {name: parts[place] for name, place in places.items()}
    for name, column in columns.items():
        if column.node.info.type.name not in _PLAIN or np.prod(column.listed("dim")[1:]) != 1:
            raise ValueError(
                f"Column {name!r} of {source.name} is a list, a matrix or the like. Give it one "
                "number or label in each row."
            )
    with reading_of(source, _ADVICE):
        cells = pd.DataFrame({name: _cells(column) for name, column in columns.items()})
        tally = tally_chunks([cells], {name: name for name in columns})
        tally.value_labels = {name: _labels(column) for name, column in columns.items()}
    tally.ordered = {name for name in columns if "ordered" in columns[name].listed("class")}
    for name in filter(wanted.takes_times, columns):
        forms = columns[name].listed("class")
        if name == wanted.follow_up:  # a duration keeps its own unit
            forms = [form for form in forms if form != "ITime"]
        elif "difftime" in forms:
            forms = columns[name].listed("units")
        if columns[name].node.info.type.name != "STR" and (clock := clock_for("r", forms)):
            tally.clocks[name] = clock
    return tally
