"""The assumptions about the proxy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._arrays import divide, largest, total
from .._typing import Floats, Ints
from .assumption import Restriction


@dataclass(frozen=True)
class Model:
    """Assumptions under which a table is read.

    Attributes
    ----------
    name : {"differential", "nondifferential", "relaxed"}
    lower, upper : ndarray of shape (w, u), (z, x, y, w, u) or (kind, z, x, y, w, u)
        Bounds on ``P(W=w | U=u)``. An axis of cells that they do not differ by has length one.
    proxy_affects_outcome : bool
    min_mass : float
        Floor on ``P(U=u, X=x)`` in every arm that has mass.
    unresolved : bool
        Tables have a further, last outcome level, for the mass whose outcome is not known.
    kind_of : int ndarray of shape (stratum,), or None
        Where the bounds differ between strata, each one's. Programmes take one kind at a time.
    restrictions : list of Restriction
    """

    name: str
    lower: Floats
    upper: Floats
    proxy_affects_outcome: bool = False
    min_mass: float = 0.0
    unresolved: bool = False
    kind_of: Ints | None = None
    restrictions: Sequence[Restriction] = ()

    @property
    def n_proxy(self) -> int:
        return int(self.lower.shape[-2])

    @property
    def n_classes(self) -> int:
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
        return np.minimum(lower, upper), np.maximum(lower, upper)

    @property
    def allows_any_split(self) -> bool:
        """Whether every proxy level can be all that some class shows."""
        return self.name == "differential" and bool(
            (largest(self.attainable[1], "wu->w") == 1).all()
        )

    @property
    def central(self) -> Floats:
        """A matrix in the middle of the bounds, whose columns sum to one."""
        lower, upper = self.attainable
        short, room = (total(part, "wu->u", keepdims=True) for part in (lower, upper - lower))
        return lower + (upper - lower) * divide(1 - short, room)

    @cached_property
    def resolution(self) -> float:
        """About the least change in the proxy's split that a unit change in the classes' makes."""
        lower, upper = self.attainable
        singular = np.linalg.svd(self.central, compute_uv=False)[..., -1]
        return max(float(np.maximum(singular, largest(upper - lower, "wu->")).min()), 1e-12)

    def restrictions_of(self, kind: type) -> list[Restriction]:
        """Those of one kind of assumption."""
        return [each for each in self.restrictions if isinstance(each.assumption, kind)]

    def widened(self, amount: float) -> Self:
        """The same model with every bound moved outwards by ``amount``."""
        return replace(
            self,
            lower=np.maximum(self.lower - amount, 0.0),
            upper=np.minimum(self.upper + amount, 1.0),
        )

    def only(self, strata: Any) -> Self:
        """The model for some of the strata."""
        return self if self.kind_of is None else replace(self, kind_of=self.kind_of[strata])

    def of(self, stratum: Any) -> Self:
        """The model for one stratum's table."""
        if self.kind_of is None:
            return self
        at = self.kind_of[stratum] if self.by_cell else (self.kind_of[stratum], 0, 0, 0)
        return replace(self, lower=self.lower[at], upper=self.upper[at], kind_of=None)

    def kinds(self, n_tables: int) -> Iterator[tuple[Ints, Self]]:
        """The tables of each kind, and their model. The strata may come several times over."""
        assert self.kind_of is not None
        kind = np.resize(self.kind_of, n_tables)
        for first in np.unique(self.kind_of, return_index=True)[1]:
            yield np.flatnonzero(kind == self.kind_of[first]), self.of(first)

    def envelope(self, axes: str = "kzxy") -> Self:
        """The model whose bounds hold all of these along some axes; ``k`` is the kind."""
        if self.lower.ndim == 2:
            return self
        names = "kzxywu"[-self.lower.ndim :]
        along = tuple(place for place, name in enumerate(names) if name in axes)
        lower, upper = self.lower.min(along, keepdims=True), self.upper.max(along, keepdims=True)
        if lower.size == self.n_proxy * self.n_classes:
            lower, upper = lower.reshape(lower.shape[-2:]), upper.reshape(lower.shape[-2:])
        elif "k" in axes and self.kind_of is not None:
            lower, upper = lower[0], upper[0]
        return replace(
            self, lower=lower, upper=upper, kind_of=self.kind_of if lower.ndim == 6 else None
        )

    def each_cell(self, shape: tuple[int, ...]) -> Self:
        """With bounds (n, w, u) for the flattened cells (..., stratum, z, x, y), if they differ."""
        if self.lower.ndim == 2:
            return self
        lower, upper = (
            np.broadcast_to(
                bound if self.kind_of is None else bound[self.kind_of], (*shape, *bound.shape[-2:])
            ).reshape(-1, *bound.shape[-2:])
            for bound in (self.lower, self.upper)
        )
        return replace(self, lower=lower, upper=upper, kind_of=None)

    def cells_at(self, index: Any) -> Self:
        """Some of the cells of `each_cell`."""
        if self.lower.ndim == 2:
            return self
        return replace(self, lower=self.lower[index], upper=self.upper[index])
