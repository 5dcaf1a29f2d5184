"""How well a latent-class model fits the table of patterns: G², residuals and `check_fit`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ...._checks import Array, check_limit
from ...._distributions.discrete import sum_by
from ...._factors.coding import MISSING, Coding
from ...._factors.dependence import DependentPairs, RandomEffectTests
from ...._inference.draws import draw_category
from ...._parallel import Runner
from ...._study import UNVERIFIED, Study, distinct_rows
from ...._tables import Block, Heading, Report, Table, format_pvalue, make_frame
from ...._types import Library
from .identification import identify
from .model import PatternModel

MOST_FITTED_APART = 8  # populations, by convention; with more, equal accuracy is not tested
_SHOWN = 10  # patterns or pairs in print
_WEIGHTED = "These are sums of survey weights with a mean of 1, and no counts of subjects."


class PatternTable:
    """A study's distinct patterns, without their labels.

    A stratum is a population and a set of missing tests. Its size is taken as fixed.
    """

    def __init__(self, study: Study, coding: Coding) -> None:
        codes = coding.codes(study.values)
        population = coding.population(study.values)
        self.first, self.pattern = distinct_rows([population, *codes])
        keys = [population[self.first], *(codes[:, self.first] == MISSING)]
        examples, self.stratum = distinct_rows(keys)
        present = ~np.array(keys[1:])[:, examples]
        self.n_cells = np.where(present, coding.n_levels[:, None], 1.0).prod(axis=0)  # by stratum

    def counts(self, weights: Array) -> tuple[Array, Array]:
        """Return each pattern's subjects and those of its stratum, both (batch, patterns)."""
        observed = sum_by(self.pattern, len(self.first), weights)
        return observed, sum_by(self.stratum, len(self.n_cells), observed)[:, self.stratum]

    def saturated(self, weights: Array) -> Array:
        """Return (batch,): Σ n log(n / size of the stratum), the largest log-likelihood."""
        observed, sizes = self.counts(weights)
        shares = np.maximum(observed, 1e-300) / np.maximum(sizes, 1e-300)
        return (observed * np.log(shares)).sum(axis=1)


def g_squared(model: PatternModel, points: Array, weights: Array) -> Array:
    """Return (batch,): G² = 2 Σ observed log(observed / expected), at these coordinates."""
    weights = weights * (model.structure.population(model.study) != MISSING)  # a panel has no table
    unlabelled = replace(model.study, labels=np.full_like(model.study.labels, UNVERIFIED))
    objective = replace(model, study=unlabelled).objective
    fit = (objective.row_log_likelihoods(points) * weights).sum(axis=1)
    return np.maximum(2 * (PatternTable(model.study, model.coding).saturated(weights) - fit), 0)


def _given_random_effect(model: PatternModel) -> tuple[Array, Array]:
    """Return the best fit's (classes, nodes, tests, levels) rates, and the (nodes,) weights."""
    for factor in model.objective.likelihood.factors:
        if isinstance(factor, RandomEffectTests):
            rates = factor.conditional_rates(model.parameters.for_factors())
            return rates.T[0], factor.node_weights
    return np.maximum(model.parameters.rates[0, :, None], 1e-100), np.ones(1)


def _pair_tables(model: PatternModel) -> dict[tuple[int, int], Array]:
    """Return the best fit's (2, 2, classes) probabilities for each dependent pair."""
    for factor in model.objective.likelihood.factors:
        if isinstance(factor, DependentPairs):
            joint = factor.tables(model.parameters.for_factors())[0][..., 0]
            return dict(zip(model.structure.pairs, np.moveaxis(joint, 2, 0), strict=True))
    return {}


def draw_results(model: PatternModel, truth: Array, rng: np.random.Generator) -> Array:
    """Draw (tests, subjects) level numbers for subjects of the given classes."""
    given_u, node_weights = _given_random_effect(model)
    nodes = rng.choice(len(node_weights), len(truth), p=node_weights)
    rates = given_u[truth, nodes] * model.coding.exists
    with np.errstate(divide="ignore"):
        codes = draw_category(np.log(rates.T), rng)
    for (first, second), table in _pair_tables(model).items():
        both = draw_category(np.log(table.reshape(4, -1)[:, truth]), rng)
        codes[first], codes[second] = np.divmod(both, 2)
    return codes


