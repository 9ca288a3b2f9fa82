"""Put the user's labels back on arrays."""

from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._text import describe
from .._typing import Bools, Floats
from .layout import CountTable, Recorded

Axis = tuple[Hashable, Sequence[Any]]


def _level_index(levels: Sequence[Any]) -> pd.Index:
    if all(type(level) is int for level in levels):
        return pd.Index(np.array(levels), copy=False)
    return pd.Index(list(levels), tupleize_cols=False)


def product_index(axes: Sequence[Axis]) -> pd.MultiIndex:
    """Every combination of the axes' levels, in their own order."""
    codes = np.indices([len(levels) for _, levels in axes]).reshape(len(axes), -1)
    return pd.MultiIndex(
        levels=[_level_index(levels) for _, levels in axes],
        codes=list(codes),
        names=[name for name, _ in axes],
        verify_integrity=False,
    )


def cell_axes(table: CountTable) -> list[Axis]:
    """The axes (z, x, y), less the first if there is no exposure proxy."""
    layout = table.layout
    axes: list[Axis] = [(layout.treatment, table.arms), (layout.outcome, table.outcome.levels)]
    return (
        axes
        if layout.exposure_proxy is None
        else [(layout.exposure_proxy, table.exposure_levels), *axes]
    )


def proxy_axes(table: CountTable) -> list[Axis]:
    """The axes whose combinations ``w`` runs through: one for each proxy, and so perhaps none."""
    proxies = table.layout.proxies
    return [(e.column, own.recorded) for e, own in table.measurements if e.column in proxies]


def as_one_axis(axes: Sequence[Axis]) -> Axis:
    """Their combinations, under their names together. One axis stays as it is."""
    if len(axes) == 1:
        return axes[0]
    levels = product(*(own for _, own in axes))
    return ", ".join(str(name) for name, _ in axes), [", ".join(map(str, own)) for own in levels]


def strata_index(table: CountTable) -> pd.Index:
    """The strata, with one index level for each covariate."""
    index = pd.MultiIndex.from_tuples(table.strata, names=table.layout.covariates)
    return index if index.nlevels > 1 else index.get_level_values(0)


def table_index(table: CountTable, axes: Sequence[Axis]) -> pd.MultiIndex:
    """The index for an array whose first axis is the stratum and whose others are ``axes``."""
    within = product_index(axes)
    if not table.layout.covariates:
        return within
    strata = pd.MultiIndex.from_tuples(table.strata)
    return pd.MultiIndex(
        levels=[*strata.levels, *within.levels],
        codes=[np.repeat(codes, len(within)) for codes in strata.codes]
        + [np.tile(codes, len(strata)) for codes in within.codes],
        names=[*table.layout.covariates, *within.names],
    )


def named(table: CountTable, axes: Sequence[Axis], marked: Bools) -> str:
    """The first marked entry of an array with `table_index`, and how many more there are."""
    index = table_index(table, axes)[marked.ravel()]
    first = f"({describe(index.names, index[0])})"
    return first if len(index) == 1 else f"{first} and {len(index) - 1:,} more"


def arm_axes(table: CountTable) -> list[Axis]:
    """The axes of the targets after the ACE."""
    outcomes = ["mean"] if table.outcome.continuous else table.outcome.levels
    return [(table.layout.treatment, table.arms), (table.layout.outcome, outcomes)]


def target_names(table: CountTable) -> list[str]:
    """A name for each target, starting with ``"ace"``."""
    (treatment, arms), (outcome, levels) = arm_axes(table)
    if table.outcome.continuous:
        return ["ace", *(f"E[{outcome} | do({treatment}={arm})]" for arm in arms)]
    return ["ace", *(f"P({outcome}={y} | do({treatment}={arm}))" for arm in arms for y in levels)]


SIDES = ("lower", "upper")
_ENDS = pd.Index(SIDES)


def ends_frame(ends: Floats, index: pd.Index) -> pd.DataFrame:
    """Rows of (lower, upper)."""
    return pd.DataFrame(ends, index=index, columns=_ENDS.copy(), copy=True)


def free_name(wanted: str, taken: Sequence[Hashable]) -> str:
    """A name that none of the user's columns has."""
    while wanted in taken:
        wanted += "_"
    return wanted


def confounder(table: CountTable) -> str:
    """The confounder's own column, or a name that no column in use has."""
    if table.layout.confounder is not None:
        return str(table.layout.confounder)
    return free_name(table.layout.hidden_name, [name for _, name in table.layout.roles])


def truth_of(table: CountTable, recorded: Recorded) -> str:
    """A name for what a column measures."""
    if recorded.axis != "w":
        return f"true {recorded.column}"
    return confounder(table) if recorded.of is None else str(recorded.of)
