"""Run the checks on a fitted mixture, and put what they find into words."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...._checks import Array
from ...._factors.moments import squared_separation
from ...._findings import Finding
from ...order import order_findings
from .diagnostics import Diagnostics, Grade, Optimum
from .model import MixtureModel
from .normality import ClassShapes, class_scores, class_shapes, normality_pvalues
from .rivals import list_optima, weigh_evidence

WITH_LABELS = (
    "With a fallible diagnosis use ImperfectReferenceROC, and with a few verified subjects or "
    "known controls SemiparametricROC."
)

_STRONG_EVIDENCE = 6.0  # BIC points, on the usual scale for Bayes factors
_FEW_MEASURED = 3  # a mean and a variance need as many

# These limits are conventions.
_RIVAL_MARGIN = 3.0  # in log-likelihood; optima this near fit about as well
_MATERIAL_CHANGE = 0.05  # in an AUC or VUS
_MUCH_OVERLAP = 0.10  # of subjects, expected to be in the wrong class
_MANY_TIES = 0.25  # of a class, on one value
_FEWEST_TIED = 3  # subjects
_SMALLEST_PANEL = 10  # verified subjects; fewer may well lack a class by accident

# A moment is flagged if it is both this many standard errors from 0, and this large.
_SKEWNESS_ERRORS = 3.5
_LARGE_SKEWNESS = 0.6
_KURTOSIS_ERRORS = 6
_LARGE_KURTOSIS = 1.5

_AGREED = Finding(
    "An estimate from the same labels that assumes no shape agrees with the mixture.",
    "Report the interval.",
    "harmless",
)
_UNCHECKED = Finding(
    "No check failed, but nothing shows that the classes are the disease.",
    "Report the coarsened interval of summary(), and check the classes against any known "
    "controls or cases.",
    "harmless",
)

# Takes a mixture, and whether other checks object to it. Returns any disagreement with an estimate
# that assumes no shape, or None if the labels allow no such estimate.
ShapeFreeCheck = Callable[[MixtureModel, bool], list[Finding] | None]


def diagnose_mixture(
    model: MixtureModel, compare_shape_free: ShapeFreeCheck
) -> tuple[Diagnostics, tuple[Finding, ...]]:
    """Run every check, and return `diagnostics_` and the findings.

    Rival fits and the classes' shapes are indirect evidence. Where the labels allow a comparison
    with an estimate that assumes no shape, that overrules them. Only the gravest finding stays
    doubtful, so that `fit` warns of one thing.
    """
    optima = list_optima(model)
    out_of_order = order_findings(model)
    shapes = class_shapes(model)

    class_evidence = skew_evidence = None
    of_shape: list[Finding] = []
    if not model.gold_standard:
        class_evidence, skew_evidence, accuracy_if_skewed = weigh_evidence(model)
        of_optima = list(_rival_findings(optima))
        of_classes = list(_identification_findings(model, class_evidence))
        clearly_better = optima[0].log_likelihood + _RIVAL_MARGIN
        if any(optimum.sound and optimum.log_likelihood > clearly_better for optimum in optima):
            of_shape += of_optima + of_classes
        else:
            of_shape += of_classes + of_optima
        of_shape += _skew_findings(model, skew_evidence, accuracy_if_skewed)
    of_shape += _shape_findings(model, shapes)

    direct = compare_shape_free(model, bool(of_shape))
    if direct is not None:
        of_shape = [*direct, *(finding._replace(grade="harmless") for finding in of_shape)]
    findings = [*fit_findings(model), *out_of_order.values(), *of_shape]
    grade, main = _grade(findings, compared=direct is not None)

    fit = model.parameters
    diagnostics = Diagnostics(
        names=model.study.names,
        problems=tuple(map(str, findings)),
        optima=optima,
        separation=np.sqrt(squared_separation(fit["means"], fit["covariances"]))[:, 0],
        misclassification=model.misclassification,
        class_evidence=class_evidence,
        skew_evidence=skew_evidence,
        tied_share=shapes.tied_share,
        skewness=shapes.skewness,
        excess_kurtosis=shapes.excess_kurtosis,
        out_of_order=tuple(out_of_order),
        grade=grade,
        reason=main.reason,
        advice=main.remedy,
        normality=normality_pvalues(model),
    )
    headline = main._replace(reason=f"The fit is {grade}. {main.reason}")
    others = [finding._replace(grade="harmless") for finding in findings if finding is not main]
    return diagnostics, (headline, *others)


def _grade(findings: list[Finding], compared: bool) -> tuple[Grade, Finding]:
    """Return the grade and its main reason. The findings come gravest first."""
    for finding in findings:
        if finding.grade == "doubtful":
            return "doubtful", finding
    if compared:
        return "supported", _AGREED
    return "plausible", _UNCHECKED


def fit_findings(model: MixtureModel) -> Iterator[Finding]:
    """What is wrong with the fit itself. These checks cost little, and are never switched off."""
    if not model.solution.converged[0]:
        yield Finding(
            f"EM did not converge in {model.solution.n_iter[0]} steps.", "Raise max_iter."
        )
    if not model.study.complete:
        yield from _unmeasured_findings(model)
    if model.gold_standard:
        return
    study = model.study
    small, collapsed = model.flaws()
    unseen = study.classes[study.class_sizes == 0].tolist()
    n_verified = study.verified_sizes.sum()
    if model.mixture.reference == "partial" and unseen and n_verified >= _SMALLEST_PANEL:
        yield Finding(
            f"The verified subjects look selected by class: none of the "
            f"{n_verified:g} is in class {unseen[0]!r}. They count toward the "
            "prevalence as if they had been drawn with the rest.",
            "If they are known controls or cases, collected apart, pass reference='panel'.",
        )
    if collapsed:
        yield Finding(
            "No start found sound classes: one has collapsed onto tied values or a line, so the "
            "accuracy is an artefact.",
            "For values at a limit, pass detection_limits. For ratings use LatentClassROC. "
            + WITH_LABELS,
        )
    elif small:
        yield Finding(
            "No start found sound classes: one holds only "
            f"{study.describe_size(model.class_sizes.min())}.",
            "Look for outliers, add subjects, or try covariance_type='tied'.",
        )


def _unmeasured_findings(model: MixtureModel) -> Iterator[Finding]:
    """Flag a class in which nearly all results of a test are missing or at a limit."""
    study, _, subjects = class_scores(model)
    if study.weighted:
        subjects = subjects * study.subjects / study.counts
    measured = subjects @ study.measured  # (classes, tests)
    k, test = np.unravel_index(measured.argmin(), measured.shape)
    if measured[k, test] < min(_FEW_MEASURED, subjects[k].sum() - 0.5):
        yield Finding(
            f"Class {model.labels[k]!r} has only about {measured[k, test]:.0f} measured results of "
            f"{study.names[test]!r}. The rest are missing or at a limit, so that test's accuracy "
            "comes from the prior and not from the data.",
            f"Leave the test out. {WITH_LABELS}",
        )


def _identification_findings(model: MixtureModel, evidence: Array) -> Iterator[Finding]:
    """Flag classes that the data do not tell apart. `evidence` is that of `weigh_evidence`."""
    remedy = f"Any labels would help. {WITH_LABELS}"
    if model.study.verified.any():
        remedy = f"Let the labels decide, with no shape assumed. {WITH_LABELS}"
    # There must be strong evidence against one class, and none for two in place of three.
    if evidence[0] < _STRONG_EVIDENCE or evidence[-1] < -_STRONG_EVIDENCE:
        fewer = "one class, perhaps skewed, fits" if evidence.argmin() == 0 else "two classes fit"
        yield Finding(
            f"The data do not show {model.study.n_classes} classes: {fewer} about as well or "
            f"better (evidence {evidence.min():.1f} BIC points). The accuracies rest on the model "
            "more than on the data.",
            remedy,
        )
    elif model.misclassification > _MUCH_OVERLAP:
        yield Finding(
            f"The classes overlap: about {model.misclassification:.0%} of subjects are expected "
            "to be in the wrong one, so the accuracies lean on the classes being exactly normal.",
            remedy,
        )


def _rival_findings(optima: tuple[Optimum, ...]) -> Iterator[Finding]:
    """Of the sound optima that fit about as well, flag the one whose answer differs most."""
    chosen = optima[0]

    def change(rival: Optimum) -> float:
        in_accuracy = np.abs(np.subtract(rival.accuracy, chosen.accuracy)).max()
        return float(max(in_accuracy, np.abs(np.subtract(rival.weights, chosen.weights)).max() / 2))

    for rival in sorted(optima[1:], key=change, reverse=True):
        lead = rival.log_likelihood - chosen.log_likelihood
        if rival.sound and lead > -_RIVAL_MARGIN and change(rival) > _MATERIAL_CHANGE:
            yield Finding(
                f"Another optimum fits about as well or better (log-likelihood {lead:+.1f}) and "
                f"gives accuracies {_listed(rival.accuracy)} in place of "
                f"{_listed(chosen.accuracy)}, with class shares {_listed(rival.weights)}.",
                "Report the Posterior interval, which weighs the optima, and not this fit alone.",
            )
            return


def _skew_findings(model: MixtureModel, evidence: float, accuracy: Array) -> Iterator[Finding]:
    """Flag skewed classes that fit better by `evidence`, and give this (tests,) `accuracy`."""
    material = np.abs(accuracy - model.fitted.volume()[0]).max() > _MATERIAL_CHANGE
    if evidence > (0 if material else _STRONG_EVIDENCE):
        yield Finding(
            f"Skewed classes fit better than normal ones (by {evidence:.1f} BIC points), and give "
            f"accuracies {_listed(accuracy)}. The mixture may be describing skew and not disease.",
            _transform_remedy(model),
            grade="doubtful" if material else "harmless",
        )


def _shape_findings(model: MixtureModel, shapes: ClassShapes) -> Iterator[Finding]:
    """Flag heavy ties, and the class that is farthest from normal."""

    def worst(values: Array) -> tuple[tuple[int, int], str]:
        k, test = np.unravel_index(values.argmax(), values.shape)
        return (int(k), int(test)), f"class {model.labels[k]!r} of {model.study.names[test]!r}"

    sizes, tied, skewness, kurtosis = shapes
    sizes = sizes[:, None]
    tied = np.where(tied * sizes >= _FEWEST_TIED, tied, 0)
    if tied.max() > _MANY_TIES:
        at, where = worst(tied)
        yield Finding(
            f"In {where}, {tied[at]:.0%} of subjects share one value. A normal class misdescribes "
            "such ties, and can make the test look far too good.",
            f"If it is a limit, pass detection_limits. {WITH_LABELS}",
        )
    # In a normal sample of n, the skewness has variance 6 / n and the kurtosis 24 / n.
    skewness_limit = np.maximum(_SKEWNESS_ERRORS * np.sqrt(6 / sizes), _LARGE_SKEWNESS)
    kurtosis_limit = np.maximum(_KURTOSIS_ERRORS * np.sqrt(24 / sizes), _LARGE_KURTOSIS)
    excess = np.maximum(np.abs(skewness) / skewness_limit, kurtosis / kurtosis_limit)
    if excess.max() > 1:
        at, where = worst(excess)
        yield Finding(
            f"The values in {where} are not normal (skewness {skewness[at]:.1f}, excess kurtosis "
            f"{kurtosis[at]:.1f}), which may bias the accuracy.",
            _transform_remedy(model),
            grade="harmless",
        )


def _transform_remedy(model: MixtureModel) -> str:
    if model.mixture.scale.kind in ("box-cox", "yeo-johnson"):
        return f"Look for outliers with rocmix.plot.qq. {WITH_LABELS}"
    positive = not (model.study.tests <= 0).any()
    return f"Try power_transform={'box-cox' if positive else 'yeo-johnson'!r}. {WITH_LABELS}"


def _listed(values: tuple[float, ...] | Array) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def monotony_findings(
    model: MixtureModel, values: Array, probabilities: Array
) -> tuple[Finding, ...]:
    """Say so if a mixture calls a row more diseased than a point that is worse on every test.

    The points are the class means. It happens in the tails when classes have unequal spreads, and
    likewise on the diseased side. `values` has shape (rows, tests), and `probabilities` has
    shape (rows, classes).
    """
    classes = model.fitted
    signs = model.study.signs
    centres = classes.scale.backward(classes.means)[0].T  # (classes, tests)
    called = probabilities.argmax(axis=1)
    called_at_centres = model.log_joint_density(centres).argmax(axis=1)
    reversed_rows = np.zeros(len(values), dtype=bool)
    for centre, called_there in zip(centres, called_at_centres, strict=True):
        # Positive where a test moves the way that the call does; NaN where it is missing.
        agreement = (values - centre) * signs * np.sign(called - called_there)[:, None]
        reversed_rows |= (agreement < 0).any(axis=1) & ~(agreement > 0).any(axis=1)
    if not reversed_rows.any():
        return ()
    return (
        Finding(
            f"The fitted rule is not monotone at {reversed_rows.sum()} of these {len(values)} "
            f"rows, such as row {reversed_rows.argmax()}: a result that is healthier on every "
            "test gets a more diseased class, or the reverse. Far from the class means, the "
            "class with the wider spread wins on both sides.",
            "Use a threshold there, or covariance_type='tied'.",
        ),
    )
