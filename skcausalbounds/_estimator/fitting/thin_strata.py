"""A second estimate for thin strata, whose bootstrap repeats their bias and cannot remove it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._arrays import divide
from ..._bounds.problem import BoundsProblem
from ..._data.layout import CountTable
from ..._data.sampling import Sampling
from ..._data.subgroups import members_of
from ..._inference.confidence.constants import BIAS_BY_THINNESS, THIN_STRATA_BIAS, UNLIKE
from ..._inference.confidence.rule import unshown_bias
from ..._inference.confidence.thinness import Heterogeneity, one_step_share, thinness
from ..._inference.designs.study import StudyDesign
from ..._inference.learned import Learned
from ..._inference.nuisance.crossfit import NuisanceModels, cross_fit
from ..._inference.nuisance.factors import factors_of
from ..._inference.nuisance.folds import deal
from ..._inference.nuisance.random_effects import StrataLearner
from ..._inference.nuisance.sample import Sample
from ..._inference.stratified import Companion, Stratified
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
    table: CountTable, sampling: Sampling, problem: BoundsProblem, options: Options, bias: Floats
) -> Learned:
    """The one-step estimate, from nuisance models that borrow strength between strata."""
    n_strata, seed = len(table.strata), options.random_state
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
        held_out = replace(study.under(options, problem), compared=False)
        estimate = study.estimate(held_out, options, bias)
    return replace(estimate, model=blank)


def across_strata(
    estimate: Stratified, inwards: Floats, table: CountTable, design: StudyDesign, options: Options
) -> Companion:
    """The companion of a bootstrap in which each stratum moves the ACE's ends this far inwards.

    Where an end is convex, the bootstrap errs outwards and the one-step estimate inwards, and where
    it is concave they change places. So the wider holds, unless the strata are alike enough for the
    second to be trusted alone, and it is for the same bounds and sees all of their error.
    """
    assert estimate.bootstrap is not None
    problem, spread = estimate.problem, estimate.bootstrap.spread(estimate.ends)
    model, differences = problem.model, Heterogeneity.of(table.observations)
    # The bounds bend sharply only in the columns that are measured with error.
    unlike = min((differences.proxy if model.has_one_measurement else max(differences)) / UNLIKE, 1)
    worst = BIAS_BY_THINNESS * thinness(table.observations, problem)
    suspected = np.minimum(np.maximum(divide(spread.bias, spread.error), worst), THIN_STRATA_BIAS)
    shrunk = worst * math.sqrt(max(differences))
    # Strata at the model's edge have more bias than they show, which the others' would hide.
    summed = (inwards + unshown_bias(inwards, spread.allowances.projected)).sum(0)
    shown = np.maximum(shrunk, unlike * (shrunk + divide(summed, spread.error[0])))
    bias = np.maximum(suspected, [shown, *[np.full(2, shown.max())] * (len(suspected) - 1)])
    other = _one_step(table, design.sampled, problem, options, bias)
    is_same = not (model.unresolved or table.counts.shape[1] > 1 or model.name == "relaxed")
    share = one_step_share(table.observations, problem)
    return Companion(other, share, share * is_same * (1 - unlike))
