"""A learner's bounds at new rows' covariates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import batches, total
from ..._data.frames import check_names, column_names, n_rows, take_columns
from ..._inference.designs.validation.columns import ValidatedColumns, validated_in
from ..._inference.designs.validation.learned import tables_by_class, without_guesses
from ..._inference.influence.prediction import bound_rows
from ..._inference.nuisance.crossfit import NuisanceModels
from ..._options.groups import spread
from ..._results.cautions import unconverged
from ..._results.result import Result
from ..._typing import Floats


def predict_rows(result: Result, model: NuisanceModels, frame: Any) -> tuple[Floats, list[Warning]]:
    """The ACE's ends for each row's predicted table, and any warnings."""
    names, problem = result.table.layout.learned, replace(result.problem, ace_only=True)
    check_names(column_names(frame), [("covariates", name) for name in names])
    given = {name: column.array for name, column in take_columns(frame, names, names).items()}
    covariates = pd.DataFrame(given, None if names else range(n_rows(frame)))
    ends, gap = np.empty((len(covariates), 2)), 0.0
    stated = result.options.model
    if result.options.has_groups and len(covariates):
        arms, outcomes = total(result.table.counts, "szxyw->xy").nonzero()
        seen = np.arange(len(covariates))[:, None], 0, arms, outcomes
        stated = spread(result.options, result.table, covariates, seen)
    for rows in batches(len(covariates), result.table.counts.size):
        tables, own = model.predict(covariates.iloc[rows]), stated.only(rows)
        if model.rates is not None:
            columns = ValidatedColumns(own, validated_in(result.table.layout))
            tables = without_guesses(tables, covariates.iloc[rows], model.unvalidated)
            tables, own = tables_by_class(tables, model, columns), columns.search_model(own)
        ends[rows], left = bound_rows(tables, replace(problem, model=own))
        gap = max(gap, left)
    stopped = unconverged("the predictions", gap, problem.delta, valid=False)
    return ends, [stopped] if gap > problem.largest_gap else []
