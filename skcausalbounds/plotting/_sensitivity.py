"""How the answer depends on the bounds."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from sklearn.base import BaseEstimator

from .._arguments import as_list, check_number
from .._estimator.sensitivity.naming import varied
from .._estimator.sensitivity.refitter import Family, Refitter, check_use_ci, in_numbers
from .._options.accuracy.known import sensitivity_specificity_bounds
from .._results.cautions import warn
from .._results.plots.base import (
    BLUE,
    INK,
    PALE,
    Display,
    fitted,
    legend,
    room,
    x_label,
    y_label,
)
from .._results.plots.curve import CurveDisplay
from .._typing import Floats


def _effect(estimator: BaseEstimator) -> str:
    effect = "Effect" if estimator.learner is None else "Estimated effect"
    return f"{effect} of {estimator.treatment} on {estimator.outcome}"


def _edges(values: Floats) -> Floats:
    """Those of the cells around some values, which are in order."""
    halves = np.diff(values) / 2 if len(values) > 1 else np.array([0.01])
    return np.array([values[0] - halves[0], *(values[:-1] + halves), values[-1] + halves[-1]])


class SensitivityCurveDisplay(CurveDisplay):
    """The ACE's bounds along a family of bounds on the proxy, with the tipping point.

    Parameters
    ----------
    curve : DataFrame
        From `sensitivity_curve`, with numbers or timedeltas for values. Timedeltas are drawn as
        days, which are then the tipping point's unit too.
    tipping_point : float, default=NaN
        From `tipping_point`; drawn if finite.
    null : float, default=0.0
        Where to draw a reference line.
    xlabel, ylabel : str
        The family's parameter, and the effect.
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any,
        values: Iterable[Any],
        family: Family | None = None,
        *,
        null: float = 0.0,
        xlabel: str | None = None,
        ax: Axes | None = None,
        **fit_params: Any,
    ) -> Self:
        """Compute and plot the curve, for ``values`` from the narrowest bounds to the widest.

        The other arguments are those of `sensitivity_curve`. The tipping point is that of the
        bounds, not of their confidence interval. Without ``xlabel``, the axis is named for the
        parameter or the accuracy that follows the values.
        """
        check_number("null", null, -1e300, 1e300)
        refitter = Refitter.read(estimator, X, fit_params)
        curve, cautions = refitter.curve(values := list(values), family)
        warn(refitter.cautions + cautions)
        reached, point = (curve["lower"] <= null) & (curve["upper"] >= null), math.nan
        if not reached.all() and (last := np.flatnonzero(~reached)[-1]) < len(curve) - 1:
            along, (safe, lost) = in_numbers(family, values[last : last + 2])
            point, cautions = refitter.tipping_point(
                along, (safe, lost), null, use_ci=False, tolerance=abs(lost - safe) / 100
            )
            warn(cautions)
        return cls(
            curve,
            tipping_point=point,
            null=null,
            xlabel=xlabel or varied(refitter, family, values),
            ylabel=_effect(estimator),
        ).plot(ax)


