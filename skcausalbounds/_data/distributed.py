"""Reduce a Dask DataFrame to counts where its partitions lie."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from .frames import as_amounts, as_numbers, check_names, column_names
from .layout import MAX_COVARIATE_LEVELS, MAX_LEVELS, Layout
from .levels import factorize
from .outcome import MAX_DISCRETE, choose_knots, is_continuous, rank_of, split

_COUNT = "count of rows (Dask)"
_N_BINS = 2048


def _each(partitions: list[Any], function: Callable[[pd.DataFrame], Any]) -> list[Any]:
    import dask

    return list(dask.compute(*(dask.delayed(function)(part) for part in partitions)))


def _counts(part: pd.DataFrame, layout: Layout) -> Floats:
    if layout.count is None:
        return np.ones(len(part))
    return as_amounts(part[layout.count], f"The count column {layout.count!r}")


def _complete(part: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    return part.dropna(subset=[name for name in part if name not in layout.validated])


def _outcomes(part: pd.DataFrame, layout: Layout, weight: Hashable) -> tuple[Floats, Floats, float]:
    """The complete rows' outcomes and their positive masses, and the number of observations."""
    part = _complete(part, layout)
    count = _counts(part, layout)
    mass = count if weight is None else count * as_amounts(part[weight], "sample_weight")
    values = as_numbers(part[layout.outcome], f"The outcome column {layout.outcome!r}")
    return values[mass > 0], mass[mass > 0], float(count.sum())


def _extent(part: pd.DataFrame, read: Callable[[pd.DataFrame], Any]) -> tuple[float, ...]:
    values, mass, n_observations = read(part)
    return values.min(initial=np.inf), values.max(initial=-np.inf), mass.sum(), n_observations


def _histograms(
    part: pd.DataFrame, read: Callable[[pd.DataFrame], Any], brackets: Floats
) -> Floats:
    """For each bracket and bin: the mass up to the bin's end, and its least and greatest value."""
    values, mass, _ = read(part)
    found = np.zeros((3, len(brackets), _N_BINS))
    found[1], found[2] = np.inf, -np.inf
    for i, (low, high) in enumerate(brackets):
        inside = (values >= low) & (values <= high)
        bins = ((values[inside] - low) / ((high - low) or 1.0) * (_N_BINS - 1)).astype(int)
        found[0, i] = mass[values < low].sum() + np.bincount(bins, mass[inside], _N_BINS).cumsum()
        np.minimum.at(found[1, i], bins, values[inside])
        np.maximum.at(found[2, i], bins, values[inside])
    return found


def _knots(partitions: list[Any], layout: Layout, weight: Hashable) -> Floats | None:
    """The same knots as for the frame in memory, by histograms that close in on each quantile."""
    read = partial(_outcomes, layout=layout, weight=weight)
    extent = np.array(_each(partitions, partial(_extent, read=read)))
    least, most, total = extent[:, 0].min(), extent[:, 1].max(), extent[:, 2].sum()

    def quantiles(levels: Floats) -> Floats:
        brackets = np.where(
            levels[:, None] == 0, least, np.where(levels[:, None] == 1, most, [least, most])
        )
        while (todo := brackets[:, 0] < brackets[:, 1]).any():
            parts = np.array(
                _each(partitions, partial(_histograms, read=read, brackets=brackets[todo]))
            )
            mass, low, high = parts[:, 0].sum(0), parts[:, 1].min(0), parts[:, 2].max(0)
            reached = np.minimum(rank_of(levels[todo], total)[:, None], mass[:, -1:])
            chosen = np.arange(todo.sum()), ((mass >= reached) & (low <= high)).argmax(1)
            brackets[todo] = np.stack([low[chosen], high[chosen]], 1)
        return np.asarray(brackets[:, 0])

    return choose_knots(layout, extent[:, 3].sum(), quantiles) if total > 0 else None


def _distinct_outcomes(part: pd.DataFrame, layout: Layout) -> pd.Series:
    return _complete(part, layout)[layout.outcome].drop_duplicates().iloc[: MAX_DISCRETE + 1]


def _condense(
    part: pd.DataFrame, layout: Layout, keys: list[Hashable], knots: Floats | None
) -> pd.DataFrame:
    for role, name in layout.roles:  # refuse an ID here, before it is sent anywhere
        if role not in ("count", "follow_up") and (role != "outcome" or knots is None):
            limit = MAX_COVARIATE_LEVELS if role == "covariates" else MAX_LEVELS
            factorize(part[name].dropna(), f"The {role} column {name!r}", limit)
    count, part = _counts(part, layout), part[keys].reset_index(drop=True)
    if knots is not None:
        values = as_numbers(part[layout.outcome], f"The outcome column {layout.outcome!r}")
        below, spill = split(np.nan_to_num(values, nan=knots[0]), knots)
        ends = knots[np.minimum([below, below + 1], len(knots) - 1)]
        part = pd.concat([part, part], ignore_index=True)
        part[layout.outcome] = np.where(np.isnan(values), np.nan, ends).ravel()
        count = np.concatenate([count * (1 - spill), np.nan_to_num(count * spill)])
    unknown = np.isnan(count)
    sums = (
        pd.Series(count[~unknown])
        .groupby(
            [part[key][~unknown].array for key in keys], dropna=False, observed=True, sort=False
        )
        .sum()
    )
    condensed = pd.concat(
        [sums.index.to_frame(index=False, name=keys), part[unknown]], ignore_index=True
    )
    condensed = condensed.astype(part.dtypes.to_dict())
    condensed.insert(len(keys), _COUNT, np.append(sums, count[unknown]))
    return condensed


def condense(
    frame: Any, layout: Layout, y: Any, extras: dict[str, Any]
) -> tuple[pd.DataFrame, Layout]:
    """A pandas frame of the distinct rows with their counts, and how to read it."""
    present = column_names(frame)
    if y is not None and layout.outcome not in present:
        raise ValueError(
            f"With a Dask frame, put y into it as the outcome column {layout.outcome!r}."
        )
    check_names(present, layout.roles)
    named = {role: value for role, value in extras.items() if value is not None}
    for role, value in named.items():
        if not isinstance(value, str):
            raise ValueError(f"With a Dask frame, {role} must be the name of one of its columns.")
        check_names(present, [(role, value)])
    needed = list(dict.fromkeys([*(name for _, name in layout.roles), *named.values()]))
    partitions = frame[needed].to_delayed()

    knots = None
    if is_continuous(
        pd.concat(_each(partitions, partial(_distinct_outcomes, layout=layout))), layout
    ):
        knots = _knots(partitions, layout, named.get("sample_weight"))
    keys = [name for name in needed if name != layout.count]
    parts = _each(partitions, partial(_condense, layout=layout, keys=keys, knots=knots))
    counts = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    return counts, replace(
        layout, count=_COUNT, outcome_knots=layout.outcome_knots if knots is None else knots
    )
