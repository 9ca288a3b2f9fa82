"""Match priors to a fit's columns and levels."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.layout import CountTable, Levels, Recorded
from ..._data.levels import find, natural_order, preview
from ..._data.proxy_bounds import ProxyBounds
from ..._exceptions import DirectionWarning
from ..._inference.corrected import Error
from ..._model.measurement import Measurement
from ..._options.options import Options
from ..._options.priors import Prior
from ..._typing import Floats


class Column(NamedTuple):
    """A mismeasured column, with its place among the fit's measurements and on a table's axes.

    It has a ``prior`` with its positive level, or else an accuracy that is known.
    """

    number: int
    axis: int
    levels: list[Any]
    prior: Prior | None
    known: Floats | None = None

    def matrices(self, sensitivity: Floats, specificity: Floats) -> Floats:
        """From accuracies (group, draw), the chances (recorded, true, group, draw)."""
        assert self.prior is not None
        positive, negative = np.broadcast_arrays(sensitivity, specificity)
        found = np.array([[negative, 1 - positive], [1 - negative, positive]])
        return found if self.levels.index(self.prior.positive) else found[::-1, ::-1]


def check_binary(table: CountTable, options: Options, priors: list[Prior]) -> None:
    """Refuse a prior on a column that has not two levels, or that stands for more."""
    columns = [each.column for each in priors]
    for (recorded, own), bounds in zip(table.measurements, options.accuracies, strict=True):
        if recorded.column in columns and (len(own.recorded), len(bounds.classes)) != (2, 2):
            found = f"its bounds have {len(bounds.classes)} true levels"
            raise ValueError(
                f"A Prior gives a sensitivity and a specificity, so {recorded.column!r} must have "
                "two levels; "
                f"{found if len(own.recorded) == 2 else f'it has {preview(own.recorded)}'}."
            )


def _positive(
    prior: Prior, recorded: Recorded, own: Levels, options: Options, cautions: list[Warning]
) -> Any:
    levels, named = own.recorded, prior.positive
    if named is None and recorded.levels is not None:
        named, order = recorded.levels[-1], natural_order(levels)
        is_doubtful = order is not None and find(named, levels) != order[-1]
    elif named is None and recorded.axis == "y" and options.layout.event is not None:
        named, is_doubtful = options.layout.event, False
    else:
        is_doubtful = named is None and own.recorded_guessed
    if (place := -1 if named is None else find(named, levels)) is None:
        raise ValueError(
            f"Prior({prior.column!r}) has positive={named!r}, and that column has the levels "
            f"{preview(levels)}. Name one of those."
        )
    if prior.positive is None and recorded.axis == "x" and options.contrast:
        is_doubtful = find(options.treated, levels) != place % 2
    if is_doubtful:
        cautions.append(
            DirectionWarning(
                f"The sensitivity in Prior({prior.column!r}) is taken as that for the level "
                f"{levels[place]!r}. To choose, give the Prior a positive level."
            )
        )
    return levels[place]


def _uniform(column: Hashable, levels: list[Any], bounds: ProxyBounds) -> Prior:
    """Over the stated bounds of a column that was given no prior."""
    from scipy.stats import uniform

    if bounds.by or bounds.lower.shape != (2, 2):
        raise ValueError(
            f"The accuracy of {column!r} is only bounded, and a draw must fix it. Give it a Prior "
            "if it is binary, or else equal lower and upper bounds."
        )
    limits = Measurement("w", bounds.lower, bounds.upper).attainable
    pairs = np.diagonal(limits, axis1=1, axis2=2).T.tolist()
    negative, positive = (uniform(a, b - a) if b - a > 1e-12 else a for a, b in pairs)
    return Prior(column, positive, negative, positive=levels[1])


def columns_for(
    table: CountTable, options: Options, priors: list[Prior], cautions: list[Warning]
) -> list[Column]:
    """One column for each thing that is mismeasured. A known accuracy needs no second proxy."""
    given, found = {each.column: each for each in priors}, dict[tuple[str, int], int]()
    for number, (recorded, _) in enumerate(table.measurements):
        first = table.layout.measurements[found.setdefault(recorded.truth, number)].column
        if recorded.column in given and first != recorded.column and first in given:
            raise ValueError(
                f"{first!r} and {recorded.column!r} are proxies of one confounder, and either "
                "one's accuracy fixes the effect. Give a Prior for one of them."
            )
        if recorded.column in given:
            found[recorded.truth] = number
    columns = []
    for place, number in enumerate(found.values()):
        (recorded, own), bounds = table.measurements[number], options.accuracies[number]
        axis, prior = {"x": 1, "y": 2}.get(recorded.axis, 3 + place), given.get(recorded.column)
        is_square = bounds.lower.shape == (len(own.recorded),) * 2
        if prior is not None:
            prior = replace(prior, positive=_positive(prior, recorded, own, options, cautions))
        elif not (is_square and np.allclose(bounds.lower, bounds.upper, 0, 1e-12)):
            prior = _uniform(recorded.column, own.recorded, bounds)
            cautions.append(
                UserWarning(
                    f"{recorded.column!r} has no Prior, so its sensitivity and specificity are "
                    "drawn uniformly from their bounds."
                )
            )
        columns.append(Column(number, axis, own.recorded, prior, None if prior else bounds.lower))
    return columns


def _by(prior: Prior, table: CountTable, kinds: pd.DataFrame) -> tuple[int, list[Any]]:
    """The axis that it differs by, and that axis's levels."""
    if prior.by == table.layout.treatment:
        return 1, table.arms
    if prior.by != table.layout.outcome:
        return 0, kinds[prior.by].tolist()
    if table.outcome.continuous or table.layout.horizon is not None:
        raise ValueError(
            f"Prior({prior.column!r}) differs by {prior.by!r}, but with follow_up or a continuous "
            "outcome, the cells are not its levels. Leave by out."
        )
    return 2, table.outcome.levels


