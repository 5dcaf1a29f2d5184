"""Columns that name things: clusters, strata and subgroups. A name is never read as a float."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._checks import Array
from .._findings import Finding
from .columns import Column, distinct, identity, spelling, written

NO_GROUP = -1
MOST_SUBGROUPS = 200
# Leading zeros, spaces as in "p 7", and the ".0" of a whole number that was once a float.
_SPARE = re.compile(r"(?<![\d.])0+(?=\d)|(?<=\D)\s+|(?<=\d)\.0$")


def read_clusters(column: Array, name: str, used: Array) -> tuple[Array, tuple[Finding, ...]]:
    """Return each row's cluster number or -1, and any findings. Only the rows `used` need one.

    The numbers follow the labels' order, so that row order cannot matter. Spaces around a label do
    not count. Case and leading zeros do, as they can tell codes apart.
    """
    findings: tuple[Finding, ...] = ()
    if column.dtype.kind in "biuf":
        numbers = np.unique(column, return_inverse=True)[1]
        absent = np.isnan(column)
    else:
        found, inverse = distinct(column)
        texts = np.array(["" if identity(label) is None else written(label) for label in found])
        labels, places = np.unique(texts, return_inverse=True)
        numbers = places[inverse]
        absent = (texts == "")[inverse]
        findings = tuple(near_twins(labels.tolist(), name, "cluster"))
    if (needed := absent & used).any():
        raise ValueError(
            f"The cluster column {name!r} is missing in {needed.sum()} rows, the first being row "
            f"{needed.argmax()}. Give each such row its cluster, or a new label if it stands alone."
        )
    numbers[absent] = NO_GROUP
    return numbers, findings


def read_groups(column: Column, name: str, needed: Array) -> tuple[Array, tuple[Any, ...]]:
    """Return each row's group, or `NO_GROUP`, and the groups' names in order.

    Case and spaces do not matter. Only the rows `needed` count.
    """
    groups = np.full(len(needed), NO_GROUP)
    if not needed.any():
        return groups, ()
    found, inverse = distinct(column.values[needed])
    stated = {identity(level): place for place, level in enumerate(column.order or ())}

    def rank(label: Any) -> tuple[Any, ...]:
        return stated.get(identity(label), len(stated)), _natural(label), str(label)

    names: dict[Any, Any] = {}
    for label in sorted((label for label in found if identity(label) is not None), key=rank):
        names.setdefault(identity(label), _name(label))
    _refuse_namesakes(list(names.values()), name)
    places = {key: place for place, key in enumerate(names)}
    groups[needed] = np.array([places.get(identity(label), NO_GROUP) for label in found])[inverse]
    return groups, tuple(names.values())


def crossed_groups(columns: Sequence[Column], names: Sequence[str]) -> Column:
    """Return one column that names each row by its groups in all of these, joined with commas.

    Its order is that of the first column's groups, then of the second's, and so on. A row with a
    gap in any of them has a gap.
    """
    everybody = np.ones(len(columns[0].values), dtype=bool)
    parts = [
        read_groups(column, name, everybody) for column, name in zip(columns, names, strict=True)
    ]
    numbers = np.column_stack([own for own, _ in parts])
    complete = (numbers != NO_GROUP).all(axis=1)
    cells, inverse = np.unique(numbers[complete], axis=0, return_inverse=True)
    order = [
        ", ".join(written(groups[k]) for (_, groups), k in zip(parts, cell, strict=True))
        for cell in cells
    ]
    _refuse_namesakes(order, ", ".join(names))
    values = np.full(len(complete), None, dtype=object)
    values[complete] = np.array(order, dtype=object)[inverse.ravel()]
    return Column(values, tuple(order), categorical=True)


def _natural(label: Any) -> tuple[Any, ...]:
    """Sort numbers by size, even if they are written as text, and before any words."""
    if isinstance(label, tuple):
        return "tuple", tuple(map(_natural, label))
    key = spelling(label)
    return "" if isinstance(key, int | float) else type(key).__name__, key


def _name(label: Any) -> Any:
    if isinstance(label, str | tuple):
        return written(label)
    if isinstance(label, float):
        number = spelling(label)
        return int(number) if number.is_integer() else number
    return label


def _refuse_namesakes(names: list[Any], column: str) -> None:
    """Joined with commas, ("a, b", "c") and ("a", "b, c") could not be told apart."""
    seen = set()
    for name in names:
        if identity(name) in seen:
            raise ValueError(
                f"Two groups of {column!r} would both be named {name!r}. Take the commas out of "
                "the values that are joined."
            )
        seen.add(identity(name))


def check_subgroups(names: tuple[Any, ...], name: str, n_rows: int) -> None:
    refuse_continuous(names, name, n_rows)
    if len(names) < 2:
        raise ValueError(
            f"The subgroup column {name!r} has only the groups {list(names)}. Leave it out."
        )


def refuse_continuous(names: tuple[Any, ...], name: str, n_rows: int) -> None:
    measured = any(isinstance(label, float) for label in names) and len(names) > 10
    numbers = not any(isinstance(label, str) for label in names)
    if measured or len(names) > MOST_SUBGROUPS or (numbers and len(names) > max(n_rows / 100, 30)):
        raise ValueError(
            f"The subgroup column {name!r} looks continuous, with {len(names)} distinct values. "
            f"Cut it into a few groups first, as with pandas.cut. Up to {MOST_SUBGROUPS} groups "
            f"can be named in words."
        )


def near_twins(labels: Any, name: str, kind: str = "group") -> Iterator[Finding]:
    """Name the first two labels that may be one, spelt in two ways."""
    seen: dict[str, str] = {}
    for label in map(written, labels):
        twin = seen.setdefault(_SPARE.sub("", label.casefold()), label)
        if twin != label:
            harm = ", or the intervals are too narrow" if kind == "cluster" else ""
            yield Finding(
                f"The {kind} column {name!r} has both {twin!r} and {label!r}, which count as "
                f"two {kind}s.",
                f"If they are one, spell them alike{harm}.",
            )
            return


def lost_digits(values: Array, name: str) -> Iterator[Finding]:
    """Say if identifiers came as floats that are too coarse to tell whole numbers apart."""
    if values.dtype.kind != "f":
        return
    largest = np.fmax.reduce(np.abs(values))
    if np.isfinite(largest) and np.spacing(largest) > 1:
        yield Finding(
            f"Column {name!r} holds identifiers such as {largest:.0f} as floats, which cannot keep "
            "so many digits, so different ones may have become equal.",
            f"Read it from the file as text, as with dtype={{{name!r}: str}}.",
        )
