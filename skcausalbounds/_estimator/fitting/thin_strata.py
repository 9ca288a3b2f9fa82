"""A second estimate for thin strata, whose bootstrap repeats their bias and cannot remove it."""

import math
from dataclasses import replace

import pandas as pd

from ..._bounds.problem import BoundsProblem
from ..._data.layout import CountTable
from ..._data.sampling import Sampling
from ..._inference.confidence.wald import WaldRule
from ..._inference.learned import Learned
from ..._inference.nuisance.crossfit import NuisanceModels, cross_fit
from ..._inference.nuisance.factors import factors_of
from ..._inference.nuisance.folds import deal
from ..._inference.nuisance.random_effects import StrataLearner
from ..._inference.nuisance.sample import Sample
from ..._model.model import Model
from ..._options.options import Options
from ..._parallel import one_thread
from ..._results.result import offered_ratios
from .learned import LearnedStudy

_N_FOLDS = 10
# Nobody chose this learner, and a stratum's few rows leave it much to miss. In standard errors.
_BIAS = 1.25


def _with_influence_function(model: Model) -> Model:
    """The tightest model with an influence function that this one implies, for rows pooled over Z.

    A pooled cell's ``P(W | U)`` is a mixture of those at each Z, so it lies in their envelope.
    """
    model = model.envelope("z")
    if model.proxy_affects_outcome:  # it says nothing of a single cell
        model = model.widened(1.0)
    is_binary = model.name == "nondifferential" and model.lower.shape[-2:] == (2, 2)
    name = model.name if is_binary and not model.proxy_affects_outcome else "differential"
    return Model(name, model.lower, model.upper, kind_of=model.kind_of)


def one_step(
    table: CountTable, sampling: Sampling, problem: BoundsProblem, options: Options
) -> Learned:
    """The one-step estimate, from nuisance models that borrow strength between strata."""
    n_strata, seed = len(table.strata), options.random_state
    stratum, rows = sampling.entry // math.prod(sampling.shape[1:]), sampling.pooled()
    sample = Sample.of(pd.DataFrame({"stratum": stratum}), rows)
    # Any censoring is already in the rows' weights.
    layout = replace(table.layout, follow_up=None, horizon=None)
    table = replace(table, layout=layout).pooled()
    table = replace(table, counts=rows.counts, case_control_weights=None)
    folds = deal(sample, min(_N_FOLDS, table.n_groups or len(sample), len(sample)), seed)
    blank = NuisanceModels(StrataLearner(n_strata), factors_of(table, options.model.n_classes), [])
    model, tables, _ = cross_fit(blank, sample, folds, seed, n_jobs=1, verbose=0)
    settings = replace(problem.settings, method="auto", solver=None)
    by_row = _with_influence_function(options.model).only(stratum[sample.source])
    options = replace(options, model=by_row, settings=settings)
    problem = replace(problem, model=by_row.envelope(), settings=settings)
    with one_thread():
        held_out = LearnedStudy.of(table, sample, tables, model, problem).under(options, problem)
        estimate = held_out.estimate(
            WaldRule(options.confidence_level, options.ci_method, _BIAS),
            offered_ratios(options, table, problem),
        )
    return replace(estimate, model=blank)
