"""The bounds along a sensitivity analysis."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._data.durations import DAYS, in_days
from .base import (
    BLUE,
    INK,
    ORANGE,
    SKY,
    Display,
    legend,
    x_label,
    y_label,
)


class CurveDisplay(Display):
    """A finished curve. `SensitivityCurveDisplay` also computes one, and lists the parameters."""

    def __init__(
        self,
        curve: pd.DataFrame,
        *,
        tipping_point: float = math.nan,
        null: float = 0.0,
        xlabel: str = "Value",
        ylabel: str = "Effect",
    ) -> None:
        self.curve, self.tipping_point, self.null = curve, tipping_point, null
        self.xlabel, self.ylabel = xlabel, ylabel

    def _draw(self, ax: Axes) -> None:
        curve, values, xlabel = self.curve, self.curve["value"], self.xlabel
        if values.dtype.kind == "m":
            values, xlabel = in_days(values, "values"), f"{xlabel} ({DAYS})"
        ax.fill_between(
            values,
            curve["lower"],
            curve["upper"],
            color=SKY,
            alpha=0.5,
            linewidth=0,
            label="Bounds",
        )
        ax.plot(values, curve[["lower", "upper"]], color=BLUE, marker=".")
        if "ci_lower" in curve:
            lines = ax.plot(
                values, curve[["ci_lower", "ci_upper"]], color=INK, linewidth=1, linestyle="--"
            )
            lines[0].set_label("Confidence interval")
        ax.axhline(self.null, color=INK, linewidth=0.8, linestyle=":")
        if len(refuted := values[curve["refuted"]]):
            ax.plot(
                refuted,
                np.full(len(refuted), self.null),
                "x",
                color=INK,
                label="Refuted by the data",
            )
        if math.isfinite(self.tipping_point):
            ax.axvline(
                self.tipping_point,
                color=ORANGE,
                linestyle="-.",
                label=f"Tipping point, {self.tipping_point:.3g}",
            )
        ax.locator_params(axis="x", nbins=6)
        x_label(ax, xlabel)
        y_label(ax, self._in_units(ax.yaxis, self.ylabel))
        legend(ax, share=0.8)
