"""A simulated population with continuous covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from .._typing import Floats, Ints

_LOG_N_POINTS = 15


def _tilted(law: Floats, by: Floats) -> Floats:
    """For each row, the law with its odds of the last level against the first moved by ``by``."""
    tilt = by.reshape(-1, *[1] * law.ndim) * np.linspace(0, 1, law.shape[-1])
    return softmax(np.log(law) + tilt, -1)


def _draw(laws: Floats, random: np.random.Generator) -> Ints:
    return np.asarray((random.random((len(laws), 1)) > laws.cumsum(1)[:, :-1]).sum(1))


@dataclass(frozen=True)
class Population:
    """``P(u)``, ``P(x | u)`` and ``P(y | x, u)``, each tilted by the covariates.

    ``slopes`` (3, covariate) are the straight lines' own to each. The curves are common to the
    treatment and the outcome, so they confound.
    """

    prevalence: Floats
    propensity: Floats
    response: Floats
    slopes: Floats

    def _laws(self, covariates: Floats) -> list[Floats]:
        first, second, third = (covariates[:, i % covariates.shape[1]] for i in range(3))
        curves = 0.5 * first + 0.6 * np.sin(2 * second) + 0.6 * np.tanh(first * third)
        lines = self.slopes @ covariates.T / max(1, covariates.shape[1] / 6) ** 0.5
        tilts = lines + np.array([0.4 * first, curves, curves])
        laws = self.prevalence, self.propensity, self.response
        return [_tilted(law, by) for law, by in zip(laws, tilts, strict=True)]

    def means(self) -> Floats:
        """``E[Y_x]``, over quasi-random covariates."""
        from scipy.stats import qmc  # slow to import

        points = qmc.Sobol(self.slopes.shape[1], seed=0).random_base2(_LOG_N_POINTS)
        classes, _, response = self._laws(ndtri(points.clip(1e-12)))
        values = np.arange(response.shape[-1])
        return np.asarray(np.einsum("nu,nxu->x", classes, response @ values) / len(points))

    def sample(self, n_rows: int, by_cell: Floats, random: np.random.Generator) -> pd.DataFrame:
        """Rows whose proxy follows ``by_cell`` (x, y, w, u)."""
        covariates, each = random.normal(size=(n_rows, self.slopes.shape[1])), np.arange(n_rows)
        classes, propensity, response = self._laws(covariates)
        u = _draw(classes, random)
        x = _draw(propensity[each, u], random)
        y = _draw(response[each, x, u], random)
        columns = {"X": x, "Y": y, "W": _draw(by_cell[x, y, :, u], random), "U": u}
        return pd.DataFrame(columns | {f"C{i}": column for i, column in enumerate(covariates.T)})
