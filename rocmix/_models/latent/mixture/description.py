"""A normal mixture in words: its method, assumptions and priors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._beliefs import Belief
from ...._checks import Array
from ...._distributions import ClassDistributions, NormalClasses
from ...._factors.default_priors import AGREE, DISAGREE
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
    plotted_accuracy,
    plotted_share,
    stated_class_priors,
)
from ...._study import Study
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
    statements = [assumption, _shape(model), *_incomplete_results(study, limits)]
    return Description(method, statements, list(_priors(model)), has_best_fit=True)


def _reference(model: MixtureModel) -> tuple[str, Statement]:
    mixture = model.mixture
    if mixture.reference != "imperfect":
        return _REFERENCES[mixture.reference]
    labels = fallible_reference(mixture.beliefs.reference_accuracy, model.study.n_classes)
    rates = zip(model.labels, np.diag(model.parameters["confusion"][..., 0]), strict=True)
    right = ", ".join(f"{rate:.0%} of class {label}" for label, rate in rates)
    comment = f"{INDEPENDENT_ERRORS.comment} In the best fit, the reference is right for {right}."
    return f"with {labels}", Statement(comment=comment)


def _shape(model: MixtureModel) -> Statement:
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
    if shrinkage := model.likelihood.settings.shrinkage:
        text += f" The best fit shrank covariances by {shrinkage:g} pseudo-subjects."
    else:
        comment += " No shrinkage was used."
    return Statement(text, comment.strip())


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


def _priors(model: MixtureModel) -> Iterator[PriorTerm]:
    given = model.mixture.beliefs
    reference = model.mixture.reference
    yield from stated_class_priors(model.labels, given.prevalence, given.reference_accuracy)
    for test, prior in given.accuracy.items():
        yield PriorTerm(f"the accuracy of {model.study.names[test]}", str(prior), stated=True)

    yield PriorTerm(
        "the distance between neighbouring class means",
        "about 1 total SD, give or take 0.35, and alike between tests, with a probability of 8% "
        "that a test is useless or unlike the rest",
    )
    yield PriorTerm("each class's covariance matrix", "drawn toward a shape that they share")
    if not given.prevalence:
        yield PriorTerm(
            "the set of class shares", "Dirichlet(1/2), with a penalty on a tiny latent class"
        )
    if reference == "none":
        yield PriorTerm("separation between the classes", "favoured over overlap")
    if reference == "imperfect" and len(given.reference_accuracy) < model.study.n_classes:
        yield PriorTerm("the reference's accuracy in a class", str(_default_accuracy(model)))


def _default_accuracy(model: MixtureModel) -> Belief:
    """Return the default prior of a fallible reference's accuracy in one class."""
    return Belief(AGREE, DISAGREE * (model.study.n_classes - 1))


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
        yield plotted_share(labels[k], prior)
    for test, prior in given.accuracy.items():
        name = f"{AUC().name(len(labels))} of {model.study.names[test]}"
        yield PlottedPrior(name, prior, True, AUC(), test)
    if model.mixture.reference == "imperfect":
        stated = given.reference_accuracy
        for k, label in enumerate(labels):
            prior = stated.get(k, _default_accuracy(model))
            yield plotted_accuracy(label, prior, k in stated, _ReferenceAccuracy(k))
