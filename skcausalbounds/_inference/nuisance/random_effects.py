"""A learner for strata: the pooled table, tilted by random effects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..._arrays import conditional, divide, total
from ..._typing import Floats, Ints
from .interface import Conditional, Given, Learner, TrainingData

_N_STEPS, _LARGEST_STEP = 30, 1.0
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-4, 25.0


@dataclass(frozen=True)
class ByStratum(Conditional):
    """Probabilities of shape (stratum, cell, level)."""

    chances: Floats

    def predict(self, features: Ints, given: Given) -> Floats:
        return self.chances[features]


def _effective(counts: Floats, squares: Floats) -> Floats:
    """Weighted counts (s, c, l) over each cell's design effect (Rao and Scott, 1992).

    ``squares`` has the sums of the squared weights. Cases that were sampled often and weighted down
    would otherwise seem too few to show how the strata differ.
    """
    chances = conditional(total(counts, "scl->cl") + 1e-9, "cl->c")
    residuals = 1 - 2 * chances + total(chances**2, "cl->c", keepdims=True) + 1e-9
    nominal, actual = (total(each * residuals, "scl->c", True) for each in (counts, squares))
    return np.asarray(counts * divide(nominal, actual))


def _fit(counts: Floats) -> Floats:
    """Ridge logistic regression on strata, and on cells within strata, for counts (s, c, l).

    Each step is Newton's for one kind of effect, in which the strata are independent. Each kind's
    variance maximises the marginal likelihood, so strata that are alike are pooled.
    """
    sizes, pooled = total(counts, "scl->sc", keepdims=True), total(counts, "scl->cl")
    pooled = pooled + conditional(total(pooled, "cl->l"), "l->") / 2 + 1e-9
    kinds = ["scl->sl", "scl->scl"] if counts.shape[1] > 1 else ["scl->sl"]
    effects = [0 * total(counts, kind, keepdims=True) for kind in kinds]
    variances, logits = [0.1] * len(kinds), np.log(pooled) + 0 * counts
    for _ in range(_N_STEPS):
        for number, kind in enumerate(kinds):
            chances, effect, variance = softmax(logits, -1), effects[number], variances[number]
            pull = total(counts - sizes * chances, kind, keepdims=True) - effect / variance
            # The levels' effects move together, which up to doubles the curvature.
            information = 2 * total(sizes * chances * (1 - chances), kind, keepdims=True)
            step = np.clip(pull / (information + 1 / variance), -_LARGEST_STEP, _LARGEST_STEP)
            effect += step
            logits += step
            used = (1 - 1 / counts.shape[-1]) * (information / (information + 1 / variance)).sum()
            fitted = (effect**2).sum() / max(used, 1e-9)
            variances[number] = np.clip(fitted, _LEAST_VARIANCE, _MOST_VARIANCE)
        expected = total(sizes * softmax(logits, -1), "scl->cl") + pooled - total(counts, "scl->cl")
        logits += np.log(pooled / expected)
    return softmax(logits, -1)


@dataclass(frozen=True)
class StrataLearner(Learner):
    """Its one covariate is the stratum's number. With none, there is one stratum."""

    n_strata: int

    def features(self, covariates: pd.DataFrame) -> Ints:
        return covariates.to_numpy(int).sum(1)

    def fit(self, features: Ints, training: TrainingData) -> ByStratum:
        shape = self.n_strata, len(training.given.columns), training.n_levels
        entry = np.ravel_multi_index((features, training.cell, training.label), shape)
        weight = np.ones(len(entry)) if training.weight is None else training.weight
        frequency = 1.0 if training.frequency is None else training.frequency
        counts, squares = (
            np.bincount(entry, each, int(np.prod(shape))).reshape(shape)
            for each in (weight, weight**2 / frequency)
        )
        return ByStratum(_fit(_effective(counts, squares)))
