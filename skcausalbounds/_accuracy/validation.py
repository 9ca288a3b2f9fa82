"""Bounds on P(W | U) from a validation sample."""

import math
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_level, column_list
from .._arrays import every, largest, smallest, total
from .._inference.exact import clopper_pearson, n_free
from .._tabulation.frames import as_amounts, check_names, column_names, missing_rows, take_columns
from .._tabulation.layout import MAX_ENTRIES, MAX_LEVELS
from .._tabulation.levels import factorize
from .._typing import Floats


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
    totals = total(counts, "cwu->cu", keepdims=True)
    if unseen := [
        level for level, seen in zip(levels[-1], every(totals, "cwu->u"), strict=True) if not seen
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
    return pd.DataFrame(smallest(lower, "cwu->wu"), *axes), pd.DataFrame(
        largest(upper, "cwu->wu"), *axes
    )
