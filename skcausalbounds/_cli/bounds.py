"""Bounds on P(W | U) from flags and files."""

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from .._data.layout import MAX_LEVELS
from .._data.levels import direction, factorize, preview
from .._data.outcome import MAX_DISCRETE
from .._exceptions import DirectionWarning
from .._options.accuracy.known import leakage_bounds, sensitivity_specificity_bounds
from .._options.accuracy.validation import validation_bounds
from .._results.reading import odd_codes
from .files import Data, Reading, Wanted, read_data, read_matrix
from .files.header import SeveralTablesError, folded

_SOURCES = (
    ("sensitivity", "specificity"),
    ("leakage",),
    ("lower", "upper"),
    ("validation", "latent"),
)


def check_source(arguments: Namespace) -> None:
    """Require exactly one source of bounds, given in full."""
    given = {name for name, value in vars(arguments).items() if value is not None}
    used = [source for source in _SOURCES if given & set(source)]
    if arguments.proxy is None and used:
        raise ValueError(
            f"--{used[0][0]} is about the proxy, and --no-proxy says that there is none. Give a "
            "misclassified column's accuracy in --misclassified."
        )
    if len(used) > 1 or not (used or arguments.confounder or arguments.proxy is None):
        choices = "; ".join(" with ".join(f"--{name}" for name in source) for source in _SOURCES)
        raise ValueError(f"Give the bounds on P(W|U) in exactly one way: {choices}.")
    if used and not given >= set(used[0]):
        raise ValueError("--{} and --{} go together. Give both.".format(*used[0]))
    companions = dict.fromkeys(("validation_by", "validation_weight", "no_envelope"), "validation")
    for name, needs in ({"positive": "sensitivity"} | companions).items():
        if name in given and needs not in given:
            raise ValueError(
                f"--{name.replace('_', '-')} has no effect without --{needs}. Leave it out."
            )
    if "sensitivity" in given:
        sensitivity_specificity_bounds(arguments.sensitivity, arguments.specificity)


def _negative_and_positive(arguments: Namespace, data: Data) -> list[Any]:
    proxy = arguments.proxy
    _, levels, ordered = factorize(
        data.frame[proxy].dropna(), f"The proxy column {proxy!r}", MAX_LEVELS
    )
    if len(levels) != 2:
        raise ValueError(
            f"--sensitivity and --specificity need a proxy with two levels, and {proxy!r} has "
            f"{preview(levels)}. Use --leakage, or --lower and --upper; if a level means missing, "
            "use --na-values."
        )
    if arguments.positive is not None:
        positive = data.level(proxy, arguments.positive, "--positive")
        return [levels[1 - levels.index(positive)], positive]
    order, guessed = direction(levels, ordered)
    if guessed:
        raise ValueError(
            f"The proxy column {proxy!r} has the levels {preview(levels)}, and sensitivity "
            "depends on which is the positive one. Name it with --positive."
        )
    if [levels[i] for i in order] == [1, 2]:
        warnings.warn(
            f"{proxy!r} = 2 is taken as the positive level. Surveys often code yes as 1 and no as "
            "2: choose with --positive.",
            DirectionWarning,
            stacklevel=2,
        )
    return [levels[i] for i in order]


def _in_data_labels(bound: Any, data: Data, proxy: str) -> Any:
    if not isinstance(bound, pd.DataFrame):
        return bound
    typed = {folded(name): name for name in data.frame}
    by = [typed.get(folded(name), name) for name in bound.index.names[:-1]]
    levels = []
    for place, name in enumerate([*by, proxy]):
        words = bound.index.get_level_values(place)
        known = [
            word for word in words.unique() if name in data.frame and data.has_level(name, word)
        ]
        in_data = {word: data.level(name, word, "") for word in known}
        levels.append([in_data.get(word, word) for word in words])
    return bound.set_axis(
        pd.MultiIndex.from_arrays(levels, names=[*by, proxy]) if by else levels[0]
    )


