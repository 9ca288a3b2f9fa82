"""A second estimate for thin strata, whose bootstrap repeats their bias and cannot remove it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import divide
from ..._bounds.problem import BoundsProblem
from ..._bounds.without_proxy import ends_without_proxy
from ..._data.layout import CountTable
from ..._data.sampling import Sampling
from ..._data.subgroups import members_of
from ..._inference.confidence.constants import BIAS_BY_THINNESS, THIN_STRATA_BIAS
from ..._inference.confidence.lacking import Lacking
from ..._inference.confidence.narrowing import Narrowing
from ..._inference.confidence.rule import hull
from ..._inference.confidence.thinness import heterogeneity, may_narrow, one_step_share, thinness
from ..._inference.designs.study import StudyDesign
from ..._inference.learned import Learned
from ..._inference.nuisance.crossfit import NuisanceModels, cross_fit
from ..._inference.nuisance.factors import factors_of
from ..._inference.nuisance.folds import deal
from ..._inference.nuisance.random_effects import StrataLearner
from ..._inference.nuisance.sample import Sample
from ..._inference.stratified import Companion, Stratified
from ..._inference.subgroups import SubgroupEnds
from ..._model.assumptions.outcome_association import OutcomeAssociation
from ..._model.model import Model
from ..._options.options import Options
from ..._parallel import one_thread
from ..._typing import Floats
from .learned import LearnedStudy

_N_FOLDS = 10


def _pooled_over_exposure(model: Model) -> Model:
    """The tightest model that this one implies for rows pooled over Z, and that has cells.

    A pooled cell's ``P(W | U)`` is a mixture of those at each Z, so it lies in their envelope.
    """
    name = "differential" if model.name == "relaxed" else model.name
    return replace(model.envelope("z"), name=name)


def _one_step(
    table: CountTable,
    sampling: Sampling,
    problem: BoundsProblem,
    options: Options,
    bias: Floats,
    doubt: float,
) -> Learned:
    """The one-step estimate, from nuisance models that borrow strength between strata.

    It has each stratum's ends only if it `may_narrow` an interval.
    """
    n_strata, seed = len(table.strata), options.random_state
    narrows = may_narrow(table.observations, problem)
    stratum, rows = sampling.entry // math.prod(sampling.shape[1:]), sampling.pooled()
    sample = Sample.of(pd.DataFrame({"stratum": stratum}), rows)
    members = (
        members_of(table.covariates, table.subgroups)[stratum[sample.source]]
        if table.subgroups
        else None
    )
    # Any censoring is already in the rows' weights.
    layout = replace(table.layout, follow_up=None, horizon=None)
    table = replace(table, layout=layout).pooled()
    table = replace(table, counts=rows.counts, case_control_weights=None)
    folds = deal(sample, min(_N_FOLDS, table.n_groups or len(sample), len(sample)), seed)
    blank = NuisanceModels(StrataLearner(n_strata), factors_of(table, options.model), [])
    model, tables, _ = cross_fit(blank, sample, folds, seed, n_jobs=1, verbose=0)
    settings = replace(problem.settings, method="auto", solver=None)
    by_row = _pooled_over_exposure(options.model).only(stratum[sample.source])
    options = replace(options, model=by_row, settings=settings)
    problem = replace(problem, model=by_row.envelope(), settings=settings)
    with one_thread():
        study = replace(LearnedStudy.of(table, sample, tables, model, problem), members=members)
        strata = (stratum[sample.source], n_strata) if narrows else None
        held_out = replace(study.under(options, problem), compared=False, strata=strata)
        estimate = study.estimate(held_out, options, bias, doubt)
    return replace(estimate, model=blank)


def _of_subgroups(
    narrowing: Narrowing,
    table: CountTable,
    weights: Floats,
    own: SubgroupEnds,
    pooled: SubgroupEnds,
) -> Floats:
    """Each subgroup's narrowing, and then each difference's: the lesser of those of its terms."""
    members, found = members_of(table.covariates, table.subgroups), []
    for number in range(len(table.subgroups)):
        inside = weights * (members == number).any(1)
        rows = (np.array([each.ends, each.intervals])[:, number] for each in (own, pooled))
        found.append(narrowing.shares(divide(inside, inside.sum()), *rows))
    shares, (level, reference) = np.array(found), own.pairs.T
    return np.vstack([shares, np.minimum(shares[level], shares[reference, ::-1])])


def across_strata(
    estimate: Stratified,
    replicates: Floats,
    lacking: Lacking | None,
    table: CountTable,
    design: StudyDesign,
    options: Options,
) -> tuple[Companion, Companion]:
    """The companion of a bootstrap in thin strata, for its targets and for its subgroups.

    ``replicates`` (replicate, stratum, side) has the ends of each stratum's ACE.

    Where an end is convex, the bootstrap errs outwards and the one-step estimate inwards, and where
    it is concave they change places. So the wider holds, unless the second `may_narrow` it.
    """
    assert estimate.bootstrap is not None
    problem, spread = estimate.problem, estimate.bootstrap.spread(estimate.ends)
    worst = BIAS_BY_THINNESS * thinness(table.observations, problem)
    suspected = np.minimum(np.maximum(divide(spread.bias, spread.error), worst), THIN_STRATA_BIAS)
    bias = np.maximum(suspected, worst * math.sqrt(heterogeneity(table.observations)))
    rule = estimate.bootstrap.rule
    other = _one_step(table, design.sampled, problem, options, bias, rule.doubt)
    ramp = one_step_share(table.observations, problem)
    wider = Companion(replace(other, by_stratum=None), ramp)
    if other.by_stratum is None:
        return wider, wider
    tail, nothing = (1 - rule.level) / 2, np.zeros((len(table.strata), 1, 1))
    doubts = np.zeros(replicates.shape[:2], bool), nothing, np.array([nothing] * 2)
    if lacking:
        drawn = lacking.suspected(options.random_state, len(replicates))
        doubts = drawn, lacking.chances, lacking.widening(design.weighted, problem, tail)
    narrowing = Narrowing(replicates, other.by_stratum, *doubts, bias[0].mean(), tail)
    weights = estimate.effects.weights[0]
    own, pooled = (np.array([each.ends, each.intervals])[:, 0] for each in (estimate, other))
    if problem.model.min_mass or problem.model.restrictions_of(OutcomeAssociation):
        # A stratum may have had no events by chance, so it may also be like them all together.
        tables = np.broadcast_arrays(estimate.fitted, estimate.fitted.sum(0))
        allowed = hull([ends_without_proxy(each, problem) for each in tables])
        narrowing = narrowing.within(allowed, weights, pooled)
    ace = narrowing.shares(weights, own, pooled)
    # An arm's sides need not be the ACE's, which keeps room for it only as far as it counts there.
    counts = np.abs(problem.contrast) / np.abs(problem.contrast).max()
    by_arm = np.repeat(ace.min() * counts, (len(estimate.ends) - 1) // len(counts))
    inwards = np.vstack([ace, np.column_stack([by_arm, by_arm])])
    of_subgroups = wider
    if estimate.subgroups and other.subgroups:
        shares = _of_subgroups(narrowing, table, weights, estimate.subgroups, other.subgroups)
        of_subgroups = wider._replace(inwards=ramp * shares)
    return wider._replace(inwards=ramp * inwards), of_subgroups
