"""Whether a model's parameters can be told from its data, by the rank of its Jacobian.

Counting parameters is not enough (Goodman 1974). The Jacobian of the patterns' probabilities is
taken at a random point, where its rank is the largest that it can be. Random patterns stand in for
the list of all, which would be too long with many tests.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...._factors.coding import MISSING
from ...._study import Study, distinct_rows
from .posterior import Objective
from .structure import Structure

_VAGUE = 0.9  # a prior whose 95% range is wider than this identifies nothing


class Identification(NamedTuple):
    """How many more constraints the model needs."""

    without_prior: int
    with_prior: int


def identify(structure: Structure, study: Study) -> Identification:
    """Return by how much the Jacobian falls short of full rank, without the priors and with them.

    A continuous test counts as a rating: its shape is not trusted to identify anything.
    """
    coding = structure.coding
    if coding.assays:
        bins = coding.values(coding.codes(study.values))
        study = replace(study, values=np.hstack([bins, study.covariates]))
        structure = replace(structure, coding=replace(coding, assays=()))
    jacobian = _jacobian(structure, study)
    informed = [
        structure.position(name, index)
        for name, index, prior in structure.stated()
        if prior.exact is None and np.ptp(prior.quantiles()) < _VAGUE
    ]
    # The pairs' covariances need not be told from each other, as no answer depends on them.
    harmless = _deficiency(jacobian[structure.places.dependence])
    uninformed = np.delete(jacobian, informed, axis=0)
    return Identification(_deficiency(jacobian) - harmless, _deficiency(uninformed) - harmless)


def _jacobian(structure: Structure, study: Study) -> Array:
    """Return the (size, patterns) derivatives of random patterns' log-likelihoods."""
    size = structure.size
    if not size:
        return np.zeros((0, 1))
    coding = structure.coding
    n_classes = structure.n_classes
    rng = np.random.default_rng(0)
    objective = Objective(structure, _random_patterns(structure, study, rng), 0.5)

    # A random point at which the classes are well apart.
    trend = np.linspace(-2, 2, n_classes)[:, None, None] * coding.severity
    rates = np.exp(trend + rng.normal(0, 0.5, (1, n_classes, *coding.exists.shape)))
    prevalence = rng.uniform(0.2, 1, (1, coding.n_populations, n_classes))
    point = structure.coordinates(prevalence, rates, rng.normal(0, 0.3, size))

    up = objective.row_log_likelihoods(point + 1e-5 * np.eye(size))
    down = objective.row_log_likelihoods(point - 1e-5 * np.eye(size))
    return (up - down) / 2e-5


def _deficiency(jacobian: Array) -> int:
    return len(jacobian) - int(np.linalg.matrix_rank(jacobian, tol=1e-6)) if len(jacobian) else 0


def _random_patterns(structure: Structure, study: Study, rng: np.random.Generator) -> Study:
    """Give random results to each kind of row: by population, gaps and verification."""
    coding = structure.coding
    absent = coding.codes(study.values) == MISSING
    kinds = distinct_rows([study.verified, coding.population(study.values), *absent])[0]
    rows = np.resize(kinds[:2000], max(300, 6 * structure.size, min(16 * len(kinds), 2000)))
    codes = rng.integers(coding.n_levels[:, None], size=(study.n_tests, len(rows)))
    tests = coding.values(np.where(absent[:, rows], MISSING, codes))
    sample = study.subset(rows)
    labels = np.where(sample.verified, rng.integers(study.n_classes, size=len(rows)), sample.labels)
    return replace(sample, values=np.hstack([tests, sample.covariates]), labels=labels)


def refuse_unidentified(structure: Structure, found: Identification) -> None:
    """Raise an error with the remedies, if even the stated priors do not identify the model."""
    if not found.with_prior:
        return
    n_tests = len(structure.coding.levels)
    n_populations = structure.coding.n_populations
    tests = "1 test" if n_tests == 1 else f"{n_tests} tests"
    populations = "1 population" if n_populations == 1 else f"{n_populations} populations"
    simpler = ""
    if structure.form != "none":
        simpler += "; or use a simpler dependence"
    if structure.n_classes > 2:
        simpler += "; or use fewer classes"
    raise ValueError(
        f"This model is not identified: with {tests} in {populations}, very different accuracies "
        f"fit the data equally well. It needs outside knowledge of {found.with_prior} more of "
        "them. State sensitivities, specificities or the prevalence in prior=Prior(...); add "
        f"{'a second' if n_populations == 1 else 'another'} population with a different "
        f"prevalence, as population=...; add {'a third' if n_tests == 2 else 'another'} test; or "
        f"verify some subjects{simpler}."
    )
