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
from .._bounds.estimands.base import Ratio
from .._data.frames import check_names
from .._estimator.estimator import ProxyBoundEstimator
from .._options.accuracy.known import sensitivity_specificity_bounds
from .._options.parameters import check_options
from .._options.refusals import Feature, refuse
from .._results import wording
from .._results.reports.files import check_destination
from .._results.result import result_of
from ..datasets import load_wilms
from .assumptions import assumptions_from
from .bounds import check_source, joint_confidence, proxy_bounds
from .files import Data, Reading, Wanted, read_data
from .further import check_further, curves_for, difference_in_words
from .measurements import flagged
from .parser import PASSED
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


def _finish(
    estimator: ProxyBoundEstimator, reports: Sequence[str], more: Sequence[str] = ()
) -> None:
    try:
        print("\n\n".join([estimator.summary(), *more]))
    finally:  # a closed pipe must not cost the report
        for path in reports:
            estimator.report(path)
            print(f"Wrote {path}", file=sys.stderr)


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
    for path in arguments.report:
        check_destination(path)
    estimator = ProxyBoundEstimator(
        *sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99)),
        treatment="late_stage",
        outcome="relapse",
        proxy="histology_local",
        n_bootstrap=1000,
        random_state=0,
    )
    print(
        "Does a late stage of Wilms tumour raise the risk of relapse? The tumour's histology\n"
        "confounds the two, and the local hospital's reading of it is a noisy proxy.\n"
    )
    _finish(estimator.fit(load_wilms()), arguments.report)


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


def _ratio(estimator: ProxyBoundEstimator, ratio: Ratio) -> str:
    name = f"Estimated {ratio.name}" if estimator.learner else ratio.name.capitalize()
    text = f"{name}: {wording.interval(*getattr(estimator, ratio.key)())}"
    if hasattr(estimator, "ace_ci_"):
        interval = getattr(estimator, f"{ratio.key}_ci")()
        text += f", with confidence interval {wording.interval(*interval)}"
    return text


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
    if arguments.conservative:
        refuse(options, asked=Feature.CONSERVATIVE_INTERVAL)
    for path in arguments.report:
        check_destination(path)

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
    estimator.set_params(
        lower_P=lower_P, upper_P=upper_P, contrast=contrast, count=data.count, **levels
    )
    extras = {name: given[name] for name in _EXTRAS}
    with _naming_lines(data, extras):
        result = result_of(estimator.fit(data.frame, **extras))
    notes += joint_confidence(arguments, result.options.confidence_level)
    estimator._result = result = replace(result, notes=(*notes, *result.notes))

    more = []
    try:
        said = list[str]()
        estimator.set_params(random_state=result.options.random_state)
        with _noted(said, said=[str(caution) for caution in result.cautions]):
            curve = analyse(arguments, estimator, data.frame, extras)
            risks = curves_for(arguments, estimator, data.frame, extras)
        estimator._result = replace(
            result, notes=(*result.notes, *said), curve=curve, risk_curves=risks
        )
        more += [
            difference_in_words(estimator, data, *each) for each in arguments.subgroup_difference
        ]
        for ratio in RATIOS:
            if given[ratio.key]:
                more.append(_ratio(estimator, ratio))
        if arguments.conservative:
            more.append(
                f"Conservative interval: {wording.interval(*estimator.conservative_interval())}"
            )
    finally:  # the fit is worth having even if an extra is refused
        _finish(estimator, arguments.report, more)