def simulated_g_squared(model: PatternModel, size: int, rng: np.random.Generator) -> Array:
    """Return G² of `size` studies drawn from the fit and refitted, with the real study's gaps."""
    study = model.study
    coding = model.coding
    row_of_subject = np.arange(len(study.counts)).repeat(np.rint(study.counts).astype(int))
    subjects = study.subset(np.tile(row_of_subject, size))
    population = coding.population(subjects.values)
    truth = draw_category(np.log(model.parameters.prevalence[0].T + 1e-300)[:, population], rng)
    truth = np.where(subjects.verified & model.structure.panel, subjects.labels, truth)
    codes = np.where(np.isnan(subjects.tests.T), MISSING, draw_results(model, truth, rng))
    labels = np.where(subjects.verified, truth, UNVERIFIED)

    # All the studies share one table of patterns, in which each is a row of weights.
    first, pattern = distinct_rows([population, *codes, labels])
    which_study = np.arange(size).repeat(len(row_of_subject))
    cells = np.bincount(which_study * len(first) + pattern, minlength=size * len(first))
    weights = cells.reshape(size, -1).astype(float)
    values = np.hstack([coding.values(codes[:, first]), subjects.covariates[first]])
    pooled = replace(study, values=values, labels=labels[first], counts=weights.sum(axis=0))
    variant = replace(model, study=pooled, by_em=None)
    return g_squared(variant, variant.best_fits(weights, "init")[0], weights)


def residual_correlations(model: PatternModel) -> tuple[Array, Array]:
    """Return (tests, tests): each pair's observed less fitted correlation, and a z score of that.

    The correlations are of the tests' severities, over the subjects who have both (Qu, Tan and
    Kutner 1996). The z score ignores that the model was fitted, and so is conservative.
    """
    study = model.study
    coding = model.coding
    at = model.parameters
    severity = coding.severity

    # The fitted moments of the severities in each class.
    given_u, node_weights = _given_random_effect(model)
    means = np.einsum("kqjc,jc->kqj", given_u, severity)
    products = np.einsum("kqi,kqj,q->kij", means, means, node_weights)
    for (i, j), table in _pair_tables(model).items():
        products[:, i, j] = products[:, j, i] = table[1, 1]
    first = np.einsum("kjc,jc->kj", at.rates[0], severity)
    second = np.einsum("kjc,jc->kj", at.rates[0], severity**2)

    codes = coding.codes(study.values)
    scores = np.take_along_axis(severity, codes, axis=1)
    prevalence = at.prevalence[0][coding.population(study.values)]
    if model.structure.panel:
        prevalence[study.verified] = study.membership.T[study.verified]
    residuals, z = np.zeros((2, study.n_tests, study.n_tests))
    for i, j in combinations(range(study.n_tests), 2):
        pair = [i, j]
        weights = study.counts * (codes[pair] != MISSING).all(axis=0)
        if (n := weights.sum()) < 2:
            continue
        shares = weights @ prevalence / n
        centred = scores[pair] - (scores[pair] @ weights / n)[:, None]
        variances = centred**2 @ weights / n
        fitted_means = shares @ first[:, pair]
        fitted_variances = shares @ second[:, pair] - fitted_means**2
        if min(variances.min(), fitted_variances.min()) <= 1e-12:
            continue
        terms = centred.prod(axis=0) / np.sqrt(variances.prod())
        observed = terms @ weights / n
        fitted_covariance = shares @ products[:, i, j] - fitted_means.prod()
        residual = observed - fitted_covariance / np.sqrt(fitted_variances.prod())
        influence = terms - observed * (centred**2 / variances[:, None]).sum(axis=0) / 2
        residuals[i, j] = residuals[j, i] = residual
        z[i, j] = z[j, i] = residual * n / np.sqrt(influence**2 @ weights + 1)
    return residuals, z


