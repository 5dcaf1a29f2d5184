"""The assumptions and priors of a normal mixture, for `summary`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._beliefs import Belief
from ...._checks import Array
from ...._distributions import ClassDistributions, NormalClasses
from ...._factors.default_priors import AGREE, DISAGREE
from ...._measures import Measure, Volume
from ...._reports.paper import Account
from ...._reports.priors import (
    REFERENCES,
    Believed,
    believed_share,
    class_beliefs,
    fallible_reference,
    prior_blocks,
    reference_name,
)
from ...._study import Study
from ...._tables import Block
from .model import MixtureModel

_REFERENCES = {
    "gold": "The reference diagnosis is always right.",
    "none": (
        "No diagnosis was used. The classes are the groups that the tests form, and the data "
        "cannot show that those are the diagnoses."
    ),
    "partial": (
        "The reference diagnosis is right where it is given, and who was verified depends on "
        "nothing but these tests."
    ),
    "imperfect": (
        "The reference diagnosis is fallible, and its errors are independent of the tests given "
        "the true class. That fails if whoever made it saw the tests."
    ),
    "panel": REFERENCES["panel"],
}


_LABELS = {
    "gold": "with every subject's diagnosis",
    "none": "without a reference diagnosis",
    "partial": "with the diagnosis of the verified subjects",
    "panel": "with a separate panel of subjects of known class",
}


_COVARIANCES = {
    "Full": "its own covariance matrix in each class",
    "Tied": "one covariance matrix for all classes",
    "Diagonal": "tests that are independent within a class",
}


def account(model: MixtureModel, posterior: bool, limits: Array) -> Account:
    """`limits` holds the (tests, 2) detection limits that were stated or found."""
    study, mixture = model.study, model.mixture
    source = "Hsieh et al. 2009" if study.n_classes == 2 else "Kang et al. 2013"
    way = "as the posterior median in" if posterior else "from the best fit of"
    kind = "model" if model.gold_standard else "mixture"
    shrinkage = model.likelihood.settings.shrinkage
    covariances = _COVARIANCES[type(mixture.structure).__name__]
    details = [f"The model had {covariances}."]
    if shrinkage:
        details.append(f"The best fit shrank covariances by {shrinkage:g} pseudo-subjects.")
    if mixture.scale.kind:
        estimated = ", whose powers were estimated with the model" * ("powers" in model.parameters)
        details.append(f"The tests were normal after a {mixture.scale.kind} transform{estimated}.")
    if study.sides is not None:
        ends = [
            f"{name} {sign} {limit:g}"
            for name, own in zip(study.names, limits, strict=True)
            for sign, limit in zip(("<=", ">="), own, strict=True)
            if np.isfinite(limit)
        ]
        where = f" ({', '.join(ends)})" * bool(ends)
        details.append(f"Results beyond a detection limit{where} were taken as censored.")
    if np.isnan(study.tests).any():
        details.append("Missing results were taken as missing at random.")
    labels = _LABELS.get(mixture.reference)
    if mixture.reference == "imperfect":
        labels = f"with {fallible_reference(mixture.beliefs.reference_accuracy, study.n_classes)}"
    how = f"{way} a {kind} of {study.n_classes} normal classes ({source}), {labels}"
    return Account(how, details, list(_stated(model)), list(_defaults(model)) if posterior else ())


def describe(model: MixtureModel) -> list[Block]:
    fit, kind = model.parameters, model.mixture.scale.kind
    transform = f", after a {kind} transform" if kind else ""
    if "powers" in fit:
        transform += f" (powers {', '.join(f'{p:.2f}' for p in fit['powers'][:, 0])})"
    covariance = type(model.mixture.structure).__name__.lower()
    blocks: list[Block] = [
        f"Within each class the tests are jointly normal{transform}, with {covariance} "
        f"covariance matrices and shrinkage {model.likelihood.settings.shrinkage:g}.",
        _REFERENCES[model.mixture.reference],
        *_incomplete(model.study),
    ]
    if "confusion" in fit:
        rates = zip(model.labels, np.diag(fit["confusion"][..., 0]), strict=True)
        listed = ", ".join(f"{rate:.0%} of class {label}" for label, rate in rates)
        blocks.append(f"In the best fit, the reference is right for {listed}.")
    return [*blocks, *prior_blocks(_stated(model), _defaults(model), "Default, for the posterior")]


def _incomplete(study: Study) -> Iterator[str]:
    def listed(flags: np.ndarray) -> str:
        pairs = zip(study.names, study.subjects @ flags, strict=True)
        return ", ".join(f"{count:g} of {name}" for name, count in pairs if count)

    if study.sides is not None:
        yield (
            f"Results at a detection limit ({listed(study.sides != 0)}) are known only to lie "
            "beyond it. The accuracy is that of the test without its limit, as the classes are "
            "taken to go on being normal there."
        )
    if (gaps := np.isnan(study.tests)).any():
        yield (
            f"Subjects with a missing result ({listed(gaps)}) count with their other tests. That "
            "is right if the gaps depend on nothing but what was recorded."
        )


def _stated(model: MixtureModel) -> Iterator[str]:
    beliefs, labels = model.mixture.beliefs, model.labels
    yield from class_beliefs(labels, beliefs.prevalence, beliefs.reference_accuracy)
    for test, belief in beliefs.accuracy.items():
        yield f"the accuracy of {model.study.names[test]} is {belief}"


def _defaults(model: MixtureModel) -> Iterator[str]:
    beliefs, n_classes = model.mixture.beliefs, model.study.n_classes
    yield (
        "neighbouring class means are about 1 total SD apart, give or take 0.35, and alike between "
        "tests, with an 8% chance that a test is useless or unlike the rest"
    )
    yield "the classes' covariance matrices tend to share a shape"
    if not beliefs.prevalence:
        yield "the class shares are Dirichlet(1/2), and a latent class is seldom tiny"
    if model.mixture.reference == "none":
        yield "classes that lie apart are favoured over classes that overlap"
    if model.mixture.reference == "imperfect" and len(beliefs.reference_accuracy) < n_classes:
        usual = Belief(AGREE, DISAGREE * (n_classes - 1))
        yield f"in a class the reference's accuracy is {usual}"


@dataclass(frozen=True)
class _ReferenceAccuracy(Measure):
    k: int

    def compute(self, classes: ClassDistributions) -> Array:
        assert isinstance(classes, NormalClasses) and classes.confusion is not None
        return classes.confusion[:, self.k, self.k, None].repeat(classes.n_tests, axis=1)


def believed(model: MixtureModel) -> Iterator[Believed]:
    beliefs, labels = model.mixture.beliefs, model.labels
    yield from (believed_share(labels[k], belief) for k, belief in beliefs.prevalence.items())
    for test, belief in beliefs.accuracy.items():
        name = f"{Volume().name(len(labels))} of {model.study.names[test]}"
        yield Believed(name, belief, True, Volume(), test)
    default, stated = Belief(AGREE, DISAGREE * (len(labels) - 1)), beliefs.reference_accuracy
    for k, label in enumerate(labels if model.mixture.reference == "imperfect" else ()):
        prior = stated.get(k, default)
        yield Believed(reference_name(label), prior, k in stated, _ReferenceAccuracy(k))
