"""From a survey's rows and a population's to the counts in each group and stratum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np

from .._checks import Array
from .._findings import warnings_of
from .._intervals.formats import listed
from .._study import distinct_rows, read_columns
from .._study.codes import codes_among
from .._study.columns import Column, distinct, identity, require_computed, same_name, written
from .._study.identifiers import NO_GROUP, crossed_groups, near_twins, read_groups
from .._study.notation import read_amounts
from .._study.shapes import refuse_unsplit
from .._study.words import means_no_result, says_positive
from .frame import named_columns, suggestion

_MOST_GROUPS = 1000


class GroupCounts(NamedTuple):
    """One group's strata of the population. Each array has the shape (strata,)."""

    positive: Array
    tested: Array
    weights: Array  # the population's counts
    strata: Array  # places in `SurveyCounts.strata`


@dataclass(frozen=True)
class SurveyCounts:
    """A survey that has been read. Without `by` it is one group."""

    test: str
    by: tuple[str, ...]
    ordered: bool  # the groups are an ordered categorical's
    standardised_on: tuple[str, ...]
    weighted_groups: bool  # the population says how large each group is
    groups: dict[Any, GroupCounts]
    left_out: dict[Any, str]
    strata: list[str]  # their names
    warnings: tuple[str, ...]


def read_survey(data: Any, positive: Any, tested: Any, by: Any, population: Any) -> SurveyCounts:
    """Check the arguments of `prevalence_table`, and add up the rows of each group and stratum."""
    for role, key in (("positive", positive), ("tested", tested)):
        if not isinstance(key, str | int) and (key is not None or role == "positive"):
            raise TypeError(
                f"{role} must be the name of one column of data; got a {type(key).__name__}."
            )
    census, sizes = ({}, np.ones(1)) if population is None else _read_population(population)
    given = {"positive": positive, "tested": tested, "by": by}
    try:
        frame, roles = named_columns(data, given)
    except ValueError as error:
        if len(data.columns) == 1 and len(data):
            refuse_unsplit(read_columns(data))
        if isinstance(positive, int) and isinstance(tested, int):
            error.args = (f"{error} For two plain counts, use true_prevalence.",)
        raise
    by_names = roles.get("by", [])
    strata_names = [name for name in census if name not in by_names]
    if strata_names:
        try:
            frame, _ = named_columns(data, given | {"population": strata_names})
        except ValueError as error:
            remedy = "Rename it, or drop it from population, whose rows are then added up."
            raise ValueError(f"{error} {remedy}") from None
    columns = _columns_of(frame)

    # 1. Count the people in each row, and leave out those who cannot be placed.
    test = roles["positive"][0]
    warnings: list[str] = []
    if tested is None:
        x, n = _read_results(columns[test], test), np.ones(len(frame))
    else:
        x, n = _read_counts(columns, test, roles["tested"][0], warnings)
    everybody = np.ones(len(n), dtype=bool)
    keys = {name: read_groups(columns[name], name, everybody) for name in by_names + strata_names}
    gaps = {test: np.isnan(x)} | {name: own == NO_GROUP for name, (own, _) in keys.items()}
    lacking = np.any(list(gaps.values()), axis=0)
    used = ~lacking & (n > 0)
    if not used.any():
        empty = [name for name, own in gaps.items() if own.all()]
        raise ValueError(
            f"Nobody is left to count{f': {empty[0]!r} has only gaps' if empty else ''}. Check how "
            "the file was read, and any filter on it."
        )
    if n[lacking].any():
        where = [f"{n[own].sum():.0f} in {name!r}" for name, own in gaps.items() if n[own].any()]
        warnings.append(
            f"{n[lacking].sum():.0f} of {n.sum():.0f} people were left out for a missing value: "
            f"{listed(where)}. The estimates assume that they are like the others."
        )
    for name in by_names:
        warnings += warnings_of(near_twins(keys[name][1], name))
        if words := [each for each in codes_among(list(keys[name][1])) if isinstance(each, str)]:
            warnings.append(
                f"The column {name!r} holds {words[0]!r}, which counts as a group. If it stands "
                "for a missing value, make it a gap."
            )

    # 2. Find each row's group, and its cell of the population.
    group, groups = _groups(columns, by_names, len(n))
    places, cell, sizes, labels = _match(census, sizes, keys, used)
    shared = [name for name in census if name in by_names]
    of_group = [list(census).index(name) for name in shared]
    of_strata = [list(census).index(name) for name in strata_names]
    strata = [", ".join(written(labels[j][row[j]]) for j in of_strata) for row in places]
    if (weightless := used & (sizes[cell] == 0)).any():
        warnings.append(
            f"{n[weightless].sum():.0f} people were left out because population has a count of 0 "
            f"for them, as in row {weightless.argmax()} of data. Check that count."
        )
        used &= ~weightless

    # 3. Add up each group.
    found = {}
    left_out = {}
    order = np.flatnonzero(used)[np.argsort(group[used], kind="stable")]
    ends = np.searchsorted(group[order], np.arange(1, len(groups)))
    reached = np.zeros(len(sizes), dtype=bool)
    for name, rows in zip(groups, np.split(order, ends), strict=True):
        if not len(rows):
            left_out[name] = "Nobody in it has a result that can be used."
            continue
        own = (places[:, of_group] == places[cell[rows[0]], of_group]).all(axis=1) & (sizes > 0)
        reached |= own
        sums = (np.bincount(cell[rows], each[rows], len(sizes))[own] for each in (x, n))
        found[name] = GroupCounts(next(sums), next(sums), sizes[own], np.flatnonzero(own))
    if not found:
        raise ValueError("population has a count of 0 for everybody who was tested. Check it.")
    if (missed := ~reached & (sizes > 0)).any():
        names = (", ".join(written(labels[j][row[j]]) for j in of_group) for row in places[missed])
        warnings.append(
            f"Nobody was tested in {', '.join(shared)} = {few(list(dict.fromkeys(names)))}, with "
            f"{sizes[missed].sum() / sizes.sum():.1%} of the population. The mean over the groups "
            "leaves that part out."
        )
    if tested is not None:
        warnings += _if_frequencies(x[used], n[used], [group[used], cell[used]], test)
    ordered = len(by_names) == 1 and columns[by_names[0]].order is not None
    return SurveyCounts(
        test,
        tuple(by_names),
        ordered,
        tuple(strata_names),
        bool(shared),
        found,
        left_out,
        strata,
        tuple(warnings),
    )


