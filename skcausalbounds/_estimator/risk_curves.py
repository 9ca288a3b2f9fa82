"""Each arm's risk, and their difference, over time."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data.durations import is_duration
from .._exceptions import ProjectionWarning
from .._inference.designs.censoring import Censoring
from .._options.options import Options
from .._options.parameters import check_options
from .._parallel import run_jobs
from .._results.cautions import unconverged, warn
from .._results.result import Result
from .._typing import Floats
from .fitting.choice import study_for
from .fitting.study import Data, Study
from .sensitivity.refitter import warn_of_a_lost_design

_COLUMNS = ["lower", "upper", "ci_lower", "ci_upper", "at_risk"]


def _as_numbers(times: Any) -> dict[float, Any]:
    """The times as given, in order, under their values in the horizon's unit."""
    given = list(times) if pd.api.types.is_list_like(times) else []
    if not given or len({is_duration(time) for time in given}) > 1:
        raise ValueError(f"times must list some times, as numbers or as timedeltas; got {times!r}.")
    found = {}
    for time in given:
        is_zero = pd.Timedelta(time) == pd.Timedelta(0) if is_duration(time) else time == 0
        try:
            found[0.0 if is_zero else float(Censoring.check(None, time)[0] or 0.0)] = time
        except ValueError:
            raise ValueError(f"times must be finite, and not negative; got {time!r}.") from None
    return dict(sorted(found.items()))


def _figures(result: Result, at_risk: Floats) -> Floats:
    """The columns for each arm, and then for the difference."""
    estimate, values = result.estimate, result.table.outcome.values
    intervals = np.nan * estimate.ends if estimate.intervals is None else estimate.intervals
    rows = [*range(1 + values.argmax(), len(estimate.ends), len(values)), 0]
    compared = at_risk[result.problem.contrast != 0].sum()
    return np.column_stack([np.hstack([estimate.ends, intervals])[rows], [*at_risk, compared]])


def _at(study: Study, options: Options, time: float) -> tuple[Floats, bool, bool]:
    """One earlier time's figures, and whether they were projected and converged."""
    horizon = max(time, 1e-300)
    options = replace(options, layout=replace(options.layout, horizon=horizon))
    result, at_risk = study.at(horizon).fit(options), study.at_risk(time)
    figures = _figures(result, at_risk)
    if time == 0 and not result.table.counts[:, :, :, result.table.outcome.values == 1].any():
        figures[:, :-1] = np.abs(0.0 * figures[:, :-1])  # no time has passed
    is_projected = time > 0 and not result.compatibility.compatible
    return figures, is_projected, result.estimate.converged


def risk_curves(
    estimator: BaseEstimator, X: Any, times: Iterable[Any], **fit_params: Any
) -> pd.DataFrame:
    """Bound each arm's risk, and their difference, at several times.

    Parameters
    ----------
    estimator : ProxyBoundEstimator
        With censored follow-up. Its ``horizon`` is not used. It need not be fitted, and is not
        changed.
    X : frame
        The data, which are read once. Any learner is fitted once, up to the last time.
    times : iterable of float or timedelta
        In the unit of ``follow_up``.
    **fit_params
        ``y``, ``sample_weight``, ``groups`` and ``survey_strata``, as for ``fit``.

    Returns
    -------
    DataFrame
        Indexed by ``time`` and ``target``, which is an arm or ``"difference"``. It has the
        ``lower`` and ``upper`` end; ``ci_lower`` and ``ci_upper``, which hold at each time alone
        and need ``n_bootstrap`` or a learner; and the observations still ``at_risk``.
    """
    times, data = _as_numbers(times), Data(X, **fit_params)
    warn_of_a_lost_design(estimator, data)
    *earlier, last = times
    parameters = estimator.get_params(deep=False) | {"horizon": times[last]}
    if parameters["follow_up"] is None and data.y is None:
        raise ValueError("risk_curves needs each row's time. Set follow_up to its column.")
    options = replace(check_options(parameters).seeded(), targets_only=True)
    study = study_for(options).read(options, data).condensed()
    result = study.fit(options)
    # The last time has the most events, so it alone decides whether the data rule the bounds out.
    each = replace(options, on_incompatible="project", n_jobs=1, verbose=0)
    label = "Times" if options.verbose else None
    found = run_jobs(partial(_at, study, each), earlier, options.n_jobs, label)
    cautions = list(result.cautions)
    if projected := [
        f"{time:g}"
        for time, (_, flag, _) in zip(earlier, found, strict=True)
        if flag and not result.learned
    ]:
        cautions.append(
            ProjectionWarning(
                f"At the time(s) {', '.join(projected)}, the table lies outside the model and was "
                "projected, so the bounds there can be too narrow. Report the confidence band."
            )
        )
    if not all(converged for *_, converged in found):
        cautions.append(unconverged("the risk curves", None, options.delta, not result.learned))
    warn(cautions)
    figures = np.vstack([*(own for own, *_ in found), _figures(result, study.at_risk(last))])
    targets = pd.Index([*result.table.arms, "difference"], dtype=object)
    index = pd.MultiIndex.from_product([list(times.values()), targets], names=["time", "target"])
    return pd.DataFrame(figures, index, _COLUMNS)
