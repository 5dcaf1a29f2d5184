"""Who could not have been verified, as against who happened not to be."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._checks import Array
from .._logistic import UNPENALISED, fit_logistic, softmax
from .._study import UNVERIFIED
from .._study.study import MOST_RATINGS, Study, distinct_rows
from .discrepant import concordant

# None verified is no accident where this many were to be expected. It is a convention: even at a
# fifth of the rate assumed, none has a probability under 0.02.
_EXPECTED = 20.0
_BY_CHANCE = 0.001  # whole clusters were left out by accident, if that is at least so likely
_MISSED = 9.0  # expected by an even sample, which is enough for a warning; P(none) is then 0.0001
_MOST_NAMED = 3  # regions in one message
_TELLING_SHARE = 0.1  # of those left out; a smaller region does not describe them

# A rule on several columns is searched for, so it needs more evidence. All are conventions.
_ASSOCIATED = 3.0  # standard errors between the verified and the others, on some column
_SUBJECTS_PER_TERM = 10  # verified and not; with fewer, a plane can part them by chance
_SHARP_EDGE = 0.5  # the share verified just outside the region
_CORNER_COLUMNS = 4
_WELL_INSIDE = 0.8  # of a corner's side


def unreached_rows(study: Study) -> Array:
    """Flag the (rows,) whose subjects could not have been verified.

    Stated probabilities settle it. Without them it is a group, or an end of a column's range, with
    nobody verified where 20 were to be expected. A fallible label splits those further. It may also
    be one side of a rule on several columns, or the concordant of a discrepant analysis. If all the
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
            if region.any() and not _whole_clusters_by_chance(study, region):
                flags |= region
        if agreeing := concordant(study):
            flags |= agreeing.rows
        region = _beyond_joint_rule(study, ~flags)
        if region.any() and not _whole_clusters_by_chance(study, region):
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
    ordered = _ordered(study)
    discrete = labels + [
        column
        for j, column in enumerate(columns)
        if not ordered[j] or len(np.unique(column)) <= MOST_RATINGS  # else a model interpolates
    ]
    subgroups = [] if study.subgroup is None else [study.subgroup]
    for together in filter(None, (*([each] for each in discrete + subgroups), discrete)):
        yield from _empty_groups(distinct_rows(together)[1], subjects, verified)
    for column in study.values.T[ordered]:
        for rows in strata:
            yield _empty_end(column, subjects * rows, verified * rows) & rows
            yield _empty_end(-column, subjects * rows, verified * rows) & rows


def _ordered(study: Study) -> Array:
    """Flag the (columns,) whose values have an order."""
    layout = study.layout
    return np.array([j in layout.tests or layout.categories[j] is None for j in layout.columns])


def _whole_clusters_by_chance(study: Study, region: Array) -> bool:
    """Whether a region may be empty only because its clusters happened not to be visited.

    If a share q of the other clusters have nobody verified, its own m have none with chance q^m.
    """
    clusters = study.dependent_clusters
    if clusters is None:
        return False
    copies = np.ones(len(clusters)) if clusters.copies is None else clusters.copies
    inside = clusters.sizes_among(region) * copies
    visited = clusters.sizes_among(study.verified) > 0
    others = copies * ((inside == 0) & (clusters.sizes > 0))
    if inside[visited].sum() >= _EXPECTED or not others.any():
        return False
    q = np.average(~visited, weights=others)
    return bool(q ** copies[(inside > 0) & ~visited].sum() >= _BY_CHANCE)


def _empty_groups(group: Array, subjects: Array, verified: Array) -> Iterator[Array]:
    """The rate to expect is the lowest of any group with some verified, or else the study's."""
    sizes = np.bincount(group, subjects)
    reached = np.bincount(group, verified)
    seen = reached > 0
    overall = reached.sum() / np.maximum(sizes.sum() - sizes, reached.sum())
    rate = np.minimum((reached[seen] / sizes[seen]).min(), overall)
    for empty in np.flatnonzero(~seen & (sizes * rate >= _EXPECTED)):
        yield group == empty


