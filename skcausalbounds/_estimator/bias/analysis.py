"""The public function, which follows the conventions of Fox, MacLehose and Lash (2021)."""

import copy
import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator

from ..._arguments import as_list, check_number
from ..._bounds.estimands import DIFFERENCE
from ..._bounds.estimands.base import Ratio
from ..._data.labels import ends_frame
from ..._data.levels import preview
from ..._exceptions import IncompatibleBoundsError, ReliabilityWarning
from ..._inference.confidence.constants import LEAST_RECORDED
from ..._inference.corrected import Error
from ..._options.measurements import Misclassified
from ..._options.options import Options, seed_from
from ..._options.parameters import MAX_REPLICATES, check_options
from ..._options.priors import Prior
from ..._options.refusals import Feature, refuse
from ..._parallel import one_thread, running
from ..._results.bias import ERRORS, BiasAnalysis, column_of
from ..._results.cautions import warn
from ..._results.result import event_ratios
from ..._results.wording import compared_levels
from ..._typing import Floats
from ..fitting.imputed import ImputedStudy
from ..fitting.matching import for_table
from ..sensitivity.refitter import Refitter
from .matching import Column, allowed_by_data, check_binary, columns_for, errors_for
from .samples import Prepared

_MOST_IMPOSSIBLE = 0.1


def with_priors(estimator: BaseEstimator, priors: list[Prior]) -> tuple[BaseEstimator, list[Any]]:
    """The estimator with a measurement for each prior, and the columns whose bounds stand in."""
    if not priors or not all(isinstance(each, Prior) for each in priors):
        raise ValueError(f"priors must be a list of Prior objects; got {priors!r}.")
    given, columns = estimator.get_params(deep=False), [each.column for each in priors]
    stated, own = as_list(given["measurements"]), [given["treatment"], given["outcome"]]
    measured = [given["proxy"], *(getattr(each, "column", None) for each in stated)]
    for column in columns:
        if columns.count(column) > 1:
            raise ValueError(f"The column {column!r} has two priors. Give it one.")
        if column is None or column not in (*own, *measured):
            known = [name for name in dict.fromkeys([*own, *measured]) if name is not None]
            raise ValueError(
                f"Prior names {column!r}, which is not the treatment, the outcome or a proxy: "
                f"those are {preview(known)}."
            )
    unstated = [column for column in columns if column not in measured]
    changes: dict[str, Any] = {
        "measurements": [*stated, *(Misclassified(c, *[np.eye(2)] * 2) for c in unstated)]
    }
    if given["proxy"] in columns and given["lower_P"] is given["upper_P"] is None:
        unstated, changes = (
            [*unstated, given["proxy"]],
            changes | dict.fromkeys(["lower_P", "upper_P"], np.eye(2)),
        )
    estimator = copy.copy(estimator).set_params(**changes)
    options = check_options(estimator.get_params(deep=False))
    refuse(options, asked=Feature.BIAS_ANALYSIS)
    allowed = [*own, *options.layout.covariates, *options.layout.learned]
    for each in priors:
        if each.by not in (None, *allowed):
            raise ValueError(
                f"Prior({each.column!r}) differs by {each.by!r}, which is not the treatment, the "
                f"outcome or a covariate: those are {preview(allowed)}. Name it in covariates."
            )
    return estimator, unstated


def _allowed(sample: Prepared, errors: list[Error]) -> str:
    counts, kind = sample.counts_by_kind
    text = " ".join(
        allowed_by_data(
            counts, column, e if e.by or len(e.group) == 1 else e._replace(group=e.group[kind])
        )
        for column, e in zip(sample.columns, errors, strict=True)
        if column.prior
    )
    if sum(len(each.matrices) > 1 for each in errors) > 1:
        text += " Each range takes the other columns as exact, and their errors narrow it."
    if sample.held_out is not None:
        text += " At some values of the covariates, the range is narrower."
    elif len(counts) > 1:
        text += " It must suit every stratum, so with thin strata, set learner='auto'."
    return text


