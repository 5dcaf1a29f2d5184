"""Tables of the wrong shape: not split up, with counts as a test, long, or on their side."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import permutations
from math import prod

import numpy as np

from .._checks import Array
from .._findings import Finding
from .columns import Columns, distinct, spelling
from .study import distinct_rows

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','"}
_COUNT = re.compile(r"n|n_?obs|_?freq(uency)?|counts?|number|total|(n_)?(subjects|patients)", re.I)
_RATER = re.compile(r"(rater|reader|observer|annotator|worker|judge|coder)([ _]?id)?", re.I)

# These checks sort every column, so they leave alone what is too large to be such a table.
_MOST_ROWS = 100_000
_MOST_COLUMNS = 12
_MOST_LEVELS = 12


def refuse_unsplit(table: Columns) -> None:
    """Refuse a file that was read with the wrong separator, so that a line is one cell."""
    for name, column in zip(table.names, table.columns, strict=True):
        cells = column.values[:20]
        if cells.dtype.kind not in "OU" or not all(isinstance(cell, str) for cell in cells):
            continue
        for mark, written in _SEPARATORS.items():
            if mark == ",":  # it may be a decimal comma, under a name such as "glucose, fasting"
                alike = {cell.count(mark) for cell in cells} == {name.count(mark)}
                unsplit = alike and len(table.names) == 1 and bool(re.search(r",\S", name))
            else:
                alone = len(table.names) == 1 and not column.categorical
                unsplit = all(mark in cell for cell in cells) and (mark in name or alone)
            if unsplit:
                raise ValueError(
                    f"Column {name!r} holds whole lines, such as {cells[0]!r} in row 0. The file "
                    f"was read with the wrong separator: read it again with sep={written}."
                )


def shape_findings(
    table: Columns, tests: tuple[int, ...], labels: Array, weighted: bool
) -> Iterator[Finding]:
    """Say if the rows do not look like one for each subject. `labels` are (rows,) class numbers."""
    n_rows = len(table)
    n_columns = len(table.names)
    if len(tests) >= 20 and len(tests) > 3 * n_rows and not weighted:
        yield Finding(
            f"X has {n_rows} rows and {len(tests)} tests.",
            "It needs one row for each subject: if the subjects are in the columns, pass X.T.",
        )
    if weighted or n_rows > _MOST_ROWS or not 1 < n_columns <= _MOST_COLUMNS:
        return
    codes = {j: _discrete(column.values) for j, column in enumerate(table.columns)}
    discrete = {j: own for j, own in codes.items() if own is not None}
    if len(discrete) == n_columns and (j := _counts(table, tests, discrete, labels)) is not None:
        yield Finding(
            f"Column {table.names[j]!r} looks like the counts of a table of patterns, and was "
            "scored as a test.",
            "If so, leave it out of X and pass it as sample_weight.",
        )
    elif n_columns > 2 and (keys := _long(table, tests, discrete)):
        item, *raters = (table.names[j] for j in keys)
        rating = next(name for name in reversed(table.names) if name not in (item, *raters))
        columns = raters if len(raters) > 1 else raters[0]
        yield Finding(
            f"X looks like long data, with a row for each {item!r} and "
            f"{' and '.join(map(repr, raters))}.",
            "It needs a row for each subject and a column for each test: "
            f"X.pivot(index={item!r}, columns={columns!r}, values={rating!r}).",
        )


def _discrete(values: Array) -> Array | None:
    """Number the distinct values of a column of text or whole numbers."""
    if values.dtype.kind in "biuf":
        whole = (np.nan_to_num(values[:100] * 1.0, posinf=0, neginf=0) % 1 == 0).all()
        return np.unique(values, return_inverse=True)[1] if whole else None
    if any(isinstance(key := spelling(value), float) and key % 1 for value in values[:100]):
        return None
    return distinct(values)[1]


def _all_distinct(*columns: Array) -> bool:
    if prod(int(column.max()) + 1 for column in columns) < len(columns[0]):
        return False
    return len(distinct_rows(list(columns))[0]) == len(columns[0])


def _counts(
    table: Columns, tests: tuple[int, ...], codes: dict[int, Array], labels: Array
) -> int | None:
    """A column holds counts if the others list each pattern once, and it is no rating."""
    classes = np.unique(labels, return_inverse=True)[1]
    for j in reversed(tests if len(tests) > 1 and len(table) >= 4 else ()):
        values = table.columns[j].values
        others = [classes, *(own for i, own in codes.items() if i != j)]
        sizes = [int(own.max()) + 1 for own in others]
        if values.dtype.kind not in "iuf" or max(sizes) > _MOST_LEVELS or (values < 0).any():
            continue
        filled = len(table) >= 0.75 * prod(sizes) or len(table) >= 16
        looks = filled and np.fmax.reduce(values) > _MOST_LEVELS and prod(sizes) <= 8 * len(table)
        if (looks or _COUNT.fullmatch(table.names[j])) and _all_distinct(*others):
            return j
    return None


def _long(
    table: Columns, tests: tuple[int, ...], codes: dict[int, Array]
) -> tuple[int, ...] | None:
    """Return the columns of items, of raters and of any arms, if each combination has one row."""
    sizes = {j: int(own.max()) + 1 for j, own in codes.items()}
    n_rows = len(table)
    named = {j for j in codes if _RATER.fullmatch(table.names[j])}
    candidates: list[tuple[int, ...]] = [
        (item, rater) for item, rater in permutations(codes, 2) if rater in tests
    ]
    if len(table.names) > 3:  # each rater may have read each item in several arms
        candidates += [
            (item, rater, arm)
            for item, rater, arm in permutations(codes, 3)
            if (rater in tests or arm in tests) and 1 < sizes[arm] <= _MOST_LEVELS < sizes[item]
        ]
    for keys in sorted(candidates, key=lambda keys: (len(keys), keys[1] not in named)):
        item, rater = keys[:2]
        cells = prod(sizes[j] for j in keys)
        crossed = n_rows >= max(0.8 * cells, 16) and sizes[item] > sizes[rater]
        repeated = sizes[item] >= 4 and n_rows >= 1.5 * sizes[item]
        if repeated and (rater in named or crossed) and _all_distinct(*(codes[j] for j in keys)):
            return keys
    return None
