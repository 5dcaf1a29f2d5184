"""Who could not have been verified, as against who happened not to be."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._checks import Array
from .study import Study, distinct_rows

# None verified is no accident where this many were to be expected. It is a convention: even at a
# fifth of the rate assumed, none has a probability under 0.02.
_EXPECTED = 20.0
_MOST_RATINGS = 12  # a column with more values is described by its ends


def unreached_rows(study: Study) -> Array:
    """Flag the (rows,) whose subjects could not have been verified.

    Stated probabilities settle it. Without them it is a group, or an end of a column's range, with
    nobody verified where 20 were to be expected. A fallible label splits those further. If all the
    verified have one result on a test, nothing shows what its other results mean, however few.
    """
    verified = study.verified
    flags = np.zeros(len(verified), dtype=bool)
    if verified.all() or not verified.any():
        return flags
    if study.chances is not None:
        return np.asarray(study.chances == 0)
    if study.unreached is not None:
        return study.unreached
    if study.subjects[~verified].sum() >= _EXPECTED:
        for region in _regions(study):
            flags |= region
    for results in study.tests.T:
        if np.ptp(results[verified]) == 0:
            flags |= results != results[verified][0]
    return flags


def _regions(study: Study) -> Iterator[Array]:
    """Yield (rows,) flags of the groups and ends that verification left out."""
    subjects = study.subjects
    verified = subjects * study.verified
    labels = [] if study.fallible is None else [study.fallible]
    strata = [np.ones(len(subjects), dtype=bool)]
    strata += [own == label for own in labels for label in np.unique(own)]
    columns = list(study.values.T)
    for together in (*([each] for each in columns + labels), columns + labels):
        yield _empty_groups(distinct_rows(together)[1], subjects, verified)
    for j, column in zip(study.layout.columns, columns, strict=True):
        if j in study.layout.covariates and study.layout.categories[j] is not None:
            continue  # its values have no order
        for rows in strata:
            yield _empty_end(column, subjects * rows, verified * rows) & rows
            yield _empty_end(-column, subjects * rows, verified * rows) & rows


def _empty_groups(group: Array, subjects: Array, verified: Array) -> Array:
    """The rate to expect is the lowest of any group with some verified, or else the study's."""
    sizes = np.bincount(group, subjects)
    reached = np.bincount(group, verified)
    seen = reached > 0
    overall = reached.sum() / np.maximum(sizes.sum() - sizes, reached.sum())
    rate = np.minimum((reached[seen] / sizes[seen]).min(), overall)
    return np.asarray(~seen & (sizes * rate >= _EXPECTED))[group]


def _empty_end(column: Array, subjects: Array, verified: Array) -> Array:
    """Flag the rows below all the verified. The rate to expect is that up to the 20th of those."""
    seen = np.flatnonzero(verified)
    if not len(seen):
        return np.zeros(len(column), dtype=bool)
    seen = seen[np.argsort(column[seen])]
    last = min(int(np.searchsorted(verified[seen].cumsum(), _EXPECTED)), len(seen) - 1)
    beyond = column < column[seen[0]]
    near = ~beyond & (column <= column[seen[last]])
    rate = verified[near].sum() / subjects[near].sum()
    return np.asarray(beyond & (subjects[beyond].sum() * rate >= _EXPECTED))


def describe_unreached(study: Study, rows: Array) -> str:
    """Say how many the flagged (rows,) are, and what sets the most of them apart."""
    layout = study.layout
    regions = {}
    for j, column in zip(layout.columns, study.values.T, strict=True):
        name = layout.names[j]
        if layout.categories[j] is not None or len(np.unique(column)) <= _MOST_RATINGS:
            for value in np.unique(column[rows]):
                regions[f"{name}={layout.decode(j, value)}"] = column == value
        else:
            low = column[~rows].min()
            high = column[~rows].max()
            regions[f"{name} below {low:.3g}"] = column < low
            regions[f"{name} above {high:.3g}"] = column > high
    if all(len(np.unique(column)) <= _MOST_RATINGS for column in study.values.T):
        cell = distinct_rows(list(study.values.T))[1]
        largest_cell = cell == np.bincount(cell, study.subjects * rows).argmax()
        values = zip(layout.columns, study.values[largest_cell][0], strict=True)
        words = ", ".join(f"{layout.names[j]}={layout.decode(j, value)}" for j, value in values)
        regions[words] = largest_cell
    sizes = {name: study.subjects[own].sum() for name, own in regions.items() if rows[own].all()}
    total = study.subjects[rows].sum()
    where = ""
    if any(sizes.values()):
        largest = max(sizes, key=sizes.__getitem__)
        where = f" with {largest}" if sizes[largest] == total else f", such as those with {largest}"
    return f"Nobody could have been verified among {total:.12g} subjects{where}."
