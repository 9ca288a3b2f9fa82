"""The Python that repeats a fit."""

import inspect
import math
import sys
from collections.abc import Mapping
from dataclasses import fields
from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._data.proxy_bounds import ProxyBounds
from ..._model.assumption import Assumption
from ..._options.accuracy.known import sensitivity_specificity_bounds
from ..._options.measurements import Misclassified, Proxy
from ..result import Result
from .record import plain

_WIDTH = 88


def as_accuracies(bounds: ProxyBounds) -> tuple[list[float], list[float]] | None:
    """The sensitivity and the specificity that give these very bounds, if any do."""
    if bounds.lower.shape != (2, 2) or bounds.classes != (bounds.proxy_levels or [0, 1]):
        return None
    sensitivity, specificity = ([round(float(b[i, i]), 12) for b in bounds[:2]] for i in (1, 0))
    again = sensitivity_specificity_bounds(sensitivity, specificity)
    return (sensitivity, specificity) if np.allclose(again, bounds[:2], 0, 1e-12) else None


def chosen_parameters(result: Result, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from their defaults, with the seed that was used."""
    options = result.options
    given = result.parameters | {
        "random_state": options.random_state,
        "learner": options.learner,
        "cv": options.cv,
    }
    return {
        name: given[name]
        for name, default in defaults.items()
        if name in given and name not in ("n_jobs", "verbose")
        if name in ("treatment", "outcome", "proxy") or plain(given[name]) != plain(default)
    }


def _call(name: str, words: list[str], indent: int | None = None) -> str:
    if len(text := f"{name}({', '.join(words)})") <= _WIDTH or indent is None:
        return text
    return "\n".join(
        [f"{name}(", *(f"{' ' * (indent + 4)}{word}," for word in words), f"{' ' * indent})"]
    )


class _Writer:
    """Values as source text. It gathers their imports, and the names of what it cannot write."""

    def __init__(self) -> None:
        self.imports, self.unwritten = {"import skcausalbounds as sk"}, list[str]()

    def _pandas(self, name: str, *words: str) -> str:
        self.imports.add("import pandas as pd")
        return _call(f"pd.{name}", list(words))

    def bounds(self, bounds: ProxyBounds) -> list[str]:
        if not bounds.lower.size:
            return []
        levels = bounds.proxy_levels
        if found := as_accuracies(bounds):
            words = [self(tuple(own)) for own in found] + [f"levels={self(levels)}"] * bool(levels)
            return [_call("*sk.sensitivity_specificity_bounds", words)]
        matrices = [self(b.reshape(-1, b.shape[-1]).round(14)) for b in bounds[:2]]
        if not (levels or bounds.by):
            return matrices
        index = self(levels)
        if bounds.groups:
            rows = [(*g, w) for g in bounds.groups for w in levels or range(bounds.lower.shape[-2])]
            names = [*bounds.by, "level" if levels else None]
            index = self._pandas("MultiIndex.from_tuples", self(rows), f"names={self(names)}")
        return [self._pandas("DataFrame", own, index, self(bounds.classes)) for own in matrices]

    def _object(self, value: Any) -> str:
        """A learner, a splitter or a function, from the shortest module that has it."""
        kind = value if inspect.isroutine(value) or inspect.isclass(value) else type(value)
        name, parts = kind.__name__, str(kind.__module__).split(".")
        homes = (".".join(parts[: n + 1]) for n in range(len(parts)))
        home = next((h for h in homes if getattr(sys.modules.get(h), name, None) is kind), None)
        if home in (None, "__main__"):
            self.unwritten.append(name := name if name.isidentifier() else "function")
        else:
            self.imports.add(f"from {home} import {name}")
        if kind is value:
            return name
        usual = {k: p.default for k, p in inspect.signature(kind).parameters.items()}
        given = (
            value.get_params(deep=False)
            if hasattr(value, "get_params")
            else {k: getattr(value, k) for k in usual if hasattr(value, k)}
        )
        return _call(
            name, [f"{k}={self(v)}" for k, v in given.items() if repr(v) != repr(usual.get(k))]
        )

    def __call__(self, value: Any) -> str:
        if isinstance(value, timedelta | np.timedelta64):
            return self._pandas("Timedelta", repr(str(pd.Timedelta(value))))
        if isinstance(value, date | np.datetime64):
            return self._pandas("Timestamp", repr(str(value)))
        if isinstance(value, np.ndarray | np.generic | pd.Index):
            value = value.tolist()
        if isinstance(value, float) and not math.isfinite(value):
            return f"float('{value}')"
        if value is None or isinstance(value, str | Real):
            return repr(value)
        if isinstance(value, Mapping | pd.Series):
            return f"{{{', '.join(f'{self(k)}: {self(v)}' for k, v in value.items())}}}"
        if isinstance(value, tuple):
            return f"({', '.join(map(self, value))}{',' * (len(value) == 1)})"
        if pd.api.types.is_list_like(value) and not hasattr(value, "get_params"):
            return f"[{', '.join(map(self, value))}]"
        if not isinstance(value, Assumption | Misclassified | Proxy):
            return self._object(value)
        given = [(field, getattr(value, field.name)) for field in fields(value)]
        words = [self(v) for f, v in given if not f.kw_only and f.name not in ("lower", "upper")]
        words += [] if isinstance(value, Assumption) else self.bounds(value._bounds())
        words += [f"{f.name}={self(v)}" for f, v in given if f.kw_only and v is not None]
        return _call(f"sk.{type(value).__name__}", words)


def python_call(result: Result, defaults: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The code, and the names besides ``df`` that its reader must define."""
    write, given = _Writer(), chosen_parameters(result, defaults)
    words = (
        []
        if result.table.layout.proxy is None
        else write.bounds(result.origin.bounds or result.options.bounds)
    )
    for name, value in given.items():
        is_listed = name == "cv" and isinstance(value, list)
        write.unwritten += ["folds"] * is_listed
        words.append(f"{name}={'folds' if is_listed else write(value)}")
    columns = result.design_columns
    write.unwritten += [name for name, column in columns.items() if column is None]
    design = [f"{k}={k if column is None else write(column)}" for k, column in columns.items()]
    lines = [
        _call("estimator = sk.ProxyBoundEstimator", words, 0),
        _call("estimator.fit", ["df", *design], 0),
    ]
    lines.append("print(estimator.results())")
    if (analysis := result.bias_analysis) is not None:
        write.imports.add("import scipy.stats")
        priors = ", ".join(f"sk.{each!r}" for each in analysis.priors)
        how = f"n_draws={len(analysis.draws)}", f"random_state={analysis.seed}"
        lines += [
            _call(
                "analysis = sk.bias_analysis", ["estimator", "df", f"[{priors}]", *how, *design], 0
            ),
            "print(analysis)",
        ]
    imports = sorted(write.imports, key=lambda line: (line.startswith("from"), line))
    return "\n".join([*imports, "", *lines]), list(dict.fromkeys(write.unwritten))
