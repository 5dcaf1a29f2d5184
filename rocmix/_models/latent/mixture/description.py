"""A normal mixture in words: its method, assumptions and priors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._beliefs import Belief
from ...._checks import Array
from ...._distributions import ClassDistributions, NormalClasses
from ...._distributions.scale import POWER_LIMIT
from ...._factors import default_priors as default
from ...._measures import AUC, Measure
from ...._reports.description import (
    EVERYBODY_VERIFIED,
    INDEPENDENT_ERRORS,
    MISSING_AT_RANDOM,
    PANEL,
    Description,
    PlottedPrior,
    PriorTerm,
    Statement,
    fallible_reference,
    listed,
    normal,
    plotted_accuracy,
    plotted_share,
    stated_class_priors,
    stated_prior,
)
from ...._study import Study
from ...._tables import Block, Equations
from .model import MixtureModel

# By the kind of reference: what the model was fitted with, and what that assumes.
_REFERENCES = {
    "gold": ("with every subject's diagnosis", EVERYBODY_VERIFIED),
    "none": (
        "without a reference diagnosis",
        Statement(
            comment="No diagnosis was used. The classes are the groups that the tests form, and "
            "the data cannot show that those are the diagnoses."
        ),
    ),
    "partial": (
        "with the diagnosis of the verified subjects",
        Statement(
            "That diagnosis was taken as right, and verification as depending on nothing but "
            "these tests."
        ),
    ),
    "panel": ("with a separate panel of subjects of known class", PANEL),
}
_COVARIANCES = {
    "Full": "its own full covariance matrix in each class",
    "Tied": "one tied covariance matrix for all classes",
    "Diagonal": "diagonal covariance matrices, so that tests were independent within a class",
}


def describe(model: MixtureModel, posterior: bool, limits: Array) -> Description:
    """`limits` holds the (tests, 2) detection limits that were stated or found."""
    study = model.study
    source = "Hsieh et al. 2009" if study.n_classes == 2 else "Kang et al. 2013"
    estimate = "as the posterior median in" if posterior else "from the best fit of"
    kind = "model" if model.gold_standard else "mixture"
    labels, assumption = _reference(model)
    method = f"{estimate} a {kind} of {study.n_classes} normal classes ({source}), {labels}"
    statements = [assumption, _shape(model, posterior), *_incomplete_results(study, limits)]
    priors = list(_stated_priors(model))
    if not posterior:
        return Description(method, statements, priors)
    priors += [*_share_priors(model), *_normal_priors(model)]
    return Description(method, statements, priors, equations=list(_equations(model)))


def _reference(model: MixtureModel) -> tuple[str, Statement]:
    mixture = model.mixture
    if mixture.reference != "imperfect":
        return _REFERENCES[mixture.reference]
    labels = fallible_reference(mixture.beliefs.reference_accuracy, model.study.n_classes)
    rates = zip(model.labels, np.diag(model.parameters["confusion"][..., 0]), strict=True)
    right = ", ".join(f"{rate:.0%} of class {label}" for label, rate in rates)
    comment = f"{INDEPENDENT_ERRORS.comment} In the best fit, the reference is right for {right}."
    return f"with {labels}", Statement(comment=comment)


def _shape(model: MixtureModel, posterior: bool) -> Statement:
    mixture = model.mixture
    transform = f" after a {mixture.scale.kind} transform" if mixture.scale.kind else ""
    comment = ""
    if "powers" in model.parameters:
        transform += ", whose powers were estimated with the model"
        powers = ", ".join(f"{power:.2f}" for power in model.parameters["powers"][:, 0])
        comment = f"The best fit has powers {powers}."
    text = (
        f"Within each class the tests were jointly normal{transform}. The model had "
        f"{_COVARIANCES[type(mixture.structure).__name__]}."
    )
    shrinkage = model.likelihood.settings.shrinkage
    if shrinkage and not posterior:
        text += f" The best fit shrank covariances by {shrinkage:g} pseudo-subjects."
    return Statement(text, comment)


def _incomplete_results(study: Study, limits: Array) -> Iterator[Statement]:
    def counted(flags: Array) -> str:
        pairs = zip(study.names, study.subjects @ flags, strict=True)
        return ", ".join(f"{count:g} of {name}" for name, count in pairs if count)

    if study.sides is not None:
        ends = [
            f"{name} {sign} {limit:g}"
            for name, own in zip(study.names, limits, strict=True)
            for sign, limit in zip(("<=", ">="), own, strict=True)
            if np.isfinite(limit)
        ]
        where = f" ({', '.join(ends)})" if ends else ""
        yield Statement(
            f"Results beyond a detection limit{where} were taken as censored.",
            f"Those ({counted(study.sides != 0)}) are known only to lie beyond it. The accuracy "
            "is that of the test without its limit, as the classes are taken to go on being "
            "normal there.",
        )
    if (gaps := np.isnan(study.tests)).any():
        comment = (
            f"{MISSING_AT_RANDOM.comment} Subjects with a missing result ({counted(gaps)}) count "
            "with their other tests."
        )
        yield MISSING_AT_RANDOM._replace(comment=comment)


def _equations(model: MixtureModel) -> Iterator[Block]:
    """Restate `NormalMixture.factors`, and the terms in which `GaussianPrior` is given."""
    mixture = model.mixture
    tied = type(mixture.structure).__name__ == "Tied"
    lines = [
        "D[i] ~ Categorical(prev)",
        f"x[i, ] ~ MultivariateNormal(mu[ ,D[i]], {'Sigma' if tied else 'Sigma[D[i]]'})",
        "mu[j,k] - mu[j,k-1] = step[j,k] * sqrt(T[j,j]) / e",
    ]
    transform = f"after the {mixture.scale.kind} transform, " if mixture.scale.kind else ""
    words = (
        "D[i] is subject i's class, from 0 for the healthiest, and prev holds the prevalences. "
        f"x[i,j] is its result in test j, {transform}standardized, and signed so that higher means "
        "more disease. T is the covariance matrix of x over all subjects. e is the SD of D under "
        "prev, divided by its SD if the classes were equally common."
    )
    if "powers" in model.parameters:
        words += " The transform has the power lambda[j], and its Jacobian is in the likelihood."
    if mixture.reference == "imperfect":
        lines.append("R[i] ~ Categorical(C[D[i], ])")
        words += " R[i] is the reference's label, and C[k,r] the probability of label r in class k."
    words += {
        "gold": " Every D[i] is known.",
        "partial": " D[i] is known for the verified subjects.",
        "panel": " In the panel D[i] is known, and the first line is left out.",
        "none": " So that the classes cannot swap, the sum of mu[j,k] / sqrt(T[j,j]) over the "
        "tests rises with k.",
    }.get(mixture.reference, "")
    if mixture.beliefs.accuracy:
        words += " Your prior on a test's accuracy multiplies the default priors' density."
    yield Equations(tuple(lines))
    yield words


def _stated_priors(model: MixtureModel) -> Iterator[PriorTerm]:
    given = model.mixture.beliefs
    yield from stated_class_priors(model.labels, given.prevalence, given.reference_accuracy)
    for test, prior in given.accuracy.items():
        area = AUC().name(model.study.n_classes)
        yield stated_prior(f"the {area} of {model.study.names[test]}", prior)


def _share_priors(model: MixtureModel) -> Iterator[PriorTerm]:
    """Yield the defaults of `ProportionsPrior` and `ConfusionPrior`."""
    given = model.mixture.beliefs
    reference = model.mixture.reference
    n_classes = model.study.n_classes
    dirichlet = f"Dirichlet with each count {default.JEFFREYS:g}"
    if not given.prevalence:
        yield PriorTerm("prev", dirichlet)
    elif n_classes > 2:
        yield PriorTerm(
            "the rest of prev, given your narrowest prior",
            f"{dirichlet}, multiplied by any other priors of yours",
        )
    if reference != "gold":
        subjects = "in the survey" if reference == "panel" else "in all"
        yield PriorTerm(
            "a factor against a tiny class",
            f"exp(-sum({default.EMPTY_CLASS_PENALTY:g} / (n * prev[k]))), "
            f"for n subjects {subjects}",
        )
    if reference == "imperfect":
        if len(given.reference_accuracy) < n_classes:
            each = "each other" if given.reference_accuracy else "each"
            beta = _default_accuracy(model)
            yield PriorTerm(f"{each} C[k,k]", f"Beta({beta.a:g}, {beta.b:g})")
        if n_classes > 2:
            counts = f"Dirichlet with each count {default.DISAGREE:g}"
            yield PriorTerm("the shares of a class's wrong labels", counts)


def _normal_priors(model: MixtureModel) -> Iterator[PriorTerm]:
    """Yield the parts of `GaussianPrior`."""
    mixture = model.mixture
    typical, useless, other = default.KIND_SDS
    kinds = [f"Normal(c[k], SD {typical:g})", normal(0, useless), normal(0, other)]
    shares = listed([f"{share:g}" for share in default.KIND_PROBABILITIES])
    yield PriorTerm(
        "all of one test's step[j,k]",
        f"{kinds[0]}, {kinds[1]} or {kinds[2]}, with probabilities {shares}",
    )
    yield PriorTerm("c[k]", normal(default.COMMON_STEP, default.COMMON_STEP_SD))
    yield PriorTerm(
        "the mean of mu[j,k] over k",
        f"Normal(mean of x[ ,j], SD {default.LEVEL_SD:g} * sqrt(T[j,j]))",
    )

    structure = type(mixture.structure).__name__
    block = mixture.structure.block_size(model.study.n_tests)
    k = "" if structure == "Tied" else "[k]"
    matrix, shared, total = f"Sigma{k}", "Psi", "T"
    if structure == "Diagonal":
        matrix, shared, total = "each variance Sigma[k][j,j]", "Psi[j]", "T[j,j]"
    yield PriorTerm(matrix, f"InverseWishart(df nu, scale nu * m{k} * {shared})")
    *first, last = (f"{df:g}" for df in default.PSEUDO_SUBJECTS + block - 1)
    yield PriorTerm("nu", f"{', '.join(first)} or {last}, equally likely")
    yield PriorTerm(
        f"m{k}", f"Gamma(shape {default.MULTIPLE_SHAPE:g}, rate {default.MULTIPLE_SHAPE:g})"
    )
    yield PriorTerm(
        shared, f"Wishart(df {block}, scale {total} / {block / default.WITHIN_SHARE:g})"
    )
    if mixture.reference == "none":
        yield PriorTerm(
            "a factor against overlapping classes",
            f"(d^2 / (d^2 + {default.FAR_APART**2:g}))^{default.REPULSION / 2:g} for each two "
            "neighbouring classes, where d is the Mahalanobis distance between their means under "
            "the average of their covariance matrices",
        )
    if "powers" in model.parameters:
        power = normal(default.POWER_MEAN, default.POWER_SD)
        yield PriorTerm("lambda[j]", f"{power}, within {-POWER_LIMIT:g} to {POWER_LIMIT:g}")


def _default_accuracy(model: MixtureModel) -> Belief:
    """Return the default prior of a fallible reference's accuracy in one class."""
    return Belief(default.AGREE, default.DISAGREE * (model.study.n_classes - 1))


@dataclass(frozen=True)
class _ReferenceAccuracy(Measure):
    k: int

    def compute(self, classes: ClassDistributions) -> Array:
        assert isinstance(classes, NormalClasses) and classes.confusion is not None
        return classes.confusion[:, self.k, self.k, None].repeat(classes.n_tests, axis=1)


def plotted_priors(model: MixtureModel) -> Iterator[PlottedPrior]:
    """Yield the stated priors, and those of a fallible reference whether stated or not."""
    given = model.mixture.beliefs
    labels = model.labels
    for k, prior in given.prevalence.items():
        yield plotted_share(labels, k, prior)
    for test, prior in given.accuracy.items():
        name = f"{AUC().name(len(labels))} of {model.study.names[test]}"
        yield PlottedPrior(name, prior, True, AUC(), test)
    if model.mixture.reference == "imperfect":
        stated = given.reference_accuracy
        for k in range(len(labels)):
            prior = stated.get(k, _default_accuracy(model))
            yield plotted_accuracy(labels, k, prior, k in stated, _ReferenceAccuracy(k))