def _empty_end(column: Array, subjects: Array, verified: Array, least_rate: float = 0) -> Array:
    """Flag the rows below all the verified. The rate to expect is that up to the 20th of those."""
    seen = np.flatnonzero(verified)
    if not len(seen):
        return np.zeros(len(column), dtype=bool)
    seen = seen[np.argsort(column[seen])]
    last = min(int(np.searchsorted(verified[seen].cumsum(), _EXPECTED)), len(seen) - 1)
    beyond = column < column[seen[0]]
    near = ~beyond & (column <= column[seen[last]])
    rate = verified[near].sum() / subjects[near].sum()
    return np.asarray(beyond & (rate >= least_rate) & (subjects[beyond].sum() * rate >= _EXPECTED))


def _beyond_joint_rule(study: Study, among: Array) -> Array:
    """Flag the (rows,) left out by a rule such as a + b > 1, or a > 1 or b > 1.

    Each is an empty end of a score: the log odds of verification, or the distance from a corner.
    A steep but smooth rise in the chance empties an end too. So the edge must be sharp, or else
    the logistic regression must itself expect 10 verified subjects there.
    """
    flags = np.zeros(len(among), dtype=bool)
    subjects = study.subjects[among]
    verified = subjects * study.verified[among]
    counts = np.array([subjects - verified, verified])
    columns = study.values[among].T
    usable = _ordered(study) | (np.ptp(columns, axis=1) == 1)  # two categories have an order too
    columns = columns[usable & np.isfinite(columns).all(axis=1) & (np.ptp(columns, axis=1) > 0)]
    sizes = counts.sum(axis=1)
    if len(columns) < 2 or sizes.min() < _SUBJECTS_PER_TERM * len(columns):
        return flags
    columns = columns / np.abs(columns).max(axis=1, keepdims=True)
    columns = columns - np.average(columns, 1, subjects)[:, None]
    columns = columns / np.sqrt(np.average(columns**2, 1, subjects))[:, None]
    gaps = np.diff(columns @ counts.T / sizes)
    if np.abs(gaps).max() < _ASSOCIATED * np.sqrt((1 / sizes).sum()):
        return flags

    fit = fit_logistic(np.vstack([np.ones(len(subjects)), columns]), counts[None], UNPENALISED)
    expected = subjects * softmax(fit.log_odds)[0, 1]
    slopes = fit.coefficients[0, 0, 1:]
    steepest = np.argsort(-np.abs(slopes))[:_CORNER_COLUMNS]
    rising = columns[steepest] * np.sign(slopes[steepest, None])
    regions = []
    for score in (fit.log_odds[0, 0], _distance_from_corner(rising, subjects, verified > 0)):
        region = _empty_end(score, subjects, verified)
        if expected[region].sum() < _EXPECTED / 2:
            region = _empty_end(score, subjects, verified, _SHARP_EDGE)
        regions.append(region)
    flags[among] = max(regions, key=lambda region: subjects[region].sum())
    return flags


def _distance_from_corner(columns: Array, subjects: Array, verified: Array) -> Array:
    """Return (rows,) max_j (u_j - t_j), for a corner u < t that holds no verified row.

    u_j is the share of subjects below a row in column j. From the largest empty cube, each side
    t_j moves out to the first verified row that is well inside the other sides. Any verified row
    that this takes in then draws back the side nearest to it.
    """
    shares = np.empty_like(columns)
    for own, column in zip(shares, columns, strict=True):
        level = np.unique(column, return_inverse=True)[1]
        sizes = np.bincount(level, subjects)
        own[:] = (sizes.cumsum() - sizes)[level] / sizes.sum()
    seen = shares[:, verified]
    inside = seen < _WELL_INSIDE * seen.max(axis=0).min()
    sides = np.array(
        [own[np.delete(inside, j, 0).all(axis=0)].min(initial=1) for j, own in enumerate(seen)]
    )
    for row in seen.T[(sides > seen.T).all(axis=1)]:
        if (row < sides).all():
            nearest = (row - sides).argmax()
            sides[nearest] = row[nearest]
    return np.asarray((shares - sides[:, None]).max(axis=0))


