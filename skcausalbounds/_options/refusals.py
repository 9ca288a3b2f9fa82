"""The one table of options that do not combine. The checks and the manual both come from it."""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .._data.layout import CountTable
from .._data.levels import preview
from .._typing import Floats
from .options import Options


class Feature(StrEnum):
    """An option, a kind of sample, or something asked of a fit, as a message names it."""

    LEARNER = "a learner"
    BOOTSTRAP = "n_bootstrap"
    DIFFERENTIAL = "model='differential'"
    NONDIFFERENTIAL = "model='nondifferential'"
    RELAXED = "model='relaxed'"
    SIMPLICIAL = "method='simplicial'"
    EXPOSURE_PROXY = "exposure_proxy"
    DIRECT_EFFECT = "proxy_affects_outcome"
    MIN_MASS = "min_mass"
    ASSUMPTIONS = "assumptions"
    ON_ERROR_RATES = "MaxDifferential"
    ON_ARM_SIZES = "TreatmentAssociation"
    MEASUREMENTS = "measurements"
    NO_PROXY = "proxy=None"
    MISCLASSIFIED_TREATMENT = "a misclassified treatment"
    MISCLASSIFIED_OUTCOME = "a misclassified outcome"
    FURTHER_CONFOUNDER = "a further confounder"
    VALIDATED_MEASUREMENT = "a measurement with validated rows"
    TREATED = "population='treated'"
    VALIDATED = "confounder"
    CASE_CONTROL = "outcome_prevalence"
    CENSORED = "follow_up"
    STATUS = "censored"
    SUBGROUPS = "subgroups"
    IMPUTED = "imputation"
    EVENT = "event"
    KNOTS = "outcome_knots"
    NOT_BINARY = "a proxy or confounder of more than two levels"
    BOUNDS_BY_CELL = "a set of bounds for each treatment, outcome or exposure proxy"
    BOUNDS_BY_OUTCOME = "a set of bounds for each outcome"

    BOUNDS_BY_MISCLASSIFIED = "a set of bounds for each level of a misclassified column"
    WEIGHTS = "sample_weight"
    GROUPS = "groups"
    SURVEY = "survey_strata"
    PROBABILITIES = "a table of probabilities"
    FRACTIONS = "counts that are not whole numbers"
    CONTINUOUS = "a continuous outcome"
    NO_EVENT = "an outcome that is not an event"
    MANY_OUTCOMES = "an outcome of more than two levels"
    NEGATIVE = "a negative outcome"
    NO_PAIR = "a contrast that is not of one treated and one control level"
    SEVERAL_TREATED = "a treated population of several levels"

    RISK_RATIO = "risk_ratio"
    ODDS_RATIO = "odds_ratio"
    E_VALUE = "e_value"
    BIAS_ANALYSIS = "bias_analysis"
    WITNESS = "witness"
    TIGHTNESS = "tightness"
    CONSERVATIVE_INTERVAL = "conservative_interval"
    CONTINUOUS_CONFOUNDER_BOUNDS = "continuous_confounder_bounds"


