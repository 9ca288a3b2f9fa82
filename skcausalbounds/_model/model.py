"""The assumptions under which a table is read."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._arrays import largest
from .._typing import Floats, Ints
from .assumption import Restriction
from .measurement import Measurement, together, true_sizes


@dataclass(frozen=True)
class Model:
    """The measurements, the graph and any further restrictions.

    With several proxies, ``w`` runs through the combinations of their levels, and ``u`` through
    those of the confounders'.

    Attributes
    ----------
    name : {"differential", "nondifferential", "relaxed"}
    lower, upper : ndarray
        The first proxy's bounds, as in `Measurement`. With no confounder they are a single one.
    proxy_affects_outcome : bool
    min_mass : float
        Floor on ``P(U=u, X=x)`` in every arm that has mass.
    unresolved : bool
        Tables have a further, last outcome level, for the mass whose outcome is not known.
    kind_of : int ndarray of shape (stratum,), or None
        Where the bounds differ between strata, each one's. Programmes take one kind at a time.
    restrictions : list of Restriction
    further : list of Measurement
        Any other proxies, and then any of the outcome and of the treatment.
    labelled : tuple of int
        The axes among (x, y, each proxy) whose true level the tables give as a label; see `labels`.
    """

    name: str
    lower: Floats
    upper: Floats
    proxy_affects_outcome: bool = False
    min_mass: float = 0.0
    unresolved: bool = False
    kind_of: Ints | None = None
    restrictions: Sequence[Restriction] = ()
    further: Sequence[Measurement] = ()
    labelled: tuple[int, ...] = ()

    @cached_property
    def measurements(self) -> list[Measurement]:
        return [Measurement("w", self.lower, self.upper), *self.further]

    @cached_property
    def proxies(self) -> list[Measurement]:
        return [each for each in self.measurements if each.axis == "w"]

    @property
    def has_one_measurement(self) -> bool:
        """Whether ``lower`` and ``upper`` say it all, as every specialised route needs."""
        return not (self.further or self.labelled)

    @property
    def misclassified(self) -> str:
        """Those of the axes ``x`` and ``y`` on which a table's levels need not be the true ones."""
        measured = [each.axis for each in self.further]
        return "".join(a for i, a in enumerate("xy") if a in measured or i in self.labelled)

    @cached_property
    def n_proxy(self) -> int:
        return math.prod(each.n_recorded for each in self.proxies)

    @cached_property
    def n_classes(self) -> int:
        return math.prod(true_sizes(self.proxies).values())

    @property
    def by_cell(self) -> bool:
        """Whether the first proxy's bounds differ between the cells of a table."""
        return self.measurements[0].by_cell

    @property
    def attainable(self) -> tuple[Floats, Floats]:
        """The first proxy's."""
        return self.measurements[0].attainable

    @property
    def central(self) -> Floats:
        """The first proxy's."""
        return self.measurements[0].central

    @property
    def allows_any_split(self) -> bool:
        """Whether every proxy level can be all that some class shows."""
        return self.name == "differential" and bool(
            (largest(self.attainable[1], "wu->w") == 1).all()
        )

    @cached_property
    def resolution(self) -> float:
        """About the least change in a table that a unit change in the latent table makes."""
        return max(math.prod(each.resolution for each in self.measurements), 1e-12)

    def restrictions_of(self, kind: type) -> list[Restriction]:
        """Those of one kind of assumption."""
        return [each for each in self.restrictions if isinstance(each.assumption, kind)]

    def measured_by(self, measurements: Sequence[Measurement]) -> Self:
        """The same with other measurements, of which the first is a proxy."""
        first, *further = measurements
        kind_of = self.kind_of if any(each.lower.ndim == 6 for each in measurements) else None
        return replace(self, lower=first.lower, upper=first.upper, further=further, kind_of=kind_of)

    def _each(self, change: Callable[[Measurement], Measurement]) -> Self:
        return self.measured_by([change(each) for each in self.measurements])

    def as_one_proxy(self) -> Self:
        """A looser model of the confounders alone, with the proxies' combinations as one proxy."""
        if self.has_one_measurement:
            return self
        plain = replace(self, name="differential", labelled=())
        return plain.measured_by([Measurement("w", *together(self.proxies))])

    def widened(self, amount: float) -> Self:
        """The same model with every bound moved outwards by ``amount``."""
        return self._each(lambda each: each.widened(amount))

    def only(self, strata: Any) -> Self:
        """The model for some of the strata."""
        return self if self.kind_of is None else replace(self, kind_of=self.kind_of[strata])

    def of(self, stratum: Any) -> Self:
        """The model for one stratum's table."""
        if self.kind_of is None:
            return self
        kind = self.kind_of[stratum]

        def own(each: Measurement) -> Measurement:
            if each.lower.ndim < 6:
                return each
            return each.at(kind if each.by_cell else (kind, 0, 0, 0))

        return self._each(own)

    def kinds(self, n_tables: int) -> Iterator[tuple[Ints, Self]]:
        """The tables of each kind, and their model. The strata may come several times over."""
        assert self.kind_of is not None
        kind = np.resize(self.kind_of, n_tables)
        for first in np.unique(self.kind_of, return_index=True)[1]:
            yield np.flatnonzero(kind == self.kind_of[first]), self.of(first)

    def envelope(self, axes: str = "kzxy") -> Self:
        """The model whose bounds hold all of these along some axes; ``k`` is the kind."""
        if all(each.lower.ndim == 2 for each in self.measurements):
            return self
        return self._each(lambda each: each.envelope(axes))

    def each_cell(self, shape: tuple[int, ...]) -> Self:
        """With bounds (n, w, u) for the flattened cells (..., stratum, z, x, y), if they differ.

        This and `cells_at` are for a model with one measurement.
        """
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
