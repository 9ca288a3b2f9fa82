"""Check the bounds on P(W | U), and read their labels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._text import describe
from .._typing import Floats
from .layout import MAX_LEVELS
from .levels import preview

# A column sum this close to one is one, written with few digits.
_ROUNDED = 1e-6
SHAPE = "a row for each level of the proxy and a column for each level of the confounder"


class ProxyBounds(NamedTuple):
    """Checked bounds of shape (w, u). ``proxy_levels`` is None if they had no labels.

    Bounds that differ ``by`` some columns have a first axis for their ``groups``.

    ``matched_by_guess`` says that a validated confounder's levels were given to the columns by an
    order that nobody vouched for, and ``stated_classes`` has the order that the columns came in.
    """

    lower: Floats
    upper: Floats
    proxy_levels: list[Any] | None
    classes: list[Any]
    matched_by_guess: bool = False
    stated_classes: list[Any] | None = None
    by: tuple[Hashable, ...] = ()
    groups: list[tuple[Any, ...]] | None = None

    @property
    def envelope(self) -> tuple[Floats, Floats]:
        """The bounds (w, u) that hold every group's."""
        return (self.lower.min(0), self.upper.max(0)) if self.by else (self.lower, self.upper)

    def with_rows(self, order: Any, levels: list[Any]) -> "ProxyBounds":
        """The rows in another order, under new labels."""
        lower, upper = (bound[..., order, :] for bound in self[:2])
        return self._replace(lower=lower, upper=upper, proxy_levels=levels)

    def with_columns(self, order: Any, classes: list[Any]) -> "ProxyBounds":
        """The same for the columns."""
        lower, upper = (bound[..., list(order)] for bound in self[:2])
        return self._replace(lower=lower, upper=upper, classes=classes)

    @property
    def are_symmetric(self) -> bool:
        """All levels are alike, as in leakage bounds."""
        same = np.eye(self.lower.shape[-2], len(self.classes), dtype=np.bool_)
        return len(same) == len(same.T) > 1 and all(
            np.ptp(bound[..., part], axis=-1).max() < 1e-12
            for bound in self[:2]
            for part in (same, ~same)
        )

    @property
    def depend_on_order(self) -> bool:
        """The rows have no labels, and their order matters."""
        return self.proxy_levels is None and not self.are_symmetric


def _matrix(bound: Any, name: str) -> Floats:
    try:
        matrix = np.array(bound, dtype=float) if not np.iscomplexobj(bound) else None
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or bound is None:
        raise ValueError(
            f"{name} must be a matrix of numbers with none missing, with {SHAPE}; got "
            f"{type(bound).__name__}. See leakage_bounds and sensitivity_specificity_bounds."
        )
    if matrix.ndim != 2 or not matrix.size or max(matrix.shape) > MAX_LEVELS:
        raise ValueError(
            f"{name} has shape {matrix.shape}. It needs {SHAPE}, at most {MAX_LEVELS} of each."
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
            f"{SHAPE}."
        )
    if lower.index.nlevels > 1 and lower.index.names[:-1] != upper.index.names[:-1]:
        raise ValueError(
            f"lower_P is grouped by {preview(lower.index.names[:-1])} and upper_P by "
            f"{preview(upper.index.names[:-1])}. Give both the same groups."
        )
    for axis, first, second in zip(("row", "column"), lower.axes, upper.axes, strict=True):
        if not (first.is_unique and second.is_unique and set(first) == set(second)):
            raise ValueError(
                f"lower_P has the {axis} labels {preview(first.tolist())} and upper_P has "
                f"{preview(second.tolist())}. Give both the same labels, each once."
            )
    rows, columns = lower.index.tolist(), lower.columns.tolist()
    places = [{label: place for place, label in enumerate(axis.tolist())} for axis in upper.axes]
    order = [[places[0][row] for row in rows], [places[1][column] for column in columns]]
    return upper.iloc[order[0], order[1]], rows, columns


