"""Intervals, one a row."""

from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._data import labels
from ..._text import describe
from .. import wording
from ..result import Result
from .base import (
    BLUE,
    GREY,
    INK,
    LITERAL,
    Display,
    ResultDisplay,
    fitted,
    legend,
    room,
    x_label,
)

_MAX_STRATA = 30


class _Forest(Display):
    """Intervals, one a row.

    Parameters
    ----------
    rows : DataFrame
        Indexed by label, with ``lower`` and ``upper``. Optional columns: ``ci_lower``,
        ``ci_upper``, ``muted`` for rows shown only for comparison, and ``off_scale`` for those that
        may run past the axis's ends.
    label : str
        The quantity on the horizontal axis.
    null : float or None, default=0.0
        Where to draw a reference line.
    ci_label : str, default="Confidence interval"
        The legend's name for the confidence intervals.
    """

    _has_numbers = True

    def __init__(
        self,
        rows: pd.DataFrame,
        label: str,
        *,
        null: float | None = 0.0,
        ci_label: str = "Confidence interval",
    ) -> None:
        self.rows, self.label, self.null, self.ci_label = rows, label, null, ci_label

    def _height(self) -> float:
        return 1.3 + 0.45 * len(self.rows)

    def _draw(self, ax: Axes) -> None:
        rows, heights, units = self.rows, np.arange(len(self.rows)), self._units
        colours = np.where(rows.get("muted", np.zeros(len(rows), bool)), GREY, BLUE)
        ends, is_wide = rows[["lower", "upper"]].to_numpy(), room(ax) > 6
        scaled = rows[~rows.get("off_scale", np.zeros(len(rows), bool))]
        shown = scaled.filter(["lower", "upper", "ci_lower", "ci_upper"]).to_numpy().ravel()
        shown = np.append(shown[np.isfinite(shown)], [] if self.null is None else self.null)
        limits = np.array([shown.min(), shown.max()]) + 0.06 * (np.ptp(shown) or 0.1) * np.array(
            [-1, 1]
        )
        if self.null is not None:
            ax.axvline(self.null, color=INK, linewidth=0.8, linestyle=":")
        if "ci_lower" in rows:
            least, most = (rows[name].clip(*limits) for name in ("ci_lower", "ci_upper"))
            ax.hlines(heights, least, most, INK, linewidth=1.2, label=self.ci_label)
        ax.hlines(heights, rows["lower"], rows["upper"], colours.tolist(), linewidth=8)
        # A marker keeps an interval of no width visible.
        point = ends[:, 1] - ends[:, 0] < 0.01 * np.ptp(limits)
        ax.scatter(
            ends[point].mean(1), heights[point], c=colours[point].tolist(), marker="D", zorder=3
        )
        for limit, beyond, marker in zip(
            limits, (ends[:, 0] < limits[0], ends[:, 1] > limits[1]), "<>", strict=True
        ):
            ax.plot([limit] * beyond.sum(), heights[beyond], marker, color=INK, ms=9, clip_on=False)
        for height, pair in enumerate(ends if self._has_numbers else ()):
            x, y, side = (1.03, height, "left") if is_wide else (1, height - 0.32, "right")
            where = ax.get_yaxis_transform()
            ax.text(
                x, y, units.span(*pair), transform=where, ha=side, va="center", fontsize="small"
            )
        names = [fitted(ax, str(label), 0.45) for label in rows.index]
        ax.set_yticks(heights, names, fontsize="medium" if is_wide else "small", **LITERAL)
        ax.locator_params(axis="x", nbins=6 if is_wide else 3)
        ax.set(xlim=tuple(limits), ylim=(len(rows) - 0.4, -0.6))
        x_label(ax, self._in_units(ax.xaxis, self.label), 0.6 if is_wide else 0.55)
        if "ci_lower" in rows:
            legend(ax)


class MainFigure(_Forest):
    """A report's first figure, which stands under the table of its numbers."""

    _has_numbers = False

    def _height(self) -> float:
        return 0.85 + 0.26 * len(self.rows)


