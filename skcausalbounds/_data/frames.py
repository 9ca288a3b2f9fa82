"""Take the needed columns from any kind of frame, and check their values."""

from collections.abc import Hashable, Sequence
from difflib import get_close_matches
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from .._typing import Floats
from .levels import preview


def column_names(frame: Any) -> list[Hashable]:
    """The names of a pandas, Polars, Arrow or Dask frame's columns."""
    if isinstance(frame, pd.DataFrame):
        return frame.columns.tolist()
    if nw.dependencies.is_pyarrow_table(frame):
        return list(frame.column_names)
    if nw.dependencies.is_dask_dataframe(frame):
        return list(frame.columns)
    wrapped = nw.from_native(frame, pass_through=True)
    if not isinstance(wrapped, nw.DataFrame | nw.LazyFrame):
        raise ValueError(
            f"X must be a pandas, Polars, Arrow or Dask frame with named columns; got "
            f"{type(frame).__name__}. In a Pipeline, call set_output(transform='pandas')."
        )
    return list(wrapped.collect_schema().names())


def check_names(present: Sequence[Hashable], roles: Sequence[tuple[str, Hashable]]) -> None:
    """Each role needs a column of its own, which the frame has exactly once."""
    taken: dict[Hashable, str] = {}
    for role, name in roles:
        if name in taken:
            raise ValueError(
                f"Column {name!r} is given twice, as {taken[name]} and as {role}. "
                "Give each its own column."
            )
        taken[name] = role
        if name not in present:
            close = get_close_matches(str(name), [str(column) for column in present], 1)
            advice = f"Did you mean {close[0]!r}?" if close else f"Set {role} to one of them."
            raise ValueError(
                f"The {role} column {name!r} is missing: the columns are {preview(present, 20)}. "
                f"{advice}"
            )
        if present.count(name) > 1:
            raise ValueError(
                f"The {role} column {name!r} appears {present.count(name)} times in the frame. "
                "Rename or drop the duplicates."
            )


def _to_pandas(column: Any, from_pandas: bool, categorical: bool) -> pd.Series:
    """A narwhals column. Categories keep their order only where somebody chose it.

    Others become text, unless they are to stay ``categorical``.
    """
    native = column.to_native()
    if column.dtype.is_integer() and column.null_count() and (column.abs().max() or 0) > 2**53:
        return pd.Series(column.to_list(), dtype=object)  # floats would merge long IDs
    if hasattr(native, "type"):  # Arrow
        series = native.to_pandas()
        chosen = categorical or from_pandas or getattr(native.type, "ordered", False)
        return series.astype(object) if series.dtype == "category" and not chosen else series
    if column.dtype == nw.Enum:
        levels = column.cat.get_categories().to_list()
        return pd.Series(pd.Categorical(column.cast(nw.String).to_numpy(), levels, ordered=True))
    if column.dtype == nw.Categorical:
        text = column.cast(nw.String).to_numpy()
        return pd.Series(text, dtype="category" if categorical else None)
    return pd.Series(column.to_numpy())


def take_columns(
    frame: Any, names: Sequence[Hashable], categorical: Sequence[Hashable] = ()
) -> dict[Hashable, pd.Series]:
    """The named columns, as pandas Series that must not be written to."""
    if nw.dependencies.is_dask_dataframe(frame):
        frame = frame[list(names)].compute()
    if isinstance(frame, pd.DataFrame):
        return {name: frame[name] for name in names}
    from_pandas = False
    if nw.dependencies.is_pyarrow_table(frame):
        frame, from_pandas = frame.select(list(names)), frame.schema.pandas_metadata is not None
    wrapped = nw.from_native(frame).select([nw.col(str(name)) for name in names])
    eager = wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
    return {
        name: _to_pandas(eager.get_column(str(name)), from_pandas, name in categorical)
        for name in names
    }


def n_rows(frame: Any) -> int:
    """The number of rows of any frame."""
    if isinstance(frame, pd.DataFrame):
        return len(frame)
    return len(*take_columns(frame, column_names(frame)[:1]).values())


def as_column(values: Any, argument: str, length: int) -> pd.Series:
    """An argument with one value for each row, matched by position."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series | pd.Categorical):
        values = np.asarray(values, dtype=object if isinstance(values, list) else None)
        values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.shape != (length,):
        raise ValueError(
            f"{argument} has shape {values.shape}, but X has {length} rows. Give one value a row."
        )
    return pd.Series(values).infer_objects()


def as_numbers(column: pd.Series, subject: str) -> Floats:
    """A column's values as floats, with NaN where they are missing."""
    try:
        if column.dtype.kind in "mMc":
            raise TypeError(f"its type is {column.dtype}")
        if column.dtype.kind == "O":
            column = column.astype(object).where(column.notna(), np.nan)
        if isinstance(column.dtype, np.dtype):
            numbers = np.asarray(column.values, float)
        else:
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{subject} must hold real numbers, but {error}. Recode it.") from None
    if (n_infinite := int(np.isinf(numbers).sum())) > 0:
        raise ValueError(
            f"{subject} has {n_infinite} infinite value(s). Correct or remove those rows."
        )
    return numbers


def as_amounts(column: pd.Series, subject: str) -> Floats:
    """Counts or weights: numbers that are not negative."""
    numbers = as_numbers(column, subject)
    if (numbers < 0).any():
        raise ValueError(
            f"{subject} has {int((numbers < 0).sum())} negative value(s), down to "
            f"{np.nanmin(numbers):g}. Correct or remove those rows."
        )
    return numbers


def missing_rows(column: pd.Series, subject: str) -> Floats | None:
    """Which rows have no value; None if all have one. Infinite values are refused."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iub":
        return None
    absent = (
        np.isnan(as_numbers(column, subject)) if dtype.kind == "f" else column.isna().to_numpy()
    )
    return absent if absent.any() else None
