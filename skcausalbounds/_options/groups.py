"""Bounds that differ by group: check what they group by, and spread them over a table's cells."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import CountTable
from .._data.levels import find, preview
from .._data.proxy_bounds import ProxyBounds
from .._model.model import Model
from .._text import describe
from .._typing import Floats, Ints
from .options import Options

_MAX_GROUPS = 100_000


def check_groups(bounds: ProxyBounds, p: Mapping[str, Any], covariates: Sequence[Hashable]) -> None:
    """Refuse groups by a column that has no part in the fit."""
    cells = [p[role] for role in ("treatment", "outcome", "exposure_proxy") if p[role] is not None]
    for name in bounds.by:
        if name not in (*cells, *covariates):
            raise ValueError(
                f"The bounds differ by {name!r}, which is not the treatment, the outcome or a "
                f"covariate: those are {preview([*cells, *covariates])}. Name it in covariates."
            )


def _kinds(columns: list[Any], n_strata: int) -> tuple[Ints, list[tuple[Any, ...]]]:
    """Each stratum's combination of some columns' values, and those combinations."""
    if not columns:
        return np.zeros(n_strata, int), [()]
    codes, levels = zip(*(pd.factorize(c, use_na_sentinel=False) for c in columns), strict=True)
    found, kind = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    if len(found) > _MAX_GROUPS:
        raise ValueError("The bounds differ by a covariate that has too many values. Bin it.")
    values = [own.tolist() for own in levels]
    return kind.ravel(), [tuple(v[i] for v, i in zip(values, row, strict=True)) for row in found]


def _each_cell(
    bounds: ProxyBounds,
    table: CountTable,
    kinds: tuple[list[Hashable], list[tuple[Any, ...]]],
    seen: tuple[Any, ...],
    subject: str,
) -> tuple[Floats, Floats]:
    """Bounds (kind, z, x, y, w, u), for kinds that are the values of some covariates."""
    layout, by, groups, (names, values_of) = table.layout, bounds.by, bounds.groups or [], kinds
    of_cells = [
        (layout.exposure_proxy, table.exposure_levels),
        (layout.treatment, table.arms),
        (layout.outcome, table.outcome.levels),
    ]
    axes = [levels if name in by else [None] for name, levels in of_cells]
    shape = len(values_of), *map(len, axes)
    occupied = np.zeros(shape, bool)
    occupied[tuple(at % size for at, size in zip(seen, shape, strict=True))] = True
    labels = [list(dict.fromkeys(own)) for own in zip(*groups, strict=True)]
    codes = [{label: i for i, label in enumerate(own)} for own in labels]
    numbers = {tuple(map(dict.get, codes, group)): i for i, group in enumerate(groups)}
    group, columns = np.full(shape, -1), [*names, *(name for name, _ in of_cells)]
    for at, (values, *cell) in zip(np.ndindex(shape), product(values_of, *axes), strict=True):
        levels = [[*values, *cell][columns.index(name)] for name in by]
        group[at] = numbers.get(tuple(map(find, levels, labels)), -1)
        if group[at] < 0 and occupied[at]:
            where = describe(by, levels)
            raise ValueError(
                f"{subject} leave out the group {where}, which has rows. They have "
                f"{preview([own[0] if len(own) == 1 else own for own in groups])}. Add it."
            )
    stated = (group >= 0)[..., None, None]
    return np.where(stated, bounds.lower[group], 0.0), np.where(stated, bounds.upper[group], 1.0)


def spread(options: Options, table: CountTable, covariates: pd.DataFrame, seen: Any) -> Model:
    """The model with each cell's own bounds, for strata that are the rows of ``covariates``.

    ``seen`` indexes the cells (stratum, z, x, y) that have rows. Any other that the bounds leave
    out gets 0 and 1. A row's true group is not known in a misclassified column, so the bounds there
    are the groups' envelope.
    """
    model, accuracies = options.model, options.accuracies
    names = list({name: 0 for each in accuracies for name in each.by if name in covariates})
    kind, kinds = _kinds([covariates[name] for name in names], len(covariates))
    found = list(model.measurements)
    for number, (each, bounds) in enumerate(
        zip(table.layout.measurements, accuracies, strict=True)
    ):
        if bounds.by:
            subject = f"The bounds on {each.column!r}" if number else "lower_P and upper_P"
            at = kind[seen[0]], *seen[1:]
            lower, upper = _each_cell(bounds, table, (names, kinds), at, subject)
            found[number] = replace(found[number], lower=lower, upper=upper)
            if model.misclassified:
                found[number] = found[number].envelope(model.misclassified)
    model = replace(model, kind_of=kind).measured_by(found)
    return model if len(kinds) > 1 else model.of(0)
