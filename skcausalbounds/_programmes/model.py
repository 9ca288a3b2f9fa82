"""The assumptions about the proxy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._arrays import divide
from .._typing import Floats


@dataclass(frozen=True)
class Model:
    """Assumptions under which a table is read.

    Attributes
    ----------
    name : {"differential", "nondifferential", "relaxed"}
    lower, upper : ndarray of shape (w, u)
        Bounds on ``P(W=w | U=u)``.
    proxy_affects_outcome : bool
    min_mass : float
        Floor on ``P(U=u, X=x)`` in every arm that has mass.
    unresolved : bool
        Tables have a further, last outcome level, for the mass whose outcome is not known.
    """

    name: str
    lower: Floats
    upper: Floats
    proxy_affects_outcome: bool = False
    min_mass: float = 0.0
    unresolved: bool = False

    @property
    def n_proxy(self) -> int:
        return int(self.lower.shape[0])

    @property
    def n_classes(self) -> int:
        return int(self.lower.shape[1])

    @cached_property
    def attainable(self) -> tuple[Floats, Floats]:
        """The bounds, less the values that no column summing to one can take."""
        lower = np.maximum(self.lower, 1 - (self.upper.sum(0) - self.upper))
        upper = np.minimum(self.upper, 1 - (self.lower.sum(0) - self.lower))
        return np.minimum(lower, upper), np.maximum(lower, upper)

    @property
    def allows_any_split(self) -> bool:
        """Whether every proxy level can be all that some class shows."""
        return self.name == "differential" and bool((self.attainable[1].max(1) == 1).all())

    @property
    def central(self) -> Floats:
        """A matrix in the middle of the bounds, whose columns sum to one."""
        lower, upper = self.attainable
        return lower + (upper - lower) * divide(1 - lower.sum(0), (upper - lower).sum(0))

    @cached_property
    def resolution(self) -> float:
        """About the least change in the proxy's split that a unit change in the classes' makes."""
        lower, upper = self.attainable
        return max(np.linalg.svd(self.central, compute_uv=False)[-1], (upper - lower).max(), 1e-12)

    def widened(self, amount: float) -> Self:
        """The same model with every bound moved outwards by ``amount``."""
        return replace(
            self,
            lower=np.maximum(self.lower - amount, 0.0),
            upper=np.minimum(self.upper + amount, 1.0),
        )
