"""Values that stand for "no result": those that the user names, and those that look like it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product, takewhile
from numbers import Real
from typing import Any

import numpy as np

from .._checks import Array
from .._findings import Finding
from .._rounding import equal
from .cells import read_cell
from .columns import (
    EXACT_INTEGERS,
    Column,
    decoded,
    distinct,
    is_missing,
    one_or_several,
    plain,
    same_name,
    spelling,
)
from .names import by_test
from .words import means_no_diagnosis

READ_AGAIN = "If that happened, read the file again with keep_default_na=False, na_values=['']."
_CODE = re.compile(r"-\d+|7+|8+|9+|9+[5-8]|255")  # as in SPSS, Stata and survey files
_CODE_IN_A_TEST = re.compile(r"-[1-9]|-?([789]|77+|88+|9+[5-9]|99+\.9+)|255")
_LONG_CODE = re.compile(r"-?(99+[7-9]|777+|888+)")


def read_missing_codes(
    stated: Any, names: tuple[str, ...], tests: tuple[int, ...]
) -> dict[int, tuple[Any, ...]]:
    """Return the codes by position in X. A list is for every test; a dict may name any column."""
    if stated is None:
        return {}
    named = hasattr(stated, "items") and not hasattr(stated, "dtype")
    entries = by_test("missing_codes", stated, names) if named else dict.fromkeys(tests, stated)
    found = {}
    for position, entry in entries.items():
        codes = tuple(decoded(plain(code)) for code in one_or_several(entry))
        if not all(isinstance(code, str | Real) or is_missing(code) for code in codes):
            raise ValueError(
                "missing_codes must list numbers or words, such as [-1, 'not done'], or be a dict "
                f"of such lists by column; got {entry!r}."
            )
        found[position] = codes
    return found


def without_codes(
    column: Column, codes: tuple[Any, ...], names: bool
) -> tuple[Column, tuple[Any, ...]]:
    """Return the column with a gap in place of each code, however it is spelt, and the codes met.

    With `names` the column holds identifiers, so that the code "1.1" leaves "1.10" alone.
    """
    codes = tuple(code for code in codes if not is_missing(code))
    values = column.values
    if not codes:
        return column, ()
    if values.dtype.kind in "biuf":
        rows = [_rows_with(values, spelling(code)) for code in codes]
    else:
        found, inverse = distinct(values)
        rows = [np.array([_is_code(v, code, names) for v in found])[inverse] for code in codes]
    met = tuple(code for code, own in zip(codes, rows, strict=True) if own.any())
    kind = values.dtype.kind
    if kind in "biuf" and not met:
        return column, ()
    if kind == "f" or (kind in "biu" and np.abs(values.astype(float)).max() < EXACT_INTEGERS):
        return replace(column, values=np.where(np.any(rows, axis=0), np.nan, values)), met
    values = values.astype(object)
    values[np.any(rows, axis=0)] = None
    order = column.order and tuple(
        level for level in column.order if not any(_is_code(level, code, names) for code in codes)
    )
    return replace(column, values=values, order=order), met


def _rows_with(numbers: Array, code: Any) -> Array:
    if not isinstance(code, int | float):
        return np.zeros(len(numbers), dtype=bool)
    if numbers.dtype.kind != "f":
        return np.isin(numbers, [code])
    with np.errstate(over="ignore"):  # a single stores 99999999 as 100000000
        return equal(numbers, code) | (numbers == numbers.dtype.type(float(code)))


def _is_code(value: Any, code: Any, names: bool) -> bool:
    if value is None:
        return False
    cell = read_cell(value) if isinstance(value, str) and "," in value else None
    if cell and len(cell.values) == 1 and not cell.side and spelling(code) in cell.values.values():
        return True  # as in "99,9"
    return same_name(value, code) if names else bool(spelling(value) == spelling(code))


def lost_words(words: list[Any], values: Array, name: str, kind: str) -> Iterator[Finding]:
    """Say if one of these words, which pandas reads as gaps, never occurs while gaps do."""
    keys = {spelling(value) for value in distinct(values)[0]}
    if None in keys and (lost := [word for word in words if spelling(word) not in keys]):
        yield Finding(
            f"The {kind} {lost[0]!r} never occurs in {name!r}, but gaps do, and pandas reads that "
            "word as a gap.",
            READ_AGAIN,
        )


def codes_among(labels: list[Any]) -> list[Any]:
    """Return the labels that look like a code for "no diagnosis", and not like a class.

    A number does if it is a usual code, such as -9 or 999, and lies beyond a gap that breaks the
    spacing of the others. So 1, 2, 3 and 0, 5, 10 and 7, 8, 9 are all classes.
    """
    keys = {spelling(label): label for label in labels}
    words = [keys[key] for key in keys if means_no_diagnosis(key)]
    numbers = sorted(key for key in keys if isinstance(key, Real))
    gaps = [high - low for low, high in pairwise(map(float, numbers))]
    if words or not gaps:
        return words
    step = min(gaps) if len(gaps) > 1 else 2.25  # with two labels, a gap of 9 or more
    found = []
    for i, gap in enumerate(gaps, start=1):
        if gap >= step * (2 if step == 1 else 4):
            for side in (numbers[:i], numbers[i:]):
                if all(_CODE.fullmatch(f"{number:g}") for number in side):
                    found += side
    if len(gaps) == 1 and found == [9]:  # 0 and 9 are a fair pair of labels
        return []
    return [keys[number] for number in sorted(set(found))]


def codes_in_results(column: Array, counts: Array) -> list[float]:
    """Return the values at either end of (rows,) results that look like codes.

    Codes can hide each other, as 998 and 999 do, so each run of them is tried against the rest.
    """
    if not any(_usual(end) for end in (np.fmin.reduce(column), np.fmax.reduce(column))):
        return []
    present = ~np.isnan(column)
    values, level = np.unique(column[present], return_inverse=True)
    n_low = len(list(takewhile(lambda value: value < 0 and _usual(value), values)))
    n_high = len(list(takewhile(lambda value: value > 0 and _usual(value), values[::-1])))
    for low, high in sorted(product(range(n_low + 1), range(n_high + 1)), key=sum)[:0:-1]:
        below, rest, above = np.split(values, [low, len(values) - high])
        if len(rest) > 1 and _stand_apart(below, rest) and _stand_apart(above, rest):
            return [*below, *above]
    return list(_piled(values, np.bincount(level, counts[present])))


def _usual(value: float) -> bool:
    return bool(_CODE_IN_A_TEST.fullmatch(f"{value:.7g}"))


def _stand_apart(codes: Array, rest: Array) -> bool:
    if not len(codes):
        return True
    gap = max(rest[0] - codes[-1], codes[0] - rest[-1])
    if codes[-1] < 0:
        if len(codes) > 1 and codes[-1] == -1 and -2 in codes and rest[0] == 0:
            return False  # a scale that runs through 0
        far = gap >= np.ptp(rest) and codes[0] <= -7
        return bool(far or (rest[0] >= 0 and (codes[-1] == -1 or codes[0] <= -7)))
    rating = (np.diff(rest) == 1).all() and rest[0] in (0, 1)
    if codes[-1] < 9:  # 1, 2, 4, 8 are dilutions
        return bool(rating and gap >= 3)
    return bool(gap >= np.ptp(rest) or (rating and gap >= 3))


def _piled(values: Array, subjects: Array) -> Iterator[float]:
    """In a long tail no gap shows a code such as 999, but several subjects share it exactly."""
    for end, neighbours in ((0, subjects[1:11]), (-1, subjects[-11:-1])):
        long = len(values) > 20 and _LONG_CODE.fullmatch(f"{values[end]:.7g}")
        if long and subjects[end] >= 3 * neighbours.mean():
            yield values[end]