def _subgroups_as_populations(model: PatternModel) -> PatternModel:
    """Return the best fit, to the subjects who have a subgroup, with a prevalence for each."""
    names = model.study.subgroup_names
    study = model.study
    study = study.subset(np.asarray(study.subgroup) >= 0)
    study = replace(study, values=np.column_stack([study.tests, np.asarray(study.subgroup)]))
    coding = replace(model.coding, groups=np.arange(float(len(names))), populations=names)
    structure = replace(model.structure, coding=coding)
    places = model.structure.places.prevalence
    starts = np.hstack([*[model.optima[:, places]] * (len(names) - 1), model.optima])
    model = replace(model, study=study, structure=structure, optima=starts, by_em=None)
    optima, values = model.best_fits(study.counts[None], "init")
    return replace(model, optima=optima, log_likelihoods=values)


def equal_accuracy_pvalue(model: PatternModel) -> float | None:
    """Test one accuracy for all populations against each its own, by the likelihood ratio.

    Without populations, any subgroups take their place. Return None if they are many, or some
    cannot be fitted alone.
    """
    n_groups = len(model.coding.populations or model.study.subgroup_names)
    if not 2 <= n_groups <= MOST_FITTED_APART or model.structure.beliefs or model.structure.panel:
        return None
    if model.coding.assays:
        return None
    if not model.coding.populations:
        model = _subgroups_as_populations(model)
    study = model.study
    structure = model.structure
    population = model.coding.population(study.values)
    n_populations = model.coding.n_populations
    others = (n_populations - 1) * (study.n_classes - 1)  # prevalences that it knows nothing of
    members = population == np.arange(n_populations)[:, None]
    if any(identify(structure, study.subset(own)).without_prior > others for own in members):
        return None
    gain = model.best_fits(members * study.counts, "init")[1].sum() - model.log_likelihood
    df = (n_populations - 1) * (structure.size - len(structure.places.prevalence))
    return float(chdtrc(df, max(2 * gain, 0)))


@dataclass(frozen=True, eq=False, repr=False)
class FitCheck(Report):
    """How well a `LatentClassROC` fits the table of patterns. It comes from `check_fit`.

    Attributes
    ----------
    g2 : float
        The likelihood-ratio statistic against the observed table.
    df : float
        The table's free cells, less the parameters.
    pvalue : float
        From a parametric bootstrap, so it holds for a sparse table too.
    observed, expected : ndarray of shape (patterns,)
        The subjects with each pattern that occurred, with any survey weights scaled to a mean of
        1. `to_frame` adds the patterns.
    residual_correlations : ndarray of shape (tests, tests)
        Each pair's correlation, less the model's.
    equal_accuracy_pvalue : float or None
        Tests that the populations share one accuracy. None if the data cannot tell.
    optima : ndarray of shape (optima,)
        The log-likelihoods of the distinct optima, best first.

    Examples
    --------
    >>> from rocmix import LatentClassROC, datasets
    >>> X = datasets.BinaryDesign([0.9, 0.8, 0.85, 0.7], 0.9, [300, 200]).sample(0).X
    >>> LatentClassROC(dependence="none", random_state=0).fit(X).check_fit().df
    6.0
    """

    g2: float
    df: float
    pvalue: float
    observed: Array
    expected: Array
    residual_correlations: Array
    equal_accuracy_pvalue: float | None
    optima: Array
    _patterns: dict[str, list[Any]]
    _details: tuple[Block, ...]
    _weighted: bool = False

    def to_frame(self, library: Library = "pandas") -> Any:
        """Return the patterns with their observed and expected counts, as "pandas" or "polars"."""
        columns = self._patterns | {"observed": self.observed, "expected": self.expected}
        rows = zip(*columns.values(), strict=True)
        return make_frame([dict(zip(columns, row, strict=True)) for row in rows], library)

    def _blocks(self) -> list[Block]:
        misfit = np.abs(np.sqrt(self.observed) - np.sqrt(self.expected))
        rows = [
            [
                " ".join("." if c[i] is None else str(c[i]) for c in self._patterns.values()),
                f"{self.observed[i]:g}",
                f"{self.expected[i]:.1f}",
            ]
            for i in np.argsort(-misfit, kind="stable")[:_SHOWN]
        ]
        freedom = f"{self.df:g} degrees of freedom"
        if self.df <= 0:
            freedom = "no degrees of freedom, so a good fit says nothing for the model"
        return [
            f"G-squared {self.g2:.2f} on {freedom}; bootstrap p {format_pvalue(self.pvalue)}.",
            Heading(f"The patterns that fit worst, of {len(misfit)}"),
            Table([" ".join(self._patterns), "Observed", "Expected"], rows),
            *([_WEIGHTED] if self._weighted else []),
            *self._details,
        ]


