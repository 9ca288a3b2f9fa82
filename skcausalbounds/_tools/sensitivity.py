"""Refit along a family of bounds."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._estimator.analysis import analyse, seed_from
from .._estimator.cautions import reading_cautions, unconverged, warn
from .._estimator.estimator import ProxyBoundEstimator
from .._estimator.options import Options, check_number, check_options
from .._exceptions import IncompatibleBoundsError
from .._result.parallel import run_jobs
from .._tabulation.layout import CountTable
from .._tabulation.levels import find, preview
from .._tabulation.sampling import Sampling
from .._tabulation.table import tabulate
from .bounds import leakage_bounds

Family = Callable[[Any], tuple[Any, Any]]


@dataclass(frozen=True)
class _Refitter:
    """The data, tabulated once, and the parameters that stay the same along the family."""

    table: CountTable
    sampling: Sampling
    options: Options

    def bounds_at(self, family: Family | None, value: Any) -> tuple[Any, Any]:
        return (
            leakage_bounds(value, len(self.table.proxy_levels)) if family is None else family(value)
        )

    def _in_table_order(self, options: Options) -> Options:
        labels, levels = options.bounds.proxy_levels, self.table.proxy_levels
        if labels is None:
            return options
        rows = [find(level, labels) for level in levels]
        if None in rows or len(labels) != len(levels):
            raise ValueError(
                f"family gives bounds with the rows {preview(labels)}, but the proxy has the "
                f"levels {preview(levels)}. Give the estimator and the family the same labels."
            )
        lower, upper = (bound[np.array(rows)] for bound in options.bounds[:2])
        return replace(options, model=replace(options.model, lower=lower, upper=upper))

    def __call__(self, bounds: tuple[Any, Any]) -> dict[str, Any]:
        options = check_options(
            self.options.parameters | {"lower_P": bounds[0], "upper_P": bounds[1]}
        )
        options = self._in_table_order(options)
        row = dict.fromkeys(
            ["lower", "upper"] + ["ci_lower", "ci_upper"] * bool(options["n_bootstrap"]), math.nan
        )
        try:
            analysis = analyse(self.table, self.sampling, options, ace_only=True)
        except IncompatibleBoundsError:
            return row | {"refuted": True, "projected": False, "converged": True}
        intervals = analysis.confidence_intervals
        ends = [*analysis.effects.bounds[0, 0], *(() if intervals is None else intervals[0])]
        converged = analysis.effects.converged[0] and (
            not analysis.replicates or analysis.replicates.converged.all()
        )
        flags = {
            "refuted": False,
            "projected": not analysis.compatibility.compatible,
            "converged": bool(converged),
        }
        return dict(zip(row, ends, strict=True)) | flags


def _refitter(
    estimator: ProxyBoundEstimator, X: Any, fit_params: dict[str, Any], **changes: Any
) -> _Refitter:
    options = check_options(estimator.get_params(deep=False))
    table, sampling = tabulate(X, options.layout, **fit_params)
    if options["n_bootstrap"]:  # the same replicates at every value, so that the curve is smooth
        changes["random_state"] = seed_from(options["random_state"])
    changes["verbose"] = 0
    return _Refitter(
        table, sampling.condensed(), replace(options, parameters=options.parameters | changes)
    )


def sensitivity_curve(
    estimator: ProxyBoundEstimator,
    X: Any,
    values: Iterable[Any],
    family: Family | None = None,
    **fit_params: Any,
) -> pd.DataFrame:
    """Bound the ACE under each of a family of bounds on ``P(W | U)``.

    Parameters
    ----------
    estimator : ProxyBoundEstimator
        Supplies every parameter but the bounds, including ``n_jobs`` and ``verbose``. It need
        not be fitted, and is not changed.
    X : frame
        The data, which are tabulated once.
    values : iterable
        The family's parameter at each point.
    family : callable, default=None
        Gives ``(lower_P, upper_P)`` for a value. By default, `leakage_bounds`.
    **fit_params
        ``y``, ``sample_weight`` and ``groups``, as for ``fit``.

    Returns
    -------
    DataFrame
        A row for each ``value``, with the ACE's ``lower`` and ``upper`` end; ``ci_lower`` and
        ``ci_upper`` if the estimator has ``n_bootstrap``; and the flags ``refuted``,
        ``projected`` and ``converged``. Bounds that the data refute have no ends.
    """
    values = list(values)
    if not values:
        raise ValueError("values is empty. Give the family's parameter at each point of the curve.")
    refit = _refitter(estimator, X, fit_params, n_jobs=1)
    for caution in reading_cautions(refit.table, refit.options):
        warn(caution)
    jobs = [refit.bounds_at(family, value) for value in values]
    curve = pd.DataFrame(
        run_jobs(refit, jobs, estimator.n_jobs, "Sensitivity" if estimator.verbose else None)
    )
    curve.insert(0, "value", pd.Series(values))
    if n_open := int((~curve["converged"]).sum()):
        warn(unconverged(f"{n_open} point(s) of the curve", None, estimator.delta))
    return curve


def tipping_point(
    estimator: ProxyBoundEstimator,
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

    Parameters
    ----------
    estimator, X
        As for `sensitivity_curve`.
    family : callable, default=None
        Gives ``(lower_P, upper_P)`` for a number. The bounds must widen from the first end of
        ``between`` to the second. By default, `leakage_bounds`.
    between : (float, float), default=(0.0, 1.0)
        The values for the narrowest and the widest bounds to try.
    null : float, default=0.0
        The effect to rule out.
    use_ci : bool, default=False
        Use the confidence interval, which needs the estimator's ``n_bootstrap``.
    tolerance : float, default=1e-3
        How closely to locate the point.
    **fit_params
        ``y``, ``sample_weight`` and ``groups``, as for ``fit``.

    Returns
    -------
    float
        The furthest value shown to rule the null out; within ``tolerance`` past it, the null is
        reached. NaN if no bounds that the data allow rule it out, and infinite if all do.
    """
    check_number("null", null, -1e300, 1e300)
    check_number("tolerance", tolerance, 0, math.inf, strict=True)
    if np.shape(between) != (2,) or not np.isfinite(between).all() or between[0] == between[1]:
        raise ValueError(f"between must be two different finite numbers; got {between!r}.")
    if use_ci and not estimator.n_bootstrap:
        raise ValueError("use_ci=True needs an estimator with n_bootstrap, such as 1000.")
    refit = _refitter(estimator, X, fit_params, **({} if use_ci else {"n_bootstrap": 0}))
    for caution in reading_cautions(refit.table, refit.options):
        warn(caution)
    rows: dict[float, dict[str, Any]] = {}

    def reaches(value: float) -> bool:
        row = rows[value] = refit(refit.bounds_at(family, value))
        return bool(row["ci_" * use_ci + "lower"] <= null <= row["ci_" * use_ci + "upper"])

    safe, lost = map(float, between)
    if not reaches(lost):
        if rows[lost]["refuted"]:
            raise IncompatibleBoundsError(
                f"The data refute even the widest bounds, at {lost:g}. Extend between."
            )
        return math.copysign(math.inf, lost - safe)
    if reaches(safe):
        return math.nan
    while abs(lost - safe) > tolerance and (middle := (safe + lost) / 2) not in rows:
        safe, lost = (safe, middle) if reaches(middle) else (middle, lost)
    if not all(row["converged"] for row in rows.values()):
        warn(unconverged("the tipping point", None, estimator.delta))
    return math.nan if rows[safe]["refuted"] else safe
