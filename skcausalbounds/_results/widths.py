"""How much of the bounds' width each error accounts for."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._bounds.estimands import DIFFERENCE
from .._bounds.problem import BoundsProblem
from .._data.layout import CountTable
from .._inference.confidence.bootstrap import compatible
from .._model.model import Model


class Without(NamedTuple):
    """The ACE's width if some columns were exact, and the share of the whole that this removes."""

    columns: list[Hashable]
    width: float
    share: float


class Widths(NamedTuple):
    """If ``is_simplified``, the whole is not the fit's own width."""

    whole: float
    without: list[Without]
    is_simplified: bool
    converged: bool


def _as_exact(model: Model, truth: tuple[str, int]) -> Model:
    """The first record of something is taken for the thing itself, and any others are ignored."""
    found, same = list(model.measurements), None
    for number, each in enumerate(found):
        if each.truth == truth and same is None:
            same = np.eye(each.n_recorded)
            found[number] = replace(each, lower=same, upper=same)
        elif each.truth == truth and same is not None:
            zeros = np.zeros((each.n_recorded, len(same)))
            found[number] = replace(each, lower=zeros, upper=zeros + 1)
    kept = [each for each in found if each.axis == "w" or each.truth != truth]
    return model.measured_by(kept)


def measure_widths(table: CountTable, stated: Model, problem: BoundsProblem) -> Widths | None:
    """For a fit with several errors, of which some are bounded and not validated."""
    columns, model = dict[tuple[str, int], list[Hashable]](), stated
    for each in table.layout.measurements:
        if each.validated is not None:
            model = _as_exact(model, each.truth)
        elif each.column is not None:
            columns.setdefault(each.truth, []).append(each.column)
    if len(columns) < 2:
        return None
    model, widths, converged = replace(model, restrictions=[], min_mass=0.0), list[float](), True
    for own in (model, *(_as_exact(model, truth) for truth in columns)):
        fitted, _, asked = compatible(table.counts[None], replace(problem, model=own))
        ends, finished = DIFFERENCE.bound(fitted, asked)
        widths, converged = [*widths, float(np.ptp(ends[0]))], converged and bool(finished[0])
    whole, *others = widths
    without = [
        Without(names, width, max(1 - width / whole, 0.0) if whole > 0 else 0.0)
        for names, width in zip(columns.values(), others, strict=True)
    ]
    layout = table.layout
    is_simplified = layout.has_learner or layout.validated or stated.restrictions or stated.min_mass
    return Widths(whole, sorted(without, key=lambda e: e.width), bool(is_simplified), converged)
