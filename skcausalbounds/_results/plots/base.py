"""What the displays share."""

import textwrap
from abc import ABC, abstractmethod
from typing import Any, Self

from matplotlib.axes import Axes
from sklearn.base import BaseEstimator

from ..result import Result, result_of

# From Okabe and Ito's palette, which all common kinds of colour vision can tell apart.
BLUE, ORANGE, SKY, GREY, INK = "#0072B2", "#D55E00", "#56B4E9", "#999999", "#222222"
#: Text properties under which a label such as ``$x_1$`` stays as it is written.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def wrap(text: str, width: int = 70) -> str:
    """Break a long label into lines."""
    return textwrap.fill(text, width, break_on_hyphens=False)


def legend(ax: Axes, n_columns: int = 3, handles: list[Any] | None = None) -> None:
    """A legend above the axes, where it hides nothing."""
    drawn = ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=n_columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )
    for text in drawn.get_texts():
        text.set(**LITERAL)


class Display(ABC):
    """A plot that keeps its data."""

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...

    def _size(self) -> tuple[float, float]:
        return 7.0, 3.8

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, in a new figure.

        Returns
        -------
        self
            With ``ax_`` and ``figure_`` set.
        """
        if ax is None:
            from matplotlib import pyplot  # chooses a backend, which only a new window needs

            ax = pyplot.subplots(figsize=self._size(), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
        self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self


class ResultDisplay(Display):
    """A plot of a finished fit."""

    @classmethod
    @abstractmethod
    def _from_result(cls, result: Result) -> Self: ...

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: Axes | None = None) -> Self:
        """Plot a fitted estimator on ``ax``, or in a new figure, and return the display."""
        return cls._from_result(result_of(estimator)).plot(ax)
