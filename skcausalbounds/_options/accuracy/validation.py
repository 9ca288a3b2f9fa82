"""Bounds on P(W | U) from a validation sample."""

import math
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments import check_level, column_list
from ..._arrays import conditional, divide, every, largest, smallest, total
from ..._data.frames import (
    as_amounts,
    as_column,
    check_names,
    column_names,
    missing_rows,
    take_columns,
)
from ..._data.layout import MAX_ENTRIES, MAX_LEVELS
from ..._data.levels import factorize
from ..._inference.confidence.exact import clopper_pearson, n_free
from ..._typing import Floats


def _validation_counts(
    df: Any, roles: list[tuple[str, Hashable]], count: Hashable | None, sample_weight: Any
) -> tuple[Floats, list[list[Any]]]:
    """The sums (power, cell, w, u) of the weights' powers 0, 1 and 2, and each column's levels."""
    needed = roles if count is None else [*roles, ("count", count)]
    if isinstance(sample_weight, str):
        needed = [*needed, ("sample_weight", sample_weight)]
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
            f"The columns in by make {math.prod(shape[:-2]):,} cells, too many to validate. "
            "Use fewer columns."
        )
    entry = np.ravel_multi_index([factor.codes for factor in factors], shape)
    weights = np.ones(len(entry))
    if sample_weight is not None:
        named = isinstance(sample_weight, str)
        given = (
            columns[sample_weight]
            if named
            else as_column(sample_weight, "sample_weight", len(entry))
        )
        if np.isnan(weights := as_amounts(given, "sample_weight")).any():
            raise ValueError("sample_weight has missing values. Fill them or remove those rows.")
    rows = (weights > 0) * (1.0 if amounts is None else amounts)
    sums = np.array([np.bincount(entry, rows * weights**k, math.prod(shape)) for k in range(3)])
    return sums.reshape(3, -1, *shape[-2:]), [factor.levels for factor in factors]


def _effective(sums: Floats, pattern: str) -> Floats:
    """The number of observations that some weighted rows are worth, by Kish's formula."""
    _, mass, squares = total(sums, pattern, keepdims=True)
    return divide(mass**2, squares)


def _are_even(sums: Floats, pattern: str) -> bool:
    """Whether the weights are the same throughout each part."""
    return bool(np.allclose(_effective(sums, pattern), total(sums[0], pattern, keepdims=True)))


def _behind_shares(sums: Floats, shares: Floats) -> Floats:
    """The observations that would give each level's share its variance, as Korn and Graubard do.

    It is that of rows drawn independently, which is more than that of a fixed number at each level.
    """
    own, (_, mass, squares) = (
        total(sums[2], "cwu->cw", keepdims=True),
        total(sums, "cwu->c", keepdims=True),
    )
    variance = divide(own * (1 - shares) ** 2 + (squares - own) * shares**2, mass**2)
    return np.where(
        variance > 0, divide(shares * (1 - shares), variance), _effective(sums, "cwu->c")
    )


def _through_predictive_values(sums: Floats, alpha: float) -> Floats:
    """Bounds (2, cell, w, u) by Bayes' rule, from intervals for ``P(U | W)`` and ``P(W)``."""
    mass, (n_cells, n_proxy, n_classes) = sums[1], sums.shape[1:]
    alpha /= n_cells * (n_proxy * n_free(n_classes) + n_free(n_proxy))
    by_level = _effective(sums, "cwu->cw")
    classes = clopper_pearson(by_level * conditional(mass, "cwu->cw"), by_level, alpha)
    shares = total(conditional(mass, "cwu->c"), "cwu->cw", keepdims=True)
    by_cell = _behind_shares(sums, shares)
    least, most = joint = classes * clopper_pearson(by_cell * shares, by_cell, alpha)
    least_elsewhere, most_elsewhere = total(joint, "cwu->cu", keepdims=True) - joint
    return np.array([divide(least, least + most_elsewhere), divide(most, most + least_elsewhere)])


def validation_bounds(
    df: Any,
    latent: Hashable,
    proxy: Hashable,
    by: Any = None,
    confidence_level: float = 0.95,
    *,
    count: Hashable | None = None,
    sample_weight: Any = None,
    envelope: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Bound ``P(W | U)`` from a validation sample in which the confounder was measured.

    The bounds are Clopper-Pearson intervals with Bonferroni's correction, so they all hold
    together with at least the stated probability.

    The sample must come from outside the study, and be drawn at random: from everyone, or within
    levels of the confounder or of ``by``. **One drawn by the proxy's value gives wrong bounds
    unless it has** ``sample_weight``. For validated rows of the study itself, use the estimator's
    ``confounder``.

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
    sample_weight : array-like or str, default=None
        One over each row's chance of being drawn, or the name of that column. The intervals are
        then put on the predictive values and the proxy's shares, and turned round by Bayes' rule.
        They rest on effective sizes, and are approximate.
    envelope : bool, default=True
        If false, give each cell of ``by`` its own bounds, which are far narrower.

    Returns
    -------
    lower_P, upper_P : DataFrame
        A row for each level of the proxy, and a column for each level of the confounder.
        Without ``envelope``, those rows come once for each cell.
    """
    check_level(confidence_level)
    roles = [
        *(("by", name) for name in column_list(by, "by")),
        ("proxy", proxy),
        ("latent", latent),
    ]
    sums, levels = _validation_counts(df, roles, count, sample_weight)
    counts = sums[0]
    n_cells, n_proxy, n_classes = counts.shape
    if n_proxy < 2 or n_classes < 2:
        raise ValueError(
            f"The validation sample has a single level of {proxy if n_proxy < 2 else latent!r}. "
            "Make that column a categorical that lists them all."
        )
    totals = total(counts, "cwu->cu", keepdims=True)
    if unseen := [
        level for level, seen in zip(levels[-1], every(totals, "cwu->u"), strict=True) if not seen
    ]:
        warnings.warn(
            f"Some cell of the validation sample has no row with {latent!r} in {unseen!r}, so the "
            "bounds for those levels are 0 and 1. Validate more rows, or use fewer cells.",
            stacklevel=2,
        )
    alpha = 1 - confidence_level
    if _are_even(sums, "cwu->c"):
        n_intervals = n_cells * n_classes * n_free(n_proxy)
        lower, upper = clopper_pearson(counts, totals, alpha / n_intervals)
    else:
        lower, upper = _through_predictive_values(sums, alpha)
    axes = pd.Index(levels[-2], name=proxy), pd.Index(levels[-1], name=latent)
    if not envelope and len(roles) > 2:
        rows = pd.MultiIndex.from_product(levels[:-1], names=[name for _, name in roles[:-1]])
        lower, upper = (bound.reshape(len(rows), -1) for bound in (lower, upper))
        return pd.DataFrame(lower, rows, axes[1]), pd.DataFrame(upper, rows, axes[1])
    return pd.DataFrame(smallest(lower, "cwu->wu"), *axes), pd.DataFrame(
        largest(upper, "cwu->wu"), *axes
    )
