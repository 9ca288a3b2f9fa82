"""A continuous score in place of a recorded level: learn what it says from the validated rows.

Both the chance of validation and the true value's law are learned with the score among the
features, so validation may depend on it. They are always learned by ``"auto"``, since a user's
pipeline may pass over a column that it was not written for.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import conditional
from ..._data.labels import free_name
from ..._parallel import one_thread, run_jobs
from ..._typing import Floats
from .adjustment import read_inputs
from .classifiers import ClassifierLearner
from .factors import Factor, checked, responses
from .folds import Fold
from .interface import Learner, TrainingData
from .sample import Sample


def _one_fold(
    fold: Fold, sample: Sample, learner: Learner, factors: list[Factor], seed: int
) -> Floats:
    random, parts, seen = np.random.default_rng(seed), [], sample.seen.only(fold.test)
    entries = np.arange(np.prod(sample.shape)).reshape(sample.shape)[seen.arm, :, seen.proxy]
    wanted = responses(sample, fold.train, random)[-len(factors) :]
    with one_thread():
        features = learner.features(sample.covariates.iloc[fold.test])
        for factor, (cell, label) in zip(factors, wanted, strict=True):
            kept = np.sort(random.permutation(np.flatnonzero(label >= 0))[: learner.most_rows])
            rows = fold.train[kept]
            design = sample.training_weight(rows), None if (g := sample.group) is None else g[rows]
            fitted = learner.fit(
                learner.features(sample.covariates.iloc[rows]),
                TrainingData(factor.given, cell[kept], label[kept], factor.n_levels, *design, seed),
            )
            chances = fitted.predict(features, factor.given)
            parts.append(np.take_along_axis(chances, entries[..., None], 1))
    return checked(*(conditional(part + 1e-7, "l->") for part in parts))


def with_scores(
    sample: Sample, factors: list[Factor], folds: list[Fold], seed: int, n_jobs: int | None
) -> Sample:
    """The sample, with `Sample.scored` if it has scores. The last two ``factors`` are learned."""
    if sample.scores is None:
        return sample
    columns = sample.covariates.reset_index(drop=True)
    for score in sample.scores.T:
        columns[free_name("score", list(columns))] = score
    frame = read_inputs(sample.with_covariates(columns))[0].frame(columns)
    job = partial(
        _one_fold,
        sample=sample.with_covariates(frame),
        learner=ClassifierLearner.auto(frame),
        factors=factors[-2:],
        seed=seed,
    )
    scored = np.empty((len(sample), sample.shape[1], factors[-1].n_levels + 1))
    for fold, part in zip(folds, run_jobs(job, folds, n_jobs, None), strict=True):
        scored[fold.test] = part
    return replace(sample, scored=scored)
