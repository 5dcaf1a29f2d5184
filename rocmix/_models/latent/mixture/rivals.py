"""Fit the models that compete with a mixture: other optima, fewer classes, skewed classes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from ...._checks import Array
from ...._factors.moments import mean_and_sd
from ...._inference.likelihood import Likelihood, Settings
from ...._inference.optima import best_optimum, distinct_optima, flaws, make_starts, states_of
from ...._study import UNVERIFIED, Study
from ..model import StartPlan
from .diagnostics import Optimum
from .model import MixtureModel
from .specification import NO_BELIEFS, NormalMixture, find_scale, total_log_jacobian

# The rivals need only a rough fit, as BIC is read to a point or so.
_ROUGH_TOL = 1e-4
_ROUGH_MAX_ITER = 40
_ROUGH_STARTS = 4


def list_optima(model: MixtureModel) -> tuple[Optimum, ...]:
    """Return the fit, then the other optima. A fit from few starts is shown the default ones.

    A large study's optima are found in its thinned copy, and placed relative to the fit.
    """
    likelihood = model.likelihood
    found = model.optima
    reached = model.reached
    if not model.gold_standard and not model.searched:
        likelihood = model.thinned
        defaults = make_starts(likelihood, "auto", None, 0)
        stands_for = np.append(reached, np.ones(defaults.shape[1]))
        found, reached = distinct_optima(likelihood, np.hstack([found.state, defaults]), stands_for)
    distance = np.abs(found.state - model.solution.state).max(axis=0)
    chosen = int(np.nan_to_num(distance, nan=np.inf).argmin())
    state = found.state.copy()
    state[:, chosen] = model.solution.state[:, 0]
    classes = model.classes(likelihood.parameters(state))
    small, collapsed = flaws(likelihood, state, likelihood.study.counts[None])
    offset = model.log_likelihood - found.log_likelihood[chosen]
    optima = [
        Optimum(
            float(found.log_likelihood[i] + offset),
            tuple(volumes.tolist()),
            tuple(classes.prevalence[i].tolist()),
            model.gold_standard or not (small[i] or collapsed[i]),
            int(reached[i]),
            i == chosen,
        )
        for i, volumes in enumerate(classes.volume())
    ]
    return tuple(sorted(optima, key=lambda optimum: not optimum.chosen))


def weigh_evidence(model: MixtureModel) -> tuple[Array, float, Array]:
    """Return the BIC evidence against fewer classes, that for skew, and the accuracy under skew.

    The rivals are fitted, roughly, to the model's own scores. A skewed rival is a Box-Cox mixture
    of the scores measured from just beyond their short tail, which depends on no unit or origin.
    """
    likelihood = model.thinned
    scale = model.fitted.scale
    study = model.sample
    settings = replace(
        likelihood.settings, tol=_ROUGH_TOL, max_iter=_ROUGH_MAX_ITER, accelerate=True
    )
    scores = scale.forward(study.tests.T).reshape(study.n_tests, -1)
    plain = _reoriented(study, scores, np.ones(study.n_tests), study.signs)
    mixture = replace(model.mixture, beliefs=NO_BELIEFS)
    skewed = _from_short_tail(plain)
    own = likelihood.e_step(model.parameters, study.counts[None])[1][0]
    own += total_log_jacobian(mixture.scale, study) - total_log_jacobian(scale, study)
    n_parameters = model.n_parameters
    if mixture.reference == "imperfect":
        n_parameters += (study.n_classes - 1) * study.n_classes  # the reference's error rates
    own_bic = _bic(own, n_parameters, study)

    fewer = [
        min(
            _bic_with_fewer(plain, mixture, settings, None, k),
            _bic_with_fewer(skewed, mixture, settings, "box-cox", k),
        )
        for k in range(1, study.n_classes)
    ]

    rival = Likelihood(skewed, replace(mixture, scale=find_scale(skewed, "box-cox")), settings)
    from_fit = states_of(rival, [likelihood.responsibilities(model.parameters)[:, 0]], softness=0.0)
    starts = np.hstack([from_fit, make_starts(rival, "auto", _ROUGH_STARTS, 0)])
    solution = best_optimum(rival, starts, study.counts[None])
    skewed_fit = MixtureModel(skewed, rival, starts, solution, solution, np.ones(1), True)
    skew = own_bic - _bic(skewed_fit.log_likelihood, n_parameters + study.n_tests, study)
    return np.array(fewer) - own_bic, float(np.nan_to_num(skew)), skewed_fit.fitted.volume()[0]


def _reoriented(study: Study, values: Array, signs: Array, flips: Array) -> Study:
    """Return the study with other (tests, rows) values, which run backward where `flips` is -1."""
    sides = None if study.sides is None else (study.sides * flips).astype(np.int8)
    return replace(study, values=values.T, signs=signs, sides=sides)


def _from_short_tail(study: Study) -> Study:
    """Turn each test so that it is skewed to the right, and shift it to start just above 0."""
    values = study.tests.T
    mean, _ = mean_and_sd(values, study.counts)
    signs = np.where(np.nan_to_num(values - mean[:, None]) ** 3 @ study.counts < 0, -1.0, 1.0)
    values = values * signs[:, None]
    values -= np.nanmin(values, axis=1, keepdims=True)
    typical = mean_and_sd(np.sqrt(values), study.counts)[0] ** 2
    return _reoriented(study, values + typical[:, None] / 10, signs, signs)


def _bic(log_likelihood: float, n_parameters: int, study: Study) -> float:
    return float(-2 * log_likelihood + n_parameters * np.log(study.n_subjects))


def _bic_with_fewer(
    study: Study, mixture: NormalMixture, settings: Settings, transform: str | None, k: int
) -> float:
    """Return the BIC of a mixture of `k` classes, with any labels unrelated to the tests."""
    unlabelled = replace(study, labels=np.full_like(study.labels, UNVERIFIED), classes=np.arange(k))
    plan = StartPlan(n_init=1 if k == 1 else _ROUGH_STARTS)
    mixture = replace(mixture, scale=find_scale(study, transform), reference="none")
    rival = MixtureModel.fit(Likelihood(unlabelled, mixture, settings), plan, polish=False)
    _, collapsed = rival.flaws()
    if collapsed or np.isnan(rival.log_likelihood):
        return np.inf
    sizes = study.class_sizes
    labels = xlogy(sizes, sizes / max(sizes.sum(), 1e-300)).sum()
    n_parameters = rival.n_parameters
    if sizes.any():
        n_parameters += study.n_classes - 1  # the labels' shares
    return _bic(rival.log_likelihood + labels, n_parameters, study)
