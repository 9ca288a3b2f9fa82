"""The analyses that the bounds are compared with. Each takes every column as recorded."""

import numpy as np

from .._arrays import conditional, divide, total
from .._model.model import Model
from .._typing import Floats
from .problem import BoundsProblem

#: Each one's name, and the axes of a table that it keeps apart.
ANALYSES = {"crude": "xy", "covariates": "sxy", "as recorded": "sxyw"}


def as_analysed(counts: Floats, analysis: str) -> Floats:
    """Counts (..., stratum, z, x, y, w), pooled over the axes that an analysis ignores."""
    return total(counts, f"szxyw->{ANALYSES[analysis]}", keepdims=True)


def exactly_measured(problem: BoundsProblem, n_levels: int) -> Model:
    """The model in which a proxy of so many levels is the confounder."""
    same = np.eye(n_levels)
    return Model("differential", same, same, unresolved=problem.model.unresolved)


def _means(counts: Floats, problem: BoundsProblem) -> Floats:
    values, cells = np.repeat(problem.scaling.values[:, None], 2, 1), counts[..., 0, :, :, :]
    if problem.model.unresolved:
        values = np.vstack([values, [0.0, 1.0]])
    mass = total(cells, "sxyw->sxw")
    sums = np.moveaxis(cells, -2, -1) @ values
    means = np.where(mass[..., None] > 0, divide(sums, mass[..., None]), [0.0, 1.0])
    weights = conditional(total(mass[..., problem.population, :], "sxw->sw"), "sw->")
    return np.asarray(np.einsum("...sw,...sxwe->...xe", weights, means))


def standardised_means(counts: Floats, problem: BoundsProblem) -> Floats:
    """The ends (..., analysis, x, 2) of each arm's mean, standardised to the population.

    They differ only where an arm has no rows at some level, or an outcome is not known.
    """
    found = np.stack([_means(as_analysed(counts, each), problem) for each in ANALYSES], -3)
    return problem.scaling.least + problem.scaling.span * found


def contrasted(means: Floats, contrast: Floats) -> Floats:
    """From the ends (..., x, 2) of the arms' means, those (..., 2) of the ACE."""
    return np.asarray(contrast @ np.where(contrast[:, None] < 0, means[..., ::-1], means) + 0.0)
