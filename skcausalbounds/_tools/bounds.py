"""Ready-made bounds on P(W | U)."""

import math
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._estimator.options import check_level, check_number, column_list
from .._inference.exact import clopper_pearson, n_free
from .._tabulation.frames import as_amounts, check_names, column_names, missing_rows, take_columns
from .._tabulation.layout import MAX_ENTRIES, MAX_LEVELS
from .._tabulation.levels import factorize
from .._typing import Floats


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
        advice = " If it is in percent, divide by 100." * bool((ends > 1).any())
        raise ValueError(f"{name} must lie between 0 and 1; got {value!r}.{advice}")
    if ends[0] > ends[1]:
        raise ValueError(f"{name} is swapped: got {value!r}. Give the lowest value first.")
    return ends


def sensitivity_specificity_bounds(
    sensitivity: Any, specificity: Any, *, levels: Sequence[Any] | None = None
) -> tuple[Any, Any]:
    """Bound a binary proxy by its sensitivity and specificity.

    Parameters
    ----------
    sensitivity : float or (float, float)
        ``P(W=1 | U=1)``, or its range.
    specificity : float or (float, float)
        ``P(W=0 | U=0)``, or its range.
    levels : (negative, positive), default=None
        The proxy's two labels. Without them, the positive level is the second in categorical
        or sorted order, which is right for 0/1 and no/yes, and wrong for high/low.

    Returns
    -------
    lower_P, upper_P : ndarray or DataFrame of shape (2, 2)
        DataFrames if ``levels`` is given.

    Examples
    --------
    >>> sensitivity_specificity_bounds((0.6, 0.8), 0.9)[0]
    array([[0.9, 0.2],
           [0.1, 0.6]])
    """
    true_positive, true_negative = (
        _range("sensitivity", sensitivity),
        _range("specificity", specificity),
    )
    both = np.array(
        [[true_negative, 1 - true_positive[::-1]], [1 - true_negative[::-1], true_positive]]
    )
    return _labelled(both[..., 0].copy(), both[..., 1].copy(), levels)


def _validation_counts(
    df: Any, roles: list[tuple[str, Hashable]], count: Hashable | None
) -> tuple[Floats, list[list[Any]]]:
    """The counts by the roles' columns, and the levels of each."""
    needed = roles if count is None else [*roles, ("count", count)]
    check_names(column_names(df), needed)
    columns = take_columns(df, [name for _, name in needed])
    for role, name in needed:
        if (
            absent := missing_rows(columns[name], subject := f"The {role} column {name!r}")
        ) is not None:
            raise ValueError(
                f"{subject} has {absent.sum()} missing value(s). Keep only the validated, "
                "complete rows."
            )
    amounts = None if count is None else as_amounts(columns[count], f"The count column {count!r}")
    if amounts is not None and (amounts != amounts.round()).any():
        raise ValueError(
            f"The count column {count!r} has fractions. Exact intervals need whole counts."
        )
    factors = [
        factorize(columns[name], f"The {role} column {name!r}", MAX_LEVELS) for role, name in roles
    ]
    shape = [len(factor.levels) for factor in factors]
    if not len(factors[0].codes):
        raise ValueError(
            "The validation sample is empty: it has no rows. Check the filter that made it."
        )
    if math.prod(shape) > MAX_ENTRIES:
        raise ValueError(
            f"by makes {math.prod(shape[:-2]):,} cells, too many to validate. Use fewer columns."
        )
    entry = np.ravel_multi_index([factor.codes for factor in factors], shape)
    counts = np.bincount(entry, amounts, math.prod(shape)).reshape(-1, *shape[-2:])
    return counts, [factor.levels for factor in factors]


def validation_bounds(
    df: Any,
    latent: Hashable,
    proxy: Hashable,
    by: Any = None,
    confidence_level: float = 0.95,
    *,
    count: Hashable | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Bound ``P(W | U)`` from a validation sample in which the confounder was measured.

    The bounds are Clopper-Pearson intervals with Bonferroni's correction, so they all hold
    together with at least the stated probability.

    Parameters
    ----------
    df : frame
        The validation sample. It must have, or list as categories, every level of both columns.
    latent, proxy : str
        The columns of the confounder and its proxy.
    by : str or list of str, default=None
        Give the envelope of the intervals within these columns' cells. The differential model
        assumes that the bounds hold in every cell of treatment, outcome and covariates.
    confidence_level : float, default=0.95
        The probability that all the bounds hold.
    count : str, default=None
        A column saying how many observations a row stands for.

    Returns
    -------
    lower_P, upper_P : DataFrame
        A row for each level of the proxy, and a column for each level of the confounder.
    """
    check_level(confidence_level)
    roles = [
        *(("by", name) for name in column_list(by, "by")),
        ("proxy", proxy),
        ("latent", latent),
    ]
    counts, levels = _validation_counts(df, roles, count)
    n_cells, n_proxy, n_classes = counts.shape
    if n_proxy < 2 or n_classes < 2:
        raise ValueError(
            f"The validation sample has a single level of {proxy if n_proxy < 2 else latent!r}. "
            "Make that column a categorical that lists them all."
        )
    totals = counts.sum(1, keepdims=True)
    if unseen := [
        level for level, seen in zip(levels[-1], totals.all((0, 1)), strict=True) if not seen
    ]:
        warnings.warn(
            f"Some cell of the validation sample has no row with {latent!r} in {unseen!r}, so the "
            "bounds for those levels are 0 and 1. Validate more rows, or use fewer cells.",
            stacklevel=2,
        )
    lower, upper = clopper_pearson(
        counts, totals, (1 - confidence_level) / (n_cells * n_classes * n_free(n_proxy))
    )
    axes = pd.Index(levels[-2], name=proxy), pd.Index(levels[-1], name=latent)
    return pd.DataFrame(lower.min(0), *axes), pd.DataFrame(upper.max(0), *axes)