def _with_sampling_error(
    means: Floats, sample: Prepared, errors: list[Error], random: np.random.Generator
) -> Floats:
    """From each imputation's means (imputation, 2, x, draw), those with each kind of error.

    The draws take the imputations in turn, which gives the variance of Rubin's rules. They get the
    confidence intervals' own allowances too: Student's tails, and outcomes that were not seen.
    """
    (n, _, _, n_draws), small = means.shape, sample.small
    centre, (own, resampled) = (
        means[:, 0].mean(0),
        np.moveaxis(means[np.arange(n_draws) % n, :, :, np.arange(n_draws)], 0, -1),
    )
    if sample.table.exact:
        return np.array([centre, centre])
    degrees, inflation, *_ = (np.ravel(each)[0] for each in small.of_targets())
    degrees = np.clip(degrees, 1, 1e12)
    moved = (resampled - own) * inflation * np.sqrt(degrees / random.chisquare(degrees, n_draws))
    moved += (own - centre) * np.sqrt((n + 1) / max(n - 1, 1))
    normal, (least, span, _) = random.standard_normal(centre.shape), small.problem.scaling
    unseen = span * small.of_risks() / ndtri((1 + small.rule.level) / 2)
    # An unseen row of a misclassified column stands for more than one.
    kept = math.prod(np.diagonal(each.matrices).min((0, 2)) for each in errors if each.axis < 3)
    moved += (
        normal
        / np.maximum(kept, LEAST_RECORDED)
        * np.where(normal < 0, unseen[:, :1], unseen[:, 1:])
    )
    return np.clip([centre, centre + moved], least, least + span)


def _measures(means: Floats, sample: Prepared, ratios: list[Ratio]) -> dict[str, Floats]:
    problem, found = sample.small.problem, {}
    for error, own in zip(ERRORS, means, strict=True):
        found[column_of(DIFFERENCE.name, error)] = problem.contrast @ own
        for ratio in ratios:
            with np.errstate(divide="ignore", invalid="ignore"):
                quotient = ratio.quotient(own[problem.ratio_arms].T)
                found[column_of(ratio.name, error)] = quotient[:, 0] / quotient[:, 1]
    return found


def _stated_ranges(
    options: Options, estimator: BaseEstimator, ranges: dict[Any, Floats]
) -> dict[str, Any]:
    """The parameters that give some columns the bounds (2, recorded, true)."""
    further = [
        replace(each, lower=ranges[each.column][0], upper=ranges[each.column][1])
        if each.column in ranges
        else each
        for each in estimator.measurements
    ]
    own = zip(("lower_P", "upper_P"), ranges.get(options.layout.proxy, ()), strict=False)
    return {"measurements": further, **dict(own)}


def _bounds(refitter: Refitter, changes: dict[str, Any], ratios: list[Ratio]) -> pd.DataFrame:
    index = pd.Index([each.name for each in (DIFFERENCE, *ratios)], name="measure")
    try:
        result = refitter.fit(changes)
    except IncompatibleBoundsError as error:
        warnings.warn(f"The bias analysis has no bounds to show. {error}", stacklevel=3)
        return ends_frame(np.full((len(index), 2), np.nan), index)
    said = list(map(str, refitter.cautions))
    warn(caution for caution in result.cautions if str(caution) not in said)
    return ends_frame(np.array([result.ace, *(result.ratio(r).interval for r in ratios)]), index)


def _read(
    estimator: BaseEstimator, X: Any, priors: list[Prior], fit_params: dict[str, Any]
) -> tuple[Refitter, list[Prepared], list[Warning]]:
    refitter = Refitter.read(estimator, X, fit_params, bootstrap=False)
    study, options, cautions, samples = (
        refitter.study,
        refitter.options,
        list[Warning](),
        list[Prepared](),
    )
    for each in study.studies.values() if isinstance(study, ImputedStudy) else [study]:
        check_binary(each.table, options, priors)
        matched = for_table(each.table, options)
        columns = columns_for(each.table, matched, priors, [] if samples else cautions)
        samples.append(Prepared.of(each, matched, columns))
    return refitter, samples, [*study.cautions(options), *cautions]


def _draw(
    columns: list[Column], n_draws: int, random: np.random.Generator
) -> dict[int, list[Floats]]:
    return {each.number: each.prior._draw(n_draws, random) for each in columns if each.prior}


