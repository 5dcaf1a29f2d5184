"""The one way from the user's X, y and weights to a study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, warn
from .._findings import Finding
from .columns import Columns, alignment_findings, plain, read_columns, spelling
from .identifiers import check_subgroups, near_twins, read_clusters, read_groups
from .labels import UNVERIFIED, lost_classes, read_labels, read_truth
from .layout import Encoded, Layout
from .limits import censor, tie_at_limits
from .names import find_columns, read_signs
from .notation import read_amounts
from .roles import find_layout
from .shapes import refuse_unsplit, shape_findings
from .study import RowDesign, Study, make_study, read_weights, usable_rows
from .survey import Survey, emptied_units, read_survey_weights, weight_findings
from .suspects import arrival_findings, class_findings, column_findings, unstated_codes
from .tally import Tally
from .verification_probability import probability_findings, read_probabilities

# Checks the class numbers and the labels that were read, and returns those to use.
CheckClasses = Callable[[Array, Array], tuple[Array, Array]]

# Given the tests' names, their (rows, tests) values and the weights, returns (tests, 2) limits.
FindLimits = Callable[[tuple[str, ...], Array, Array], Array]


@dataclass(frozen=True)
class Reader:
    """How an estimator or a metric reads its input. The names are the estimators' parameters.

    The last five fields are those of `find_layout`.
    """

    check_classes: CheckClasses | None = None
    direction: Any = "higher"
    classes: Any = None
    unverified: Any = None
    covariates: Any = None
    missing: str = "drop"
    cluster: Any = None
    find_limits: FindLimits | None = None  # without it, results beyond a limit are read as ties
    grouping: str = "covariates"  # the estimator's own name for that argument
    regressors: Any = None  # covariates that come before a population, and may be numbers
    survey_weight: Any = None
    strata: Any = None
    subgroup: Any = None
    panel: bool = False  # the labelled subjects are of no survey, population or subgroup
    fallible: bool = False  # y is a cheap label, and the study's labels are those of `truth`
    levels: Any = None
    missing_codes: Any = None
    ratings: bool = False
    discrete_covariates: bool = False
    keep_dtypes: bool = False

    def read(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        layout: Layout | None = None,
        *,
        truth: Any = None,
        verification_probability: Any = None,
    ) -> Study:
        """Return the checked study. Given a fit's `layout`, X is read as that fit's was.

        A study that was read before is returned as it is.
        """
        if isinstance(X, Study):
            return X
        table = read_columns(X)
        refuse_unsplit(table)
        fitting = layout is None
        layout = self._layout(table) if layout is None else layout.for_scoring()
        codes, labels = read_labels(y, self.classes, len(table), self.unverified)
        if self.check_classes:
            codes, labels = self.check_classes(codes, labels)
        findings = list(shape_findings(table, layout.tests, codes, sample_weight is not None))
        findings += arrival_findings(table, layout, self.grouping == "population")
        findings += lost_classes(y, labels)
        findings += lost_classes(truth, labels, "truth")
        try:
            read = layout.encode(table)
        except ValueError as error:  # the table's shape is then the likelier cause
            raise ValueError(" ".join(map(str, [*findings, error]))) from None
        weights = read_weights(sample_weight, len(table), read.values)
        true = read_truth(truth, labels, len(table), self.unverified) if self.fallible else codes
        try:
            study = self._study(
                table, read, (codes, true), labels, weights, verification_probability
            )
        except ValueError as error:  # as when IDs that became equal leave a stratum one unit
            error.args = (" ".join(map(str, [*findings, error])),)
            raise
        if fitting and study.clusters is not None and study.clusters.n_units < 2:
            raise ValueError(
                f"Every subject is in the same cluster of {study.clusters.name!r}, and one cluster "
                "shows nothing of how clusters vary. Name the column of independent units, such "
                "as the patient, or leave cluster out."
            )
        findings += [*column_findings(read, study), *study.findings]
        if self.classes is None:
            findings += class_findings(labels)
        findings += alignment_findings(
            X,
            y=y,
            sample_weight=sample_weight,
            truth=truth,
            verification_probability=verification_probability,
        )
        return replace(study, findings=tuple(findings))

    def weighted_counts(self, X: Any, layout: Layout, counts: Array) -> Array:
        """Multiply the (rows,) counts by any survey weights, read and scaled as in a fit.

        There are no labels here, so a panel's subjects are those whose weight is a gap.
        """
        if (j := layout.roles.get("survey_weight")) is None:
            return counts
        table = read_columns(X)
        in_survey = counts > 0
        if self.panel:
            in_survey &= [spelling(value) is not None for value in layout.column(table, j).values]
        if not in_survey.any():
            return counts
        labels = np.zeros(len(counts), dtype=int)
        design = self._design(table, layout.for_scoring(), labels, counts, in_survey, counts > 0)[0]
        return counts * design.weights

    def _study(
        self,
        table: Columns,
        read: Encoded,
        codes: tuple[Array, Array],
        labels: Array,
        weights: Array,
        probability: Any,
    ) -> Study:
        """Apply the limits, drop what cannot be used, count both, and merge the rest.

        `codes` holds each row's class number by `y`, and then the true one.
        """
        given, true = codes
        values, sides, layout, _ = read
        names = layout.test_names
        findings = list[Finding]()
        signs = read_signs(self.direction, names)
        tests = values[:, : len(names)]
        if self.find_limits:
            sides = censor(tests, sides, self.find_limits(names, tests, weights), names)
        elif sides is not None:
            findings += tie_at_limits(tests, sides * (weights > 0)[:, None], names)
        in_survey = (given == UNVERIFIED) | (not self.panel)
        if self.panel and self.grouping == "population" and in_survey.any():
            first_population = np.fmin.reduce(values[in_survey, len(names) :])
            values[~in_survey, len(names) :] = first_population  # a panel needs none of its own
        used = usable_rows(values, weights, layout, self.missing)
        shape = len(names), len(labels)
        tally = for_gaps = Tally.of(values, sides, given, weights, used, shape)
        design = None
        cluster = None
        subgroups = ()
        if layout.roles.keys() & {"survey_weight", "strata"}:
            design, layout, of_design = self._design(table, layout, given, weights, in_survey, used)
            findings += of_design
            if unweighted := float(weights[used & (design.weights == 0)].sum()):
                used &= design.weights > 0
                tally = Tally.of(values, sides, given, weights, used, shape)
                tally = replace(tally, unweighted=unweighted)
            if "survey_weight" in layout.roles:
                own = used & in_survey
                name = table.names[layout.roles["survey_weight"]]
                findings += weight_findings(design.weights[own], weights[own], name)
        if (j := layout.cluster) is not None:
            needed = used & in_survey if design else used
            identifiers = layout.column(table, j).values
            cluster, of_clusters = read_clusters(identifiers, table.names[j], needed)
            findings += [*of_clusters, *unstated_codes(identifiers, layout, j)]
        censored = sides if self.find_limits else None
        marks = {"fallible": given} if self.fallible else {}
        if (j := layout.roles.get("subgroup")) is not None:
            own = used & in_survey
            name = layout.names[j]
            marks["subgroup"], subgroups = read_groups(layout.column(table, j), name, own)
            check_subgroups(subgroups, name, own.sum())
            findings += near_twins(subgroups, name)
            for k in layout.crossed or (j,):
                findings += unstated_codes(layout.column(table, k).values[own], layout, k)
        if probability is not None:
            marks["chances"] = read_probabilities(probability, true != UNVERIFIED, used)
        study = make_study(
            values, true, weights, signs, labels, layout, used, censored, cluster, design, **marks
        )
        if study.chances is not None:
            findings += probability_findings(study.chances, study.verified, study.subjects)
        if study.n_dropped:
            findings += for_gaps.lopsided(study.reference_sizes, labels)
        if design:
            study = _as_survey(study, table, design, cluster, weights, used)
        return replace(study, tally=tally, findings=tuple(findings), subgroup_names=subgroups)

    def _layout(self, table: Columns) -> Layout:
        cluster = find_columns("cluster", self.cluster, table.names)
        if len(cluster) > 1:
            raise ValueError(
                f"cluster must name one column; got {self.cluster!r}. For clusters within "
                "clusters, such as lesions in patients in hospitals, name the outermost."
            )
        apart: dict[str, int] = {}
        for role in ("survey_weight", "strata"):
            columns = find_columns(role, getattr(self, role), table.names)
            if len(columns) > 1:
                raise ValueError(f"{role} must name one column of X. Join several into one first.")
            apart |= dict.fromkeys([role] * len(columns), *columns)
        chosen = find_columns(self.grouping, self.covariates, table.names)
        subgroup = find_columns("subgroup", self.subgroup, table.names)
        crossed = subgroup if len(subgroup) > 1 else ()
        if subgroup:
            apart["subgroup"] = len(table.names) if crossed else subgroup[0]
        if crossed and self.grouping == "population" and chosen == crossed:
            chosen = (apart["subgroup"],)
        regressors = find_columns("covariates", self.regressors, table.names)
        if both := set(regressors) & set(chosen):
            raise ValueError(
                f"The column {table.names[both.pop()]!r} is named in both covariates and "
                "population. Keep it in one: in covariates for odds ratios between its groups."
            )
        return find_layout(
            table,
            (*regressors, *chosen),
            self.ratings,
            discrete_covariates=self.discrete_covariates,
            keep_dtypes=self.keep_dtypes,
            levels=self.levels,
            missing_codes=self.missing_codes,
            cluster=cluster[0] if cluster else None,
            apart=apart,
            crossed=crossed,
            regressors=regressors,
        )

    def _design(
        self,
        table: Columns,
        layout: Layout,
        labels: Array,
        counts: Array,
        in_survey: Array,
        used: Array,
    ) -> tuple[RowDesign, Layout, tuple[Finding, ...]]:
        """Read the strata of the rows that are `in_survey`, and the weights of those also `used`.

        The layout that is returned has the weights' notation.
        """
        weights = np.ones(len(table))
        strata = np.zeros(len(table), dtype=int)
        needed = used & in_survey
        findings = list[Finding]()
        if not needed.any():
            raise ValueError(
                "Every usable subject is in the panel, so there is no survey to weight."
            )
        if (j := layout.roles.get("survey_weight")) is not None:
            name = table.names[j]
            notations = layout.notations or {}
            given = layout.column(table, j).values
            duty = "say how many people each subject stands for"
            remedy = f" If that is a code, name it in missing_codes={{{name!r}: [...]}}."
            read = read_amounts(given, name, duty, notations.get(j), remedy=remedy)
            layout = replace(layout, notations=notations | {j: read.notation})
            findings += [*read.findings, *unstated_codes(read.values[needed], layout, j)]
            if self.missing != "raise":  # a stated code leaves its row out; other gaps are refused
                for row in np.flatnonzero(np.isnan(read.values)):
                    if spelling(table.columns[j].values[row]) is not None:
                        read.values[row] = 0
            weights = read_survey_weights(read.values, name, counts, needed)
            if unweighted := counts[weights == 0].sum():
                coded = (layout.missing_codes or {}).get(j)
                value = "0 or a missing code" if coded else "0"
                warn(
                    f"Left out {unweighted:.12g} subjects whose survey weight is {value}.",
                    UserWarning,
                )
        if (j := layout.roles.get("strata")) is not None:
            strata, names = read_groups(layout.column(table, j), table.names[j], in_survey)
            findings += near_twins(names, table.names[j])
            findings += unstated_codes(layout.column(table, j).values[in_survey], layout, j)
            if (lacking := needed & (weights > 0) & (strata < 0)).any():
                raise ValueError(
                    f"The strata column {table.names[j]!r} is missing in row {lacking.argmax()}. "
                    "Give each its stratum."
                )
        strata = np.where(in_survey, strata, strata.max() + 1 + labels)
        return RowDesign(weights, strata, in_survey), layout, tuple(findings)


def _as_survey(
    study: Study,
    table: Columns,
    design: RowDesign,
    cluster: Array | None,
    counts: Array,
    used: Array,
) -> Study:
    """Complete and describe the design, from all the input rows. Refuse a stratum of one unit."""
    layout = study.layout
    own = design.in_survey
    assert study.clusters is not None
    clusters = study.clusters.with_emptied(
        emptied_units(
            design.strata[own], None if cluster is None else cluster[own], counts[own], used[own]
        )
    )
    assert clusters.strata is not None
    last = design.strata[own].max()
    counts = counts * (used & own)
    units = np.bincount(clusters.strata, clusters.copies)[: last + 1]  # without any panel
    weight, strata = (layout.roles.get(role) for role in ("survey_weight", "strata"))
    lonely = np.intersect1d(np.flatnonzero(units < 2), design.strata[counts > 0])
    if strata is not None and len(lonely):
        label = table.columns[strata].values[design.strata == lonely[0]][0]
        raise ValueError(
            f"The stratum {plain(label)!r} of {table.names[strata]!r} has only one usable "
            f"{'subject' if layout.cluster is None else 'primary unit'}, as {len(lonely)} "
            f"in all do, so nothing shows how it varies. Merge it with a stratum like it. For a "
            f"part of a survey, keep all the rows and use subgroup=."
        )
    names = (None if j is None else table.names[j] for j in (weight, strata, layout.cluster))
    unevenness = counts.sum() * (design.weights**2 @ counts) / (design.weights @ counts) ** 2
    n_strata = np.count_nonzero(units)
    n_units = int(units.sum())
    survey = Survey(
        next(names), next(names), next(names), int(n_strata), n_units, float(unevenness)
    )
    renumbered = np.unique(clusters.strata, return_inverse=True)[1]  # the survey's come first
    return replace(study, survey=survey, clusters=replace(clusters, strata=renumbered))
