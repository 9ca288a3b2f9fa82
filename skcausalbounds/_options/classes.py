"""Match a validated confounder's levels to the bounds, which it makes optional."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import Levels
from .._data.levels import find, preview
from .._data.proxy_bounds import ProxyBounds, check_bounds
from .._typing import Ints


def stated_bounds(lower: Any, upper: Any, column: Hashable, validated: Hashable) -> ProxyBounds:
    """With validated rows, None is 0 or 1; two have no shape until the data are read."""
    if column is None:
        if lower is not None or upper is not None:
            raise ValueError(
                "proxy=None says that there is no hidden confounder. Leave lower_P and upper_P "
                "out. A misclassified treatment or outcome has its own bounds, in measurements."
            )
        return ProxyBounds(np.ones((1, 1)), np.ones((1, 1)), None, [0])
    if validated is not None:
        if lower is None and upper is None:
            return ProxyBounds(np.zeros((0, 0)), np.ones((0, 0)), None, [])
        given = upper if lower is None else lower
        zeros = 0 * given if isinstance(given, pd.DataFrame) else np.zeros(np.shape(given))
        lower = zeros if lower is None else lower
        upper = zeros + 1 if upper is None else upper
    return check_bounds(lower, upper, column)


def open_bounds(levels: Levels, validated: Hashable) -> ProxyBounds:
    """Bounds of 0 and 1, for the levels that a column turned out to have."""
    classes = levels.true or []
    if len(classes) < 2:
        found = f"only the level {classes[0]!r}" if classes else "no values"
        raise ValueError(
            f"The confounder column {validated!r} has {found}. Validate more rows, "
            "or make it a categorical that lists all its levels."
        )
    zeros = np.zeros((len(levels.recorded), len(classes)))
    return ProxyBounds(zeros, zeros + 1, levels.recorded, classes)


def match_classes(levels: Levels, validated: Hashable, bounds: ProxyBounds) -> tuple[Ints, bool]:
    """The bounds' column for each level of the confounder, and whether that is a guess."""
    classes, n_columns = levels.true or [], len(bounds.classes)
    labellings, is_matched = [bounds.classes], bounds.stated_classes is not None
    if bounds.proxy_levels is None and len(levels.recorded) == n_columns and not is_matched:
        labellings.insert(0, levels.recorded)  # a confounder that is labelled as its proxy is
    # Symmetric bounds pair each class with the proxy level in its place.
    paired_by_guess = levels.recorded_guessed and bounds.are_symmetric
    for labels in labellings:
        if None not in (places := [find(level, labels) for level in classes]):
            are_numbered = labels is bounds.classes and bounds.proxy_levels is None
            return np.array(places, int), paired_by_guess and are_numbered
    shares_labels = any(find(level, bounds.classes) is not None for level in classes)
    if len(classes) != n_columns or (shares_labels and bounds.proxy_levels is not None):
        raise ValueError(
            f"The confounder column {validated!r} has the levels {preview(classes)}, "
            f"but lower_P and upper_P have the columns {preview(bounds.classes)}. Label a column "
            "for each level, and leave the rows that were not validated missing."
        )
    return np.arange(n_columns), levels.true_guessed or paired_by_guess
