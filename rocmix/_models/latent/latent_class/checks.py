"""The findings of a latent-class fit, and the rival models for what the data cannot check."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from ...._checks import Array
from ...._factors.coding import MISSING
from ...._findings import Finding
from ...._reports.description import listed
from ...._reports.estimates import Reported
from ...._reports.rivals import Comparison, disagreements
from ...._study import Study
from ...._tables import format_pvalue
from ...order import pair_evidence
from . import goodness
from .fitting import fit_by_em
from .goodness import PatternTable
from .model import PatternModel
from .structure import Structure

# These limits are conventions.
_MOST_NAMED = 4  # quantities on which two models disagree
_ALPHA = 0.01  # the level of the tests of fit
_PANEL_ALPHA = 0.001  # and of the test that labels are unrelated to the results
_AS_GOOD = 2.0  # log-likelihood; an optimum closer than this to the best fits as well
_OTHER_ACCURACY = 0.05  # a difference in the AUC or VUS between such optima that matters
_FEWEST_IN_CLASS = 5  # subjects
_FEWEST_PER_CELL = 5  # subjects on average, for G² to be chi-square
_FEWEST_AGREEING = 20  # subjects, for perfect agreement to suggest a duplicate
_LITTLE_CONTRAST = 0.3  # the range of the populations' prevalences
_NEARLY_USELESS = 0.6  # an AUC
_FAIR = 0.7  # an AUC
_POOR_CONSISTENCY = 0.6  # Cronbach's alpha
_CHANCE_AGREEMENT = 3.09  # a z score, for a one-sided p of 0.001


def _ample_table_pvalue(model: PatternModel) -> float:
    """Return the chi-square p-value of G², or 1 where the table is too sparse for it."""
    study = model.study
    n_cells = goodness.PatternTable(study, model.coding).n_cells
    df = (n_cells - 1).sum() - model.structure.size
    if df < 1 or study.n_subjects < _FEWEST_PER_CELL * n_cells.sum():
        return 1.0
    return float(chdtrc(df, goodness.g_squared(model, model.optima[:1], study.counts[None])[0]))


def _sign_of_unlike_populations(model: PatternModel) -> str:
    """Return a sign that something else sets the populations apart, or "".

    Where prevalences differ little, a small difference in a test's behaviour passes for a large one
    in them. A test that comes out useless means that the classes follow the other test alone.
    """
    if (pvalue := _ample_table_pvalue(model)) < _ALPHA:
        return f"the model that says so does not fit (p {format_pvalue(pvalue)})"
    spread = np.ptp(model.fitted.by_population[0], axis=0).max()
    if spread < _LITTLE_CONTRAST:
        return f"their prevalences differ by only {spread:.2f}"
    areas = pair_evidence(model.fitted, model.class_sizes, 0, model.study.n_classes - 1)[0]
    if areas.min() < _NEARLY_USELESS:
        return f"{model.study.names[areas.argmin()]!r} then comes out nearly useless"
    return ""


def pattern_findings(model: PatternModel, equal: float | None) -> Iterator[Finding]:
    """Yield the findings of a fit. `equal` is from `equal_accuracy_pvalue`."""
    if model.gold_standard:
        return
    yield from _data_findings(model)
    yield from _agreement_findings(model)
    if not model.flexible:  # that posterior rests on neither one form nor one optimum
        yield from _misfit_findings(model.of_patterns)
        yield from _optima_findings(model)
    yield from _population_findings(model.of_patterns, equal)


def _data_findings(model: PatternModel) -> Iterator[Finding]:
    """Look for duplicate tests, a test that is never positive, and a nearly empty class."""
    study = model.study
    names = study.names
    codes = model.coding.codes(study.values)
    for i, j in combinations(range(study.n_tests), 2):
        both = (codes[[i, j]] != MISSING).all(axis=0)
        if study.counts @ both >= _FEWEST_AGREEING and (codes[i, both] == codes[j, both]).all():
            yield Finding(
                f"Tests {names[i]!r} and {names[j]!r} agree for every subject, so the model "
                "will take them to be perfect.",
                "If one is a duplicate of the other, leave it out.",
            )
    for j in np.flatnonzero(codes.max(axis=1) == 0).tolist():
        if j not in model.structure.beliefs.sensitivity:
            yield Finding(
                f"{names[j]!r} was never positive.",
                "If that is no result but a code for 'not done', leave the test out.",
            )
    if (smallest := model.class_sizes.min()) < _FEWEST_IN_CLASS:
        yield Finding(
            f"One class holds only {study.describe_size(smallest)}, so its rates are hardly known.",
            "Use fewer classes, or state what you know in a prior.",
        )


def agreement(model: PatternModel, signs: Array) -> tuple[float, float]:
    """Return Cronbach's alpha of the tests, turned by (tests,) signs, and a z score against 0.

    With r the mean product of two standardised results of one subject, over N such pairs,

        alpha = J r / (1 + (J - 1) r)  for J tests,  and  z = r √N
    """
    study = model.study
    codes = model.coding.codes(study.values)
    seen = codes != MISSING
    weights = seen * study.counts
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    centred = seen * (codes - (weights * codes).sum(axis=1, keepdims=True))
    sds = np.sqrt((weights * centred**2).sum(axis=1, keepdims=True))
    scores = signs[:, None] * centred / np.maximum(sds, 1e-6)
    products = (scores.sum(axis=0) ** 2 - (scores**2).sum(axis=0)) / 2
    n_results = seen.sum(axis=0)
    n_pairs = study.counts @ (n_results * (n_results - 1) / 2)
    r = max(study.counts @ products / max(n_pairs, 1), 0)
    return study.n_tests * r / (1 + (study.n_tests - 1) * r), r * np.sqrt(n_pairs)


def _agreement_findings(model: PatternModel) -> Iterator[Finding]:
    """Where only the tests' agreement shows the classes, say if there is too little of it.

    It may be no more than chance. Or it is poor, and fewer than the three tests that identify a
    class follow it. A rare disease makes good tests agree poorly, so alpha alone would not do.
    """
    study = model.study
    beliefs = model.structure.beliefs
    anchored = study.verified.any() or beliefs.sensitivity or beliefs.specificity
    if anchored or model.needs_populations or study.n_tests < 3:
        return
    areas = pair_evidence(model.fitted, model.class_sizes, 0, study.n_classes - 1)[0]
    alpha, z = agreement(model, np.where(areas < 0.5, -1, 1))
    n_fair = (np.maximum(areas, 1 - areas) >= _FAIR).sum()
    if z < _CHANCE_AGREEMENT or (alpha < _POOR_CONSISTENCY and n_fair < 3):
        yield Finding(
            f"The tests agree too little to show a class (Cronbach's alpha {alpha:.2f}). The "
            "classes may be chance, or errors that two tests share, and the intervals may miss.",
            "Give some subjects' diagnoses as y, add a better test, or state a test's accuracy in "
            "a prior.",
        )


def _misfit_findings(model: PatternModel) -> Iterator[Finding]:
    """Test the largest residual correlation, with Bonferroni's correction, and else the table."""
    names = model.study.names
    z = goodness.residual_correlations(model)[1]
    i, j = divmod(int(z.argmax()), len(z))
    n_pairs = len(z) * (len(z) - 1) / 2
    if n_pairs and ndtr(-z[i, j]) * n_pairs < _ALPHA:
        yield Finding(
            f"Tests {names[i]!r} and {names[j]!r} agree more than the model allows, which "
            "flatters their accuracy.",
            "Use dependence='auto', or name the pair; see check_fit().",
        )
    elif (pvalue := _ample_table_pvalue(model)) < _ALPHA:
        yield Finding(
            f"The model does not fit the table of patterns (p {format_pvalue(pvalue)}).",
            "Dependence between tests flatters their accuracy: use dependence='auto', and "
            "see check_fit().",
        )


