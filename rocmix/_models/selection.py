"""Verification that depends on the subgroup, which the fit to the whole study does not see."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import fdtrc

from .._checks import Array
from .._findings import Finding
from .._logistic import SMOOTHING, Terms, fit_logistic, softmax
from .._study import Study
from .reach import unreached_rows

# Both are conventions. A smaller odds ratio moves an estimate little, however certain it is.
_LEVEL = 0.001
_MATERIAL_RATIO = 1.5


def selection_findings(study: Study) -> tuple[Finding, ...]:
    """Say so if the subgroups were verified at rates that the model's columns do not explain.

    With p_i the fitted probability that subject i was verified, a group has the score
    U = Σ (V_i - p_i) and the information I = Σ p_i (1 - p_i). Then Σ U² / I is at most
    chi-square on one less than the groups, and U / I is about the group's log odds ratio. With
    clusters it is divided by their design effect, and referred to F (Rao and Scott 1984).
    Stated probabilities of verification need no check, and neither do unreached subjects.
    """
    verified = study.verified
    if study.subgroup is None or study.chances is not None or verified.all() or not verified.any():
        return ()
    subjects = study.subjects * ~unreached_rows(study)
    p = _probability_verified(study, subjects)
    group = study.subgroup + 1
    sizes, reached, score, information = (
        np.bincount(group, subjects * each)[1:] for each in (1, verified, verified - p, p * (1 - p))
    )
    seen = np.flatnonzero(information > 1)
    if len(seen) < 2:
        return ()
    log_odds = score[seen] / information[seen]
    residuals = verified - p - p * (1 - p) * (score / np.maximum(information, 1))[study.subgroup]
    effect, df = _design_effect(study, subjects * residuals, seen, information[seen].sum())
    ratio = log_odds @ score[seen] / (len(seen) - 1) / effect
    if not fdtrc(len(seen) - 1, df, ratio) < _LEVEL or np.ptp(log_odds) < np.log(_MATERIAL_RATIO):
        return ()
    most, least = (
        f"{reached[g] / sizes[g]:.0%} in group {study.subgroup_names[g]!r}"
        for g in seen[[log_odds.argmax(), log_odds.argmin()]]
    )
    return (
        Finding(
            f"Verification depends on the subgroup {study.subgroup_column!r}: it was {most} and "
            f"{least}. The whole study's estimate takes the verified to represent every group, so "
            "it is biased if the groups also differ in disease. Each group's own estimate is not.",
            "Report the groups and their mean from subgroup_intervals. Or, where the estimator "
            "has covariates=, name the subgroup there too, with any crossed groups as one column.",
        ),
    )


def _design_effect(
    study: Study, residuals: Array, groups: Array, information: float
) -> tuple[float, float]:
    """Return how much the clusters inflate the scores' variance, and its degrees of freedom.

    The (rows,) `residuals` add up to 0 in each of the `groups`. Their squared totals, by cluster
    and group, estimate that variance. With one cluster to a group they cannot, and both are NaN.
    """
    clusters = study.dependent_clusters
    if clusters is None:
        return 1.0, float(study.subjects.sum())
    group = np.asarray(study.subgroup)
    rows = np.flatnonzero(np.isin(group, groups))
    shape = len(group), len(study.subgroup_names)
    totals, sizes = (
        clusters.members @ csr_array((each[rows], (rows, group[rows])), shape=shape)
        for each in (residuals / study.counts, np.ones(len(group)))
    )
    copies = np.ones(len(clusters)) if clusters.copies is None else clusters.copies
    n_totals = (copies @ (sizes > 0)).sum()
    if (df := n_totals - len(groups)) < 1:
        return np.nan, np.nan
    return max((copies @ totals.power(2)).sum() * n_totals / df / information, 1.0), df


def _probability_verified(study: Study, subjects: Array) -> Array:
    """Return (rows,) from a logistic regression on the columns, their fifths and any label."""
    values = np.where(np.isnan(study.values), np.nanmedian(study.values, axis=0), study.values)
    filled = replace(study, values=values)
    steps = [filled.grouped(position)[0] for position in range(study.n_tests)]
    if study.fallible is not None:
        steps.append(study.fallible)
    indicators = [each == np.unique(each)[1:, None] for each in steps]
    design = np.vstack([Terms.linear(filled)(values), *indicators])
    counts = np.array([subjects * ~study.verified, subjects * study.verified])
    return np.asarray(softmax(fit_logistic(design, counts[None], SMOOTHING).log_odds)[0, 1])
