"""Reductions that name their axes, division by a mass, and batches of rows.

A pattern such as ``"zxyw->x"`` names an array's last axes, and then those to keep. Any axes before
them make a batch, and are kept too. The letters are those of `skcausalbounds._model`, with
``s`` for the stratum.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ._typing import Bools, Floats


@cache
def _dropped(pattern: str) -> tuple[int, ...]:
    axes, kept = pattern.split("->")
    if [axis for axis in axes if axis in kept] != list(kept):
        raise ValueError(f"{pattern!r} must keep some of its own axes, in their order.")
    return tuple(place - len(axes) for place, axis in enumerate(axes) if axis not in kept)


def total(array: Floats, pattern: str, keepdims: bool = False) -> Floats:
    """The sum over the axes that are not kept."""
    return array.sum(_dropped(pattern), keepdims=keepdims)


def largest(array: Floats, pattern: str) -> Floats:
    """The maximum over the axes that are not kept."""
    return array.max(_dropped(pattern))


def smallest(array: Floats, pattern: str) -> Floats:
    """The minimum over the axes that are not kept."""
    return array.min(_dropped(pattern))


def some(array: Floats, pattern: str) -> Bools:
    """Whether any entry is true, or not zero, along the axes that are not kept."""
    return np.asarray(array.any(_dropped(pattern)))


def every(array: Floats, pattern: str) -> Bools:
    """Whether all entries are true, or not zero, along the axes that are not kept."""
    return np.asarray(array.all(_dropped(pattern)))


def divide(numerator: Floats, denominator: Floats) -> Floats:
    """Divide by a mass, with zero where the mass is zero."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def conditional(array: Floats, pattern: str) -> Floats:
    """The distribution of the other axes given those kept; zero where those have no mass."""
    return divide(array, total(array, pattern, keepdims=True))


def side_by_side(blocks: Sequence[Floats]) -> Floats:
    """Matrices (row, k) as one in single precision, with the rows running fastest in memory."""
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    return np.concatenate(blocks, 1, out=np.empty(shape, np.float32, order="F"))


def batches(n_rows: int, width: int) -> list[slice]:
    """Runs of rows that take a few megabytes at ``width`` numbers a row."""
    size = max(1, 500_000 // width)
    return [slice(start, start + size) for start in range(0, n_rows, size)]
