"""The fitted problem in words, with the user's own labels."""

import math
from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._data.labels import confounder, ends_frame
from .._data.layout import CountTable
from .._data.levels import no_yes
from .._exceptions import ProjectionWarning, ReliabilityWarning
from .._model.assumption import Wording
from .._typing import Floats
from .result import Curve, Result
from .subgroups import TOO_SMALL
from .units import MEAN, PERCENT, PLAIN, Units

_TIME_UNITS = "hours", "days", "weeks", "months", "years"


def listed(items: Iterable[Any]) -> str:
    """Some names, as a sentence lists them."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def capitalised(text: str) -> str:
    """The start of a sentence. Any later capitals stay."""
    return text[:1].upper() + text[1:]


def event(result: Result) -> str:
    """The outcome's event, such as ``relapse`` or ``status = dead within 5 years``."""
    outcome, layout = result.table.outcome, result.table.layout
    is_plain = outcome.levels == [0, 1] or no_yes(outcome.levels)
    speaks_for_itself = is_plain and outcome.event == max(outcome.levels) and not outcome.competing
    text = str(layout.outcome) if speaks_for_itself else f"{layout.outcome} = {outcome.event}"
    if layout.horizon is not None:
        time = layout.as_time(layout.horizon)
        name = str(layout.follow_up or "time")
        if name.lower() in _TIME_UNITS and not layout.time_unit:
            time += f" {name.lower().removesuffix('s' * (layout.horizon == 1))}"
        is_timed = layout.time_unit or name.lower() in _TIME_UNITS
        text += f" within {time}" if is_timed else f" up to {name} = {time}"
    return text


def quantity(result: Result) -> str:
    """What the effect is an effect on, such as ``the risk of relapse``."""
    if result.table.outcome.event is None:
        return f"the mean of {result.table.layout.outcome}"
    risk = "cumulative incidence" if result.table.outcome.competing else "risk"
    return f"the {risk} of {event(result)}"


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


def difference(result: Result) -> str:
    """The ACE's name in the field."""
    is_risk = result.table.outcome.event is not None
    if pair(result.table, result.problem.contrast):
        return "risk difference" if is_risk else "mean difference"
    return "weighted sum of risks" if is_risk else "weighted sum of means"


def among(result: Result) -> str:
    """The population, unless it is everyone."""
    return "" if result.problem.population.all() else f" among {whom(result)}"


def effect(result: Result) -> str:
    """A label for the ACE."""
    of = result.table.layout.outcome if result.table.outcome.event is None else event(result)
    return f"{capitalised(difference(result))} in {of}{among(result)}, for {contrast(result)}"


def whom(result: Result) -> str:
    """The population."""
    if (population := result.problem.population).all():
        return "everyone"
    levels = " or ".join(map(str, compress(result.table.arms, population)))
    return f"the treated ({result.table.layout.treatment} = {levels})"


def units_of(result: Result) -> Units:
    """Those in which a reader expects the ACE."""
    return MEAN if result.table.outcome.event is None else PERCENT


def answers(result: Result, own: str) -> pd.DataFrame:
    """The ACE's bounds, under the name ``own``, above the comparators."""
    layout = result.table.layout
    given = [*map(str, layout.proxies)]
    if layout.learned or layout.covariates:
        given.append("covariates")
    adjusted = f"Adjusted for {listed(given)}" if given else "As recorded"
    names = [own, "Crude", adjusted, "No assumptions"]
    return ends_frame(np.vstack([result.ace, result.comparators]), pd.Index(names))


def doubts(result: Result) -> list[Warning]:
    """The cautions that keep the conclusion from naming a direction."""
    kinds: tuple[type[Warning], ...] = ProjectionWarning, ReliabilityWarning
    if result.learned:
        kinds += (ConvergenceWarning,)
    return [c for c in result.cautions if isinstance(c, kinds) and not str(c).startswith(TOO_SMALL)]


def _reservation(result: Result) -> str | None:
    """A direction is named only where sampling error and the cautions leave it standing."""
    lower, upper = result.ace_ci or result.ace
    if result.ace.lower <= 0 <= result.ace.upper:
        return ", so its direction is not settled"
    if lower <= 0 <= upper:
        return " in this sample, but with sampling error its direction is not settled"
    if result.ace_ci is None and not result.table.exact:
        return " in this sample; without a confidence interval, its direction is not settled"
    if doubts(result):
        return "; given the cautions, its direction is not settled"
    return None


def accuracies_are_known(result: Result) -> bool:
    """Whether every lower bound on one is its upper bound."""
    return all(np.allclose(each.lower, each.upper, 0, 1e-12) for each in result.options.accuracies)


def is_point(result: Result) -> bool:
    """Whether the effect is identified, and the bounds differ only by the search's gap."""
    may_be = result.table.layout.validated or accuracies_are_known(result)
    precision = 2 * result.problem.delta * result.problem.scaling.span
    return bool(may_be) and result.ace.upper - result.ace.lower <= precision


def conclusion(result: Result, units: Units | None = None) -> str:
    """The result in one plain sentence."""
    units, levels = units or units_of(result), pair(result.table, result.problem.contrast)
    premise, target = "If the assumptions hold", quantity(result) + among(result)
    premise += " and the adjustment's models fit" * bool(result.learned)

    def span(*ends: float) -> str:
        lower, upper = units.numbers(*ends)
        text = (
            f"about {lower}"
            if is_point(result) or lower == upper
            else f"between {lower} and {upper}"
        )
        return text + units.points

    if levels is None:
        verb = "is estimated to be" if result.learned else "is"
        return f"{premise}, {target}, with {contrast(result)}, {verb} {span(*result.ace)}."
    verb, ends = "change", list(result.ace)
    if (reservation := _reservation(result)) is None:
        verb, ends = "increase" if ends[0] > 0 else "decrease", sorted(map(abs, ends))
    verb = f"is estimated to {verb}" if result.learned else f"{verb}s"
    subject = f"{result.table.layout.treatment} ({levels[0]} rather than {levels[1]})"
    return f"{premise}, {subject} {verb} {target} by {span(*ends)}{reservation or ''}."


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
    """The tipping point in a few sentences, if one was sought."""
    point, span = curve.tipping_point, "from {:g} to {:g}".format(*curve.between)
    if point is None:
        return None
    if math.isnan(point):
        text = (
            f"There is no tipping point: at the first {curve.varied} {span} that the data allow, "
            "if any, the bounds already include zero."
        )
    elif math.isinf(point):
        text = f"The bounds exclude zero at every {curve.varied} {span} that the data allow."
    else:
        text = (
            f"The tipping point is a {curve.varied} of {point:.3g}: just past it, the bounds "
            "include zero."
        )
    text += " This leaves sampling error out."
    if curve.points is not None and "ci_lower" in curve.points:
        reached = curve.points.query("ci_lower <= 0 <= ci_upper")["value"]
        text += "".join(
            f" In the table, the confidence interval first includes zero at {value:g}."
            for value in reached[:1]
        )
    return f"{text} {curve.meaning}".rstrip()


def level(result: Result) -> str:
    """The confidence level in percent."""
    return f"{100 * result.options.confidence_level:.4g}%"


def ci_label(result: Result) -> str:
    """A label for the confidence interval."""
    return f"{level(result)} confidence interval"


def interval(lower: float, upper: float) -> str:
    """Two ends in brackets, as a program gets them."""
    return "[{}, {}]".format(*PLAIN.numbers(lower, upper))
