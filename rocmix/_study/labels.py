"""Read the reference diagnosis into class numbers, healthiest first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._checks import LIMITS, Array, check_limit, silenced, warn
from .._findings import Finding
from .codes import codes_among, lost_words
from .columns import (
    Column,
    distinct,
    identity,
    one_or_several,
    plain,
    read_series,
    require_computed,
    same_name,
    spelling,
)
from .words import read_as_a_gap

UNVERIFIED = -1


def read_labels(y: Any, classes: Any, n_rows: int, unverified: Any = None) -> tuple[Array, Array]:
    """Return each row's class number, or `UNVERIFIED`, and the user's labels in order.

    `unverified` holds more values of `y` that mean "not verified".
    """
    declared = None if classes is None else _read_classes(classes)
    absent = _read_unverified(unverified, declared or [])
    if y is None:
        return np.full(n_rows, UNVERIFIED, dtype=np.int8), _as_array(declared or [])
    column = _read_column(y)
    if len(column.values) != n_rows:
        raise ValueError(
            f"X has {n_rows} rows but y has {len(column.values)}: inconsistent numbers of "
            "samples. Give one label per row, with -1 for an unverified subject."
        )
    found, inverse = distinct(column.values)
    ordered = declared
    if ordered is None:
        candidates = found if column.order is None else column.order
        labels = [label for label in candidates if spelling(label) not in absent]
        _refuse_codes(labels)
        if column.order is None:
            stated = unverified is not None and spelling(UNVERIFIED) in _keys(unverified)
            ordered = _infer_classes(labels, UNVERIFIED in _keys(found) and not stated)
        else:
            ordered = _read_classes(labels)
    lookup = {spelling(label): code for code, label in enumerate(ordered)}
    for label in found:
        if spelling(label) not in lookup and spelling(label) not in absent:
            raise ValueError(
                f"y holds {label!r}, which matches none of the classes {ordered}. Correct it, add "
                f"it to classes=[...], or pass unverified=[{label!r}] if it means 'not verified'."
                f"{recoding_hint(found)}"
            )
    codes = np.array([lookup.get(spelling(label), UNVERIFIED) for label in found], dtype=np.int8)
    return codes[inverse], _as_array(ordered)


def read_truth(truth: Any, classes: Array, n_rows: int, unverified: Any = None) -> Array:
    """Return the class numbers of true labels that are written like the fallible ones."""
    if truth is None:
        return np.full(n_rows, UNVERIFIED, dtype=np.int8)
    column = _read_column(truth, "truth")
    if len(column.values) != n_rows:
        raise ValueError(
            f"X has {n_rows} rows but truth has {len(column.values)}. Give one entry for every "
            "row of X, with NaN, None or -1 where the subject was not verified."
        )
    found, inverse = distinct(column.values)
    lookup = dict.fromkeys(_read_unverified(unverified, classes.tolist()), UNVERIFIED)
    lookup |= {spelling(label): code for code, label in enumerate(classes.tolist())}
    if strange := [label for label in found if spelling(label) not in lookup]:
        raise ValueError(
            f"truth holds {strange[0]!r}, which is none of the classes of y, {classes.tolist()}. "
            f"Write truth with the same labels as y, or pass unverified=[{strange[0]!r}] if it "
            "means 'not verified'."
        )
    return np.array([lookup[spelling(label)] for label in found], dtype=np.int8)[inverse]


def recoding_hint(found: list[Any]) -> str:
    """Explain a `y` that looks as if one of scikit-learn's harnesses had recoded it."""
    if found != list(range(len(found))):
        return ""
    return (
        " Voting, bagging and cross_val_predict(method='predict_proba') recode y as 0, 1, 2 in "
        "sorted order before fit, so that -1 becomes a class and names are lost. Under those, "
        "number the classes from 0, healthiest first, pass verified subjects only, and leave "
        "classes unset."
    )


def find_label(label: Any, classes: Sequence[Any], what: str = "label") -> int:
    """Return the position of a class, or of any other group, whose name is an identifier."""
    if what == "label":
        found = [k for k, known in enumerate(classes) if spelling(known) == spelling(label)]
    else:
        found = [k for k, known in enumerate(classes) if same_name(known, label)]
    if not found:
        kinds = "classes" if what == "label" else f"{what}s"
        raise ValueError(f"{what} must be one of the {kinds} {list(classes)}; got {label!r}.")
    return min(found, key=lambda k: identity(classes[k]) != identity(label))


