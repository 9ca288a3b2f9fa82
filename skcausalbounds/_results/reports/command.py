"""The shell command that repeats a fit."""

import csv
import io
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..._arguments import as_list, column_list
from ..._data.layout import Levels
from ..._data.levels import find, number
from ..._data.proxy_bounds import ProxyBounds
from ..._options.accuracy.known import leakage_bounds
from ..._options.measurements import Proxy
from ..result import Result
from .code import as_accuracies, chosen_parameters

#: The file that the command reads, unless the fit itself came from a command.
FILE = "data.csv"
_WIDTH = 88


def _flag(name: str) -> str:
    return "--" + re.sub(r"(?<=[a-z])(?=[A-Z])|_", "-", name).lower()


def _settings(
    bounds: ProxyBounds, column: Any, own: Levels, files: dict[str, str]
) -> dict[str, list[Any]]:
    """Bounds as a sensitivity and a specificity, as a leakage, or else as two ``files``."""
    if not bounds.lower.size:
        return {}
    levels, size = bounds.proxy_levels or own.recorded, bounds.lower.shape[-1]
    if found := as_accuracies(bounds):
        return {"sensitivity": found[0], "specificity": found[1], "positive": levels[1:]}
    if bounds.lower.shape == (size, size) and size > 1 and bounds.proxy_levels is None:
        leakage = round(float(bounds.upper[0, 1]), 12)
        if np.allclose(leakage_bounds(leakage, size), bounds[:2], 0, 1e-12):
            return {"leakage": [leakage]}
    found_files = {}
    for side, bound in zip(("lower", "upper"), bounds[:2], strict=True):
        rows = bound.reshape(-1, size).round(14).tolist()
        if bounds.proxy_levels or bounds.by:
            labels = [(*group, w) for group in bounds.groups or [()] for w in levels]
            rows = [
                [*bounds.by, column, *bounds.classes],
                *([*a, *b] for a, b in zip(labels, rows, strict=True)),
            ]
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        files[name := f"{side}{len(files) // 2 + 1}.csv"] = text.getvalue()
        found_files[side] = [name]
    return found_files


def _of_measurements(result: Result, files: dict[str, str]) -> Iterator[list[Any]]:
    levels = {each.column: own for each, own in result.table.measurements}
    if (proxy := result.table.layout.proxy) is not None:
        bounds = result.origin.bounds or result.options.bounds
        yield from (
            [_flag(k), *v] for k, v in _settings(bounds, proxy, levels[proxy], files).items()
        )
    for each in as_list(result.parameters.get("measurements")):
        settings = _settings(each._bounds(), each.column, levels[each.column], files)
        settings |= {
            f.name: [v]
            for f in fields(each)
            if f.kw_only and (v := getattr(each, f.name)) is not None
        }
        flag = "--further-proxy" if isinstance(each, Proxy) else "--misclassified"
        yield [flag, each.column, *(f"{k}={':'.join(map(str, v))}" for k, v in settings.items())]


def _of_assumption(assumption: Any, result: Result) -> list[Any]:
    """Flags name the classes for the proxy's levels, where unlabelled bounds number them."""
    stated, own = result.origin.bounds or result.options.bounds, result.table.measurements[0][1]
    classes = names = result.options.bounds.stated_classes or result.options.bounds.classes
    if stated.lower.size and own.true is None and "lower" not in _settings(stated, "", own, {}):
        names = stated.proxy_levels or own.recorded
    words = [getattr(assumption, f.name) for f in fields(assumption) if not f.kw_only]
    labels = [getattr(assumption, f.name) for f in fields(assumption) if f.kw_only]
    while labels and labels[-1] is None:
        labels.pop()
    words += [names[-1 if label is None else find(label, classes) or 0] for label in labels]
    return [_flag(type(assumption).__name__), *words]


def _of_parameter(name: str, value: Any, result: Result) -> Iterator[list[Any]]:
    options = result.options
    if name == "assumptions":
        yield from (_of_assumption(each, result) for each in options.assumptions)
    elif name == "contrast":
        pairs = options.contrast or []
        is_pair = [weight for _, weight in pairs] == [1, -1]
        yield ["--contrast", *(level if is_pair else f"{level}={w}" for level, w in pairs)]
    elif name in ("covariates", "subgroups"):
        yield [_flag(name), *column_list(value, name)]
    elif name == "horizon":
        yield ["--horizon", f"{options.layout.horizon:.15g}"]
    elif name == "proxy" and value is None:
        yield ["--no-proxy"]
    elif name in ("local_search", "proxy_affects_outcome"):
        yield [_flag(name if value else f"no_{name}")]
    elif name == "time_limit":
        yield ["--time-limit", options.settings.time_limit]
    elif name != "measurements":
        yield [_flag(name), *(np.ravel(value).tolist() if name == "outcome_knots" else [value])]


def _codes(result: Result) -> list[Any]:
    """The learner's covariates whose labels would be read as quantities."""
    inputs = result.learned.model.inputs if result.learned else None
    return [
        each.name
        for each in (inputs.covariates if inputs else [])
        if each.spelling is None and not each.ordered and None not in map(number, each.levels)
    ]


def _wrapped(groups: list[list[Any]]) -> str:
    lines = [""]
    for group in groups:
        words = shlex.join(map(str, group))
        if lines[-1] and len(lines[-1]) + len(words) > _WIDTH - 3:
            lines.append("   ")
        lines[-1] += f" {words}"
    return " \\\n".join(lines).lstrip()


def shell_command(result: Result, defaults: Mapping[str, Any]) -> str | None:
    """The command, after any that write its bounds to files; None if no flags state the fit."""
    if words := result.origin.command:
        starts = [i for i, word in enumerate(words) if word.startswith("--")]
        return _wrapped(
            [list(words[a:b]) for a, b in zip([0, *starts], [*starts, None], strict=True)]
        )
    given, files = chosen_parameters(result, defaults), dict[str, str]()
    if (
        not isinstance(given.get("learner", ""), str)
        or not isinstance(given.get("cv", 0), int)
        or "y" in result.design_columns
    ):
        return None
    groups: list[list[Any]] = [["skcausalbounds", "fit", FILE]]
    for name, value in given.items():
        groups += _of_parameter(name, value, result)
    groups += _of_measurements(result, files)
    groups += [["--categorical", *codes]] if (codes := _codes(result)) else []
    groups += [
        [_flag(k), k if column is None else column] for k, column in result.design_columns.items()
    ]
    written = [
        _wrapped([["printf", r"%s\n"], *([row] for row in text.splitlines())]) + f" > {name}"
        for name, text in files.items()
    ]
    return "\n".join([*written, _wrapped(groups)])
