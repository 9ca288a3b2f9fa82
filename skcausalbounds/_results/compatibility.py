"""Whether a sample fits the model, in the user's labels."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._arrays import divide, total
from .._data.labels import as_one_axis, cell_axes, proxy_axes, table_index
from .._data.layout import CountTable
from .._inference.compatibility.misfit import LEVEL, Misfit
from .._text import describe
from .remedies import ranges_that_fit

_MAX_CELLS_NAMED = 4


class Compatibility:
    """Whether the sample fits the bounds on ``P(W | U)``: a fit's ``compatibility_``.

    Attributes
    ----------
    compatible : bool
        The model can produce the sample's table exactly. If not, the fit used the nearest
        table that it can produce. A check that ran out of time leaves this true, with a caution.
    statistic : float
        The likelihood-ratio statistic against that table, over the design effect of any
        weights or groups.
    degrees_of_freedom : int
        More than the statistic has, which makes the test conservative.
    p_value : float
        Zero for an incompatible table of probabilities, which has no sampling error.
    level : float
        ``on_incompatible="auto"`` raises below this p-value.
    """

    def __init__(self, table: CountTable, misfit: Misfit) -> None:
        self._table, self._misfit = table, misfit
        self.compatible = not misfit.moved.any()
        self.statistic = float(misfit.by_cell.sum())
        self.degrees_of_freedom = int(misfit.degrees_of_freedom.sum())
        self.p_value = 0.0 if table.exact and not self.compatible else misfit.p_value
        self.level = LEVEL

    @cached_property
    def _widening(self) -> float:
        return self._misfit.widening

    @cached_property
    def _widening_is_least(self) -> bool:
        return self._misfit.least_widening.finished

    @property
    def widening(self) -> float:
        """The least amount to take from ``lower_P`` and add to ``upper_P`` for an exact fit.

        Infinite if no bounds would do, because the model's other assumptions fail. The search
        has a ``time_limit`` of its own, and warns if that runs out.
        """
        if not self._widening_is_least:
            warnings.warn(
                "time_limit ran out in the search for the least widening of the bounds, so less "
                f"than {self._widening:.4g} may do. Raise time_limit.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self._widening

    @property
    def cells(self) -> pd.DataFrame:
        """The cells at fault, worst first.

        The columns are the cell's ``count``, its part of the ``statistic``, the
        ``proxy_level`` that moved most, and that level's ``observed`` and ``fitted`` shares.
        Those are shares of the cell, or with a misclassified column, of the stratum.
        """
        return self._cells.copy()

    @cached_property
    def _cells(self) -> pd.DataFrame:
        table, misfit = self._table, self._misfit
        counts, fitted = (a.reshape(-1, a.shape[-1]) for a in (misfit.counts, misfit.fitted))
        mass, worst = counts.sum(1), np.abs(counts - fitted).argmax(1)
        each = np.arange(len(counts)), worst
        totals, levels = [mass, fitted.sum(1)], as_one_axis(proxy_axes(table))[1]
        if misfit.model.misclassified:  # mass moves between the cells
            totals = [total(misfit.counts, "szxyw->s").repeat(misfit.by_cell[0].size)] * 2
        cells = pd.DataFrame(
            {
                "count": mass,
                "statistic": misfit.by_cell.ravel(),
                "proxy_level": [levels[w] for w in worst],
                "observed": divide(counts[each], totals[0]),
                "fitted": divide(fitted[each], totals[1]),
            },
            index=table_index(table, cell_axes(table)),
        )
        moved = np.abs(counts - fitted)[each] > 1e-6 * mass
        at_fault = moved & (misfit.by_cell.ravel() > 0)
        return cells[at_fault].sort_values("statistic", ascending=False, kind="stable")

    def __getstate__(self) -> dict[str, Any]:
        """The finished figures, so that a pickle names no private class."""
        figures = "_widening", "_widening_is_least", "_cells"
        state = vars(self) | {name: getattr(self, name) for name in figures}
        return {name: value for name, value in state.items() if name not in ("_table", "_misfit")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has the widening's amount alone."""
        vars(self).update({"_widening_is_least": True} | state)

    def __repr__(self) -> str:
        return (
            f"Compatibility(compatible={self.compatible}, statistic={self.statistic:.4g}, "
            f"degrees_of_freedom={self.degrees_of_freedom}, p_value={self.p_value:.3g})"
        )


def is_refuted(compatibility: Compatibility) -> bool:
    """Whether the misfit is more than sampling noise explains."""
    return compatibility.p_value < compatibility.level


def is_checked(compatibility: Compatibility) -> bool:
    """Whether the check ended in time."""
    return compatibility._misfit.finished


def cells_in_words(compatibility: Compatibility) -> str:
    """The worst cells, for a message."""
    cells, table, pooled = compatibility.cells, compatibility._table, compatibility._misfit.pooled
    if pooled is not None and pooled.p_value < LEVEL and pooled.p_value <= compatibility.p_value:
        return f"over all strata, {cells_in_words(Compatibility(table.pooled(), pooled))}"
    proxy, whole = as_one_axis(proxy_axes(table))[0], ""
    if compatibility._misfit.model.misclassified:
        whole = " of its stratum" if table.layout.covariates else " of the sample"
    named = [
        f"({describe(cells.index.names, cell)}), "
        + (f"where {proxy}={level}" if table.layout.proxies else "which")
        + f" has share {observed:.4g}{whole} and the nearest possible is {fitted:.4g}"
        for cell, _, _, level, observed, fitted in cells.head(_MAX_CELLS_NAMED).itertuples()
    ]
    more = len(cells) - len(named)
    return "; ".join(named) + (f"; and {more} more" if more else "")


def refusal(compatibility: Compatibility, table: CountTable, model: str) -> str:
    """Why the fit stops, and what to do."""
    if table.exact:
        evidence = "The counts sum to one, so they are taken as exact probabilities."
    elif is_refuted(compatibility):
        evidence = f"Sampling noise does not explain this (p = {compatibility.p_value:.2g})."
    else:
        evidence = f"Sampling noise could explain this (p = {compatibility.p_value:.2g})."
    subject = "The stated accuracies" if table.further else "lower_P and upper_P"
    if table.further and (ranges := ranges_that_fit(table, compatibility._misfit)):
        advice = (
            f"These would fit: {ranges}. Check that no levels, and no sensitivity and specificity, "
            "are swapped"
        )
    elif table.further and math.isfinite(amount := compatibility.widening):
        columns = [each.column for each in table.layout.measurements if each.column is not None]
        advice = f"No one column explains it. Widen the bounds of {columns} by {amount:.4g} or more"
    elif math.isfinite(amount := compatibility.widening):
        advice = (
            "Check that the bounds follow the proxy's levels and that no sensitivity and "
            f"specificity are swapped, or widen them by {amount:.4g} or more (down "
            "in lower_P, up in upper_P, within 0 and 1)"
        )
    else:
        advice = "No widening of the bounds fits. Allow more levels of the confounder"
    if model == "nondifferential":
        advice += ", or use model='differential'"
    return (
        f"{subject} cannot produce these data under the {model} model. Cells at fault: "
        f"{cells_in_words(compatibility)}. {evidence} {advice}. "
        "on_incompatible='project' uses the nearest compatible table instead."
    )
