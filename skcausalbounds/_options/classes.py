"""Match a validated confounder's levels to the bounds, which it makes optional."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import CountTable
from .._data.levels import find, preview
from .._data.proxy_bounds import ProxyBounds, check_bounds
from .._typing import Ints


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
