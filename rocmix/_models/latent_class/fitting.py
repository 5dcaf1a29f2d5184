"""Find the best fit of each form of dependence, and choose among the forms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checks import Array
from ..._factors.categorical import IndependentTests
from ..._inference.bfgs import maximise
from ..._inference.likelihood import Likelihood, Settings
from ..._study import Study
from ..latent import LatentModel, StartPlan
from .identification import identify
from .likelihood import node_spacing
from .model import PatternModel
from .posterior import Objective
from .structure import Beliefs, Form, Structure

_STARTS = 30  # for EM: the fixed splits, and then seeded ones. Ratings have many optima.
_STRENGTHS = (-0.7, 0.5)  # log loadings, or logits of dependence, from which every split starts
_SPLITS = 8  # of EM's starts, beside its optima
_SEARCH_SPACING = 0.35
_SAME_OPTIMUM = 2e-2  # the largest difference in any probability
_KEPT = 4  # of EM's optima, as the starts of its resamples


def fit_core(structure: Structure, study: Study, n_init: int | None) -> LatentModel:
    """Fit independent tests by EM. The starts are the same whatever the user's seed."""
    likelihood = Likelihood(study, IndependentTests(structure.coding), Settings(tol=1e-9))
    return LatentModel.fit(likelihood, StartPlan(n_init=n_init or _STARTS))


def fit_form(structure: Structure, core: LatentModel) -> PatternModel:
    study, states = core.study, np.hstack([core.solution.state, core.optima.state[:, 1:]])
    if structure.form == "none" and not structure.beliefs:
        optima = _coordinates(structure, core, states, 0.0, softness=0.0)
        values = np.append(core.solution.log_likelihood, core.optima.log_likelihood[1:])
        softened = 0.98 * states[:, :_KEPT] + 0.02 * core.starts.mean(axis=1, keepdims=True)
        return PatternModel(
            study, structure, 1.0, optima, values, core.reached, replace(core, starts=softened)
        )

    states = np.hstack([states[:, :_KEPT], core.starts[:, :_SPLITS]])
    strengths = _STRENGTHS[: 1 if structure.form == "none" else None]
    starts = np.vstack([_coordinates(structure, core, states, s, softness=0.02) for s in strengths])
    points, reached = _distinct(Objective(structure, study, _SEARCH_SPACING), starts, 1e-6)
    squares = (structure.parameters(points[:1]).loadings ** 2).sum(axis=2).max()
    objective = Objective(structure, study, min(node_spacing(1.3 * squares), 0.5))
    points, reached = _distinct(objective, points[:_KEPT], 1e-11, reached[:_KEPT])
    values = objective.likelihood.log_likelihoods(structure.parameters(points)) @ study.counts
    return PatternModel(study, structure, objective.spacing, points, values, reached)


def fit_by_bic(structure: Structure, core: LatentModel, saturated: float) -> PatternModel:
    """Return the identified form with the least BIC, which has a flexible posterior.

    No form can exceed the `saturated` log-likelihood, so one that could not win is not fitted.
    """
    best, price = fit_form(structure, core), np.log(core.study.n_subjects) / 2
    forms: tuple[Form, ...] = ("shared", "by-class")
    for form in forms:
        rival = replace(structure, form=form)
        needed = best.log_likelihood + price * (rival.size - best.structure.size)
        if (
            needed < saturated
            and not identify(replace(rival, beliefs=Beliefs()), core.study).without_prior
        ):
            fit = fit_form(rival, core)
            best = fit if fit.log_likelihood > needed else best
    return replace(best, flexible=True)


def _coordinates(
    structure: Structure, core: LatentModel, states: Array, strength: float, softness: float
) -> Array:
    fit = core.likelihood.parameters(states)
    return structure.coordinates(
        fit["proportions"].T + softness, fit["rates"].T + softness, strength
    )


def _distinct(
    objective: Objective, starts: Array, tol: float, counts: Array | None = None
) -> tuple[Array, Array]:
    """Climb from each start. Return the distinct optima, best first, and how many reached each."""
    structure, weights = objective.structure, objective.study.counts[None].repeat(len(starts), 0)
    points, values = maximise(objective, starts, weights, tol)
    sound = np.isfinite(values) & objective.in_order(structure.parameters(points))
    order = np.argsort(-np.where(sound, values, -np.inf), kind="stable")[: max(sound.sum(), 1)]
    at = structure.parameters(points[order])
    flat = np.hstack([array.reshape(len(order), -1) for array in (at.prevalence, at.rates)])
    same = np.abs(flat[:, None] - flat).max(axis=2) < _SAME_OPTIMUM
    distinct, which = np.unique(same.argmax(axis=0), return_inverse=True)
    reached = np.bincount(which, None if counts is None else counts[order]).astype(int)
    return points[order[distinct]], reached