def few(names: Sequence[str], most: int = 3) -> str:
    """Return such as "'a', 'b', 'c' and 4 more"."""
    more = [f"{len(names) - most} more"] if len(names) > most else []
    return listed([*map(repr, names[:most]), *more])


def as_day(label: Any) -> Any:
    """Return a time of midnight as its date, since pandas has no column of plain dates."""
    is_day = isinstance(label, datetime) and label == label and label.time() == time()
    return label.date() if is_day else label


def _columns_of(frame: Any) -> dict[str, Column]:
    table = read_columns(frame.to_native())
    refuse_unsplit(table)
    columns = dict(zip(table.names, table.columns, strict=True))
    for name, kind in zip(table.names, frame.schema.values(), strict=True):
        if kind == nw.Datetime:
            labels, inverse = distinct(columns[name].values)
            days = np.array([as_day(label) for label in labels], dtype=object)
            columns[name] = replace(columns[name], values=days[inverse])
    return columns


def _read_results(column: Column, name: str) -> Array:
    """Return each person's result as 1, 0 or NaN."""
    labels, inverse = distinct(column.values)
    results = []
    for label in labels:
        result = says_positive(label)
        if result is None and identity(label) is not None and not means_no_result(label):
            raise ValueError(
                f"The column {name!r} holds {label!r}. Without tested, a row is one person, whose "
                "result is 1 or 0, True or False, or a word such as 'positive' or 'negative'. "
                "Recode it, with a gap for no result. If a row counts several people, name the "
                "column of how many in tested."
            )
        results.append(np.nan if result is None else float(result))
    return np.array(results)[inverse]