def _optima_findings(model: PatternModel) -> Iterator[Finding]:
    volumes = goodness.classes_at_optima(model).volume()
    as_good = model.log_likelihoods > model.log_likelihood - _AS_GOOD
    if np.abs(volumes[as_good] - volumes[0]).max() > _OTHER_ACCURACY:
        yield Finding(
            "Another optimum fits about as well, with other accuracies; see check_fit().",
            "Only the posterior allows for both.",
        )


def _population_findings(model: PatternModel, equal: float | None) -> Iterator[Finding]:
    """Look for signs that the tests are not as accurate in one population as in another."""
    if model.needs_populations and (sign := _sign_of_unlike_populations(model)):
        yield Finding(
            f"The answer rests on the populations being alike in all but prevalence, and {sign}.",
            "Do not rely on it: summary() shows what is left without that. Add a test, verify some "
            "subjects, or state what you know in a prior.",
        )
    if equal is not None and equal < _ALPHA:
        groups = "populations" if model.coding.populations else "subgroups"
        yield Finding(
            f"The tests' accuracy differs between the {groups} (p {format_pvalue(equal)}), "
            "but the model takes it to be the same.",
            f"Fit the {groups} separately.",
        )


def panel_findings(structure: Structure, study: Study) -> Iterator[Finding]:
    """Say if the labelled subjects differ from the rest, as a panel of known classes would.

    Two models of the results and of who has a label are compared by AIC: a label goes by the
    results, or else by the class. Only populations with both kinds of subject count.
    """
    population = structure.population(study)
    mixed = np.intersect1d(population[study.verified], population[~study.verified])
    if structure.panel or not len(mixed):
        return
    study = study.subset(np.isin(population, mixed))
    pooled = structure.pooled
    patterns = PatternTable(study, pooled.coding)
    everybody = patterns.counts(study.counts[None])[0][0]
    labelled = patterns.counts((study.counts * study.verified)[None])[0][0]
    by_results = _binomial(labelled, everybody)
    at_random = _binomial(labelled.sum(keepdims=True), everybody.sum(keepdims=True))
    df = len(everybody) - 1
    if not df or chdtrc(df, 2 * max(by_results - at_random, 0)) > _PANEL_ALPHA:
        return

    exact = fit_by_em(pooled, study, None).solution.log_likelihood[0]
    panel = fit_by_em(replace(pooled, panel=True), study, None).solution.log_likelihood[0]
    sizes = study.class_sizes
    by_class = at_random + xlogy(sizes, sizes / sizes.sum()).sum()
    if panel + by_class - (study.n_classes - 1) > exact + by_results - df - 1:
        yield Finding(
            "The labelled subjects' results are unlike the others', as if they were a panel of "
            "known cases or controls. They are being counted toward the prevalence.",
            "If they were collected apart, pass reference='panel'. If they were picked from the "
            "study for their results, the answer stands.",
        )


