"""The causal graph that a fit assumes."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..._data.labels import truth_of
from .. import wording
from ..plots.base import BLUE, INK, LITERAL, wrap
from ..result import Result
from .blocks import Picture

_MOST_NAMED, _LONGEST_WORD = 4, 17


class Graph(NamedTuple):
    """Each node's name by its key, the edges between keys, and the keys of the hidden nodes.

    The keys are ``x``, ``y``, ``z`` and ``c`` for the covariates; ``x*`` and ``y*`` for the first
    two's records; and ``u`` or ``w`` followed by a confounder's or a proxy's number. The
    ``differential`` edges are those along which an accuracy may differ.
    """

    names: dict[str, str]
    edges: list[tuple[str, str]]
    differential: list[tuple[str, str]]
    hidden: list[str]


def graph_of(result: Result) -> Graph:
    """With every measurement."""
    table, layout, model = result.table, result.table.layout, result.options.model
    names, edges, hidden = {"x": str(layout.treatment), "y": str(layout.outcome)}, [("x", "y")], []
    records = {}
    for number, each in enumerate(layout.measurements):
        if each.column is None:
            continue
        true, recorded = (
            (f"u{each.confounder}", f"w{number}")
            if each.axis == "w"
            else (each.axis, f"{each.axis}*")
        )
        if each.axis == "w" and true not in hidden:
            edges += [(true, "x"), (true, "y")]
        names |= {true: truth_of(table, each), recorded: str(each.column)}
        edges.append((true, recorded))
        hidden.append(true)
        records[recorded] = true
    if model.proxy_affects_outcome:
        edges.append(("w0", "y"))
    if layout.exposure_proxy is not None:
        names["z"], edges = str(layout.exposure_proxy), [*edges, ("u0", "z"), ("z", "x")]
    causes = [key for key in names if key not in records and model.name == "differential"]
    differential = [
        (cause, record)
        for record, true in records.items()
        for cause in causes
        if cause != true
        and (record, cause) not in edges
        and not (cause[0] == "u" and record[0] == "w")
    ]
    if covariates := [*map(str, layout.covariates + layout.learned)]:
        if len(covariates) > _MOST_NAMED:
            covariates[_MOST_NAMED - 1 :] = [f"{len(covariates) - _MOST_NAMED + 1} more covariates"]
        names["c"], edges = wording.listed(covariates), [*edges, ("c", "x"), ("c", "y")]
    return Graph(names, edges, differential, hidden)


def _places(keys: list[str]) -> dict[str, tuple[float, float]]:
    """In inches, on rows for the covariates, the effect, the confounders and their proxies."""
    found = {
        "c": (3.5, -0.85),
        "x": (1.9, 0.0),
        "y": (5.1, 0.0),
        "x*": (0.65, 1.0),
        "y*": (6.35, 1.0),
    }
    found["z"] = (0.65, 1.9 if "x*" in keys else 1.0)
    for letter, height, step in (("u", 1.0, 1.25), ("w", 1.9, 1.5)):
        row = [key for key in keys if key[0] == letter]
        across = 3.5 + min(step, 4.5 / max(len(row), 1)) * (
            np.arange(len(row)) - (len(row) - 1) / 2
        )
        found |= {key: (float(x), height) for key, x in zip(row, across, strict=True)}
    return {key: found[key] for key in keys}


def graph_picture(result: Result) -> Picture:
    """The graph, and a caption that explains its marks."""
    names, edges, differential, hidden = graph_of(result)
    places, layout = _places(list(names)), result.table.layout
    heights = [height for _, height in places.values()]
    figure = Figure(figsize=(7, np.ptp(heights) + 0.8))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 7), ylim=(min(heights) - 0.4, max(heights) + 0.4))
    ax.set_axis_off()
    nodes = {}
    for key, name in names.items():
        is_crowded = (
            "*" in key
            or key[0] in "uz"
            or sum(other[0] == key[0] for other in names if "*" not in other) > 1
        )
        box = {
            "boxstyle": "round,pad=0.35",
            "facecolor": "#E8E8E8" if key in hidden else "white",
            "linestyle": "--" if key in hidden else "-",
        }
        longest = min(max(map(len, name.split()), default=0), _LONGEST_WORD)
        text = wrap(name, 52 if key == "c" else max(13 if is_crowded else 20, longest))
        nodes[key] = ax.text(
            *places[key], text, ha="center", va="center", bbox=box, zorder=5, **LITERAL
        )
    for start, end in (*edges, *differential):
        arrow: dict[str, Any] = {
            "patchA": nodes[start].get_bbox_patch(),
            "patchB": nodes[end].get_bbox_patch(),
            "arrowstyle": "-|>",
            "color": INK,
        }
        if (start, end) in differential:
            arrow |= {"color": "#666666", "linestyle": ":"}
        elif start + end == "xy":
            arrow |= {"color": BLUE, "linewidth": 2.5}
        ax.annotate("", places[end], places[start], arrowprops=arrow, zorder=6)
    caption = "The assumed causal graph. The thick arrow is the effect of interest."
    if hidden:
        seen = "not observed" if not layout.validated else "observed only in some rows"
        seen += ", or in none" * (0 < len(layout.validated) < len(set(hidden)))
        caption += f" A shaded box is {seen}."
    if differential:
        caption += " A dotted arrow means that a record's accuracy may differ with that variable."
    if "c" in names and hidden:
        caption += " The covariates may also be related to everything else."
    return Picture(figure, caption)
