"""Find the best fit of each form of dependence, and choose among the forms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._checks import Array
from ...._factors.coding import MISSING
from ...._factors.dependence import node_spacing
from ...._inference.bfgs import maximise
from ...._inference.likelihood import Likelihood, Settings
from ...._inference.optima import distinct
from ...._study import Study
from ..model import LatentModel, StartPlan
from .goodness import MANY, PatternTable
from .identification import identify
from .model import INSIDE, PatternModel
from .posterior import Objective, ProfileObjective
from .structure import Beliefs, Form, PatternFactors, Structure

_STARTS = 30  # for EM: the fixed splits, and then seeded ones. Ratings have many optima.
_STRENGTHS = (-0.7, 0.5)  # log loadings, or logits of dependence, from which every split starts
_SPLITS = 8  # of EM's starts, beside its optima
_SEARCH_SPACING = 0.35
_BANDS = 3
_KEPT = 4  # of EM's optima, as the starts of its resamples


def in_bands(structure: Structure, study: Study) -> tuple[Structure, Study]:
    """Return a stand-in with few populations, which serves to find starts and to check the design.

    Many populations are put in three bands, by their subjects' mean result. Few stay as they are.
    """
    coding = structure.coding
    if coding.n_populations <= MANY or structure.n_classes > 2 or structure.beliefs.prevalence:
        return structure, study
    codes, population = coding.codes(study.values), coding.population(study.values)
    severity = (np.take_along_axis(coding.severity, codes, axis=1) * (codes != MISSING)).sum(axis=0)
    seen = (codes != MISSING).sum(axis=0)
    means = np.bincount(population, severity * study.counts) / np.bincount(
        population, seen * study.counts
    )
    band = np.argsort(np.argsort(means, kind="stable")) * _BANDS // len(means)
    banded = replace(coding, groups=np.arange(float(_BANDS)), populations=tuple(range(_BANDS)))
    values = np.column_stack([study.tests, band[population]])
    return replace(structure, coding=banded), banded.merged(replace(study, values=values))[0]


def fit_by_em(structure: Structure, study: Study, n_init: int | None) -> LatentModel:
    """Fit independent tests by EM, with any bins as ratings. No seed moves the starts."""
    coding = structure.coding
    if coding.assays:
        study = coding.merged(study)[0]
    likelihood = Likelihood(
        study, PatternFactors(coding, panel=structure.panel), Settings(tol=1e-9)
    )
    return LatentModel.fit(likelihood, StartPlan(n_init=n_init or _STARTS))


def fit_form(structure: Structure, study: Study, by_em: LatentModel) -> PatternModel:
    """Return the best fit. `by_em` is that of independent tests, to the study `in_bands`."""
    banded = in_bands(structure, study)[0]
    model = _fit_patterns(banded, by_em)
    if banded is not structure:
        return _with_each_population(structure, study, model)
    return replace(model, study=study)


def _with_each_population(structure: Structure, study: Study, banded: PatternModel) -> PatternModel:
    """Climb on from the bands' optima, with every population at its own best prevalence."""
    objective, small = ProfileObjective(structure, study, banded.spacing), banded.structure
    others = np.delete(banded.optima[:_KEPT], small.places.prevalence, axis=1)
    starts = np.pad(others.clip(-INSIDE, INSIDE), ((0, 0), (1, 0)))
    points, reached = _distinct(objective, starts, 1e-9, banded.reached[:_KEPT])
    prevalence, values = objective.prevalences(points)
    optima = structure.coordinates(prevalence, objective.structure.parameters(points).rates, 0)
    optima[:, len(structure.places.prevalence) :] = points[:, 1:]
    return PatternModel(study, structure, banded.spacing, optima, values, reached)


def _fit_patterns(structure: Structure, by_em: LatentModel) -> PatternModel:
    study, states = by_em.study, np.hstack([by_em.solution.state, by_em.optima.state[:, 1:]])
    if structure.form == "none" and not (structure.beliefs or structure.coding.assays):
        optima = _coordinates(structure, by_em, states, 0.0, softness=0.0)
        values = np.append(by_em.solution.log_likelihood, by_em.optima.log_likelihood[1:])
        softened = 0.98 * states[:, :_KEPT] + 0.02 * by_em.starts.mean(axis=1, keepdims=True)
        return PatternModel(
            study, structure, 1.0, optima, values, by_em.reached, replace(by_em, starts=softened)
        )

    states = np.hstack([states[:, :_KEPT], by_em.starts[:, :_SPLITS]])
    strengths = _STRENGTHS[: 1 if structure.form == "none" else None]
    starts = np.vstack(
        [_coordinates(structure, by_em, states, s, softness=0.02) for s in strengths]
    )
    points, reached = _distinct(Objective(structure, study, _SEARCH_SPACING), starts, 1e-6)
    squares = (structure.parameters(points[:1]).loadings ** 2).sum(axis=2).max()
    objective = Objective(structure, study, min(node_spacing(1.3 * squares), 0.5))
    points, reached = _distinct(objective, points[:_KEPT], 1e-11, reached[:_KEPT])
    values = objective.row_log_likelihoods(points) @ study.counts
    return PatternModel(study, structure, objective.spacing, points, values, reached)


def fit_by_bic(structure: Structure, study: Study, by_em: LatentModel) -> PatternModel:
    """Return the identified form with the least BIC, which has a flexible posterior.

    No form can exceed the saturated log-likelihood, so one that could not win is not fitted.
    """
    saturated = PatternTable(study, structure.coding).saturated(study.counts[None])[0]
    best, price = fit_form(structure, study, by_em), np.log(study.n_subjects) / 2
    forms: tuple[Form, ...] = ("shared", "by-class")
    for form in forms:
        rival = replace(structure, form=form)
        needed = best.log_likelihood + price * (rival.size - best.structure.size)
        if (
            needed < saturated
            and not identify(*in_bands(replace(rival, beliefs=Beliefs()), study)).without_prior
        ):
            fit = fit_form(rival, study, by_em)
            best = fit if fit.log_likelihood > needed else best
    return replace(best, flexible=True)


def _coordinates(
    structure: Structure, by_em: LatentModel, states: Array, strength: float, softness: float
) -> Array:
    fit = by_em.likelihood.parameters(states)
    return structure.coordinates(
        fit["proportions"].T + softness, fit["rates"].T + softness, strength
    )


def _distinct(
    objective: Objective, starts: Array, tol: float, counts: Array | None = None
) -> tuple[Array, Array]:
    """Climb from each start. Return the distinct optima, best first, and how many reached each."""
    structure, weights = objective.structure, objective.study.counts[None].repeat(len(starts), 0)
    points, values = maximise(objective, starts, weights, tol)
    at = structure.parameters(points)
    ranks = np.where(np.isfinite(values) & objective.in_order(at), values, -np.inf)
    marks = np.hstack([array.reshape(len(points), -1) for array in (at.prevalence, at.rates)])
    kept, reached = distinct(ranks, marks, counts)
    return points[kept], reached
