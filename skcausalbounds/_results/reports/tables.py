"""Frames and rows as a report's tables, cut to a length that can be read."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from .. import wording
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


def ends_table(frame: pd.DataFrame, more: dict[str, list[str]]) -> list[Block]:
    ends = frame[["lower", "upper"]].to_numpy()
    rows = [
        [*key, *wording.numbers(*pair), *extra]
        for key, pair, *extra in zip(keys(frame.index), ends, *more.values(), strict=False)
    ]
    return listing(
        [*frame.index.names, "Lower", "Upper", *more], rows, frame.index.nlevels, len(frame)
    )
