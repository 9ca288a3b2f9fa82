"""From the user's assumptions, in labels, to claims about a table's classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._programmes.claims import Claim
from .._tabulation.layout import CountTable
from .._tabulation.levels import find, preview
from .._tabulation.proxy_bounds import ProxyBounds
from .._typing import Floats
from .assumptions import (
    Assumption,
    MaxDifferential,
    OutcomeAssociation,
    Prevalence,
    TreatmentAssociation,
)


def _class(assumption: Assumption, label: Any, default: int, bounds: ProxyBounds) -> int:
    label = (bounds.stated_classes or bounds.classes)[default] if label is None else label
    if (place := find(label, bounds.classes)) is None:
        raise ValueError(
            f"{assumption!r} names the class {label!r}, and the confounder's levels are "
            f"{preview(bounds.classes)}. Use one of those, or label the bounds' columns."
        )
    return place


def _claim(
    item: Assumption, number: int, table: CountTable, bounds: ProxyBounds, contrast: Floats
) -> Claim:
    if isinstance(item, MaxDifferential):
        return Claim("differential", number, 0.0, float(item.amount))
    assert isinstance(item, Prevalence | TreatmentAssociation | OutcomeAssociation)
    level = _class(item, item.level, -1, bounds)
    claim = Claim("prevalence", number, float(item.low), float(item.high), level)
    if isinstance(item, TreatmentAssociation):
        if not contrast.min() < 0 < contrast.max():
            raise ValueError(
                f"{item!r} needs treated and control arms. Set contrast=(treated, control)."
            )
        return claim._replace(name="treatment", by_level=np.sign(contrast))
    if isinstance(item, OutcomeAssociation):
        reference, values = _class(item, item.reference, 0, bounds), table.outcome.values
        if reference == level:
            raise ValueError(
                f"{item!r} compares the class {bounds.classes[level]!r} with itself. Set reference."
            )
        if values.min() < 0:
            raise ValueError(
                f"{item!r} is a ratio, and {table.layout.outcome!r} goes down to "
                f"{values.min():g}. Shift the outcome so that it is never negative."
            )
        return claim._replace(
            name="outcome", reference=reference, by_level=values / (values.max() or 1)
        )
    return claim


def claims_for(
    assumptions: Sequence[Assumption], table: CountTable, bounds: ProxyBounds, contrast: Floats
) -> list[Claim]:
    """One for each assumption, in order."""
    return [_claim(item, n, table, bounds, contrast) for n, item in enumerate(assumptions)]
