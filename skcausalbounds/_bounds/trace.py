"""The progress of the overall bounds, from the progress in each stratum."""

import numpy as np

from .._solver.ends import TRACE
from .._typing import Floats
from .effects import Effects


def objective_trace(effects: Effects, objective: int) -> Floats:
    """One objective's `TRACE` records, with every stratum read at the same iteration."""
    ends, weights = effects.ends, effects.weights[0]
    records = np.empty(0, TRACE) if ends.trace is None else ends.trace
    records = records[records["objective"] == objective]
    records = records[np.argsort(records["stratum"], kind="stable")]
    strata, starts = np.unique(records["stratum"], return_index=True)
    iterations = np.unique(records["iteration"]) if len(records) else np.zeros(1, int)
    overall = np.zeros(len(iterations), TRACE)
    overall["iteration"], overall["rate"] = iterations, np.nan
    for stratum, own in zip(strata, np.split(records, starts[1:]), strict=False):
        latest = np.searchsorted(own["iteration"], iterations, side="right") - 1
        rows = own[np.maximum(latest, 0)]
        final = ends.outer[0, stratum, objective]
        overall["outer"] += weights[stratum] * np.minimum(rows["outer"], final)
        overall["inner"] += weights[stratum] * rows["inner"]
        overall["open_nodes"] += rows["open_nodes"]
        overall["seconds"] = np.maximum(overall["seconds"], rows["seconds"])
        overall["rate"] = np.fmax(overall["rate"], rows["rate"])
    if effects.overall:  # the strata's own incumbents need not meet the prevalence
        overall["inner"] = np.inf
    overall["outer"][-1] = effects.outer[0, objective]
    overall["inner"][-1] = effects.inner[0, objective]
    overall["outer"] = np.minimum(overall["outer"], overall["outer"][-1])
    return overall
