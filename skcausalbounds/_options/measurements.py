"""The user's statements that a column is mismeasured, and their checks."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import as_list
from .._data.layout import MAX_LEVELS, Recorded
from .._data.proxy_bounds import SHAPE, ProxyBounds
from .classes import stated_bounds

#: The most that the levels of all the mismeasured columns and of the confounders may multiply to.
MAX_PRODUCT = 2500


@dataclass(frozen=True, repr=False, eq=False)
class _Stated:
    column: Hashable
    lower: Any = None
    upper: Any = None
    _: KW_ONLY
    validated: Hashable | None = None

    _shape = SHAPE

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in ("lower", "upper") and not isinstance(value, Hashable):
                raise ValueError(
                    f"{type(self).__name__}'s {field.name} must be a single name; got a "
                    f"{type(value).__name__}."
                )
        self._bounds()

    def __repr__(self) -> str:
        def short(bound: Any) -> str:
            if isinstance(bound, pd.DataFrame):
                return f"<a frame of {len(bound)} rows>"
            return str(np.round(np.asarray(bound, float), 10).tolist())

        words = [repr(self.column), *(short(b) for b in (self.lower, self.upper) if b is not None)]
        given = ((field.name, getattr(self, field.name)) for field in fields(self) if field.kw_only)
        words += [f"{name}={value!r}" for name, value in given if value is not None]
        return f"{type(self).__name__}({', '.join(words)})"

    def _bounds(self) -> ProxyBounds:
        subject = f"{type(self).__name__}({self.column!r})"
        if self.validated is None and (self.lower is None or self.upper is None):
            raise ValueError(
                f"{subject} needs lower and upper, or a validated column. With "
                "sensitivity_specificity_bounds, put a * before the call."
            )
        try:
            return stated_bounds(self.lower, self.upper, self.column, self.validated)
        except ValueError as error:
            text = str(error).replace("lower_P", "lower").replace("upper_P", "upper")
            text = text.replace(SHAPE, self._shape).replace("P(W | U)", "the bounds")
            raise ValueError(f"In {subject}: {text}") from None


@dataclass(frozen=True, repr=False, eq=False)
class Misclassified(_Stated):
    """The treatment or the outcome records its true value with error.

    The accuracy must hold whatever the true values and the other columns' errors.

    Parameters
    ----------
    column : str
        The treatment's or the outcome's.
    lower, upper : array-like or DataFrame of shape (levels, levels), default=None
        Bounds on the chance of each recorded level, in a row, given each true level, in a column.
        They take every form that ``lower_P`` and ``upper_P`` take.
    validated : str, default=None
        A column that holds the true value in some rows, and is missing in the others. The bounds
        may then be left out, and with a learner ``column`` may be a continuous score.
    """

    __module__ = "skcausalbounds"
    _shape = "a row for each recorded level and a column for each true level"

    def _bounds(self) -> ProxyBounds:
        found = super()._bounds()
        if len(set(shape := found.lower.shape[-2:])) > 1:
            raise ValueError(
                f"Misclassified({self.column!r}) has bounds of shape {shape}. They must be square, "
                "since the recorded levels are the true ones."
            )
        return found


@dataclass(frozen=True, repr=False, eq=False)
class Proxy(_Stated):
    """A further proxy of the confounder, or the proxy of a further confounder.

    Nothing is assumed about how the errors of one confounder's proxies go together. Each accuracy
    must hold whatever the other confounders and their proxies.

    Parameters
    ----------
    column : str
        The proxy's.
    lower, upper : array-like or DataFrame
        As ``lower_P`` and ``upper_P`` are for the first proxy.
    of : str, default=None
        A name for a further confounder. Proxies with the same name are of the same one.
    validated : str, default=None
        A column that holds that further confounder in some rows, as ``confounder`` does the first.
    """

    _: KW_ONLY
    of: Hashable | None = None

    __module__ = "skcausalbounds"


def _axis(stated: _Stated, p: Mapping[str, Any]) -> str:
    column, roles = stated.column, {p["treatment"]: "x", p["outcome"]: "y"}
    if isinstance(stated, Proxy) and column in roles:
        raise ValueError(
            f"Proxy names {column!r}, which is the treatment or the outcome. Use Misclassified."
        )
    if isinstance(stated, Misclassified) and column not in roles:
        raise ValueError(
            f"Misclassified names {column!r}, which is neither the treatment {p['treatment']!r} "
            f"nor the outcome {p['outcome']!r}. For a mismeasured confounder, use Proxy."
        )
    return roles.get(column, "w")


def _confounders(proxies: list[Proxy], p: Mapping[str, Any]) -> dict[Hashable, Hashable | None]:
    """Each confounder's name, with any validated column. The first has no name."""
    found: dict[Hashable, Hashable | None] = {None: p["confounder"]}
    for each in proxies:
        if (name := _name(each, p)) is None and p["proxy"] is None:
            raise ValueError(
                f"proxy=None says that there is no hidden confounder, and {each.column!r} is given "
                "as its Proxy. Make that column the proxy."
            )
        if name is None and each.validated not in (None, p["confounder"]):
            raise ValueError(
                f"{each.column!r} is a proxy of the first confounder. Give its validated column "
                f"{each.validated!r} as confounder."
            )
        if len(columns := {found.get(name), each.validated} - {None}) > 1:
            raise ValueError(f"The confounder {name!r} has two validated columns. Give it one.")
        found[name] = next(iter(columns), None)
    return found


