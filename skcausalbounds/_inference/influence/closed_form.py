"""The differential model's gradient, from each cell's own LP.

It is the general gradient of `multipliers` where no constraint joins two cells, and is far quicker.
"""

import time

import numpy as np

from ..._arrays import conditional, largest, total
from ..._bounds.problem import BoundsProblem
from ..._model.assumption import in_force
from ..._model.model import Model
from ..._model.objective import Objective
from ..._typing import Floats, Ints
from .cells import cells_of
from .descent import carry_over, value
from .function import InfluenceFunction
from .gradient import gradient
from .representatives import move_into_model
from .route import Points, Route


def has_closed_form(model: Model) -> bool:
    """Whether the model's constraints hold cell by cell."""
    model = in_force(model)
    joined = model.proxy_affects_outcome or model.min_mass or model.restrictions
    return model.name == "differential" and model.has_one_measurement and not joined


def cell_by_cell(model: Model) -> Model:
    """The tightest model with a closed form that one with one measurement implies."""
    model = model.widened(1.0) if model.proxy_affects_outcome else model
    return Model("differential", model.lower, model.upper, kind_of=model.kind_of)


def _through(unmixing: Floats, shares: Floats, observed: Floats) -> Floats:
    """The maps with the same slopes that keep each cell's mass, and pass through ``shares``."""
    unmixing = unmixing - shares[..., None] * (total(unmixing, "uw->w", keepdims=True) - 1)
    return np.asarray(unmixing + (shares[..., None] - unmixing @ observed[..., None]))


class ByCells(Route):
    """At an optimum, each cell's split by class is linear in its split by proxy level."""

    def __init__(self, tables: Floats, problem: BoundsProblem) -> None:
        self.problem, (self.tables, excess) = problem, move_into_model(tables, problem.model)
        self.shift, self.fits = largest(excess, "xyw->"), np.ones(len(tables), bool)
        self.deadline = time.perf_counter() + problem.settings.time_limit
        unmixing = np.linalg.pinv(problem.model.envelope().central)
        self.start = np.maximum(self.tables @ unmixing.T, 1e-12)
        self._cells = cells_of(self.tables, problem.model)

    def descend(self, objectives: Objective, optima: Floats, sources: Ints) -> Points:
        costs, cell_mass = gradient(objectives, optima)[sources.T], total(self.tables, "xyw->xy")
        latent = carry_over(cell_mass, self._cells, objectives, costs, self.problem.delta / 10)
        return Points(latent, value(objectives, latent))

    def influence(
        self, objectives: Objective, optima: Floats, most: Floats, n_observations: float
    ) -> InfluenceFunction:
        """The constraints that bind are those of each cell's LP at the objective's gradient."""
        n_tables, n_objectives, *_, n_classes = optima.shape
        places = np.arange(len(self._cells.owner)).reshape(n_tables, 1, -1).repeat(n_objectives, 1)
        cells = self._cells.take(places.ravel())
        cells.minimise(gradient(objectives, optima).reshape(-1, n_classes))
        shares, observed = conditional(optima, "xyu->xy"), conditional(self.tables, "xyw->xy")
        unmixing = _through(cells.unmixing.reshape(*optima.shape, -1), shares, observed[:, None])
        return InfluenceFunction(objectives, unmixing, most, n_observations)
