"""How the data were read, so that a user can catch a misreading that no check did."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import Array
from .._intervals.bounds import NOT_IDENTIFIED
from .._study import Study
from .._tables import Block, Heading, Table
from .description import is_yes_no

_MOST_LISTED = 7  # distinct numbers; more are given as a range
_MOST_GROUPS = 4  # of a covariate, that are named; more are counted


def reading_blocks(study: Study) -> list[Block]:
    """Return a table with a row for each test, and a line for each thing that it leaves out."""
    table = _without_zeros(reading_table(study))
    return [Heading("How the data were read"), table, *_remarks(study)]


def _without_zeros(table: Table) -> Table:
    """Leave out the columns of counts that hold only zeros."""
    columns = enumerate(zip(*table.rows, strict=True))
    kept = [i for i, cells in columns if i < table.n_left or set(cells) != {"0"}]
    header, *rows = ([row[i] for i in kept] for row in (table.header, *table.rows))
    return Table(header, rows, table.n_left)


def reading_table(study: Study) -> Table:
    counts = zip(*_counts(study), strict=False)
    rows = [
        [name, _results(study, test), _diseased_end(study, test), *(f"{n:.12g}" for n in own)]
        for test, (name, own) in enumerate(zip(study.names, counts, strict=False))
    ]
    header = ["Test", "Results", "Disease", "Under limit", "Over limit", "Missing"]
    return Table(header, rows, n_left=3)


def _counts(study: Study) -> tuple[Array, Array, Array]:
    """Return the subjects under a limit, over one, and with no result, by column."""
    if study.tally is not None:
        return study.tally.below, study.tally.above, study.tally.missing
    sides = np.zeros(study.tests.shape) if study.sides is None else study.sides
    below = study.subjects @ (sides < 0)
    above = study.subjects @ (sides > 0)
    missing = study.subjects @ np.isnan(study.tests)
    return below, above, missing


def _results(study: Study, position: int) -> str:
    """Return the levels of an encoded column in order, or else its range."""
    layout = study.layout
    j = layout.columns[position]
    column = study.values[:, position]
    if levels := layout.categories[j]:
        return " < ".join(map(str, levels))
    notation = layout.notation(j)
    column = column[~np.isnan(column)]
    if not len(column):
        return "none"
    if few := _few_values(column):
        text = " < ".join(dict.fromkeys(map(notation.write, few)))
    else:
        text = f"{notation.write(column.min())} to {notation.write(column.max())}"
    return f"{text} {notation.unit}".strip()


def _few_values(column: Array) -> list[float]:
    """Return the distinct values if they are few and whole, as ratings and their codes are."""
    if len(np.unique(column[:: 1 + len(column) // 1000])) > _MOST_LISTED:
        return []
    values = np.unique(column)
    return values.tolist() if len(values) <= _MOST_LISTED and not (values % 1).any() else []


def _diseased_end(study: Study, test: int) -> str:
    """Name the level that counts as most diseased, or else the direction."""
    layout = study.layout
    rises = bool(study.signs[test] > 0)
    if levels := layout.categories[layout.tests[test]]:
        return str(levels[-1 if rises else 0])
    return "higher" if rises else "lower"


def _remarks(study: Study) -> Iterator[str]:
    layout = study.layout
    notations = (layout.notations or {}).items()
    if commas := [layout.names[j] for j, notation in notations if notation.decimal == ","]:
        yield f"Read with a comma for decimals and a point for thousands: {', '.join(commas)}."
    if codes := missing_codes(study):
        yield f"Read as no result: {codes}."
    described = []
    for position, j in enumerate(layout.covariates, start=study.n_tests):
        groups = layout.categories[j]
        if groups is None:
            values = _results(study, position)
        elif len(groups) <= _MOST_GROUPS:
            values = f"the groups {', '.join(map(str, groups))}"
        else:
            values = f"{len(groups)} groups"
        if study.tally is not None and (n_missing := study.tally.missing[position]):
            values += f"; {n_missing:.12g} missing"
        described.append(f"{layout.names[j]} ({values})")
    if described:
        yield f"Not tests: {', '.join(described)}."


def missing_codes(study: Study) -> str:
    """List the codes that were met, with the columns that share them."""
    layout = study.layout
    stated = layout.missing_codes or {}
    met = layout.codes_met or {}
    sharing: dict[tuple[Any, ...], list[int]] = {}
    for j, codes in stated.items():
        if met.get(j):
            sharing.setdefault(codes, []).append(j)
    parts = []
    for codes, columns in sharing.items():
        found = [repr(code) for code in codes if any(code in met[j] for j in columns)]
        parts.append(f"{', '.join(found)} in {', '.join(layout.names[j] for j in columns)}")
    return "; ".join(parts)


def subject_blocks(study: Study, by_class: bool) -> Iterator[Block]:
    """Yield the subjects, and their classes with any that each lost. What is 0 is left out."""
    counts = {
        "used": study.subjects.sum(),
        f"dropped for {study.why_dropped}": study.n_dropped,
        "with a reference diagnosis": study.reference_sizes.sum(),
        "verified": 0 if study.fallible is None else study.verified_sizes.sum(),
    }
    yield Heading("Subjects")
    yield f"{', '.join(f'{size:.12g} {what}' for what, size in counts.items() if size)}."
    table = _without_zeros(class_table(study))
    shows = len(table.header) > 1 and (by_class or study.n_dropped)
    if shows and is_yes_no(study.classes):
        named = zip(("negative", "positive"), table.rows, strict=True)
        yield Table(["Diagnosis", *table.header[1:]], [[name, *row[1:]] for name, row in named])
    elif shows:
        yield Table(["Class, healthiest first", *table.header[1:]], table.rows)
    if len(table.header) > 1 and study.tally is not None and study.tally.dropped[0]:
        yield f"Dropped with no reference diagnosis: {study.tally.dropped[0]:.12g}."


def class_table(study: Study, shares: Array | None = None, estimate_name: str = "") -> Table:
    columns = {
        "Class": [str(label) for label in study.classes.tolist()],
        "By the reference": [f"{size:.12g}" for size in study.reference_sizes],
    }
    if study.fallible is not None:
        columns["Verified as"] = [f"{size:.12g}" for size in study.verified_sizes]
    if study.n_dropped and study.tally is not None:
        columns["Dropped"] = [f"{count:.12g}" for count in study.tally.dropped[1:]]
    if shares is not None:
        columns[f"Share ({estimate_name})"] = [
            NOT_IDENTIFIED if np.isnan(share) else f"{share:.3f}" for share in shares
        ]
    return Table(list(columns), list(zip(*columns.values(), strict=True)))
