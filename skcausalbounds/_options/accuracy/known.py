"""Bounds on P(W | U) from a stated accuracy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments import check_number, column_list
from ..._data.layout import MAX_LEVELS
from ..._data.levels import preview
from ..._typing import Floats


def _labelled(lower: Floats, upper: Floats, levels: Sequence[Any] | None) -> tuple[Any, Any]:
    if levels is None:
        return lower, upper
    labels = list(levels)
    if len(labels) != len(lower) or len(set(labels)) < len(labels):
        raise ValueError(f"levels must be {len(lower)} different labels; got {labels!r}.")
    return pd.DataFrame(lower, labels, labels), pd.DataFrame(upper, labels, labels)


def leakage_bounds(
    epsilon: float, n_levels: int = 2, *, levels: Sequence[Any] | None = None
) -> tuple[Any, Any]:
    """Bound a proxy that equals the confounder with probability at least ``1 - epsilon``.

    Parameters
    ----------
    epsilon : float
        The largest error rate at any level, from 0 to 1.
    n_levels : int, default=2
        Number of levels of the proxy, and of the confounder.
    levels : sequence, default=None
        The proxy's ``n_levels`` labels, for bounds that are matched by label.

    Returns
    -------
    lower_P, upper_P : ndarray or DataFrame of shape (n_levels, n_levels)
        DataFrames if ``levels`` is given.

    Examples
    --------
    >>> leakage_bounds(0.25)[1]
    array([[1.  , 0.25],
           [0.25, 1.  ]])
    """
    check_number("epsilon", epsilon, 0, 1)
    check_number("n_levels", n_levels, 2, MAX_LEVELS, whole=True)
    same = np.eye(n_levels, dtype=bool)
    return _labelled(
        np.where(same, 1 - float(epsilon), 0.0), np.where(same, 1.0, float(epsilon)), levels
    )


def _range(name: str, value: Any) -> Floats:
    try:
        ends = np.broadcast_to(np.array(value, dtype=float), 2)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number or a pair (lowest, highest); got {value!r}."
        ) from None
    if not ((ends >= 0) & (ends <= 1)).all():
        advice = " If it is in percent, divide by 100." if (ends > 1).any() else ""
        raise ValueError(f"{name} must lie between 0 and 1; got {value!r}.{advice}")
    if ends[0] > ends[1]:
        raise ValueError(f"{name} is swapped: got {value!r}. Give the lowest value first.")
    return ends


def _binary(sensitivity: Any, specificity: Any, where: str = "") -> tuple[Floats, Floats]:
    positive = _range(f"sensitivity{where}", sensitivity)
    negative = _range(f"specificity{where}", specificity)
    both = np.array([[negative, 1 - positive[::-1]], [1 - negative[::-1], positive]])
    return both[..., 0].copy(), both[..., 1].copy()


def _by_group(accuracies: list[Any], levels: Sequence[Any] | None, by: Any) -> tuple[Any, Any]:
    names, keyed = column_list(by, "by"), [a for a in accuracies if isinstance(a, Mapping)]
    if not (names and keyed and keyed[0]):
        raise ValueError(
            "by is for a sensitivity or specificity that is a dict from group to accuracy. Give "
            "both, or neither."
        )
    if set(keyed[0]) != set(keyed[-1]):
        raise ValueError(
            f"sensitivity has the groups {preview([*keyed[0]])} and specificity has "
            f"{preview([*keyed[-1]])}. Give both the same."
        )
    lower, upper = {}, {}
    for key in keyed[0]:
        group = key if isinstance(key, tuple) else (key,)
        if len(group) != len(names):
            raise ValueError(f"The group {key!r} needs a level for each of {preview(names)}.")
        own = [a[key] if isinstance(a, Mapping) else a for a in accuracies]
        pair = _binary(own[0], own[1], f" for {key!r}")
        lower[group], upper[group] = _labelled(*pair, [0, 1] if levels is None else levels)
    return pd.concat(lower, names=[*names, None]), pd.concat(upper, names=[*names, None])


def sensitivity_specificity_bounds(
    sensitivity: Any, specificity: Any, *, levels: Sequence[Any] | None = None, by: Any = None
) -> tuple[Any, Any]:
    """Bound a binary proxy by its sensitivity and specificity.

    Parameters
    ----------
    sensitivity : float, (float, float) or dict
        ``P(W=1 | U=1)``, or its range; with ``by``, a dict of those for each group.
    specificity : float, (float, float) or dict
        ``P(W=0 | U=0)``, likewise.
    levels : (negative, positive), default=None
        The proxy's two labels. Without them, the positive level is the second in categorical
        or sorted order, which is right for 0/1 and no/yes, and wrong for high/low.
    by : str or list of str, default=None
        The columns that the accuracy differs by: the treatment, the outcome or covariates. With
        several, the dicts' keys are tuples.

    Returns
    -------
    lower_P, upper_P : ndarray or DataFrame of shape (2, 2)
        DataFrames if ``levels`` is given. With ``by``, they have two rows for each group.

    Examples
    --------
    >>> sensitivity_specificity_bounds((0.6, 0.8), 0.9)[0]
    array([[0.9, 0.2],
           [0.1, 0.6]])
    """
    accuracies = [sensitivity, specificity]
    if by is not None or any(isinstance(accuracy, Mapping) for accuracy in accuracies):
        return _by_group(accuracies, levels, by)
    return _labelled(*_binary(sensitivity, specificity), levels)