F = Feature
#: How to tell each feature from the options.
IN_OPTIONS: dict[Feature, Callable[[Options], object]] = {
    F.LEARNER: lambda o: o.learner is not None,
    F.BOOTSTRAP: lambda o: o.n_bootstrap > 0,
    F.DIFFERENTIAL: lambda o: o.model.name == "differential",
    F.NONDIFFERENTIAL: lambda o: o.model.name == "nondifferential",
    F.RELAXED: lambda o: o.model.name == "relaxed",
    F.SIMPLICIAL: lambda o: o.settings.method == "simplicial",
    F.EXPOSURE_PROXY: lambda o: o.layout.exposure_proxy is not None,
    F.DIRECT_EFFECT: lambda o: o.model.proxy_affects_outcome,
    F.MIN_MASS: lambda o: o.model.min_mass > 0,
    F.ASSUMPTIONS: lambda o: bool(o.assumptions),
    F.ON_ERROR_RATES: lambda o: any(each._is_about_error_rates for each in o.assumptions),
    F.ON_ARM_SIZES: lambda o: any(each._needs_arm_sizes for each in o.assumptions),
    F.MEASUREMENTS: lambda o: bool(o.layout.further),
    F.NO_PROXY: lambda o: o.layout.proxy is None,
    F.MISCLASSIFIED_TREATMENT: lambda o: o.layout.misclassified("x"),
    F.MISCLASSIFIED_OUTCOME: lambda o: o.layout.misclassified("y"),
    F.FURTHER_CONFOUNDER: lambda o: any(each.confounder for each in o.layout.further),
    F.VALIDATED_MEASUREMENT: lambda o: set(o.layout.validated) - {o.layout.confounder},
    F.TREATED: lambda o: o.population == "treated",
    F.VALIDATED: lambda o: o.layout.confounder is not None,
    F.CASE_CONTROL: lambda o: o.prevalence is not None,
    F.CENSORED: lambda o: o.layout.horizon is not None,
    F.STATUS: lambda o: o.layout.censored is not None,
    F.SUBGROUPS: lambda o: bool(o.layout.subgroups),
    F.IMPUTED: lambda o: o.layout.imputation is not None,
    F.EVENT: lambda o: o.layout.event is not None,
    F.KNOTS: lambda o: o.layout.outcome_knots is not None,
    F.NOT_BINARY: lambda o: o.bounds.lower.shape[-2:] != (2, 2),
    F.BOUNDS_BY_CELL: lambda o: bool(
        {o.layout.treatment, o.layout.outcome, o.layout.exposure_proxy} & set(o.bounds.by)
    ),
    F.BOUNDS_BY_OUTCOME: lambda o: any(o.layout.outcome in each.by for each in o.accuracies),
    F.BOUNDS_BY_MISCLASSIFIED: lambda o: any(
        own.column in each.by for each in o.accuracies for own in o.layout.further
    ),
}


def _outcome(table: CountTable) -> str:
    return f"{table.layout.outcome!r} has the values {preview(table.outcome.levels)}"


#: The same from the table, the contrast and the options. Text says where the feature was found.
IN_SAMPLE: dict[Feature, Callable[[CountTable, Floats, Options], object]] = {
    F.WEIGHTS: lambda t, *_: t.weighted,
    F.GROUPS: lambda t, *_: t.clustered,
    F.SURVEY: lambda t, *_: t.surveyed,
    F.PROBABILITIES: lambda t, *_: (
        (t.exact or t.n_observations < 2)
        and t.layout.fitted_outcome is None
        and f"the count column {t.layout.count!r} sums to {t.n_observations:g}"
    ),
    F.FRACTIONS: lambda t, *_: (np.abs(t.counts - t.counts.round()) > 1e-6).any(),
    F.CONTINUOUS: lambda t, *_: t.outcome.continuous,
    F.NO_EVENT: lambda t, *_: t.outcome.event is None and _outcome(t),
    F.MANY_OUTCOMES: lambda t, *_: len(t.outcome.levels) > 2 and _outcome(t),
    F.NEGATIVE: lambda t, *_: (
        (least := t.outcome.values.min()) < 0 and f"{t.layout.outcome!r} goes down to {least:g}"
    ),
    F.NO_PAIR: lambda _, c, __: sorted(np.sign(c[c != 0])) != [-1, 1],
    F.SEVERAL_TREATED: lambda _, c, o: o.population == "treated" and 1 < (c > 0).sum() < len(c),
}


class Refusal(NamedTuple):
    """None of the ``features`` is offered with any of the ``others``, beside all of ``given``.

    Only the ``others`` may be features of the sample.
    """

    features: tuple[Feature, ...]
    others: tuple[Feature, ...]
    reason: str
    given: tuple[Feature, ...] = ()


