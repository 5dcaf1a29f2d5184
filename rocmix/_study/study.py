"""A checked study: its distinct kinds of subject, and how many there are of each."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._checks import Array, check_limit, warn, warn_once
from .._findings import Finding, warnings_of
from .._rounding import as_known
from .clusters import Clusters
from .codes import READ_AGAIN
from .columns import read_array
from .labels import UNVERIFIED
from .layout import Layout
from .notation import read_amounts
from .sampling import Sampling
from .survey import Survey
from .tally import Tally
from .words import read_as_a_gap

MOST_RATINGS = 12  # by convention, a test with no more distinct values is a rating scale


@dataclass(frozen=True, eq=False)
class Study:
    """Equal rows are merged and sorted, so neither row order nor repetition changes a result."""

    values: Array  # (rows, tests + covariates), in the user's units
    labels: Array  # (rows,) class number or UNVERIFIED
    counts: Array  # (rows,) subjects
    signs: Array  # (tests,) -1 where lower means more disease
    classes: Array  # the user's labels, healthiest first
    layout: Layout
    n_dropped: float = 0
    findings: tuple[Finding, ...] = ()  # signs that the input was not what the user meant
    sides: Array | None = None  # (rows, tests) -1 or +1 where the value is a detection limit
    clusters: Clusters | None = None
    tally: Tally | None = None  # of the user's input
    fallible: Array | None = None  # (rows,) a cheap label beside the true one, coded like it
    chances: Array | None = None  # (rows,) of being verified, where the study set them
    origin: Array | None = None  # with a cheap label: each input row's row here, or -1 if dropped
    survey: Survey | None = None  # then `counts` are weights that add up to the subjects
    heads: Array | None = None  # (rows,) the subjects behind those weights
    squared_weights: Array | None = None  # (rows,) the sum of those subjects' squared weights
    subgroup: Array | None = None  # (rows,) its number, or -1
    subgroup_names: tuple[Any, ...] = ()
    unreached: Array | None = None  # (rows,) who could not be verified, as a larger study showed

    @property
    def n_tests(self) -> int:
        return len(self.signs)

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    @property
    def names(self) -> tuple[str, ...]:
        return self.layout.test_names

    @property
    def class_labels(self) -> tuple[Any, ...]:
        """`classes`, as plain Python values."""
        return tuple(self.classes.tolist())

    @property
    def subgroup_column(self) -> str:
        """The name of the subgroups' column, or those of several joined with commas."""
        return self.layout.names[self.layout.roles["subgroup"]]

    @property
    def tests(self) -> Array:
        return self.values[:, : self.n_tests]

    @property
    def covariates(self) -> Array:
        return self.values[:, self.n_tests :]

    @property
    def verified(self) -> Array:
        return self.labels != UNVERIFIED

    @property
    def n_subjects(self) -> float:
        return float(self.counts.sum())

    @property
    def weighted(self) -> bool:
        """Whether `counts` hold survey weights. What the user reads then counts `subjects`."""
        return self.survey is not None and self.survey.weight is not None

    @property
    def subjects(self) -> Array:
        """The (rows,) subjects, without any survey weights."""
        return self.counts if self.heads is None else self.heads

    @property
    def squares(self) -> Array:
        """The (rows,) sums of the subjects' squared weights, each of which is 1 but in a survey."""
        return self.counts if self.squared_weights is None else self.squared_weights

    @property
    def verified_sizes(self) -> Array:
        """Verified subjects in each class, without any survey weights."""
        return np.bincount(self.labels + 1, self.subjects, self.n_classes + 1)[1:]

    @property
    def membership(self) -> Array:
        """Shape (classes, rows): whether the row was verified as that class."""
        return self.labels == np.arange(self.n_classes)[:, None]

    @property
    def class_sizes(self) -> Array:
        """Verified subjects in each class."""
        return np.bincount(self.labels + 1, self.counts, self.n_classes + 1)[1:]

    @property
    def reference(self) -> Array:
        """The (rows,) class numbers by the user's `y`, which may be a cheap label."""
        return self.labels if self.fallible is None else self.fallible

    @property
    def reference_sizes(self) -> Array:
        """Subjects in each class by `reference`."""
        return np.bincount(self.reference + 1, self.subjects, self.n_classes + 1)[1:]

    @property
    def complete(self) -> bool:
        """Whether every test was measured in every subject."""
        return self.sides is None and not np.isnan(self.tests.sum())

    @property
    def measured(self) -> Array:
        """Shape (rows, tests): whether the result is neither missing nor at a limit."""
        return measured(self.tests, self.sides)

    def matched(self, values: Array) -> Array:
        """Return new rows, with this study's own value for each that differs only by rounding."""
        return np.array(list(map(as_known, values.T, self.values.T))).T

    @property
    def dependent_clusters(self) -> Clusters | None:
        """The clusters, unless each is a single subject and this is no survey."""
        dependent = self.survey or (self.clusters and self.clusters.sizes.max() > 1)
        return self.clusters if dependent else None

    @property
    def least_independence(self) -> float:
        """What share of an independent subject each is worth, if a cluster's are all alike.

        A survey's primary units are large and hardly alike, so there only the weights count.
        """
        if self.survey:
            return 1 / self.survey.unevenness
        return 1 / self.clusters.typical_size if self.clusters else 1.0

    @property
    def checksum(self) -> int:
        """Equal for studies with the same results and numbers of subjects."""
        columns = (*self.tests.T, self.counts)
        return reduce(lambda crc, own: zlib.crc32(np.ascontiguousarray(own).data, crc), columns, 0)

    def sampling(self, by_class: bool = False) -> Sampling:
        """Return how the subjects were sampled. `by_class` fixes the classes' sizes."""
        return Sampling(self.counts, self.labels * by_class, self.dependent_clusters)

    def effective_clusters(self, groups: Array) -> float:
        """Return the least (Σ m)² / Σ m² over (groups, rows), for their subjects m in each cluster.

        Less 1, it is the degrees of freedom of a variance between clusters. A panel's subjects are
        none of a survey's units.
        """
        assert self.clusters is not None
        sizes = self.clusters.totals(groups)
        if self.survey and self.clusters.strata is not None:
            sizes = sizes[:, self.clusters.strata < self.survey.n_strata]
        return float((sizes.sum(axis=1) ** 2 / (sizes**2).sum(axis=1)).min())

    def subset(self, rows: Array) -> Study:
        return replace(
            self,
            values=self.values[rows],
            labels=self.labels[rows],
            counts=self.counts[rows],
            sides=None if self.sides is None else self.sides[rows],
            clusters=self.clusters and self.clusters.subset(rows),
            fallible=None if self.fallible is None else self.fallible[rows],
            chances=None if self.chances is None else self.chances[rows],
            origin=None,
            heads=None if self.heads is None else self.heads[rows],
            squared_weights=None if self.squared_weights is None else self.squared_weights[rows],
            subgroup=None if self.subgroup is None else self.subgroup[rows],
            unreached=None if self.unreached is None else self.unreached[rows],
        )

    def of_subgroup(self, rows: Array, inside: Array) -> Study:
        """Return a subgroup's study, from its rows' positions. Those not `inside` are a panel's.

        In a survey the group keeps the whole design, and its own weights get a mean of 1.
        """
        study = replace(self.subset(rows), findings=(), n_dropped=0)
        if study.survey is None or study.clusters is None:
            return study
        total = study.counts[inside].sum()
        n_subjects = study.subjects[inside].sum()
        factors = np.where(inside, n_subjects / total, 1)
        members = csr_array(study.clusters.members.multiply(factors))
        survey = study.survey
        squares = study.squared_weights
        if squares is not None:
            squares = squares * factors**2
            survey = replace(survey, unevenness=float(squares[inside].sum() / n_subjects))
        clusters = replace(study.clusters, members=members)
        counts = study.counts * factors
        return replace(
            study, counts=counts, clusters=clusters, survey=survey, squared_weights=squares
        )

    @property
    def subjects_per_weight(self) -> Array | float:
        """With survey weights and a gold standard, each row's class's subjects over its weight."""
        if not (self.weighted and self.verified.all()):
            return 1.0
        return (self.verified_sizes / self.class_sizes.clip(1e-300))[self.labels]

    def grouped(
        self, position: int, most: int = MOST_RATINGS, n_bins: int = 5
    ) -> tuple[Array, list[str]]:
        """Return each row's group on one column of `values`, and the groups' names.

        A number with more than `most` distinct values is cut into `n_bins` of about equal size.
        """
        column = self.layout.columns[position]
        values, level = np.unique(self.values[:, position], return_inverse=True)
        if len(values) <= most or self.layout.categories[column] is not None:
            return level, [str(self.layout.decode(column, value)) for value in values]
        mass = np.bincount(level, self.counts) / self.n_subjects
        midranks = np.cumsum(mass) - mass / 2
        bins = np.unique((midranks * n_bins).astype(int), return_inverse=True)[1]
        members = (values[bins == b] for b in range(bins[-1] + 1))
        return bins[level], [f"{each[0]:.3g} to {each[-1]:.3g}" for each in members]

    def groupings(self) -> Iterator[tuple[Array, list[str]]]:
        """Yield `grouped` for each column, with the column's name in the names of its groups."""
        for position, column in enumerate(self.layout.columns):
            group, names = self.grouped(position)
            yield group, [f"{self.layout.names[column]} = {name}" for name in names]

    def describe_size(self, size: float) -> str:
        """Word a fitted class's size, which in a survey is a weight and no count of subjects."""
        if self.weighted:
            return f"about {size / self.n_subjects:.2%} of the survey's weight"
        return f"about {size:.0f} subjects"

    def require_verified(self, minimum: int, remedy: str) -> None:
        for label, size in zip(self.classes.tolist(), self.verified_sizes, strict=True):
            if size <= minimum - 1:
                raise ValueError(
                    f"Class {label!r} has {size:g} verified subject{'' if size == 1 else 's'}, "
                    f"and at least {minimum} {'is' if minimum == 1 else 'are'} needed. {remedy}"
                    f"{self.lost_class_hint}"
                )

    @property
    def lost_class_hint(self) -> str:
        """The end of an error, if a class such as "None" may have been read as gaps."""
        for label, size in zip(self.classes.tolist(), self.verified_sizes, strict=True):
            if not size and read_as_a_gap(label) and not self.verified.all():
                return f" pandas reads the class {label!r} as a gap. {READ_AGAIN}"
        return ""

    @property
    def why_dropped(self) -> str:
        """The end of "dropped for"."""
        unweighted = self.tally is not None and self.tally.unweighted
        return "a missing value or a survey weight of 0" if unweighted else "a missing value"


