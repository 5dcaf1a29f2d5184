"""The model for a fallible label in words: its method, assumptions and priors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from ...._beliefs import read_belief
from ...._checks import Array
from ...._inference.thinning import thinned
from ...._intervals.widening import design_effects
from ...._measures import AUC
from ...._reports.description import (
    Description,
    PlottedPrior,
    PriorTerm,
    Statement,
    each_test,
    empirical_method,
    plotted_accuracy,
    plotted_share,
    stated_class_priors,
    with_bayesian_bootstrap,
    with_covariates,
)
from .checks import unreachable
from .model import ImperfectModel
from .prior import INDEPENDENT_SHARE, TAILS

# The rows and prior draws behind a plotted default prior. A picture needs no more.
_ROWS = 400
_DRAWS = 1000

# The verified contradict the label if an area differs by both of these. They are conventions.
_Z_TO_CONTRADICT = 2.58  # SDs: a two-sided tail of 0.01
_LEAST_GAP = 0.01


def describe(model: ImperfectModel, posterior: bool, naive: Array) -> Description:
    """`naive` holds the (tests,) areas from taking the label as the truth."""
    study = model.study
    uncorrected = Statement(
        comment=f"The label, taken at its word, would give: {each_test(study, naive)}."
    )
    if model.gold_standard:
        statements = [
            Statement("Everybody was verified, so the label played no part in the estimates."),
            uncorrected,
        ]
        description = Description(empirical_method(study), statements)
        return with_bayesian_bootstrap(description) if posterior else description

    given = with_covariates(study, "the fallible reference", "the tests' ranks")
    method = (
        f"as the posterior median in a logistic model of the true class given {given}, which let "
        "the reference's errors depend on the test results (differential misclassification)"
    )
    imputation = Statement(
        "The ranks entered as normal scores, so no shape was assumed for the tests. In each draw "
        "the unverified subjects' classes were imputed, and all subjects weighted by the Bayesian "
        "bootstrap (Rubin 1981)."
    )
    shares = each_test(study, model.prior_share, ".0%")
    return Description(
        method,
        [imputation, uncorrected, *_verification(model, naive)],
        list(_priors(model)),
        [f"The prior's share of each area's width: {shares}."],
    )


def _verification(model: ImperfectModel, naive: Array) -> Iterator[Statement]:
    if not model.study.verified.any():
        yield Statement("As nobody was verified, the step from reference to truth was the prior's.")
        yield Statement(
            comment="If the label was made with one of the tests in view, that test may be "
            "flattered. Only verified subjects can show that."
        )
        return
    yield Statement(
        f"We took it that the verified classes were right, and that {_selection(model)}."
    )
    if model.imputation.trust or not model.cohort.unreached.any():
        yield _correction(model)
    if model.cohort.prior_draws is not None:
        size = model.study.subjects @ model.cohort.unreached
        yield Statement(
            f"Nobody could have been verified among {size:.12g} subjects. For them the step from "
            "reference to truth was the prior's in 80% of the draws, and was extrapolated from "
            "the verified subjects in the rest."
        )
    elif model.imputation.trust and unreachable(model.study):
        yield Statement(
            "Some kinds of subject were never verified. For them the estimates rested on the "
            "model alone, and not on the verification design."
        )
    yield from _contradicted(model, naive)


def _correction(model: ImperfectModel) -> Statement:
    """Say how much of the answer rests on the model, which is 1 - λ."""
    weight = model.imputation.trust
    if not weight:
        return Statement(
            "No verified subject stood for an unverified one, so the classes of the unverified "
            "rested on the model alone."
        )
    added = "We added the verified subjects' residuals, weighted by the inverse of that probability"
    if model.cohort.doubly_robust:
        design = "those probabilities"
        if model.study.chances is None:
            design = "either those estimated probabilities or the model"
        valid = f" Its validity in large samples rests only on {design} being right."
        return Statement(
            f"{added}, which gives the doubly robust estimator (Robins et al. 1994)."
            + ("" if unreachable(model.study) else valid)
        )
    extent = "mainly" if weight < 0.5 else "partly"
    share = f"{1 - weight:.0%}" if weight < 0.99 else "under 1%"
    return Statement(
        f"{added} and by a factor of {weight:.2f}, which grows with their number and with their "
        f"disagreement with the model. So the estimates rested {extent} on the model: "
        f"{share} of any bias in it would remain.",
        "debias='full' makes that factor 1.",
    )


def _contradicted(model: ImperfectModel, naive: Array) -> Iterator[Statement]:
    """Name each test whose area by the label is far from the doubly robust estimate."""
    study = model.study
    conflict = model.conflict
    if conflict is None:
        return
    sds = conflict.area_sds
    if study.dependent_clusters:
        effects = design_effects(model, AUC(), model.interval_plan(AUC()))
        sds = sds * np.sqrt(np.diag(effects))
    area = "AUC" if study.n_classes == 2 else "VUS"
    for name, by_label, robust, sd in zip(study.names, naive, conflict.areas, sds, strict=True):
        if abs(by_label - robust) > max(_Z_TO_CONTRADICT * sd, _LEAST_GAP):
            verb = "flattered" if by_label > robust else "understated"
            yield Statement(
                f"The verified subjects contradicted the label, which {verb} {name}: its "
                f"{area} was {by_label:.3f} by the label, and about {robust:.2f} by them."
            )


def _selection(model: ImperfectModel) -> str:
    probabilities = model.cohort.chances
    low = f"{probabilities.min():.2g}"
    high = f"{probabilities.max():.2g}"
    span = low if low == high else f"{low} to {high}"
    if model.study.chances is not None:
        return f"each subject's probability of being verified was as the study set it ({span})"
    return (
        "the probability of being verified depended on nothing but the reference, the tests and "
        f"any covariates (estimated as {span})"
    )


def _priors(model: ImperfectModel) -> Iterator[PriorTerm]:
    def central_range(median: float, log_half_width: float) -> str:
        low, high = median * np.exp([-log_half_width, log_half_width])
        return f"about {low:.1f} to {high:.1f}"

    yield from stated_class_priors(model.labels, model.beliefs.prevalence, model.beliefs.accuracy)
    step = model.beliefs.step
    yield PriorTerm(
        "the reference's log odds ratio for the truth, given the tests,",
        central_range(step.label_median, 1.96 * step.label_sd),
    )
    ratios = central_range(step.ratio_median, stdtrit(TAILS, 0.975) * step.ratio_sd)
    yield PriorTerm("a test's slope for the truth", f"{ratios} times its slope for the reference")
    yield PriorTerm(
        "the prevalence", f"within about {1.96 * step.shift_sd:.1f} logits of the reference's"
    )
    if step.weak_share:
        yield PriorTerm(
            "the probability that the reference is weak, and all of these far less certain,",
            f"{(1 - INDEPENDENT_SHARE) * step.weak_share:.0%}",
        )
    yield PriorTerm(
        "the probability that the errors are independent of the tests", f"{INDEPENDENT_SHARE:.0%}"
    )


def plotted_priors(model: ImperfectModel) -> Iterator[PlottedPrior]:
    """Yield the stated priors, and those of the label's accuracy whether stated or not."""
    labels = model.labels
    for k, prior in model.beliefs.prevalence.items():
        yield plotted_share(labels[k], prior)
    stated = model.beliefs.accuracy
    for k, (label, default) in enumerate(zip(labels, _default_accuracy(model), strict=True)):
        prior = stated.get(k) or read_belief("", tuple(default))
        yield plotted_accuracy(label, prior, k in stated, model.confusion[:, k, k])


def _default_accuracy(model: ImperfectModel) -> Array:
    """Return (classes, 2): the 95% range of the label's accuracy under the default prior."""
    cohort = model.cohort
    prior = model.prior
    rows, counts = thinned(model.study, _ROWS, cohort.labels >= 0)
    draws = prior.coordinates.coefficients(prior.draw(_DRAWS, np.random.default_rng(model.seed)))
    subjects = cohort.subjects(rows).chances(draws) * counts
    right = cohort.labels[rows] == np.arange(len(subjects))[:, None, None]
    accuracy = (subjects * right).sum(axis=2) / subjects.sum(axis=2)
    return np.quantile(accuracy, [0.025, 0.975], axis=1).T.clip(1e-3, 1 - 1e-3)