_QUERIES = F.WITNESS, F.TIGHTNESS, F.CONSERVATIVE_INTERVAL, F.CONTINUOUS_CONFOUNDER_BOUNDS
REFUSALS = (
    Refusal(
        (F.SIMPLICIAL,),
        (F.DIFFERENTIAL, F.NONDIFFERENTIAL),
        "It is the paper's algorithm for its own programme, so it needs model='relaxed'.",
    ),
    Refusal(
        (F.EXPOSURE_PROXY, F.ASSUMPTIONS, F.LEARNER, F.MEASUREMENTS),
        (F.RELAXED,),
        "The relaxed programme has no constraints on single cells. Use model='differential', "
        "which is valid under the same assumptions, and tighter.",
    ),
    Refusal(
        (F.EXPOSURE_PROXY,),
        (F.DIRECT_EFFECT,),
        "If the proxy's errors differ by the exposure proxy, the exposure proxy reaches the "
        "outcome through them. Use model='nondifferential'.",
        given=(F.DIFFERENTIAL,),
    ),
    Refusal(
        (F.EVENT, F.STATUS),
        (F.KNOTS,),
        "One makes the outcome discrete, and the other continuous. Give one.",
    ),
    Refusal(
        (F.LEARNER,),
        (F.EXPOSURE_PROXY,),
        "A learned table would seldom fit the exposure proxy's equations. Stratify on a few "
        "discrete covariates instead, with learner=None.",
    ),
    Refusal(
        (F.LEARNER, F.BOOTSTRAP),
        (F.PROBABILITIES,),
        "There is no sample to hold out or to resample. Give counts, or leave the option out.",
    ),
    Refusal(
        (F.CENSORED,),
        (F.CASE_CONTROL,),
        "One prevalence does not give the risk at each time. Give each row the inverse of its "
        "chance of being sampled as sample_weight.",
    ),
    Refusal(
        (F.CENSORED,),
        (F.MANY_OUTCOMES, F.NO_EVENT),
        "The outcome must say how follow-up ended. For competing events, set event and censored to "
        "their levels.",
    ),
    Refusal(
        (F.CASE_CONTROL, F.ODDS_RATIO, F.E_VALUE),
        (F.NO_EVENT,),
        "It needs cases and controls. Set event to the cases' level.",
    ),
    Refusal(
        (F.NO_PROXY,),
        (F.VALIDATED, F.ASSUMPTIONS, F.MIN_MASS, F.EXPOSURE_PROXY, F.DIRECT_EFFECT, F.RELAXED),
        "That option is about a hidden confounder, and there is none. Leave it out.",
    ),
    Refusal(
        (F.MEASUREMENTS,),
        (F.DIRECT_EFFECT, F.ON_ERROR_RATES),
        "Each error is bounded on its own in every cell, and that option joins the proxy's "
        "cells. Leave it out.",
    ),
    Refusal(
        (F.MISCLASSIFIED_OUTCOME,),
        (F.CENSORED,),
        "A missed or a false event also changes how long a row is followed, and no accuracy "
        "describes that. Give the outcome at the horizon as a column, without follow_up.",
    ),
    Refusal(
        (F.MISCLASSIFIED_OUTCOME,),
        (F.CASE_CONTROL,),
        "The rows were drawn by their recorded outcome, and not by the true one. Give each the "
        "inverse of its chance of being sampled as sample_weight.",
    ),
    Refusal(
        (F.MISCLASSIFIED_OUTCOME,),
        (F.KNOTS,),
        "Only levels can be misclassified. Give a discrete outcome.",
    ),
    Refusal(
        (F.MISCLASSIFIED_TREATMENT,),
        (F.TREATED, F.ON_ARM_SIZES),
        "That option rests on how many were truly treated, which is then not known. Leave it out.",
    ),
    Refusal(
        (F.FURTHER_CONFOUNDER,),
        (F.ASSUMPTIONS,),
        "An assumption is about a class of the only confounder. Leave the assumptions out.",
    ),
    Refusal(
        (F.BOUNDS_BY_MISCLASSIFIED,),
        (F.NONDIFFERENTIAL,),
        "A recorded group mixes the true ones, so it has no single matrix. Use "
        "model='differential'.",
    ),
    Refusal(
        (F.VALIDATED, F.VALIDATED_MEASUREMENT),
        (F.NONDIFFERENTIAL, F.RELAXED, F.DIRECT_EFFECT, F.ON_ERROR_RATES),
        "The validated rows measure the accuracy in each cell of treatment and outcome. "
        "Leave that option out.",
    ),
    Refusal(
        (F.VALIDATED,),
        (F.EXPOSURE_PROXY,),
        "The validated rows leave a second proxy nothing to add. Leave it out, or name it among "
        "the covariates if validation depended on it.",
    ),
    Refusal(
        (F.BOUNDS_BY_CELL,),
        (F.NONDIFFERENTIAL, F.RELAXED),
        "That model has one P(W | U) for all cells. Use the bounds' envelope.",
    ),
    Refusal(
        (F.BOUNDS_BY_OUTCOME,),
        (F.DIRECT_EFFECT, F.CENSORED, F.CONTINUOUS),
        "The bounds then hold in whole arms, or the cells are not the outcome's levels. Use the "
        "bounds' envelope.",
    ),
    Refusal(
        (F.RISK_RATIO, F.ODDS_RATIO, F.E_VALUE),
        (F.NO_PAIR,),
        "A ratio compares two levels. Set contrast=(treated, control).",
    ),
    Refusal(
        (F.RISK_RATIO,),
        (F.NEGATIVE,),
        "A ratio needs an outcome that is never negative. Use ace_interval_.",
    ),
    Refusal(
        (F.BIAS_ANALYSIS,),
        (F.VALIDATED, F.VALIDATED_MEASUREMENT),
        "The validated rows measure the accuracy, and the confidence interval has their sampling "
        "error. To draw from priors instead, leave the validated column out.",
    ),
    Refusal(
        (F.BIAS_ANALYSIS,),
        (F.DIRECT_EFFECT,),
        "A known accuracy then still leaves a range of effects, so a draw has no single answer. "
        "Use sensitivity_curve.",
    ),
    Refusal(
        (F.BIAS_ANALYSIS,),
        (F.ASSUMPTIONS, F.MIN_MASS),
        "A draw's accuracies fix the confounder's whole distribution, and leave nothing to "
        "restrict. Leave that option out, and narrow the priors instead.",
    ),
    Refusal(
        _QUERIES,
        (F.LEARNER,),
        "It needs one table of counts, and a learner gives each row its own. Fit with "
        "learner=None.",
    ),
    Refusal(
        _QUERIES,
        (F.VALIDATED, F.VALIDATED_MEASUREMENT, F.CENSORED),
        "It needs a table of the proxy in which every outcome is seen. Fit without that option.",
    ),
    Refusal(
        _QUERIES,
        (F.IMPUTED,),
        "It needs one table of counts, and each imputation has its own. Fit one imputation alone.",
    ),
    Refusal(
        (F.WITNESS, F.TIGHTNESS, F.CONTINUOUS_CONFOUNDER_BOUNDS),
        (F.MEASUREMENTS, F.NO_PROXY),
        "It is about a single proxy, with an exact treatment and outcome. Fit with those.",
    ),
    Refusal(
        (F.WITNESS,),
        (F.ON_ERROR_RATES,),
        "The search keeps each cell's classes, and not its error rates. Fit without it.",
    ),
    Refusal(
        (F.TIGHTNESS,),
        (F.BOUNDS_BY_CELL,),
        "It asks whether one P(W | U) serves every cell. Fit with common bounds.",
    ),
    Refusal(
        (F.CONSERVATIVE_INTERVAL,),
        (
            F.WEIGHTS,
            F.GROUPS,
            F.SURVEY,
            F.CASE_CONTROL,
            F.CONTINUOUS,
            F.FRACTIONS,
            F.SEVERAL_TREATED,
        ),
        "It rests on binomial counts of independent rows. Use n_bootstrap instead.",
    ),
    Refusal(
        (F.CONTINUOUS_CONFOUNDER_BOUNDS,),
        (F.CONTINUOUS, F.TREATED),
        "Its proof is for the probability of one outcome level in the whole population. Fit "
        "without that.",
    ),
    Refusal(
        (F.CONTINUOUS_CONFOUNDER_BOUNDS,),
        (F.ASSUMPTIONS, F.NONDIFFERENTIAL, F.EXPOSURE_PROXY),
        "What that assumes of the confounder need not hold for its bins. Fit without it.",
    ),
)


