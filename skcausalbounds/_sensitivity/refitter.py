"""Fit one study again and again, along a family of bounds."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._accuracy.known import leakage_bounds
from .._exceptions import IncompatibleBoundsError, ProjectionWarning
from .._fitting.choice import study_for
from .._fitting.study import Data, Study
from .._options.options import Options, check_options
from .._parallel import run_jobs
from .._result.cautions import unconverged
from .._result.pairs import Interval
from .._tabulation.levels import find, preview
from .._tabulation.proxy_bounds import check_bounds

Family = Callable[[Any], tuple[Any, Any]]
_N_SCANNED = 33
_NOTHING = Interval(math.nan, math.nan)


class _Point(NamedTuple):
    """The ACE under one pair of bounds. Refuted bounds have no ends."""

    bounds: Interval = _NOTHING
    ci: Interval = _NOTHING
    refuted: bool = False
    projected: bool = False
    converged: bool = True


@dataclass(frozen=True)
class Refitter:
    """The data, read once, and the options that stay the same along a family."""

    study: Study
    options: Options

    @classmethod
    def read(
        cls, estimator: BaseEstimator, X: Any, fit_params: dict[str, Any], bootstrap: bool = True
    ) -> Self:
        """One seed serves every value, so that the curve is smooth."""
        options = check_options(estimator.get_params(deep=False))
        options = (options if bootstrap else replace(options, n_bootstrap=0)).seeded()
        study = study_for(options).read(options, Data(X, **fit_params), own_bounds=False)
        return cls(study.condensed(), options)

    @property
    def cautions(self) -> list[Warning]:
        """Those that no bounds have a part in."""
        return self.study.cautions(self.options)

    def _under(self, family: Family | None, value: Any) -> Options:
        levels, options = self.study.table.proxy_levels, self.options
        lower_P, upper_P = leakage_bounds(value, len(levels)) if family is None else family(value)
        bounds = check_bounds(lower_P, upper_P, options.layout.proxy)
        lower, upper, labels = bounds.lower, bounds.upper, bounds.proxy_levels
        if labels is not None:
            rows = [find(level, labels) for level in levels]
            if None in rows or len(labels) != len(levels):
                raise ValueError(
                    f"family gives bounds with the rows {preview(labels)}, but the proxy has the "
                    f"levels {preview(levels)}. Give the estimator and the family the same labels."
                )
            lower, upper = lower[np.array(rows)], upper[np.array(rows)]
        model = replace(options.model, lower=lower, upper=upper)
        return replace(options, bounds=bounds, model=model, verbose=0)

    def _point(self, options: Options) -> _Point:
        try:
            result = self.study.fit(options, ace_only=True)
        except IncompatibleBoundsError:
            return _Point(refuted=True)
        converged = result.estimate.converged
        if result.bootstrap:
            converged &= bool(result.bootstrap.replicates.converged.all())
        projected = not result.compatibility.compatible or result.dropped_floor
        return _Point(result.ace, result.ace_ci or _NOTHING, False, projected, converged)

    def curve(
        self, values: Iterable[Any], family: Family | None
    ) -> tuple[pd.DataFrame, list[Warning]]:
        """`sensitivity_curve`, and its warnings."""
        options, values = self.options, list(values)
        if not values:
            raise ValueError(
                "values is empty. Give the family's parameter at each point of the curve."
            )
        jobs = [replace(self._under(family, value), n_jobs=1) for value in values]
        label = "Sensitivity" if options.verbose else None
        points = pd.DataFrame(run_jobs(self._point, jobs, options.n_jobs, label))
        curve = pd.DataFrame({"value": pd.Series(values)})
        curve[["lower", "upper"]] = np.array(points.pop("bounds").tolist())
        intervals = np.array(points.pop("ci").tolist())
        if options.has_intervals:
            curve[["ci_lower", "ci_upper"]] = intervals
        n_open = int((~points["converged"]).sum())
        stopped = unconverged(
            f"{n_open} point(s) of the curve", None, options.delta, options.learner is None
        )
        return curve.join(points), [stopped] if n_open else []

    def tipping_point(
        self,
        family: Family | None,
        between: tuple[float, float],
        null: float,
        use_ci: bool,
        tolerance: float,
    ) -> tuple[float, list[Warning]]:
        """`tipping_point`, and its warnings."""
        points: dict[float, _Point] = {}

        def point(value: float) -> _Point:
            if value not in points:
                options = self._under(family, value)
                points[value] = self._point(options if use_ci else replace(options, n_bootstrap=0))
            return points[value]

        def reaches(value: float) -> bool:
            lower, upper = point(value).ci if use_ci else point(value).bounds
            return lower <= null <= upper

        def bisect(safe: float, lost: float, is_lost: Callable[[float], bool]) -> float:
            while abs(lost - safe) > tolerance and (middle := (safe + lost) / 2) not in (
                safe,
                lost,
            ):
                safe, lost = (safe, middle) if is_lost(middle) else (middle, lost)
            return safe

        def surely_reaches(value: float) -> bool:
            return reaches(value) and not point(value).projected

        narrowest, widest = map(float, between)
        if point(widest).refuted:
            raise IncompatibleBoundsError(
                f"The data refute even the widest bounds, at {widest:g}. Extend between."
            )
        # Intervals nest while the table fits. Projected ones need not, so those are scanned.
        safe = widest
        if surely_reaches(widest):
            safe = (
                narrowest
                if surely_reaches(narrowest)
                else bisect(narrowest, widest, surely_reaches)
            )
        if reaches(safe) and point(safe).projected:
            steps = pairwise(np.linspace(safe, narrowest, _N_SCANNED).tolist())
            if step := next(((value, lost) for lost, value in steps if not reaches(value)), None):
                safe = bisect(*step, reaches)
        cautions = list[Warning]()
        if not all(found.converged for found in points.values()):
            is_proven = self.options.learner is None
            cautions.append(unconverged("the tipping point", None, self.options.delta, is_proven))
        if reaches(safe) or point(safe).refuted:
            return math.nan, cautions
        if point(safe).projected:
            cautions.append(
                ProjectionWarning(
                    f"At {safe:.3g} the sample lies outside the model, so the tipping point rests "
                    "on a projected table, whose bounds can be far too narrow."
                )
            )
        return math.copysign(math.inf, widest - narrowest) if safe == widest else safe, cautions
