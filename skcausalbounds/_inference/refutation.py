"""Whether a sample is too far from every table that meets a floor, or some claims."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, chdtri

from .._arrays import conditional, some, total
from .._bounds.question import Question
from .._programmes.assemble import region_programme
from .._programmes.assumptions import in_force, named
from .._programmes.goal import Goal
from .._programmes.model import Model
from .._programmes.region import deviance_piece
from .._programmes.statement import Programme
from .._typing import Floats
from .conservative import n_intervals, region_of

_MAX_NODES = 400


def _pooled(counts: Floats, question: Question) -> tuple[Floats, Model]:
    """Pooling over any second proxy leaves the differential model, which every model implies."""
    model = replace(question.model.envelope("z"), name="differential")
    return total(counts, "szxyw->sxyw", keepdims=True), model


def _some_are_empty(
    programme_of: Callable[[int], Programme], n_strata: int, question: Question
) -> bool:
    from .._search import general  # imports cvxpy

    everyone = np.ones_like(question.population)
    nothing = Goal(0 * question.contrast, question.scaling.values, everyone)
    found = general.search(
        lambda stratum: [general.Task(programme_of(stratum), nothing, 1, 0)],
        n_strata,
        replace(question.settings, method="box", max_iter=_MAX_NODES),
    )
    return any(np.isinf(part.outer).any() for part in found.values())


def refutes_floor(counts: Floats, question: Question, alpha: float) -> bool:
    """Whether some stratum has no table within its confidence region that meets the floor."""
    alpha /= len(counts) * n_intervals(counts.shape[1:], treated_only=False)
    tables, model = _pooled(counts, question)

    def programme_of(stratum: int) -> Programme:
        table = tables[stratum]
        region = region_of(table, alpha, treated_only=False)
        occupied = np.where(some(table, "zxyw->x"), region.arm, 0.0)  # the floor spares empty arms
        return region_programme(replace(region, arm=occupied), model.of(stratum))

    return _some_are_empty(programme_of, len(tables), question)


def _most_binding(model: Model, shape: tuple[int, ...]) -> int:
    """The constraints of the claims that can bind at once."""
    _, n_arms, n_outcomes, n_proxy = shape
    by_name = {"outcome": n_arms, "differential": n_arms * n_outcomes * (n_proxy - 1)}
    return sum(by_name.get(claim.name, 1) for claim in model.claims)


def refutes_claims(counts: Floats, question: Question, alpha: float) -> bool:
    """Whether a likelihood-ratio test rejects the claims in some stratum of compatible counts."""
    tables, model = _pooled(counts, question)
    critical = float(chdtri(_most_binding(model, tables.shape[1:]), alpha / len(tables)))

    def programme_of(stratum: int) -> Programme:
        table = tables[stratum]
        own = replace(model.of(stratum), min_mass=0.0)
        region = region_of(table, chdtrc(1, critical), treated_only=False)
        if not named(in_force(own), "prevalence"):  # the others hold given the arms' sizes
            region = replace(
                region, arm=np.tile(conditional(total(table, "zxyw->x"), "x->"), (2, 1))
            )
        programme = region_programme(region, own)
        pieces = (*programme.pieces, deviance_piece(region, table, critical))
        return replace(programme, pieces=pieces)

    return _some_are_empty(programme_of, len(tables), question)
