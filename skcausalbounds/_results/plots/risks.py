"""Risks over time."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._data.durations import DAYS, in_days
from .base import (
    BLUE,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    SKY,
    Display,
    legend,
    wrap,
    x_label,
    y_label,
)

_COLOURS = BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", SKY, GREY
_MARKERS, _MOST_TICKS = "os^vD", 6


class RiskCurves(Display):
    """Finished curves. `RiskCurveDisplay` also computes them, and lists the parameters."""

    def __init__(
        self,
        curves: pd.DataFrame,
        *,
        treatment: str = "Arm",
        xlabel: str = "Time",
        ylabel: str = "Risk",
    ) -> None:
        self.curves, self.treatment, self.xlabel, self.ylabel = curves, treatment, xlabel, ylabel

    def _height(self) -> float:
        return 3.8 + 0.2 * len(self.curves.index.unique("target"))

    def _draw(self, ax: Axes) -> None:
        times, xlabel = self.curves.index.unique("time"), self.xlabel
        if times.dtype.kind == "m":
            times, xlabel = in_days(pd.Series(times), "times"), f"{xlabel} ({DAYS})"
        figures = self.curves.to_numpy().reshape(len(times), -1, len(self.curves.columns))
        targets, times = (
            self.curves.index[: figures.shape[1]].get_level_values("target"),
            np.array(times, float),
        )
        shown = np.arange(len(times))[:: -math.ceil(len(times) / _MOST_TICKS)][::-1]
        for number, target in enumerate(targets):
            is_arm, own = number < len(targets) - 1, figures[:, number]
            colour = _COLOURS[number % len(_COLOURS)] if is_arm else INK
            name = wrap(f"{self.treatment} = {target}", 28) if is_arm else "Difference"
            ax.fill_between(times, own[:, 0], own[:, 1], color=colour, alpha=0.3, lw=0)
            marker = _MARKERS[number % len(_MARKERS)] if is_arm else "x"
            ends = ax.plot(
                times,
                own[:, :2],
                color=colour,
                linewidth=1,
                marker=marker,
                markersize=4,
                fillstyle="none" if number % 2 else "full",
            )
            ends[0].set_label(name)
            lines = ax.plot(times, own[:, 2:4], color=colour, linewidth=0.8, linestyle="--")
            if is_arm:
                self._below(ax, None, wrap(str(target), 10).partition("\n")[0], number + 1, colour)
                for place in shown:
                    self._below(ax, times[place], f"{own[place, 4]:,.0f}", number + 1, colour)
            elif np.isfinite(own[:, 2]).any():
                lines[0].set_label("Confidence limits")
        self._below(ax, None, "At risk", 0, INK)
        ax.axhline(0, color=INK, linewidth=0.8, linestyle=":")
        ax.set_xticks(times[shown], [f"{time:.4g}" for time in times[shown]])
        x_label(ax, xlabel)
        y_label(ax, self._in_units(ax.yaxis, self.ylabel, "%"))
        legend(ax)

    @staticmethod
    def _below(ax: Axes, time: float | None, text: str, line: int, colour: str) -> None:
        """A number under a time, or with None, a line's name in the margin."""
        style: dict[str, Any] = {"va": "top", "fontsize": "small", "color": colour, **LITERAL}
        across, side, shift = (
            ("axes fraction", "right", -12) if time is None else ("data", "center", 0)
        )
        where = (across, "axes fraction"), "offset points"
        ax.annotate(text, (time or 0, 0), (shift, -36 - 12 * line), *where, ha=side, **style)
