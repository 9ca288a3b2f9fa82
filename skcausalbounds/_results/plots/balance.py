"""The Love plot."""

from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._inference.diagnostics.balance import BALANCED
from ..._text import one_line
from ..result import Result
from .base import (
    BLUE,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    ResultDisplay,
    legend,
    room,
    x_label,
)

_MOST_TERMS, _LONGEST = 40, 40


class BalanceDisplay(ResultDisplay):
    """A Love plot: each covariate term's standardised mean difference, before and after weighting.

    The terms are in order of their imbalance before weighting. Of more than 40, those with the
    largest differences are shown.

    Parameters
    ----------
    balance : DataFrame
        A row for each term, with the columns ``before`` and ``after``, as in ``balance_``.
    """

    def __init__(self, balance: pd.DataFrame) -> None:
        self.balance = balance

    @classmethod
    def _from_result(cls, result: Result) -> Self:
        if result.balance is None:
            raise ValueError("BalanceDisplay needs an estimator fitted with a learner.")
        return cls(result.balance.copy())

    def _height(self) -> float:
        return 1.7 + 0.2 * min(len(self.balance), _MOST_TERMS)

    def _draw(self, ax: Axes) -> None:
        before, after = self.balance[["before", "after"]].abs().to_numpy().T
        # A term that weighting leaves out of balance is never the one to be left out.
        shown = np.argsort(-np.maximum(before, after + (after > BALANCED) * before.max()))
        shown = shown[:_MOST_TERMS][np.argsort(before[shown[:_MOST_TERMS]], kind="stable")]
        places, before, after = np.arange(len(shown)), before[shown], after[shown]
        ax.hlines(places, before, after, color=GREY, linewidth=0.7)
        ax.axvline(0, color=INK, linewidth=0.8)
        handles = [
            *ax.plot(before, places, "o", color=ORANGE, mfc="white", label="Before weighting"),
            *ax.plot(after, places, "o", color=BLUE, label="After weighting"),
            ax.axvline(BALANCED, color=GREY, linestyle="--", label=f"Usual limit, {BALANCED:g}"),
        ]
        terms = [one_line(str(term)) for term in self.balance.index[shown]]
        most = min(int(6 * room(ax)), _LONGEST)
        terms = [t if len(t) <= most else f"{t[: most - 13]}...{t[-10:]}" for t in terms]
        ax.set_yticks(places, terms, fontsize="small", **LITERAL)
        ax.set_ylim(-0.7, len(shown) - 0.3)
        some = f" (the {len(shown)} largest of {len(self.balance):,} terms)"
        x_label(
            ax,
            "Absolute standardised mean difference" + some * (len(shown) < len(self.balance)),
            0.55,
        )
        legend(ax, handles, 0.65)
