"""A fit as plain data, for the JSON report. The manual documents the format."""

import math
import platform
from collections.abc import Mapping
from importlib.metadata import version
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..._bounds.estimands import RATIOS
from ..._data.durations import is_duration
from ..._data.labels import as_one_axis, proxy_axes, truth_of
from ..._data.proxy_bounds import ProxyBounds
from ..._options.refusals import Feature
from ..._version import __version__
from .. import wording
from ..imputed import ImputedResult
from ..main_table import e_value, of_ratio
from ..result import Result
from .adjustment import learner_record
from .assumptions import exact_columns
from .methods import methods_paragraph
from .view import View

#: Raise this only for a change that could break a reader. New keys are no such change.
FORMAT_VERSION = 1
# These are null unless a design gives them.
_DESIGN_KEYS = ["outcome_prevalence", "horizon", "horizon_unit", "n_censored", "share_unresolved"]
_DESIGN_KEYS += ["n_survey_strata", "n_validated", "competing_events"]
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "cvxpy", "highspy")


def _ratios(result: Result) -> dict[str, Any]:
    """An event's risk ratio and odds ratio, where the fit has them."""
    found: dict[str, Any] = dict.fromkeys(each.key for each in RATIOS)
    for ratio in result.ratios:
        (bounds, _, ci), cautions = of_ratio(result, ratio)
        found[ratio.key] = {
            "bounds": bounds,
            "ci": ci if result.ace_ci else None,
            "converged": not cautions,
        }
    return found


def plain(value: Any) -> Any:
    """A value in JSON's own types: None for what is not finite, text for what is unknown."""
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    if is_duration(value):  # NumPy counts its own among the integers
        return str(pd.Timedelta(value))
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if pd.api.types.is_list_like(value):
        return [plain(item) for item in value]
    return str(value)


