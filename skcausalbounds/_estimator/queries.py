"""Further questions put to a finished fit."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import IncompatibleBoundsError
from .._inference.bootstrap import replicate_ratio
from .._inference.conservative import bound_over_region
from .._result.effects import bound_effects
from .._result.ratio import bound_ratio
from .._search.feasibility import judge
from .._tabulation.frames import check_names, column_names, missing_rows, n_rows, take_columns
from .._tabulation.levels import find
from .._tabulation.table import tabulate
from .._typing import Floats
from . import labels
from .analysis import Analysis, analyse
from .cautions import unconverged


class Tightness(NamedTuple):
    """For each end, ``"yes"``, ``"no"`` or ``"undecided"``."""

    lower: str
    upper: str


def ratio_obstacle(analysis: Analysis) -> str | None:
    """Why a fit has no risk ratio, if it has none."""
    question = analysis.question
    if sorted(np.sign(question.contrast[question.contrast != 0])) != [-1, 1]:
        return (
            "A risk ratio needs one treated and one control level. Set contrast=(treated, control)."
        )
    if question.outcome_values.min() < 0:
        return (
            "A ratio needs an outcome that is never negative, and "
            f"{analysis.table.layout.outcome!r} goes down to {question.outcome_values.min():g}. "
            "Use ace_interval_."
        )
    return None


def _ratio_arms(analysis: Analysis) -> tuple[int, int]:
    if obstacle := ratio_obstacle(analysis):
        raise ValueError(obstacle)
    return int(analysis.question.contrast.argmax()), int(analysis.question.contrast.argmin())


def risk_ratio(analysis: Analysis) -> tuple[Floats, Warning | None]:
    """The ratio's ends, and any warning."""
    ends, converged = bound_ratio(analysis.counts[None], analysis.question, _ratio_arms(analysis))
    return ends[0], None if converged[0] else unconverged(
        "the risk ratio", None, analysis.question.delta
    )


def risk_ratio_ci(analysis: Analysis) -> tuple[Floats, Warning | None]:
    """The ratio's confidence interval, formed on the log scale, and any warning."""
    options, arms = analysis.options, _ratio_arms(analysis)
    if analysis.replicates is None or analysis.rule is None:
        raise ValueError(
            "A confidence interval needs replicates. Fit with n_bootstrap, such as 1000."
        )
    estimate, caution = risk_ratio(analysis)
    ends, converged = replicate_ratio(
        analysis.replicates, analysis.question, arms, options["n_jobs"], options["verbose"]
    )
    if not converged.all():
        caution = unconverged(
            f"the risk ratio in {(~converged).sum()} replicate(s)", None, options["delta"]
        )
    with np.errstate(divide="ignore"):
        logs = analysis.rule.interval(np.log(estimate), np.log(ends))
    return np.array([min(np.exp(logs[0]), estimate[0]), max(np.exp(logs[1]), estimate[1])]), caution


def _target(analysis: Analysis, target: Any) -> int:
    if isinstance(target, str) and target == "ace":
        return 0
    (_, arms), (_, levels) = labels.arm_axes(analysis.table)
    if isinstance(target, tuple) and len(target) == 2:
        arm, level = find(target[0], arms), find(target[1], levels)
        if arm is not None and level is not None:
            return 1 + arm * len(levels) + level
    raise ValueError(
        "target must be 'ace' or an entry of the index of bounds_, such as "
        f"{(arms[-1], levels[-1])!r}; got {target!r}."
    )


def tightness(analysis: Analysis, target: Any) -> Tightness:
    """Compare a target's ends with those of the non-differential model."""
    number, question = _target(analysis, target), analysis.question
    own = shared = analysis.effects
    if question.model.name != "nondifferential":
        model, settings = (
            replace(question.model, name="nondifferential"),
            replace(question.settings, method="auto"),
        )
        if judge(analysis.counts, model).refuted.any():
            return Tightness("no", "no")
        question = replace(question, model=model, settings=settings, ace_only=number == 0)
        shared = bound_effects(analysis.counts[None], question)
        if shared.floor_refuted[0]:
            return Tightness("no", "no")
    inwards = np.array([1, -1]) / (abs(question.plan.scale[number]) or 1.0)
    reached = (shared.attained[0, number] - own.bounds[0, number]) * inwards <= 2 * question.delta
    missed = (shared.bounds[0, number] - own.attained[0, number]) * inwards > question.delta / 100
    return Tightness(*np.select([reached, missed], ["yes", "no"], "undecided").tolist())


