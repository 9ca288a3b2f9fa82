"""An objective's gradient in the latent table, which is AIPW's influence function given U."""

from typing import NamedTuple

import numpy as np

from ..._arrays import total
from ..._model.objective import ABSENT, Objective
from ..._typing import Floats


class Terms(NamedTuple):
    """How a member of each class adds to each arm's total, as arrays of shape (..., x, u).

    Attributes
    ----------
    imputed : ndarray
        The outcome credited to the arm for anyone in the population.
    risk, inverse_propensity : ndarray
        One of the arm's own members adds ``inverse_propensity * (outcome - risk)``.
    trimming_weight : ndarray
        The weight on those two. For the rest nothing is assumed: a member of the arm counts with
        their own outcome, and anyone else with the outcome that widens the bounds.
    """

    imputed: Floats
    risk: Floats
    inverse_propensity: Floats
    trimming_weight: Floats


def terms(objective: Objective, latent: Floats) -> Terms:
    """The terms at latent tables (..., x, y, u), untrimmed. An absent class is at its worst."""
    mass = total(latent, "xyu->xu")
    events = np.einsum("...xyu,...y->...xu", latent, objective.values)
    least = ABSENT * total(mass, "xu->x", keepdims=True) + 1e-300
    worst = objective.weights[..., None] < 0
    risk = np.where(mass > least, events / np.maximum(mass, least), worst)
    in_population = np.einsum("...xu,x->...u", mass, objective.population.astype(float))
    inverse_propensity = in_population[..., None, :] / np.maximum(mass, least)
    return Terms(risk, risk, inverse_propensity, np.ones_like(risk))


def trimmed(objective: Objective, found: Terms, trimming_weight: Floats) -> Terms:
    """The terms after trimming, which can only move a bound outwards."""
    worst = objective.weights[..., None] < 0
    return found._replace(
        imputed=trimming_weight * found.risk + (1 - trimming_weight) * worst,
        trimming_weight=trimming_weight,
    )


def own_part(objective: Objective, found: Terms) -> tuple[Floats, Floats]:
    """What an arm's own member adds beyond ``imputed``: an intercept and a slope in the outcome."""
    worst, counted = (
        objective.weights[..., None] < 0,
        (1 - found.trimming_weight) * objective.population[:, None],
    )
    reweighted = found.trimming_weight * found.inverse_propensity
    return -reweighted * found.risk - counted * worst, reweighted + counted


def gradient(objective: Objective, latent: Floats) -> Floats:
    """The gradient (..., x, y, u) of the objective times the population's mass."""
    found, weights = terms(objective, latent), objective.weights[..., None]
    intercept, slope = own_part(objective, found)
    shared = objective.population[:, None] * total(weights * found.imputed, "xu->u")[..., None, :]
    own = (weights * slope)[..., None, :] * objective.values[..., None, :, None]
    return np.asarray((shared + weights * intercept)[..., None, :] + own)
