"""Whether a sample is too far from every table that meets a floor, or some restrictions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, chdtri

from ..._arrays import conditional, some, total
from ..._bounds.problem import BoundsProblem
from ..._model.assemble import region_programme
from ..._model.assumption import in_force
from ..._model.model import Model
from ..._model.objective import Objective
from ..._model.region import deviance_block
from ..._model.statement import Programme
from ..._typing import Floats
from ..confidence.conservative import n_intervals, region_of

_MAX_NODES = 400


def _pooled(counts: Floats, problem: BoundsProblem) -> tuple[Floats, Model]:
    """Pooling over any second proxy leaves the differential model, which every model implies."""
    model = replace(problem.model.envelope("z"), name="differential")
    return total(counts, "szxyw->sxyw", keepdims=True), model


def _some_are_empty(
    programme_of: Callable[[int], Programme], n_strata: int, problem: BoundsProblem
) -> bool:
    from ..._solver import general  # imports cvxpy

    everyone = np.ones_like(problem.population)
    nothing = Objective(0 * problem.contrast, problem.scaling.values, everyone)
    found = general.search(
        lambda stratum: [general.Task(programme_of(stratum), nothing, 1, 0)],
        n_strata,
        replace(problem.settings, method="box", max_iter=_MAX_NODES),
    )
    return any(np.isinf(part.outer).any() for part in found.values())


def refutes_floor(counts: Floats, problem: BoundsProblem, alpha: float) -> bool:
    """Whether some stratum has no table within its confidence region that meets the floor."""
    alpha /= len(counts) * n_intervals(counts.shape[1:], treated_only=False)
    tables, model = _pooled(counts, problem)

    def programme_of(stratum: int) -> Programme:
        table = tables[stratum]
        region = region_of(table, alpha, treated_only=False)
        occupied = np.where(some(table, "zxyw->x"), region.arm, 0.0)  # the floor spares empty arms
        return region_programme(replace(region, arm=occupied), model.of(stratum))

    return _some_are_empty(programme_of, len(tables), problem)


def refutes_restrictions(counts: Floats, problem: BoundsProblem, alpha: float) -> bool:
    """Whether a likelihood-ratio test rejects the restrictions in a stratum of fitted counts."""
    tables, model = _pooled(counts, problem)
    degrees = sum(r.assumption._degrees_of_freedom(tables.shape[1:]) for r in model.restrictions)
    critical = float(chdtri(degrees, alpha / len(tables)))

    def programme_of(stratum: int) -> Programme:
        table = tables[stratum]
        own = replace(model.of(stratum), min_mass=0.0)
        region = region_of(table, chdtrc(1, critical), treated_only=False)
        given_arms = all(each.assumption._holds_given_arms for each in in_force(own).restrictions)
        if given_arms and "x" not in own.misclassified:
            region = replace(
                region, arm=np.tile(conditional(total(table, "zxyw->x"), "x->"), (2, 1))
            )
        programme = region_programme(region, own)
        blocks = (*programme.blocks, deviance_block(region, table, critical))
        return replace(programme, blocks=blocks)

    return _some_are_empty(programme_of, len(tables), problem)
