"""Tests whose classes run against the stated direction."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.special import ndtr

from .._checks import Array
from .._distributions import ClassDistributions, DiscreteClasses, NormalClasses
from .._distributions.ordering import ordered_share
from .._findings import Finding
from .._intervals.model import Model
from .._measures import AUC
from .discrepant import concordant

AGAINST_DIRECTION = "against its direction"
_CLEARLY = 2.5  # standard errors, for any two classes; the outer pair needs only 2


def order_findings(model: Model) -> dict[str, Finding]:
    """Return a finding for each test on which a more diseased class scores clearly healthier."""
    study = model.study
    classes = model.reported if model.reports_posterior else model.fitted
    sizes = model.class_sizes
    outer = (0, study.n_classes - 1)
    findings: dict[str, Finding] = {}
    unlabelled = (
        " If the direction is right, keep it: the single best fit has then found groups that are "
        "not the disease."
    ) * (not study.verified.any() and study.fallible is None)
    for i, j in sorted(combinations(range(study.n_classes), 2), key=lambda pair: pair != outer):
        for test in np.flatnonzero(_against(classes, sizes, i, j)):
            if unreached := model.unreached:  # it must hold even in the test's best case
                best = unreached.extremes(AUC(), np.eye(study.n_tests)[test])[1]
                if not _against(unreached.completed(best).fitted, sizes, i, j)[test]:
                    continue
            elif concordant(study):  # among the discordant, one test must look inverted
                continue
            name = study.names[test]
            other = "lower" if study.signs[test] > 0 else "higher"
            remedy = f"or pass direction={other!r} for it"
            if (i, j) != outer:
                remedy = "though the test may simply not move steadily with disease"
            findings.setdefault(
                name,
                Finding(
                    f"On {name!r}, class {model.labels[j]!r} scores {other} than class "
                    f"{model.labels[i]!r}, {AGAINST_DIRECTION}, so its accuracy is low.",
                    f"Check the order of classes, {remedy}.{unlabelled}",
                ),
            )
    return findings


def _against(classes: ClassDistributions, sizes: Array, i: int, j: int) -> Array:
    """Flag the (tests,) on which class j scores clearly healthier than class i."""
    areas, z = pair_evidence(classes, sizes, i, j)
    return (z < -2) | (areas < 0.2) if (i, j) == (0, len(sizes) - 1) else z < -_CLEARLY


def pair_evidence(classes: ClassDistributions, sizes: Array, i: int, j: int) -> tuple[Array, Array]:
    """Return each test's AUC for class j against class i, and its Mann-Whitney z score."""
    areas = _pair_areas(classes, i, j)
    return areas, (areas - 0.5) / np.sqrt((sizes[i] + sizes[j] + 1) / (12 * sizes[i] * sizes[j]))


def _pair_areas(classes: ClassDistributions, i: int, j: int) -> Array:
    if isinstance(classes, DiscreteClasses):
        return np.array([ordered_share(masses[:, [i, j]])[0] for masses in classes.masses])
    assert isinstance(classes, NormalClasses)
    means = classes.means[0]
    sds = classes.sds[0]
    return ndtr((means[:, j] - means[:, i]) / np.hypot(sds[:, i], sds[:, j]))