def versions() -> dict[str, str]:
    """What produced the numbers."""
    own = {"skcausalbounds": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def parameters(result: Result) -> dict[str, Any]:
    """The estimator's parameters at the fit, less the bounds, with the seed that was used."""
    found = result.parameters | {"random_state": result.options.random_state}
    if isinstance(found["contrast"], pd.Series):
        found["contrast"] = found["contrast"].to_dict()
    return dict(plain(found))


def _rows(frame: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    keys = frame.index if frame.index.nlevels > 1 else [(label,) for label in frame.index]
    return [{key: label, **row} for label, row in zip(keys, frame.to_dict("records"), strict=True)]


def _design(result: Result) -> dict[str, Any]:
    table, measured = result.table, result.measured_accuracy
    found: dict[str, Any] = {
        "kinds": [each.kind for each in result.designs],
        "statements": [each.statement(table) for each in result.designs],
        **dict.fromkeys(_DESIGN_KEYS),
    }
    for each in result.designs:
        found |= each.record(table)
    return found | {"accuracy": None if measured is None else _rows(measured, "cell")}


def _bounds(bounds: ProxyBounds) -> dict[str, Any]:
    return {
        "classes": bounds.classes,
        "lower": bounds.envelope[0],
        "upper": bounds.envelope[1],
        "by": bounds.by,
        "groups": [
            {"group": group, "lower": bounds.lower[i], "upper": bounds.upper[i]}
            for i, group in enumerate(bounds.groups or [])
        ],
    }


def _measurements(result: Result) -> list[dict[str, Any]]:
    table, roles = result.table, {"w": "proxy", "x": "treatment", "y": "outcome"}
    costs = result.widths.without if result.widths else []
    shares = {name: each.share for each in costs for name in each.columns}
    return [
        {
            "column": each.column,
            "role": roles[each.axis],
            "of": truth_of(table, each),
            "validated": each.validated,
            "is_score": each.column in table.scores,
            "levels": own.recorded,
            **_bounds(bounds),
            "share_of_width": shares.get(each.column),
        }
        for (each, own), bounds in zip(table.measurements, result.options.accuracies, strict=True)
        if each.column is not None
    ]


def _assumptions(result: Result) -> list[dict[str, Any]]:
    steps = [] if result.step_by_step is None else pairwise(result.step_by_step)
    return [
        {"assumption": repr(item), "statement": text, "before": before, "after": after}
        for item, text, (before, after) in zip(
            result.options.assumptions, wording.restrictions(result), steps, strict=True
        )
    ]


def _sensitivity(result: Result) -> dict[str, Any] | None:
    if (curve := result.curve) is None:
        return None
    return {
        "varied": curve.varied,
        "curve": None if curve.points is None else curve.points.to_dict("records"),
        "tipping_point": curve.tipping_point,
        "verdict": wording.tipping(curve),
    }


def _imputation(result: Result) -> dict[str, Any] | None:
    if not isinstance(result, ImputedResult):
        return None
    shares = result.pooled.missing_information
    return {"n_imputations": len(result.imputations), "fraction_of_missing_information": shares}


def _bias_analysis(result: Result) -> dict[str, Any] | None:
    if (analysis := result.bias_analysis) is None:
        return None
    return {
        "priors": list(map(repr, analysis.priors)),
        "n_draws": len(analysis.draws),
        "n_impossible": analysis.draws["impossible"].sum(),
        "seed": analysis.seed,
        "intervals": analysis.intervals.reset_index().to_dict("records"),
    }


def record(view: View) -> dict[str, Any]:
    """Everything in a report, under the columns' own names and with no rounding."""
    result = view.fit
    table, bounds, fit = result.table, result.options.bounds, result.compatibility
    estimate = result.estimate
    by_arm = [
        {"treatment": arm, "outcome": level, "lower": lower, "upper": upper, "ci": None}
        for (arm, level), lower, upper in result.bounds.itertuples()
    ]
    if result.bounds_ci is not None:
        for row, ci in zip(by_arm, result.bounds_ci.to_numpy(), strict=True):
            row["ci"] = ci
    bootstrap = None
    if result.bootstrap:
        replicates = result.bootstrap.replicates
        bootstrap = {
            "n_replicates": len(replicates.bounds),
            "n_projected": replicates.projected.sum(),
            "n_unconverged": (~replicates.converged).sum(),
            "n_empty_arm": replicates.empty_arm.sum(),
        }
    others, curves = result.comparators, result.risk_curves
    found = {
        "format_version": FORMAT_VERSION,
        "conclusion": wording.conclusion(result),
        "cautions": [{"category": type(c).__name__, "message": str(c)} for c in result.cautions],
        "ace_interval": result.ace,
        "ace_ci": result.ace_ci,
        **_ratios(result),
        "results": view.results.reset_index().to_dict("records"),
        "e_value": e_value(result)[0]._asdict() if result.offers(Feature.E_VALUE) else None,
        "bias_analysis": _bias_analysis(result),
        "bounds": by_arm,
        "strata": None if result.strata is None else _rows(result.strata, "stratum"),
        "subgroups": None if result.subgroups is None else _rows(result.subgroups, "subgroup"),
        "risk_curves": None if curves is None else curves.reset_index().to_dict("records"),
        "imputation": _imputation(result),
        "comparators": dict(zip(others.index, others.to_numpy(), strict=True)),
        "question": {
            "contrast": [
                {"level": a, "weight": w}
                for a, w in zip(table.arms, result.problem.contrast, strict=True)
            ],
            "event": table.outcome.event,
            "outcome_values": table.outcome.values,
            "continuous": table.outcome.continuous,
        },
        "proxy_bounds": None if table.layout.proxy is None else _bounds(bounds),
        "measurements": _measurements(result),
        "exact_columns": exact_columns(result),
        "assumptions": _assumptions(result),
        "data": {
            "n_observations": table.n_observations,
            "n_dropped": table.n_dropped,
            "exact": table.exact,
            "weighted": table.weighted,
            "clustered": table.clustered,
            "covariates": [{"name": n, "read_as": text} for n, text in result.readings.items()],
            "levels": {
                "stratum": table.strata,
                "exposure_proxy": table.exposure_levels,
                "treatment": table.arms,
                "outcome": table.outcome.levels,
                "proxy": as_one_axis(proxy_axes(table))[1] if table.layout.proxies else [None],
            },
            "counts": table.counts,
        },
        "design": _design(result),
        "compatibility": {
            "compatible": fit.compatible,
            "projected": not fit.compatible,
            "statistic": fit.statistic,
            "degrees_of_freedom": fit.degrees_of_freedom,
            "p_value": fit.p_value,
            "level": fit.level,
            "widening": fit.widening,
            "cells": _rows(fit.cells, "cell"),
        },
        "bootstrap": bootstrap,
        "learner": learner_record(result),
        "sensitivity": _sensitivity(result),
        "convergence": {
            "converged": estimate.converged,
            "gap": estimate.gap,
            "n_iter": estimate.n_iter,
        },
        "parameters": parameters(result),
        "design_columns": result.design_columns,
        "labels": view.labels,
        "sources": view.sources,
        "methods": methods_paragraph(view),
        "versions": versions(),
    }
    return dict(plain(found))
