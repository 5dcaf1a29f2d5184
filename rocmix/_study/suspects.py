"""Input that is valid but is seldom meant: codes, row numbers, and words in the wrong order."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from .._checks import Array
from .._findings import Finding
from .codes import codes_in_results, lost_words
from .columns import Columns, decoded, distinct, spelling
from .identifiers import lost_digits, near_twins
from .layout import Encoded, Layout
from .notation import IN_WORDS
from .study import Study
from .words import means_no_result, out_of_order, read_as_a_gap

_IDENTIFIER = re.compile(r"(^|[\W_])(id|index|row)$|^unnamed: \d+$|^no\.?$", re.IGNORECASE)
_FEWEST_ROWS = 20  # in a shorter table, consecutive numbers are likely to be ratings


def column_findings(read: Encoded, study: Study) -> Iterator[Finding]:
    """Name the columns that may not mean what they were read as."""
    layout = read.layout
    yield from read.findings
    yield from _identifiers(read)
    for position, j in enumerate(layout.columns):
        if layout.categories[j] is None:
            yield from _codes(read, study, position)
        elif j in layout.tests and j not in layout.stated_levels:
            yield from _ratings(study, position)
    if read.sides is not None:
        falling = (read.sides == -IN_WORDS).any(axis=0) & (study.signs < 0)
        for test in np.flatnonzero(falling):
            yield Finding(
                f"Column {study.names[test]!r} has words for a non-detect, which rank below "
                "every result, and so with direction='lower' as the most diseased.",
                "If it is a Ct, or they otherwise mean no disease, write them as an upper "
                "limit, as in '>40'.",
            )


def arrival_findings(table: Columns, layout: Layout, populations: bool) -> Iterator[Finding]:
    """Name what may have been lost before X arrived. With `populations`, covariates name groups."""
    for j in layout.tests:
        if words := [level for level in layout.categories[j] or () if read_as_a_gap(level)]:
            yield from lost_words(words, table.columns[j].values, table.names[j], "level")
    roles = layout.roles
    naming = {layout.cluster, roles.get("strata"), roles.get("subgroup"), *layout.crossed}
    for j, name in enumerate(table.names):
        if j in naming or (populations and j in layout.covariates):
            yield from lost_digits(table.columns[j].values, name)
        if j in layout.covariates and j not in naming:
            yield from near_twins(layout.categories[j] or (), name)


def unstated_codes(values: Array, layout: Layout, j: int) -> Iterator[Finding]:
    """Say if (rows,) weights, clusters, strata or subgroups hold a code.

    A 9 is likely to be meant, except among subgroups. There a group "unknown" is plain to see.
    """
    if not len(values) or (layout.missing_codes or {}).get(j) == ():
        return
    grouping = j == layout.roles.get("subgroup") or j in layout.crossed
    words = []
    in_words = 0
    if values.dtype.kind not in "iuf":
        found, inverse = distinct(values)
        keys = [spelling(label) for label in found]
        sizes = np.bincount(inverse)
        if not grouping:
            shared = [k for k in np.flatnonzero(sizes > 1) if means_no_result(keys[k])]
            words = sorted(repr(decoded(found[k])) for k in shared)
            in_words = sizes[shared].sum()
        values = np.array([key if isinstance(key, int | float) else np.nan for key in keys])[
            inverse
        ]
    values = values.astype(float)
    codes = [
        code
        for code in codes_in_results(values, np.ones(len(values)))
        if (grouping or not 0 < code < 99) and (values == code).sum() > 1
    ]
    if codes or words:
        name = layout.names[j]
        listed = ", ".join([*(f"{code:.7g}" for code in codes), *words])
        yield Finding(
            f"Column {name!r} holds {listed} in {np.isin(values, codes).sum() + in_words} rows, "
            "apart from all its other values, and that was used as it stands.",
            f"If it stands for a missing value, pass missing_codes={{{name!r}: [{listed}]}}. If "
            "not, an empty list there says so.",
        )


def class_findings(labels: Array) -> Iterator[Finding]:
    """Check an order of the classes that came from a categorical, and not from the user."""
    if pair := out_of_order(labels.tolist()):
        yield Finding(
            f"y is a categorical whose order ranks {pair[1]!r} as more diseased than {pair[0]!r}.",
            "Pass classes=[...], healthiest first, to correct or confirm that. For a test, "
            "levels=[...] does the same.",
        )


def _identifiers(read: Encoded) -> Iterator[Finding]:
    layout = read.layout
    numeric = [(layout.names[j], i) for i, j in enumerate(layout.tests) if not layout.categories[j]]
    counters = [name for name, i in numeric if _counts_rows(name, read.values[:, i])]
    if len(counters) < len(layout.tests):  # tests that were all turned into ranks are meant
        for name in counters:
            yield Finding(
                f"Column {name!r} looks like a row number or an ID, and was scored as a test.",
                "If it is one, leave it out of X.",
            )


def _codes(read: Encoded, study: Study, position: int) -> Iterator[Finding]:
    layout = read.layout
    j = read.layout.columns[position]
    if (layout.missing_codes or {}).get(j) == ():
        return
    codes = codes_in_results(study.values[:, position], study.counts)
    column = read.values[:, position]
    if read.sides is not None and position < study.n_tests:  # ">999" is no code
        column = column[read.sides[:, position] == 0]
    if not (codes := [code for code in codes if code in column]):
        return
    name = layout.names[j]
    count = np.isin(column, codes).sum()
    listed = ", ".join(f"{code:.7g}" for code in codes)
    yield Finding(
        f"Column {name!r} holds {listed} in {count} row{'s' * int(count > 1)}, apart from all "
        "its other values, and that was used as a result.",
        f"If it stands for no result, pass missing_codes={{{name!r}: [{listed}]}}. If it is a "
        "result, an empty list there says so.",
    )


def _ratings(study: Study, test: int) -> Iterator[Finding]:
    layout = study.layout
    name = study.names[test]
    levels = layout.categories[layout.tests[test]] or ()
    unused = [level for level in levels if means_no_result(level)]
    if used := [level for level in unused if (study.tests[:, test] == levels.index(level)).any()]:
        yield Finding(
            f"Column {name!r} has the rating {used[0]!r}, which was ranked with the others.",
            f"If it stands for no result, pass missing_codes={used}.",
        )
    # Under direction="lower" either way round may be meant, but not a jumble.
    pair = out_of_order(levels[:: int(study.signs[test])])
    if pair and (study.signs[test] > 0 or out_of_order(levels)):
        yield Finding(
            f"Column {name!r} is a categorical whose order ranks {pair[1]!r} as more diseased "
            f"than {pair[0]!r}.",
            "Pass levels=[...], least diseased first, to correct or confirm that.",
        )


def _counts_rows(name: str, column: Array) -> bool:
    """Whether a column holds distinct whole numbers that are consecutive, or are named as IDs."""
    head = column[:_FEWEST_ROWS]
    if len(head) < _FEWEST_ROWS or not (head == np.rint(head)).all():
        return False
    dense = np.ptp(column) < 1.25 * len(column)  # a few rows may have been left out
    if not (dense or _IDENTIFIER.search(name)) or not (column == np.rint(column)).all():
        return False
    return len(np.unique(column)) == len(column)