def _read_amounts(column: Column, name: str, warnings: list[str]) -> Array:
    """Return numbers of people, with NaN for a gap."""
    values, _, _, findings = read_amounts(column.values, name, "count people")
    warnings += warnings_of(findings)
    if (bad := (values < 0) | np.isinf(values)).any():
        raise ValueError(
            f"The column {name!r} holds {values[bad][0]:g} in row {bad.argmax()}, which is no "
            "number of people. Correct it, or leave a gap."
        )
    return values


def _read_counts(
    columns: dict[str, Column], positive: str, tested: str, warnings: list[str]
) -> tuple[Array, Array]:
    """Return each row's positives, or NaN, and its number tested."""
    if columns[positive].values.dtype == bool:
        raise ValueError(
            f"With tested, {positive!r} must count the positives in each row, but it holds True "
            "and False. Multiply it by the number tested, or leave tested out if a row is a person."
        )
    x, n = (_read_amounts(columns[name], name, warnings) for name in (positive, tested))
    for name, values in ((tested, n), (positive, x)):
        if (bad := np.abs(values - values.round()) > 1e-6).any():
            raise ValueError(
                f"The column {name!r} holds {values[bad][0]:g} in row {bad.argmax()}, which looks "
                "like a share, a percentage or a weighted count. Give whole numbers of people, "
                "since the limits depend on how many there were."
            )
    x, n = x.round(), n.round()
    if (bad := np.isnan(n) & ~np.isnan(x)).any():
        raise ValueError(
            f"Row {bad.argmax()} has a count in {positive!r} but none in {tested!r}. Fill it in, "
            "or drop the row."
        )
    if (bad := x > n).any():
        raise ValueError(
            f"Row {bad.argmax()} has more positives than people tested: {x[bad][0]:.0f} in "
            f"{positive!r} and {n[bad][0]:.0f} in {tested!r}. Check that the two columns are not "
            "swapped, and that neither is a percentage or the number of negatives."
        )
    if empty := np.isnan(n).sum():
        warnings.append(f"Rows with no counts at all were left out: {empty} of {len(n)}.")
    return x, np.nan_to_num(n)


def _if_frequencies(x: Array, n: Array, keys: list[Array], name: str) -> Iterator[str]:
    """Warn if half the rows have 1 and half 0, as when each result has a row with its frequency."""
    if x.max() == 1 and n.mean() > 2:
        cell = distinct_rows(keys)[1]
        balanced = np.bincount(cell, x) * 2 == np.bincount(cell)
        if balanced.mean() > 0.5:
            yield (
                f"The column {name!r} was read as the number of positives, but holds only 0 and 1. "
                "If it is the result of all the people in a row, multiply it by their number."
            )


def _groups(
    columns: dict[str, Column], by: list[str], n_rows: int
) -> tuple[Array, tuple[Any, ...]]:
    """Return each row's group, and the groups' names."""
    if not by:
        return np.zeros(n_rows, dtype=int), ("",)
    column = columns[by[0]] if len(by) == 1 else crossed_groups([columns[k] for k in by], by)
    group, names = read_groups(column, ", ".join(by), np.ones(n_rows, dtype=bool))
    if len(names) > _MOST_GROUPS:
        raise ValueError(
            f"by gives {len(names)} groups, and the limit is {_MOST_GROUPS}. Cut a continuous "
            "column into a few groups first, as with pandas.cut."
        )
    return group, names


