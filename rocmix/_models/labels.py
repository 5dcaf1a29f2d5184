"""What models of every family ask of the labels, and of the priors on the labels."""

from __future__ import annotations

from functools import partial

from .._beliefs import Belief, Prior, beliefs_by
from .._checks import Array
from .._study import Study, find_label


def require_two_classes(codes: Array, labels: Array) -> tuple[Array, Array]:
    if len(labels) < 2:
        raise ValueError(
            f"y has {len(labels)} class{'es' * (len(labels) != 1)} among the verified "
            f"subjects, {labels.tolist()}, and accuracy needs at least two."
        )
    return codes, labels


def require_survey(study: Study) -> None:
    if study.verified.all():
        raise ValueError(
            "reference='panel' needs an unlabelled survey beside the panel, but every subject has "
            "a label. Mark the survey's subjects with -1 in y, or pass reference='exact'."
        )


def class_beliefs(
    prior: Prior, reference: str, study: Study
) -> tuple[dict[int, Belief], dict[int, Belief]]:
    """Return the beliefs about the reference's accuracy and the prevalence, by class number."""
    n_classes = study.n_classes
    find = partial(find_label, classes=study.classes.tolist())
    accuracy = beliefs_by(prior, "reference_accuracy", find, range(n_classes))
    prevalence = beliefs_by(prior, "prevalence", find, [n_classes - 1])
    if accuracy and reference != "imperfect":
        raise ValueError(
            "A prior on reference_accuracy cannot be used with no labels, or with labels that "
            "are always right. Pass y with reference='imperfect', or leave that prior out."
        )
    best = sum(accuracy[k].quantiles([0.5])[0] if k in accuracy else 1 for k in range(n_classes))
    if best <= 1:
        raise ValueError(
            "The prior's reference_accuracy makes the reference no better than chance. Give the "
            "probability that it is right in each class, and not its error rate."
        )
    least = sum(belief.quantiles()[0] for belief in prevalence.values())
    if least > (1 + 1e-9 if len(prevalence) == n_classes else 1 - 1e-9):
        raise ValueError("The prior's prevalences add up to more than 1. Give each class's share.")
    return accuracy, prevalence
