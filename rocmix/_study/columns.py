"""Read X, whatever it is, into float columns with NaN for a missing value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._checks import Array, check_choice, check_limit

_LARGEST_VALUE = 1e150  # its square must stay finite
_ONE_COLUMN_EACH = "X needs one row per subject and one column per test."


@dataclass(frozen=True)
class Column:
    """One column as it came. `order` holds the categories of an ordered categorical."""

    values: Array
    order: tuple[Any, ...] | None = None
    categorical: bool = False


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
    if isinstance(value, Real):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def read_series(series: Any) -> Column:
    """Read a narwhals series."""
    categorical = series.dtype in (nw.Categorical, nw.Enum)
    if series.dtype.is_numeric():
        values = series.to_numpy()
        if values.dtype.kind in "iuf":
            return Column(values)
    if series.dtype == nw.Boolean and not series.null_count():
        return Column(np.asarray(series.to_numpy(), dtype=bool))
    values = np.fromiter(series.to_list(), dtype=object, count=len(series))
    # polars calls a Categorical ordered by first appearance, which is no clinical order.
    by_appearance = series.implementation.is_polars() and series.dtype != nw.Enum
    if categorical and not by_appearance and nw.is_ordered_categorical(series):
        return Column(values, tuple(series.cat.get_categories().to_list()), True)
    return Column(values, None, categorical)


def row_labels(table: Any) -> Any:
    """Return the index of a pandas frame or series, and None for anything else."""
    wrapped = nw.from_native(table, eager_only=True, allow_series=True, pass_through=True)
    return nw.maybe_get_index(wrapped) if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def alignment_problems(X: Any, **others: Any) -> tuple[str, ...]:
    """Rows are matched by position, as in scikit-learn, where pandas users may expect labels."""
    rows = row_labels(X)
    return tuple(
        f"X and {name} have the same index in different orders, and were matched by position. "
        f"To match by index pass {name}.loc[X.index]; if position is right, {name}.to_numpy()."
        for name, other in others.items()
        if rows is not None
        and (own := row_labels(other)) is not None
        and not own.equals(rows)
        and own.is_unique
        and set(own) == set(rows)
    )


def read_columns(X: Any) -> Columns:
    if sparse.issparse(X):
        raise TypeError("X is sparse, and dense data is required. Pass X.toarray().")
    shape: Any = getattr(X, "shape", None) or (len(X) if isinstance(X, Sequence) else 0,)
    check_limit("rows", shape[0], "Count equal rows and pass the counts as sample_weight.")
    if len(shape) == 2:
        check_limit("tests", shape[1], _ONE_COLUMN_EACH)
        check_limit("values in one working array", 2 * shape[0] * shape[1], "Use fewer columns.")
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if isinstance(nw.from_native(X, pass_through=True), nw.LazyFrame):
        raise TypeError("X is a lazy frame. Compute it first, as with X.collect().")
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
    check_limit("tests", array.shape[1], _ONE_COLUMN_EACH)
    return Columns(tuple(f"x{j}" for j in range(array.shape[1])), tuple(map(Column, array.T)))


@dataclass(frozen=True)
class Layout:
    """Which columns are tests and which covariates, and the categories of those that have any."""

    names: tuple[str, ...]
    tests: tuple[int, ...]
    covariates: tuple[int, ...]
    categories: tuple[tuple[Any, ...] | None, ...]
    library: str | None = None

    @property
    def test_names(self) -> tuple[str, ...]:
        return tuple(self.names[j] for j in self.tests)

    def encode(self, table: Columns) -> Array:
        """Return shape (rows, tests + covariates). A category becomes its position."""
        encoded = np.empty((len(table), len(self.names)), order="F")
        for position, j in enumerate((*self.tests, *self.covariates)):
            values, name, categories = table.columns[j].values, self.names[j], self.categories[j]
            encoded[:, position] = (
                _numbers(values, name) if categories is None else _codes(values, name, categories)
            )
        return encoded

    def restore(self, encoded: Array) -> Any:
        """Undo `encode`, into the kind of container that X came in."""
        columns = {}
        for name, categories, position in zip(
            self.names, self.categories, np.argsort((*self.tests, *self.covariates)), strict=True
        ):
            column = encoded[:, position]
            columns[name] = column if categories is None else [categories[int(c)] for c in column]
        if self.library:
            return nw.from_dict(columns, backend=self.library).to_native()  # type: ignore[arg-type]
        return np.array(list(columns.values()), dtype=object if any(self.categories) else float).T

    def decode(self, column: int, value: float) -> Any:
        categories = self.categories[column]
        if categories is not None:
            return categories[int(value)]
        return int(value) if float(value).is_integer() else float(value)


def find_layout(table: Columns, covariates: Any = None, ratings: bool = False) -> Layout:
    """Decide each column's role. `ratings` allows a test to be an ordered categorical."""
    chosen = _find_covariates(table.names, covariates)
    tests = tuple(j for j in range(len(table.names)) if j not in chosen)
    if not tests:
        raise ValueError("covariates names every column of X. Leave at least one as a test.")
    categories = tuple(
        _covariate_categories(column) if j in chosen else _test_categories(column, name, ratings)
        for j, (name, column) in enumerate(zip(table.names, table.columns, strict=True))
    )
    return Layout(table.names, tests, chosen, categories, table.library)