def check_fit(
    model: PatternModel, n_resamples: int, seed: np.random.SeedSequence, runner: Runner
) -> FitCheck:
    """Return the report, with G²'s p-value from `n_resamples` studies drawn from the fit."""
    study = model.study
    check_limit("subjects to draw for each refit", study.n_subjects, "Check a sample of the study.")
    table = PatternTable(study, model.coding)
    weights = study.counts[None]
    g2 = float(g_squared(model, model.optima[:1], weights)[0])

    # The studies of a chunk are drawn subject by subject, and then share one table.
    rows_each = min(study.n_subjects, table.n_cells.sum())
    chunk = int(np.clip(min(2e5 / study.n_subjects, 3000 / rows_each), 1, 100))
    with np.errstate(all="ignore"):
        simulated = runner.draw(partial(simulated_g_squared, model), n_resamples, chunk, seed)
        equal = equal_accuracy_pvalue(model)
    n_as_large = (np.concatenate(simulated) >= g2 - 1e-4).sum()

    in_survey = model.structure.population(study) != MISSING
    observed, stratum_sizes = table.counts(weights * in_survey)
    values = study.values[table.first]
    layout = study.layout
    patterns = {
        layout.names[j]: [None if np.isnan(v) else layout.decode(j, v) for v in column]
        for j, column in zip(layout.columns, values.T, strict=True)
    }
    residuals = residual_correlations(model)[0]
    return FitCheck(
        g2=g2,
        df=float((table.n_cells - 1).sum() - model.structure.size),
        pvalue=float((1 + n_as_large) / (n_resamples + 1)),
        observed=observed[0],
        expected=stratum_sizes[0] * np.exp(model.on_rows(values)[0]),
        residual_correlations=residuals,
        equal_accuracy_pvalue=equal,
        optima=model.log_likelihoods,
        _patterns=patterns,
        _details=tuple(_details(model, residuals, equal)),
        _weighted=study.weighted,
    )


def _details(model: PatternModel, residuals: Array, equal: float | None) -> Iterator[Block]:
    names = model.study.names
    pairs = sorted(
        combinations(range(len(names)), 2), key=lambda pair: -round(abs(residuals.item(pair)), 3)
    )
    rows = [[f"{names[i]}, {names[j]}", f"{residuals[i, j]:.3f}"] for i, j in pairs[: _SHOWN // 2]]
    if rows:
        yield Heading("The largest residual correlations")
        yield Table(["Tests", "Observed less fitted"], rows)
    yield Heading("Distinct optima")
    optima = zip(
        model.log_likelihoods, classes_at_optima(model).prevalence, model.reached, strict=True
    )
    rows = [
        [f"{value:.2f}", " ".join(f"{s:.2f}" for s in shares), str(n)]
        for value, shares, n in optima
    ]
    yield Table(["Log-likelihood", "Class shares", "Starts"], rows[: _SHOWN // 2], n_left=0)
    if equal is not None:
        yield f"The same accuracy in every population: p {format_pvalue(equal)}."


def classes_at_optima(model: PatternModel) -> Any:
    """Return the class distributions, with a member of the batch for each optimum."""
    return model.classes_at(model.optima, model.study.counts[None])