def _read_population(population: Any) -> tuple[dict[str, Column], Array]:
    """Return the columns that name the strata, and the (rows,) counts.

    A column of each stratum's share names nothing, nor does a spreadsheet's empty row or column.
    """
    require_computed("population", population)
    frame = nw.from_native(population, eager_only=True, pass_through=True)
    wanted = "a column 'count', and the columns to standardise on, named as in data"
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(
            f"population must be a data frame with {wanted}; got a {type(population).__name__}."
        )
    if not len(frame):
        raise ValueError("population has no rows. Check how the file was read, and any filter.")
    columns = _columns_of(frame)
    if "count" not in columns:
        raise ValueError(
            f"population needs {wanted}. Its columns are {list(columns)}."
            f"{suggestion('count', columns)} Rename the one with the numbers of people to 'count'."
        )
    sizes = _read_amounts(columns.pop("count"), "count", [])
    filled = {name: _has_value(own) for name, own in columns.items()}
    rows = np.any([~np.isnan(sizes), *filled.values()], axis=0)
    sizes = sizes[rows]
    columns = {
        name: replace(own, values=own.values[rows])
        for name, own in columns.items()
        if filled[name].any()
    }
    if (gaps := np.flatnonzero(rows)[np.isnan(sizes)]).size:
        raise ValueError(f"population has no count in row {gaps[0]}. Fill it in.")
    columns = {name: own for name, own in columns.items() if not _are_shares(own.values, sizes)}
    if not columns:
        raise ValueError(f"population needs {wanted}, but has only counts.")
    return columns, sizes


def _has_value(column: Column) -> Array:
    labels, inverse = distinct(column.values)
    return np.array([identity(label) is not None for label in labels])[inverse]


def _are_shares(values: Array, sizes: Array) -> bool:
    """Whether a column is the counts again, as shares or percentages, perhaps rounded."""
    if values.dtype.kind != "f" or not (values % 1 > 0).any() or not sizes.any():
        return False
    return bool(np.allclose(values, sizes / sizes.sum() * values.sum(), atol=values.max() / 100))


def _match(
    census: dict[str, Column],
    sizes: Array,
    keys: dict[str, tuple[Array, tuple[Any, ...]]],
    used: Array,
) -> tuple[Array, Array, Array, list[tuple[Any, ...]]]:
    """Place the survey's `used` rows in the population's distinct cells.

    Returns the cells as (cells, columns) places among each column's labels, each row's cell, the
    (cells,) counts, and those labels.
    """
    if not census:
        return np.zeros((1, 0), dtype=int), np.zeros(len(used), dtype=int), sizes, []
    labels = []
    stacked = []  # for each column, the population's rows and then the survey's
    for name, column in census.items():
        own, known = read_groups(column, name, np.ones(len(sizes), dtype=bool))
        if (gap := own == NO_GROUP).any():
            raise ValueError(
                f"population has no {name!r} in row {gap.argmax()}. Fill it in, or drop the row if "
                "it is a total."
            )
        rows, found = keys[name]
        lookup = np.zeros(len(found), dtype=int)
        exact = {identity(label): place for place, label in enumerate(known)}
        for k in np.unique(rows[used]):
            place = exact.get(identity(found[k]))
            lookup[k] = _find_stratum(found[k], known, name) if place is None else place
        labels.append(known)
        stacked.append(np.concatenate([own, lookup[rows[used]]]))
    places, inverse = np.unique(np.column_stack(stacked), axis=0, return_inverse=True)
    of_census, of_survey = np.split(inverse.ravel(), [len(sizes)])
    if len(absent := np.setdiff1d(of_survey, of_census)):
        names = [
            ", ".join(written(own[k]) for own, k in zip(labels, row, strict=True))
            for row in places[absent]
        ]
        raise ValueError(
            f"data has people with {', '.join(census)} = {few(names)}, and population has no such "
            "row. Add it, or drop those people."
        )
    cell = np.zeros(len(used), dtype=int)
    cell[used] = of_survey
    return places, cell, np.bincount(of_census, sizes), labels


def _find_stratum(label: Any, known: tuple[Any, ...], name: str) -> int:
    for place, each in enumerate(known):
        if same_name(each, label):
            return place
    choices = [written(each) for each in known]
    nearest = suggestion(written(label), choices) or f" It has {few(choices, 12)}."
    raise ValueError(
        f"data has {label!r} in the column {name!r}, and population does not.{nearest} Spell them "
        "alike, add the stratum to population, or drop its rows from data."
    )
