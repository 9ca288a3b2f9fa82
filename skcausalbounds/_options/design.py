"""Check the parameters of a study's design, and match a validated confounder to the bounds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_number
from .._tabulation.durations import DAYS, in_days, is_duration
from .._tabulation.layout import CountTable
from .._tabulation.levels import find, preview
from .._tabulation.proxy_bounds import ProxyBounds, check_bounds
from .._typing import Ints


def check_horizon(horizon: Any) -> tuple[float | None, str | None]:
    """The horizon as a number, and its unit if it is a timedelta."""
    if horizon is None:
        return None, None
    if not is_duration(horizon):
        try:
            check_number("horizon", horizon, 0, math.inf, strict=True)
        except ValueError as error:
            raise ValueError(
                f"{error} It is the time since follow-up began, and may also be a timedelta."
            ) from None
        return float(horizon), None
    if not (days := float(in_days([horizon], "horizon")[0])) > 0:
        raise ValueError(f"horizon must be a time above 0; got {horizon!r}.")
    return days, DAYS


def check_design(p: Mapping[str, Any]) -> None:
    """Refuse a design that is half stated, or that the other parameters cannot serve."""
    if p["outcome_prevalence"] is not None:
        check_number("outcome_prevalence", p["outcome_prevalence"], 0, 1, strict=True)
    censored = p["horizon"] is not None
    if not censored and p["follow_up"] is not None:
        raise ValueError("follow_up needs a horizon, the time at which to compare risks. Set it.")
    validated = p["confounder"] is not None
    obstacles = {
        "follow_up is not offered with outcome_prevalence": (
            censored and p["outcome_prevalence"] is not None,
            "One prevalence does not give the risk at each time. Give each row the inverse of its "
            "chance of being sampled as sample_weight",
        ),
        "follow_up is not offered with a learner": (
            censored and p["learner"] is not None,
            "Censoring would need a model of its own at every value of the covariates. Stratify",
        ),
        f"confounder is not offered with model={p['model']!r}": (
            validated and p["model"] != "differential",
            "The validated rows give each cell its own accuracy. Use the default model",
        ),
        "confounder is not offered with exposure_proxy": (
            validated and p["exposure_proxy"] is not None,
            "The validated rows leave a second proxy nothing to add. Leave it out, or name it "
            "among the covariates if validation depended on it",
        ),
        "confounder is not offered with proxy_affects_outcome": (
            validated and p["proxy_affects_outcome"],
            "Validated cells need no such option, and the rest need bounds for each outcome. "
            "Leave it out, with bounds of None if you have none",
        ),
    }
    for obstacle, (present, reason) in obstacles.items():
        if present:
            raise ValueError(f"{obstacle}. {reason}.")


def stated_bounds(lower_P: Any, upper_P: Any, p: Mapping[str, Any]) -> ProxyBounds:
    """With a validated confounder, None is 0 or 1; two have no shape until the data are read."""
    if p["confounder"] is not None:
        if lower_P is None and upper_P is None:
            return ProxyBounds(np.zeros((0, 0)), np.ones((0, 0)), None, [])
        given = upper_P if lower_P is None else lower_P
        zeros = 0 * given if isinstance(given, pd.DataFrame) else np.zeros(np.shape(given))
        lower_P = zeros if lower_P is None else lower_P
        upper_P = zeros + 1 if upper_P is None else upper_P
    return check_bounds(lower_P, upper_P, p["proxy"])


def open_bounds(table: CountTable) -> ProxyBounds:
    """Bounds of 0 and 1, for the levels that a table turned out to have."""
    classes = table.classes or []
    if len(classes) < 2:
        found = f"only the level {classes[0]!r}" if classes else "no values"
        raise ValueError(
            f"The confounder column {table.layout.confounder!r} has {found}. Validate more rows, "
            "or make it a categorical that lists all its levels."
        )
    zeros = np.zeros((len(table.proxy_levels), len(classes)))
    return ProxyBounds(zeros, zeros + 1, table.proxy_levels, classes)


def match_classes(table: CountTable, bounds: ProxyBounds) -> tuple[Ints, bool]:
    """The bounds' column for each level of the confounder, and whether that is a guess."""
    classes, n_columns = table.classes or [], len(bounds.classes)
    labellings, is_matched = [bounds.classes], bounds.stated_classes is not None
    if bounds.proxy_levels is None and len(table.proxy_levels) == n_columns and not is_matched:
        labellings.insert(0, table.proxy_levels)  # a confounder that is labelled as its proxy is
    # Symmetric bounds pair each class with the proxy level in its place.
    paired_by_guess = table.proxy_order_guessed and bounds.are_symmetric
    for labels in labellings:
        if None not in (places := [find(level, labels) for level in classes]):
            are_numbered = labels is bounds.classes and bounds.proxy_levels is None
            return np.array(places, int), paired_by_guess and are_numbered
    shares_labels = any(find(level, bounds.classes) is not None for level in classes)
    if len(classes) != n_columns or (shares_labels and bounds.proxy_levels is not None):
        raise ValueError(
            f"The confounder column {table.layout.confounder!r} has the levels {preview(classes)}, "
            f"but lower_P and upper_P have the columns {preview(bounds.classes)}. Label a column "
            "for each level, and leave the rows that were not validated missing."
        )
    return np.arange(n_columns), table.class_order_guessed or paired_by_guess
