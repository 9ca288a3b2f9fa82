"""The progress of the overall bounds, from the progress in each stratum."""

import numpy as np

from .._search.ends import TRACE
from .._typing import Floats
from .effects import Effects, average

_ITERATION, _OUTER, _INNER, _OPEN, _SECONDS, _RATE = range(2, len(TRACE))


def goal_trace(effects: Effects, goal: int) -> dict[str, Floats]:
    """One goal's columns, with every stratum read at the same iteration."""
    ends, weights = effects.ends, effects.weights[0]
    records = np.empty((0, len(TRACE))) if ends.trace is None else ends.trace
    records = records[records[:, 1] == goal]
    records = records[np.argsort(records[:, 0], kind="stable")]
    strata, starts = np.unique(records[:, 0].astype(int), return_index=True)
    iterations = np.unique(records[:, _ITERATION]) if len(records) else np.zeros(1)
    total = np.zeros((len(iterations), len(TRACE)))
    total[:, _RATE] = np.nan
    for stratum, own in zip(strata, np.split(records, starts[1:]), strict=False):
        latest = np.searchsorted(own[:, _ITERATION], iterations, side="right") - 1
        rows = own[np.maximum(latest, 0)]
        final = ends.outer[0, stratum, goal]
        total[:, _OUTER] += weights[stratum] * np.minimum(rows[:, _OUTER], final)
        total[:, _INNER] += weights[stratum] * rows[:, _INNER]
        total[:, _OPEN] += rows[:, _OPEN]
        total[:, _SECONDS] = np.maximum(total[:, _SECONDS], rows[:, _SECONDS])
        total[:, _RATE] = np.fmax(total[:, _RATE], rows[:, _RATE])
    total[:, _ITERATION] = iterations
    total[-1, _OUTER] = average(effects.weights, ends.outer)[0, goal]
    total[-1, _INNER] = average(effects.weights, ends.inner)[0, goal]
    total[:, _OUTER] = np.minimum(total[:, _OUTER], total[-1, _OUTER])
    return dict(zip(TRACE[_ITERATION:], total[:, _ITERATION:].T, strict=True))
