"""A bias analysis's draws, inside the bounds."""

import numpy as np
from matplotlib.axes import Axes

from ..._bounds.estimands import DIFFERENCE
from ..._data.levels import preview
from ..bias import ERRORS, BiasAnalysis, column_of
from .base import BLUE, INK, PALE, Display, legend, x_label

_N_BINS, _IN_EACH_TAIL = 60, 0.002


class BiasDistribution(Display):
    """A finished analysis. `BiasAnalysisDisplay` also computes one, and lists the parameters."""

    def __init__(
        self, analysis: BiasAnalysis, *, measure: str = "difference", label: str | None = None
    ) -> None:
        if measure not in (measures := analysis.intervals.index.unique("measure").tolist()):
            raise ValueError(f"measure must be one of {preview(measures)}; got {measure!r}.")
        self.analysis, self.measure, self.label = analysis, measure, label

    def _draw(self, ax: Axes) -> None:
        analysis, is_ratio = self.analysis, self.measure != DIFFERENCE.name
        null, bounds = float(is_ratio), analysis.bounds.loc[self.measure].to_numpy()

        def drawable(values: np.ndarray) -> np.ndarray:
            return values[np.isfinite(values) & (values > 0 if is_ratio else True)]

        draws = [drawable(analysis.draws[column_of(self.measure, e)].to_numpy()) for e in ERRORS]
        tails = [np.quantile(own, [_IN_EACH_TAIL, 1 - _IN_EACH_TAIL]) for own in draws if len(own)]
        shown = np.concatenate([*tails, drawable(bounds), [null]])
        shown = np.log(shown) if is_ratio else shown
        margin = 0.04 * (np.ptp(shown) or 1.0)
        edges = np.linspace(shown.min() - margin, shown.max() + margin, _N_BINS + 1)
        edges = np.exp(edges) if is_ratio else edges
        if not np.isnan(bounds).any():
            ax.axvspan(
                *bounds.clip(edges[0], edges[-1]),
                facecolor=PALE,
                edgecolor=INK,
                lw=0.6,
                label="Bounds",
            )
        shares = [np.histogram(own, edges)[0] / max(len(own), 1) for own in draws]
        ax.stairs(shares[0], edges, fill=True, color=BLUE, label="Systematic error")
        ax.stairs(shares[1], edges, color=INK, linewidth=1.3, label="With sampling error")
        ax.axvline(null, color=INK, linewidth=0.8, linestyle=":")
        if is_ratio:
            ax.set_xscale("log")
            ticks = np.unique([float(f"{own:.2g}") for own in edges[3::13]])
            ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            ax.minorticks_off()
        else:
            ax.locator_params(axis="x", nbins=5)
        ax.set_xlim(edges[0], edges[-1])
        text = self.label or f"{self.measure.capitalize()} in {analysis._comparison}"
        x_label(ax, text if is_ratio else self._in_units(ax.xaxis, text))
        ax.set_ylabel("Share of the draws")
        legend(ax)
