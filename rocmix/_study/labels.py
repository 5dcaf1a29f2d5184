"""Read the reference diagnosis into class numbers, healthiest first."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._checks import LIMITS, Array, check_limit, warn
from .columns import Column, is_missing, plain, read_series

UNVERIFIED = -1


def read_labels(y: Any, classes: Any, n_rows: int) -> tuple[Array, Array]:
    """Return each row's class number, or `UNVERIFIED`, and the user's labels in order."""
    declared = None if classes is None else _read_classes(classes)
    if y is None:
        return np.full(n_rows, UNVERIFIED, dtype=np.int8), _as_array(declared or [])
    column = _read_column(y)
    if len(column.values) != n_rows:
        raise ValueError(
            f"X has {n_rows} rows but y has {len(column.values)}: inconsistent numbers of "
            "samples. Give one label per row, with -1 for an unverified subject."
        )
    found, inverse = _distinct(column.values)
    if declared is None and column.order is not None:
        declared = _read_classes([label for label in column.order if not _is_unverified(label)])
    ordered = _infer_classes(found) if declared is None else declared
    lookup = {_key(label): code for code, label in enumerate(ordered)}
    for label in found:
        if _key(label) not in lookup and not _is_unverified(label):
            raise ValueError(
                f"y holds {label!r}, which matches none of the classes {ordered}. "
                "Correct it, add it to classes, or mark the subject as unverified with -1."
            )
    codes = np.array([lookup.get(_key(label), UNVERIFIED) for label in found], dtype=np.int8)
    return codes[inverse], _as_array(ordered)


def find_label(label: Any, classes: Sequence[Any]) -> int:
    keys = [_key(known) for known in classes]
    if _key(label) not in keys:
        raise ValueError(f"label must be one of the classes {list(classes)}; got {label!r}.")
    return keys.index(_key(label))


def _key(label: Any) -> Any:
    """Case, spaces and a number's spelling do not make a different class."""
    if is_missing(label):
        return None
    if not isinstance(label, str):
        return plain(label)
    text = " ".join(label.split()).casefold()
    try:
        number = float(text)
    except ValueError:
        return text
    return None if np.isnan(number) else number


def _is_unverified(label: Any) -> bool:
    return _key(label) in (None, UNVERIFIED)


def _as_array(labels: list[Any]) -> Array:
    mixed = len({isinstance(label, str) for label in labels}) > 1
    return np.array(labels, dtype=object if mixed else None)


def _read_classes(classes: Any) -> list[Any]:
    if isinstance(classes, str | set | dict) or np.ndim(classes) != 1:
        raise ValueError(
            f"classes must list the labels from healthiest to most diseased; got {classes!r}."
        )
    labels = [plain(label) for label in classes]
    check_limit("classes", len(labels), "Merge neighbouring classes.")
    keys = {_key(label) for label in labels}
    if len(keys) < len(labels) or None in keys:
        raise ValueError(f"classes must name each class once, and none as missing; got {labels}.")
    return labels


def _read_column(y: Any) -> Column:
    native = nw.from_native(y, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(native, nw.Series):
        return read_series(native)
    if isinstance(y, np.ma.MaskedArray):
        y = y.tolist()
    values = np.asarray(y)
    if values.dtype.kind in "US":
        values = np.asarray(y, dtype=object)  # keeps a -1 or NaN among text as it is
    if values.ndim == 2 and values.shape[1] == 1:
        warn("A column-vector y was passed when a 1d array was expected.", DataConversionWarning)
        if isinstance(native, nw.DataFrame):
            return read_series(native.get_column(native.columns[0]))
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"y should be a 1d array with one label per row; got shape {values.shape}."
        )
    if getattr(y, "ordered", False):  # a bare pandas.Categorical
        return Column(values, tuple(y.categories), True)
    return Column(values)


def _distinct(values: Array) -> tuple[list[Any], Array]:
    if values.dtype != object:
        found = np.unique(values)
        return found.tolist(), np.searchsorted(found, values)
    seen: dict[Any, int] = {}
    inverse = [seen.setdefault(None if is_missing(v) else plain(v), len(seen)) for v in values]
    return list(seen), np.array(inverse, dtype=int)


def _infer_classes(found: list[Any]) -> list[Any]:
    labels = [label for label in found if not _is_unverified(label)]
    if not all(isinstance(label, Real) for label in labels):
        raise ValueError(
            f"y holds text labels, such as {labels[:4]}, whose order cannot be guessed. Pass "
            "classes=[...] from healthiest to most diseased, or make y an ordered categorical."
        )
    if not np.isfinite(labels).all():
        raise ValueError("y holds infinity. Mark an unverified subject with -1 or NaN.")
    if len(labels) > LIMITS["classes"]:
        raise ValueError(
            f"Unknown label type: y looks continuous, with {len(labels)} distinct values, and the "
            f"limit is {LIMITS['classes']} classes. Pass the diagnosis as y, or group the values."
        )
    if UNVERIFIED in found and labels == [1]:
        raise ValueError(
            "y holds only -1 and 1, and -1 marks an unverified subject. Pass classes=[-1, 1] "
            "if -1 is the healthy class, or else the classes that you mean."
        )
    if UNVERIFIED in found and min(labels, default=0) < UNVERIFIED:
        raise ValueError(
            f"y holds -1 among the labels {sorted(labels)}, and -1 marks an unverified subject. "
            "Pass classes=[...], with -1 in it if it is a class."
        )
    if all(isinstance(label, float) and label.is_integer() for label in labels):
        labels = [int(label) for label in labels]
    return sorted(labels)