def describe_unreached(study: Study, rows: Array) -> str:
    """Say how many the flagged (rows,) are, and what sets the most of them apart."""
    layout = study.layout
    regions = {}
    if study.subgroup is not None:
        for g, group in enumerate(study.subgroup_names):
            regions[f"{study.subgroup_column}={group}"] = study.subgroup == g
    regions |= _by_label(study)
    if agreeing := concordant(study):
        regions[f"{agreeing.results} in agreement"] = agreeing.rows
    for j, column in zip(layout.columns, study.values.T, strict=True):
        name = layout.names[j]
        if layout.categories[j] is not None or len(np.unique(column)) <= MOST_RATINGS:
            for value in np.unique(column[rows]):
                regions[f"{name}={layout.decode(j, value)}"] = column == value
        else:
            regions |= _ends(name, column, ~rows)
    if all(len(np.unique(column)) <= MOST_RATINGS for column in study.values.T):
        cell = distinct_rows(list(study.values.T))[1]
        largest_cell = cell == np.bincount(cell, study.subjects * rows).argmax()
        values = zip(layout.columns, study.values[largest_cell][0], strict=True)
        words = ", ".join(f"{layout.names[j]}={layout.decode(j, value)}" for j, value in values)
        regions[words] = largest_cell
    sizes = {name: study.subjects[own].sum() for name, own in regions.items() if rows[own].all()}
    total = study.subjects[rows].sum()
    where = ""
    if max(sizes.values(), default=0) >= _TELLING_SHARE * total:
        largest = max(sizes, key=sizes.__getitem__)
        where = f" with {largest}" if sizes[largest] == total else f", such as those with {largest}"
    return f"Nobody could have been verified among {total:.12g} subjects{where}."


def describe_missed(study: Study) -> str:
    """Name the largest regions that an even sample would surely have reached, or return "".

    It takes less evidence than `unreached_rows`, and so leads only to a warning. A region is a
    fallible label, a group or an end of a column, or one of those among the subjects of one label.
    """
    counts = study.subjects
    verified = study.verified
    if study.chances is not None or not verified.any() or verified.all():
        return ""
    labels = _by_label(study) | {"no label": np.asarray(study.fallible == UNVERIFIED)}
    regions = [*labels.items(), *_parts(study, verified)]
    for label, own in labels.items():
        regions += [
            (f"{label} and {name}", own & rows) for name, rows in _parts(study, own & verified)
        ]
    missed = [(name, rows) for name, rows in regions if not verified[rows].any()]
    missed.sort(key=lambda region: -counts[region[1]].sum())

    fewest = _MISSED * counts.sum() / counts[verified].sum()
    names: list[str] = []
    named = np.zeros(len(counts), dtype=bool)
    for name, rows in missed:
        if counts[rows & ~named].sum() >= fewest and len(names) < _MOST_NAMED:
            names.append(name)
            named |= rows
    if not names:
        return ""
    where = ", or with ".join(names)
    return f"Nobody was verified among the {counts[named].sum():.12g} subjects with {where}."


def _by_label(study: Study) -> dict[str, Array]:
    """Return the (rows,) flags of each fallible label, by its name."""
    if study.fallible is None:
        return {}
    labels = enumerate(study.classes.tolist())
    return {f"the label {label!r}": study.fallible == k for k, label in labels}


def _ends(name: str, column: Array, reached: Array) -> dict[str, Array]:
    """Return by name the (rows,) flags of a column's two ends, beyond all the rows `reached`."""
    low = column[reached].min()
    high = column[reached].max()
    return {f"{name} below {low:.3g}": column < low, f"{name} above {high:.3g}": column > high}


def _parts(study: Study, reached: Array) -> Iterator[tuple[str, Array]]:
    """Yield the `_ends` of each numeric column, and then each group."""
    layout = study.layout
    for j, column in zip(layout.columns, study.values.T, strict=True):
        if layout.categories[j] is None and reached.any():
            yield from _ends(layout.names[j], column, reached).items()
    for group, names in study.groupings():
        yield from ((name, group == g) for g, name in enumerate(names))
