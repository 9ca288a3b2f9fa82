"""The fitted question in words, with the user's own labels."""

import math

import numpy as np

from .analysis import Analysis
from .labels import free_name


def quantity(analysis: Analysis) -> str:
    """What the effect is an effect on, such as ``P(relapse = 1)``."""
    outcome, name = analysis.table.outcome, analysis.table.layout.outcome
    return f"mean {name}" if outcome.event is None else f"P({name} = {outcome.event})"


def pair(analysis: Analysis) -> tuple[object, object] | None:
    """The treated and the control level, if the contrast is a plain difference."""
    weights, arms = analysis.question.contrast, analysis.table.arms
    if sorted(weights[weights != 0]) != [-1, 1]:
        return None
    return arms[weights.argmax()], arms[weights.argmin()]


def contrast(analysis: Analysis) -> str:
    """The contrast, such as ``drug = 1 against 0``."""
    name, weights = analysis.table.layout.treatment, analysis.question.contrast
    if levels := pair(analysis):
        return f"{name} = {levels[0]} against {levels[1]}"
    terms = (f"{weights[i]:+g} at {analysis.table.arms[i]}" for i in np.flatnonzero(weights))
    return f"{name} weighted {', '.join(terms)}"


def effect(analysis: Analysis) -> str:
    """A label for the ACE."""
    among = "" if analysis.question.population.all() else ", among the treated"
    return f"Effect on {quantity(analysis)} of {contrast(analysis)}{among}"


def confounder(analysis: Analysis) -> str:
    """A name for the confounder that no column in use has."""
    return free_name("U", [name for _, name in analysis.table.layout.roles])


def graph(analysis: Analysis) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """The name of each node, by its axis letter, and the edges as pairs of those letters."""
    layout = analysis.table.layout
    names = {
        "u": confounder(analysis),
        "x": layout.treatment,
        "y": layout.outcome,
        "w": layout.proxy,
    }
    edges = ["ux", "uy", "uw", "xy"] + ["wy"] * analysis.question.model.proxy_affects_outcome
    if layout.exposure_proxy is not None:
        names["z"], edges = layout.exposure_proxy, [*edges, "uz", "zx"]
    return {axis: str(name) for axis, name in names.items()}, [(e[0], e[1]) for e in edges]


def level(analysis: Analysis) -> str:
    """The confidence level in percent."""
    return f"{100 * analysis.options['confidence_level']:.4g}%"


def ci_label(analysis: Analysis) -> str:
    """A label for the confidence interval."""
    return f"{level(analysis)} confidence interval"


def numbers(*values: float) -> list[str]:
    """Numbers with the same decimals: four, or more where all are small."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    decimals = min(max(4, 2 - math.floor(math.log10(largest))), 10) if largest > 1e-9 else 4
    return [f"{round(value, decimals) + 0.0:.{decimals}f}" for value in values]


def interval(lower: float, upper: float) -> str:
    """Two ends in brackets."""
    return "[{}, {}]".format(*numbers(lower, upper))
