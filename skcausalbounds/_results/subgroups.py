"""Subgroups' effects under the user's labels."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import CountTable
from .._data.levels import find, preview
from .._exceptions import ReliabilityWarning
from .._inference.subgroups import SubgroupEnds
from .pairs import Interval, SubgroupDifference

#: How the caution about small subgroups begins. It does not bear on the overall effect.
TOO_SMALL = "Some subgroups are too small to trust"


def subgroup_frame(table: CountTable, found: SubgroupEnds) -> pd.DataFrame:
    """The ACE in each subgroup. With no confidence intervals, those columns are NaN."""
    columns, levels, sizes = zip(*table.subgroups, strict=True)
    # As objects, since True and 1 are different levels of different columns.
    labels = [pd.Index(part, dtype=object, tupleize_cols=False) for part in (columns, levels)]
    index = pd.MultiIndex.from_arrays(labels, names=["column", "level"])
    intervals = np.nan * found.ends if found.intervals is None else found.intervals
    figures = np.column_stack([sizes, np.hstack([found.ends, intervals])[: len(sizes)]])
    return pd.DataFrame(figures, index, ["n", "lower", "upper", "ci_lower", "ci_upper"])


def difference(
    table: CountTable, found: SubgroupEnds, column: Hashable, level: Any, reference: Any
) -> SubgroupDifference:
    """The effect at one level of a column, less that at another."""
    own = [place for place, each in enumerate(table.subgroups) if each.column == column]
    if not own:
        raise ValueError(
            f"{column!r} is not among the subgroups. Use one of {preview(table.layout.subgroups)}."
        )
    levels, pair = [table.subgroups[place].level for place in own], []
    for label in (level, reference):
        if (place := find(label, levels)) is None:
            raise ValueError(
                f"{label!r} is not a level of {column!r}. Use one of {preview(levels)}."
            )
        pair.append(own[place])
    if pair[0] == pair[1]:
        raise ValueError(f"level and reference are both {level!r}. Name two levels of {column!r}.")
    row = len(table.subgroups) + found.pairs.tolist().index(pair)
    limits = None if found.intervals is None else Interval(*found.intervals[row].tolist())
    return SubgroupDifference(Interval(*found.ends[row].tolist()), limits)


def about_subgroups(table: CountTable, found: SubgroupEnds | None) -> Iterator[Warning]:
    """Those with few rows or events in an arm."""
    if found is not None and found.too_small.any():
        small = [table.subgroups[place] for place in np.flatnonzero(found.too_small)]
        listed = "; ".join(f"{each.column} = {each.level}" for each in small[:8])
        more = f"; and {len(small) - 8} more" if len(small) > 8 else ""
        yield ReliabilityWarning(
            f"{TOO_SMALL}, with few rows or events in an arm: {listed}{more}. Report their "
            "confidence intervals and not their bounds, or merge them with other levels."
        )
