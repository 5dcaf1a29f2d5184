"""Decide each column's role, and whether it holds numbers or categories."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._checks import check_limit
from .cells import read_cell
from .codes import read_missing_codes, without_codes
from .columns import (
    EXACT_INTEGERS,
    ONE_COLUMN_EACH,
    Column,
    Columns,
    decoded,
    distinct,
    identity,
    plain,
    spelling,
)
from .identifiers import crossed_groups, read_groups, refuse_continuous
from .layout import Layout
from .names import by_test

_MANY_NUMBERS = 10  # distinct ones make a text column a measurement with some bad cells


def find_layout(
    table: Columns,
    chosen: tuple[int, ...] = (),
    ratings: bool = False,
    *,
    discrete_covariates: bool = False,
    keep_dtypes: bool = False,
    levels: Any = None,
    missing_codes: Any = None,
    cluster: int | None = None,
    apart: dict[str, int] | None = None,
    crossed: tuple[int, ...] = (),
    regressors: tuple[int, ...] = (),
) -> Layout:
    """Decide each column's role.

    Parameters
    ----------
    chosen : tuple of int
        The positions of the covariates.
    ratings : bool
        Whether a test may be an ordered categorical of words.
    discrete_covariates : bool
        Whether every value of a covariate is a group, so that numbers in text can stay text.
    keep_dtypes : bool
        Whether `restore` will be needed. Otherwise no object of a data-frame library is kept.
    levels : list or dict of lists, optional
        The order of results in words, for all such tests or by test.
    missing_codes : list or dict of lists, optional
        The values that mean "no result", for all tests or by column.
    cluster : int, optional
        The position of the column that names the independent units.
    apart : dict of int, optional
        The positions of the other columns that are no tests, by their arguments.
    crossed : tuple of int
        The positions of several subgroup columns. Joined, they are one more column after the last
        of X, to which `chosen` and `apart` may refer.
    regressors : tuple of int
        Those among `chosen` to which `discrete_covariates` does not apply.
    """
    others = {cluster, *crossed, *(apart or {}).values()}
    tests = tuple(j for j in range(len(table.names)) if j not in chosen and j not in others)
    if not tests:
        argument = "covariates" if chosen else next(iter(apart or ["cluster"]))
        raise ValueError(f"{argument} names every column of X. Leave at least one as a test.")
    check_limit("tests", len(tests), ONE_COLUMN_EACH)
    codes = read_missing_codes(missing_codes, table.names, tests)
    columns = list(table.columns)
    met = {}
    for j, own in codes.items():
        columns[j], met[j] = without_codes(columns[j], own, names=j not in tests)
    table = replace(table, columns=tuple(columns))
    if crossed:
        table = _with_crossed(table, crossed)
    categories = []
    dtypes = {}
    ordered = _stated_levels(levels, table, tests)
    _refuse_overlap(ordered, codes)
    for j, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if j in chosen:
            categories.append(
                covariate_categories(column, discrete_covariates and j not in regressors)
            )
        elif j in others:
            categories.append(None)
            continue
        elif j in ordered:
            categories.append(ordered[j])
        else:
            categories.append(_test_categories(column, name, ratings))
        unchanged = categories[j] is not None or column.values.dtype != object
        unchanged &= not codes.get(j) or (column.categorical and categories[j] is not None)
        if keep_dtypes and unchanged and column.dtype is not None:
            dtypes[name] = column.dtype
    layout = Layout(table.names, tests, chosen, tuple(categories), table.library, dtypes, cluster)
    return replace(
        layout,
        missing_codes=codes,
        codes_met=met,
        crossed=crossed,
        stated_levels=tuple(ordered),
        apart=tuple((apart or {}).items()),
    )


def _with_crossed(table: Columns, crossed: tuple[int, ...]) -> Columns:
    columns = [table.columns[j] for j in crossed]
    names = [table.names[j] for j in crossed]
    for column, name in zip(columns, names, strict=True):
        groups = read_groups(column, name, np.ones(len(table), dtype=bool))[1]
        refuse_continuous(groups, name, len(table))
    joined = crossed_groups(columns, names)
    return replace(table, names=(*table.names, ", ".join(names)), columns=(*table.columns, joined))


def _stated_levels(
    levels: Any, table: Columns, tests: tuple[int, ...]
) -> dict[int, tuple[Any, ...]]:
    """Return the order of each column that `levels` describes."""
    if levels is None:
        return {}
    if hasattr(levels, "items") and not hasattr(levels, "dtype"):
        named = by_test("levels", levels, tuple(table.names[j] for j in tests))
        return {tests[position]: _read_order(order) for position, order in named.items()}
    order = _read_order(levels)
    return {j: order for j in tests if _is_described(table.columns[j], order)}


def _read_order(order: Any) -> tuple[Any, ...]:
    if np.ndim(order) != 1 or len({spelling(level) for level in order} - {None}) < len(order):
        raise ValueError(
            "levels must list each result once, least diseased first, as in ['neg', 'pos']; "
            f"got {order!r}."
        )
    return tuple(decoded(plain(level)) for level in order)


def _is_described(column: Column, order: tuple[Any, ...]) -> bool:
    """One list is for the tests in words, or in its own codes. It leaves measurements alone."""
    keys = [spelling(level) for level in order]
    rising = all(isinstance(key, Real) for key in keys) and keys == sorted(keys)
    if column.values.dtype.kind in "biuf":
        if rising or not all(isinstance(key, Real) for key in keys):
            return False
        found = np.unique(column.values).tolist()
        return all(spelling(value) in (None, *keys) for value in found)
    seen = {spelling(value) for value in set(column.values)} - {None}
    others = seen - set(keys)
    if not others:
        return not rising or (column.categorical and column.order != order)
    if all(isinstance(key, Real) for key in seen):
        return False
    measured = [key for key in others if not isinstance(key, str) or _has_number(key)]
    return len(measured) < len(seen) / 2  # a stray one is then refused by name


def _has_number(text: str) -> bool:
    cell = read_cell(text)
    return bool(cell and cell.values)


def _refuse_overlap(levels: dict[int, tuple[Any, ...]], codes: dict[int, tuple[Any, ...]]) -> None:
    for j, order in levels.items():
        for code in codes.get(j, ()):
            if spelling(code) in map(spelling, order):
                raise ValueError(f"{code!r} is in both levels and missing_codes. Keep it in one.")


def _test_categories(column: Column, name: str, ratings: bool) -> tuple[Any, ...] | None:
    if not column.categorical:
        return None
    order = column.order
    if order is None:
        raise ValueError(
            f"Test {name!r} is a categorical with no order. Give that in levels=[...], least "
            "diseased first, or use pandas.Categorical(values, categories=[...], ordered=True) or "
            "polars.Enum."
        )
    levels = [spelling(level) for level in order]
    if all(isinstance(level, Real) for level in levels) and all(a < b for a, b in pairwise(levels)):
        return None  # levels that are increasing numbers keep them
    if not ratings:
        raise ValueError(
            f"Test {name!r} holds ratings, such as {order[0]!r}, and this estimator needs "
            "measurements. Use LatentClassROC, or with labels SemiparametricROC or "
            "VerificationBiasedOrdinalVUS."
        )
    return order


def covariate_categories(column: Column, discrete: bool) -> tuple[Any, ...] | None:
    """Return one spelling of each group, or None for a covariate that is a number."""
    values = column.values
    if values.dtype != object:
        long = discrete and values.dtype.kind in "iu" and _too_long([values.min(), values.max()])
        return tuple(distinct(values)[0]) if long else None
    seen = {value for value in distinct(values)[0] if identity(value) is not None}
    if not column.categorical:
        seen = {value.strip() if isinstance(value, str) else value for value in seen}
        if discrete:  # a date, too, can name a group
            if all(isinstance(value, Real) for value in seen) and not _too_long(seen):
                return None
        elif not any(isinstance(value, str | tuple) for value in seen) or _is_measurement(seen):
            return None
    ordered = column.order or sorted(seen, key=_place)
    groups: dict[Any, Any] = {}
    for value in ordered:
        if value in seen:
            groups.setdefault(identity(value), value)
    return tuple(groups.values())


def _place(group: Any) -> tuple[Any, ...]:
    """Sort numbers first, and then each other kind of name apart, also within a tuple."""
    if isinstance(group, tuple):
        return "tuple", tuple(map(_place, group))
    return "" if isinstance(group, Real) else type(group).__name__, group


def _too_long(values: Iterable[Any]) -> bool:
    """Whether a whole number has more digits than a float keeps."""
    return any(isinstance(v, Integral) and abs(int(v)) >= EXACT_INTEGERS for v in values)


def _is_measurement(values: set[Any]) -> bool:
    """Numbers stored as text are numbers, unless a leading zero shows that they are codes."""
    if any(isinstance(value, tuple) for value in values):
        return False
    numbers = [value for value in values if isinstance(spelling(value), Real)]
    if len(values) >= _MANY_NUMBERS:  # a few, such as "1,2" and "<18", are more likely groups
        numbers = [value for value in values if not isinstance(value, str) or _has_number(value)]
    if any(re.match(r"0\d", str(value)) for value in numbers):
        return False
    return len(numbers) == len(values) or len(numbers) >= max(_MANY_NUMBERS, 0.8 * len(values))
