"""Tabulate a frame."""

import math
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from .._typing import Floats
from . import distributed
from .codes import codes_in
from .layout import MAX_COVARIATE_LEVELS, MAX_ENTRIES, MAX_LEVELS, CountTable, Layout
from .levels import Factor, direction, factorize, find, preview, too_many_levels, with_levels
from .outcome import continuous_outcome, discrete_outcome, is_continuous
from .rows import Rows, read_rows
from .sampling import Sampling, times
from .subgroups import subgroups_of
from .survival import follow_up_times, status_outcome, with_follow_up


def _discrete(rows: Rows, role: str, name: Hashable, limit: int, n_observations: float) -> Factor:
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


def _classes(column: pd.Series, layout: Layout) -> tuple[Factor, bool]:
    """Each row's class, or -1 where it has none; and whether the classes' order is a guess."""
    subject, present = f"The confounder column {layout.confounder!r}", column.notna().to_numpy()
    factor = factorize(column[present], subject, MAX_LEVELS)
    is_blank = np.array([isinstance(level, str) and not level.strip() for level in factor.levels])
    if is_blank.any():
        present = present & ~column.isin(np.array(factor.levels, object)[is_blank]).to_numpy()
        factor = _only_levels(
            factor._replace(codes=factor.codes[~is_blank[factor.codes]]), ~is_blank
        )
    if layout.classes is not None:
        factor = with_levels(factor, layout.classes)
    codes = np.full(len(column), -1, np.int16)
    codes[present] = factor.codes
    guessed = direction(factor.levels, factor.ordered) != ([*range(len(factor.levels))], False)
    return Factor(codes, factor.levels), guessed


def tabulate(
    frame: Any, layout: Layout, y: Any = None, **extras: Any
) -> tuple[CountTable, Sampling]:
    """Count a frame's rows. ``extras`` are ``fit``'s further arrays or column names."""
    asked = layout = with_follow_up(layout, y)
    if nw.dependencies.is_dask_dataframe(frame):
        frame, layout = distributed.condense(frame, layout, y, extras)
    return _count(read_rows(frame, layout, y, extras), layout, asked)


def tabulate_rows(
    frame: Any, layout: Layout, y: Any, **extras: Any
) -> tuple[CountTable, Sampling, pd.DataFrame]:
    """`tabulate`, with each row's covariates for a learner. A Dask frame's rows are gathered."""
    layout = with_follow_up(layout, y)
    rows = read_rows(frame, layout, y, extras)
    covariates = pd.DataFrame({name: rows.columns[name].array for name in layout.learned})
    return *_count(rows, layout, layout), covariates


def _count(rows: Rows, layout: Layout, asked: Layout) -> tuple[CountTable, Sampling]:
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
    subgroups = [
        each
        for name in (layout.subgroups if layout.fitted_outcome is None else ())
        for each in subgroups_of(name, rows.columns[name], rows.count, amount)
    ]
    covariates = [discrete("covariates", name, MAX_COVARIATE_LEVELS) for name in layout.covariates]
    strata, exposure = _strata(covariates, amount), Factor(np.zeros((), int), [None])
    if layout.exposure_proxy is not None:
        exposure = discrete("exposure_proxy", layout.exposure_proxy)
        exposure = _only_levels(exposure, _occupied(exposure, amount))
    column, spill, competing = rows.columns[layout.outcome], None, None
    if layout.censored is not None:
        outcome, outcome_codes, competing = status_outcome(column, layout)
    elif is_continuous(column, layout):
        outcome, outcome_codes, spill = continuous_outcome(column, layout, amount, n_observations)
    else:
        outcome, outcome_codes = discrete_outcome(column, layout)

    axes = [strata, exposure, arms, Factor(outcome_codes, outcome.levels), proxy]
    shape = tuple(len(axis.levels) for axis in axes)
    if math.prod(shape) > MAX_ENTRIES:
        raise ValueError(
            f"The table would have {math.prod(shape):,} entries, in {shape[0]:,} strata, and the "
            f"limit is {MAX_ENTRIES:,}. Set learner='auto', or use fewer or coarser covariates."
        )
    entry = np.zeros(len(column), np.int32)
    for axis in axes:
        if len(axis.levels) > 1:
            entry *= len(axis.levels)
            entry += axis.codes
    validated_class = classes = time = None
    class_order_guessed = False
    if layout.confounder is not None:
        (validated_class, classes, _), class_order_guessed = _classes(
            rows.columns[layout.confounder], layout
        )
    if layout.follow_up is not None:
        time = follow_up_times(rows.columns[layout.follow_up], layout, amount)
    design = rows.survey_stratum, validated_class, time, rows.empty_units, competing
    sampling = Sampling(entry, spill, rows.count, rows.weight, rows.group, shape, *design)
    n_groups = groups_by_arm = n_effective = None
    if rows.group is not None:
        n_groups = int(np.count_nonzero(np.bincount(rows.group, amount)))
        pairs = np.bincount(rows.group * shape[2] + arms.codes, amount).nonzero()[0]
        groups_by_arm = np.bincount(pairs % shape[2], minlength=shape[2])
    if rows.weight is not None and amount is not None:
        n_effective = float(amount.sum() ** 2 / (amount @ rows.weight))
    measured = [*layout.learned, *([layout.outcome] if outcome.continuous else [])]
    untabulated = {name: rows.columns[name] for name in measured}
    untabulated |= {} if time is None else {layout.follow_up: pd.Series(time)}
    lacking = np.any([rows.columns[name].isna() for name in layout.learned], axis=0)
    has_many_rows = len(column) > 20 * math.prod(shape) and not layout.learned
    table = CountTable(
        n_lacking_covariates=float(np.sum(lacking * (1 if rows.count is None else rows.count))),
        counts_like_weights=has_many_rows
        and rows.count is not None
        and bool((rows.count % 1).any()),
        odd_values=tuple(
            (name, codes) for name, values in untabulated.items() if (codes := codes_in(values))
        ),
        counts=sampling.counts,
        layout=asked,
        strata=strata.levels,
        exposure_levels=exposure.levels,
        arms=arms.levels,
        outcome=outcome,
        proxy_levels=proxy.levels,
        arm_order=arm_order,
        arm_order_guessed=guessed,
        proxy_order_guessed=direction(proxy.levels, proxy.ordered) != ([*range(shape[-1])], False),
        n_observations=n_observations,
        n_dropped=rows.n_dropped,
        exact=rows.count is not None and abs(n_observations - 1) <= 0.01,
        weighted=rows.weight is not None,
        clustered=rows.group is not None,
        surveyed=rows.survey_stratum is not None,
        reordered=rows.reordered,
        n_groups=n_groups,
        n_effective=n_effective,
        groups_by_arm=groups_by_arm,
        classes=classes,
        subgroups=subgroups,
        class_order_guessed=class_order_guessed,
    )
    return table, sampling
