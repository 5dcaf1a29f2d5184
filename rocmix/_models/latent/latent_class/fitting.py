"""Find the best fit of each form of dependence, and choose among the forms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._checks import Array
from ...._factors.coding import MISSING
from ...._factors.dependence import node_spacing, squared_loadings
from ...._inference.bfgs import maximise
from ...._inference.likelihood import Likelihood, Settings
from ...._inference.optima import distinct
from ...._study import Study
from ..model import LatentModel, StartPlan
from .goodness import PatternTable
from .identification import Identification, identify, refuse_unidentified
from .model import FARTHEST_START, PatternModel, mean_results, most_results
from .posterior import MANY_TESTS, Objective, ProfileObjective
from .structure import Beliefs, Form, PatternFactors, Structure

# The sizes of the search are conventions, which trade time against the risk of a missed optimum.
_EM_STARTS = 30  # the fixed splits, and then seeded ones. Ratings have many optima.
_EM_OPTIMA = 4  # of which BFGS and the resamples start from the best
_EM_SPLITS = 8  # of EM's starts, from which BFGS starts too
_SPLITS_BY_TOTAL = 4  # the first of those, which cut along the sum of the results
_STRENGTHS = (-0.7, 0.5)  # log loadings, or logits of dependence: a weak start and a strong one
_SEARCH_SPACING = 0.35  # of the random effect's nodes, until the loadings are roughly known
_MANY_CELLS = 20_000  # rows times tests
_ROUGH_GAIN = 1e-2  # in a step, below which the search in a large study stops
_FAR_BEHIND = 8.0  # log-likelihood below the best of that search
_SOFTNESS = 0.02  # moves a start off the boundary, which it could not leave
_FEWEST_TESTED = 10  # added to a test's subjects, so that a rare test does not shorten every step
_MOST_UNBANDED = 8  # populations; more are first fitted in bands
_BANDS = 3


def fit_model(
    structure: Structure, study: Study, by_bic: bool, n_init: int | None
) -> tuple[PatternModel, Identification]:
    """Return the best fit, and what it needs of its prior. Refuse a model that is not identified.

    With `by_bic` the form of dependence is chosen, and otherwise it is the structure's.
    """
    banded_structure, banded_study = _in_bands(structure, study)
    identification = identify(banded_structure, banded_study)
    refuse_unidentified(structure, identification)

    by_em = fit_by_em(banded_structure, banded_study, n_init)
    model = _fit_form(structure, study, by_em)
    if by_bic:
        model = _choose_by_bic(model, by_em)
    if structure.coding.n_populations > 1 and not structure.beliefs.prevalence:
        as_one_population = identify(structure.pooled, banded_study)
        model = replace(model, needs_populations=as_one_population.with_prior > 0)
    return model, identification


def fit_by_em(structure: Structure, study: Study, n_init: int | None) -> LatentModel:
    """Fit independent tests by EM, with any bins as ratings. No seed moves the starts."""
    coding = structure.coding
    if coding.assays:
        study = coding.merged(study)[0]
    factors = PatternFactors(coding, panel=structure.panel)
    likelihood = Likelihood(study, factors, Settings(tol=1e-9))
    return LatentModel.fit(likelihood, StartPlan(n_init=n_init or _EM_STARTS))


def _in_bands(structure: Structure, study: Study) -> tuple[Structure, Study]:
    """Return a stand-in with few populations, which serves to find starts and to check the design.

    Many populations are put in three bands, by their subjects' mean result. Few stay as they are.
    """
    coding = structure.coding
    few = coding.n_populations <= _MOST_UNBANDED
    if few or structure.n_classes > 2 or structure.beliefs.prevalence:
        return structure, study

    codes = coding.codes(study.values)
    seen = codes != MISSING
    severity = (np.take_along_axis(coding.severity, codes, axis=1) * seen).sum(axis=0)
    population = coding.population(study.values)
    n_results = np.bincount(population, seen.sum(axis=0) * study.counts)
    means = np.bincount(population, severity * study.counts) / n_results

    ranks = np.argsort(np.argsort(means, kind="stable"))
    band = ranks * _BANDS // len(ranks)
    banded = replace(coding, groups=np.arange(float(_BANDS)), populations=tuple(range(_BANDS)))
    values = np.column_stack([study.tests, band[population]])
    return replace(structure, coding=banded), banded.merged(replace(study, values=values))[0]


def _choose_by_bic(independent: PatternModel, by_em: LatentModel) -> PatternModel:
    """Return the identified form with the least BIC, which has a flexible posterior.

    No form can exceed the saturated log-likelihood, so one that could not win is not fitted. With
    many tests the search is slow, so it is made only if a brief one gains half of what BIC asks.
    """
    study = independent.study
    saturated = PatternTable(study, independent.coding).saturated(study.counts[None])[0]
    penalty = np.log(study.n_subjects) / 2  # for each parameter
    best = independent
    forms: tuple[Form, ...] = ("shared", "by-class")
    rivals = [replace(independent.structure, form=form) for form in forms]

    def promising(rival: Structure) -> bool:
        gain = _fit_form(rival, study, by_em, brief=True).log_likelihood - best.log_likelihood
        return gain > penalty * (rival.size - best.structure.size) / 2

    def identified(rival: Structure) -> bool:
        return not identify(*_in_bands(replace(rival, beliefs=Beliefs()), study)).without_prior

    many = study.n_tests > MANY_TESTS  # then the check costs more than the fit, and comes after it
    if many and not any(map(promising, rivals)):
        rivals = []
    for rival in rivals:
        needed = best.log_likelihood + penalty * (rival.size - best.structure.size)
        if not needed < saturated:
            continue
        if not many and not identified(rival):
            continue
        fit = _fit_form(rival, study, by_em)
        if fit.log_likelihood > needed and (not many or identified(rival)):
            best = fit
    return replace(best, flexible=True)


def _fit_form(
    structure: Structure, study: Study, by_em: LatentModel, brief: bool = False
) -> PatternModel:
    """Return the best fit. `by_em` is that of independent tests, to the study `_in_bands`."""
    banded = _in_bands(structure, study)[0]
    states = np.hstack([by_em.solution.state, by_em.optima.state[:, 1:]])
    if structure.form == "none" and not (structure.beliefs or structure.coding.assays):
        model = _from_em(banded, by_em, states)
    else:
        model = _fit_by_bfgs(banded, by_em, states, brief)
    if banded is not structure:
        return _with_each_population(structure, study, model)
    return replace(model, study=study)


def _from_em(structure: Structure, by_em: LatentModel, states: Array) -> PatternModel:
    """Return EM's own fit. `states` holds its (state, optima) optima, best first."""
    optima = _coordinates(structure, by_em, states, strength=0.0, softness=0.0)
    values = np.append(by_em.solution.log_likelihood, by_em.optima.log_likelihood[1:])
    centre = by_em.starts.mean(axis=1, keepdims=True)
    starts = (1 - _SOFTNESS) * states[:, :_EM_OPTIMA] + _SOFTNESS * centre
    for_refits = replace(by_em, starts=starts)
    return PatternModel(by_em.study, structure, 1.0, optima, values, by_em.reached, for_refits)


