"""A frame's complete rows."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from .covariates import empty_covariate
from .frames import as_amounts, as_column, check_names, column_names, missing_rows, take_columns
from .layout import Layout
from .sampling import units_lost
from .survival import supplied_by


@dataclass(frozen=True)
class Rows:
    """The columns in use, with each row's count, weight, group and survey stratum, if any."""

    columns: dict[Hashable, pd.Series]
    count: Floats | None
    weight: Floats | None
    group: Ints | None
    survey_stratum: Ints | None
    reordered: tuple[str, ...] = ()
    n_dropped: float = 0.0
    empty_units: Floats | None = None

    def only(self, kept: Floats) -> "Rows":
        columns = {name: column[kept] for name, column in self.columns.items()}
        count, weight, group, survey_stratum = (
            None if array is None else array[kept]
            for array in (self.count, self.weight, self.group, self.survey_stratum)
        )
        empty = units_lost(kept, self.survey_stratum, self.count, self.group, self.empty_units)
        return Rows(
            columns, count, weight, group, survey_stratum, self.reordered, empty_units=empty
        )


def _is_reordered(frame: Any, value: Any) -> bool:
    """Rows are matched by position, as in scikit-learn; pandas' users may expect the index."""
    return (
        isinstance(frame, pd.DataFrame)
        and isinstance(value, pd.Series | pd.DataFrame)
        and len(value) == len(frame)
        and not value.index.equals(frame.index)
        and bool(value.index.isin(frame.index).all())
    )


def _read(frame: Any, layout: Layout, y: Any, extras: dict[str, Any]) -> Rows:
    present = column_names(frame)
    from_y, roles = supplied_by(y, layout, present), layout.roles
    check_names([*present, *(name for name in from_y if name not in present)], roles)
    named = [(role, value) for role, value in extras.items() if isinstance(value, str)]
    for pair in named:  # a group may be a covariate too
        check_names(present, [pair])
    names = dict.fromkeys(name for _, name in roles + named if name not in from_y)
    columns = take_columns(frame, list(names), layout.learned)
    n_rows = len(columns[layout.treatment])
    if n_rows == 0:
        raise ValueError("X is empty: it has no rows. Check the filter or the file that made it.")
    arguments = {"y": y if from_y else None} | extras
    reordered = tuple(name for name, value in arguments.items() if _is_reordered(frame, value))
    columns |= {name: as_column(values, "y", n_rows) for name, values in from_y.items()}

    given = {}
    for role, value in extras.items():
        if value is not None:
            given[role] = (
                columns[value] if isinstance(value, str) else as_column(value, role, n_rows)
            )
            if (
                absent := missing_rows(given[role], role)
            ) is not None and layout.missing == "raise":
                raise ValueError(
                    f"{role} has {absent.sum()} missing value(s). Fill them, or set missing='drop' "
                    "to leave those rows out."
                )
    count = weight = group = survey_stratum = None
    if layout.count is not None:
        count = as_amounts(columns[layout.count], f"The count column {layout.count!r}")
    if "sample_weight" in given:
        weight = as_amounts(given["sample_weight"], "sample_weight")
    if "groups" in given:
        group = pd.factorize(given["groups"])[0]
    if "survey_strata" in given:
        survey_stratum = pd.factorize(given["survey_strata"])[0]
        if group is not None:  # surveys number their units afresh in each stratum
            group = np.where(
                group < 0, -1, pd.factorize(group * (survey_stratum.max() + 2) + survey_stratum)[0]
            )
    return Rows(
        {name: columns[name] for _, name in roles}, count, weight, group, survey_stratum, reordered
    )


def _without_missing(rows: Rows, layout: Layout) -> Rows:
    lacking = [codes < 0 for codes in (rows.group, rows.survey_stratum) if codes is not None]
    lacking += [] if rows.weight is None else [np.isnan(rows.weight)]
    dropped = np.any(lacking, axis=0) if np.any(lacking) else None
    for role, name in layout.roles:
        if name in layout.validated or (
            role == "covariates" and name in layout.learned and not layout.drop_learned
        ):
            continue
        subject = f"The {role} column {name!r}"
        absent = missing_rows(rows.columns[name], subject)
        if absent is None:
            continue
        if absent.all() and len(absent) > 1 and role == "covariates":
            raise empty_covariate(name)
        if layout.missing == "raise":
            raise ValueError(
                f"{subject} has {_observations(rows, absent):,.10g} missing value(s). "
                "Fill them, or set missing='drop' to leave those rows out."
            )
        dropped = absent if dropped is None else dropped | absent
    if dropped is None:
        return rows
    if dropped.all():
        raise ValueError(
            "Every row of X has a missing value, so no rows are left. Check the columns."
        )
    return replace(rows.only(~dropped), n_dropped=_observations(rows, dropped))


def _observations(rows: Rows, mask: Floats) -> float:
    return float(mask.sum() if rows.count is None else np.nan_to_num(rows.count[mask], nan=1).sum())


def read_rows(frame: Any, layout: Layout, y: Any, extras: dict[str, Any]) -> Rows:
    """Check the columns, and refuse or drop incomplete rows. ``extras`` are those of ``fit``."""
    return _without_missing(_read(frame, layout, y, extras), layout)
