"""The public functions for a family of bounds."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..._arguments import check_number
from ..._data.durations import is_duration
from ..._parallel import running
from ..._results.cautions import warn
from .refitter import Family, Refitter, check_use_ci, in_numbers


def sensitivity_curve(
    estimator: BaseEstimator,
    X: Any,
    values: Iterable[Any],
    family: Family | None = None,
    **fit_params: Any,
) -> pd.DataFrame:
    """Bound the ACE under each of a family of assumptions.

    Parameters
    ----------
    estimator : ProxyBoundEstimator
        Supplies every parameter that the family does not, with ``n_jobs`` and ``verbose``. It
        need not be fitted, and is not changed.
    X : frame
        The data, which are tabulated once, and any learner fitted once, unless the family changes
        how they are read.
    values : iterable
        The family's parameter at each point.
    family : callable, default=None
        Gives ``(lower_P, upper_P)`` for a value, or a dict of any of the estimator's
        parameters, such as ``{"outcome_prevalence": value}``. By default, `leakage_bounds`.
        With ``proxy=None``, a pair of bounds is the first measurement's.
    **fit_params
        ``y``, ``sample_weight``, ``groups`` and ``survey_strata``, as for ``fit``.

    Returns
    -------
    DataFrame
        A row for each ``value``, with the ACE's ``lower`` and ``upper`` end; ``ci_lower`` and
        ``ci_upper`` with ``n_bootstrap`` or a learner; and the flags ``refuted``,
        ``projected`` and ``converged``. Bounds that the data refute have no ends.
    """
    refitter = Refitter.read(estimator, X, fit_params)
    curve, cautions = refitter.curve(values, family)
    warn(refitter.cautions + cautions)
    return curve


def tipping_point(
    estimator: BaseEstimator,
    X: Any,
    family: Family | None = None,
    *,
    between: tuple[float, float] = (0.0, 1.0),
    null: float = 0.0,
    use_ci: bool = False,
    tolerance: float = 1e-3,
    **fit_params: Any,
) -> float:
    """Find how poor the proxy may be before the ACE's interval reaches a null value.

    Each value's bounds replace the estimator's own, and are not added to them. By default the value
    is the largest error rate, so 0.2 allows any sensitivity and specificity from 0.8 to 1.

    Parameters
    ----------
    estimator, X
        As for `sensitivity_curve`.
    family : callable, default=None
        As for `sensitivity_curve`. Bounds must widen from the first end of ``between`` to the
        second. A family of other parameters is scanned from the first, in 32 steps.
    between : (float, float), default=(0.0, 1.0)
        The values for the narrowest and the widest bounds to try. With timedeltas, the tolerance
        and the result are in days.
    null : float, default=0.0
        The effect to rule out.
    use_ci : bool, default=False
        Use the confidence interval, which needs the estimator's ``n_bootstrap`` or a learner.
    tolerance : float, default=1e-3
        How closely to locate the point.
    **fit_params
        ``y``, ``sample_weight``, ``groups`` and ``survey_strata``, as for ``fit``.

    Returns
    -------
    float
        The furthest value shown to rule the null out; within ``tolerance`` past it, the null is
        reached. NaN if the first bounds that the data allow reach it already, and infinite if none
        do.
    """
    check_number("null", null, -1e300, 1e300)
    check_number("tolerance", tolerance, 0, math.inf, strict=True)
    family, between = in_numbers(family, between)
    is_pair = np.shape(between) == (2,) and not any(map(is_duration, between))
    if not is_pair or not np.isfinite(between).all() or between[0] == between[1]:
        raise ValueError(
            "between must be two different finite numbers, or two timedeltas for a family of "
            f"those; got {between!r}."
        )
    check_use_ci(estimator, use_ci)
    refitter = Refitter.read(estimator, X, fit_params, bootstrap=use_ci)
    with running("Tipping point", refitter.options.verbose):
        point, cautions = refitter.tipping_point(family, between, null, use_ci, tolerance)
    warn(refitter.cautions + cautions)
    return point
