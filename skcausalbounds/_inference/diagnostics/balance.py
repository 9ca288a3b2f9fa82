"""Standardised mean differences between the arms, without and with inverse-propensity weights.

Both divide by the same standard deviation: the root of the arms' mean variance without those
weights. A quantity's square is a term too, since its spread can differ where its mean does not
(Austin and Stuart, 2015).
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import conditional, total
from ..._bounds.problem import BoundsProblem
from ..._data.quantities import FEW_VALUES
from ..._typing import Bools, Floats
from ..influence.function import largest_weight
from ..nuisance.sample import Sample
from ..nuisance.variables import Variable, standard_scores

#: The usual limit for a standardised mean difference.
BALANCED = 0.1
_MOST_LEVELS = 50


@dataclass(frozen=True)
class Balance:
    """The terms' covariates and differences, with the second's error if it is past the limit."""

    terms: list[Hashable]
    covariates: list[Hashable]
    before: Floats
    after: Floats
    errors: Floats

    @property
    def worst(self) -> int | None:
        """The term that is furthest past the limit, if any is by more than two standard errors."""
        excess = np.nan_to_num(np.abs(self.after) - 2 * self.errors - BALANCED)
        return int(excess.argmax()) if excess.max(initial=0.0) > 0 else None


def _terms(variable: Variable) -> Iterator[tuple[Hashable, Floats]]:
    name, levels, values = variable.name, variable.covariate.levels, variable.values
    if values is not None:
        yield name, values
        if variable.codes.max() >= 2 + np.isnan(values).any():
            yield f"{name} (squared)", standard_scores(values) ** 2 + 0 * values
        absent = np.isnan(values)
    else:
        if variable.site_effect is not None:
            yield f"{name} (effect on treatment)", variable.site_effect
        shown = range(len(levels) if len(levels) <= _MOST_LEVELS else FEW_VALUES)
        for code in [int(levels[1] > levels[0])] if len(levels) == 2 else shown:
            yield f"{name}={levels[code]}", 1.0 * (variable.codes == code)
        absent = variable.codes == len(levels)
    if absent.any():
        yield f"{name} (missing)", 1.0 * absent


def _weights(sample: Sample, propensity: Floats, compared: Bools, population: Bools) -> Floats:
    """Rows with next to no chance of some arm are bounded and not compared, so they fade out."""
    arm, amount = sample.seen.arm, sample.amount
    most = largest_weight(np.bincount(arm, amount, len(population)), population)
    inverse = total(propensity[:, population], "x->")[:, None] / propensity
    trimming = (most / np.maximum(inverse, most))[:, compared].min(1) ** 2
    return np.asarray(trimming * inverse[np.arange(len(arm)), arm])


def measure_balance(
    variables: list[Variable],
    sample: Sample,
    tables: Floats,
    problem: BoundsProblem,
) -> Balance:
    """The differences by the contrast, scaled as a plain difference of two arms.

    If its weights do not sum to zero, what they lack is given to the whole population.
    """
    contrast, population = problem.contrast, problem.population
    arm, n_arms, propensity = sample.seen.arm, len(contrast), total(tables, "xyw->x")
    signs = contrast / max(contrast.clip(0).sum(), -contrast.clip(max=0).sum())
    weighted = sample.amount * _weights(sample, propensity, contrast != 0, population)
    by_arm = np.eye(n_arms)[:, arm]
    # Each mean's weights: the arms' before weighting, theirs after it, and the population's.
    masses = np.vstack([by_arm * sample.amount, by_arm * weighted, sample.amount * population[arm]])
    of_all, terms, covariates, figures = conditional(masses, "n->"), [], [], []
    for variable in variables:
        for term, values in _terms(variable):
            absent, scores = np.isnan(values), standard_scores(values)
            shares = conditional(masses * ~absent, "n->") if absent.any() else of_all
            scores -= shares[-1] @ scores
            before, after = (shares[:-1] @ scores).reshape(2, n_arms)
            variances = shares[:n_arms] @ scores**2 - before**2
            spread, error = np.sqrt(max(variances[contrast != 0].mean(), 1e-12)), np.nan
            if abs(signs @ after) > BALANCED * spread:
                error = sample.standard_error(signs @ shares[n_arms:-1] * (scores - after[arm]))
            terms.append(term)
            covariates.append(variable.name)
            figures.append(np.array([signs @ before, signs @ after, error]) / spread)
    return Balance(terms, covariates, *np.reshape(figures, (-1, 3)).T)
