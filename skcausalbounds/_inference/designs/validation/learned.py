"""A validated subsample under a learner: each row's table by class, and what it shows of it.

A row counts for each class by the doubly robust rule: the class's learned chance, corrected in the
validated rows by their residual over their chance of validation. Where that chance is next to
none, the class is unknown, as it is in a cell with no validated row.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc

from ...._arrays import batches, conditional, divide, some, total
from ...._model.model import Model
from ...._typing import Bools, Floats
from ...nuisance.sample import Doubts, Sample
from .cells import by_class, one_more

# A chance of validation is trimmed below this, or below a tenth of its cell's if that is less.
_LEAST_CHANCE = 0.02
_STEP = 1e-6
# A level is looked at if this many validated rows were due in it; and the level of that test.
_LEAST_DUE, _BY_CHANCE = 2.0, 0.01


def _chances(tables: Floats) -> Floats:
    return 1 - conditional(tables, "u->")[..., -1]


def _trimming_weight(tables: Floats, rates: Floats) -> Floats:
    """For checked tables (row, x, y, w, u + 1), given the share (x, y, w) that was validated."""
    return np.minimum(divide(_chances(tables), np.minimum(rates / 10, _LEAST_CHANCE)), 1.0) ** 2


def _trimmed_classes(classes: Floats, trimming_weight: Floats) -> Floats:
    return np.concatenate(
        [classes * trimming_weight[..., None], 1 - trimming_weight[..., None]], -1
    )


def _extrapolated(tables: Floats, rates: Floats) -> tuple[Floats, Bools]:
    """The checked tables after trimming, and the cells that need the bounds."""
    trimming_weight, mass = _trimming_weight(tables, rates), total(tables, "u->", keepdims=True)
    return mass * _trimmed_classes(conditional(tables[..., :-1], "u->"), trimming_weight), some(
        trimming_weight < 0.5, "w->"
    )


def tables_by_class(tables: Floats, rates: Floats, model: Model) -> Floats:
    """From checked tables to tables (row, x, y, u + 1)."""
    found = []
    for rows in batches(len(tables), tables[0].size):
        checked, bounded = _extrapolated(tables[rows], rates)
        each = model.only(rows).each_cell((len(checked), 1, *rates.shape[:2]))
        found.append(by_class(checked, each, bounded)[0])
    return np.concatenate(found)


def validation_rates(sample: Sample) -> Floats:
    """The share of each cell and proxy level that was validated."""
    assert sample.validated_class is not None
    rows = sample.sampling()
    return divide(rows.tally(sample.amount * (sample.validated_class >= 0)), rows.counts)[0, 0]


def unvalidated_levels(sample: Sample, rates: Floats) -> list[tuple[Any, list[Any]]]:
    """Each covariate's values that have no validated row, where chance does not explain that.

    A learner pools such levels with the others, and so would guess their class.
    """
    assert sample.validated_class is not None
    expected = sample.frequency * rates[sample.seen.arm, sample.seen.outcome, sample.seen.proxy]
    found = []
    for name, column in sample.covariates.items():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        due = np.bincount(codes, expected)
        telling, chance = due >= _LEAST_DUE, np.exp(-due)
        empty = telling & (np.bincount(codes, sample.validated_class >= 0) == 0)
        if empty.any() and gammainc(empty.sum(), chance[telling].sum()) > _BY_CHANCE:
            empty &= chance * telling.sum() < _BY_CHANCE  # not too many, but some too large
        if empty.any():
            found.append((name, levels[empty].tolist()))
    return found


def without_guesses(
    tables: Floats, covariates: pd.DataFrame, unvalidated: list[tuple[Any, list[Any]]]
) -> Floats:
    """Checked tables in which rows at the `unvalidated_levels` have no chance of validation."""
    if not unvalidated:
        return tables
    rows = np.any([covariates[name].isin(levels) for name, levels in unvalidated], axis=0)
    tables = tables.copy()
    tables[rows] = total(tables[rows], "u->", keepdims=True) * np.eye(tables.shape[-1])[-1]
    return tables


def trimmed_share(sample: Sample, tables: Floats, rates: Floats) -> float:
    """The share of rows whose class is unknown for their covariates, and not for their cell."""
    cell = sample.seen.arm, sample.seen.outcome, sample.seen.proxy
    trimming_weight = _trimming_weight(tables[np.arange(len(sample)), *cell], rates[cell])
    return float(np.average((1 - trimming_weight) * (rates[cell] > 0), weights=sample.amount))


def _direction(cells: Floats, bounded: Bools, shown: Floats, model: Model) -> Floats:
    """How checked cells (row, w, u + 1) change by class, as they gain the masses ``shown``."""
    found = total(shown, "wu->u")
    if bounded.any():
        start, marked = conditional(cells[bounded], "wu->"), np.ones(bounded.sum(), bool)
        model = model.cells_at(bounded)
        before, broke = by_class(start, model, marked)
        after, breaks = by_class(start + _STEP * shown[bounded], model, marked)
        # Where a step crosses into contradiction there is no slope, and the cell stands as it is.
        found[bounded] = np.where((broke == breaks)[:, None], (after - before) / _STEP, before)
    return found


def sample_by_class(sample: Sample, tables: Floats, rates: Floats, model: Model) -> Sample:
    """The sample, with each row spread over the classes and "unknown"."""
    assert sample.validated_class is not None
    seen, each, n_classes = sample.seen, np.arange(len(sample)), model.n_classes
    validated, (_, n_outcomes, n_proxy) = sample.validated_class >= 0, sample.shape
    found = np.eye(n_classes + 1)[sample.validated_class, :-1]
    status = sample.as_observed.seen.outcome
    cell = np.ravel_multi_index((seen.arm, status, seen.proxy), sample.shape)
    count = validated if sample.count is None else validated * sample.count
    doubt = one_more(np.bincount(cell, count)[cell])
    mix, doubted, by_cell = [], [], model.each_cell((len(each), 1, *sample.shape[:2]))
    for outcome, _ in seen.pieces(n_outcomes):
        own, own_rates = tables[each, seen.arm, outcome], rates[seen.arm, outcome]
        at = own[each, seen.proxy]
        trimming_weight = _trimming_weight(at, own_rates[each, seen.proxy])
        # The weights are scaled to stand for exactly the untrimmed part of their cell.
        asked = each, seen.arm, outcome if sample.at_horizon is None else status, seen.proxy
        weight = validated / np.maximum(_chances(tables[asked]), 1e-12)
        mass = sample.amount * _trimming_weight(tables[asked], rates[asked[1:]])
        weight *= divide(np.bincount(cell, mass), np.bincount(cell, mass * weight))[cell]
        classes = conditional(at[:, :-1], "u->")
        shown = _trimmed_classes(classes + weight[:, None] * (found - classes), trimming_weight)
        shown = np.eye(n_proxy)[seen.proxy, :, None] * shown[:, None]
        place = np.ravel_multi_index((each, seen.arm, outcome), (len(each), *sample.shape[:2]))
        mix.append(_direction(*_extrapolated(own, own_rates), shown, by_cell.cells_at(place)))
        lost = doubt * trimming_weight * ~validated
        doubted.append(mix[-1] + lost[:, None] * np.column_stack([-classes, np.ones(len(each))]))
    return replace(
        sample,
        seen=seen._replace(mix=np.stack(mix, 1)),
        doubts=Doubts(seen._replace(mix=np.stack(doubted, 1)), cell),
    )
