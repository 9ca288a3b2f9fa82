"""Risks over time."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._data.durations import DAYS, in_days
from .base import BLUE, GREY, INK, LITERAL, ORANGE, SKY, Display, legend, wrap

_COLOURS = BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", SKY, GREY
_MOST_TICKS = 7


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

    def _size(self) -> tuple[float, float]:
        return 7.0, 4.4 + 0.2 * len(self.curves.index.unique("target"))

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
            ax.fill_between(times, own[:, 0], own[:, 1], color=colour, alpha=0.3, lw=0, label=name)
            ax.plot(times, own[:, :2], color=colour, linewidth=1, marker=".", markersize=3)
            lines = ax.plot(times, own[:, 2:4], color=colour, linewidth=0.8, linestyle="--")
            if is_arm:
                for place in shown:
                    self._below(ax, (times[place], 0), f"{own[place, 4]:,.0f}", number + 1, colour)
            elif np.isfinite(own[:, 2]).any():
                lines[0].set_label("Pointwise confidence limits")
        self._below(ax, (times[shown[0]], 0), "At risk", 0, INK)
        ax.axhline(0, color=INK, linewidth=0.8, linestyle=":")
        ax.set_xticks(times[shown], [f"{time:.4g}" for time in times[shown]])
        ax.set_xlabel(wrap(xlabel), **LITERAL)
        ax.set_ylabel(wrap(self.ylabel, 44), **LITERAL)
        legend(ax, 4)

    @staticmethod
    def _below(ax: Axes, place: tuple[float, float], text: str, line: int, colour: str) -> None:
        style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": "small", "color": colour}
        ax.annotate(
            text, place, (0, -36 - 12 * line), ("data", "axes fraction"), "offset points", **style
        )
