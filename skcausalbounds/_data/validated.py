"""Columns that hold a true value in some rows, and the scores that they calibrate."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from .frames import as_numbers
from .layout import MAX_LEVELS, Layout, Recorded
from .levels import Factor, direction, factorize, preview, with_levels
from .outcome import MAX_DISCRETE


def _subject(recorded: Recorded) -> str:
    role = "confounder" if recorded.truth == ("w", 0) else "validated"
    return f"The {role} column {recorded.validated!r}"


def _known(column: pd.Series, recorded: Recorded) -> tuple[Factor, Any]:
    """The rows that have a value, coded; and which rows those are. Blank text is no value."""
    present = column.notna().to_numpy()
    factor = factorize(column[present], _subject(recorded), MAX_LEVELS)
    blank = [level for level in factor.levels if isinstance(level, str) and not level.strip()]
    if not blank:
        return factor, present
    present = present & ~column.isin(blank).to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_categories(blank)
    return factorize(column[present], _subject(recorded), MAX_LEVELS), present


class Truth(NamedTuple):
    """Each row's true level, or -1 where it has none; and whether the levels' order is a guess."""

    codes: Ints
    levels: list[Any]
    guessed: bool


def read_truth(column: pd.Series, recorded: Recorded, own_levels: list[Any]) -> Truth:
    """A misclassified column's true levels are its ``own_levels``."""
    factor, present = _known(column, recorded)
    if (levels := recorded.true_levels if recorded.axis == "w" else own_levels) is not None:
        factor = with_levels(factor, levels)
    if recorded.axis != "w" and (others := factor.levels[len(own_levels) :]):
        raise ValueError(
            f"{_subject(recorded)} has the levels {preview(others)}, and {recorded.column!r} has "
            f"{preview(own_levels)}. Code both alike, and leave the rows that were not validated "
            "missing."
        )
    codes = np.full(len(column), -1, np.int16)
    codes[present] = factor.codes
    guessed = direction(factor.levels, factor.ordered) != ([*range(len(factor.levels))], False)
    return Truth(codes, factor.levels, guessed)


def combined(truths: dict[Hashable, Truth], sizes: list[int]) -> tuple[Ints, Any]:
    """Each row's combination of the true levels, or -1; and the rows that have only some."""
    codes = np.array([each.codes for each in truths.values()])
    is_known = (codes >= 0).all(0)
    if len(codes) > 1 and not is_known.any():
        raise ValueError(
            f"No row has a value in all of the validated columns {preview(list(truths))}. How "
            "their errors go together shows only in such rows. Keep one of them as validated, and "
            "give the others bounds, such as those of validation_bounds."
        )
    flat = np.ravel_multi_index(tuple(codes.clip(0)), np.maximum(sizes, 1))
    return np.where(is_known, flat, -1), (codes >= 0).any(0) & ~is_known


def _is_score(column: pd.Series, recorded: Recorded, layout: Layout) -> bool:
    """A proxy's few dozen whole numbers are levels, as they are without a learner."""
    if recorded.validated is None or column.dtype.kind not in "iuf":
        return False
    values = column.unique()
    are_levels = not layout.reads_scores or (recorded.axis == "w" and not (values % 1).any())
    if len(values) <= (MAX_LEVELS if are_levels or recorded.n_true else MAX_DISCRETE):
        return False
    if recorded.n_true or not layout.reads_scores:
        raise ValueError(
            f"The column {recorded.column!r} has {len(values):,} values, so it looks like a "
            "continuous score. To use the score itself, set learner='auto' and give it no bounds. "
            "Otherwise, cut it into levels."
        )
    return True


def _nearest_level(score: Floats, column: pd.Series, recorded: Recorded) -> pd.Series:
    """The true level whose validated rows' mean score is nearest to each row's."""
    (codes, levels, ordered), present = _known(column, recorded)
    sizes = np.bincount(codes, minlength=len(levels))
    if np.count_nonzero(sizes) < 2:
        raise ValueError(
            f"{_subject(recorded)} has under two levels, so it cannot show what the score "
            f"{recorded.column!r} means. Validate more rows."
        )
    means = np.where(sizes, np.bincount(codes, score[present], len(levels)) / sizes.clip(1), np.inf)
    nearest = np.abs(score[:, None] - means).argmin(1)
    return pd.Series(pd.Categorical.from_codes(nearest, pd.Index(levels), ordered))


def take_scores(
    columns: dict[Hashable, pd.Series], layout: Layout
) -> tuple[dict[Hashable, pd.Series], dict[Hashable, Floats]]:
    """The columns with a level in place of each score, and the scores.

    The levels only arrange the rows in cells. The estimate reads the scores themselves.
    """
    columns, scores = dict(columns), {}
    for each in layout.measurements:
        if each.column is not None and _is_score(columns[each.column], each, layout):
            score = as_numbers(columns[each.column], f"The score {each.column!r}")
            columns[each.column] = _nearest_level(score, columns[each.validated], each)
            scores[each.column] = score
    if layout.reads_scores and not (scores or layout.learned):
        raise ValueError(
            "A learner adjusts for covariates, and none are named. Set covariates. It needs none "
            f"only for a validated score, which has over {MAX_DISCRETE} values and no bounds."
        )
    return columns, scores
