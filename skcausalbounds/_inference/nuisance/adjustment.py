"""From the user's covariates to each row's held-out table: read, cross-fit and correct."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._data.covariates import Covariate
from ..._parallel import one_thread
from .classifiers import ClassifierLearner, has_encoder
from .corrections import correct
from .crossfit import CrossFit, LearnerError, NuisanceModels, cross_fit
from .factors import Factor, numbered
from .folds import Fold
from .inputs import Inputs
from .interface import Learner
from .random_effects import StrataLearner
from .sample import Sample
from .sites import find_sites, one_arm_share
from .variables import Variable

T = TypeVar("T")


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
    if not inputs.covariates:  # the learner is there for a score alone
        yield inputs, stored, StrataLearner(1)
        return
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


def with_learner(
    inputs: Inputs, sample: Sample, learner: Any, run: Callable[[Inputs, pd.DataFrame, Learner], T]
) -> T:
    """Run ``"auto"`` or a classifier, on the first form of the covariates that it takes."""
    errors = list[LearnerError]()
    for attempt in _attempts(inputs, sample.covariates, learner):
        try:
            with (
                one_thread(),
                warnings.catch_warnings(),
            ):  # threads may restore each other's settings
                return run(*attempt)
        except LearnerError as error:
            if isinstance(learner, str):
                raise
            errors.append(error)
    message = str(errors[0])
    if not has_encoder(learner) and errors[-1].cause != errors[0].cause:
        message += f" With every column as numbers, it failed with {errors[-1].cause}"
    raise ValueError(
        f"{message} (For missing values, put an imputer before it in a pipeline, or use "
        "learner='auto'.)"
    ) from errors[0].__cause__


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

    def run(own: Inputs, frame: pd.DataFrame, fitter: Learner) -> CrossFit:
        blank = NuisanceModels(
            fitter, [*map(numbered, factors)] if own.form == "numeric" else factors, []
        )
        found = cross_fit(blank, sample.with_covariates(frame), folds, seed, n_jobs, verbose)
        return found._replace(model=replace(found.model, inputs=own))

    found = with_learner(inputs, sample, learner, run)
    is_users = not isinstance(learner, str)  # "auto" is calibrated by its own likelihood
    corrections = correct(found.tables, sample, inputs.sites, is_users, seed)
    return found._replace(model=replace(found.model, corrections=corrections))
