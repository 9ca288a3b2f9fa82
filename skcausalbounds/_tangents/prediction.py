"""The bounds of each row's own table."""

from dataclasses import replace

import numpy as np

from .._bounds.question import Question
from .._typing import Floats
from .descent import value
from .optima import MOST_ANCHORS, find_optima
from .representatives import move_into_model

_TABLES_A_BATCH, _TOLERANCE = 2000, 1e-3


def bound_rows(tables: Floats, question: Question) -> tuple[Floats, float]:
    """The ACE's ends (row, 2) for tables (row, x, y, w), each moved into the model; and the gap."""
    if question.model.kind_of is not None:
        ends, gap = np.empty((len(tables), 2)), 0.0
        for rows, model in question.model.kinds(len(tables)):
            ends[rows], left = bound_rows(tables[rows], replace(question, model=model))
            gap = max(gap, left)
        return ends, gap
    distinct, of_row = np.unique(tables, axis=0, return_inverse=True)
    goals, ends, gap = question.ace_goals, np.empty((len(distinct), 2)), 0.0
    # No audit of a few tables passes, so they are all proven. Shuffled, any first few are spread.
    tolerance = _TOLERANCE if len(distinct) > MOST_ANCHORS else -1.0
    order = np.random.default_rng(0).permutation(len(distinct))
    for rows in np.array_split(order, -(-len(order) // _TABLES_A_BATCH)):
        moved, _ = move_into_model(distinct[rows], question.model)
        optima = find_optima(moved, question, goals, tolerance)
        ends[rows] = question.report(value(goals, optima.latent) - optima.shortfall)[:, 0]
        gap = max(gap, optima.effort.gap)
    return question.clip(np.sort(ends)[:, None])[of_row.ravel(), 0], gap
