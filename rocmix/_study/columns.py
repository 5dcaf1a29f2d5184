"""Take X apart into columns, whatever kind of table it is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._checks import LIMITS, Array, check_limit
from .._findings import Finding

ONE_COLUMN_EACH = "X needs one row per subject and one column per test."


@dataclass(frozen=True)
class Column:
    """One column as it came. `order` holds the categories of an ordered categorical."""

    values: Array
    order: tuple[Any, ...] | None = None
    categorical: bool = False
    dtype: Any = None  # in the data frame's own library


@dataclass(frozen=True)
class Columns:
    names: tuple[str, ...]
    columns: tuple[Column, ...]
    library: str | None = None  # of a data frame

    def __len__(self) -> int:
        return len(self.columns[0].values)


def is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, Real | Decimal):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def plain(value: Any) -> Any:
    """Return NumPy's scalars and a database's decimals as Python's own numbers and text."""
    if isinstance(value, Decimal):
        return int(value) if float(value).is_integer() else float(value)
    return value.item() if isinstance(value, np.generic) else value


def spelling(value: Any) -> Any:
    """Return what identifies a label: case, spaces and a number's spelling do not."""
    if is_missing(value):
        return None
    if not isinstance(value, str):
        return plain(value)
    text = " ".join(value.split()).casefold()
    try:
        number = float(text)
    except ValueError:
        return text
    return None if np.isnan(number) else number


def read_series(series: Any) -> Column:
    """Read a narwhals series."""
    return replace(_read_values(series), dtype=getattr(series.to_native(), "dtype", None))


def _read_values(series: Any) -> Column:
    categorical = series.dtype in (nw.Categorical, nw.Enum)
    if series.dtype.is_numeric():
        values = series.to_numpy()
        if values.dtype.kind in "iuf":
            return Column(values)
    if series.dtype == nw.Boolean and not series.null_count():
        return Column(np.asarray(series.to_numpy(), dtype=bool))
    values = np.fromiter(series.to_list(), dtype=object, count=len(series))
    return Column(values, _stated_order(series) if categorical else None, categorical)


def _stated_order(series: Any) -> tuple[Any, ...] | None:
    """Return a categorical's categories if the user has put them in order."""
    if series.implementation.is_polars() and series.dtype != nw.Enum:
        return None  # polars orders a Categorical by first appearance, which is no clinical order
    if hasattr(getattr(series.to_native(), "dtype", None), "pyarrow_dtype"):
        arrow = series.to_arrow()  # pandas has no `.cat` for an Arrow dictionary
        arrow = arrow.combine_chunks() if hasattr(arrow, "combine_chunks") else arrow
        return tuple(arrow.dictionary.to_pylist()) if arrow.type.ordered else None
    if nw.is_ordered_categorical(series):
        return tuple(series.cat.get_categories().to_list())
    return None


def require_computed(name: str, table: Any) -> None:
    """Refuse a table whose values are not in memory yet."""
    library = type(table).__module__.partition(".")[0]
    if library in ("dask", "dask_expr") and hasattr(table, "npartitions"):
        if hasattr(table, "index"):  # a Dask array converts itself
            raise TypeError(f"{name} is a lazy Dask table. Pass {name}.compute().")
    elif not hasattr(table, "shape") and isinstance(
        nw.from_native(table, pass_through=True), nw.LazyFrame
    ):
        raise TypeError(f"{name} is a lazy frame. Compute it first, as with {name}.collect().")


def _require_distinct_names(X: Any) -> None:
    names = getattr(X, "column_names", None) if not hasattr(X, "index") else None
    names = getattr(X, "columns", ()) if names is None else names
    for name, count in Counter(map(str, names)).items():
        if count > 1:
            raise ValueError(
                f"X has {count} columns named {name!r}. Drop the duplicate, or rename it."
            )


def row_labels(table: Any) -> Any:
    """Return the index of a pandas frame or series, and None for anything else."""
    wrapped = nw.from_native(table, eager_only=True, allow_series=True, pass_through=True)
    return nw.maybe_get_index(wrapped) if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def read_numbers(name: str, given: Any, duty: str) -> Array:
    """Return a copy in floats, with NaN for what is missing. `duty` ends "{name} must ..."."""
    require_computed(name, given)
    try:
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(float), np.nan)
        return np.asarray(given).astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must {duty}, in numbers: {error}.") from None


def alignment_findings(X: Any, **others: Any) -> tuple[Finding, ...]:
    """Rows are matched by position, as in scikit-learn, where pandas users may expect labels."""
    rows = row_labels(X)
    return tuple(
        Finding(
            f"X and {name} have the same index in different orders, and were matched by position.",
            f"To match by index pass {name}.loc[X.index]; if position is right, {name}.to_numpy().",
        )
        for name, other in others.items()
        if rows is not None
        and (own := row_labels(other)) is not None
        and not own.equals(rows)
        and own.is_unique
        and set(own) == set(rows)
    )


def _check_width(n_columns: int) -> None:
    """Refuse at once what is far too wide. The tests are counted when the roles are known."""
    if n_columns > 2 * LIMITS["tests"]:
        check_limit("tests", n_columns, ONE_COLUMN_EACH)


def read_columns(X: Any) -> Columns:
    """Return the columns of a data frame, an array or a list of rows."""
    if sparse.issparse(X):
        raise TypeError("X is sparse, and dense data is required. Pass X.toarray().")
    require_computed("X", X)
    _require_distinct_names(X)
    shape: Any = getattr(X, "shape", None) or (len(X) if isinstance(X, Sequence) else 0,)
    check_limit("rows", shape[0], "Count equal rows and pass the counts as sample_weight.")
    if len(shape) == 2:
        _check_width(shape[1])
        check_limit("values in one working array", 2 * shape[0] * shape[1], "Use fewer columns.")
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame) and min(frame.shape) > 0:
        columns = tuple(read_series(frame.get_column(name)) for name in frame.columns)
        return Columns(tuple(map(str, frame.columns)), columns, frame.implementation.name.lower())
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    array = np.asarray(X)
    if array.dtype.kind in "US":
        array = np.asarray(X, dtype=object)  # keeps the numbers of a list that also holds text
    if array.ndim == 1:
        raise ValueError(
            "X must have one column per test, but it is one-dimensional. Reshape your data: "
            "for a single test pass frame[['name']] or array.reshape(-1, 1)."
        )
    array = check_array(array, dtype=None, ensure_all_finite=False, input_name="X")
    _check_width(array.shape[1])
    return Columns(tuple(f"x{j}" for j in range(array.shape[1])), tuple(map(Column, array.T)))
