"""Match the options' contrast, bounds and assumptions to the levels of a table that was read."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import some
from ..._data.layout import CountTable, Levels, Recorded
from ..._data.levels import find, preview
from ..._data.proxy_bounds import ProxyBounds, check_rows
from ..._inference.nuisance.sample import Sample
from ..._model.assumption import Assumption, Setting
from ..._model.model import Model
from ..._options.classes import match_classes, open_bounds
from ..._options.groups import spread
from ..._options.measurements import check_sizes
from ..._options.options import Options
from ..._options.refusals import refuse
from ..._typing import Floats


def contrast_for(table: CountTable, options: Options) -> Floats:
    """Each arm's weight."""
    contrast = np.zeros(len(table.arms))
    if options.contrast is None:
        contrast[[table.arm_order[-1], table.arm_order[0]]] = 1, -1
        return contrast
    positions = [find(level, table.arms) for level, _ in options.contrast]
    if len(set(positions)) < len(positions):
        raise ValueError(
            f"contrast names one level twice: {options.layout.arms!r}. Name different levels."
        )
    contrast[np.array(positions)] = [weight for _, weight in options.contrast]
    return contrast


def _by_class(bounds: ProxyBounds, recorded: Recorded, levels: Levels) -> ProxyBounds:
    """The columns in the order of the validated classes, and then any that no row has."""
    seen, guessed = match_classes(levels, recorded.validated, bounds)
    unseen = np.setdiff1d(np.arange(len(bounds.classes)), seen)
    order = np.append(seen, unseen)
    classes = [*(levels.true or []), *(bounds.classes[u] for u in unseen)]
    return bounds.with_columns(order, classes)._replace(
        matched_by_guess=guessed or bounds.matched_by_guess,
        stated_classes=bounds.stated_classes or [classes[u] for u in np.argsort(order)],
    )


def _square(bounds: ProxyBounds, column: Hashable, levels: list[Any]) -> ProxyBounds:
    """A misclassified column's bounds, with both axes in the order of its levels."""
    labels = bounds.proxy_levels
    rows = [find(level, labels or range(len(levels))) for level in levels]
    if len(bounds.classes) != len(levels) or (labels and None in rows):
        raise ValueError(
            f"The column {column!r} has the levels {preview(levels)}, but the bounds of its "
            f"Misclassified have {f'the rows {preview(labels)}' if labels else len(bounds.classes)}"
            ". Give them a row and a column for each level. If the sample lacks one, label them."
        )
    if None in rows or not (labels or bounds.by):
        return bounds._replace(classes=levels)
    columns = [find(level, bounds.classes) for level in levels]
    if None in columns and bounds.classes != list(range(len(levels))):
        raise ValueError(
            f"The bounds of Misclassified({column!r}) have the columns {preview(bounds.classes)}. "
            f"Label them with the true levels, which are {preview(levels)}."
        )
    return bounds.with_rows(rows, levels).with_columns(rows if None in columns else columns, levels)


