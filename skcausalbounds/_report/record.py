"""A fit as plain data, for the JSON report. The manual documents the format."""

import math
import platform
from collections.abc import Mapping
from importlib.metadata import version
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import __version__
from .._estimator import queries
from .._estimator.analysis import Analysis
from .._estimator.estimator import ProxyBoundEstimator
from .._search.route import is_lp_free
from .._typing import Floats

#: Raise this only for a change that could break a reader. New keys are no such change.
FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "cvxpy", "highspy")


class Ratio(NamedTuple):
    """The risk ratio's bounds, and its confidence interval if that was computed."""

    bounds: Floats
    ci: Floats | None
    converged: bool


def ratio_for(analysis: Analysis) -> Ratio | None:
    """The ratio of an event's risks. Its interval is left out where it would need many LPs."""
    if analysis.table.outcome.event is None or queries.ratio_obstacle(analysis):
        return None
    (bounds, caution), ci, question = queries.risk_ratio(analysis), None, analysis.question
    if analysis.replicates and is_lp_free(
        analysis.counts.shape[1:], question.model, question.settings
    ):
        ci, caution = queries.risk_ratio_ci(analysis)
    return Ratio(bounds, ci, caution is None)


def plain(value: Any) -> Any:
    """A value in JSON's own types: None for what is not finite, text for what is unknown."""
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    if isinstance(value, Real):
        return (
            int(value)
            if isinstance(value, Integral)
            else float(value)
            if math.isfinite(value)
            else None
        )
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if pd.api.types.is_list_like(value):
        return [plain(item) for item in value]
    return str(value)


def versions() -> dict[str, str]:
    """What produced the numbers."""
    own = {"skcausalbounds": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def parameters(analysis: Analysis) -> dict[str, Any]:
    """The estimator's parameters at the fit, less the bounds, with the seed that was used."""
    found = {
        k: v for k, v in analysis.options.parameters.items() if k not in ("lower_P", "upper_P")
    }
    if isinstance(found["contrast"], pd.Series):
        found["contrast"] = found["contrast"].to_dict()
    return dict(plain(found | {"random_state": analysis.seed}))


def _rows(frame: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    keys = frame.index if frame.index.nlevels > 1 else [(label,) for label in frame.index]
    return [{key: label, **row} for label, row in zip(keys, frame.to_dict("records"), strict=True)]


def record(estimator: ProxyBoundEstimator, conclusion: str, ratio: Ratio | None) -> dict[str, Any]:
    """Everything in a report."""
    analysis, fit = estimator._fitted(), estimator.compatibility_
    table, model, replicates = analysis.table, analysis.question.model, analysis.replicates
    by_arm = [
        {"treatment": arm, "outcome": level, "lower": lower, "upper": upper, "ci": None}
        for (arm, level), lower, upper in estimator.bounds_.itertuples()
    ]
    bootstrap = None
    if replicates is not None:
        for row, ci in zip(by_arm, estimator.bounds_ci_.to_numpy(), strict=True):
            row["ci"] = ci
        bootstrap = {
            "n_replicates": len(replicates.bounds),
            "n_projected": replicates.projected.sum(),
            "n_unconverged": (~replicates.converged).sum(),
            "n_empty_arm": replicates.empty_arm.sum(),
        }
    others = estimator.comparators_
    found = {
        "format_version": FORMAT_VERSION,
        "conclusion": conclusion,
        "ace_interval": estimator.ace_interval_,
        "ace_ci": getattr(estimator, "ace_ci_", None),
        "risk_ratio": None if ratio is None else ratio._asdict(),
        "bounds": by_arm,
        "strata": _rows(estimator.strata_, "stratum") if table.layout.covariates else None,
        "comparators": dict(zip(others.index, others.to_numpy(), strict=True)),
        "question": {
            "contrast": [
                {"level": a, "weight": w}
                for a, w in zip(table.arms, analysis.question.contrast, strict=True)
            ],
            "event": table.outcome.event,
            "outcome_values": table.outcome.values,
            "continuous": table.outcome.continuous,
        },
        "proxy_bounds": {
            "classes": analysis.options.bounds.classes,
            "lower": model.lower,
            "upper": model.upper,
        },
        "data": {
            "n_observations": table.n_observations,
            "n_dropped": table.n_dropped,
            "exact": table.exact,
            "weighted": table.weighted,
            "clustered": table.clustered,
            "levels": {
                "stratum": table.strata,
                "exposure_proxy": table.exposure_levels,
                "treatment": table.arms,
                "outcome": table.outcome.levels,
                "proxy": table.proxy_levels,
            },
            "counts": table.counts,
        },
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
        "convergence": {
            "converged": estimator.converged_,
            "gap": estimator.gap_,
            "n_iter": estimator.n_iter_,
        },
        "parameters": parameters(analysis),
        "versions": versions(),
    }
    return dict(plain(found))
