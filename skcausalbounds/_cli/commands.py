"""What each command does."""

import math
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .._bounds.estimands import RATIOS
from .._data.frames import check_names
from .._data.layout import Layout
from .._data.outcome import MAX_DISCRETE
from .._estimator.estimator import ProxyBoundEstimator
from .._options.accuracy.known import sensitivity_specificity_bounds
from .._options.options import seed_from
from .._options.parameters import check_options
from .._options.refusals import Feature, refuse
from .._results import wording
from .._results.result import result_of
from ..datasets import load_wilms
from .assumptions import assumptions_from
from .bounds import check_source, joint_confidence, proxy_bounds
from .files import Data, Reading, Wanted, read_data
from .further import check_further, curves_for, difference_in_words
from .measurements import flagged
from .outputs import check_outputs, e_value_in_words, finish, ratio_in_words
from .parser import PASSED
from .priors import bias_analysis_for, check_priors
from .sensitivity import analyse, check_sensitivity

_EXTRAS = ("sample_weight", "groups", "survey_strata")
_COLUMNS = (
    "treatment",
    "outcome",
    "proxy",
    "exposure_proxy",
    "count",
    "confounder",
    "follow_up",
    "imputation",
)
_WILMS_LABELS = [
    ["late_stage", "late stage"],
    ["histology_local", "the local hospital's reading"],
    ["confounder", "unfavourable histology"],
]


@contextmanager
def _noted(notes: list[str], said: Sequence[str] = ()) -> Iterator[None]:
    """Show the warnings not yet ``said``, and keep those about the data for the report."""
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if str(message) in (*said, *notes):
            return
        if issubclass(category, UserWarning):
            notes.append(str(message))
        show(message, category, *place)

    with warnings.catch_warnings():
        warnings.showwarning = note  # type: ignore[assignment]
        yield


def demo(arguments: Namespace) -> None:
    """Analyse the Wilms tumour study."""
    estimator = ProxyBoundEstimator(
        *sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99)),
        treatment="late_stage",
        outcome="relapse",
        proxy="histology_local",
        n_bootstrap=1000,
        random_state=0,
    )
    arguments.label, arguments.source = _WILMS_LABELS, []
    check_outputs(arguments, check_options(estimator.get_params()).layout)
    print(
        "Does a late stage of Wilms tumour raise the risk of relapse? The tumour's histology\n"
        "confounds the two, and the local hospital's reading of it is a noisy proxy.\n"
    )
    finish(estimator.fit(load_wilms()), arguments)


def _contrast(words: list[str] | None, data: Data, column: str) -> Any:
    if words is None:
        return None
    if len(words) == 2 and (
        all(data.has_level(column, word) for word in words) or "=" not in "".join(words)
    ):
        return tuple(data.level(column, word, "--contrast") for word in words)
    weights = {}
    for word in words:
        level, equals, weight = word.rpartition("=")
        try:
            number = float(weight) if equals else math.nan
        except ValueError:
            number = math.nan
        if math.isnan(number):
            raise ValueError(
                f"--contrast takes TREATED CONTROL, or LEVEL=WEIGHT for each level; got {word!r}."
            )
        weights[data.level(column, level, "--contrast")] = number
    if len(weights) < len(words):
        raise ValueError("--contrast names one level twice. Give each level once.")
    return weights


def _knots(numbers: list[float] | None) -> Any:
    return int(numbers[0]) if numbers and len(numbers) == 1 and numbers[0].is_integer() else numbers


@contextmanager
def _naming_lines(data: Data, extras: dict[str, Any]) -> Iterator[None]:
    """The estimator counts missing values, and only the reader knows where they are."""
    try:
        yield
    except ValueError as error:
        found = re.match(r"(.*) has \S+ missing value", str(error))
        subject = found[1] if found else ""
        for name, place in data.first_missing.items():
            if subject.endswith(f"column {name!r}") or extras.get(subject) == name:
                raise ValueError(f"{error} {place} has the first.") from None
        raise


def _draws_rows(arguments: Namespace, layout: Layout, data: Data) -> bool:
    """Whether a resample may depend on the rows' order. That of one plain table does not."""
    designs = (
        *_EXTRAS,
        "learner",
        "follow_up",
        "imputation",
        "outcome_prevalence",
        "outcome_knots",
    )
    return bool(
        any(getattr(arguments, name) is not None for name in designs)
        or layout.covariates
        or layout.validated
        or data.frame[layout.outcome].nunique() > MAX_DISCRETE
    )


