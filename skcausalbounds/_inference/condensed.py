"""What a fit with a learner keeps of its rows, to estimate the ACE under fewer restrictions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import total
from .._bounds.problem import BoundsProblem
from .._parallel import one_thread
from .._typing import Floats
from .influence.function import largest_weight
from .influence.optima import find_optima, precision, route_for
from .influence.tabulated import RowTotals, TabulatedInfluence


class Condensed(NamedTuple):
    """Representative ``tables`` (table, x, y, w), with their ``weights`` and the rows' totals.

    ``cells`` (x, y) has the rows' own table, in observations.
    """

    tables: Floats
    weights: Floats
    cells: Floats
    totals: RowTotals

    def ends(self, problem: BoundsProblem) -> tuple[Floats, bool]:
        """The ACE's ends under a model with no closed form, and whether they converged."""
        problem, n_observations = replace(problem, ace_only=True), self.cells.sum()
        most = largest_weight(total(self.cells, "xy->x"), problem.population)
        objectives = problem.objectives(1).only(0)
        try:
            with one_thread():
                route = route_for(self.tables, self.weights, problem)
                optima = find_optima(route, objectives, *precision(problem.delta, n_observations))
                influence = route.influence(optima.objectives, optima.latent, most, n_observations)
        except TimeoutError:
            return problem.limits[0], False
        assert isinstance(influence, TabulatedInfluence)
        ends = np.sort(problem.report(influence.mean(self.totals) - optima.shortfall))
        return problem.clip(ends)[0], optima.effort.gap <= problem.largest_gap
