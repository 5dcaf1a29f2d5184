"""The model for a fallible label in words: its method, assumptions and priors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._beliefs import read_belief
from ...._checks import Array
from ...._inference.thinning import thinned
from ...._intervals.widening import design_effects
from ...._measures import AUC
from ...._reports.description import (
    PSEUDO_SUBJECTS,
    Description,
    PlottedPrior,
    PriorTerm,
    Statement,
    area_name,
    as_ranks,
    each_test,
    empirical_method,
    label_as_truth,
    listed,
    normal,
    plotted_accuracy,
    plotted_share,
    stated_class_priors,
    with_bayesian_bootstrap,
    with_covariates,
)
from ...._tables import Block, Equations
from ...reach import describe_missed
from ..features import features_in_words
from . import prior as default
from .model import ImperfectModel

# The rows and prior draws behind a plotted default prior. A picture needs no more.
_ROWS = 400
_DRAWS = 1000

# The verified contradict the label if an area differs by both of these. They are conventions.
_Z_TO_CONTRADICT = 2.58  # SDs: a two-sided tail of 0.01
_LEAST_GAP = 0.01


def describe(model: ImperfectModel, posterior: bool, naive: Array) -> Description:
    """`naive` holds the (tests,) areas from taking the label as the truth."""
    study = model.study
    uncorrected = label_as_truth(study, naive)
    if model.gold_standard:
        statements = [
            Statement("Everybody was verified, so the label played no part in the estimates."),
            *uncorrected,
        ]
        description = Description(empirical_method(study), statements)
        return with_bayesian_bootstrap(description) if posterior else description

    tests, shape = as_ranks(study)
    given = with_covariates(study, "the fallible reference", tests)
    method = (
        f"as the posterior median in a logistic model of the true class given {given}, which let "
        "the reference's errors depend on the test results (differential misclassification)"
    )
    imputation = Statement(
        f"{shape}In each draw the unverified subjects' classes were imputed, and all subjects "
        "weighted by the Bayesian bootstrap (Rubin 1981)."
    )
    shares = each_test(study, model.prior_share, ".0%")
    return Description(
        method,
        [imputation, *uncorrected, *_verification(model, naive)],
        list(_priors(model)),
        [f"The prior's share of the width of the interval for the {area_name(study)}: {shares}."],
        list(_equations(model)),
    )


def _verification(model: ImperfectModel, naive: Array) -> Iterator[Statement]:
    if not model.study.verified.any():
        yield Statement(
            "As nobody was verified, the reference's errors were estimated from the prior alone."
        )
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
            f"Nobody could have been verified among {size:.12g} subjects. For them the reference's "
            "errors came from the prior in 80% of the draws, and were extrapolated from "
            "the verified subjects in the rest."
        )
    elif model.imputation.trust and (model.cohort.unreached.any() or describe_missed(model.study)):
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
            + ("" if describe_missed(model.study) else valid)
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
    area = area_name(study)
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


def _equations(model: ImperfectModel) -> Iterator[Block]:
    """Restate the modules `regressors` and `imputation`."""
    regressors = model.cohort.regressors
    link = "logit P(D[i] = 1) = alpha + gamma * R[i] + sum(theta * t[i, ])"
    words = "D[i] is 1 if subject i has the disease, and R[i] is 1 if the reference is positive."
    if model.study.n_classes > 2:
        link = (
            "log(P(D[i] = k) / P(D[i] = k - 1))\n"
            "    = alpha[k] + gamma[k] * (R[i] >= k) + sum(theta[k, ] * t[i, ])"
        )
        words = (
            "D[i] is subject i's class, from 0 for the healthiest, and R[i] its class by the "
            "reference. The reference's other steps are among the terms t."
        )
    words += (
        f" D[i] is known for the verified subjects. t[i, ] holds "
        f"{features_in_words(regressors.features)} It also holds each z times (R[i] "
        f"{f'/ {model.study.n_classes - 1} ' if model.study.n_classes > 2 else ''}- 1/2)."
    )
    if regressors.n_marks:
        words += (
            " Its design terms mark a missing R[i], which is summed over, or hold the part of the "
            "log probability of verification that R and the tests do not explain."
        )
    yield Equations(tuple(link.splitlines()))
    yield words

    lines = ["w[i] ~ Exponential(1)", "W[i,k] = w[i] * (D[i] = k)"]
    words = (
        "In each draw, every unknown D[i] is drawn from the model. The measures are those of the "
        "classes' empirical distributions, with the weights W."
    )
    if trust := model.imputation.trust:
        lines += [
            "    + V[i] * (1 / pi[i] - 1) * h[i] * ((D[i] = k) - P(D[i] = k))",
            "h[i] = lambda + sqrt(lambda * (2 - lambda)) * (Exponential(1) - 1)",
        ]
        words += (
            " V[i] is 1 for a verified subject, pi[i] is the probability of being verified, and "
            f"lambda is {trust:.2f}."
        )
        if model.cohort.doubly_robust:
            words += (
                " To allow for errors that were not seen, each of the K classes also gets the "
                "residual of a random verified subject of another class, as if it were in this "
                "one, with h drawn from Gamma(1 / (2 * K))."
            )
    yield Equations(tuple(lines))
    yield words
    yield (
        "The default prior depends on the data: it is centred on b, the slopes of a logistic "
        "regression of R on the tests' scores and any covariates. Its constants were estimated "
        "from other studies."
    )
    if model.beliefs.stated:
        yield (
            "Your priors replace the default's distribution of their quantities, and leave the "
            "rest as it is given those. Each is first widened for the study's own sampling error."
        )


def _priors(model: ImperfectModel) -> Iterator[PriorTerm]:
    """Restate `default_prior`."""
    yield from stated_class_priors(model.labels, model.beliefs.prevalence, model.beliefs.accuracy)
    step = model.beliefs.step
    differential = 1 - default.INDEPENDENT_SHARE
    yield PriorTerm(
        "the form of the errors",
        f"A (differential) with probability {differential * (1 - step.weak_share):.4g}, B "
        f"(differential, and a weak reference) with {differential * step.weak_share:.4g}, and C "
        f"(independent of the tests) with {default.INDEPENDENT_SHARE:g}",
    )
    n_ratios = len(default.RATIOS)
    for position, (form, own) in enumerate((("A", step), ("B", step.for_weak_label()))):
        if form == "B" and not step.weak_share:
            continue
        yield PriorTerm(
            f"{form}: log kappa",
            f"Student's t with {default.TAILS} df, centre log({own.ratio_median:g}) and scale "
            f"{own.ratio_sd:g}, on a grid of kappa from {default.RATIOS[0]:.2f} to "
            f"{default.RATIOS[-1]:.0f}",
        )
        gamma = f"Normal(asinh({own.label_median:g}), SD {own.label_sd:g})"
        if own.correlation:
            gamma += f", with the correlation {own.correlation:g} with kappa's normal score"
        yield PriorTerm(f"{form}: asinh gamma", gamma)
        first = position * n_ratios
        likeliest = first + int(model.prior.weights[first : first + n_ratios].argmax())
        yield PriorTerm(
            f"{form}: asinh of the linear theta",
            f"normal around asinh(kappa * b), {_slope_sds(model, likeliest)}",
        )
        yield PriorTerm(f"{form}: alpha", _intercept("the reference's", own.shift_sd))
    rates = listed([f"{rate:g}" for rate in default.ERROR_RATES])
    yield PriorTerm(
        "C: the two error rates",
        f"each among {rates}, or both near 0, weighted by the likelihood of R. The rate of "
        "wrongly giving a rare label is scaled down",
    )
    yield PriorTerm(
        "C: asinh gamma, and asinh of the linear theta",
        f"normal around the values that those rates imply, with SD {step.label_sd / 2:g} for gamma",
    )
    yield PriorTerm("C: alpha", _intercept("the corrected", default.INDEPENDENT_SHIFT_SD))
    yield from _small_terms(model)
    yield PSEUDO_SUBJECTS


def _sds(model: ImperfectModel, component: int) -> Array:
    """Return a component's (boundaries, terms) SDs, without the intercept's."""
    return model.prior.sds[component].reshape(model.study.n_classes - 1, -1)[:, 1:]


def _slope_sds(model: ImperfectModel, component: int) -> str:
    def span(sds: Array) -> str:
        return " to ".join(dict.fromkeys(f"{sd:.2f}" for sd in (sds.min(), sds.max())))

    sds = _sds(model, component)[:, model.cohort.regressors.linear]
    across = f" and {span(sds[:, 1:])} across it" if sds.shape[1] > 1 else ""
    return (
        f"with SD {span(sds[:, 0])} in the direction in which kappa moves them{across}, at the "
        "likeliest kappa. That includes the sampling error of b"
    )


def _intercept(whose: str, sd: float) -> str:
    return f"such that the logit of the prevalence is about normal around {whose}, with SD {sd:g}"


def _small_terms(model: ImperfectModel) -> Iterator[PriorTerm]:
    """Yield the priors of the terms that are expected to be 0, which all forms share."""
    regressors = model.cohort.regressors
    sds = _sds(model, 0)[0, regressors.linear.stop :]
    n_pairs = len(regressors.features.pairs)
    if n_pairs:
        yield PriorTerm("asinh theta of a square or product", normal(0, sds[0]))
    yield PriorTerm("asinh theta of z times R", normal(0, sds[n_pairs]))
    if regressors.n_marks or model.study.n_classes > 2:
        yield PriorTerm("asinh of any other theta", normal(0, default.SINGLE_SD))


def plotted_priors(model: ImperfectModel) -> Iterator[PlottedPrior]:
    """Yield the stated priors, and those of the label's accuracy whether stated or not."""
    labels = model.labels
    for k, prior in model.beliefs.prevalence.items():
        yield plotted_share(labels, k, prior)
    stated = model.beliefs.accuracy
    for k, limits in enumerate(_default_accuracy(model)):
        prior = stated.get(k) or read_belief("", tuple(limits))
        yield plotted_accuracy(labels, k, prior, k in stated, model.confusion[:, k, k])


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
