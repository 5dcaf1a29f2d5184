"""Verification that depends on the subgroup, which the fit to the whole study does not see."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._checks import Array
from .._findings import Finding
from .._logistic import SMOOTHING, Terms, fit_logistic, softmax
from .._study import Study
from .reach import unreached_rows

# Both are conventions. A smaller odds ratio moves an estimate little, however certain it is.
_LEVEL = 0.001
_MATERIAL_ODDS_RATIO = 1.5


def selection_findings(study: Study) -> tuple[Finding, ...]:
    """Say so if the subgroups were verified at rates that the model's columns do not explain.

    With p_i the fitted probability that subject i was verified, a group has the score
    U = Σ (V_i - p_i) and the information I = Σ p_i (1 - p_i). Then Σ U² / I is at most
    chi-square on one less than the groups, and U / I is about the group's log odds ratio.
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
    chi_square = log_odds @ score[seen]
    if study.clusters is not None and study.survey is None:  # they may be verified whole
        chi_square /= study.clusters.typical_size
    pvalue = chdtrc(len(seen) - 1, chi_square)
    if pvalue > _LEVEL or np.ptp(log_odds) < np.log(_MATERIAL_ODDS_RATIO):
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
            "Name the subgroup in covariates= too, where the estimator has that, or report the "
            "groups and their mean from subgroup_intervals.",
        ),
    )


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
