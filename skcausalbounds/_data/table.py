"""Tabulate a frame."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from . import distributed
from .codes import codes_in
from .layout import (
    MAX_COVARIATE_LEVELS,
    MAX_ENTRIES,
    MAX_LEVELS,
    CountTable,
    Layout,
    Levels,
    Recorded,
)
from .levels import (
    Factor,
    direction,
    factorize,
    find,
    preview,
    too_many_levels,
    with_levels,
    with_missing_levels,
)
from .outcome import continuous_outcome, discrete_outcome, is_continuous
from .rows import Rows, read_rows
from .sampling import Sampling, times
from .subgroups import subgroups_of
from .survival import follow_up_times, status_outcome, with_follow_up
from .validated import Truth, combined, read_truth, take_scores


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
    if measured := layout.misclassified("x"):
        factor = with_missing_levels(factor, measured.levels)
    occupied = _occupied(factor, amount)
    if occupied.sum() < 2 and layout.fitted_outcome is None:
        raise ValueError(
            f"The treatment column {layout.treatment!r} has only one level, "
            f"{factor.levels[occupied.argmax()]!r}. An effect needs rows from at least two."
        )
    # A level that nobody recorded may still be somebody's true one.
    kept = occupied | bool(measured and measured.n_true == len(occupied))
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


def _proxy(factor: Factor, recorded: Recorded, is_first: bool) -> Factor:
    if recorded.levels is None:
        if len(factor.levels) == 1 and isinstance(factor.levels[0], bool):
            return with_levels(factor, [False, True])
        return factor
    factor = with_levels(factor, recorded.levels)
    if unknown := factor.levels[len(recorded.levels) :]:
        bounds = "lower_P and upper_P" if is_first else "its bounds"
        raise ValueError(
            f"The proxy column {recorded.column!r} has the levels {preview(unknown)}, but {bounds} "
            f"have rows for {preview(recorded.levels)}. Label a row for each level of "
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


def _levels(
    rows: Rows, layout: Layout, factors: list[Factor]
) -> tuple[list[Levels], Ints | None, float]:
    """Each measurement's levels; each row's validated ones; and the observations with only some."""
    found, truths, sizes = [], dict[Hashable, Truth](), dict[Hashable, int]()
    for each, (_, levels, ordered) in zip(layout.measurements, factors, strict=True):
        in_order = direction(levels, ordered) == ([*range(len(levels))], False)
        found.append(Levels(levels, not in_order and each.column is not None))
        if (name := each.validated) is not None:
            truths[name] = truth = read_truth(rows.columns[name], each, levels)
            sizes[name] = max(len(truth.levels), each.n_true, sizes.get(name, 0))
            found[-1] = found[-1]._replace(true=truth.levels, true_guessed=truth.guessed)
    if not truths:
        return found, None, 0.0
    codes, in_part = combined(truths, list(sizes.values()))
    return found, codes, float(np.sum(in_part * (1 if rows.count is None else rows.count)))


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
    columns = {name: rows.columns[name].array for name in layout.learned}
    covariates = pd.DataFrame(columns, index=pd.RangeIndex(len(rows.columns[layout.treatment])))
    return *_count(rows, layout, layout), covariates


def _count(rows: Rows, layout: Layout, asked: Layout) -> tuple[CountTable, Sampling]:
    columns, scores = take_scores(rows.columns, layout)
    rows, amount = replace(rows, columns=columns), times(rows.count, rows.weight)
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
    proxies = [
        Factor(np.zeros((), int), [None])
        if each.column is None
        else _proxy(discrete("proxy", each.column), each, not number)
        for number, each in enumerate(layout.measurements)
        if each.axis == "w"
    ]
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

    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)
    cells = {"x": arms, "y": Factor(outcome_codes, outcome.levels, is_ordered)}
    axes = [strata, exposure, *cells.values(), *proxies]
    sizes = [len(axis.levels) for axis in axes]
    shape = (*sizes[:4], math.prod(sizes[4:]))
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
    measured = [*proxies, *(cells[each.axis] for each in layout.further if each.axis != "w")]
    (proxy, *further), validated_class, n_partly_validated = _levels(rows, layout, measured)
    time = None
    if layout.follow_up is not None:
        time = follow_up_times(rows.columns[layout.follow_up], layout, amount)
    design = rows.survey_stratum, validated_class, time, rows.empty_units, competing
    sampling = Sampling(entry, spill, rows.count, rows.weight, rows.group, shape, *design)
    if scores:
        sampling = replace(sampling, scores=np.column_stack(list(scores.values())))
    n_groups = groups_by_arm = n_effective = None
    if rows.group is not None:
        n_groups = int(np.count_nonzero(np.bincount(rows.group, amount)))
        pairs = np.bincount(rows.group * shape[2] + arms.codes, amount).nonzero()[0]
        groups_by_arm = np.bincount(pairs % shape[2], minlength=shape[2])
    if rows.weight is not None and amount is not None:
        n_effective = float(amount.sum() ** 2 / (amount @ rows.weight))
    quantities = [*layout.learned, *([layout.outcome] if outcome.continuous else [])]
    untabulated = {name: rows.columns[name] for name in quantities}
    untabulated |= {name: pd.Series(values) for name, values in scores.items()}
    untabulated |= {} if time is None else {layout.follow_up: pd.Series(time)}
    lacking = np.any([rows.columns[name].isna() for name in layout.learned], axis=0)
    has_many_rows = len(column) > 20 * math.prod(shape) and not layout.has_learner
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
        proxy_levels=proxy.recorded,
        arm_order=arm_order,
        arm_order_guessed=guessed,
        proxy_order_guessed=proxy.recorded_guessed,
        n_observations=n_observations,
        n_dropped=rows.n_dropped,
        exact=rows.count is not None and abs(n_observations - 1) <= 0.01,
        weighted=rows.weight is not None,
        clustered=rows.group is not None,
        surveyed=rows.survey_stratum is not None,
        reordered=rows.reordered,
        n_groups=n_groups,
        n_effective=n_effective,
        effective_cells=sampling.effective_cells(),
        groups_by_arm=groups_by_arm,
        classes=proxy.true,
        subgroups=subgroups,
        class_order_guessed=proxy.true_guessed,
        further=further,
        scores=tuple(scores),
        n_partly_validated=n_partly_validated,
    )
    return table, sampling
