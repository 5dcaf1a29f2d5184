"""What each column of X is, and how it becomes numbers with NaN for a missing value."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np

from .._checks import Array, warn
from .._findings import Finding
from .._rounding import rounded
from .cells import read_cell
from .codes import without_codes
from .columns import Column, Columns, distinct, identity, same_name, spelling
from .identifiers import crossed_groups
from .notation import Notation, read_numbers


class Encoded(NamedTuple):
    values: Array  # (rows, tests + covariates); a category becomes its position
    sides: Array | None  # (rows, tests), as in `notation.Numbers`
    layout: Layout  # with each column's notation
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Layout:
    """Which columns are tests and which covariates, and the categories of those that have any."""

    names: tuple[str, ...]
    tests: tuple[int, ...]
    covariates: tuple[int, ...]
    categories: tuple[tuple[Any, ...] | None, ...]
    library: str | None = None
    dtypes: dict[str, Any] | None = None  # by name, to restore a data frame as it came
    cluster: int | None = None  # its position in X; it is neither a test nor a covariate
    missing_codes: dict[int, tuple[Any, ...]] | None = None  # by position in X
    stated_levels: tuple[int, ...] = ()  # the tests whose order the user gave in `levels`
    notations: dict[int, Notation] | None = None  # of the columns of numbers, once X has been read
    apart: tuple[tuple[str, int], ...] = ()  # any survey_weight, strata and subgroup, by position
    crossed: tuple[int, ...] = ()  # several subgroup columns; joined, they follow the last of X
    codes_met: dict[int, tuple[Any, ...]] | None = None  # the missing codes that the fit came upon

    @property
    def roles(self) -> dict[str, int]:
        return dict(self.apart)

    @property
    def test_names(self) -> tuple[str, ...]:
        return tuple(self.names[j] for j in self.tests)

    @property
    def columns(self) -> tuple[int, ...]:
        """The positions in X of the encoded columns: the tests, and then the covariates."""
        return (*self.tests, *self.covariates)

    def column(self, table: Columns, j: int) -> Column:
        """Return a column of X, or the crossed one, with a gap for each of its missing codes."""
        if j == len(table.columns):
            parts = [self.column(table, i) for i in self.crossed]
            return crossed_groups(parts, [self.names[i] for i in self.crossed])
        codes = (self.missing_codes or {}).get(j, ())
        return without_codes(table.columns[j], codes, names=j not in self.tests)[0]

    def encode(self, table: Columns) -> Encoded:
        """Read the columns. The first reading finds their notations, and later ones use them."""
        values = np.empty((len(table), len(self.columns)), order="F")
        sides = None
        notations = dict(self.notations or {})
        findings = list[Finding]()
        for position, j in enumerate(self.columns):
            column = self.column(table, j)
            name = self.names[j]
            categories = self.categories[j]
            if categories is not None:
                values[:, position] = _codes(column.values, name, categories, j in self.tests)
                continue
            read = read_numbers(column.values, name, (self.notations or {}).get(j))
            values[:, position] = read.values
            notations[j] = read.notation
            findings += read.findings
            if read.sides is not None and j in self.tests:
                sides = np.zeros((len(table), len(self.tests)), np.int8) if sides is None else sides
                sides[:, position] = read.sides
        return Encoded(values, sides, replace(self, notations=notations), tuple(findings))

    def for_scoring(self) -> Layout:
        """A score has no variance and no subgroups, so its rows may be any part of the design."""
        weight = tuple((role, j) for role, j in self.apart if role == "survey_weight")
        return replace(self, cluster=None, apart=weight)

    def with_groups_of(self, table: Columns) -> Layout:
        """Return a layout whose covariates also have the groups that are new in these rows."""
        categories = list(self.categories)
        dtypes = dict(self.dtypes or {})
        for j in self.covariates:
            if (known := self.categories[j]) is None:
                continue
            column = self.column(table, j)
            found = {identity(value): value for value in distinct(column.values)[0]}
            new = sorted(found.keys() - {None, *map(identity, known)}, key=str)
            new = [key for key in new if not any(same_name(found[key], old) for old in known)]
            categories[j] = (*known, *(found[key] for key in new))
            if new and self.names[j] in dtypes and column.dtype is not None:
                dtypes[self.names[j]] = column.dtype
        return replace(self, categories=tuple(categories), dtypes=dtypes)

    def notation(self, column: int) -> Notation:
        return (self.notations or {}).get(column, Notation())

    def restore(self, encoded: Array) -> Any:
        """Undo `encode`, into the kind of container that X came in."""
        columns: dict[str, Any] = {}
        for position in np.argsort(self.columns):
            j = self.columns[position]
            column = encoded[:, position]
            categories = self.categories[j]
            columns[self.names[j]] = (
                column if categories is None else [categories[int(code)] for code in column]
            )
        if not self.library:
            kind = object if any(self.categories) else float
            return np.array([np.fromiter(own, kind) for own in columns.values()]).T
        frame = nw.from_dict(columns, backend=self.library).to_native()  # type: ignore[arg-type]
        if not self.dtypes:
            return frame
        return frame.cast(self.dtypes) if self.library == "polars" else frame.astype(self.dtypes)

    def decode(self, column: int, value: float) -> Any:
        """Return one encoded value as the user wrote it."""
        categories = self.categories[column]
        if categories is not None:
            return categories[int(value)]
        return int(value) if float(value).is_integer() else float(value)

    def write_threshold(self, column: int, sign: float, threshold: float) -> str:
        """Return an encoded threshold as text: for ratings, the first that counts as positive."""
        categories = self.categories[column] or ()
        first = int(sign * np.ceil(sign * rounded(float(threshold))))
        if 0 <= first < len(categories):
            return repr(categories[first])
        return f"{'1:' * self.notation(column).titres}{threshold:.10g}"

    def encode_threshold(self, test: int, threshold: float | str) -> float:
        """Return a threshold on the encoded scale. Text is the name of a rating."""
        name = self.test_names[test]
        categories = self.categories[self.tests[test]]
        if not isinstance(threshold, str):
            if categories is not None:
                _warn_if_a_name(threshold, name, categories)
            return threshold
        if categories is None and isinstance(spelling(threshold), int | float):
            return float(threshold)
        cell = read_cell(threshold) if categories is None else None
        if cell and cell.values and not cell.side:  # as in "1:160"
            written = np.array([threshold], dtype=object)
            notation = self.notation(self.tests[test])
            return float(read_numbers(written, name, notation).values[0])
        code = _lookup(categories or ()).get(threshold, None)
        code = _lookup(categories or ()).get(spelling(threshold)) if code is None else code
        if code is None:
            choices = "a number" if categories is None else f"one of {list(categories)}"
            raise ValueError(
                f"thresholds holds {threshold!r}, which is no rating of {name!r}. Use {choices}."
            )
        return float(code)


def _lookup(categories: tuple[Any, ...]) -> dict[Any, int]:
    """Map each category to its position. An exact match beats one of spelling."""
    codes = {spelling(category): code for code, category in enumerate(categories)}
    return codes | {category: code for code, category in enumerate(categories)}


def _codes(values: Array, name: str, categories: tuple[Any, ...], is_test: bool) -> Array:
    """A test's levels are matched as results are, and a covariate's groups as identifiers."""
    key = spelling if is_test else identity
    exact = {category: code for code, category in enumerate(categories)}
    lookup = {key(category): code for code, category in enumerate(categories)}

    def code(value: Any) -> float:
        if value in exact:
            return exact[value]
        if key(value) is None and not (is_test and isinstance(value, str)):
            return np.nan
        if key(value) in lookup:
            return lookup[key(value)]
        for place, category in enumerate(categories):
            if same_name(value, category):
                return place
        kind = "groups in the fit"
        remedy = "Use one of those."
        if is_test:
            kind = "levels"
            remedy = (
                "Correct it, or add it to levels. If it means that there was no result, "
                f"pass missing_codes=[{value!r}]."
            )
        raise ValueError(
            f"Column {name!r} holds {value!r}, which is not among its {kind}, "
            f"{list(categories)}. {remedy}"
        )

    found, inverse = distinct(values)
    return np.array([code(value) for value in found], dtype=float)[inverse]


def _warn_if_a_name(threshold: float, test: str, categories: tuple[Any, ...]) -> None:
    """A number counts ratings from 0, which misleads where they are named as "3 - probable"."""
    for position, category in enumerate(categories):
        leading = re.match(r"\s*-?\d+(\.\d+)?", str(category))
        if leading and float(leading[0]) == threshold != position:
            warn(
                f"The threshold {threshold:g} counts the ratings of {test!r} from 0, in their "
                f"order. For the rating {category!r}, pass {str(category)!r} as text."
            )
