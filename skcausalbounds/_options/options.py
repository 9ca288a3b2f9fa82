"""The estimator's parameters, as a fit keeps them once they are checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._arguments import check_number
from .._data.layout import Layout
from .._data.proxy_bounds import ProxyBounds
from .._model.assumption import Assumption
from .._model.measurement import Measurement
from .._model.model import Model
from .._solver.settings import Settings


def seed_from(state: Any) -> int:
    """One number that repeats whatever a ``random_state`` seeds."""
    if isinstance(state, np.random.Generator):
        return int(state.integers(2**32))
    if state is None or isinstance(state, np.random.RandomState):
        return int((state or np.random).randint(2**31))
    check_number("random_state", state, 0, math.inf, whole=True)
    return int(state)


@dataclass(frozen=True)
class Options:
    """Checked parameters. ``contrast`` is a list of (level, weight), or None for the default.

    Until the data are read, ``model`` has the envelope of any groups' bounds, and no restrictions.
    With ``targets_only``, a fit may leave out all but the ACE's and the arms' bounds.
    """

    bounds: ProxyBounds
    layout: Layout
    model: Model
    settings: Settings
    contrast: list[tuple[Any, float]] | None
    population: str
    delta: float
    on_incompatible: str
    n_bootstrap: int
    confidence_level: float
    ci_method: str
    random_state: Any
    n_jobs: int | None
    verbose: int
    learner: Any = None
    cv: Any = 5
    prevalence: float | None = None
    assumptions: tuple[Assumption, ...] = ()
    targets_only: bool = False
    further_bounds: Sequence[ProxyBounds] = ()

    @property
    def accuracies(self) -> list[ProxyBounds]:
        """The bounds of each of the layout's measurements."""
        return [self.bounds, *self.further_bounds]

    @property
    def treated(self) -> Any:
        """The level that a stated contrast weighs most, or None."""
        return max(self.contrast, key=lambda pair: pair[1])[0] if self.contrast else None

    @property
    def has_groups(self) -> bool:
        """Whether any bounds differ by group."""
        return any(each.by for each in self.accuracies)

    def with_bounds(self, bounds: ProxyBounds, *further: ProxyBounds) -> Self:
        """The same under other bounds, whose rows are in the table's order."""
        own = replace(self, bounds=bounds, further_bounds=list(further or self.further_bounds))
        measurements = [
            Measurement(each.axis, *stated.envelope, each.confounder)
            for each, stated in zip(self.layout.measurements, own.accuracies, strict=True)
        ]
        return replace(own, model=self.model.measured_by(measurements))

    @property
    def has_intervals(self) -> bool:
        """Whether a fit gives confidence intervals."""
        return self.n_bootstrap > 0 or self.learner is not None

    def seeded(self) -> Self:
        """With ``random_state`` as one number that repeats the fit; None if nothing is random."""
        return replace(
            self, random_state=seed_from(self.random_state) if self.has_intervals else None
        )