def _fit_by_bfgs(
    structure: Structure, by_em: LatentModel, states: Array, brief: bool
) -> PatternModel:
    """Search roughly from EM's (state, optima) optima and its starts, and then refine the best.

    A `brief` search leaves out EM's starts. In a large study the later ones are always left out:
    they split the subjects as if at random, and climb slowly to a degenerate optimum. Its small
    class has loadings at their limit, so its many rates just fit those few subjects' results. Like
    a mixture's collapsed class, it may have the greatest likelihood, and mean nothing.
    """
    study = by_em.study
    large = _is_large(study)
    n_splits = 0 if brief else _SPLITS_BY_TOTAL if large else _EM_SPLITS
    states = np.hstack([states[:, :_EM_OPTIMA], by_em.starts[:, :n_splits]])
    strengths = _STRENGTHS[:1] if structure.form == "none" else _STRENGTHS
    starts = np.vstack([_coordinates(structure, by_em, states, s, _SOFTNESS) for s in strengths])
    if large:
        points, reached = _rough_optima(structure, study, starts)
    else:
        rough = Objective(structure, study, _SEARCH_SPACING)
        points, reached = distinct_optima(rough, starts, 1e-6)

    squares = squared_loadings(structure.parameters(points[:1]).loadings, most_results(study))
    spacing = min(node_spacing(1.3 * squares), 0.5)  # with room for the loadings to grow
    objective = Objective(structure, study, spacing)
    # Of many rates, some would creep toward 0 or 1 for a thousand steps.
    tol = (_ROUGH_GAIN if brief else 1e-6) if large else 1e-11
    points, reached = distinct_optima(objective, points[:_EM_OPTIMA], tol, reached[:_EM_OPTIMA])
    values = objective.row_log_likelihoods(points) @ study.counts
    return PatternModel(study, structure, spacing, points, values, reached)


