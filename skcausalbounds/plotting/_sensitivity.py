"""How the answer depends on the bounds."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from sklearn.base import BaseEstimator

from .._arguments import check_number
from .._data.durations import in_days
from .._estimator.sensitivity.refitter import Family, Refitter
from .._options.accuracy.known import sensitivity_specificity_bounds
from .._results.cautions import warn
from .._results.plots.base import BLUE, INK, LITERAL, ORANGE, Display, legend, wrap
from .._results.plots.curve import CurveDisplay


def _effect(estimator: BaseEstimator) -> str:
    effect = "Effect" if estimator.learner is None else "Estimated effect"
    return f"{effect} of {estimator.treatment} on {estimator.outcome}"


def _by_days(family: Family | None) -> Family | None:
    return None if family is None else lambda days: family(pd.Timedelta(days=days))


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
        bounds, not of their confidence interval.
        """
        check_number("null", null, -1e300, 1e300)
        refitter = Refitter.read(estimator, X, fit_params)
        curve, cautions = refitter.curve(values, family)
        warn(refitter.cautions + cautions)
        is_timed = curve["value"].dtype.kind == "m"
        reached, point = (curve["lower"] <= null) & (curve["upper"] >= null), math.nan
        if not reached.all() and (last := np.flatnonzero(~reached)[-1]) < len(curve) - 1:
            safe, lost = curve["value"].iloc[last : last + 2]
            along = family
            if is_timed:  # the search needs numbers
                (safe, lost), along = in_days([safe, lost], "values"), _by_days(family)
            point, cautions = refitter.tipping_point(
                along, (safe, lost), null, use_ci=False, tolerance=abs(lost - safe) / 100
            )
            warn(cautions)
        default = (
            f"Largest error rate of {estimator.proxy}"
            if family is None
            else f"Bounds on {estimator.proxy}"
        )
        return cls(
            curve,
            tipping_point=point,
            null=null,
            xlabel=xlabel or ("Horizon" if is_timed else default),
            ylabel=_effect(estimator),
        ).plot(ax)


class SensitivityMapDisplay(Display):
    """The sign of the effect for each least sensitivity and specificity of a binary proxy.

    Parameters
    ----------
    grid : DataFrame
        ``sensitivity`` and ``specificity``, and the columns of `sensitivity_curve`.
    null : float, default=0.0
        The effect that the bounds are compared with.
    proxy, label : str
        The proxy's name, and the effect's.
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
        ax: Axes | None = None,
        **fit_params: Any,
    ) -> Self:
        """Compute and plot the map. Each cell allows anything from its two values up to one.

        ``levels`` is as for `sensitivity_specificity_bounds`; by default, the row labels of the
        estimator's bounds. The other arguments are those of `sensitivity_curve`.
        """
        if levels is None and isinstance(estimator.lower_P, pd.DataFrame):
            levels = estimator.lower_P.index.get_level_values(-1).unique().tolist()
        pairs = list(product(sorted(set(sensitivities)), sorted(set(specificities))))

        def family(least: tuple[float, float]) -> tuple[Any, Any]:
            return sensitivity_specificity_bounds((least[0], 1), (least[1], 1), levels=levels)

        refitter = Refitter.read(estimator, X, fit_params, bootstrap=False)
        grid, cautions = refitter.curve(pairs, family)
        warn(refitter.cautions + cautions)
        grid = pd.DataFrame(pairs, columns=["sensitivity", "specificity"]).join(
            grid.drop(columns="value")
        )
        return cls(grid, null=null, proxy=str(estimator.proxy), label=_effect(estimator)).plot(ax)

    def _size(self) -> tuple[float, float]:
        return 7.0, 5.0

    def _draw(self, ax: Axes) -> None:
        grid = self.grid
        kinds = {
            f"Above {self.null:g}": ORANGE,
            f"Below {self.null:g}": BLUE,
            "Refuted": INK,
            "Either": "#E6E6E6",
        }
        kind = np.select(
            [grid["lower"] > self.null, grid["upper"] < self.null, grid["refuted"]], [0, 1, 2], 3
        )
        cells = grid.assign(kind=kind).pivot(
            index="sensitivity", columns="specificity", values="kind"
        )
        colours = ListedColormap(list(kinds.values()))
        ax.pcolormesh(
            cells.columns,
            cells.index,
            cells,
            cmap=colours,
            vmin=0,
            vmax=3,
            shading="nearest",
            edgecolors="white",
            linewidth=0.5,
        )
        if max(cells.shape) <= 8:  # room for the ends themselves
            for row, dark in zip(grid.itertuples(), kind < 3, strict=True):
                text = "" if row.refuted else f"{row.upper:.3f}\n{row.lower:.3f}"
                ax.text(
                    row.specificity,
                    row.sensitivity,
                    text,
                    ha="center",
                    va="center",
                    fontsize="x-small",
                    color="white" if dark else INK,
                )
            ax.set(xticks=cells.columns, yticks=cells.index)
        ax.set_xlabel(wrap(f"Least specificity of {self.proxy}"), **LITERAL)
        ax.set_ylabel(wrap(f"Least sensitivity of {self.proxy}", 45), **LITERAL)
        handles = [
            Patch(color=colour, label=name)
            for i, (name, colour) in enumerate(kinds.items())
            if i in kind
        ]
        legend(ax, 4, handles)
        ax.set_title(wrap(self.label), loc="left", pad=24, fontsize="medium", **LITERAL)
