"""Fit one study again and again, along a family of bounds."""

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import dropwhile, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from ..._arguments import as_list
from ..._data.durations import in_days, is_duration
from ..._data.levels import find, preview
from ..._data.proxy_bounds import ProxyBounds
from ..._exceptions import IncompatibleBoundsError, ProjectionWarning
from ..._inference.designs.validation.design import Validation
from ..._options.accuracy.known import leakage_bounds
from ..._options.options import Options
from ..._options.parameters import check_options
from ..._parallel import run_jobs
from ..._results.cautions import unconverged
from ..._results.pairs import Interval
from ..._results.result import Result
from ..fitting.choice import study_for
from ..fitting.study import Data, Study

Family = Callable[[Any], tuple[Any, Any] | Mapping[str, Any]]
#: The parameters whose intervals nest as they are loosened.
_NESTING = {"lower_P", "upper_P", "assumptions", "measurements"}
#: The parameters that have no part in reading the data, or in learning.
_AFTER_READING = _NESTING | {
    "outcome_prevalence",
    "model",
    "min_mass",
    "proxy_affects_outcome",
    "delta",
    "confidence_level",
    "ci_method",
    "n_bootstrap",
}
_N_SCANNED = 33
_NOTHING = Interval(math.nan, math.nan)


def in_numbers(family: Family | None, between: Any) -> tuple[Family | None, Any]:
    """A search needs numbers. So for a family of timedeltas, give the same family by days."""
    if family is None or np.shape(between) != (2,) or not all(map(is_duration, between)):
        return family, between
    return lambda days: family(pd.Timedelta(days=days)), tuple(in_days(list(between), "between"))


class _Point(NamedTuple):
    """The ACE under one pair of bounds. Refuted bounds have no ends."""

    bounds: Interval = _NOTHING
    ci: Interval = _NOTHING
    refuted: bool = False
    projected: bool = False
    converged: bool = True


class _Job(NamedTuple):
    study: Study
    options: Options


def _point(job: _Job) -> _Point:
    try:
        result = job.study.fit(job.options, ace_only=True)
    except IncompatibleBoundsError:
        return _Point(refuted=True)
    converged = result.estimate.converged and result.misfit.finished
    if result.bootstrap:
        converged &= bool(result.bootstrap.replicates.converged.all())
    if result.stratified:
        converged &= result.stratified.companions_converged
    projected = (
        not result.compatibility.compatible or result.dropped_floor or result.dropped_restrictions
    )
    projected |= bool((validation := result.design(Validation)) and validation.contradicted.any())
    return _Point(result.ace, result.ace_ci or _NOTHING, False, projected, converged)


def _in_order(bounds: ProxyBounds, levels: list[Any]) -> ProxyBounds:
    """Labelled bounds, with their rows in the order of a table that was read without them."""
    if (labels := bounds.proxy_levels) is None:
        return bounds
    rows = [find(level, labels) for level in levels]
    if None in rows or len(labels) != len(levels):
        raise ValueError(
            f"family gives bounds with the rows {preview(labels)}, but the proxy has the "
            f"levels {preview(levels)}. Give the estimator and the family the same labels."
        )
    return bounds.with_rows(rows, levels)


def check_use_ci(estimator: BaseEstimator, use_ci: bool) -> None:
    """Refuse to use confidence intervals that the estimator does not give."""
    if use_ci and not estimator.n_bootstrap and estimator.learner is None:
        raise ValueError("use_ci=True needs an estimator with n_bootstrap, such as 1000.")


def warn_of_a_lost_design(estimator: BaseEstimator, data: Data) -> None:
    """A fitted estimator keeps no rows, and so none of their weights or groups."""
    if (result := getattr(estimator, "_result", None)) is None:
        return
    used = result.table.weighted, result.table.clustered, result.table.surveyed
    extras = zip(data.extras.items(), used, strict=True)
    if lost := [name for (name, value), was_used in extras if was_used and value is None]:
        warnings.warn(
            f"The estimator was fitted with {' and '.join(lost)}, and is now refitted without. "
            "Pass them again, as keywords.",
            stacklevel=4,
        )