def errors_for(
    columns: list[Column], drawn: dict[int, list[Floats]], table: CountTable, kinds: pd.DataFrame
) -> Iterator[Error]:
    """``drawn`` has the accuracies of each column that has a prior, by its number."""
    for column in columns:
        if (prior := column.prior) is None:
            yield Error(column.axis, np.asarray(column.known)[..., None, None])
            continue
        error = Error(column.axis, column.matrices(*drawn[column.number]))
        if prior.by is not None:
            axis, levels = _by(prior, table, kinds)
            groups = [find(level, prior._groups) for level in levels]
            if None in groups:
                raise ValueError(
                    f"Prior({prior.column!r}) leaves out the group {prior.by}="
                    f"{levels[groups.index(None)]}. It has {preview(prior._groups)}. Add it."
                )
            error = error._replace(by=axis, group=np.array(groups))
        yield error


def allowed_by_data(counts: Floats, column: Column, error: Error) -> str:
    """The accuracies for which no corrected count is negative, if no other column has errors."""
    assert column.prior is not None
    prior, by_level = column.prior, np.moveaxis(counts, column.axis, 0)
    with np.errstate(invalid="ignore"):
        shares = by_level[column.levels.index(prior.positive)] / by_level.sum(0)
    shares = np.moveaxis(np.expand_dims(shares, column.axis), error.by, 0)
    group, ranges = np.broadcast_to(error.group, len(shares)), []
    for number, name in enumerate(prior._groups):
        if np.isfinite(own := shares[group == number]).any():
            least = np.ceil(1000 * np.array([np.nanmax(own), 1 - np.nanmin(own)]) - 1e-9) / 1000
            where = "" if prior.by is None else f" where {prior.by}={name}"
            ranges.append(
                "a sensitivity from {:.3f} to 1 and a specificity from {:.3f} to 1".format(*least)
                + where
            )
    return f"For {prior.column!r} = {prior.positive!r}, the data allow {', and '.join(ranges)}."
