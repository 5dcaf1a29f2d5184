"""The findings that only a latent-class model's posterior draws can show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._beliefs import percent
from ...._factors.coding import PopulationClasses
from ...._findings import Finding
from .structure import Structure

# These limits are conventions.
_STRONG_CORRELATION = 0.7  # on the probit scale, averaged over the tests and subjects
_PRIOR_TAILS = (0.001, 0.999)
_SLACK = 0.01  # a smaller distance beyond them matters little


def continuum(at: PopulationClasses) -> tuple[Finding, ...]:
    """Warn if the draws' random effect is so strong that it can stand in for the disease."""
    assert at.loadings is not None
    by_class = (at.loadings**2 / (1 + at.loadings**2)).mean(axis=2)
    correlation = np.median((by_class * at.by_population.mean(axis=1)).sum(axis=1))
    if correlation < _STRONG_CORRELATION:
        return ()
    return (
        Finding(
            f"Within a class the tests have a correlation of about {correlation:.2f}, so the "
            "subjects may lie on a continuum, and the classes be an arbitrary cut of it.",
            "Give some subjects' diagnoses as y, state the prevalence in a prior, or try more "
            "classes.",
        ),
    )


def overruled_priors(
    at: PopulationClasses, structure: Structure, names: Sequence[str], has_covariates: bool
) -> tuple[Finding, ...]:
    """Warn of each stated prior that puts under 0.1% beyond the posterior median.

    The posterior is then a compromise that neither the prior nor the data support. With covariates
    a prior on the prevalence is for an average subject, and not for the prevalence that is drawn.
    """
    assert at.rates is not None
    findings = []
    for kind, index, prior in structure.stated():
        if prior.exact is not None or (kind == "prevalence" and has_covariates):
            continue
        draws = at.rates if kind == "rates" else at.by_population
        median = float(np.median(draws, axis=0)[index])
        low, high = prior.quantiles(_PRIOR_TAILS)
        if low - _SLACK <= median <= high + _SLACK:
            continue
        if kind == "rates":
            what = f"the {'sensitivity' if index[2] else 'specificity'} of {names[index[1]]!r}"
        else:
            what = "the prevalence" + (
                f" in {at.populations[index[0]]!r}" if at.populations else ""
            )
        findings.append(
            Finding(
                f"The data contradict the prior on {what}: it is {prior}, but the posterior "
                f"median is {percent(median)}.",
                "Check whether it came from subjects like these. Widen it, or leave it out.",
            )
        )
    return tuple(findings)
