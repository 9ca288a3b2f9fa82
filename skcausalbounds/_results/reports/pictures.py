"""The report's figures, drawn with no window and embedded as data."""

import base64
import io
import math
import re
import warnings
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from ..._text import one_line
from .. import wording
from ..plots.balance import BalanceDisplay
from ..plots.base import BLUE, INK, LITERAL, wrap
from ..plots.curve import CurveDisplay
from ..plots.intervals import (
    ArmBoundsDisplay,
    AssumptionsDisplay,
    IntervalDisplay,
    StrataDisplay,
    SubgroupDisplay,
)
from ..plots.overlap import OverlapDisplay
from ..plots.progress import BootstrapDisplay, ConvergenceDisplay
from ..plots.risks import RiskCurves
from ..result import Result
from .blocks import Picture

_ILLEGIBLE = re.compile("Glyph .* missing|.*does not support .* natively", re.DOTALL)
_BESIDE = {
    "z": (0.14, 0.8),
    "u0": (0.5, 0.8),
    "w0": (0.86, 0.8),
    "x": (0.28, 0.18),
    "y": (0.72, 0.18),
}


def _places(keys: list[str]) -> tuple[dict[str, tuple[float, float]], float]:
    """Each node's, and the figure's height. Several measurements go in rows."""
    if set(keys) <= set(_BESIDE) and "u0" in keys:
        return _BESIDE, 1.7
    rows = [[key for key in keys if key[0] in letters] for letters in ("w", "zu")]
    rows[1].sort(key=lambda key: key != "z")
    rows = [row for row in rows if row]
    height, found = 1 / (len(rows) + 1), dict[str, tuple[float, float]]()
    for number, row in enumerate(rows):
        found |= {k: ((i + 0.5) / len(row), 1 - (number + 0.5) * height) for i, k in enumerate(row)}
    last = zip(("x*", "x", "y", "y*"), (0.11, 0.37, 0.63, 0.89), strict=True)
    return found | {key: (across, height / 2) for key, across in last}, 0.9 / height


def graph(result: Result) -> Picture:
    """The causal graph."""
    names, edges, hidden = wording.graph(result)
    places, height = _places(list(names))
    figure = Figure(figsize=(6.4, height))
    ax = figure.add_axes((0, 0, 1, 1))
    ax.set_axis_off()
    nodes, n_proxies = {}, len(result.table.layout.proxies)
    width = 18 if places is _BESIDE else min(14, 60 // max(n_proxies, 1))
    for key, name in names.items():
        box = {
            "boxstyle": "round,pad=0.4",
            "facecolor": "white",
            "linestyle": "--" if key in hidden else "-",
        }
        nodes[key] = ax.text(
            *places[key], wrap(name, width), ha="center", va="center", bbox=box, **LITERAL
        )
    for start, end in edges:
        boxes = {"patchA": nodes[start].get_bbox_patch(), "patchB": nodes[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": BLUE if start + end == "xy" else INK, **boxes}
        ax.annotate("", places[end], places[start], arrowprops=arrow, zorder=4)
    caption, layout = "The assumed graph.", result.table.layout
    if hidden:
        seen = "not observed" if not layout.validated else "observed only in some rows"
        seen += ", or in none" * (0 < len(layout.validated) < len(set(hidden)))
        caption += f" {'Each' if len(set(hidden)) > 1 else 'The'} dashed node is {seen}."
    return Picture(figure, caption)


def plots(result: Result) -> list[Picture]:
    """Every plot that needs no refit."""
    wanted: list[tuple[Any, str]] = [
        (IntervalDisplay, "The bounds on the effect, beside other answers."),
        (ArmBoundsDisplay, "The bounds in each arm."),
    ]
    if result.step_by_step is not None:
        wanted.append((AssumptionsDisplay, "The bounds as each assumption is added."))
    if result.subgroups is not None:
        wanted.append((SubgroupDisplay, "The bounds on the effect in each subgroup."))
    if result.strata is not None:
        wanted.append((StrataDisplay, "The bounds on the effect in each stratum."))
    if result.learned:
        wanted.append((OverlapDisplay, "The held-out propensities in each arm."))
    if result.balance is not None:
        wanted.append((BalanceDisplay, "The covariates' balance between the arms."))
    if result.bootstrap:
        wanted.append((BootstrapDisplay, "The bootstrap replicates of each end."))
    if result.trace is not None:
        wanted.append((ConvergenceDisplay, "The gap left at each iteration of the search."))
    displays = [(kind._from_result(result), caption) for kind, caption in wanted]
    if result.risk_curves is not None:
        layout, event = result.table.layout, result.table.outcome.event
        names = {"treatment": str(layout.treatment), "xlabel": str(layout.follow_up)}
        curves = RiskCurves(
            result.risk_curves, ylabel=f"Risk of {layout.outcome} = {event}", **names
        )
        displays.insert(
            2, (curves, "The bounds on each arm's risk over time, and on their difference.")
        )
    if (curve := result.curve) is not None and curve.points is not None:
        point = math.nan if curve.tipping_point is None else curve.tipping_point
        names = {"xlabel": curve.varied.capitalize(), "ylabel": wording.effect(result)}
        along = CurveDisplay(curve.points, tipping_point=point, null=0, **names)
        displays.append((along, "The bounds on the effect as an assumption is varied."))
    found = []
    for display, caption in displays:
        figure = Figure(layout="constrained")
        figure.set_size_inches(display.plot(figure.subplots())._size())
        found.append(Picture(figure, caption))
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
