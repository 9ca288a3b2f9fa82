"""How far the arms' covariates overlap."""

from itertools import cycle
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._arrays import conditional
from ..result import Result
from .base import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SKY,
    ResultDisplay,
    legend,
    x_label,
)


class OverlapDisplay(ResultDisplay):
    """A learner's held-out propensities, in each arm.

    Parameters
    ----------
    shares : DataFrame
        A column for each arm, with its share in each of equal bins from 0 to 1.
    label : str
        The propensity on the horizontal axis.
    """

    def __init__(self, shares: pd.DataFrame, label: str) -> None:
        self.shares, self.label = shares, label

    @classmethod
    def _from_result(cls, result: Result) -> Self:
        if result.learned is None:
            raise ValueError("OverlapDisplay needs an estimator fitted with a learner.")
        name, arms = result.table.layout.treatment, result.table.arms
        shares = conditional(result.learned.diagnostics.overlap, "xb->x").T
        treated = arms[result.problem.contrast.argmax()]
        frame = pd.DataFrame(shares, columns=[f"{name} = {arm}" for arm in arms])
        return cls(frame, f"Fitted chance of {name} = {treated}, given the covariates")

    def _height(self) -> float:
        return 3.2

    def _draw(self, ax: Axes) -> None:
        edges = np.linspace(0, 1, len(self.shares) + 1)
        styles = zip(cycle([BLUE, ORANGE, INK, SKY, GREY]), cycle(["-", "--", ":"]))
        steps = [
            ax.stairs(shares, edges, color=colour, linestyle=line, linewidth=1.6, label=f" {arm}")
            for (arm, shares), (colour, line) in zip(self.shares.items(), styles, strict=False)
        ]
        ax.set_xlim(0, 1)
        x_label(ax, self.label)
        ax.set_ylabel("Share of the arm")
        legend(ax, handles=steps)