def bias_analysis(
    estimator: BaseEstimator,
    X: Any,
    priors: Any,
    *,
    n_draws: int = 5000,
    random_state: Any = None,
    **fit_params: Any,
) -> BiasAnalysis:
    """Give the effect's distribution under priors on sensitivity and specificity.

    Each draw fixes the accuracies, and so the effect. A draw that implies a negative count is
    impossible, and is left out of the percentiles. Sampling error comes from resamples under the
    study's design. Unlike the bounds, the result depends on the priors' shapes.

    Parameters
    ----------
    estimator : ProxyBoundEstimator
        Supplies the columns, the covariates and the design. It need not be fitted, and is not
        changed. A column that has bounds and no prior is drawn uniformly from them.
    X : frame
        The data, which are read once. Any learner is fitted once.
    priors : list of Prior
        At most one for each of the treatment, the outcome and each confounder.
    n_draws : int, default=5000
        Number of draws.
    random_state : int, Generator or RandomState, default=None
        Seeds the draws. By default, the estimator's.
    **fit_params
        ``y``, ``sample_weight``, ``groups`` and ``survey_strata``, as for ``fit``.

    Returns
    -------
    BiasAnalysis
        With the percentiles in ``intervals``, and every draw in ``draws``.

    Raises
    ------
    IncompatibleBoundsError
        If every draw is impossible.
    """
    check_number("n_draws", n_draws, 2, MAX_REPLICATES, whole=True)
    estimator, unstated = with_priors(estimator, priors := as_list(priors))
    seed = seed_from(estimator.random_state if random_state is None else random_state)
    if estimator.random_state is None:
        estimator.set_params(random_state=seed)
    outside = next(filter(None, (each._outside() for each in priors)), None)
    if outside and estimator.learner is not None:  # a refusal need not wait for the learner
        by = [
            each.by
            for each in priors
            if each.by not in (None, estimator.treatment, estimator.outcome)
        ]
        estimator.set_params(learner=None, covariates=list(dict.fromkeys(by)), subgroups=None)
    refitter, samples, cautions = _read(estimator, X, priors, fit_params)
    first, options, random = samples[0], refitter.options, np.random.default_rng(seed)
    drawn = _draw(first.columns, n_draws, random)
    errors = [list(errors_for(each.columns, drawn, each.table, each.kinds)) for each in samples]
    if outside:
        raise ValueError(
            f"The prior on the {outside} has mass outside 0 to 1. Use a distribution such as "
            f"scipy.stats.beta or trapezoidal. {_allowed(first, errors[0])}"
        )
    with running("Bias analysis", options.verbose), one_thread():
        pairs = zip(samples, errors, strict=True)
        found = np.array([each.means(own, n_draws, seed + 1) for each, own in pairs])
    means = _with_sampling_error(found, first, errors[0], random)
    if (impossible := np.isnan(means[0]).any(0)).all():
        raise IncompatibleBoundsError(
            "Every draw is impossible, since it implies a negative count. "
            + _allowed(first, errors[0])
        )
    if impossible.mean() > _MOST_IMPOSSIBLE:
        cautions.append(
            ReliabilityWarning(
                f"{impossible.mean():.1%} of the draws imply a negative count, and are left out. "
                "The priors conflict with the sample, so the percentiles are those of a narrower "
                f"prior than was stated. {_allowed(first, errors[0])}"
            )
        )
    warn(cautions)

    draws, ranges, used = dict[str, Any](), {}, []
    for column, error in zip(first.columns, errors[0], strict=True):
        if (prior := column.prior) is not None:
            used.append(prior)
            draws |= zip(dict(prior._parts()), np.vstack(drawn[column.number]), strict=True)
            own = error.matrices[..., ~impossible]
            ranges[prior.column] = np.array([own.min((2, 3)), own.max((2, 3))])
    ratios = event_ratios(options, first.table, first.small.problem)
    draws |= {"impossible": impossible} | _measures(means, first, ratios)
    changes = _stated_ranges(options, estimator, {name: ranges[name] for name in unstated})
    if any(each.by in (estimator.treatment, estimator.outcome) for each in used):
        changes["model"] = "differential"
    return BiasAnalysis(
        pd.DataFrame(draws).rename_axis("draw"),
        [each.name for each in (DIFFERENCE, *ratios)],
        used,
        options.confidence_level,
        seed,
        f"{options.layout.outcome}, {compared_levels(first.table, first.small.problem.contrast)}",
        partial(_bounds, refitter, changes, ratios),
    )