def refusal(
    options: Options,
    sample: tuple[CountTable, Floats] | None = None,
    asked: Feature | None = None,
) -> str | None:
    """Why a fit is refused, or what was ``asked`` of it; ``sample`` is its table and contrast."""

    def found(feature: Feature) -> object:
        if feature in IN_SAMPLE:
            return sample and IN_SAMPLE[feature](*sample, options)
        return feature in stated

    stated = {feature for feature, is_present in IN_OPTIONS.items() if is_present(options)}
    at_issue = {asked} if asked else stated
    for features, others, reason, given in REFUSALS:
        if at_issue.isdisjoint(features) or not stated.issuperset(given):
            continue
        if other := next(filter(found, others), None):
            first = next(feature for feature in features if feature in at_issue)
            beside = "".join(f" and {feature.value}" for feature in given)
            where = f" ({text})" if isinstance(text := found(other), str) else ""
            subject = first.value.capitalize() if " " in first.value else first.value
            return f"{subject} is not offered with {other.value}{where}{beside}. {reason}"
    return None


def refuse(
    options: Options,
    sample: tuple[CountTable, Floats] | None = None,
    asked: Feature | None = None,
) -> None:
    """Raise the `refusal`, if there is one."""
    if message := refusal(options, sample, asked):
        raise ValueError(message)