def read_signs(direction: Any, n_tests: int) -> Array:
    """Return +1 for each test that rises with disease and -1 for each that falls."""
    several = isinstance(direction, list | tuple | np.ndarray)
    directions = list(direction) if several else [direction] * n_tests
    if len(directions) != n_tests:
        raise ValueError(
            f"direction has {len(directions)} entries, but there are {n_tests} tests. "
            "Give one for all tests or one per test."
        )
    for entry in directions:
        check_choice("direction", entry, ("higher", "lower"))
    return np.array([1.0 if entry == "higher" else -1.0 for entry in directions])


def _position(key: Any, names: tuple[str, ...]) -> int | None:
    if isinstance(key, str):
        return names.index(key) if key in names else None
    whole = isinstance(key, Integral) and not isinstance(key, bool)
    return int(key) % len(names) if whole and -len(names) <= key < len(names) else None


def find_test(key: Any, names: tuple[str, ...], error: type[Exception] = ValueError) -> int:
    position = _position(key, names)
    if position is None:
        raise error(f"There is no test {key!r}. Use a position or one of {list(names)}.")
    return position


def find_tests(keys: Any, names: tuple[str, ...]) -> list[int]:
    """Return the positions of one test, of several, or with None of all."""
    if keys is None:
        return list(range(len(names)))
    if np.size(keys) == 0:
        raise ValueError(f"tests is empty. Choose among {list(names)}.")
    return [find_test(key, names) for key in ([keys] if np.ndim(keys) == 0 else keys)]


def _find_covariates(names: tuple[str, ...], covariates: Any) -> tuple[int, ...]:
    if covariates is None:
        return ()
    positions = []
    for key in [covariates] if np.ndim(covariates) == 0 else covariates:
        position = _position(key, names)
        if position is None:
            raise ValueError(
                f"covariates holds {key!r}, which is not a column of X. "
                f"Give names or positions among {list(names)}."
            )
        positions.append(position)
    if len(set(positions)) < len(positions):
        raise ValueError(f"covariates names a column twice: {covariates!r}. Name each once.")
    return tuple(positions)


def _test_categories(column: Column, name: str, ratings: bool) -> tuple[Any, ...] | None:
    if not column.categorical:
        return None
    order = column.order
    if order is None:
        raise ValueError(
            f"Test {name!r} is a categorical with no order. Give its ratings as numbers or order "
            "them, with pandas.Categorical(values, categories=[...], ordered=True) or polars.Enum."
        )
    if all(isinstance(value, Real) for value in order) and list(order) == sorted(order):
        return None
    if not ratings:
        raise ValueError(
            f"Test {name!r} holds ratings, such as {order[0]!r}, and this estimator needs "
            "measurements. Use VerificationBiasedOrdinalVUS."
        )
    return order


def _covariate_categories(column: Column) -> tuple[Any, ...] | None:
    if column.values.dtype != object:
        return None
    seen = {_trimmed(value) for value in column.values if not is_missing(value)}
    if column.order is not None:
        return tuple(value for value in map(_trimmed, column.order) if value in seen)
    if not column.categorical and not any(isinstance(value, str) for value in seen):
        return None
    return tuple(sorted(seen, key=lambda value: (isinstance(value, str), value)))


def _trimmed(value: Any) -> Any:
    return value.strip() if isinstance(value, str) else plain(value)


def _codes(values: Array, name: str, categories: tuple[Any, ...]) -> Array:
    lookup = {_trimmed(category): code for code, category in enumerate(categories)}
    try:
        return np.array([np.nan if is_missing(v) else lookup[_trimmed(v)] for v in values])
    except KeyError as error:
        raise ValueError(
            f"Column {name!r} holds {error.args[0]!r}, which was not seen in fit. "
            f"Use one of {list(categories)}."
        ) from None


def _numbers(values: Array, name: str) -> Array:
    if values.dtype.kind not in "biuf":
        values = np.array([_number(value, name, row) for row, value in enumerate(values)])
    values = values.astype(float, copy=False)
    too_large = np.abs(values) > _LARGEST_VALUE
    if too_large.any():
        row = int(too_large.argmax())
        raise ValueError(
            f"Column {name!r} holds {values[row]} in row {row}, which is infinity or too large. "
            "If it comes from log(0), use power_transform='yeo-johnson' on the raw values; "
            "otherwise correct it or set it to NaN."
        )
    return values


def _number(value: Any, name: str, row: int) -> float:
    if is_missing(value):
        return np.nan
    try:
        return float(value)
    except ValueError:
        raise ValueError(
            f"Column {name!r} holds the text {value!r} in row {row}. Replace it with a number, "
            "with a point as the decimal mark, or with NaN. Ratings need an order: use "
            "pandas.Categorical(values, categories=[...], ordered=True) or polars.Enum."
        ) from None
    except TypeError as error:
        raise TypeError(
            f"Column {name!r} holds {value!r} in row {row}: {error}. Replace it with a number."
        ) from None