def conservative_interval(analysis: Analysis, level: float) -> tuple[Floats, Warning | None]:
    """The ACE's ends over a confidence region, and any warning."""
    table, question = analysis.table, analysis.question
    obstacles = {
        "sample_weight": table.weighted,
        "groups": table.clustered,
        "a continuous outcome": table.outcome.continuous,
        "counts that are not whole numbers": (
            np.abs(table.counts - table.counts.round()) > 1e-6
        ).any(),
        "a treated population of several levels": 1 < question.population.sum() < len(table.arms),
    }
    for obstacle, present in obstacles.items():
        if present:
            raise ValueError(
                "conservative_interval rests on whole counts of independent rows, and is not "
                f"offered with {obstacle}. Use n_bootstrap instead."
            )
    n_possible = math.prod(len(set(levels)) for levels in zip(*table.strata, strict=True))
    ends, gap = bound_over_region(
        table.counts.round(), question, level, n_possible - len(table.strata)
    )
    if not np.isfinite(ends).all():
        raise IncompatibleBoundsError(
            f"No table in the {level:.4g} confidence region fits lower_P and upper_P, so the data "
            "reject them at that level. See compatibility_, and widen the bounds."
        )
    fitted = analysis.effects.bounds[0, 0]
    caution = (
        None
        if gap <= question.largest_gap
        else unconverged("the conservative interval", gap, question.delta)
    )
    return np.array([min(ends[0], fitted[0]), max(ends[1], fitted[1])]), caution


def predict(analysis: Analysis, frame: Any) -> Floats:
    """Each row's stratum's ACE; the widest possible for a stratum that the fit never saw."""
    table, question = analysis.table, analysis.question
    present, names = column_names(frame), table.layout.covariates
    check_names(present, [("covariates", name) for name in names])
    ends = analysis.effects.by_stratum[0, :, 0]
    if not names:
        return np.tile(ends[0], (n_rows(frame), 1))
    rows, strata = [], []
    for (name, column), fitted in zip(
        take_columns(frame, names).items(), zip(*table.strata, strict=True), strict=True
    ):
        subject = f"The covariates column {name!r}"
        if missing_rows(column, subject) is not None and table.layout.missing == "raise":
            raise ValueError(
                f"{subject} has missing values. Fill them, or fit with missing='drop'."
            )
        known = {level: i for i, level in enumerate(dict.fromkeys(fitted))}
        codes, levels = pd.factorize(column)
        positions = [
            known[level] if level in known else find(level, list(known))
            for level in levels.tolist()
        ]
        rows.append(np.array([-1 if p is None else p for p in positions] + [-1])[codes])
        strata.append([known[level] for level in fitted])
    stratum = pd.MultiIndex.from_arrays(strata).get_indexer(pd.MultiIndex.from_arrays(rows))
    return np.vstack([ends, question.limits[0]])[stratum]


def shift(
    analysis: Analysis, frame: Any, y: Any, sample_weight: Any
) -> tuple[float, Warning | None]:
    """The larger move of an ACE end when new data are read as the fitted data were."""
    table, options = analysis.table, analysis.options
    layout = replace(
        table.layout,
        proxy_levels=table.proxy_levels,
        arms=tuple(table.arms),
        fitted_outcome=table.outcome,
    )
    options = replace(
        options,
        parameters=options.parameters
        | {"n_bootstrap": 0, "on_incompatible": "project", "verbose": 0},
        contrast=list(zip(table.arms, analysis.question.contrast.tolist(), strict=True)),
    )
    effects = analyse(*tabulate(frame, layout, y, sample_weight), options, ace_only=True).effects
    caution = (
        None if effects.converged[0] else unconverged("the score", effects.gap[0], options["delta"])
    )
    return float(np.abs(effects.bounds[0, 0] - analysis.effects.bounds[0, 0]).max()), caution