class SensitivityMapDisplay(Display):
    """The sign of the effect for each least sensitivity and specificity of a binary proxy.

    Parameters
    ----------
    grid : DataFrame
        ``sensitivity`` and ``specificity``, and the columns of `sensitivity_curve`. With confidence
        limits, a cell is hatched where sampling error leaves its sign in doubt.
    null : float, default=0.0
        The effect that the bounds are compared with.
    proxy, label : str
        The mismeasured column's name, and the effect's.
    """

    def __init__(
        self,
        grid: pd.DataFrame,
        *,
        null: float = 0.0,
        proxy: str = "the proxy",
        label: str = "Effect",
    ) -> None:
        self.grid, self.null, self.proxy, self.label = grid, null, proxy, label

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any,
        sensitivities: Iterable[float],
        specificities: Iterable[float],
        *,
        levels: Sequence[Any] | None = None,
        null: float = 0.0,
        use_ci: bool = False,
        ax: Axes | None = None,
        **fit_params: Any,
    ) -> Self:
        """Compute and plot the map. Each cell allows anything from its two values up to one.

        ``levels`` is as for `sensitivity_specificity_bounds`; by default, the row labels of the
        estimator's bounds. ``use_ci`` shows sampling error, and needs ``n_bootstrap``; with a
        learner it is always shown. The other arguments are those of `sensitivity_curve`.
        """
        check_use_ci(estimator, use_ci)
        first = next((each.lower for each in as_list(estimator.measurements)), None)
        stated = first if estimator.proxy is None else estimator.lower_P
        if levels is None and isinstance(stated, pd.DataFrame):
            levels = stated.index.get_level_values(-1).unique().tolist()
        pairs = list(product(sorted(set(sensitivities)), sorted(set(specificities))))

        def family(least: tuple[float, float]) -> tuple[Any, Any]:
            return sensitivity_specificity_bounds((least[0], 1), (least[1], 1), levels=levels)

        refitter = Refitter.read(estimator, X, fit_params, bootstrap=use_ci)
        grid, cautions = refitter.curve(pairs, family)
        warn(refitter.cautions + cautions)
        grid = pd.DataFrame(pairs, columns=["sensitivity", "specificity"]).join(
            grid.drop(columns="value")
        )
        return cls(grid, null=null, proxy=str(refitter.column), label=_effect(estimator)).plot(ax)

    def _height(self) -> float:
        return 4.4

    def _kinds(self) -> list[tuple[pd.Series, str, dict[str, Any]]]:
        """The cells of each kind, with its name and style. Their shades differ in grey too."""
        grid, null = self.grid, self.null
        found: list[tuple[pd.Series, str, dict[str, Any]]] = []
        signs = (
            ("Above", "lower", 1, BLUE, "#BFDCEE", "///"),
            ("Below", "upper", -1, "#F0A24B", "#FBE6CD", "\\\\\\"),
        )
        for word, end, sign, colour, tint, hatch in signs:
            is_so = sign * (grid[end] - null) > 0
            is_sure = sign * (grid.get(f"ci_{end}", grid[end]) - null) > 0
            found.append((is_sure, f"{word} {null:g}", {"facecolor": colour}))
            style = {"facecolor": tint, "hatch": hatch, "edgecolor": colour}
            found.append((is_so & ~is_sure, f"{word} {null:g}, but not its CI", style))
        either = (grid["lower"] <= null) & (grid["upper"] >= null)
        found.append((either, f"Includes {null:g}", {"facecolor": "white", "edgecolor": "#BBBBBB"}))
        return [*found, (grid["refuted"].astype(bool), "Refuted", {"facecolor": INK})]

    def _draw(self, ax: Axes) -> None:
        grid, handles = self.grid, []
        across, up = (np.unique(grid[name]) for name in ("specificity", "sensitivity"))
        sides, rungs = _edges(across), _edges(up)
        has_room = np.ptp(sides) / np.diff(sides).min() <= 1.7 * room(ax) and np.ptp(
            rungs
        ) / np.diff(rungs).min() <= 1.8 * room(ax)
        for cells, name, own in self._kinds():
            style: dict[str, Any] = {"edgecolor": PALE, "linewidth": 0.5, **own}
            handles += [Patch(label=name, **style)] * int(cells.any())
            for row in grid[cells].itertuples():
                x, y = across.searchsorted(row.specificity), up.searchsorted(row.sensitivity)
                corner, size = (sides[x], rungs[y]), (np.diff(sides)[x], np.diff(rungs)[y])
                ax.add_patch(Rectangle(corner, *size, **style))
                x, y = corner[0] + size[0] / 2, corner[1] + size[1] / 2
                if has_room and not row.refuted:
                    colour = "white" if style["facecolor"] == BLUE else INK
                    box = {"facecolor": style["facecolor"], "pad": 2, "linewidth": 0}
                    text = f"{row.upper:.3f}\n{row.lower:.3f}"
                    ax.text(
                        x,
                        y,
                        text,
                        ha="center",
                        va="center",
                        fontsize="small",
                        color=colour,
                        bbox=box,
                    )
        for axis, values in ((ax.xaxis, across), (ax.yaxis, up)):
            step = math.ceil(len(values) / (1.5 * room(ax)))
            axis.set_ticks(values[::step], [f"{value:.3g}" for value in values[::step]])
        ax.set(xlim=(sides[0], sides[-1]), ylim=(rungs[0], rungs[-1]))
        x_label(ax, f"Least specificity of {self.proxy}")
        y_label(ax, f"Least sensitivity of {self.proxy}")
        legend(ax, handles, 0.8, fitted(ax, self.label, 0.8))
