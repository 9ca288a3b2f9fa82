"""How to read a frame, and the table that comes of it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from .._arrays import total
from .._typing import Floats, Ints

#: Limits, well above real use, that catch an ID or a continuous column before it is tabulated.
MAX_LEVELS = 50
MAX_COVARIATE_LEVELS = 10_000
MAX_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Outcome:
    """The outcome's levels, or its knots, and the value that each has in the ACE.

    ``event`` is the level that counts as 1, or None where the values are the outcome's own.
    Any ``competing`` events are among the rows at the other level.
    """

    levels: list[Any]
    values: Floats
    event: Any = None
    continuous: bool = False
    guessed: bool = False
    competing: tuple[Any, ...] = ()


class Recorded(NamedTuple):
    """A mismeasured column, as far as reading it goes.

    Attributes
    ----------
    axis : {"w", "y", "x"}
        It is a proxy, the outcome or the treatment.
    levels : list or None
        The row labels of its bounds, where they have them.
    validated : column name or None
    n_true : int
        The columns of its bounds, or zero if it has none.
    confounder, of : int, and name or None
        The number of a proxy's confounder, and its name if it is not the first.
    true_levels : list or None
        A validated confounder's, in a fit that is scoring.
    """

    axis: str
    column: Hashable
    levels: list[Any] | None = None
    validated: Hashable | None = None
    n_true: int = 0
    confounder: int = 0
    of: Hashable | None = None
    true_levels: list[Any] | None = None

    @property
    def truth(self) -> tuple[str, int]:
        """What it measures. The proxies of one confounder share this."""
        return self.axis, self.confounder


class Levels(NamedTuple):
    """Those that a mismeasured column turned out to have, and those of any validated truth.

    An order is guessed where neither the labels nor the user vouch for it.
    """

    recorded: list[Any]
    recorded_guessed: bool = False
    true: list[Any] | None = None
    true_guessed: bool = False


@dataclass(frozen=True)
class Layout:
    """Which columns play which part, and what is known of their levels beforehand.

    Attributes
    ----------
    proxy_levels : list or None
        The row labels of the bounds, where they have them.
    arms : tuple
        Treatment levels to keep even if no row has them.
    fitted_outcome : Outcome or None
        When scoring, the outcome's coding, which new data may extend. Scoring also accepts a
        sample that lacks some of ``arms``.
    learned : tuple
        Covariates that go to a learner as they are; ``covariates`` are those that make strata.
    drop_learned : bool
        A row that lacks one of those is incomplete.
    confounder : column name or None
        ``classes`` are its levels, in a fit that is scoring.
    follow_up : column name or None
    horizon : float or None
    time_unit : str or None
        ``"days"`` where the times are timedeltas, and None where they are plain numbers.
    censored : level or None
        The outcome's level that means censored.
    subgroups : tuple
        Those of the covariates by whose levels the effect is also reported.
    imputation : column name or None
    further : list of Recorded
        Any other proxies, and then any of the outcome and of the treatment.
    n_classes : int
        The columns of the first proxy's bounds, or zero if it has none.
    reads_scores : bool
        There is a learner, so a validated column's record may be a continuous score.
    hidden_name : str
        What to call a confounder that has no column.
    """

    treatment: Hashable
    outcome: Hashable
    proxy: Hashable
    covariates: tuple[Hashable, ...] = ()
    exposure_proxy: Hashable | None = None
    count: Hashable | None = None
    missing: str = "raise"
    event: Any = None
    outcome_knots: Any = None
    proxy_levels: list[Any] | None = None
    arms: tuple[Any, ...] = ()
    fitted_outcome: Outcome | None = None
    learned: tuple[Hashable, ...] = ()
    drop_learned: bool = False
    confounder: Hashable | None = None
    classes: list[Any] | None = None
    follow_up: Hashable | None = None
    horizon: float | None = None
    time_unit: str | None = None
    censored: Any = None
    subgroups: tuple[Hashable, ...] = ()
    imputation: Hashable | None = None
    further: Sequence[Recorded] = ()
    n_classes: int = 0
    reads_scores: bool = False
    hidden_name: str = "U"

    @property
    def has_learner(self) -> bool:
        return bool(self.learned) or self.reads_scores

    @cached_property
    def measurements(self) -> list[Recorded]:
        """Every mismeasured column. The first is the proxy, or None if there is no confounder."""
        own = self.proxy, self.proxy_levels, self.confounder, self.n_classes
        return [Recorded("w", *own, true_levels=self.classes), *self.further]

    @property
    def proxies(self) -> list[Hashable]:
        return [e.column for e in self.measurements if e.axis == "w" and e.column is not None]

    @property
    def validated(self) -> list[Hashable]:
        """The columns that hold a true value in some rows. They alone may have missing values."""
        return list({e.validated: 0 for e in self.measurements if e.validated is not None})

    def misclassified(self, axis: str) -> Recorded | None:
        """The measurement of the treatment, ``"x"``, or of the outcome, ``"y"``."""
        return next((each for each in self.further if each.axis == axis), None)

    def as_time(self, time: float | None) -> str:
        """A time as text, with its unit if it has one."""
        unit = self.time_unit or ""
        return f"{time:g} {unit.removesuffix('s') if time == 1 else unit}".rstrip()

    @property
    def roles(self) -> list[tuple[str, Hashable]]:
        """Each column that is used, with the argument that named it."""
        named = [("treatment", self.treatment), ("outcome", self.outcome)]
        named += [("proxy", name) for name in self.proxies]
        named += [
            ("subgroups" if name in self.subgroups else "covariates", name)
            for name in (*self.covariates, *self.learned)
        ]
        named += [("validated", name) for name in self.validated if name != self.confounder]
        optional = ("exposure_proxy", "count", "confounder", "follow_up")
        return named + [(r, getattr(self, r)) for r in optional if getattr(self, r) is not None]


@dataclass(frozen=True)
class CountTable:
    """Weighted counts of shape (stratum, z, x, y, w), with the labels of each axis.

    Attributes
    ----------
    arm_order : list of int
        The arms that have rows, from control to treated.
    arm_order_guessed : bool
    proxy_order_guessed : bool
        The proxy's levels are in an order that neither they nor the user vouch for.
    n_observations, n_dropped : float
        Rows, each taken as often as its count says.
    exact : bool
        The counts were probabilities.
    weighted, clustered, surveyed : bool
        The rows have sample weights, groups, and survey strata.
    reordered : tuple of str
        The arguments of ``fit`` that had the frame's index in another order.
    n_groups : int or None
    groups_by_arm : int ndarray of shape (x,), or None
    n_effective : float or None
        With weights, what the observations are worth by Kish's formula.
    effective_cells : ndarray of shape (x, y), or None
        The same for each arm and outcome, where the outcome decided the weights.
    classes : list or None
        The confounder's levels, where some rows have it.
    class_order_guessed : bool
    case_control_weights : ndarray of shape (y,), or None
        In a case-control sample, the factor that ``counts`` has for each outcome.
    odd_values : tuple of (column name, list)
        What look like codes for "unknown", in the columns whose values the table does not keep.
    n_lacking_covariates : float
        Observations that a learner took although some covariate was missing.
    subgroups : list of Subgroup
    further : list of Levels
        Those of the layout's further measurements. With several proxies, ``proxy_levels`` are the
        first one's, and the last axis runs through their combinations.
    scores : tuple
        The columns that held a continuous score.
    n_partly_validated : float
        Observations that have some of the validated columns, and not all.
    counts_like_weights : bool
        The counts are fractional, on far more rows than the table has entries.
    """

    counts: Floats
    layout: Layout
    strata: list[tuple[Any, ...]]
    exposure_levels: list[Any]
    arms: list[Any]
    outcome: Outcome
    proxy_levels: list[Any]
    arm_order: list[int]
    arm_order_guessed: bool
    proxy_order_guessed: bool
    n_observations: float
    n_dropped: float
    exact: bool
    weighted: bool
    clustered: bool
    reordered: tuple[str, ...] = ()
    n_groups: int | None = None
    n_effective: float | None = None
    groups_by_arm: Ints | None = None
    classes: list[Any] | None = None
    class_order_guessed: bool = False
    case_control_weights: Floats | None = None
    odd_values: tuple[tuple[Hashable, list[Any]], ...] = ()
    n_lacking_covariates: float = 0.0
    counts_like_weights: bool = False
    surveyed: bool = False
    subgroups: list[Any] = field(default_factory=list)
    further: Sequence[Levels] = ()
    scores: tuple[Hashable, ...] = ()
    n_partly_validated: float = 0.0
    effective_cells: Floats | None = None

    @property
    def measurements(self) -> list[tuple[Recorded, Levels]]:
        """Every mismeasured column, with its levels."""
        first = self.proxy_levels, self.proxy_order_guessed, self.classes, self.class_order_guessed
        return list(zip(self.layout.measurements, [Levels(*first), *self.further], strict=True))

    @property
    def covariates(self) -> pd.DataFrame:
        """Their values, with a row for each stratum."""
        return pd.DataFrame(self.strata, columns=pd.Index(self.layout.covariates), dtype=object)

    def pooled(self) -> "CountTable":
        """The table with no strata and no exposure proxy."""
        return replace(
            self,
            counts=total(self.counts, "szxyw->xyw", keepdims=True),
            layout=replace(self.layout, covariates=(), exposure_proxy=None),
            strata=[()],
            exposure_levels=[None],
        )

    @property
    def observations(self) -> Floats:
        """The counts as sampled, scaled to sum to the effective number of observations."""
        counts = (
            self.counts
            if self.case_control_weights is None
            else self.counts / self.case_control_weights[:, None]
        )
        return counts * ((self.n_effective or self.n_observations) / counts.sum())
