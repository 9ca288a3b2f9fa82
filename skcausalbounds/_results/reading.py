"""What a user must be told of how their data were read."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from .._arrays import total
from .._data.codes import unknown_codes
from .._data.labels import proxy_axes
from .._data.layout import CountTable
from .._data.levels import find, preview
from .._data.survival import suggests_censoring
from .._exceptions import DirectionWarning
from .._options.options import Options


def about_row_order(table: CountTable) -> Iterator[Warning]:
    """The arguments that may have been matched to the wrong rows."""
    for argument in table.reordered:
        yield UserWarning(
            f"{argument} has the index of X in another order, and is matched by position. "
            f"To match by index, pass {argument}.loc[X.index]."
        )


def odd_codes(name: Hashable, codes: list[Any]) -> UserWarning:
    """The warning for values that may stand for missing ones."""
    listed = ", ".join(map(repr, codes[:8]))
    taken = "is taken as a real value" if len(codes) == 1 else "are each taken as a real value"
    return UserWarning(f"In column {name!r}, {listed} {taken}. If it means missing, recode it.")


def _level_counts(table: CountTable) -> Iterator[tuple[Hashable, dict[Any, float]]]:
    """Each tabulated column, with the rows at each of its levels."""
    layout, outcome = table.layout, table.outcome
    axes = [
        (layout.treatment, table.arms, "x"),
        (layout.outcome, [] if outcome.continuous else outcome.levels, "y"),
        (layout.exposure_proxy, table.exposure_levels, "z"),
    ]
    of_strata = zip(layout.covariates, zip(*table.strata, strict=True), strict=True)
    for name, levels, axis in (*axes, *((*pair, "s") for pair in of_strata)):
        if len(levels) > 2:
            counts, margin = dict.fromkeys(levels, 0.0), total(table.counts, f"szxyw->{axis}")
            for level, share in zip(levels, (margin / margin.sum()).tolist(), strict=True):
                counts[level] += share * table.n_observations
            yield name, counts
    proxies = proxy_axes(table)
    margins = total(table.counts, "szxyw->w").reshape([len(levels) for _, levels in proxies])
    for place, (name, levels) in enumerate(proxies):
        if len(levels) > 2:
            margin = np.moveaxis(margins, place, 0).reshape(len(levels), -1).sum(1)
            yield name, dict(zip(levels, margin / margin.sum() * table.n_observations, strict=True))
    for recorded, own in table.measurements:
        if recorded.axis == "w":
            yield recorded.validated, dict.fromkeys(own.true or [], 1.0)


def _about_codes(table: CountTable) -> Iterator[Warning]:
    layout = table.layout
    # A level that the user named is a real one.
    named = {layout.treatment: layout.arms, layout.outcome: [layout.event]}
    found = [(name, unknown_codes(counts)) for name, counts in _level_counts(table)]
    for name, codes in (*found, *table.odd_values):
        if codes := [code for code in codes if find(code, named.get(name, ())) is None]:
            yield odd_codes(name, codes)


def _about_measurements(table: CountTable, options: Options) -> Iterator[Warning]:
    misclassified = [each.column for each in table.layout.further if each.axis != "w"]
    pairs = zip(table.measurements, options.accuracies, strict=True)
    for number, ((recorded, levels), bounds) in enumerate(pairs):
        positive = {"x": options.treated, "y": table.outcome.event}.get(recorded.axis)
        is_first = len(levels.recorded) == 2 and find(positive, levels.recorded) == 0
        if number and (levels.recorded_guessed or is_first) and bounds.depend_on_order:
            yield DirectionWarning(
                f"The bounds on {recorded.column!r} are taken in the order "
                f"{preview(levels.recorded)}; for sensitivity and specificity, the last is the "
                "positive level. To choose, pass levels to sensitivity_specificity_bounds."
            )
        if number and bounds.matched_by_guess:
            own = bounds.stated_classes if recorded.validated is None else bounds.classes
            yield DirectionWarning(
                f"The classes {preview(own or [])} of the bounds on {recorded.column!r} are taken "
                "for its confounder's levels, in their order. To choose, label the columns of "
                "every proxy's bounds with the confounder's own levels."
            )
        if mixed := [name for name in bounds.by if name in misclassified]:
            yield UserWarning(
                f"The bounds on {recorded.column!r} differ by {mixed[0]!r}, which is itself "
                "misclassified. No row's true group is known, so the groups' envelope is used."
            )


def about_reading(table: CountTable, options: Options) -> Iterator[Warning]:
    """How the data were read, where that was a guess or left something out."""
    layout, outcome = table.layout, table.outcome
    yield from about_row_order(table)
    if options.contrast is None and table.arm_order_guessed:
        treated, control = (table.arms[table.arm_order[i]] for i in (-1, 0))
        yield DirectionWarning(
            f"The effect is {treated!r} minus {control!r}, by the order of the levels of "
            f"{layout.treatment!r}. Set contrast=(treated, control) to choose."
        )
    if outcome.guessed:
        yield DirectionWarning(
            f"The event is {outcome.event!r}, by the order of the levels of "
            f"{layout.outcome!r}. Set event to choose."
        )
    if (
        layout.event is layout.censored is None
        and outcome.event is not None
        and suggests_censoring(layout.outcome)
    ):
        yield DirectionWarning(
            f"The event is taken as {layout.outcome!r} = {outcome.event!r}, but that column's name "
            "suggests that it marks censoring. If so, set censored to the level that means "
            "censored. Otherwise set event to the level that counts as 1."
        )
    if table.proxy_order_guessed and options.bounds.depend_on_order:
        yield DirectionWarning(
            f"The rows of lower_P and upper_P are taken as {layout.proxy!r} = "
            f"{preview(table.proxy_levels)}, in that order; for sensitivity and specificity, the "
            "last is the positive level. To choose, give the bounds as labelled DataFrames, or "
            "pass levels to sensitivity_specificity_bounds."
        )
    by_default = any(getattr(item, "level", 0) is None for item in options.assumptions)
    if by_default and table.class_order_guessed and options.bounds.stated_classes is None:
        yield DirectionWarning(
            f"The assumptions are about {layout.confounder!r} = {options.bounds.classes[-1]!r}, by "
            "the order of its levels. To choose the class, give each assumption a level."
        )
    if options.bounds.matched_by_guess:
        yield DirectionWarning(
            f"The columns of lower_P and upper_P are taken as {layout.confounder!r} = "
            f"{preview(options.bounds.classes)} and the rows as {layout.proxy!r} = "
            f"{preview(table.proxy_levels)}, in those orders. Label them with those levels to "
            "choose."
        )
    yield from _about_measurements(table, options)
    yield from _about_codes(table)
    if table.n_dropped:
        yield UserWarning(f"Dropped {table.n_dropped:,.10g} row(s) with missing values.")
