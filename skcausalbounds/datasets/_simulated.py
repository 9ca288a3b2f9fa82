"""A seeded simulator."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_number
from .._data.layout import MAX_LEVELS
from .._typing import Floats
from ._covariates import Population


@dataclass(frozen=True)
class Simulation:
    """Simulated data, and the truth behind them.

    Attributes
    ----------
    frame : DataFrame
        ``X``, ``Y``, ``W`` and the confounder ``U``, all numbered from zero, and any
        covariates. The population table also has its probabilities in ``n``.
    lower_P, upper_P : ndarray of shape (n_proxy_levels, n_classes)
        Bounds that hold ``P(W | U)`` in every cell.
    ace : float
        The true effect on the mean of ``Y`` of the last treatment level against the first.
    means : ndarray of shape (n_arms,)
        The true ``E[Y_x]``. With covariates, it is integrated to about four decimals.
    """

    frame: pd.DataFrame
    lower_P: Floats
    upper_P: Floats
    ace: float
    means: Floats


def _proxy_matrix(
    random: np.random.Generator, n_proxy: int, n_classes: int, accuracy: float
) -> Floats:
    """Each class has a proxy level of its own, as far as the levels go round."""
    own = np.eye(n_proxy)[np.linspace(0, n_proxy - 1, n_classes).round().astype(int)]
    errors = random.gamma(2.0, size=own.shape) * (1 - own)
    return np.asarray(accuracy * own + (1 - accuracy) * errors / errors.sum(1, keepdims=True)).T


def make_proxy_data(
    n_samples: int | None = 1000,
    *,
    n_classes: int = 2,
    n_proxy_levels: int | None = None,
    n_arms: int = 2,
    n_outcome_levels: int = 2,
    accuracy: float = 0.8,
    half_width: float = 0.05,
    differential: bool = False,
    n_covariates: int = 0,
    random_state: Any = None,
) -> Simulation:
    """Draw a confounded population at random, and a sample from it.

    Parameters
    ----------
    n_samples : int or None, default=1000
        Number of rows. None gives the population's own table, to fit with ``count="n"``.
    n_classes : int, default=2
        Levels of the confounder.
    n_proxy_levels : int, default=None
        Levels of the proxy; by default, ``n_classes``.
    n_arms, n_outcome_levels : int, default=2
        Levels of the treatment and of the outcome.
    accuracy : float, default=0.8
        The probability that the proxy takes its class's own level.
    half_width : float, default=0.05
        Each bound is between a half and one and a half times this far from the true matrix.
    differential : bool, default=False
        Let ``P(W | U)`` differ, within the bounds, by treatment and outcome.
    n_covariates : int, default=0
        Standard normal columns ``C0``, ``C1`` and so on, which confound too. They affect the class,
        the treatment and the outcome, through straight lines, curves and a product.
    random_state : int, Generator or RandomState, default=None
        One seed gives the same population at every ``n_samples``.

    Returns
    -------
    Simulation
        The data, the bounds and the true effect.

    Examples
    --------
    >>> from skcausalbounds import ProxyBoundEstimator
    >>> truth = make_proxy_data(None, n_classes=3, random_state=0)
    >>> fit = ProxyBoundEstimator(truth.lower_P, truth.upper_P, count="n").fit(truth.frame)
    >>> fit.ace_interval_.lower <= truth.ace <= fit.ace_interval_.upper
    True
    """
    n_proxy = n_classes if n_proxy_levels is None else n_proxy_levels
    sizes = {
        "n_classes": n_classes,
        "n_proxy_levels": n_proxy,
        "n_arms": n_arms,
        "n_outcome_levels": n_outcome_levels,
    }
    for name, size in sizes.items():
        check_number(name, size, 2, MAX_LEVELS, whole=True)
    check_number("n_covariates", n_covariates, 0, 1000, whole=True)
    if n_covariates and n_samples is None:
        raise ValueError("A population with covariates has no finite table. Give n_samples.")
    if n_samples is not None:
        check_number("n_samples", n_samples, 1, math.inf, whole=True)
    check_number("accuracy", accuracy, 0, 1)
    check_number("half_width", half_width, 0, 1)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    random = np.random.default_rng(random_state)

    prevalence = random.dirichlet(np.full(n_classes, 4.0))
    propensity = random.dirichlet(np.full(n_arms, 3.0), n_classes)
    response = random.dirichlet(np.full(n_outcome_levels, 2.0), (n_arms, n_classes))
    matrix = _proxy_matrix(random, n_proxy, n_classes, accuracy)
    below, above = half_width * random.uniform(0.5, 1.5, (2, *matrix.shape))
    lower, upper = np.maximum(matrix - below, 0.0), np.minimum(matrix + above, 1.0)
    by_cell = np.tile(matrix, (n_arms, n_outcome_levels, 1, 1))
    if differential:
        # Sum-preserving noise, shrunk until it fits within the bounds.
        noise = random.normal(size=by_cell.shape)
        noise -= noise.mean(2, keepdims=True)
        by_cell += noise * (np.where(noise > 0, upper - matrix, lower - matrix) / noise).min(
            2, keepdims=True
        )
    if n_covariates and n_samples:
        population = Population(
            prevalence, propensity, response, random.normal(0, 0.15, (3, n_covariates))
        )
        means = population.means()
        frame = population.sample(n_samples, np.maximum(by_cell, 0.0), random)
        return Simulation(frame, lower, upper, float(means[-1] - means[0]), means)
    joint = np.einsum(
        "u,ux,xuy,xywu->xywu", prevalence, propensity, response, np.maximum(by_cell, 0.0)
    )

    cells = np.indices(joint.shape).reshape(4, -1).T
    if n_samples is None:
        frame = pd.DataFrame(cells, columns=list("XYWU")).assign(n=joint.ravel())
    else:
        frame = pd.DataFrame(
            cells[random.choice(joint.size, n_samples, p=joint.ravel())], columns=list("XYWU")
        )
    means = response @ np.arange(n_outcome_levels) @ prevalence
    return Simulation(frame, lower, upper, float(means[-1] - means[0]), means)
