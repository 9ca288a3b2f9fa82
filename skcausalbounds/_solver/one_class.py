"""With no hidden confounder and no error, the table is its own latent table."""

import numpy as np

from .._arrays import total
from .._model.objective import Objective
from .._typing import Floats
from .ends import Ends, trace_rows


def solve(tables: Floats, objectives: Objective, keep: bool) -> Ends:
    """Evaluate objectives (n, objective, x) on tables (n, x, y, w). The results are flat."""
    n_objectives = objectives.weights.shape[1]
    latent = total(tables, "w->", keepdims=True)[:, None].repeat(n_objectives, 1)
    values = objectives.value(latent[:, :, None]).ravel()
    iterations = np.zeros(len(values), int)
    if not keep:
        return Ends(values, values, iterations)
    trace = trace_rows(n_objectives, {"outer": values, "inner": values}, 0.0)
    return Ends(values, values, iterations, latent, trace)