def lost_classes(y: Any, classes: Array, name: str = "y") -> Iterator[Finding]:
    """Say if a class such as "None" may have been read from the file as a gap."""
    words = [label for label in classes.tolist() if read_as_a_gap(label)]
    if words and y is not None:
        with silenced():  # its shape has been warned of
            values = _read_column(y, name).values
        yield from lost_words(words, values, name, "class")


def _keys(values: Any) -> set[Any]:
    return {spelling(value) for value in one_or_several(values)}


def _read_unverified(unverified: Any, classes: list[Any]) -> set[Any]:
    """Return the spellings of everything that means "not verified"."""
    stated = _keys(unverified)
    for label in classes:
        if spelling(label) in stated:
            raise ValueError(f"{label!r} is in both classes and unverified. Keep it in one.")
    return stated | {None, UNVERIFIED}


def _refuse_codes(labels: list[Any]) -> None:
    if len(labels) <= LIMITS["classes"] and (codes := codes_among(labels)):
        raise ValueError(
            f"y holds {', '.join(map(repr, codes))} among the labels {labels}, which looks like a "
            f"code for a missing diagnosis. If it is one, pass unverified={codes}. If it is a "
            "class, pass classes=[...] with all of them, healthiest first."
        )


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
    keys = {spelling(label) for label in labels}
    if len(keys) < len(labels) or None in keys:
        raise ValueError(f"classes must name each class once, and none as missing; got {labels}.")
    return labels


def _read_column(y: Any, name: str = "y") -> Column:
    require_computed(name, y)
    native = nw.from_native(y, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(native, nw.Series):
        return read_series(native)
    if isinstance(y, np.ma.MaskedArray):
        y = y.tolist()
    values = np.asarray(y)
    if values.dtype.kind in "US":
        values = np.asarray(y, dtype=object)  # keeps a -1 or NaN among text as it is
    if values.ndim == 2 and values.shape[1] == 1:
        warn(
            f"A column-vector {name} was passed when a 1d array was expected.",
            DataConversionWarning,
        )
        if isinstance(native, nw.DataFrame):
            return read_series(native.get_column(native.columns[0]))
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"{name} should be a 1d array with one label per row; got shape {values.shape}."
        )
    if getattr(y, "ordered", False):  # a bare pandas.Categorical
        return Column(values, tuple(y.categories), True)
    return Column(values)


def _infer_classes(labels: list[Any], minus_one: bool) -> list[Any]:
    """Put numbers in order. `minus_one` says that y also holds a -1, which might be a class."""
    if not all(isinstance(label, Real) for label in labels):
        raise ValueError(
            f"y holds text labels, such as {labels[:4]}, whose order cannot be guessed. Pass "
            "classes=[...] from healthiest to most diseased, or make y an ordered categorical. "
            "Words that mean 'not verified' go in unverified=[...]."
        )
    if not np.isfinite(labels).all():
        raise ValueError("y holds infinity. Mark an unverified subject with -1 or NaN.")
    labels = list({spelling(label): label for label in labels}.values())  # 0.3 is 0.1 + 0.2
    if len(labels) > LIMITS["classes"]:
        raise ValueError(
            f"Unknown label type: y looks continuous, with {len(labels)} distinct values, and the "
            f"limit is {LIMITS['classes']} classes. Pass the diagnosis as y, or group the values."
        )
    if minus_one and _keys(labels) == {1}:
        raise ValueError(
            "y holds only -1 and 1, and -1 marks an unverified subject. Pass classes=[-1, 1] "
            "if -1 is the healthy class, or else the classes that you mean."
        )
    if minus_one and min(labels, default=0) < UNVERIFIED:
        raise ValueError(
            f"y holds -1 among the labels {sorted(labels)}, and -1 marks an unverified subject. "
            "Pass classes=[...], with -1 in it if it is a class."
        )
    if all(isinstance(label, float) and spelling(label).is_integer() for label in labels):
        labels = [int(spelling(label)) for label in labels]
    return sorted(labels)
