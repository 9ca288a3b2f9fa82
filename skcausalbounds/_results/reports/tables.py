"""Frames and rows as a report's tables, cut to a length that can be read."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ..units import Units
from .blocks import Block, Paragraph, Table

_MAX_ROWS = 60


def listing(
    header: Iterable[Any], rows: Sequence[Iterable[Any]], n_labels: int, total: int | None = None
) -> list[Block]:
    shown = [[str(cell) for cell in row] for row in rows[:_MAX_ROWS]]
    blocks: list[Block] = [Table([str(name) for name in header], shown, n_labels)]
    if (total := total or len(rows)) > len(shown):
        blocks.append(
            Paragraph(f"The first {len(shown)} of {total:,} rows. The JSON report has them all.")
        )
    return blocks


def keys(index: pd.Index) -> list[tuple[Any, ...]]:
    return [key if isinstance(index, pd.MultiIndex) else (key,) for key in index[:_MAX_ROWS]]


def ends_table(
    frame: pd.DataFrame, units: Units, level: str = "", more: dict[str, list[str]] | None = None
) -> list[Block]:
    """Each row's bounds and any confidence interval at that ``level``, and ``more`` columns."""
    columns, shown = {}, frame.iloc[:_MAX_ROWS]
    for name, ends in (("Bounds", ["lower", "upper"]), (f"{level} CI", ["ci_lower", "ci_upper"])):
        if ends[0] in frame and (name == "Bounds" or frame[ends[0]].notna().any()):
            pairs = shown[ends].to_numpy(float)
            write = units.span if name == "Bounds" else units.limits
            columns[name] = ["-" if pd.isna(own).all() else write(*own) for own in pairs]
    columns |= more or {}
    rows = [
        [*key, *cells] for key, *cells in zip(keys(frame.index), *columns.values(), strict=False)
    ]
    return listing([*frame.index.names, *columns], rows, frame.index.nlevels, len(frame))