def fit(arguments: Namespace) -> None:
    """Analyse a file."""
    given = vars(arguments)
    passed = {
        name: given[name] for flags in PASSED.values() for name in flags if given[name] is not None
    }
    has_bounds = any(
        given[name] is not None for name in ("sensitivity", "leakage", "lower", "validation")
    )
    is_open = arguments.proxy is None or (arguments.confounder and not has_bounds)
    perfect = None if is_open else [[1, 0], [0, 1]]  # until the file is read
    measured = flagged(arguments)
    estimator = ProxyBoundEstimator(
        perfect,
        perfect,
        **{name: given[name] for name in _COLUMNS[:4]},
        covariates=arguments.covariates or None,
        subgroups=arguments.subgroups or None,
        censored=arguments.censored,
        outcome_knots=_knots(arguments.outcome_knots),
        measurements=[each.unread() for each in measured] or (),
        assumptions=assumptions_from(arguments),
        verbose=int(arguments.verbose or sys.stderr.isatty()),
        **passed,
    )
    # Everything that can be checked is checked before a large file is read.
    roles = [(role, given[role]) for role in _COLUMNS + _EXTRAS if given[role] is not None]
    further = [
        name for name in dict.fromkeys(arguments.subgroups) if name not in arguments.covariates
    ]
    roles += [("covariates", name) for name in arguments.covariates]
    roles += [("subgroups", name) for name in further]
    names = list(dict.fromkeys(name for _, name in roles))
    check_names(names, [(role, name) for role, name in roles if role not in _EXTRAS[1:]])
    if others := [
        name for name in arguments.categorical if name not in arguments.covariates + further
    ]:
        raise ValueError(
            f"--categorical names {others[0]!r}, which is not among the covariates. Add it to "
            "--covariates, or spell it as it is spelled there."
        )
    options = check_options(estimator.get_params())
    names += [name for _, name in options.layout.roles if name not in names]
    check_names(names, options.layout.roles)
    check_source(arguments)
    check_sensitivity(arguments)
    check_further(arguments)
    check_priors(arguments, estimator)
    if arguments.conservative:
        refuse(options, asked=Feature.CONSERVATIVE_INTERVAL)
    check_outputs(arguments, options.layout)

    reading = Reading(**{name: given[name] for name in Reading._fields})
    notes, levels = list[str](), {}
    with _noted(notes):
        learned = (
            [name for name in arguments.covariates if name not in arguments.subgroups]
            if arguments.learner
            else []
        )
        labels = [
            arguments.groups,
            arguments.survey_strata,
            arguments.imputation,
            *(name for name in arguments.covariates + further if name not in learned),
        ]
        wanted = Wanted(
            names,
            amounts=[arguments.sample_weight],
            labels=labels,
            learned=learned,
            categorical=arguments.categorical if learned else [],
            follow_up=arguments.follow_up,
        )
        data = read_data(arguments.file, wanted, reading, arguments.count, bool(estimator.verbose))
        for name in ("event", "censored"):
            if given[name] is not None:
                levels[name] = data.level(arguments.outcome, given[name], f"--{name}")
        if not (levels or options.layout.misclassified("y")):
            data.use_codes(arguments.outcome)
        for name in set(arguments.subgroups) & set(arguments.categorical):
            data.frame[name] = data.frame[name].astype("category")
        for caution in data.labelled_codes():
            warnings.warn(caution, stacklevel=1)
        lower_P, upper_P = proxy_bounds(arguments, data, reading)
        if measured:
            estimator.set_params(measurements=[each.read(data, reading) for each in measured])
    contrast = _contrast(arguments.contrast, data, arguments.treatment)
    is_random = options.has_intervals or bool(arguments.prior)
    frame, count = data.frame, data.count
    if is_random and _draws_rows(arguments, options.layout, data):
        frame, count = data.rows(), arguments.count  # so that a seed does as it does in Python
    estimator.set_params(lower_P=lower_P, upper_P=upper_P, contrast=contrast, count=count, **levels)
    command = arguments.words
    if is_random and arguments.random_state is None:
        estimator.set_params(random_state=seed_from(None))
        command = (*command, "--random-state", str(estimator.random_state))
    extras = {name: given[name] for name in _EXTRAS}
    with _naming_lines(data, extras):
        result = result_of(estimator.fit(frame, **extras))
    notes += joint_confidence(arguments, result.options.confidence_level)
    estimator._result = result = replace(
        result,
        notes=(*notes, *result.notes),
        parameters=result.parameters | {"count": arguments.count},
        origin=result.origin._replace(command=command),
    )

    more = []
    try:
        said = list[str]()
        with _noted(said, said=[str(caution) for caution in result.cautions]):
            curve = analyse(arguments, estimator, frame, extras)
            risks = curves_for(arguments, estimator, frame, extras)
            drawn = bias_analysis_for(arguments, estimator, data, frame, extras)
        estimator._result = replace(
            result,
            notes=(*result.notes, *said),
            curve=curve,
            risk_curves=risks,
            bias_analysis=drawn,
        )
        more += [
            difference_in_words(estimator, data, *each) for each in arguments.subgroup_difference
        ]
        for ratio in RATIOS:
            if given[ratio.key]:
                more.append(ratio_in_words(estimator, ratio))
        if arguments.e_value:
            more.append(e_value_in_words(estimator))
        if arguments.conservative:
            more.append(
                f"Conservative interval: {wording.interval(*estimator.conservative_interval())}"
            )
    finally:  # the fit is worth having even if an extra is refused
        finish(estimator, arguments, more)