def _from_validation(arguments: Namespace, reading: Reading) -> tuple[Any, Any]:
    by, cells = arguments.validation_by, []
    if by is None and arguments.model in (None, "differential"):
        outcome = [] if arguments.proxy_affects_outcome else [arguments.outcome]
        cells = [
            arguments.treatment,
            *outcome,
            *filter(None, [arguments.exposure_proxy]),
            *arguments.covariates,
        ]
    names = [arguments.latent, arguments.proxy, *(by or ())]
    names += filter(None, [arguments.validation_weight])
    labels = arguments.categorical if arguments.learner else arguments.covariates
    wanted = Wanted(names, cells, [arguments.validation_weight], labels)
    try:
        sample = read_data(
            arguments.validation, wanted, reading._replace(sheet=None), arguments.count
        )
    except SeveralTablesError as error:  # --sheet is about the main file
        advice = "Save the validation sample as a file of its own."
        raise ValueError(f"{error.args[0]} {advice}") from None
    frame = sample.frame
    for name in (arguments.latent, arguments.proxy):
        if codes := sample.unknown_codes(frame[name]):
            warnings.warn(odd_codes(name, codes), stacklevel=2)
    if by is None:
        by = [name for name in cells if name in frame and frame[name].nunique() <= MAX_DISCRETE]
        if arguments.learner:  # their cells would be too many to hold any rows
            by = [name for name in by if name not in arguments.covariates]
        if pooled := [name for name in cells if name not in by]:
            why = "it lacks them" if not set(pooled) & set(frame) else "its cells would be too many"
            warnings.warn(
                f"The validation sample is pooled over {preview(pooled)}, since {why}. The bounds "
                "are assumed to hold at each of their levels too.",
                stacklevel=2,
            )
    complete = frame[[*names, *by, sample.count]].notna().all(axis=1)
    if not complete.all():
        n_left = frame[sample.count][~complete].sum()
        warnings.warn(
            f"Left {n_left:,.10g} incomplete row(s) out of the validation sample.", stacklevel=2
        )
    return validation_bounds(
        frame[complete],
        arguments.latent,
        arguments.proxy,
        by,
        arguments.validation_level,
        count=sample.count,
        sample_weight=arguments.validation_weight,
        envelope=not arguments.no_envelope,
    )


def joint_confidence(arguments: Namespace, level: float) -> list[str]:
    """What a confidence interval is worth on bounds that are themselves estimated."""
    if arguments.validation is None or not (arguments.n_bootstrap or arguments.learner):
        return []
    own = arguments.validation_level
    return [
        f"The bounds on the proxy are {100 * own:g}% intervals from a validation sample. So a "
        f"{100 * level:g}% interval here holds with at least {100 * max(own + level - 1, 0):g}% "
        "confidence in all."
    ]


def proxy_bounds(arguments: Namespace, data: Data, reading: Reading) -> tuple[Any, Any]:
    """``lower_P`` and ``upper_P``, labelled as the data are."""
    proxy = arguments.proxy
    if arguments.sensitivity is not None:
        levels = _negative_and_positive(arguments, data)
        return sensitivity_specificity_bounds(
            arguments.sensitivity, arguments.specificity, levels=levels
        )
    if arguments.leakage is not None:
        levels = factorize(
            data.frame[proxy].dropna(), f"The proxy column {proxy!r}", MAX_LEVELS
        ).levels
        if len(levels) < 2:
            raise ValueError(
                f"--leakage needs a proxy with several levels, and {proxy!r} has {preview(levels)}."
            )
        return leakage_bounds(arguments.leakage, len(levels), levels=levels)
    if arguments.validation is not None:
        lower, upper = _from_validation(arguments, reading)
    elif arguments.lower is None:
        return None, None
    else:
        lower, upper = (
            read_matrix(path, proxy, reading) for path in (arguments.lower, arguments.upper)
        )
    return _in_data_labels(lower, data, proxy), _in_data_labels(upper, data, proxy)
