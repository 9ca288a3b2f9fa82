"""Each measurement's accuracy, as sensitivity and specificity where those apply."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._data.labels import truth_of
from ..._data.layout import Levels, Recorded
from ..._data.levels import find
from ..._data.proxy_bounds import ProxyBounds
from ..._model.measurement import Measurement
from ..._text import describe
from ..._typing import Floats
from .. import wording
from .blocks import Block, Paragraph
from .tables import listing
from .view import HIDDEN, View


class Binary(NamedTuple):
    """A column's ``positive`` level, and the ends (group, 2) of its two accuracies."""

    positive: Any
    sensitivity: Floats
    specificity: Floats


def as_binary(recorded: Recorded, own: Levels, bounds: ProxyBounds) -> Binary | None:
    """From bounds that are in the order of the column's levels; None unless they are two by two."""
    if bounds.lower.shape[-2:] != (2, 2):
        return None
    lower, upper = (bound.reshape(-1, 2, 2) for bound in bounds[:2])
    ends = np.stack(Measurement(recorded.axis, lower, upper).attainable, -1)
    row = find(recorded.levels[-1], own.recorded) if recorded.levels else None
    column = row = 1 if row is None else row
    if recorded.axis == "w" and bounds.stated_classes is not None:  # the classes were reordered
        column = int(ends[:, row].sum((0, 2)).argmax())
    elif bounds.proxy_levels is not None and set(bounds.classes) == set(own.recorded):
        column = bounds.classes.index(own.recorded[row])
    return Binary(own.recorded[row], ends[:, row, column], ends[:, 1 - row, 1 - column])


def measured(view: View) -> Iterator[tuple[Recorded, Levels, ProxyBounds]]:
    """Every column that has errors, with its levels and bounds."""
    result = view.result
    for (recorded, own), bounds in zip(
        result.table.measurements, result.options.accuracies, strict=True
    ):
        if recorded.column is not None:
            yield recorded, own, bounds


def _is_open(bounds: ProxyBounds) -> bool:
    return not bounds.lower.any() and bool((bounds.upper == 1).all())


def _percent(ends: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{100 * end:.6g}%" for end in ends.round(10) + 0.0))


def in_words(view: View, recorded: Recorded, own: Levels, bounds: ProxyBounds) -> str:
    """What a column measures and how well, for a methods section."""
    name, source = recorded.column, view.source(recorded.column)
    if recorded.axis == "w" and view.is_record(recorded):
        text = f"We allowed for misclassification of the confounder {name}"
    elif recorded.axis == "w":
        how = "was not observed" if recorded.validated is None else "was observed only in part"
        true = view.truth(recorded)
        text = f"The confounder{f' ({true})' * (true != f'the {HIDDEN}')} {how}"
        text += f", and we used {name} as its proxy"
    else:
        text = f"We allowed for misclassification of {name}"
    if not _is_open(bounds):
        if (found := as_binary(recorded, own, bounds)) is None or len(found.sensitivity) > 4:
            text += ", with the chance of each recorded level bounded as tabulated"
        else:
            groups = [f" where {describe(bounds.by, each)}" for each in bounds.groups or []] or [""]
            parts = [
                f"a sensitivity of {_percent(first)} and a specificity of {_percent(second)}{where}"
                for first, second, where in zip(*found[1:], groups, strict=True)
            ]
            text += f", assuming {', and '.join(parts)}"
            text += (
                ""
                if found.positive in (1, "yes", "Yes")
                else f", with {found.positive} as positive"
            )
    return f"{text}{f' ({source})' if source else ''}."


def _matrix(view: View, recorded: Recorded, own: Levels, bounds: ProxyBounds) -> list[Block]:
    ends = np.stack(bounds[:2], -1).reshape(-1, len(bounds.classes), 2)
    cases = [(*group, level) for group in bounds.groups or [()] for level in own.recorded]
    rows = [[*case, *map(_percent, row)] for case, row in zip(cases, ends, strict=True)]
    true, source = truth_of(view.result.table, recorded), view.source(recorded.column)
    header = [*bounds.by, recorded.column, *(f"{true} = {name}" for name in bounds.classes)]
    text = f"The chance of each recorded level of {recorded.column}, at each true level"
    return [
        Paragraph(f"{text}{f' (source: {source})' if source else ''}:"),
        *listing(header, rows, len(bounds.by) + 1),
    ]


def accuracy_blocks(view: View) -> list[Block]:
    """One table for the binary columns, and one for each of the others."""
    rows, others = [], []
    for recorded, own, bounds in measured(view):
        if _is_open(bounds):
            continue
        if (found := as_binary(recorded, own, bounds)) is None:
            others += _matrix(view, recorded, own, bounds)
            continue
        for first, second, group in zip(*found[1:], bounds.groups or [()], strict=True):
            where = f", where {describe(bounds.by, group)}" if group else ""
            record = (
                f"{recorded.column} = {found.positive}{where}",
                truth_of(view.result.table, recorded),
            )
            rows.append(
                [
                    *record,
                    view.source(recorded.column) or "not given",
                    _percent(first),
                    _percent(second),
                ]
            )
    if not rows:
        return others
    header = ["Recorded as", "Stands for", "Source", "Sensitivity", "Specificity"]
    if not view.sources:
        header, *rows = ([*row[:2], *row[3:]] for row in (header, *rows))
    text = (
        "The accuracy that was assumed. Sensitivity is the proportion of those with a condition "
        "who are recorded as having it, and specificity is the proportion of those without it who "
        "are recorded as not having it."
    )
    return [Paragraph(text), *listing(header, rows, len(header) - 2), *others]


def differential_in_words(view: View) -> str:
    """What the errors may depend on."""
    layout, model = view.result.table.layout, view.result.options.model
    given = [layout.treatment, *[layout.outcome] * (not model.proxy_affects_outcome)]
    given += [layout.exposure_proxy] * (layout.exposure_proxy is not None)
    cells = f"between the groups of {wording.listed(given)}"
    if wording.accuracies_are_known(view.result):
        return "The accuracy is taken as known."
    if model.name == "differential":
        together = ", and errors in different variables may occur together" * bool(layout.further)
        return (
            f"Within those limits, the accuracy may differ {cells} (differential error){together}."
        )
    text = f"The accuracy does not differ {cells} (non-differential error)"
    text += ", and errors in different variables are independent" * bool(layout.further)
    return f"{text}.{' The relaxed model uses only part of that.' * (model.name == 'relaxed')}"
