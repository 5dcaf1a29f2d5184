"""The one way from the user's X, y and weights to a study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array
from .._findings import Finding
from .chances import chance_findings, read_chances
from .clusters import read_clusters
from .columns import Columns, alignment_findings, read_columns
from .labels import UNVERIFIED, read_labels, read_truth
from .layout import Encoded, Layout
from .limits import censor, tie_at_limits
from .names import find_columns, read_signs
from .roles import find_layout
from .shapes import refuse_unsplit, shape_findings
from .study import Study, make_study, read_weights, usable_rows
from .suspects import class_findings, column_findings
from .tally import Tally

# Checks the class numbers and the labels that were read, and returns those to use.
CheckClasses = Callable[[Array, Array], tuple[Array, Array]]

# Given the tests' names, their (rows, tests) values and the weights, returns (tests, 2) limits.
FindLimits = Callable[[tuple[str, ...], Array, Array], Array]


@dataclass(frozen=True)
class Reader:
    """How an estimator or a metric reads its input. The names are the estimators' parameters.

    The last five fields are those of `find_layout`.
    """

    check_classes: CheckClasses
    direction: Any = "higher"
    classes: Any = None
    unverified: Any = None
    covariates: Any = None
    missing: str = "drop"
    cluster: Any = None
    find_limits: FindLimits | None = None  # without it, results beyond a limit are read as ties
    grouping: str = "covariates"  # the estimator's own name for that argument
    panel: bool = False  # the labelled subjects are of no population, and need none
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
        fitting, layout = layout is None, layout or self._layout(table)
        codes, labels = self.check_classes(
            *read_labels(y, self.classes, len(table), self.unverified)
        )
        findings = list(shape_findings(table, layout.tests, codes, sample_weight is not None))
        try:
            read = layout.encode(table)
        except ValueError as error:  # the table's shape is then the likelier cause
            raise ValueError(" ".join(map(str, [*findings, error]))) from None
        weights = read_weights(sample_weight, len(table), read.values)
        true = read_truth(truth, labels, len(table), self.unverified) if self.fallible else codes
        study = self._study(table, read, (codes, true), labels, weights, verification_probability)
        if fitting and study.clusters is not None and len(study.clusters) < 2:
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
        names, findings = layout.test_names, list[Finding]()
        signs, tests = read_signs(self.direction, names), values[:, : len(names)]
        if self.find_limits:
            sides = censor(tests, sides, self.find_limits(names, tests, weights), names)
        elif sides is not None:
            findings += tie_at_limits(tests, sides * (weights > 0)[:, None], names)
        if self.panel and (given == UNVERIFIED).any():  # they take the first one's name
            values[given != UNVERIFIED, len(names) :] = np.fmin.reduce(
                values[given == UNVERIFIED, len(names) :]
            )
        used = usable_rows(values, weights, layout, self.missing)
        tally = Tally.of(values, sides, given, weights, used, (len(names), len(labels)))
        cluster = None
        if (j := layout.cluster) is not None:
            cluster, doubts = read_clusters(table.columns[j].values, table.names[j], used)
            findings += doubts
        censored = sides if self.find_limits else None
        marks = {"fallible": given} if self.fallible else {}
        if probability is not None:
            marks["chances"] = read_chances(probability, true != UNVERIFIED, used)
        study = make_study(
            values, true, weights, signs, labels, layout, used, censored, cluster, **marks
        )
        if study.chances is not None:
            findings += chance_findings(study.chances, study.verified, study.counts)
        if study.n_dropped:
            findings += tally.lopsided(study.reference_sizes, labels)
        return replace(study, tally=tally, findings=tuple(findings))

    def _layout(self, table: Columns) -> Layout:
        cluster = find_columns("cluster", self.cluster, table.names)
        if len(cluster) > 1:
            raise ValueError(
                f"cluster must name one column; got {self.cluster!r}. For clusters within "
                "clusters, such as lesions in patients in hospitals, name the outermost."
            )
        return find_layout(
            table,
            find_columns(self.grouping, self.covariates, table.names),
            self.ratings,
            discrete_covariates=self.discrete_covariates,
            keep_dtypes=self.keep_dtypes,
            levels=self.levels,
            missing_codes=self.missing_codes,
            cluster=cluster[0] if cluster else None,
        )
