"""What the strategies need to allow for subjects who come in clusters."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._measures import Measure, Prevalence, Stack, Volume
from .._model import Sampleable
from .._study import Study

FEW_CLUSTERS = 10  # effective ones; see "Clusters" on the manual's page of coverage
_WORTH_TEMPERING = 1.25  # below this design effect, stretching the draws does as well


def degrees_of_freedom(study: Study, effective: float) -> float:
    """Return those of an estimate that rests on so many equal clusters: one fewer, and at least 1.

    A survey has its units less its strata, unless the estimate rests on only a few primary units.
    """
    df = max(effective - 1, 1)
    if study.survey is None:
        return df
    few = study.survey.unit is not None and effective < FEW_CLUSTERS
    return min(study.survey.df, df) if few else study.survey.df


def few_clusters_warning(effective: float) -> tuple[str, ...]:
    if effective >= FEW_CLUSTERS:
        return ()
    return (
        f"The study, or one of its classes, amounts to only {effective:.1f} equal clusters. "
        f"Below {FEW_CLUSTERS} the limits are rough, though they are widened for it. More "
        "clusters would help; more subjects in each would not.",
    )


def few_units_warning(model: Sampleable, outputs: Array, effective: Array) -> str:
    """Name the subgroups of these outputs, given every output's number of equal clusters."""
    tests = model.study.names
    listed = ", ".join(
        f"{model.names[i].removeprefix(f'{tests[0]} in ')} ({effective[i]:.1f})"
        for i in outputs[:: len(tests)]
    )
    return (
        f"These subgroups, or one of their classes, amount to fewer than {FEW_CLUSTERS} equal "
        f"primary units: {listed}. Their limits are rough, though they are widened for it. Merge "
        "subgroups."
    )


def design_effects(model: Sampleable, measure: Measure, least: float = 1.0) -> Array:
    """Return (tests, tests): each test's design effect on the diagonal, and off it each pair's.

    A design effect is the variance between clusters over that of independent subjects, and no less
    than `least` (Kish 1965). A measure that moves in jumps has no influences, and takes those of
    the area.
    """
    clusters = model.study.dependent_clusters
    assert clusters is not None
    proxies: tuple[Measure, ...] = (measure,)
    if model.discrete and not measure.smooth:
        proxies = (Volume(), Prevalence()) if measure.uses_prevalence else (Volume(),)
    effects = np.max([_variance_ratios(model, proxy, least) for proxy in proxies], axis=0)
    own = np.diag(effects)

    # An estimate at an end of its range has no influences. A model of all the tests lends it those
    # of another rate or test. Otherwise it gets the most that the clusters allow.
    if model.joint_posterior and np.isnan(own).any():
        areas = np.diag(_variance_ratios(model, Volume()))
        own = np.where(np.isnan(own), np.where(np.isnan(areas), np.fmax.reduce(areas), areas), own)
    own = np.nan_to_num(own, nan=1 / model.study.least_independence)
    np.fill_diagonal(effects, own)
    return effects


def _variance_ratios(model: Sampleable, measure: Measure, least: float = 1.0) -> Array:
    """Return (tests, tests) design effects, with NaN where a test or a difference does not vary."""
    study, sampling = model.study, model.study.sampling()
    as_if_independent = sampling.independent()
    bounded = np.isfinite(measure.bounds(study.n_classes)).all()
    influences = model.influence_for_design(Stack((measure,)))
    ratios = []
    for influence in influences.reshape(-1, 1, len(model.names), len(study.counts)):
        influence = np.where(np.isfinite(influence).all(axis=-1, keepdims=True), influence, 0)
        independent = pair_variances(as_if_independent.covariance(influence)[0])
        clustered = pair_variances(sampling.covariance(influence)[0])
        own = np.diag(independent)
        varies = own > 1e-12 * bounded
        defined = varies & varies[:, None] & (independent > 1e-10 * np.minimum.outer(own, own))
        ratios.append(np.maximum(clustered / np.where(defined, independent, np.nan), least))
    return np.max(ratios, axis=0)


def pair_variances(covariance: Array) -> Array:
    """Return (tests, tests): C_ii on the diagonal, and off it C_ii + C_jj - 2 C_ij."""
    own = np.diag(covariance)
    return own + own[:, None] - 2 * covariance + np.diag(own)


def shared_effect(model: Sampleable) -> float:
    """Return the design effect by which to divide the log-likelihood.

    It is the least among the areas and their differences, and so does not depend on what is asked.
    Where the tests have no model in common it is 1, and so does not depend on the other tests.
    """
    if not (model.joint_posterior and model.tempers) or model.study.dependent_clusters is None:
        return 1.0
    # A survey's validated test may owe its whole accuracy to a panel or a prior.
    measure = Prevalence() if model.study.survey and model.study.n_tests == 1 else Volume()
    least = float(np.nanmin(design_effects(model, measure)))
    return least if least >= _WORTH_TEMPERING else 1.0


def fill_differences(effects: Array, covariance: Array) -> Array:
    """Give a difference with no design effect those of its tests, weighted by their variances."""
    own, variances = np.diag(effects), np.diag(covariance) + 1e-300
    pooled = np.add.outer(own * variances, own * variances) / np.add.outer(variances, variances)
    return np.where(np.isnan(effects), pooled, effects)


def stretch_covariance(covariance: Array, factors: Array) -> Array:
    """Return the covariance in which each test's and each pair's variance has its own factor."""
    variances = pair_variances(covariance) * factors
    own = np.diag(variances)
    return (own + own[:, None] - variances + np.diag(own)) / 2


def stretch(draws: Array, centre: float, bounds: tuple[float, float], factor: float) -> Array:
    """Multiply the variance of (draws,) about their centre by a factor, within their bounds.

    A share is stretched as arcsin √p, on which scale its variance is 1 / 4n whatever p is. So 20 of
    20 with a factor of 4 gets nearly the limit of 5 of 5. A ratio is stretched as its logarithm.
    """
    (low, high), reach = bounds, np.sqrt(factor)
    if factor < 1 + 1e-9:
        return draws
    if np.isfinite(high - low):
        shares = (np.append(draws, centre) - low) / (high - low)
        angles = np.arcsin(np.sqrt(shares.clip(0, 1)))
        angles = np.clip(angles[-1] + reach * (angles[:-1] - angles[-1]), 0, np.pi / 2)
        return low + (high - low) * np.sin(angles) ** 2
    if low == 0:
        if centre in (0, np.inf):  # a count of 0, whose limit falls as 1 / n
            return draws * factor if centre == 0 else draws / factor
        return centre * np.minimum(draws / centre, 1e100 ** (1 / reach)) ** reach
    centre = centre if np.isfinite(centre) else float(np.median(draws))
    return centre + reach * (draws - centre)