def _with_ci(rows: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Give the ACE's confidence interval to the one row that is not muted."""
    if result.ace_ci is not None:
        rows["ci_lower"], rows["ci_upper"] = (
            np.where(rows["muted"], np.nan, end) for end in result.ace_ci
        )
    return rows


class IntervalDisplay(_Forest, ResultDisplay):
    """The ACE's bounds beside the crude, proxy-adjusted and assumption-free answers.

    The last is so wide that it may run off the axis, where it ends in an arrowhead.

    Build it with `from_estimator`. Its data are in ``rows``.
    """

    @classmethod
    def _from_result(cls, result: Result) -> Self:
        rows = wording.answers(result, "Estimated bounds" if result.learned else "Bounds").assign(
            muted=[False, True, True, True], off_scale=[False, False, False, True]
        )
        return cls(
            _with_ci(rows, result), wording.effect(result), ci_label=wording.ci_label(result)
        )


class AssumptionsDisplay(_Forest, ResultDisplay):
    """The ACE's bounds as each of the estimator's ``assumptions`` is added in turn.

    Build it with `from_estimator`. Its data are in ``rows``.
    """

    @classmethod
    def _from_result(cls, result: Result) -> Self:
        if (rows := wording.steps(result)) is None:
            raise ValueError("AssumptionsDisplay needs an estimator fitted with assumptions.")
        rows = _with_ci(rows.assign(muted=np.arange(len(rows)) < len(rows) - 1), result)
        return cls(rows, wording.effect(result), ci_label=wording.ci_label(result))


class ArmBoundsDisplay(_Forest, ResultDisplay):
    """The bounds on each arm's risk, mean or outcome probabilities.

    Build it with `from_estimator`. Its data are in ``rows``.
    """

    @classmethod
    def _from_result(cls, result: Result) -> Self:
        rows, outcome = result.bounds, result.table.outcome
        if result.bounds_ci is not None:
            rows[["ci_lower", "ci_upper"]] = result.bounds_ci.to_numpy()
        quantity, names = wording.quantity(result), rows.index.names[:1]
        if outcome.event is not None:
            rows = rows.iloc[outcome.levels.index(outcome.event) :: len(outcome.levels)]
        elif not outcome.continuous:
            quantity, names = "Probability", rows.index.names
        rows = rows.set_axis([describe(names, row[: len(names)]) for row in rows.index])
        label = (
            f"{wording.capitalised(quantity)} if {result.table.layout.treatment} were set for "
            f"{wording.whom(result)}"
        )
        return cls(rows, label, null=None, ci_label=wording.ci_label(result))


class StrataDisplay(_Forest, ResultDisplay):
    """The ACE's bounds in each covariate stratum, up to the 30 largest, and overall.

    Build it with `from_estimator`. Its data are in ``rows``.
    """

    @classmethod
    def _from_result(cls, result: Result) -> Self:
        strata, table = result.strata, result.table
        if strata is None:
            raise ValueError(
                "StrataDisplay needs an estimator fitted with covariates, and no learner."
            )
        shown = np.sort(np.argsort(-strata["weight"].to_numpy(), kind="stable")[:_MAX_STRATA])
        names = [describe(table.layout.covariates, table.strata[i]) for i in shown]
        names.append(f"All {len(strata):,} strata")
        ends = np.vstack([strata[["lower", "upper"]].iloc[shown], result.ace])
        rows = labels.ends_frame(ends, pd.Index(names))
        rows = _with_ci(rows.assign(muted=np.arange(len(rows)) < len(shown)), result)
        if "ci_lower" in strata:
            limits = ["ci_lower", "ci_upper"]
            rows.loc[rows["muted"], limits] = strata[limits].to_numpy()[shown]
        return cls(rows, wording.effect(result), ci_label=wording.ci_label(result))


class SubgroupDisplay(_Forest, ResultDisplay):
    """A forest plot of the ACE's bounds in each subgroup, and overall.

    Build it with `from_estimator`. Its data are in ``rows``.
    """

    @classmethod
    def _from_result(cls, result: Result) -> Self:
        if (found := result.subgroups) is None:
            raise ValueError("SubgroupDisplay needs an estimator fitted with subgroups.")
        names = [
            f"{describe([c], [level])} (n = {n:,.0f})" for c, level, n in result.table.subgroups
        ]
        overall = [*result.ace, *(result.ace_ci or [np.nan] * 2)]
        rows = pd.DataFrame(
            [*found.to_numpy()[:, 1:], overall], [*names, "Overall"], found.columns[1:]
        )
        rows = rows.dropna(axis=1, how="all").assign(muted=np.arange(len(rows)) < len(names))
        return cls(rows, wording.effect(result), ci_label=wording.ci_label(result))
