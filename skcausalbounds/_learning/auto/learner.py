"""The learner itself. Several levels are learned one at a time, each against those after it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ..._typing import Floats, Ints
from ..learner import Conditional, Given, Learner, Lesson
from .coding import Coding, Features, expand
from .interactions import Interactions, Residuals
from .ridge import FREE, Ridge

# Entries in a training design. More rows than fit add time and memory, and next to no accuracy.
_MOST_ENTRIES = 30_000_000
_MAX_ROUNDS = 8
# Past this, single precision cannot tell one fit's likelihood from another's.
_MOST_OBSERVATIONS = 1e7


def _columns(features: Features, given: Floats) -> tuple[Floats, Floats]:
    """The curves' design and the trees', for rows with the ``given`` columns (row, k)."""
    ones = np.ones((len(given), 1))
    return (
        np.hstack([features.design, given, ones], dtype=np.float32),
        np.hstack([features.plain, given], dtype=np.float32),
    )


def _information(event: Floats, weight: Floats, group: Ints | None) -> Floats:
    """Weights scaled down by the design effect of any groups, so that no penalty is too light."""
    if group is None:
        return weight
    residual = weight * (event - np.average(event, weights=weight))
    effect = (np.bincount(group, residual) ** 2).sum() / ((residual**2).sum() + 1e-30)
    return np.asarray(weight / np.float32(max(effect, 1.0)))


@dataclass(frozen=True)
class Step:
    """The log-odds of one level, among the rows that have no earlier one."""

    slopes: Floats
    interactions: list[Interactions]

    @classmethod
    def fit(
        cls, ridge: Ridge, plain: Floats, interacts: Ints, event: Floats, weight: Floats
    ) -> "Step":
        ridge, added = ridge.fit(event, weight), list[Interactions]()
        for number in range(_MAX_ROUNDS):
            unscreened = interacts if added or number == 0 else interacts[:0]
            found = Residuals(ridge, event, weight).propose(unscreened, plain, first=number == 0)
            if found:
                added.append(found)
                interacts = np.append(interacts, len(ridge.term) + np.arange(len(found.pairs)))
                ridge = ridge.with_columns(found.columns(ridge.design, plain)).fit(event, weight)
            elif number > 0:
                break
        return cls(ridge.slopes, added)

    def chance(self, design: Floats, plain: Floats) -> Floats:
        for found in self.interactions:
            design = np.hstack([design, found.columns(design, plain)])
        return expit((design @ self.slopes.astype(np.float32)).astype(float))


@dataclass(frozen=True)
class AutoConditional(Conditional):
    """A step for each of the ``levels`` that the training rows had, but the last."""

    n_levels: int
    levels: Ints
    steps: list[Step]

    def predict(self, features: Features, given: Given) -> Floats:
        n_rows = len(features.design)
        found = np.zeros((n_rows, len(given.columns), self.n_levels))
        design, plain = _columns(features, np.zeros((n_rows, given.columns.shape[1])))
        for cell, values in enumerate(given.columns):
            design[:, features.design.shape[1] : -1] = plain[:, features.plain.shape[1] :] = values
            left = np.ones(n_rows)
            for level, step in zip(self.levels, self.steps, strict=False):
                found[:, cell, level] = left * step.chance(design, plain)
                left -= found[:, cell, level]
            found[:, cell, self.levels[-1]] = left
        return found


@dataclass(frozen=True)
class AutoLearner(Learner):
    codings: list[Coding]

    @classmethod
    def for_covariates(cls, covariates: pd.DataFrame) -> "AutoLearner":
        return cls([Coding.fit(column, name) for name, column in covariates.items()])

    def features(self, covariates: pd.DataFrame) -> Features:
        return expand(self.codings, covariates)

    @property
    def most_rows(self) -> int:
        return max(20_000, _MOST_ENTRIES // (10 + sum(coding.width for coding in self.codings)))

    def fit(self, features: Features, lesson: Lesson) -> AutoConditional:
        given = lesson.given
        design, plain = _columns(features, given.columns[lesson.cell])
        n_main = given.columns.shape[1] - given.n_products
        of_products = [features.term.max(initial=0) + 1] * given.n_products
        term = np.array([*features.term, *[FREE] * n_main, *of_products, FREE])
        interacts = np.append(features.interacts, len(features.term) + np.arange(n_main))
        weight = np.ones(len(design)) if lesson.weight is None else lesson.weight
        weight = weight * min(1.0, _MOST_OBSERVATIONS / weight.sum())

        levels, steps = np.unique(lesson.label), []
        for level in levels[:-1]:
            rows = slice(None) if level == levels[0] else lesson.label >= level
            event = (lesson.label[rows] == level).astype(np.float32)
            group = None if lesson.group is None else lesson.group[rows]
            amount = _information(event, weight[rows].astype(np.float32), group)
            start = Ridge.start(design[rows], term, event, amount)
            steps.append(Step.fit(start, plain[rows], interacts, event, amount))
        return AutoConditional(lesson.n_levels, levels, steps)