def _check_sums(lower: Floats, upper: Floats, classes: list[Any]) -> Floats:
    """By how much each column falls short of holding a distribution."""
    excess = np.maximum(lower.sum(0) - 1, 1 - upper.sum(0))
    if excess.max() > _ROUNDED:
        worst = int(excess.argmax())
        rows_fit = np.maximum(lower.sum(1) - 1, 1 - upper.sum(1)).max() <= _ROUNDED
        advice = (
            f"The rows can, so the bounds look transposed: they need {SHAPE}."
            if rows_fit
            else "Widen them."
        )
        raise ValueError(
            f"Column {classes[worst]!r} of P(W | U) cannot sum to one: it sums to "
            f"{lower[:, worst].sum():.7g} in lower_P and {upper[:, worst].sum():.7g} in upper_P. "
            f"{advice}"
        )
    return np.asarray(np.where(excess > 1e-15, excess, 0.0))


def _by_group(lower_P: pd.DataFrame, upper_P: pd.DataFrame, proxy: Hashable) -> ProxyBounds:
    """Check each group's pair of matrices. The two frames' rows are in one order."""
    *by, last = lower_P.index.names
    if None in by or proxy in by or len(set(by)) < len(by):
        raise ValueError(
            f"The row levels of lower_P are named {preview([*by, last])}. Name each for the column "
            "that it groups by, and put the proxy's last."
        )
    levels, places = list(dict.fromkeys(row[-1] for row in lower_P.index)), dict[Any, Any]()
    for place, (*group, level) in enumerate(lower_P.index):
        places.setdefault(tuple(group), {})[level] = place
    found = []
    for group, rows in places.items():
        where = describe(by, group)
        if lacking := [level for level in levels if level not in rows]:
            raise ValueError(f"The bounds for {where} have no row for {preview(lacking)}. Add it.")
        own = [rows[level] for level in levels]
        try:
            pair = (bound.iloc[own].set_axis(levels) for bound in (lower_P, upper_P))
            found.append(check_bounds(next(pair), next(pair), proxy))
        except ValueError as error:
            raise ValueError(f"For {where}: {error}") from None
    # Rows that are merely numbered go by the proxy's order, unless it has those very levels.
    numbered = last is None and levels == list(range(len(levels)))
    lower, upper = np.array([pair[:2] for pair in found]).swapaxes(0, 1)
    return ProxyBounds(
        lower, upper, None if numbered else levels, found[0].classes, by=tuple(by), groups=[*places]
    )


def check_bounds(lower_P: Any, upper_P: Any, proxy: Hashable) -> ProxyBounds:
    """Check the two matrices against each other."""
    upper_P, proxy_levels, classes = _aligned(lower_P, upper_P, proxy)
    if proxy_levels and lower_P.index.nlevels > 1:
        return _by_group(lower_P, upper_P, proxy)
    lower, upper = _matrix(lower_P, "lower_P"), _matrix(upper_P, "upper_P")
    if lower.shape != upper.shape:
        raise ValueError(
            f"lower_P has shape {lower.shape} and upper_P has shape {upper.shape}. Both need "
            f"{SHAPE}."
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


def check_rows(bounds: ProxyBounds, levels: list[Any], proxy: Hashable, subject: str) -> None:
    """Check unlabelled bounds against the levels that the proxy turned out to have."""
    n_rows, n_columns = bounds.lower.shape[-2:]
    if n_rows != len(levels):
        advice = f"They need {SHAPE}"
        advice += ", and may be transposed." if n_columns == len(levels) else "."
        if n_rows > len(levels):
            advice += (
                " If the sample lacks a level, label the bounds or make the proxy categorical."
            )
        raise ValueError(
            f"{subject} have {n_rows} rows, but the proxy column {proxy!r} has "
            f"{len(levels)} level(s), {preview(levels)}. {advice}"
        )
