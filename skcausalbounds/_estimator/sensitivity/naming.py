"""A name for what a family's value is, found from what the family gives."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from ..._arguments import as_list
from ..._data.proxy_bounds import check_bounds
from .refitter import Family, Refitter

_PARAMETERS = {
    "outcome_prevalence": "Prevalence of {0.outcome}",
    "min_mass": "Least share of each class in each arm",
    "confidence_level": "Confidence level",
}


def _accuracies(lower: Any, upper: Any, column: Any) -> Iterator[tuple[str, Any]]:
    least, most = (np.diag(bound) for bound in check_bounds(lower, upper, column).envelope)
    if len(least) == 2:
        for name, places in (
            ("sensitivity and specificity", [0, 1]),
            ("sensitivity", [1]),
            ("specificity", [0]),
        ):
            yield f"{name.capitalize()} of {column}", np.append(least[places], most[places])
            yield f"Least {name} of {column}", least[places]
            yield f"Greatest {name} of {column}", most[places]
    yield f"Largest error rate of {column}", 1 - least
    yield f"Width of the bounds on the accuracy of {column}", most - least
    yield f"Half-width of the bounds on the accuracy of {column}", (most - least) / 2


def _candidates(changes: Mapping[str, Any], estimator: Any) -> dict[str, Any]:
    """The quantities that some parameters state, by name."""
    found: dict[str, Any] = {}
    if changes.get("lower_P") is not None and changes.get("upper_P") is not None:
        found |= _accuracies(changes["lower_P"], changes["upper_P"], estimator.proxy)
    for each in as_list(changes.get("measurements")):
        found |= {} if each.lower is None else _accuracies(each.lower, each.upper, each.column)
    for each in as_list(changes.get("assumptions")):
        numbers = [field.name for field in fields(each) if not field.kw_only]
        ends = {"low": "Lower limit of", "high": "Upper limit of"}
        found |= {
            f"{ends.get(k, 'Amount of')} {type(each).__name__}": getattr(each, k) for k in numbers
        }
    return found


def varied(refitter: Refitter, family: Family | None, values: list[Any]) -> str:
    """A label for the axis of a curve."""
    estimator, changes = refitter.estimator, [refitter.changes(family, value) for value in values]
    others = [
        name
        for name in changes[0]
        if name not in ("lower_P", "upper_P", "measurements", "assumptions")
    ]
    moving = [name for name in others if len({repr(each.get(name)) for each in changes}) > 1]
    if name := next(iter(moving or others * (len(others) == len(changes[0]))), None):
        if name == "horizon":
            return "Horizon" + f" ({estimator.follow_up})" * isinstance(values[0], Real) * (
                estimator.follow_up is not None
            )
        return _PARAMETERS[name].format(estimator) if name in _PARAMETERS else name
    stated = [_candidates(each, estimator) for each in changes]
    replaces = "" if set(changes[0]) == {"assumptions"} else ", in place of the stated bounds"
    if family is None:
        return next(name for name in stated[0] if name.startswith("Largest")) + replaces
    for name in stated[0] if all(isinstance(value, Real) for value in values) else ():
        if all(
            np.allclose(own.get(name, np.nan), value)
            for own, value in zip(stated, values, strict=True)
        ):
            return name + replaces
    if not replaces:
        return "Parameter of the assumptions"
    columns = [estimator.proxy] * ("lower_P" in changes[0]) + [
        e.column for e in as_list(changes[0].get("measurements"))
    ]
    return f"Parameter of the bounds on the accuracy of {' and '.join(map(str, columns))}"
