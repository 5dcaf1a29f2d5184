"""Run the checks on a fitted mixture, and put what they find into words."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...._checks import Array
from ...._factors.moments import squared_separation
from ...._findings import Finding
from ...._study import Study
from ...order import order_findings
from .diagnostics import Diagnostics, Optimum
from .model import MixtureModel
from .normality import shapiro_wilk
from .rivals import list_optima, weigh_evidence
from .verdict import grade

WITH_LABELS = (
    "With a fallible diagnosis use ImperfectReferenceROC, and with a few verified subjects or "
    "known controls SemiparametricROC."
)

_ENOUGH_EVIDENCE = 6.0  # BIC points
_RIVAL_MARGIN = 3.0  # log-likelihood
_MATERIAL = 0.05  # change in an AUC or VUS
_MUCH_DOUBT = 0.10
_MANY_TIES = 0.25
_FEW_MEASURED = 3  # a mean and a variance need as many
_MOST_TO_TEST = 20_000  # subjects
_A_PANEL = 10  # verified subjects


def diagnose_mixture(
    model: MixtureModel, compare_shape_free: Callable[[MixtureModel, bool], list[Finding] | None]
) -> tuple[Diagnostics, tuple[Finding, ...]]:
    """Where labels allow a check that assumes no shape, that check overrules the indirect ones.

    Of the findings, only the gravest is left as a doubt, so that `fit` warns of one thing.
    """
    optima, order = list_optima(model), order_findings(model)
    sizes, tied, skewness, kurtosis = _class_shapes(model)
    evidence = skew = None
    indirect: list[Finding] = []
    if not model.gold_standard:
        evidence, skew, accuracy_if_skewed = weigh_evidence(model)
        rivals = list(_rival_findings(optima))
        beaten = any(
            o.sound and o.log_likelihood > optima[0].log_likelihood + _RIVAL_MARGIN for o in optima
        )
        classes = list(_identification_findings(model, evidence))
        indirect += rivals + classes if beaten else classes + rivals
        indirect += _skew_findings(model, skew, accuracy_if_skewed)
    indirect += _shape_findings(model, sizes, tied, skewness, kurtosis)
    direct = compare_shape_free(model, bool(indirect))
    if direct is not None:
        indirect = [*direct, *(finding._replace(grade="harmless") for finding in indirect)]
    findings = [*fit_findings(model), *order.values(), *indirect]
    verdict, main = grade(findings, agreed=direct is not None)
    fit = model.parameters
    diagnostics = Diagnostics(
        model.study.names,
        tuple(map(str, findings)),
        optima,
        np.sqrt(squared_separation(fit["means"], fit["covariances"]))[:, 0],
        model.misclassification,
        evidence,
        skew,
        tied,
        skewness,
        kurtosis,
        tuple(order),
        verdict,
        main.reason,
        main.remedy,
        _normality(model),
    )
    seen = [finding._replace(grade="harmless") for finding in findings if finding is not main]
    headline = main._replace(reason=f"The fit is {verdict}. {main.reason}")
    return diagnostics, (headline, *seen)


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
    study, (small, collapsed) = model.study, model.flaws()
    unseen, n_verified = study.classes[study.class_sizes == 0].tolist(), study.verified_sizes.sum()
    if model.mixture.reference == "partial" and unseen and n_verified >= _A_PANEL:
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
    remedy = f"Any labels would help. {WITH_LABELS}"
    if model.study.verified.any():
        remedy = f"Let the labels decide, with no shape assumed. {WITH_LABELS}"
    # There must be strong evidence against one class, and none for two in place of three.
    if evidence[0] < _ENOUGH_EVIDENCE or evidence[-1] < -_ENOUGH_EVIDENCE:
        fewer = "one class, perhaps skewed, fits" if evidence.argmin() == 0 else "two classes fit"
        yield Finding(
            f"The data do not show {model.study.n_classes} classes: {fewer} about as well or "
            f"better (evidence {evidence.min():.1f} BIC points). The accuracies rest on the model "
            "more than on the data.",
            remedy,
        )
    elif model.misclassification > _MUCH_DOUBT:
        yield Finding(
            f"The classes overlap: about {model.misclassification:.0%} of subjects are expected "
            "to be in the wrong one, so the accuracies lean on the classes being exactly normal.",
            remedy,
        )


def _rival_findings(optima: tuple[Optimum, ...]) -> Iterator[Finding]:
    chosen = optima[0]
    for rival in optima[1:]:
        change = np.abs(np.subtract(rival.accuracy, chosen.accuracy)).max()
        moved = np.abs(np.subtract(rival.weights, chosen.weights)).max()
        lead = rival.log_likelihood - chosen.log_likelihood
        if rival.sound and lead > -_RIVAL_MARGIN and max(change, moved / 2) > _MATERIAL:
            yield Finding(
                f"Another optimum fits about as well or better (log-likelihood {lead:+.1f}) and "
                f"gives accuracies {_listed(rival.accuracy)} in place of "
                f"{_listed(chosen.accuracy)}, with class shares {_listed(rival.weights)}.",
                "Report the Posterior interval, which weighs the optima, and not this fit alone.",
            )
            return


def _skew_findings(model: MixtureModel, evidence: float, accuracy: Array) -> Iterator[Finding]:
    material = np.abs(accuracy - model.fitted.volume()[0]).max() > _MATERIAL
    if evidence > (0 if material else _ENOUGH_EVIDENCE):
        yield Finding(
            f"Skewed classes fit better than normal ones (by {evidence:.1f} BIC points), and give "
            f"accuracies {_listed(accuracy)}. The mixture may be describing skew and not disease.",
            _transform_remedy(model),
            grade="doubtful" if material else "harmless",
        )


def _shape_findings(
    model: MixtureModel, sizes: Array, tied: Array, skewness: Array, kurtosis: Array
) -> Iterator[Finding]:
    def worst(values: Array) -> tuple[tuple[int, int], str]:
        k, test = np.unravel_index(values.argmax(), values.shape)
        return (int(k), int(test)), f"class {model.labels[k]!r} of {model.study.names[test]!r}"

    sizes = sizes[:, None]
    if (heavy := tied * (tied * sizes >= 3)).max() > _MANY_TIES:
        at, where = worst(heavy)
        yield Finding(
            f"In {where}, {tied[at]:.0%} of subjects share one value. A normal class misdescribes "
            "such ties, and can make the test look far too good.",
            f"If it is a limit, pass detection_limits. {WITH_LABELS}",
        )
    # Each must be both beyond chance, by its standard error, and large enough to matter.
    excess = np.maximum(
        np.abs(skewness) / np.maximum(3.5 * np.sqrt(6 / sizes), 0.6),
        kurtosis / np.maximum(6 * np.sqrt(24 / sizes), 1.5),
    )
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


def class_scores(model: MixtureModel) -> tuple[Study, Array, Array]:
    """Return a study of bounded size, its (tests, rows) scores and (classes, rows) subjects."""
    study = model.sample
    shares = model.thinned.responsibilities(model.parameters)[:, 0] * study.counts
    return study, model.fitted.scale.forward(study.tests.T).reshape(study.n_tests, -1), shares


def _normality(model: MixtureModel) -> Array:
    """Return (classes,) p-values, with each subject in its likeliest class. Limits allow none."""
    study, scores, subjects = class_scores(model)
    if study.sides is not None:
        return np.full(study.n_classes, np.nan)
    repeats = np.rint(study.subjects).astype(int) * study.measured.all(axis=1)
    repeats = np.ceil(repeats / (1 + repeats.sum() // _MOST_TO_TEST)).astype(int)
    likeliest = subjects.argmax(axis=0)
    own = (scores.T.repeat(repeats * (likeliest == k), axis=0) for k in range(study.n_classes))
    return np.array([shapiro_wilk(each) for each in own])


def _class_shapes(model: MixtureModel) -> tuple[Array, Array, Array, Array]:
    """Return the class sizes, and the (classes, tests) tied share, skewness and excess kurtosis.

    All are of the measured results. A limit cuts off a tail, so such a test's moments are set to 0.
    """
    study, scores, subjects = class_scores(model)
    shares = subjects[:, None] * study.measured.T  # (classes, tests, rows)
    shares /= shares.sum(axis=2, keepdims=True) + 1e-300
    scores = np.nan_to_num(scores)
    deviations = scores - (shares * scores).sum(axis=2, keepdims=True)
    second, third, fourth = ((deviations**p * shares).sum(axis=2) for p in (2, 3, 4))
    second = second + 1e-30
    tied = np.zeros_like(second)
    for test, values in enumerate(study.tests.T):
        level = np.unique(values, return_inverse=True)[1]
        repeated = np.bincount(level, study.counts * study.measured[:, test]) > 1
        tied[:, test] = [(np.bincount(level, own) * repeated).max() for own in shares[:, test]]
    whole = True if study.sides is None else ~study.sides.any(axis=0)
    skewness, kurtosis = third / second**1.5 * study.signs, fourth / second**2 - 3
    return subjects.sum(axis=1) + 1e-300, tied, skewness * whole, kurtosis * whole


def monotony_findings(model: MixtureModel, values: Array, chances: Array) -> tuple[Finding, ...]:
    """Say so if a mixture calls a row more diseased than a point that is worse on every test.

    The points are the class means. It happens in the tails when classes have unequal spreads, and
    likewise on the diseased side. `values` has shape (rows, tests), and `chances` (rows, classes).
    """
    classes, signs = model.fitted, model.study.signs
    centres = classes.scale.backward(classes.means)[0].T  # (classes, tests)
    called = chances.argmax(axis=1)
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