def _name(proxy: Proxy, p: Mapping[str, Any]) -> Hashable | None:
    return None if proxy.of in ("U", p["confounder"]) else proxy.of


def check_measurements(p: Mapping[str, Any]) -> tuple[list[Recorded], list[ProxyBounds]]:
    """The further columns and their bounds: proxies by confounder, the outcome, the treatment."""
    listed = as_list(given := p["measurements"])
    if not all(isinstance(each, _Stated) for each in listed):
        raise ValueError(
            f"measurements must be a list of Misclassified and Proxy objects; got {given!r}."
        )
    columns = [p["proxy"], *(each.column for each in listed)]
    for column in columns:
        if columns.count(column) > 1:
            note = ", and lower_P and upper_P are the proxy's" if column == p["proxy"] else ""
            raise ValueError(f"The column {column!r} has two measurements{note}. Give it one.")
    confounders = _confounders([each for each in listed if isinstance(each, Proxy)], p)
    found = []
    for each in listed:
        bounds = each._bounds()
        own = Recorded(
            _axis(each, p), each.column, bounds.proxy_levels, each.validated, len(bounds.classes)
        )
        if isinstance(each, Proxy):
            name = _name(each, p)
            number = list(confounders).index(name)
            own = own._replace(validated=confounders[name], confounder=number, of=name)
        found.append((own, bounds))
    truths = {own.truth: own.validated for own, _ in found} | {("w", 0): p["confounder"]}
    for name in (names := [each for each in truths.values() if each is not None]):
        if names.count(name) > 1:
            raise ValueError(f"{name!r} is the validated column of two things. Give each its own.")
    found.sort(key=lambda pair: ("wyx".index(pair[0].axis), pair[0].confounder))
    return [own for own, _ in found], [bounds for _, bounds in found]


def check_sizes(columns: list[Recorded], accuracies: list[ProxyBounds]) -> None:
    """Refuse more combinations of levels than a programme can hold, of those that are known yet."""
    shapes = [np.maximum(bounds.lower.shape[-2:], 1).tolist() for bounds in accuracies]
    pairs = list(zip(columns, shapes, strict=True))
    n_proxy = math.prod(shape[0] for each, shape in pairs if each.axis == "w")
    n_classes = math.prod({e.confounder: shape[1] for e, shape in pairs if e.axis == "w"}.values())
    n_labels = math.prod({e.validated: s[1] for e, s in pairs if e.validated is not None}.values())
    for subject, size, limit in (
        ("proxies", n_proxy, MAX_LEVELS),
        ("confounders", n_classes, MAX_LEVELS),
        ("validated columns", n_labels, MAX_LEVELS),
        (
            "mismeasured columns and the confounders",
            n_classes * math.prod(shape[0] for shape in shapes),
            MAX_PRODUCT,
        ),
    ):
        if size > limit:
            raise ValueError(
                f"The numbers of levels of the {subject} multiply to {size:,}, and the limit is "
                f"{limit:,}. Merge some levels, or give fewer measurements."
            )
