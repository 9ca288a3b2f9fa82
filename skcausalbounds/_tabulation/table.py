"""Tabulate a frame."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from . import distributed
from .frames import as_amounts, as_column, check_names, column_names, missing_rows, take_columns
from .layout import MAX_COVARIATE_LEVELS, MAX_ENTRIES, MAX_LEVELS, CountTable, Layout
from .levels import Factor, direction, factorize, find, preview, too_many_levels, with_levels
from .outcome import continuous_outcome, discrete_outcome, is_continuous
from .sampling import Sampling, times


@dataclass(frozen=True)
class _Rows:
    columns: dict[Hashable, pd.Series]
    count: Floats | None
    weight: Floats | None
    group: Ints | None
    n_dropped: float = 0.0

    def only(self, kept: Floats) -> "_Rows":
        columns = {name: column[kept] for name, column in self.columns.items()}
        arrays = (None if a is None else a[kept] for a in (self.count, self.weight, self.group))
        return _Rows(columns, *arrays, self.n_dropped)  # type: ignore[arg-type, call-arg]


def _read(frame: Any, layout: Layout, y: Any, extras: dict[str, Any]) -> _Rows:
    present = column_names(frame)
    from_y = y is not None and layout.outcome not in present
    roles = layout.roles
    check_names([*present, layout.outcome] if from_y else present, roles)
    named = [(role, value) for role, value in extras.items() if isinstance(value, str)]
    for pair in named:  # a group may be a covariate too
        check_names(present, [pair])
    names = dict.fromkeys(
        name for _, name in roles + named if not (from_y and name == layout.outcome)
    )
    columns = take_columns(frame, list(names))
    n_rows = len(columns[layout.treatment])
    if n_rows == 0:
        raise ValueError("X is empty: it has no rows. Check the filter or the file that made it.")
    if from_y:
        columns[layout.outcome] = as_column(y, "y", n_rows)

    given = {}
    for role, value in extras.items():
        if value is not None:
            given[role] = (
                columns[value] if isinstance(value, str) else as_column(value, role, n_rows)
            )
            if (absent := missing_rows(given[role], role)) is not None:
                raise ValueError(
                    f"{role} has {absent.sum()} missing value(s). Fill them or remove those rows."
                )
    count = weight = group = None
    if layout.count is not None:
        count = as_amounts(columns[layout.count], f"The count column {layout.count!r}")
    if "sample_weight" in given:
        weight = as_amounts(given["sample_weight"], "sample_weight")
    if "groups" in given:
        group = pd.factorize(given["groups"])[0]
    return _Rows({name: columns[name] for _, name in roles}, count, weight, group)


def _without_missing(rows: _Rows, layout: Layout) -> _Rows:
    dropped = None
    for role, name in layout.roles:
        subject = f"The {role} column {name!r}"
        absent = missing_rows(rows.columns[name], subject)
        if absent is None:
            continue
        if layout.missing == "raise":
            raise ValueError(
                f"{subject} has {_observations(rows, absent):,.10g} missing value(s). "
                "Fill them, or set missing='drop' to leave those rows out."
            )
        dropped = absent if dropped is None else dropped | absent
    if dropped is None:
        return rows
    if dropped.all():
        raise ValueError(
            "Every row of X has a missing value, so no rows are left. Check the columns."
        )
    return replace(rows.only(~dropped), n_dropped=_observations(rows, dropped))


def _observations(rows: _Rows, mask: Floats) -> float:
    return float(mask.sum() if rows.count is None else np.nan_to_num(rows.count[mask], nan=1).sum())


def _discrete(rows: _Rows, role: str, name: Hashable, limit: int, n_observations: float) -> Factor:
    subject = f"The {role} column {name!r}"
    factor = factorize(rows.columns[name], subject, limit)
    # Below the limit, an ID still shows in having a level of its own for most rows.
    if len(factor.levels) > max(10, 0.9 * n_observations) and n_observations >= 2:
        n_used = len(np.unique(factor.codes))
        if n_used > max(10, 0.9 * n_observations):
            raise too_many_levels(subject, f"{n_used:,} levels in {n_observations:,.0f} rows")
    return factor


def _occupied(factor: Factor, amount: Floats | None) -> Floats:
    return np.bincount(factor.codes, amount, len(factor.levels)) > 0


def _only_levels(factor: Factor, kept: Floats) -> Factor:
    """Rows of the other levels must have no weight; they move to the first level."""
    if kept.all():
        return factor
    levels = [level for level, keep in zip(factor.levels, kept, strict=True) if keep]
    return Factor(np.where(kept, kept.cumsum() - 1, 0)[factor.codes], levels, factor.ordered)


def _arms(factor: Factor, layout: Layout, amount: Floats | None) -> tuple[Factor, list[int], bool]:
    if layout.fitted_outcome is not None:
        factor = with_levels(factor, layout.arms)
    occupied = _occupied(factor, amount)
    if occupied.sum() < 2 and layout.fitted_outcome is None:
        raise ValueError(
            f"The treatment column {layout.treatment!r} has only one level, "
            f"{factor.levels[occupied.argmax()]!r}. An effect needs rows from at least two."
        )
    kept = occupied.copy()
    for arm in layout.arms:
        if (position := find(arm, factor.levels)) is None:
            raise ValueError(
                f"contrast names {arm!r}, which is not a level of the treatment column "
                f"{layout.treatment!r}. Use levels from {preview(factor.levels)}."
            )
        kept[position] = True
    factor = _only_levels(factor, kept)
    seen = np.flatnonzero(occupied[kept])
    order, guessed = direction([factor.levels[i] for i in seen], factor.ordered)
    return factor, seen[order].tolist(), guessed


def _proxy(factor: Factor, layout: Layout) -> Factor:
    if layout.proxy_levels is None:
        if len(factor.levels) == 1 and isinstance(factor.levels[0], bool):
            return with_levels(factor, [False, True])
        return factor
    factor = with_levels(factor, layout.proxy_levels)
    if unknown := factor.levels[len(layout.proxy_levels) :]:
        raise ValueError(
            f"The proxy column {layout.proxy!r} has the levels {preview(unknown)}, but lower_P and "
            f"upper_P have rows for {preview(layout.proxy_levels)}. Label a row for each level of "
            "the proxy; if the columns hold those labels, transpose the bounds."
        )
    return factor


def _strata(factors: list[Factor], amount: Floats | None) -> Factor:
    """The combinations of the covariates that have weight."""
    codes: Any = 0
    levels: list[tuple[Any, ...]] = [()]
    for factor in factors:
        width = len(factor.levels)
        codes, found = pd.factorize(codes * width + factor.codes.astype(np.int64), sort=True)
        levels = [(*levels[i // width], factor.levels[i % width]) for i in found.tolist()]
    strata = Factor(codes, levels)
    return _only_levels(strata, _occupied(strata, amount)) if factors else strata


def tabulate(
    frame: Any, layout: Layout, y: Any = None, sample_weight: Any = None, groups: Any = None
) -> tuple[CountTable, Sampling]:
    """Count a frame's rows. ``sample_weight`` and ``groups`` are arrays or column names."""
    extras, asked = {"sample_weight": sample_weight, "groups": groups}, layout
    if nw.dependencies.is_dask_dataframe(frame):
        frame, layout = distributed.condense(frame, layout, y, extras)
    rows = _without_missing(_read(frame, layout, y, extras), layout)
    amount = times(rows.count, rows.weight)
    if amount is not None and not amount.any():
        raise ValueError(
            "The counts or sample_weight are zero in every row. Some must be positive."
        )
    n_observations = float(
        len(rows.columns[layout.treatment]) if rows.count is None else rows.count.sum()
    )

    def discrete(role: str, name: Hashable, limit: int = MAX_LEVELS) -> Factor:
        return _discrete(rows, role, name, limit, 0 if layout.fitted_outcome else n_observations)

    arms, arm_order, guessed = _arms(discrete("treatment", layout.treatment), layout, amount)
    proxy = _proxy(discrete("proxy", layout.proxy), layout)
    covariates = [discrete("covariates", name, MAX_COVARIATE_LEVELS) for name in layout.covariates]
    strata, exposure = _strata(covariates, amount), Factor(np.zeros((), int), [None])
    if layout.exposure_proxy is not None:
        exposure = discrete("exposure_proxy", layout.exposure_proxy)
        exposure = _only_levels(exposure, _occupied(exposure, amount))
    column, spill = rows.columns[layout.outcome], None
    if is_continuous(column, layout):
        outcome, outcome_codes, spill = continuous_outcome(column, layout, amount, n_observations)
    else:
        outcome, outcome_codes = discrete_outcome(column, layout)

    axes = [strata, exposure, arms, Factor(outcome_codes, outcome.levels), proxy]
    shape = tuple(len(axis.levels) for axis in axes)
    if math.prod(shape) > MAX_ENTRIES:
        raise ValueError(
            f"The table would have {math.prod(shape):,} entries, in {shape[0]:,} strata, and the "
            f"limit is {MAX_ENTRIES:,}. Use fewer or coarser covariates."
        )
    entry = np.zeros(len(column), np.int32)
    for axis in axes:
        if len(axis.levels) > 1:
            entry *= len(axis.levels)
            entry += axis.codes
    sampling = Sampling(entry, spill, rows.count, rows.weight, rows.group, shape)
    table = CountTable(
        counts=sampling.counts,
        layout=asked,
        strata=strata.levels,
        exposure_levels=exposure.levels,
        arms=arms.levels,
        outcome=outcome,
        proxy_levels=proxy.levels,
        arm_order=arm_order,
        arm_order_guessed=guessed,
        n_observations=n_observations,
        n_dropped=rows.n_dropped,
        exact=rows.count is not None and abs(n_observations - 1) <= 0.01,
        weighted=rows.weight is not None,
        clustered=rows.group is not None,
    )
    return table, sampling
