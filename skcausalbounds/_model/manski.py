"""The bound that needs no search."""

import numpy as np

from .._arrays import total
from .._typing import Floats
from .model import Model
from .objective import Objective
from .unresolved import least_favourable


def assumption_free(tables: Floats, model: Model, objectives: Objective) -> Floats:
    """For tables that broadcast against the objectives.

    It is Manski's bound where the treatment and the outcome are exact. Otherwise every outcome may
    be at its worst.
    """
    if model.unresolved:
        tables = least_favourable(tables, objectives)
    if not model.misclassified:
        return objectives.assumption_free(tables)
    unweighted = Objective(
        0 * objectives.weights, objectives.values, objectives.population, objectives.price
    )
    return unweighted.assumption_free(tables) + total(np.minimum(objectives.weights, 0), "x->")
