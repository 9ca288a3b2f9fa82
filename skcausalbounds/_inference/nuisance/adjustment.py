"""From the user's covariates to each row's held-out table: read, cross-fit and correct."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._data.covariates import Covariate
from .classifiers import ClassifierLearner, has_encoder
from .corrections import correct
from .crossfit import CrossFit, LearnerError, NuisanceModels, cross_fit
from .factors import Factor
from .folds import Fold
from .inputs import Inputs
from .interface import Learner
from .sample import Sample
from .sites import find_sites, one_arm_share
from .variables import Variable


def _numbers_the_groups(column: pd.Series, sample: Sample) -> bool:
    """Whether whole numbers are the groups' own codes, within which the arms can be compared."""
    if sample.group is None or column.dtype.kind not in "iuf" or column.isna().any():
        return False
    values = column.to_numpy(float)
    if (values != values.round()).any() or (pd.factorize(column)[0] != sample.group).any():
        return False
    lacking = one_arm_share(sample.group, sample, np.unique(sample.seen.arm))
    return bool(sample.group.max() >= 2 and lacking < 0.5)


def read_inputs(sample: Sample) -> tuple[Inputs, list[Variable]]:
    """How to read each covariate and which of them are sites; and the covariates as read."""
    variables = [
        Variable.of(Covariate.fit(column, name, _numbers_the_groups(column, sample)), column)
        for name, column in sample.covariates.items()
    ]
    sites = find_sites(variables, sample)
    effects = {s.covariate.name: s.log_odds[:, -1] for s in sites if s.are_conditioned_on}
    return Inputs([v.covariate for v in variables], sites), [
        v._replace(site_effect=effects[v.name][v.codes]) if v.name in effects else v
        for v in variables
    ]


def _attempts(
    inputs: Inputs, stored: pd.DataFrame, learner: Any
) -> Iterator[tuple[Inputs, pd.DataFrame, Learner]]:
    """A user's classifier is offered each form in turn, since only trying shows what it takes."""
    if isinstance(learner, str):
        frame = inputs.frame(stored)
        yield inputs, frame, ClassifierLearner.auto(frame)
        return
    tried = list[pd.DataFrame]()
    for form in ("encodable" if has_encoder(learner) else "read", "stored", "numeric"):
        own = replace(inputs, form=form)
        if form == "stored" and inputs.sites and not has_encoder(learner):
            continue  # it would take the sites' codes for numbers
        frame = own.frame(stored).reset_index(drop=True)
        if not any(frame.equals(other) for other in tried):
            tried.append(frame)
            yield own, frame, ClassifierLearner(learner)


def _numbered(factor: Factor) -> Factor:
    """The factor, with names for its cells' columns that hold none of the user's text."""
    names = [f"given{number}" for number in range(len(factor.given.names))]
    return factor._replace(given=factor.given._replace(names=names))


def learn_tables(
    sample: Sample,
    inputs: Inputs,
    factors: list[Factor],
    learner: Any,
    folds: list[Fold],
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> CrossFit:
    """Cross-fit ``"auto"`` or a classifier. The model that results takes the user's own columns."""
    errors = list[LearnerError]()
    for own, frame, fitter in _attempts(inputs, sample.covariates, learner):
        named = [*map(_numbered, factors)] if own.form == "numeric" else factors
        blank, shown = NuisanceModels(fitter, named, []), replace(sample, covariates=frame)
        try:
            found = cross_fit(blank, shown, folds, seed, n_jobs, verbose)
        except LearnerError as error:
            if isinstance(learner, str):
                raise
            errors.append(error)
            continue
        is_users = not isinstance(
            learner, str
        )  # that of "auto" is calibrated by its own likelihood
        corrections = correct(found.tables, sample, inputs.sites, is_users, seed)
        return found._replace(model=replace(found.model, inputs=own, corrections=corrections))
    message = str(errors[0])
    if not has_encoder(learner) and errors[-1].cause != errors[0].cause:
        message += f" With every column as numbers, it failed with {errors[-1].cause}"
    raise ValueError(
        f"{message} (For missing values, put an imputer before it in a pipeline, or use "
        "learner='auto'.)"
    ) from errors[0].__cause__
