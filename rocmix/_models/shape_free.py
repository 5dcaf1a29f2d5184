"""Check a mixture against an estimate from the same labels that assumes no shape."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from .._checks import Array
from .._findings import Finding
from .._inference.plan import PosteriorPlan
from .._inference.run import HAMILTONIAN_PLAN
from .._intervals.contrasts import all_contrasts
from .._measures import AUC, Stack
from .._parallel import Runner
from .._study import Study
from .._study.limits import tie_at_limits
from .conditional.semiparametric.model import SemiparametricModel
from .conditional.semiparametric.posterior import LabelBeliefs
from .empirical import EmpiricalModel, ExpectedClasses
from .latent.mixture.model import MixtureModel
from .reach import unreached_rows

_PLAN = PosteriorPlan(n_draws=800, n_chains=20, n_warmup=40)
_SEED = 0  # the verdict must not depend on random_state
_TAIL = 0.05  # the interval is far wider than the mixture's, so its 90% limits are a mild test
_NEGLIGIBLE = 0.01  # of an AUC or VUS; a convention


def compare_shape_free(model: MixtureModel, misshapen: bool) -> list[Finding] | None:
    """Return any disagreement on an accuracy or a difference, or None if the labels allow no check.

    The mixture disagrees if it lies outside the semiparametric 90% interval. With a gold standard
    the limit is two DeLong standard errors, or one if a class is already known to be `misshapen`.
    Where some subjects could not have been verified, both extrapolate, so agreement shows nothing.
    """
    complete_rows = np.flatnonzero(~np.isnan(model.sample.tests).any(axis=1))
    study = _ranked(model.sample.subset(complete_rows))
    reference = model.mixture.reference
    n_unlabelled_classes = (study.class_sizes == 0).sum()
    if reference == "panel":
        if n_unlabelled_classes > 1 or study.verified.all():
            return None
    elif n_unlabelled_classes:
        return None

    contrasts = all_contrasts(study.n_tests, comparable=True)
    names = [repr(name) for name in study.names]
    names += [f"{a} minus {b}" for a, b in combinations(names, 2)]
    own = contrasts @ _as_ranks_see_it(model, study, complete_rows)
    study = replace(HAMILTONIAN_PLAN, power=model.study.least_independence).tempered(study)
    if reference == "gold":
        rival = "EmpiricalROC"
        low, centre, high = _empirical_limits(study, contrasts, 1 if misshapen else 2)
    else:
        rival = "SemiparametricROC"
        low, centre, high = _semiparametric_limits(model, study, contrasts)
    if reference == "imperfect":
        rival = "ImperfectReferenceROC, which also lets the errors depend on the tests"

    excess = np.maximum(low - own, own - high) * (np.abs(own - centre) > _NEGLIGIBLE)
    if not (excess > 0).any():
        return None if reference == "partial" and unreached_rows(study).any() else []
    j = int(np.nanargmax(excess))
    return [
        Finding(
            f"The normal shape decides the answer: the mixture gives {own[j]:.2f} for {names[j]}, "
            f"where the same labels give {centre[j]:.2f} with no shape assumed.",
            f"Use {rival}.",
        )
    ]


def _ranked(study: Study) -> Study:
    """Return the study with its censored results tied, as a method of ranks needs them."""
    if study.sides is None:
        return study
    values = study.values.copy()
    list(tie_at_limits(values, study.sides, study.names))
    return replace(study, values=values, sides=None)


def _as_ranks_see_it(model: MixtureModel, study: Study, rows: Array) -> Array:
    """Return (tests,) accuracies. A censored test's is that of its tied values."""
    volumes = model.fitted.volume()[0]
    if model.sample.sides is None:
        return volumes
    probabilities = model.thinned.responsibilities(model.parameters)[:, 0, rows]
    tied = ExpectedClasses(study, probabilities).fitted.volume()[0]
    return np.where(model.sample.sides.any(axis=0), tied, volumes)


def _empirical_limits(study: Study, contrasts: Array, z: float) -> Array:
    """Return (3, quantities): the empirical estimate, between limits of `z` standard errors."""
    empirical = EmpiricalModel(study)
    centre = contrasts @ empirical.fitted.volume()[0]
    influence = contrasts @ empirical.influence(Stack((AUC(),)))
    error = np.sqrt(influence**2 @ study.counts)
    error = z * np.maximum(error, 1 / study.class_sizes.min())  # what one subject could change
    return np.array([centre - error, centre, centre + error])


def _semiparametric_limits(model: MixtureModel, study: Study, contrasts: Array) -> Array:
    """Return (3, quantities): the lower limit, the posterior median and the upper limit."""
    reference = model.mixture.reference
    beliefs = model.mixture.beliefs
    of_labels = LabelBeliefs(
        reference if reference in ("imperfect", "panel") else "exact",
        beliefs.reference_accuracy,
        {k: belief for k, belief in beliefs.prevalence.items() if belief.exact is None},
    )
    rng = np.random.default_rng(_SEED)
    volumes = SemiparametricModel.sample(study, of_labels, rng, Runner(), _PLAN).volumes
    return np.nanquantile(volumes @ contrasts.T, [_TAIL, 0.5, 1 - _TAIL], axis=0)