def _is_large(study: Study) -> bool:
    """Whether it has many tests, and so many rows that the whole search would take minutes."""
    return study.n_tests > MANY_TESTS and study.tests.size > _MANY_CELLS


def _rough_optima(structure: Structure, study: Study, starts: Array) -> tuple[Array, Array]:
    """Search in a large study, and keep only the optima that refining could make the best.

    The nodes are as few as a subject's results allow, with loadings of 1.
    """
    spacing = max(_SEARCH_SPACING, 1.5 * node_spacing(mean_results(study)))
    objective = Objective(structure, study, spacing)
    points, reached = distinct_optima(objective, starts, _ROUGH_GAIN)
    values = objective(points, study.counts[None])[0]
    near = ~(values < values[0] - _FAR_BEHIND)
    return points[near], reached[near]


def _with_each_population(structure: Structure, study: Study, banded: PatternModel) -> PatternModel:
    """Maximise the profile likelihood from the bands' optima, so each population has a prevalence.

    The profile's first coordinate is the pooled prevalence, which has no effect on it.
    """
    objective = ProfileObjective(structure, study, banded.spacing)
    of_tests = np.delete(banded.optima[:_EM_OPTIMA], banded.structure.places.prevalence, axis=1)
    starts = np.pad(of_tests.clip(-FARTHEST_START, FARTHEST_START), ((0, 0), (1, 0)))
    points, reached = distinct_optima(objective, starts, 1e-9, banded.reached[:_EM_OPTIMA])

    prevalence, values = objective.prevalences(points)
    optima = structure.coordinates(prevalence, objective.structure.parameters(points).rates, 0)
    optima[:, len(structure.places.prevalence) :] = points[:, 1:]
    return PatternModel(study, structure, banded.spacing, optima, values, reached)


def _coordinates(
    structure: Structure, by_em: LatentModel, states: Array, strength: float, softness: float
) -> Array:
    """Turn EM's (state, batch) into (batch, size), adding `softness` to each probability."""
    fit = by_em.likelihood.parameters(states)
    prevalence = fit["proportions"].T + softness
    rates = fit["rates"].T + softness
    return structure.coordinates(prevalence, rates, strength)


def distinct_optima(
    objective: Objective, starts: Array, tol: float, counts: Array | None = None
) -> tuple[Array, Array]:
    """Return the distinct (optima, size) maxima, best first, and how many starts reached each.

    Each of the (starts, size) `starts` stands for `counts` of an earlier search, or else for one.
    """
    study, structure = objective.study, objective.structure
    weights = study.counts[None].repeat(len(starts), axis=0)
    scales = np.ones(starts.shape[1])
    if _is_large(study):  # a rate rests only on its class, among those who had its test
        tested = study.counts @ ~np.isnan(study.tests) + _FEWEST_TESTED
        scales[structure.places.rates] = 2 * study.n_subjects / tested[structure.tests_of_rates]
    points, values = maximise(objective, starts, weights, tol, scales)
    at = structure.parameters(points)
    values = np.where(np.isfinite(values) & objective.in_order(at), values, -np.inf)
    probabilities = np.hstack([each.reshape(len(points), -1) for each in (at.prevalence, at.rates)])
    kept, reached = distinct(values, probabilities, counts)
    return points[kept], reached