def _binomial(some: Array, whole: Array) -> float:
    """Return the largest log-likelihood of `some` out of `whole`, each at its own probability."""
    rest = np.maximum(whole - some, 0)
    return float((xlogy(some, some / whole) + xlogy(rest, rest / whole)).sum())


def rival_models(model: PatternModel) -> dict[str, PatternModel]:
    """Return, by a column's heading, the fit without each assumption that the data cannot check."""
    if model.gold_standard or model.study.n_tests < 2:
        return {}
    rivals = {}
    if model.needs_populations:
        rivals["Populations ignored"] = model.restated(model.structure.pooled, model.flexible)
    independent = replace(model.structure, form="none", pairs=(), linked=())
    title = "Independent tests" if model.flexible else "Any dependence"
    return rivals | {title: model.restated(independent, not model.flexible)}


def rival_comparison(own: list[Reported], rivals: dict[str, list[Reported]]) -> Comparison:
    """Set each rival's main measures and prevalence beside the fit's own."""
    rivals = {title: [each for each in found if each.is_main] for title, found in rivals.items()}
    *of_populations, of_dependence = rivals
    remarks = []
    if of_populations:
        remarks.append(
            "Only the differences between the populations identify this model. If they also differ "
            "in how the tests behave, the data say no more than with the populations ignored."
        )
    if moved := disagreements(own, rivals[of_dependence]):
        which = listed(moved) if len(moved) <= _MOST_NAMED else f"{len(moved)} quantities"
        remarks.append(
            f"For {which}, one model's estimate is outside the other's interval. So the answer "
            "rests on the form of the dependence between the tests, which the data can hardly "
            "tell. Report both, unless you know how the tests are related."
        )
    else:
        remarks.append(
            f"With {of_dependence.lower()}, each test's estimates and the prevalence stay within "
            "this model's intervals."
        )
    mention = "The answer rests on the assumed dependence between the tests." if moved else ""
    in_methods = (
        f"As a sensitivity analysis, we repeated the fit with {listed([*map(str.lower, rivals)])}."
    )
    return Comparison(
        "What the answer rests on",
        {"This model": own} | rivals,
        remarks,
        mention=mention,
        in_methods=f"{in_methods} {mention}".strip(),
    )