def measured(values: Array, sides: Array | None) -> Array:
    """Return whether each value is neither missing nor at a limit."""
    return ~np.isnan(values) if sides is None else ~np.isnan(values) & (sides == 0)


def read_weights(sample_weight: Any, n_rows: int, values: Array | None = None) -> Array:
    """Return (rows,) counts. Given the rows' `values`, an empty row may lack its count too."""
    if sample_weight is None:
        return np.ones(n_rows)
    given = read_array("sample_weight", sample_weight)
    if given.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {given.shape}, expected ({n_rows},): one count per row."
        )
    weights, _, _, findings = read_amounts(given, "sample_weight", "count subjects")
    warn_once(warnings_of(findings))
    if values is not None and np.isnan(weights).any():
        weights[np.isnan(weights) & np.isnan(values).all(axis=1)] = 0
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise ValueError(
            f"sample_weight holds {weights[bad][0]} in row {bad.argmax()}. "
            "It counts subjects, so it must be finite and not negative, and cannot be missing. "
            "Give 0 to leave a row out."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one row must count.")
    check_limit("subjects (the sum of sample_weight)", weights.sum(), "Weights are plain counts.")
    return weights


_KEEP_GAPS = ("model", "available")


def usable_rows(values: Array, weights: Array, layout: Layout, missing: str) -> Array:
    """Return (rows,): which rows count. Warn of those that are dropped, or refuse them.

    With "model" or "available" a row may lack tests, but neither all of them nor a covariate.
    """
    gaps = np.isnan(values)
    n_tests = len(layout.tests)
    if missing in _KEEP_GAPS:
        gaps[:, :n_tests] &= gaps[:, :n_tests].all(axis=1, keepdims=True)
    incomplete = gaps.any(axis=1) & (weights > 0)
    if incomplete.any():
        _report_incomplete(values, incomplete, weights[incomplete].sum(), layout, missing)
    used = ~incomplete & (weights > 0)
    if not used.any():
        raise ValueError("No row of X is complete. Leave out the columns that are mostly missing.")
    return used


class RowDesign(NamedTuple):
    """Each input row's place in a survey. Each class of a panel is a stratum after the survey's."""

    weights: Array
    strata: Array
    in_survey: Array


def _units(
    design: RowDesign, cluster: Array | None, row: Array, counts: Array, layout: Layout
) -> Clusters:
    """Return the units within strata. A subject without one is its own, and equal ones merge."""
    alone = ~design.in_survey if cluster is not None else np.ones(len(row), dtype=bool)
    keys = [design.strata, row if cluster is None else np.where(alone, row, cluster)]
    first, unit = distinct_rows([keys[0] * (keys[1].max() + 1) + keys[1], design.weights * alone])
    copies = np.where(alone[first], np.bincount(unit, counts), 1)
    members = csr_array((counts * design.weights / copies[unit], (unit, row)))
    name = "subjects" if layout.cluster is None else layout.names[layout.cluster]
    return Clusters(name, members, design.strata[first], copies)


def make_study(
    values: Array,
    labels: Array,
    weights: Array,
    signs: Array,
    classes: Array,
    layout: Layout,
    used: Array | None = None,
    sides: Array | None = None,
    cluster: Array | None = None,
    design: RowDesign | None = None,
    **marks: Array,
) -> Study:
    """Merge the equal rows among those `used`. `cluster` holds each row's cluster number.

    `marks` holds any `fallible`, `chances` and `subgroup`, which tell rows apart as the labels do.
    """
    used = weights > 0 if used is None else used
    n_dropped = 0.0
    if not used.all():
        n_dropped = float(weights[~used].sum())
        values = values[used]
        labels = labels[used]
        weights = weights[used]
        sides, cluster = (None if each is None else each[used] for each in (sides, cluster))
        marks = {name: mark[used] for name, mark in marks.items()}
        design = design and RowDesign(*(each[used] for each in design))
    keys = [column if sign > 0 else -column for sign, column in zip(signs, values.T, strict=False)]
    keys = [np.where(np.isnan(key), np.inf, key) if np.isnan(key.sum()) else key for key in keys]
    if sides is not None:
        keys += list(sides.T)
    first, inverse = distinct_rows([*keys, *values.T[len(signs) :], labels, *marks.values()])
    del keys
    counts = np.bincount(inverse, weights)
    values = values.T.take(first, axis=1).T
    clusters = None
    if design:
        clusters = _units(design, cluster, inverse, weights, layout)
    elif cluster is not None and layout.cluster is not None:
        clusters = Clusters.of(layout.names[layout.cluster], cluster, inverse, weights)
    sides = sides[first] if sides is not None and sides.any() else None
    kept: dict[str, Any] = {name: mark[first] for name, mark in marks.items()}
    if design:
        kept["heads"] = counts
        counts = np.bincount(inverse, weights * design.weights)
        kept["squared_weights"] = np.bincount(inverse, weights * design.weights**2)
    if "fallible" in marks:
        kept["origin"] = np.full(len(used), -1)
        kept["origin"][used] = inverse
    return Study(
        values,
        labels[first],
        counts,
        signs,
        classes,
        layout,
        n_dropped,
        (),
        sides,
        clusters,
        **kept,
    )


def distinct_rows(columns: list[Array]) -> tuple[Array, Array]:
    """Return one row number per distinct row, in sorted order, and each row's place among them."""
    order = np.argsort(columns[0])
    leading = columns[0][order]
    new = np.ones(len(order), dtype=bool)
    new[1:] = leading[1:] != leading[:-1]
    inverse = np.empty(len(order), dtype=np.intp)
    if new.all():
        inverse[order] = np.arange(len(order))
        return order, inverse
    if len(columns) > 1:  # only the tied rows pay for a sort on every column
        tied = np.flatnonzero(~new | np.append(~new[1:], False))
        rows = order[tied]
        order[tied] = rows = rows[np.lexsort([column[rows] for column in reversed(columns)])]
        for column in columns[1:]:
            ordered = column[rows]
            new[tied[1:]] |= ordered[1:] != ordered[:-1]
    inverse[order] = np.cumsum(new) - 1
    return order[new], inverse


def match_rows(rows: Array, known: Array) -> Array:
    """Return each row's position among the distinct `known` rows, or -1."""
    first, place = distinct_rows(list(np.vstack([known, rows]).T))
    position = np.full(len(first), -1)
    position[place[: len(known)]] = np.arange(len(known))
    return position[place[len(known) :]]


def _report_incomplete(
    values: Array, incomplete: Array, n_subjects: float, layout: Layout, missing: str
) -> None:
    names = [layout.names[j] for j in layout.columns]
    gaps = np.isnan(values[incomplete]).sum(axis=0)
    where = ", ".join(f"{name!r}: {gap}" for name, gap in zip(names, gaps, strict=True) if gap)
    rows = f"{incomplete.sum()} of {len(values)} rows"
    if n_subjects != incomplete.sum():
        rows += f" ({n_subjects:g} subjects)"
    if missing == "raise":
        raise ValueError(
            f"{rows} have a missing value ({where}), the first being a NaN in row "
            f"{incomplete.argmax()}. Write a result that was out of range as a limit, as in "
            "'<0.5'. Leave out any others; an estimator does that with missing='drop'."
        )
    lacking = "a missing value"
    if missing in _KEEP_GAPS:
        lacking = "no result at all, or no group or covariate"
    warn(f"Dropped {rows} with {lacking} ({where}).", UserWarning)
