"""Bounds over a finite-sample confidence region for the table.

The table is the product of ``P(stratum)``, ``P(x | stratum)``, ``P(z, y | x)`` and
``P(w | z, x, y)``. Given the counts one level up, each entry of each factor is binomial, so
Clopper-Pearson intervals with Bonferroni's correction hold together at any sample size. They
are linear constraints, so the search treats the table as one more unknown.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import total
from ..._bounds.problem import BoundsProblem
from ..._model.assemble import region_programme
from ..._model.objective import Objective
from ..._model.region import Region
from ..._typing import Floats
from .exact import clopper_pearson, n_free


def region_of(counts: Floats, alpha: float, treated_only: bool) -> Region:
    """For one stratum. Each interval misses with probability ``alpha`` at most."""
    cells, arms = total(counts, "zxyw->zxy"), total(counts, "zxyw->x")
    # Among the treated, the effect does not depend on the arms' sizes.
    fixed = np.full((2, len(arms)), 1 / len(arms))
    return Region(
        fixed if treated_only else clopper_pearson(arms, arms.sum(), alpha),
        clopper_pearson(cells, arms[:, None], alpha),
        clopper_pearson(counts, cells[..., None], alpha),
    )


def _least_mixture(values: Floats, lower: Floats, upper: Floats) -> float:
    order = np.argsort(values)
    room = (upper - lower)[order]
    added = np.clip(1 - lower.sum() - (room.cumsum() - room), 0, room)
    return float(values @ lower + values[order] @ added)


def n_intervals(shape: tuple[int, ...], treated_only: bool) -> int:
    """The intervals in a stratum's region."""
    n_z, n_x, n_y, n_w = shape
    within_arms = n_x * (n_free(n_z * n_y) + n_z * n_y * n_free(n_w))
    return within_arms if treated_only else within_arms + n_free(n_x)


def bound_over_region(
    counts: Floats, problem: BoundsProblem, level: float, n_unseen: int
) -> tuple[Floats, float]:
    """The ACE's ends and the largest gap; the ends are infinite if no table in the region fits.

    ``counts`` has shape (stratum, z, x, y, w), and ``n_unseen`` more strata have no rows.
    """
    from ..._solver import general  # imports cvxpy

    n_strata, treated_only = len(counts), not problem.population.all()
    within = n_intervals(counts.shape[1:], treated_only)
    alpha = (1 - level) / ((n_strata + n_unseen) * within + n_free(n_strata + n_unseen))
    name = "differential" if problem.model.name == "relaxed" else problem.model.name
    # An overall prevalence, for example, says nothing of one stratum or of the treated alone.
    is_whole = n_strata + n_unseen == 1 and not treated_only
    restrictions = [
        r for r in problem.model.restrictions if is_whole or r.assumption._holds_given_arms
    ]
    model = replace(problem.model, name=name, min_mass=0.0, restrictions=restrictions)
    problem = replace(problem, ace_only=True)
    both = problem.objectives(1)
    objectives = [
        Objective(w, g, both.population) for w, g in zip(both.weights[0], both.values, strict=True)
    ]
    floors = np.minimum(both.weights[0], 0).sum(1)

    def tasks_of(stratum: int) -> list[general.Task]:
        region = region_of(counts[stratum], alpha, treated_only)
        programme = region_programme(region, model.of(stratum))
        return [
            general.Task(programme, objective, problem.delta, floor)
            for objective, floor in zip(objectives, floors, strict=True)
        ]

    outer, inner = np.tile(floors, (n_strata, 1)), np.full((n_strata, 2), np.inf)
    found = general.search(tasks_of, n_strata, replace(problem.settings, method="box"))
    for stratum, part in found.items():
        outer[stratum], inner[stratum] = part.outer, part.inner
    if np.isinf(outer).any():
        return np.array([np.inf, -np.inf]), 0.0

    sizes = np.append(total(counts[:, :, problem.population], "szxyw->s"), 0)
    lower, upper = clopper_pearson(sizes, sizes.sum(), alpha)
    upper[-1] *= n_unseen
    minima = [_least_mixture(side, lower, upper) for side in np.vstack([outer, floors]).T]
    return problem.report(np.array(minima))[0], float((inner - outer).max())
