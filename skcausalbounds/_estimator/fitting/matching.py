"""Match the options' contrast, bounds and assumptions to the levels of a table that was read."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import some
from ..._data.layout import CountTable
from ..._data.levels import find, preview
from ..._data.proxy_bounds import ProxyBounds, check_rows
from ..._data.subgroups import members_of
from ..._inference.nuisance.sample import Sample
from ..._model.assumption import Assumption, Setting
from ..._model.model import Model
from ..._options.classes import match_classes, open_bounds
from ..._options.groups import spread
from ..._options.options import Options
from ..._options.refusals import refuse
from ..._typing import Floats, Ints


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


def _by_class(bounds: ProxyBounds, table: CountTable, classes: list[object]) -> ProxyBounds:
    """The columns in the order of the validated classes, and then any that no row has."""
    seen, guessed = match_classes(table, bounds)
    unseen = np.setdiff1d(np.arange(len(bounds.classes)), seen)
    order, classes = np.append(seen, unseen), [*classes, *(bounds.classes[u] for u in unseen)]
    return bounds._replace(
        lower=bounds.lower[..., order],
        upper=bounds.upper[..., order],
        classes=classes,
        matched_by_guess=guessed or bounds.matched_by_guess,
        stated_classes=bounds.stated_classes or [classes[u] for u in np.argsort(order)],
    )


def _matched(bounds: ProxyBounds, table: CountTable) -> ProxyBounds:
    if not bounds.lower.size:
        return open_bounds(table)
    levels = table.proxy_levels
    check_rows(bounds, levels, table.layout.proxy)
    if bounds.by and bounds.proxy_levels is None:
        rows = [find(level, range(len(levels))) for level in levels]
        bounds = bounds if None in rows else bounds.with_rows(rows, levels)
    return bounds if table.classes is None else _by_class(bounds, table, table.classes)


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
        options.with_bounds(_matched(options.bounds, table)),
        contrast_for(table, options),
    )
    refuse(options, (table, contrast))
    model, bounds, layout = options.model, options.bounds, table.layout
    if bounds.by and not layout.learned:
        strata = pd.DataFrame(table.strata, columns=pd.Index(layout.covariates), dtype=object)
        model = spread(model, bounds, table, strata, some(table.counts, "w->").nonzero())
    setting = Setting(partial(_find_class, bounds), contrast, table.outcome.values)
    restrictions = [
        assumption._restriction(setting)._replace(number=number)
        for number, assumption in enumerate(options.assumptions)
    ]
    return replace(options, model=replace(model, restrictions=restrictions))


def for_rows(table: CountTable, options: Options, sample: Sample) -> Model:
    """From the options that `for_table` gave, a learner's model: each row is a stratum."""
    if not (options.bounds.by and table.layout.learned):
        return options.model
    seen = np.arange(len(sample)), 0, sample.seen.arm, sample.seen.outcome
    return spread(options.model, options.bounds, table, sample.covariates, seen)


def strata_members(table: CountTable) -> Ints:
    """Each stratum's subgroups, as `members_of` gives them."""
    strata = pd.DataFrame(table.strata, columns=pd.Index(table.layout.covariates), dtype=object)
    return members_of(strata, table.subgroups)
