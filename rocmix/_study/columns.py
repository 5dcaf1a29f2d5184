"""Take X apart into columns, whatever kind of table it is."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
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
from .._rounding import rounded, with_true_zeros

ONE_COLUMN_EACH = "X needs one row per subject and one column per test."
EXACT_INTEGERS = 2**53  # a float holds every whole number up to this

_INTEGER = re.compile(r"[-+]?\d{1,40}")
_INVISIBLE = re.compile("[\x00\xad\u200b\u2060\ufeff]")  # padding, and marks that have no width
_NESTED = (list, dict, set, np.ndarray)


@dataclass(frozen=True)
class Column:
    """One column of values. `order` holds the categories of an ordered categorical."""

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

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.columns)


def is_missing(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return not value.strip()
    if isinstance(value, Real | Decimal):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "StataMissingValue")


def plain(value: Any) -> Any:
    """Return NumPy's scalars and a database's decimals as Python's own numbers and text."""
    if isinstance(value, Decimal):
        return int(value) if float(value).is_integer() else float(value)
    return value.item() if isinstance(value, np.generic) else value


def one_or_several(values: Any) -> Iterable[Any]:
    """Return a collection as it is, and any single value, such as a word, in a list."""
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    return values if several else [values]


def decoded(value: Any) -> Any:
    """Return bytes as text. SAS files that are not in UTF-8 are mostly in Windows' Latin-1."""
    if not isinstance(value, bytes):
        return value
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return value.decode(encoding)
    return value.decode("latin-1")


def composed(text: str) -> str:
    """Return the one form of texts that look alike: an é may be one character or two."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def _folded(text: str) -> str:
    return " ".join(composed(text.casefold()).split())


def spelling(value: Any) -> Any:
    """Return what tells classes or results apart: case, spaces, notation and rounding do not."""
    if is_missing(value):
        return None
    value = decoded(plain(value))
    if isinstance(value, str):
        text = _folded(value)
        if _INTEGER.fullmatch(text):
            return int(text)
        try:
            value = float(text)
        except ValueError:
            return text
    if isinstance(value, float):
        return None if math.isnan(value) else rounded(value)
    return value


def written(value: Any) -> str:
    """Return an identifier as text. 7 and 7.0 are "7", and a tuple's parts are joined."""
    value = decoded(plain(value))
    if isinstance(value, tuple):
        return ", ".join(map(written, value))
    if isinstance(value, float):
        number = rounded(value)
        return str(int(number) if number.is_integer() else number)
    return composed(str(value)).strip()


def identity(value: Any) -> Any:
    """Return what tells groups apart, or None for a gap. Unlike a result, "1.10" is not "1.1"."""
    if isinstance(value, tuple):
        parts = tuple(map(identity, value))
        return None if None in parts or not parts else parts
    if is_missing(value) or (text := written(value)) in ("", "nan", "NaN", "NAN"):
        return None
    return _folded(text)


def same_name(first: Any, second: Any) -> bool:
    """Whether two identifiers are one. A number also matches text that spells it: 9 is "09"."""
    if isinstance(first, str | bytes) and isinstance(second, str | bytes):
        return bool(identity(first) == identity(second))
    return bool(identity(first) == identity(second) or spelling(first) == spelling(second))


def distinct(values: Array) -> tuple[list[Any], Array]:
    """Return the distinct values, and each row's place among them."""
    if values.dtype.kind == "i" and (low := int(values.min())) + 100 > values.max():  # no sort
        offsets = values.astype(np.intp, copy=False) - low
        present = np.bincount(offsets) > 0
        inverse = offsets if present.all() else (np.cumsum(present) - 1)[offsets]
        return (np.flatnonzero(present) + low).tolist(), inverse
    if values.dtype != object:
        found = np.unique(values)
        return found.tolist(), np.searchsorted(found, values)
    seen: dict[Any, int] = {}
    inverse = np.array([seen.setdefault(value, len(seen)) for value in values], dtype=int)
    labels: dict[Any, int] = {}
    places = [labels.setdefault(None if is_missing(v) else plain(v), len(labels)) for v in seen]
    return list(labels), np.array(places, dtype=int)[inverse]


def _as_meant(values: Array) -> Array:
    """Undo what a file's reader did: bytes become text, SAS's zero 0, and a nested cell a tuple."""
    if values.dtype == np.float64:
        return with_true_zeros(values)
    kinds = set(map(type, values.flat)) if values.dtype == object else ()
    if any(issubclass(kind, (bytes, *_NESTED)) for kind in kinds):
        return np.fromiter(map(_cell, values.flat), object, values.size).reshape(values.shape)
    return values


def _read_column(series: Any) -> Column:
    column = read_series(series)
    if series.dtype == nw.String and column.dtype != np.dtype(object):  # it holds only text
        return column
    order = column.order and tuple(map(_cell, column.order))
    dtype = column.dtype
    in_pandas = column.categorical and hasattr(dtype, "ordered")
    if in_pandas and any(isinstance(c, bytes) for c in getattr(dtype, "categories", ())):
        dtype = type(dtype)(list(dict.fromkeys(map(decoded, dtype.categories))), dtype.ordered)
    return replace(column, values=_as_meant(column.values), order=order, dtype=dtype)


def _cell(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | dict | set):
        return tuple(map(_cell, value.values() if isinstance(value, dict) else value))
    return decoded(value)


def read_series(series: Any) -> Column:
    """Read a narwhals series."""
    return replace(_read_values(series), dtype=getattr(series.to_native(), "dtype", None))


def _read_values(series: Any) -> Column:
    kind = series.dtype  # which narwhals works out anew each time
    categorical = kind in (nw.Categorical, nw.Enum)
    if kind.is_numeric() and str(kind) not in ("Int128", "UInt128"):
        values = series.to_numpy()
        # Beside a gap, whole numbers come as floats, which keep only 15 of their digits.
        floated = kind.is_integer() and values.dtype.kind == "f"
        if values.dtype.kind in "iuf" and not (floated and (abs(values) >= EXACT_INTEGERS).any()):
            return Column(values)
    if kind == nw.Boolean and not series.null_count():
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


def read_array(name: str, given: Any) -> Array:
    """Return an argument beside X as an array of any shape, with its cells as those of X are."""
    require_computed(name, given)
    native = nw.from_native(given, eager_only=True, allow_series=True, pass_through=True)
    values = _read_values(native).values if isinstance(native, nw.Series) else _as_array(given)
    return _as_meant(values)


def _as_array(given: Any) -> Array:
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(float), np.nan)
    array = np.asarray(given)
    # As objects, the numbers of a list that also holds text stay numbers.
    return np.asarray(given, dtype=object) if array.dtype.kind in "US" else array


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
    if isinstance(X, Columns):  # as `two_by_two` makes them, to name its test without a data frame
        return X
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
        columns = tuple(_read_column(frame.get_column(name)) for name in frame.columns)
        return Columns(tuple(map(str, frame.columns)), columns, frame.implementation.name.lower())
    array = _as_array(X)
    if array.ndim == 1:
        raise ValueError(
            "X must have one column per test, but it is one-dimensional. Reshape your data: "
            "for a single test pass frame[['name']] or array.reshape(-1, 1)."
        )
    array = check_array(array, dtype=None, ensure_all_finite=False, input_name="X")
    _check_width(array.shape[1])
    columns = tuple(map(Column, _as_meant(array).T))
    return Columns(tuple(f"x{j}" for j in range(array.shape[1])), columns)
