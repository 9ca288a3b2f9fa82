"""Check the estimator's parameters, alone and together."""

import math
from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import as_list, check_level, check_number, column_list
from .._data.layout import Layout
from .._data.levels import preview
from .._data.outcome import check_knots
from .._inference.designs.case_control import CaseControl
from .._inference.designs.censoring import Censoring
from .._model.assumption import Assumption
from .._model.model import Model
from .._solver.settings import Settings
from .choices import CHOICES
from .classes import stated_bounds
from .cross_fitting import check_cv, check_learner
from .groups import check_groups
from .measurements import check_measurements, check_sizes
from .options import Options
from .refusals import refuse

# Below this, rounding and the LP tolerances are as large as the gap asked for.
_LEAST_DELTA = 1e-9

MAX_REPLICATES = 1_000_000


def _check_each(p: Mapping[str, Any]) -> None:
    for name, choices in CHOICES.items():
        if not isinstance(p[name], str) or p[name] not in choices:
            raise ValueError(f"{name} must be one of {preview(choices)}; got {p[name]!r}.")
    for name in ("proxy_affects_outcome", "local_search"):
        if not isinstance(p[name], bool | np.bool_):
            raise ValueError(f"{name} must be True or False; got {p[name]!r}.")
    columns = "treatment", "outcome", "proxy", "exposure_proxy", "count", "confounder", "follow_up"
    for name in (*columns, "imputation", "event", "censored"):
        if not isinstance(p[name], Hashable):
            kind = "column name" if name in (*columns, "imputation") else "level"
            raise ValueError(f"{name} must be a single {kind}; got a {type(p[name]).__name__}.")
    check_number("delta", p["delta"], _LEAST_DELTA, 1)
    check_number("min_mass", p["min_mass"], 0, 1)
    check_level(p["confidence_level"])
    check_number("n_bootstrap", p["n_bootstrap"], 0, MAX_REPLICATES, whole=True)
    if not isinstance(p["verbose"], bool):
        check_number("verbose", p["verbose"], 0, math.inf, whole=True)
    if p["max_iter"] is not None:
        check_number("max_iter", p["max_iter"], 1, math.inf, whole=True)
    if p["time_limit"] is not None:
        check_number("time_limit", p["time_limit"], 0, math.inf)
    if p["n_jobs"] is not None and (not isinstance(p["n_jobs"], Integral) or p["n_jobs"] == 0):
        raise ValueError(
            f"n_jobs must be None or a whole number other than 0; got {p['n_jobs']!r}."
        )
    if not isinstance(p["random_state"], np.random.Generator | np.random.RandomState | None):
        check_number("random_state", p["random_state"], 0, math.inf, whole=True)
    if p["n_bootstrap"] == 1:
        raise ValueError(
            "n_bootstrap=1 cannot give an interval. Use 0 for none, or several hundred."
        )


def _contrast(contrast: Any) -> list[tuple[Any, float]] | None:
    if contrast is None:
        return None
    if isinstance(contrast, tuple | list) and len(contrast) == 2:
        return [(contrast[0], 1.0), (contrast[1], -1.0)]
    if isinstance(contrast, Mapping | pd.Series):
        pairs = list(contrast.items())
        if all(isinstance(w, Real) and math.isfinite(w) for _, w in pairs) and any(
            w for _, w in pairs
        ):
            return [(level, float(weight)) for level, weight in pairs]
    raise ValueError(
        "contrast must be a pair (treated, control), or a mapping from treatment level to a finite "
        f"weight with at least one that is not zero; got {contrast!r}."
    )


def _assumptions(given: Any) -> tuple[Assumption, ...]:
    """None, one or several."""
    listed = tuple(as_list(given))
    if not all(isinstance(item, Assumption) for item in listed):
        raise ValueError(
            f"assumptions must be a list of objects such as Prevalence(0.1, 0.2); got {given!r}."
        )
    return listed


def check_options(p: dict[str, Any]) -> Options:
    """Check everything that can be checked without the data."""
    _check_each(p)
    horizon, time_unit = Censoring.check(p["follow_up"], p["horizon"])
    solver = p["solver"]
    if solver is not None:
        from .._solver.lp.through_cvxpy import check_solver  # imports cvxpy

        solver = check_solver(solver)
    bounds = stated_bounds(p["lower_P"], p["upper_P"], p["proxy"], p["confounder"])
    further, further_bounds = check_measurements(p)
    contrast = _contrast(p["contrast"])
    covariates = column_list(p["covariates"], "covariates")
    subgroups = tuple(dict.fromkeys(column_list(p["subgroups"], "subgroups")))
    covariates += tuple(name for name in subgroups if name not in covariates)
    if p["censored"] is not None and horizon is None:
        raise ValueError("censored needs follow_up and horizon. Set them, or leave it out.")
    for each in (bounds, *further_bounds):
        check_groups(each, p, covariates)
    may_have_scores = any(not each.lower.size for each in (bounds, *further_bounds))
    learner, cv = (
        check_learner(p["learner"], bool(covariates) or may_have_scores),
        check_cv(p["cv"]),
    )
    layout = Layout(
        treatment=p["treatment"],
        outcome=p["outcome"],
        proxy=p["proxy"],
        covariates=covariates if learner is None else (),
        exposure_proxy=p["exposure_proxy"],
        count=p["count"],
        missing=p["missing"],
        event=p["event"],
        outcome_knots=check_knots(p["outcome_knots"]),
        proxy_levels=bounds.proxy_levels,
        arms=tuple(level for level, _ in contrast or ()),
        learned=() if learner is None else covariates,
        drop_learned=p["missing"] == "drop" and not isinstance(learner, str),
        confounder=p["confounder"],
        follow_up=p["follow_up"],
        horizon=horizon,
        time_unit=time_unit,
        censored=p["censored"],
        subgroups=subgroups,
        imputation=p["imputation"],
        further=further,
        n_classes=len(bounds.classes),
        reads_scores=learner is not None,
    )
    check_sizes(layout.measurements, [bounds, *further_bounds])
    direct, floor = bool(p["proxy_affects_outcome"]), float(p["min_mass"])
    time_limit = math.inf if p["time_limit"] is None else float(p["time_limit"])
    options = Options(
        bounds=bounds,
        layout=layout,
        model=Model(p["model"], *bounds.envelope, direct, floor),
        settings=Settings(p["method"], solver, bool(p["local_search"]), p["max_iter"], time_limit),
        contrast=contrast,
        population=p["population"],
        delta=p["delta"],
        on_incompatible=p["on_incompatible"],
        n_bootstrap=p["n_bootstrap"] if learner is None else 0,
        confidence_level=p["confidence_level"],
        ci_method=p["ci_method"],
        random_state=p["random_state"],
        n_jobs=p["n_jobs"],
        verbose=p["verbose"],
        learner=learner,
        cv=cv,
        assumptions=_assumptions(p["assumptions"]),
        prevalence=CaseControl.check(p["outcome_prevalence"]),
    )
    options = options.with_bounds(bounds, *further_bounds)
    refuse(options)
    return options
