"""The search's progress, and the bootstrap's replicates."""

from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.base import BaseEstimator

from ..._data.levels import preview
from .. import wording
from ..result import Result, result_of
from .base import (
    BLUE,
    INK,
    ORANGE,
    Display,
    ResultDisplay,
    legend,
    x_label,
)

_SIDES = (("lower", BLUE, "o", "//"), ("upper", ORANGE, "s", "\\\\"))


class ConvergenceDisplay(Display):
    """The gap between the proven and the attained value of each end, by iteration.

    Parameters
    ----------
    trace : DataFrame
        One target's rows of ``convergence_trace_``.
    label : str
        The target's name.
    tolerance : float
        The gap at which the search may stop.
    """

    def __init__(self, trace: pd.DataFrame, label: str, tolerance: float) -> None:
        self.trace, self.label, self.tolerance = trace, label, tolerance

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, *, target: str = "ace", ax: Axes | None = None
    ) -> Self:
        """Plot one ``target`` of a fit on ``ax``, or in a new figure, and return the display."""
        return cls._from_result(result_of(estimator), target).plot(ax)

    @classmethod
    def _from_result(cls, result: Result, target: str = "ace") -> Self:
        if (trace := result.trace) is None:
            raise ValueError("ConvergenceDisplay needs an estimator fitted with no learner.")
        targets = trace["target"].unique().tolist()
        if target not in targets:
            raise ValueError(f"target must be one of {preview(targets)}; got {target!r}.")
        scale = abs(result.problem.plan.scale[targets.index(target)]) or 1.0
        label = wording.effect(result) if target == "ace" else target
        return cls(trace[trace["target"] == target], label, result.problem.delta * scale)

    def _height(self) -> float:
        return 3.2

    def _draw(self, ax: Axes) -> None:
        floor = self.tolerance * 1e-4  # a gap of zero has no place on a log scale
        for side, colour, marker, _ in _SIDES:
            rows = self.trace[self.trace["side"] == side]
            gaps = rows["gap"].clip(lower=floor).replace(np.inf, np.nan)
            every = max(1, len(rows) // 15)
            style = {"color": colour, "marker": marker, "markevery": every, "fillstyle": "none"}
            ax.plot(rows["iteration"], gaps, label=f"{side.capitalize()} end", **style)  # type: ignore[arg-type]
        ax.axhline(self.tolerance, color=INK, linewidth=0.8, linestyle="--", label="Gap asked for")
        ax.set_yscale("log")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        x_label(ax, f"Iteration of the search: {self.label}")
        ax.set_ylabel("Gap left")
        legend(ax)


class BootstrapDisplay(ResultDisplay):
    """The replicates of each end of the ACE, with the confidence interval.

    Parameters
    ----------
    replicates : DataFrame
        A fit's ``bootstrap_``.
    confidence_interval : (float, float)
        Its ``ace_ci_``.
    label : str
        The quantity on the horizontal axis.
    ci_label : str, default="Confidence interval"
        The legend's name for the interval.
    """

    def __init__(
        self,
        replicates: pd.DataFrame,
        confidence_interval: tuple[float, float],
        label: str,
        *,
        ci_label: str = "Confidence interval",
    ) -> None:
        self.replicates, self.confidence_interval = replicates, confidence_interval
        self.label, self.ci_label = label, ci_label

    @classmethod
    def _from_result(cls, result: Result) -> Self:
        if result.replicates is None or result.ace_ci is None:
            raise ValueError(
                "BootstrapDisplay needs an estimator fitted with n_bootstrap, and no learner."
            )
        label, ci_label = wording.effect(result), wording.ci_label(result)
        return cls(result.replicates.copy(), result.ace_ci, label, ci_label=ci_label)

    def _height(self) -> float:
        return 3.2

    def _draw(self, ax: Axes) -> None:
        ends = self.replicates[["lower", "upper"]].to_numpy()
        bins = np.linspace(ends.min() - 1e-9, ends.max() + 1e-9, 45).tolist()
        for side, colour, _, hatch in _SIDES:
            label = f"{side.capitalize()} end"
            ax.hist(
                self.replicates[side], bins, histtype="step", color=colour, hatch=hatch, label=label
            )
        for end, label in zip(self.confidence_interval, (self.ci_label, ""), strict=True):
            ax.axvline(end, color=INK, linestyle="--", linewidth=1, label=label)
        ax.locator_params(axis="x", nbins=5)
        x_label(ax, self._in_units(ax.xaxis, self.label))
        ax.set_ylabel("Replicates")
        legend(ax)
