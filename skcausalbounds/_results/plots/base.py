"""What the displays share."""

import textwrap
from abc import ABC, abstractmethod
from typing import Any, Self

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from sklearn.base import BaseEstimator

from ..result import Result, result_of
from ..units import PLAIN

# From Okabe and Ito's palette, which all common kinds of colour vision can tell apart.
BLUE, ORANGE, SKY, GREY, INK = "#0072B2", "#D55E00", "#56B4E9", "#999999", "#222222"
PALE = "#E6E6E6"
#: A figure's width in inches. Shrunk to a journal's column of 3.4, its type is 6 to 7 points.
WIDTH = 4.6
_LETTERS_AN_INCH = 12.5
#: Text properties under which a label such as ``$x_1$`` stays as it is written.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def wrap(text: str, width: int = 70) -> str:
    """Break a long label into lines."""
    return textwrap.fill(text, width, break_on_hyphens=False)


def room(ax: Axes) -> float:
    """The width in inches of the part of its figure that some axes and their labels have."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    spec = ax.get_subplotspec()
    share = 1.0 if spec is None else len(spec.colspan) / spec.get_geometry()[1]
    return float(ax.figure.bbox.width / figure.dpi * share)


def fitted(ax: Axes, text: str, share: float) -> str:
    """A label in lines that take at most a share of that width."""
    return wrap(text, max(int(_LETTERS_AN_INCH * share * room(ax)), 10))


def x_label(ax: Axes, text: str, share: float = 0.8) -> None:
    """Label the horizontal axis with the user's text."""
    ax.set_xlabel(fitted(ax, text, share), **LITERAL)


def y_label(ax: Axes, text: str) -> None:
    """The same for the vertical one."""
    ax.set_ylabel(wrap(text, 30 if room(ax) < WIDTH else 38), **LITERAL)


def legend(
    ax: Axes, handles: list[Any] | None = None, share: float = 0.85, title: str | None = None
) -> None:
    """A legend above the axes, where it hides nothing, in as many columns as fit."""
    handles = handles or ax.get_legend_handles_labels()[0]
    longest = max(
        (len(line) for each in handles for line in str(each.get_label()).split("\n")), default=0
    )
    drawn = ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(int(1.25 * _LETTERS_AN_INCH * share * room(ax) / (longest + 6)), 1),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.0,
        title=title,
        alignment="left",
    )
    for text in (*drawn.get_texts(), drawn.get_title()):
        text.set(**LITERAL)


class Display(ABC):
    """A plot that keeps its data."""

    #: Those in which it shows an effect. A report sets them.
    _units = PLAIN

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...

    def _height(self) -> float:
        return 3.4

    def _in_units(self, axis: Axis, label: str, unit: str = "percentage points") -> str:
        """Put an axis's ticks in the display's units, and give its label with them."""
        if not self._units.are_percent:
            return label
        axis.set_major_formatter(lambda value, _: f"{round(100 * value, 10) + 0.0:g}")
        return f"{label} ({unit})"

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

            ax = pyplot.subplots(figsize=(WIDTH, self._height()), layout="constrained")[1]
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
