"""Bounds that differ by group: check what they group by, and spread them over a table's cells."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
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


def kinds_of(covariates: pd.DataFrame, by: Iterable[Hashable]) -> tuple[Ints, pd.DataFrame]:
    """Each row's combination of the covariates among ``by``, and those combinations."""
    if not (names := list({name: 0 for name in by if name in covariates})):
        return np.zeros(len(covariates), int), pd.DataFrame(index=range(1))
    codes = [pd.factorize(covariates[name], use_na_sentinel=False)[0] for name in names]
    _, first, kind = np.unique(np.array(codes), True, True, axis=1)
    if len(first) > _MAX_GROUPS:
        raise ValueError("The accuracy differs by a covariate that has too many values. Bin it.")
    return kind.ravel(), covariates[names].iloc[first]


def _each_cell(
    bounds: ProxyBounds,
    table: CountTable,
    kinds: pd.DataFrame,
    seen: tuple[Any, ...],
    subject: str,
) -> tuple[Floats, Floats]:
    """Bounds (kind, z, x, y, w, u), for kinds that are the values of some covariates."""
    layout, by, groups = table.layout, bounds.by, bounds.groups or []
    values_of = kinds.to_numpy(object).tolist()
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
    group, columns = np.full(shape, -1), [*kinds, *(name for name, _ in of_cells)]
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
    kind, kinds = kinds_of(covariates, (name for each in accuracies for name in each.by))
    found = list(model.measurements)
    for number, (each, bounds) in enumerate(
        zip(table.layout.measurements, accuracies, strict=True)
    ):
        if bounds.by:
            subject = f"The bounds on {each.column!r}" if number else "lower_P and upper_P"
            at = kind[seen[0]], *seen[1:]
            lower, upper = _each_cell(bounds, table, kinds, at, subject)
            found[number] = replace(found[number], lower=lower, upper=upper)
            if model.misclassified:
                found[number] = found[number].envelope(model.misclassified)
    model = replace(model, kind_of=kind).measured_by(found)
    return model if len(kinds) > 1 else model.of(0)
