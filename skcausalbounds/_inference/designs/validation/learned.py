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
from ...nuisance.crossfit import NuisanceModels
from ...nuisance.sample import Doubts, Sample
from .cells import by_class, one_more
from .columns import ValidatedColumns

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


def _extrapolated(tables: Floats, rates: Floats, untrimmed: Floats) -> tuple[Floats, Bools]:
    """The checked tables after trimming, and the cells that need the bounds."""
    kept, mass = untrimmed * _trimming_weight(tables, rates), total(tables, "u->", keepdims=True)
    classes = _trimmed_classes(conditional(tables[..., :-1], "u->"), kept)
    return mass * classes, some(kept < 0.5, "w->")


def _by_entry(nuisance: NuisanceModels, columns: ValidatedColumns) -> tuple[Floats, Floats]:
    """The share that was validated, and that which no score trims, in a gathered table."""
    assert nuisance.rates is not None
    untrimmed = np.broadcast_to(nuisance.untrimmed, nuisance.rates.shape)
    return columns.gather(nuisance.rates), columns.gather(untrimmed)


def tables_by_class(tables: Floats, nuisance: NuisanceModels, columns: ValidatedColumns) -> Floats:
    """From checked tables to tables with labels."""
    found = []
    for rows in batches(len(tables), tables[0].size):
        gathered = columns.gather(tables[rows], 1)
        checked, bounded = _extrapolated(gathered, *_by_entry(nuisance, columns))
        each = columns.each_cell((len(checked), 1, *bounded.shape[1:]), rows)
        cells = by_class(checked, each, bounded)[0]
        found.append(columns.scatter(cells, total(tables[rows], "u->")))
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


def in_own_cells(
    sample: Sample, tables: Floats, unvalidated: list[tuple[Any, list[Any]]]
) -> Floats:
    """The entries (row, y, u + 1) at each row's arm and proxy level, given any scores too."""
    if sample.scored is not None:
        return without_guesses(sample.scored, sample.covariates, unvalidated)
    return np.asarray(tables[np.arange(len(sample)), sample.seen.arm, :, sample.seen.proxy])


def trimmed_shares(sample: Sample, own: Floats, rates: Floats) -> tuple[float, Floats | float]:
    """The share of rows whose class is unknown for their covariates or scores, and not their cell.

    The tables do not see the scores. So where there are any, the second value is the share of each
    entry (x, y, w) that is left.
    """
    cell, rows = (sample.seen.arm, sample.seen.outcome, sample.seen.proxy), sample.sampling()
    kept = _trimming_weight(own[np.arange(len(sample)), sample.seen.outcome], rates[cell])
    lost = float(np.average((1 - kept) * (rates[cell] > 0), weights=sample.amount))
    if sample.scored is None:
        return lost, 1.0
    return lost, 1 - divide(rows.tally(sample.amount * (1 - kept)), rows.counts)[0, 0]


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


def sample_by_class(
    sample: Sample, tables: Floats, own: Floats, nuisance: NuisanceModels, columns: ValidatedColumns
) -> Sample:
    """The sample, with each row spread over the labels. ``own`` is as `in_own_cells` gives it."""
    assert sample.validated_class is not None and nuisance.rates is not None
    seen, each, rates = sample.seen, np.arange(len(sample)), nuisance.rates
    validated, status = sample.validated_class >= 0, sample.as_observed.seen.outcome
    found = np.eye(columns.n_true + 1)[sample.validated_class, :-1]
    cell = np.ravel_multi_index((seen.arm, status, seen.proxy), sample.shape)
    count = validated if sample.count is None else validated * sample.count
    doubt = one_more(np.bincount(cell, count)[cell])
    *shape, n_recorded, _ = (gathered := columns.gather(tables, 1)).shape[1:]
    gathered = gathered.reshape(len(each), -1, *gathered.shape[-2:])
    by_entry = [part.reshape(-1, n_recorded) for part in _by_entry(nuisance, columns)]
    mix, doubted = list[Floats](), list[Floats]()
    by_cell = columns.each_cell((len(each), 1, *shape))
    for outcome, _ in seen.pieces(sample.shape[1]):
        place, other, recorded = (
            part[seen.arm, outcome, seen.proxy] for part in columns.places(sample.shape)
        )
        trimming_weight = _trimming_weight(own[each, outcome], rates[seen.arm, outcome, seen.proxy])
        # The weights are scaled to stand for exactly the untrimmed part of their cell.
        asked = outcome if sample.at_horizon is None else status
        weight = validated / np.maximum(_chances(own[each, asked]), 1e-12)
        mass = sample.amount * _trimming_weight(
            own[each, asked], rates[seen.arm, asked, seen.proxy]
        )
        weight *= divide(np.bincount(cell, mass), np.bincount(cell, mass * weight))[cell]
        classes = conditional(own[each, outcome, :-1], "u->")
        shown = _trimmed_classes(classes + weight[:, None] * (found - classes), trimming_weight)
        direction = _direction(
            *_extrapolated(gathered[each, place], *(part[place] for part in by_entry)),
            np.eye(n_recorded)[recorded, :, None] * shown[:, None],
            by_cell.cells_at(each * gathered.shape[1] + place),
        )
        lost = (doubt * trimming_weight * ~validated)[:, None]
        in_doubt = direction + lost * np.column_stack([-classes, np.ones(len(each))])
        for pieces, part in ((mix, direction), (doubted, in_doubt)):
            pieces.append(
                (np.eye(shape[-1])[other, :, None] * part[:, None]).reshape(len(each), -1)
            )
    return replace(
        sample,
        seen=seen._replace(mix=np.stack(mix, 1)),
        doubts=Doubts(seen._replace(mix=np.stack(doubted, 1)), cell),
    )
