"""cvxpy expressions with named axes, so that constraints read like their formulas."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from .._typing import Floats, Ints


def positions(sizes: Mapping[str, int], within: Mapping[str, int]) -> Ints:
    """For each entry of a tensor with axes ``within``, its entry in one with fewer axes."""
    grid = dict(zip(within, np.indices(tuple(within.values())), strict=True))
    flat = np.zeros(tuple(within.values()), dtype=np.intp)
    for axis, size in sizes.items():
        flat = flat * size + grid[axis]
    return flat.ravel()


def _spreader(sizes: Mapping[str, int], within: Mapping[str, int]) -> Any:
    source = positions(sizes, within)
    shape = (len(source), math.prod(sizes.values()))
    return sparse.csr_matrix((np.ones(len(source)), (np.arange(len(source)), source)), shape)


class Tensor:
    """A flat cvxpy expression in C order. Operators broadcast by axis name."""

    def __init__(self, expression: Any, sizes: Mapping[str, int]) -> None:
        self.expression = expression
        self.sizes = dict(sizes)

    def _spread(self, sizes: Mapping[str, int]) -> Any:
        if list(sizes) == list(self.sizes):
            return self.expression
        return _spreader(self.sizes, sizes) @ self.expression

    def _align(self, other: Tensor | float) -> tuple[Any, Any, dict[str, int]]:
        if not isinstance(other, Tensor):
            return self.expression, other, self.sizes
        sizes = self.sizes | other.sizes
        return self._spread(sizes), other._spread(sizes), sizes

    def constant(self, axes: str, value: Floats) -> Tensor:
        """Multiply by numbers that depend on the problem's shape alone."""
        return Tensor(value.ravel(), dict(zip(axes, value.shape, strict=True))) * self

    def reshaped(self, sizes: Mapping[str, int]) -> Tensor:
        """The same entries in the same order, along other axes."""
        return Tensor(self.expression, sizes)

    def renamed(self, old: str, new: str) -> Tensor:
        """The same entries, with one axis under another name."""
        return self.reshaped({new if axis == old else axis: n for axis, n in self.sizes.items()})

    def mapped(self, matrix: Any) -> Tensor:
        """Apply a matrix that depends on the problem's shape alone, giving a single axis."""
        return Tensor(sparse.csr_matrix(matrix) @ self.expression, {"k": matrix.shape[0]})

    def take(self, index: Ints, axis: str) -> Tensor:
        """Pick entries by flat position, along a new single axis."""
        return Tensor(self.expression[index], {axis: len(index)})

    @staticmethod
    def concatenate(parts: Sequence[Tensor]) -> Tensor:
        """Join tensors that have one and the same axis."""
        joined = cp.hstack([part.expression for part in parts])
        return Tensor(joined, dict.fromkeys(parts[0].sizes, joined.size))

    def sum(self, axes: str) -> Tensor:
        """Sum the given axes away."""
        kept = {axis: size for axis, size in self.sizes.items() if axis not in axes}
        return Tensor(_spreader(kept, self.sizes).T @ self.expression, kept)

    def __mul__(self, other: Tensor) -> Tensor:
        left, right, sizes = self._align(other)
        return Tensor(cp.multiply(left, right), sizes)

    def __add__(self, other: Tensor) -> Tensor:
        left, right, sizes = self._align(other)
        return Tensor(left + right, sizes)

    def __sub__(self, other: Tensor) -> Tensor:
        left, right, sizes = self._align(other)
        return Tensor(left - right, sizes)

    def __ge__(self, other: Tensor | float) -> cp.Constraint:
        left, right, _ = self._align(other)
        return cp.constraints.NonNeg(left - right)

    def __le__(self, other: Tensor | float) -> cp.Constraint:
        left, right, _ = self._align(other)
        return cp.constraints.NonNeg(right - left)

    def equals(self, other: Tensor | float) -> cp.Constraint:
        """The equality constraint."""
        left, right, _ = self._align(other)
        return cp.constraints.Zero(left - right)
