"""Whether a sample is too far from every table that meets a floor, or some claims."""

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


def _some_are_empty(programmes: list[Programme], question: Question) -> bool:
    from .._search import general  # imports cvxpy

    everyone = np.ones_like(question.population)
    nothing = Goal(0 * question.contrast, question.scaling.values, everyone)
    groups = [[general.Task(programme, nothing, 1, 0)] for programme in programmes]
    found = general.search(groups, replace(question.settings, method="box", max_iter=_MAX_NODES))
    return any(np.isinf(part.outer).any() for part in found)


def refutes_floor(counts: Floats, question: Question, alpha: float) -> bool:
    """Whether some stratum has no table within its confidence region that meets the floor."""
    alpha /= len(counts) * n_intervals(counts.shape[1:], treated_only=False)
    (tables, model), programmes = _pooled(counts, question), []
    for stratum, table in enumerate(tables):
        region = region_of(table, alpha, treated_only=False)
        occupied = np.where(some(table, "zxyw->x"), region.arm, 0.0)  # the floor spares empty arms
        programmes.append(region_programme(replace(region, arm=occupied), model.of(stratum)))
    return _some_are_empty(programmes, question)


def _most_binding(model: Model, shape: tuple[int, ...]) -> int:
    """The constraints of the claims that can bind at once."""
    _, n_arms, n_outcomes, n_proxy = shape
    by_name = {"outcome": n_arms, "differential": n_arms * n_outcomes * (n_proxy - 1)}
    return sum(by_name.get(claim.name, 1) for claim in model.claims)


def refutes_claims(counts: Floats, question: Question, alpha: float) -> bool:
    """Whether a likelihood-ratio test rejects the claims in some stratum of compatible counts."""
    (tables, model), programmes = _pooled(counts, question), []
    critical = float(chdtri(_most_binding(model, tables.shape[1:]), alpha / len(tables)))
    for stratum, table in enumerate(tables):
        own = replace(model.of(stratum), min_mass=0.0)
        region = region_of(table, chdtrc(1, critical), treated_only=False)
        if not named(in_force(own), "prevalence"):  # the others hold given the arms' sizes
            region = replace(
                region, arm=np.tile(conditional(total(table, "zxyw->x"), "x->"), (2, 1))
            )
        programme = region_programme(region, own)
        pieces = (*programme.pieces, deviance_piece(region, table, critical))
        programmes.append(replace(programme, pieces=pieces))
    return _some_are_empty(programmes, question)
