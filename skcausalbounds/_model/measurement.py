"""A column that records a true value with error. The proxy of the confounder is the first such."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._arrays import divide, largest, total
from .._typing import Floats, Ints
from .statement import Known

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Measurement:
    """Bounds on the chance of each recorded level ``w``, given each true level ``u``.

    Attributes
    ----------
    axis : {"w", "y", "x"}
        It is a proxy, the outcome or the treatment.
    lower, upper : ndarray of shape (w, u), (z, x, y, w, u) or (kind, z, x, y, w, u)
        An axis of cells that they do not differ by has length one.
    confounder : int
        The number of the confounder that a proxy is of.
    """

    axis: str
    lower: Floats
    upper: Floats
    confounder: int = 0

    @property
    def truth(self) -> tuple[str, int]:
        """What it measures. The proxies of one confounder share this."""
        return self.axis, self.confounder

    @property
    def n_recorded(self) -> int:
        return int(self.lower.shape[-2])

    @property
    def n_true(self) -> int:
        return int(self.lower.shape[-1])

    @property
    def by_cell(self) -> bool:
        """Whether the bounds differ between the cells of a table."""
        return self.lower.shape[-5:-2] not in ((), (1, 1, 1))

    @cached_property
    def attainable(self) -> tuple[Floats, Floats]:
        """The bounds, less the values that no column summing to one can take."""
        least, most = (total(bound, "wu->u", keepdims=True) for bound in (self.lower, self.upper))
        lower = np.maximum(self.lower, 1 - (most - self.upper))
        upper = np.minimum(self.upper, 1 - (least - self.lower))
        # Rounding in those sums must not turn a rate of zero into a positive one.
        lower = np.where(lower - self.lower < _ROUNDING, self.lower, lower)
        upper = np.where(self.upper - upper < _ROUNDING, self.upper, upper)
        return np.minimum(lower, upper), np.maximum(lower, upper)

    @property
    def central(self) -> Floats:
        """A matrix in the middle of the bounds, whose columns sum to one."""
        lower, upper = self.attainable
        short, room = (total(part, "wu->u", keepdims=True) for part in (lower, upper - lower))
        return lower + (upper - lower) * divide(1 - short, room)

    @property
    def sharpest(self) -> Floats:
        """For square bounds, a matrix within them that has the largest diagonal."""
        lower, upper = self.attainable
        return replace(self, lower=np.where(np.eye(self.n_true), upper, lower)).central

    @property
    def resolution(self) -> float:
        """About the least change in the recorded split that a unit change in the true one makes."""
        lower, upper = self.attainable
        singular = np.linalg.svd(self.central, compute_uv=False)[..., -1]
        return max(float(np.maximum(singular, largest(upper - lower, "wu->")).min()), 1e-12)

    def widened(self, amount: Floats | float) -> Self:
        """With the bounds moved outwards, by one amount or by one for each entry."""
        lower, upper = np.maximum(self.lower - amount, 0.0), np.minimum(self.upper + amount, 1.0)
        return replace(self, lower=lower, upper=upper)

    def at(self, index: Any) -> Self:
        """Index the bounds' leading axes, if they have any."""
        if self.lower.ndim == 2:
            return self
        return replace(self, lower=self.lower[index], upper=self.upper[index])

    def envelope(self, axes: str) -> Self:
        """With bounds that hold all of these along some axes; ``k`` is the kind."""
        names = "kzxywu"[-self.lower.ndim :]
        along = tuple(place for place, name in enumerate(names) if name in axes)
        lower, upper = self.lower.min(along, keepdims=True), self.upper.max(along, keepdims=True)
        if lower.size == self.n_recorded * self.n_true:
            lower, upper = lower.reshape(lower.shape[-2:]), upper.reshape(lower.shape[-2:])
        elif "k" in axes and lower.ndim == 6:
            lower, upper = lower[0], upper[0]
        return replace(self, lower=lower, upper=upper)


def by_group(last: str, value: Floats) -> Known:
    """A parameter with the ``last`` two axes, after those of the cells that it differs by."""
    sizes = value.shape[:-2] or (1, 1, 1)
    groups = {axis: size for axis, size in zip("zxy", sizes, strict=True) if size > 1}
    return Known("".join(groups) + last, value.reshape(*groups.values(), *value.shape[-2:]))


def true_sizes(measurements: Sequence[Measurement]) -> dict[tuple[str, int], int]:
    """The number of levels of each thing that they measure, in order."""
    return {each.truth: each.n_true for each in measurements}


def digits(measurements: Sequence[Measurement]) -> Iterator[tuple[Ints, Ints]]:
    """Each one's own level in every combination of the recorded levels, and of the true ones."""
    truths, sizes = true_sizes(measurements), [each.n_recorded for each in measurements]
    recorded = np.unravel_index(np.arange(math.prod(sizes)), sizes)
    true = np.unravel_index(np.arange(math.prod(truths.values())), list(truths.values()))
    for each, own in zip(measurements, recorded, strict=True):
        yield own, true[list(truths).index(each.truth)]


def together(measurements: Sequence[Measurement]) -> tuple[Floats, Floats]:
    """Frechet's bounds on the chance of each combination, however the errors go together."""
    lower, upper = np.ones(()), np.ones(())
    for each, (recorded, true) in zip(measurements, digits(measurements), strict=True):
        own = np.s_[..., recorded[:, None], true]
        lower, upper = lower + (each.lower[own] - 1), np.minimum(upper, each.upper[own])
    return np.maximum(lower, 0.0), upper
