"""Check the bounds on P(W | U), and read their labels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from .layout import MAX_LEVELS
from .levels import preview

# A column sum this close to one is one, written with few digits.
_ROUNDED = 1e-6
_SHAPE = "a row for each level of the proxy and a column for each level of the confounder"


class ProxyBounds(NamedTuple):
    """Checked bounds of shape (w, u). ``proxy_levels`` is None if they had no labels.

    ``matched_by_guess`` says that a validated confounder's levels were given to the columns by an
    order that nobody vouched for.
    """

    lower: Floats
    upper: Floats
    proxy_levels: list[Any] | None
    classes: list[Any]
    matched_by_guess: bool = False

    @property
    def depend_on_order(self) -> bool:
        """The rows have no labels, and are not alike in the way that leakage bounds are."""
        same = np.eye(len(self.lower), len(self.classes), dtype=np.bool_)
        alike = len(same) == len(same.T) > 1 and all(
            np.ptp(bound[part]) < 1e-12 for bound in self[:2] for part in (same, ~same)
        )
        return self.proxy_levels is None and not alike


def _matrix(bound: Any, name: str) -> Floats:
    try:
        matrix = np.array(bound, dtype=float) if not np.iscomplexobj(bound) else None
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or bound is None:
        raise ValueError(
            f"{name} must be a matrix of numbers with none missing, with {_SHAPE}; got "
            f"{type(bound).__name__}. See leakage_bounds and sensitivity_specificity_bounds."
        )
    if matrix.ndim != 2 or not matrix.size or max(matrix.shape) > MAX_LEVELS:
        raise ValueError(
            f"{name} has shape {matrix.shape}. It needs {_SHAPE}, at most {MAX_LEVELS} of each."
        )
    if not np.isfinite(matrix).all():
        raise ValueError(
            f"{name} has NaN or infinite entries. Where nothing is known, use 0 in lower_P and 1 "
            "in upper_P."
        )
    return matrix


def _check_range(matrix: Floats, name: str) -> None:
    if matrix.min() < -1e-9 or matrix.max() > 1 + 1e-9:
        percent = matrix.min() >= 0 and 2 < matrix.max() <= 100
        raise ValueError(
            f"{name} must hold probabilities between 0 and 1, but runs from {matrix.min():g} to "
            f"{matrix.max():g}. "
            + ("If these are in percent, divide by 100." if percent else "Clip it to that range.")
        )


def _aligned(
    lower: Any, upper: Any, proxy: Hashable
) -> tuple[Any, list[Any] | None, list[Any] | None]:
    """``upper`` in the order of ``lower``, and the labels of the rows and columns."""
    labelled = [isinstance(bound, pd.DataFrame) for bound in (lower, upper)]
    if not any(labelled):
        return upper, None, None
    if not all(labelled):
        raise ValueError("Only one of lower_P and upper_P is a DataFrame. Label both, or neither.")
    if lower.columns.name == proxy and lower.index.name != proxy:
        raise ValueError(
            f"lower_P has the proxy {proxy!r} on its columns, so it is transposed. It needs "
            f"{_SHAPE}."
        )
    for axis, first, second in zip(("row", "column"), lower.axes, upper.axes, strict=True):
        if not (first.is_unique and second.is_unique and set(first) == set(second)):
            raise ValueError(
                f"lower_P has the {axis} labels {preview(first.tolist())} and upper_P has "
                f"{preview(second.tolist())}. Give both the same labels, each once."
            )
    rows, columns = lower.index.tolist(), lower.columns.tolist()
    order = [
        [own.tolist().index(label) for label in labels]
        for own, labels in zip(upper.axes, (rows, columns), strict=True)
    ]
    return upper.iloc[order[0], order[1]], rows, columns


def _check_sums(lower: Floats, upper: Floats, classes: list[Any]) -> Floats:
    """By how much each column falls short of holding a distribution."""
    excess = np.maximum(lower.sum(0) - 1, 1 - upper.sum(0))
    if excess.max() > _ROUNDED:
        worst = int(excess.argmax())
        rows_fit = np.maximum(lower.sum(1) - 1, 1 - upper.sum(1)).max() <= _ROUNDED
        advice = (
            f"The rows can, so the bounds look transposed: they need {_SHAPE}."
            if rows_fit
            else "Widen them."
        )
        raise ValueError(
            f"Column {classes[worst]!r} of P(W | U) cannot sum to one: it sums to "
            f"{lower[:, worst].sum():.7g} in lower_P and {upper[:, worst].sum():.7g} in upper_P. "
            f"{advice}"
        )
    return np.asarray(np.where(excess > 1e-15, excess, 0.0))


def check_bounds(lower_P: Any, upper_P: Any, proxy: Hashable) -> ProxyBounds:
    """Check the two matrices against each other."""
    upper_P, proxy_levels, classes = _aligned(lower_P, upper_P, proxy)
    lower, upper = _matrix(lower_P, "lower_P"), _matrix(upper_P, "upper_P")
    if lower.shape != upper.shape:
        raise ValueError(
            f"lower_P has shape {lower.shape} and upper_P has shape {upper.shape}. Both need "
            f"{_SHAPE}."
        )
    _check_range(lower, "lower_P")
    _check_range(upper, "upper_P")
    classes = classes or list(range(lower.shape[1]))
    if (lower > upper + 1e-12).any():
        w, u = np.argwhere(lower > upper + 1e-12)[0]
        advice = (
            "They look swapped: give lower_P first."
            if (lower >= upper).all()
            else "Correct that entry."
        )
        raise ValueError(
            f"lower_P exceeds upper_P in row {proxy_levels[w] if proxy_levels else int(w)!r}, "
            f"column {classes[u]!r}: {lower[w, u]:g} > {upper[w, u]:g}. {advice}"
        )
    slack = _check_sums(lower, upper, classes)
    lower, upper = (
        np.maximum(np.minimum(lower, upper) - slack, 0.0),
        np.maximum(lower, upper) + slack,
    )
    return ProxyBounds(np.minimum(lower, 1.0), np.clip(upper, 0.0, 1.0), proxy_levels, classes)


def check_rows(bounds: ProxyBounds, levels: list[Any], proxy: Hashable) -> None:
    """Check unlabelled bounds against the levels that the proxy turned out to have."""
    n_rows, n_columns = bounds.lower.shape
    if n_rows != len(levels):
        advice = f"They need {_SHAPE}"
        advice += ", and may be transposed." if n_columns == len(levels) else "."
        if n_rows > len(levels):
            advice += (
                " If the sample lacks a level, label the bounds or make the proxy categorical."
            )
        raise ValueError(
            f"lower_P and upper_P have {n_rows} rows, but the proxy column {proxy!r} has "
            f"{len(levels)} level(s), {preview(levels)}. {advice}"
        )