@dataclass(frozen=True)
class Refitter:
    """The data, read once unless a family changes how, and the parameters that it starts from."""

    estimator: BaseEstimator
    data: Data
    study: Study
    options: Options
    _further: dict[str, list[Warning]] = field(default_factory=dict)

    @classmethod
    def read(
        cls, estimator: BaseEstimator, X: Any, fit_params: dict[str, Any], bootstrap: bool = True
    ) -> Self:
        """One seed serves every value, so that the curve is smooth."""
        estimator, data = copy.copy(estimator), Data(X, **fit_params)
        warn_of_a_lost_design(estimator, data)
        parameters = estimator.get_params(deep=False)
        lacks_bounds = all(parameters[n] is None for n in ("lower_P", "upper_P", "confounder"))
        if lacks_bounds and parameters["proxy"] is not None:
            parameters["lower_P"] = parameters["upper_P"] = np.eye(2)  # the family has the bounds
        options = check_options(parameters)
        options = (options if bootstrap else replace(options, n_bootstrap=0)).seeded()
        estimator.set_params(n_bootstrap=options.n_bootstrap, random_state=options.random_state)
        study = study_for(options).read(options, data, own_bounds=False)
        return cls(estimator, data, study.condensed(), options)

    @property
    def cautions(self) -> list[Warning]:
        """Those that no bounds have a part in, with their value unless every fit gave them."""
        texts = [set(map(str, cautions)) for cautions in self._further.values()]
        found: dict[str, Warning] = {}
        for value, cautions in self._further.items():
            for caution in cautions:
                is_common = all(str(caution) in own for own in texts)
                labelled = caution if is_common else type(caution)(f"At {value}: {caution}")
                found.setdefault(str(caution), labelled)
        return list(found.values())

    @property
    def column(self) -> Any:
        """That whose bounds a pair of them replaces."""
        stated = (each.column for each in as_list(self.estimator.measurements))
        return next(stated, None) if (proxy := self.estimator.proxy) is None else proxy

    def changes(self, family: Family | None, value: Any) -> Mapping[str, Any]:
        """The parameters at a value. A pair of bounds is that `column`'s."""
        table, stated, column = self.study.table, as_list(self.estimator.measurements), self.column
        levels = next(own.recorded for each, own in table.measurements if each.column == column)
        if column is None and family is None:
            raise ValueError("No column is mismeasured, so there is no error to vary. Give family.")
        if column in table.scores and family is None:
            raise ValueError(
                f"{column!r} is a score, so it has no error rate to vary. Give family."
            )
        given = leakage_bounds(value, len(levels)) if family is None else family(value)
        if isinstance(given, Mapping):
            return given
        try:
            lower_P, upper_P = given
        except (TypeError, ValueError):
            raise ValueError(
                "family must give (lower_P, upper_P), or a dict of the estimator's parameters; "
                f"for {value!r} it gave {type(given).__name__}."
            ) from None
        if column == table.layout.proxy:
            return {"lower_P": lower_P, "upper_P": upper_P}
        return {"measurements": [replace(stated[0], lower=lower_P, upper=upper_P), *stated[1:]]}

    def _under(self, family: Family | None, value: Any) -> _Job:
        changes = self.changes(family, value)
        is_nested = any("__" in str(name) for name in changes)  # which would change the learner
        changed = (clone if is_nested else copy.copy)(self.estimator).set_params(**changes)
        options = replace(check_options(changed.get_params(deep=False)).seeded(), verbose=0)
        if set(changes) <= _AFTER_READING and options.layout.further == self.options.layout.further:
            study = self.study
            options = options.with_bounds(_in_order(options.bounds, study.table.proxy_levels))
        else:
            study = study_for(options).read(options, self.data).condensed()
        if study is not self.study or not self._further or "outcome_prevalence" in changes:
            self._further[f"{value:g}" if isinstance(value, float) else str(value)] = (
                study.cautions(options)
            )
        return _Job(study, options)

    def fit(self, changes: Mapping[str, Any]) -> Result:
        """A whole fit, with some parameters changed."""
        study, options = self._under(lambda _: changes, None)
        return study.fit(options)

    def curve(
        self, values: Iterable[Any], family: Family | None
    ) -> tuple[pd.DataFrame, list[Warning]]:
        """`sensitivity_curve`, and its warnings."""
        options, values = self.options, list(values)
        if not values:
            raise ValueError(
                "values is empty. Give the family's parameter at each point of the curve."
            )
        jobs = [self._under(family, value) for value in values]
        jobs = [job._replace(options=replace(job.options, n_jobs=1)) for job in jobs]
        label = "Sensitivity" if options.verbose else None
        points = pd.DataFrame(run_jobs(_point, jobs, options.n_jobs, label))
        curve = pd.DataFrame({"value": pd.Series(values)})
        curve[["lower", "upper"]] = np.array(points.pop("bounds").tolist())
        intervals = np.array(points.pop("ci").tolist())
        if any(job.options.has_intervals for job in jobs):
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
                study, options = self._under(family, value)
                options = options if use_ci else replace(options, n_bootstrap=0)
                points[value] = _point(_Job(study, options))
            return points[value]

        def ends(value: float) -> Interval:
            return point(value).ci if use_ci else point(value).bounds

        def reaches(value: float) -> bool:
            lower, upper = ends(value)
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

        def along_nested() -> float:
            """Intervals nest while the table fits. Projected ones need not: those are scanned."""
            if point(widest).refuted:
                raise IncompatibleBoundsError(
                    f"The data refute even the widest bounds, at {widest:g}. "
                    "Give between a wider range."
                )
            safe = widest
            if surely_reaches(widest):
                at_once = surely_reaches(narrowest)
                safe = narrowest if at_once else bisect(narrowest, widest, surely_reaches)
            if reaches(safe) and point(safe).projected:
                steps = pairwise(np.linspace(safe, narrowest, _N_SCANNED).tolist())
                if step := next(((at, lost) for lost, at in steps if not reaches(at)), None):
                    safe = bisect(*step, reaches)
            return safe

        def along_any() -> float:
            """The end of the first stretch that stays on one side of the null."""
            grid = np.linspace(narrowest, widest, _N_SCANNED).tolist()
            allowed = list(dropwhile(lambda value: point(value).refuted, grid)) or grid
            above = ends(allowed[0]).lower > null

            def is_lost(value: float) -> bool:
                lower, upper = ends(value)
                return not (lower > null if above else upper < null)

            if is_lost(allowed[0]):
                return allowed[0]
            step = next((step for step in pairwise(allowed) if is_lost(step[1])), None)
            return widest if step is None else bisect(*step, is_lost)

        narrowest, widest = map(float, between)
        safe = along_nested() if set(self.changes(family, widest)) <= _NESTING else along_any()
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
