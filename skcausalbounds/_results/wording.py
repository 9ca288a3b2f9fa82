"""The fitted problem in words, with the user's own labels."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._data.labels import confounder, ends_frame, truth_of
from .._data.layout import CountTable
from .._exceptions import ProjectionWarning, ReliabilityWarning
from .._model.assumption import Wording
from .._typing import Floats
from .result import Curve, Result
from .subgroups import TOO_SMALL


def quantity(result: Result) -> str:
    """What the effect is an effect on, such as ``P(relapse = 1)``."""
    outcome, name = result.table.outcome, result.table.layout.outcome
    if outcome.event is None:
        return f"mean {name}"
    layout = result.table.layout
    by = (
        "" if layout.horizon is None else f" by {layout.follow_up} {layout.as_time(layout.horizon)}"
    )
    if outcome.competing:
        return f"the cumulative incidence of {name} = {outcome.event}{by}"
    return f"P({name} = {outcome.event}{by})"


def pair(table: CountTable, weights: Floats) -> tuple[object, object] | None:
    """The treated and the control level, if the contrast is a plain difference."""
    if sorted(weights[weights != 0]) != [-1, 1]:
        return None
    return table.arms[weights.argmax()], table.arms[weights.argmin()]


def compared_levels(table: CountTable, weights: Floats) -> str:
    """The contrast, such as ``drug = 1 against 0``."""
    if levels := pair(table, weights):
        return f"{table.layout.treatment} = {levels[0]} against {levels[1]}"
    terms = (f"{weights[i]:+g} at {table.arms[i]}" for i in np.flatnonzero(weights))
    return f"{table.layout.treatment} weighted {', '.join(terms)}"


def contrast(result: Result) -> str:
    """The same for a fit."""
    return compared_levels(result.table, result.problem.contrast)


def effect(result: Result) -> str:
    """A label for the ACE."""
    among = "" if result.problem.population.all() else ", among the treated"
    return f"Effect on {quantity(result)} of {contrast(result)}{among}"


def whom(result: Result) -> str:
    """The population."""
    return "everyone" if result.problem.population.all() else "the treated"


def answers(result: Result, own: str) -> pd.DataFrame:
    """The ACE's bounds, under the name ``own``, above the comparators."""
    layout = result.table.layout
    given = [*map(str, layout.proxies)]
    if layout.learned or (layout.covariates and not given):
        given.append("covariates")
    adjusted = f"Adjusted for {' and '.join(given)}" if given else "As recorded"
    names = [own, "Crude", adjusted, "No assumptions"]
    return ends_frame(np.vstack([result.ace, result.comparators]), pd.Index(names))


def _verdict(result: Result) -> str:
    """A direction is named only where sampling error and the cautions leave it standing."""
    lower, upper = result.ace_ci or result.ace
    doubts: tuple[type[Warning], ...] = ProjectionWarning, ReliabilityWarning
    if result.learned:
        doubts += (ConvergenceWarning,)
    if result.ace.lower <= 0 <= result.ace.upper:
        return ", so its direction is not settled"
    if lower <= 0 <= upper:
        return " in this sample, but with sampling error its direction is not settled"
    if result.ace_ci is None and not result.table.exact:
        return " in this sample; without a confidence interval, its direction is not settled"
    if any(isinstance(c, doubts) and not str(c).startswith(TOO_SMALL) for c in result.cautions):
        return "; given the cautions, its direction is not settled"
    return ", an increase" if lower > 0 else ", a decrease"


def conclusion(result: Result) -> str:
    """The result in one plain sentence."""
    levels, among = (
        pair(result.table, result.problem.contrast),
        "" if result.problem.population.all() else " among the treated",
    )
    span = "between {} and {}".format(*numbers(*result.ace))
    premise, lies, changes = "If the assumptions hold", "lies", "changes"
    if result.learned:
        premise += " and the learner fits"
        lies, changes = "is estimated to lie", "is estimated to change"
    if (result.table.layout.validated or not result.table.layout.proxies) and len(
        set(numbers(*result.ace))
    ) == 1:
        span = f"about {numbers(*result.ace)[0]}"
        lies = lies.replace("lies", "is").replace("to lie", "to be")
    if levels is None:
        return f"{premise}, {quantity(result)}{among}, with {contrast(result)}, {lies} {span}."
    change = f"setting {result.table.layout.treatment} to {levels[0]} rather than {levels[1]}"
    return f"{premise}, {change} {changes} {quantity(result)}{among} by {span}{_verdict(result)}."


def restrictions(result: Result) -> list[str]:
    """Each further assumption in a sentence."""
    table = result.table
    wording = Wording(
        confounder(table),
        str(table.layout.proxy),
        str(table.layout.treatment),
        result.options.bounds.classes,
        table.arms,
        quantity(result),
        " in every stratum"
        if table.layout.covariates
        else " at all values of the covariates" * bool(table.layout.learned),
    )
    return [each.assumption._describe(each, wording) for each in result.options.model.restrictions]


def steps(result: Result) -> pd.DataFrame | None:
    """The ACE's bounds as each assumption is added in turn."""
    if result.step_by_step is None:
        return None
    names = [
        "The proxy's accuracy alone",
        *(f"and {item!r}" for item in result.options.assumptions),
    ]
    return ends_frame(result.step_by_step, pd.Index(names, name="Assuming"))


def tipping(curve: Curve) -> str | None:
    """The tipping point in a sentence, if one was sought."""
    point, span = curve.tipping_point, "from {:g} to {:g}".format(*curve.between)
    if point is None:
        return None
    if math.isnan(point):
        return (
            f"There is no tipping point: at the first {curve.varied} {span} that the data allow, "
            "if any, the bounds already include zero."
        )
    if math.isinf(point):
        return f"The bounds exclude zero at every {curve.varied} {span} that the data allow."
    return (
        f"The tipping point is a {curve.varied} of {point:.3g}: just past it, the bounds include "
        "zero. It leaves sampling error out."
    )


class Graph(NamedTuple):
    """Each node's name by its key, the edges between keys, and the keys of the hidden nodes.

    The keys are ``x``, ``y`` and ``z``; ``x*`` and ``y*`` for their records; and ``u`` or ``w``
    followed by a confounder's or a proxy's number.
    """

    names: dict[str, str]
    edges: list[tuple[str, str]]
    hidden: list[str]


def graph(result: Result) -> Graph:
    """The causal graph, with every measurement."""
    table, layout = result.table, result.table.layout
    names, edges, hidden = {"x": str(layout.treatment), "y": str(layout.outcome)}, [], []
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
    edges.append(("x", "y"))
    if result.problem.model.proxy_affects_outcome:
        edges.append(("w0", "y"))
    if layout.exposure_proxy is not None:
        names["z"], edges = str(layout.exposure_proxy), [*edges, ("u0", "z"), ("z", "x")]
    return Graph(names, edges, hidden)


def level(result: Result) -> str:
    """The confidence level in percent."""
    return f"{100 * result.options.confidence_level:.4g}%"


def ci_label(result: Result) -> str:
    """A label for the confidence interval."""
    return f"{level(result)} confidence interval"


def numbers(*values: float) -> list[str]:
    """Numbers with the same decimals: four, or more where all are small."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    decimals = min(max(4, 2 - math.floor(math.log10(largest))), 10) if largest > 1e-9 else 4
    return [f"{round(value, decimals) + 0.0:.{decimals}f}" for value in values]


def interval(lower: float, upper: float) -> str:
    """Two ends in brackets."""
    return "[{}, {}]".format(*numbers(lower, upper))
