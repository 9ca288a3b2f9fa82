"""From a binned confounder to a continuous one."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._arguments import check_number
from ..._arrays import total
from ..._options.refusals import Feature
from ..._results import frames
from ..._results.result import result_of


def continuous_confounder_bounds(
    estimator: BaseEstimator, C1: float, C2: float, eta: float
) -> pd.DataFrame:
    """Widen a fit's ``bounds_`` for a confounder that is continuous (Zhang 2022, Corollary 1).

    The fit's levels of the confounder are read as bins of a continuous U, and its bounds as
    bounds on ``P(W | U in a bin)``. With covariates, the constants must hold in every stratum.

    Parameters
    ----------
    estimator : ProxyBoundEstimator
        Fitted on a discrete outcome, for the whole population, in the differential or relaxed
        model and with no exposure proxy.
    C1 : float
        Between any two values of U, the density ``f(y, u, X=x)`` changes by at most ``C1``
        times the change in ``f(u, X=x)``.
    C2 : float
        The largest slope of ``f(u, X=x)`` in u.
    eta : float
        The widest bin's width, divided by the least value of ``f(u, X=x)``.

    Returns
    -------
    DataFrame
        Like ``bounds_``, and never wider than the assumption-free bounds.
    """
    result = result_of(estimator)
    estimate = result.strata_for(Feature.CONTINUOUS_CONFOUNDER_BOUNDS)
    for name, value in (("C1", C1), ("C2", C2), ("eta", eta)):
        check_number(name, value, 0, 1e300)
    spread = C2 * eta / 2
    if spread >= 1:
        raise ValueError(f"C2 * eta / 2 must be below 1; got {spread:g}. Use narrower bins.")
    cells = total(estimate.fitted, "szxyw->xy") / estimate.fitted.sum()
    seen, unseen = (
        cells.reshape(-1, 1),
        np.repeat(1 - total(cells, "xy->x"), cells.shape[1])[:, None],
    )
    outwards, ends = spread * np.array([-1, 1]), estimate.ends.copy()
    ends[1:] = seen + np.clip(
        (1 + outwards) * (ends[1:] - seen) + outwards * C1 * unseen, 0, unseen
    )
    return frames.by_arm(result.table, ends)
