"""Split a sample for cross-fitting."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..._data.labels import proxy_axes
from ..._data.layout import CountTable
from ..._typing import Ints
from .sample import Sample

_LEAST_ROWS = 5
# Rows with a typical count above this are a table's cells, and not people who happen to be alike.
_MOST_COUNT = 10


class Fold(NamedTuple):
    train: Ints
    test: Ints


def deal(sample: Sample, n_folds: int, seed: int) -> list[Fold]:
    """Deal out the shuffled rows cell by cell, or whole groups arm by arm."""
    seen, random = sample.seen, np.random.default_rng(seed)
    unit = np.arange(len(sample)) if sample.group is None else sample.group
    if (n_units := unit.max() + 1) < n_folds:
        kind = "rows" if sample.group is None else "groups, which stay whole"
        raise ValueError(
            f"cv={n_folds} needs at least that many {kind}, and there are {n_units}. Lower cv."
        )
    if sample.group is None:
        kinds = np.ravel_multi_index((seen.arm, seen.outcome, seen.proxy), sample.shape)
    else:
        kinds = np.rint(np.bincount(unit, seen.arm) / np.bincount(unit))
    order = random.permutation(n_units)
    if sample.group is None and sample.count is not None:
        # Many observations would fall about evenly, so the large pieces of a row are dealt in turn.
        lumps = np.where(sample.count >= 2, sample.source, -1)
        order = order[np.argsort(lumps[order], kind="stable")]
    place = np.empty(n_units, int)
    place[order[np.argsort(kinds[order], kind="stable")]] = np.arange(n_units)
    fold = (place % n_folds)[unit]
    return [Fold(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)]


def _names_rows(cv: Any) -> bool:
    return not hasattr(cv, "split") or hasattr(cv, "test_fold")


def _check_alike(sample: Sample, folds: list[Fold], names_rows: bool) -> None:
    """Refuse folds whose held-out rows could not be learned from the others."""
    by_source = np.bincount(sample.source, sample.frequency)
    if names_rows and by_source @ by_source > _MOST_COUNT * by_source.sum():
        raise ValueError(
            "cv holds out whole rows of a table of counts, so a learner would never see the "
            "observations that are like them. Give cv as a number of folds."
        )
    seen = sample.seen
    cell = np.ravel_multi_index((seen.arm, seen.outcome, seen.proxy), sample.shape)
    for fold in folds:
        held, trained = (np.bincount(cell[rows], minlength=cell.max() + 1) for rows in fold[::-1])
        expected = (held + trained) * len(fold.train) / len(sample)
        if ((trained < expected / 2) & (expected - trained > 5 * np.sqrt(expected))).any():
            raise ValueError(
                "cv makes folds that differ greatly in their treatment, outcome or proxy, as when "
                "the rows are sorted by those. Give cv as a number of folds, or shuffle them."
            )


def _split(sample: Sample, cv: Any, n_rows: int) -> list[Fold]:
    """A splitter's folds, or listed ones. Those that name rows name the frame's complete rows."""
    names_rows = _names_rows(cv)
    try:
        splits = cv
        if hasattr(cv, "split"):
            with warnings.catch_warnings():  # whether groups stay whole is checked below
                warnings.filterwarnings("ignore", "The groups parameter is ignored")
                splits = list(cv.split(sample.covariates, sample.seen.arm, sample.group))
        if names_rows:
            splits = [
                [np.flatnonzero(np.isin(sample.source, np.arange(n_rows)[part])) for part in split]
                for split in splits
            ]
        folds = [Fold(np.asarray(train), np.asarray(test)) for train, test in splits]
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(f"cv could not split the {n_rows:,} complete rows: {error}") from error
    folds = [fold for fold in folds if len(fold.test)]
    tested = np.concatenate([np.empty(0, int), *(fold.test for fold in folds)])
    if not np.array_equal(np.sort(tested), np.arange(len(sample))):
        raise ValueError(
            "cv must hold out every row exactly once, as KFold does. If it is a generator, an "
            "earlier fit may have used it up."
        )
    unit = np.arange(len(sample)) if sample.group is None else sample.group
    if any(np.isin(unit[fold.test], unit[fold.train]).any() for fold in folds):
        if sample.group is None:
            raise ValueError("cv trains on rows that it holds out. Use a number, or KFold.")
        raise ValueError(
            "cv splits some of the groups between folds, and they must stay whole. Use a number, "
            "or GroupKFold."
        )
    if sample.group is None:
        _check_alike(sample, folds, names_rows)
    return folds


def _check_levels(sample: Sample, folds: list[Fold], table: CountTable) -> None:
    layout, seen = table.layout, sample.seen
    columns = [
        ("treatment", layout.treatment, table.arms, seen.arm),
    ]
    if axes := proxy_axes(table):  # a combination of common levels may be rare
        digits = np.unravel_index(seen.proxy, [len(levels) for _, levels in axes])
        columns += [
            ("proxy", name, list(own), at) for (name, own), at in zip(axes, digits, strict=True)
        ]
    if not table.outcome.continuous:
        columns.append(("outcome", layout.outcome, table.outcome.levels, seen.outcome))
    for role, name, levels, codes in columns:
        sizes = np.bincount(codes, minlength=len(levels))
        trained = np.array([np.bincount(codes[f.train], minlength=len(levels)) for f in folds])
        rare = (sizes < min(len(folds), _LEAST_ROWS)) | ~trained.all(0)
        if role != "treatment":  # a level that never occurs needs no learning
            rare &= sizes > 0
        if rare.any():
            place = int(rare.argmax())
            where = "" if sample.group is None else ", or in too few groups,"
            raise ValueError(
                f"The level {levels[place]!r} of the {role} column {name!r} is too rare{where} for "
                f"{len(folds)} folds: it has {sizes[place]:,} row(s), and every fold must learn "
                "it from the others. Merge it with another level, or lower cv."
            )


def make_folds(sample: Sample, table: CountTable, cv: Any, n_rows: int, seed: int) -> list[Fold]:
    """Folds that hold out each row once, keep groups whole, and can each learn every level."""
    is_counted = sample.group is None and len(sample) > len(np.unique(sample.source))
    if is_counted and not _names_rows(cv) and not getattr(cv, "shuffle", True):
        cv = cv.get_n_splits()  # a row's observations lie together, so they have no order to keep
    folds = deal(sample, cv, seed) if isinstance(cv, int) else _split(sample, cv, n_rows)
    _check_levels(sample, folds, table)
    if sample.validated_class is not None:
        fewest = min(np.count_nonzero(sample.validated_class[fold.train] >= 0) for fold in folds)
        if fewest < _LEAST_ROWS:
            name = table.layout.validated[0]
            role = "confounder" if name == table.layout.confounder else "validated"
            raise ValueError(
                f"The {role} column {name!r} has too few values for a "
                f"learner: a fold would learn it from {fewest} row(s). Validate more rows, spread "
                f"over any groups, or leave {role} out."
            )
    return folds
