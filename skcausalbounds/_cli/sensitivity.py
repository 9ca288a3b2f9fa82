"""The sensitivity curve and the tipping point, from flags."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import check_number
from .._estimator.estimator import ProxyBoundEstimator
from .._estimator.sensitivity.curves import sensitivity_curve, tipping_point
from .._estimator.sensitivity.refitter import Family
from .._model.assumptions.max_differential import MaxDifferential
from .._results.result import Curve
from .parser import VARIED

_MEANINGS = {
    "leakage": "Each error rate replaces the stated bounds on the accuracy, and is not added to "
    "them: a rate of 0.2 allows any sensitivity and specificity from 80% to 100%.",
    "widening": "Each value moves the stated bounds on the accuracy outwards by that much.",
}


def _between(arguments: Namespace) -> tuple[float, float]:
    values = arguments.tipping_point or arguments.curve or (0.0, 1.0)
    return values[0], values[-1]


def check_sensitivity(arguments: Namespace) -> None:
    """Refuse flags that do not make an analysis, before any file is read."""
    ends, values = arguments.tipping_point, arguments.curve or []
    if ends is None and not values:
        if arguments.vary:
            raise ValueError("--vary has no effect without --curve or --tipping-point. Add one.")
        return
    is_share = arguments.vary in (None, "leakage", "widening", "max-differential")
    if ends is not None:
        first, last = _between(arguments)
        if len(ends) not in (0, 2) or first == last or not (ends or values or is_share):
            raise ValueError("--tipping-point needs two different ends to search between.")
        if is_share and first > last:
            raise ValueError(
                "--tipping-point searches as the bounds widen. Give the lower end first."
            )
    for value in [*values, *(ends or ())]:
        highest = np.inf if arguments.vary == "horizon" else 1
        check_number("Each value to vary", value, 0, highest, strict=not is_share)


def _family(vary: str, estimator: ProxyBoundEstimator) -> Family | None:
    lower, upper = estimator.lower_P, estimator.upper_P
    if vary == "leakage":
        return None
    if vary == "max-differential":
        others = [item for item in estimator.assumptions if not isinstance(item, MaxDifferential)]
        return lambda value: {"assumptions": [*others, MaxDifferential(value)]}
    if vary != "widening":
        return lambda value: {vary.replace("-", "_"): value}
    if lower is None and all(each.lower is None for each in estimator.measurements):
        raise ValueError("--vary widening needs bounds to widen. Give them, or vary the leakage.")

    def widened(value: float) -> dict[str, Any]:
        def pair(low: Any, high: Any, *names: str) -> dict[str, Any]:
            if low is None:
                return {}
            moved = np.maximum(low - value, 0), np.minimum(high + value, 1)
            return dict(zip(names, moved, strict=True))

        further = [
            replace(each, **pair(each.lower, each.upper, "lower", "upper"))
            for each in estimator.measurements
        ]
        return pair(lower, upper, "lower_P", "upper_P") | {"measurements": further}

    return widened


def analyse(
    arguments: Namespace, estimator: ProxyBoundEstimator, frame: Any, extras: dict[str, Any]
) -> Curve | None:
    """The curve and the tipping point that were asked for, if any."""
    if arguments.curve is None and arguments.tipping_point is None:
        return None
    vary, between = arguments.vary or "leakage", _between(arguments)
    family, points, point = _family(vary, estimator), None, None
    if arguments.curve is not None:
        points = sensitivity_curve(estimator, frame, arguments.curve, family, **extras)
    if arguments.tipping_point is not None:
        tolerance = abs(between[1] - between[0]) / 1000
        point = tipping_point(
            estimator, frame, family, between=between, tolerance=tolerance, **extras
        )
    meaning = _MEANINGS.get(vary, f"Each value replaces any stated {VARIED[vary]}.")
    return Curve(VARIED[vary], points, point, between, meaning)
