"""The report's figures, drawn with no window and embedded as data."""

import base64
import io
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from ..._bounds.estimands import DIFFERENCE
from ..._text import one_line
from .. import wording
from ..plots.balance import BalanceDisplay
from ..plots.base import Display
from ..plots.bias import BiasDistribution
from ..plots.curve import CurveDisplay
from ..plots.intervals import AssumptionsDisplay, MainFigure, StrataDisplay, SubgroupDisplay
from ..plots.overlap import OverlapDisplay
from ..plots.progress import BootstrapDisplay, ConvergenceDisplay
from ..plots.risks import RiskCurves
from .blocks import Picture, Pictures
from .graph import graph_picture
from .opening import distinct_rows
from .view import View

_ILLEGIBLE = re.compile("Glyph .* missing|.*does not support .* natively", re.DOTALL)
_WIDTH = 7.0
_SHORT = {"covariates": "Adjusted for covariates", "as recorded": "Adjusted as recorded"}


def _main_figure(view: View) -> Display:
    """The results table's differences."""
    names = {
        name: _SHORT.get(name, label.partition(",")[0])
        for name, label in distinct_rows(view).items()
    }
    rows = view.results.xs(DIFFERENCE.name, level="measure").loc[list(names)]
    rows = rows.assign(muted=rows.index != "bounds").set_axis(list(names.values()))
    rows = rows.drop(columns=["ci_lower", "ci_upper"] * (view.fit.ace_ci is None))
    label = wording.capitalised(wording.difference(view.result))
    return MainFigure(rows, label, ci_label=wording.ci_label(view.fit))


def _of_further(view: View) -> Iterator[tuple[str, Display, str]]:
    """Those of the analyses that the command line ran beside the fit."""
    result, layout = view.result, view.result.table.layout
    if result.risk_curves is not None:
        names = {"treatment": str(layout.treatment), "xlabel": str(layout.follow_up)}
        curves = RiskCurves(result.risk_curves, ylabel=f"Risk of {layout.outcome}", **names)
        yield "curves", curves, "The bounds on each arm's risk over time, and on their difference."
    if (curve := result.curve) is not None and curve.points is not None:
        point = math.nan if curve.tipping_point is None else curve.tipping_point
        names = {
            "xlabel": curve.varied.capitalize(),
            "ylabel": wording.capitalised(wording.difference(result)),
        }
        along = CurveDisplay(curve.points, tipping_point=point, null=0, **names)
        yield "sensitivity", along, f"The bounds on the effect at each {curve.varied}."
    if result.bias_analysis is not None:
        drawn = BiasDistribution(result.bias_analysis, label=wording.effect(result))
        yield "bias", drawn, "The effect in the bias analysis's possible draws, beside the bounds."


def _displays(view: View) -> Iterator[tuple[str, Display, str]]:
    result = view.result
    caption = (
        "Each analysis's estimate (a diamond) or bounds (a bar). The dotted line is no effect."
    )
    yield "results", _main_figure(view), caption
    wanted: list[tuple[object, str, Any, str]] = [
        (
            result.step_by_step,
            "assumptions",
            AssumptionsDisplay,
            "The bounds as each assumption is added.",
        ),
        (
            result.subgroups,
            "subgroups",
            SubgroupDisplay,
            "The bounds on the effect in each subgroup.",
        ),
        (result.strata, "strata", StrataDisplay, "The bounds on the effect in each stratum."),
        (result.learned, "learner", OverlapDisplay, "The held-out propensities in each arm."),
        (result.bootstrap, "bootstrap", BootstrapDisplay, "The bootstrap replicates of each end."),
        (
            None if result.estimate.converged else result.trace,
            "convergence",
            ConvergenceDisplay,
            "The gap left at each iteration of the search.",
        ),
    ]
    for figures, place, kind, caption in wanted:
        if figures is not None:
            yield place, kind._from_result(result), caption
    if (balance := view.fit.balance) is not None:
        caption = "The covariates' balance between the arms."
        yield "learner", BalanceDisplay(balance.rename(index=view.term)), caption
    yield from _of_further(view)


def pictures(view: View) -> Pictures:
    """Every figure that needs no refit."""
    found = defaultdict[str, list[Picture]](list, graph=[graph_picture(view.result)])
    for place, display, caption in _displays(view):
        display._units = view.units
        figure = Figure((_WIDTH, display._height()), layout="constrained")
        display.plot(figure.subplots())
        found[place].append(Picture(figure, caption))
    return found


def data_uri(figure: Figure, kind: str) -> str:
    """A figure as "svg" or "png".

    In SVG the browser sets the text, so it can show any script. A figure with a character that the
    font lacks is therefore SVG in either case.
    """
    buffer, metadata = io.BytesIO(), {"Date": None} if kind == "svg" else None
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    content = buffer.getvalue()
    if kind == "svg":
        content = "\n".join(map(one_line, content.decode().split("\n"))).encode()
    elif any(_ILLEGIBLE.match(str(warning.message)) for warning in caught):
        return data_uri(figure, "svg")
    media = "svg+xml" if kind == "svg" else kind
    return f"data:image/{media};base64,{base64.b64encode(content).decode()}"