def _like(
    bounds: ProxyBounds, levels: Levels, first: tuple[ProxyBounds, Levels], column: Hashable
) -> ProxyBounds:
    """A further proxy's bounds, with the classes of its confounder's first proxy.

    Columns that are labelled as the confounder's levels go by those. Otherwise a class is named for
    the proxy level in its place, and a positive level may have either name in the other proxy. So
    where the names and the order disagree, the pairing is a guess.
    """
    (other, others), in_turn = first, list(range(len(bounds.classes)))
    if len(bounds.classes) != len(other.classes):
        raise ValueError(
            f"The bounds of Proxy({column!r}) have {len(bounds.classes)} columns, and its "
            f"confounder has {len(other.classes)} levels. For another confounder, set of."
        )
    if bounds.stated_classes is not None and bounds.classes == other.classes:
        return bounds

    def names(own: ProxyBounds, found: Levels) -> tuple[list[Any], bool]:
        """The classes' names, and whether they are only the proxy's own."""
        if own.proxy_levels is None and len(found.recorded) == len(own.classes):
            return found.recorded, True
        return own.classes, set(own.classes) == set(own.proxy_levels or own.classes)

    (own_names, are_own), (wanted, _) = names(bounds, levels), names(other, others)
    order: list[Any] = [find(name, own_names) for name in wanted]
    if None in order and not are_own:
        order = [find(name, own_names) for name in other.classes]
    is_guess = are_own and order != in_turn
    if None in order:
        pairs = (bounds, levels), first
        is_guess = any(own.proxy_levels is None and found.recorded_guessed for own, found in pairs)
        order = in_turn
    elif are_own and len(order) == 2 and not (bounds.are_symmetric or other.are_symmetric):
        order = in_turn  # a sensitivity and a specificity have the negative class first
    return bounds.with_columns(order, other.classes)._replace(
        matched_by_guess=is_guess, stated_classes=[own_names[u] for u in order]
    )


def _matched(
    bounds: ProxyBounds, recorded: Recorded, levels: Levels, is_first: bool
) -> ProxyBounds:
    if not bounds.lower.size:
        return open_bounds(levels, recorded.validated)
    if recorded.axis != "w":
        return _square(bounds, recorded.column, levels.recorded)
    names = "lower_P and upper_P" if is_first else "The bounds of its Proxy"
    check_rows(bounds, own := levels.recorded, recorded.column, names)
    if bounds.by and bounds.proxy_levels is None:
        rows = [find(level, range(len(own))) for level in own]
        bounds = bounds if None in rows else bounds.with_rows(rows, own)
    return bounds if levels.true is None else _by_class(bounds, recorded, levels)


def _all_matched(table: CountTable, options: Options) -> list[ProxyBounds]:
    found, first = list[ProxyBounds](), dict[tuple[str, int], tuple[ProxyBounds, Levels]]()
    for (recorded, levels), stated in zip(table.measurements, options.accuracies, strict=True):
        bounds = _matched(stated, recorded, levels, is_first=not found)
        if first.setdefault(recorded.truth, (bounds, levels))[0] is not bounds:
            bounds = _like(bounds, levels, first[recorded.truth], recorded.column)
        found.append(bounds)
    check_sizes(table.layout.measurements, found)
    return found


def _find_class(bounds: ProxyBounds, assumption: Assumption, label: Any, default: int) -> int:
    label = (bounds.stated_classes or bounds.classes)[default] if label is None else label
    if (place := find(label, bounds.classes)) is None:
        raise ValueError(
            f"{assumption!r} names the class {label!r}, and the confounder's levels are "
            f"{preview(bounds.classes)}. Use one of those, or label the bounds' columns."
        )
    return place


def for_table(table: CountTable, options: Options) -> Options:
    """The options, with a model for this table's cells and strata.

    With a learner, bounds that differ by covariates stay at their envelope; see `for_rows`.
    """
    options, contrast = (
        options.with_bounds(*_all_matched(table, options)),
        contrast_for(table, options),
    )
    refuse(options, (table, contrast))
    model, bounds, layout = options.model, options.bounds, table.layout
    if options.has_groups and not layout.learned:
        model = spread(options, table, table.covariates, some(table.counts, "w->").nonzero())
    setting = Setting(partial(_find_class, bounds), contrast, table.outcome.values)
    restrictions = [
        assumption._restriction(setting)._replace(number=number)
        for number, assumption in enumerate(options.assumptions)
    ]
    return replace(options, model=replace(model, restrictions=restrictions))


def for_rows(table: CountTable, options: Options, sample: Sample) -> Model:
    """From the options that `for_table` gave, a learner's model: each row is a stratum."""
    if not (options.has_groups and table.layout.learned):
        return options.model
    seen = np.arange(len(sample)), 0, sample.seen.arm, sample.seen.outcome
    return spread(options, table, sample.covariates, seen)
