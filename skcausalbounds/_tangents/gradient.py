"""A goal's gradient in the latent table: the doubly robust score, were the class observed."""

from typing import NamedTuple

import numpy as np

from .._arrays import total
from .._programmes.goal import ABSENT, Goal
from .._typing import Floats


class Terms(NamedTuple):
    """How a member of each class adds to each arm's total, as arrays of shape (..., x, u).

    Attributes
    ----------
    imputed : ndarray
        The outcome credited to the arm for anyone in the population.
    risk, leverage : ndarray
        One of the arm's own members adds ``leverage * (outcome - risk)``.
    trust : ndarray
        The share of those two. For the rest nothing is assumed: a member counts as they are,
        and anyone else at the outcome that widens the bounds.
    """

    imputed: Floats
    risk: Floats
    leverage: Floats
    trust: Floats


def terms(goal: Goal, latent: Floats) -> Terms:
    """The terms at latent tables (..., x, y, u), fully trusted. An absent class is at its worst."""
    mass = total(latent, "xyu->xu")
    events = np.einsum("...xyu,...y->...xu", latent, goal.values)
    least = ABSENT * total(mass, "xu->x", keepdims=True) + 1e-300
    worst = goal.weights[..., None] < 0
    risk = np.where(mass > least, events / np.maximum(mass, least), worst)
    in_population = np.einsum("...xu,x->...u", mass, goal.population.astype(float))
    leverage = in_population[..., None, :] / np.maximum(mass, least)
    return Terms(risk, risk, leverage, np.ones_like(risk))


def tempered(goal: Goal, found: Terms, trust: Floats) -> Terms:
    """The terms with less trust. That can only move a bound outwards."""
    worst = goal.weights[..., None] < 0
    return found._replace(imputed=trust * found.risk + (1 - trust) * worst, trust=trust)


def own_part(goal: Goal, found: Terms) -> tuple[Floats, Floats]:
    """What an arm's own member adds beyond ``imputed``: an intercept and a slope in the outcome."""
    worst, counted = goal.weights[..., None] < 0, (1 - found.trust) * goal.population[:, None]
    reweighted = found.trust * found.leverage
    return -reweighted * found.risk - counted * worst, reweighted + counted


def gradient(goal: Goal, latent: Floats) -> Floats:
    """The gradient (..., x, y, u) of the goal times the population's mass."""
    found, weights = terms(goal, latent), goal.weights[..., None]
    intercept, slope = own_part(goal, found)
    shared = goal.population[:, None] * total(weights * found.imputed, "xu->u")[..., None, :]
    own = (weights * slope)[..., None, :] * goal.values[..., None, :, None]
    return np.asarray((shared + weights * intercept)[..., None, :] + own)
