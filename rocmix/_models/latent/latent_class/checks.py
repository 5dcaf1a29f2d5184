"""The checks of a latent-class model of patterns: its report, and its reasons for doubt."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from ...._checks import Array, check_limit
from ...._factors.coding import MISSING
from ...._findings import Finding
from ...._parallel import Runner
from ...._tables import Block, Heading, Report, Table, format_pvalue, make_frame
from ...._types import Library
from ...order import pair_evidence
from . import goodness
from .model import PatternModel

_UNLIKELY = 0.01
_RIVAL = 2.0  # log-likelihood; an optimum closer than this to the best is as good
_FEWEST = 5  # subjects in a class
_LITTLE_CONTRAST, _NEARLY_USELESS = 0.3, 0.6
_SHOWN = 10  # patterns or pairs in print
_WEIGHTED = "These are sums of survey weights with a mean of 1, and no counts of subjects."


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
        return [
            f"G-squared {self.g2:.2f} on {self.df:g} degrees of freedom; bootstrap p "
            f"{format_pvalue(self.pvalue)}.",
            Heading(f"The patterns that fit worst, of {len(misfit)}"),
            Table([" ".join(self._patterns), "Observed", "Expected"], rows),
            *([_WEIGHTED] if self._weighted else []),
            *self._details,
        ]


def check_fit(
    model: PatternModel, n_resamples: int, seed: np.random.SeedSequence, runner: Runner
) -> FitCheck:
    study, layout = model.study, model.study.layout
    check_limit("subjects to draw for each refit", study.n_subjects, "Check a sample of the study.")
    table, weights = goodness.PatternTable(study, model.coding), study.counts[None]
    g2 = float(goodness.g_squared(model, model.optima[:1], weights)[0])
    rows_each = min(study.n_subjects, table.n_cells.sum())
    chunk = int(np.clip(min(2e5 / study.n_subjects, 3000 / rows_each), 1, 100))
    with np.errstate(all="ignore"):
        parts = runner.draw(partial(goodness.simulated_g_squared, model), n_resamples, chunk, seed)
        equal = goodness.equal_accuracy_pvalue(model)
    pvalue = (1 + (np.concatenate(parts) >= g2 - 1e-4).sum()) / (n_resamples + 1)
    in_survey = model.structure.population(study) != MISSING
    observed, sizes = (array[0] for array in table.counts(weights * in_survey))
    values, residuals = study.values[table.first], goodness.residual_correlations(model)[0]
    patterns = {
        layout.names[j]: [None if np.isnan(v) else layout.decode(j, v) for v in column]
        for j, column in zip(layout.columns, values.T, strict=True)
    }
    df = float((table.n_cells - 1).sum() - model.structure.size)
    expected = sizes * np.exp(model.on_rows(values)[0])
    details = tuple(_details(model, residuals, equal))
    return FitCheck(
        g2,
        df,
        float(pvalue),
        observed,
        expected,
        residuals,
        equal,
        model.log_likelihoods,
        patterns,
        details,
        study.weighted,
    )


def _details(model: PatternModel, residuals: Array, equal: float | None) -> Iterator[Block]:
    names = model.study.names
    pairs = sorted(
        combinations(range(len(names)), 2), key=lambda pair: -round(abs(residuals.item(pair)), 3)
    )
    yield Heading("The largest residual correlations")
    rows = [[f"{names[i]}, {names[j]}", f"{residuals[i, j]:.3f}"] for i, j in pairs[: _SHOWN // 2]]
    yield Table(["Tests", "Observed less fitted"], rows)
    yield Heading("Distinct optima")
    optima = zip(model.log_likelihoods, _optima(model).prevalence, model.reached, strict=True)
    rows = [
        [f"{value:.2f}", " ".join(f"{s:.2f}" for s in shares), str(n)]
        for value, shares, n in optima
    ]
    yield Table(["Log-likelihood", "Class shares", "Starts"], rows[: _SHOWN // 2], n_left=0)
    if equal is not None:
        yield f"The same accuracy in every population: p {format_pvalue(equal)}."


def _optima(model: PatternModel) -> Any:
    sizes = model.population_sizes(model.study.counts[None]).repeat(len(model.optima), axis=0)
    return model.classes(model.structure.parameters(model.optima), sizes)


def _ample_table_pvalue(model: PatternModel) -> float:
    """Return the chi-square p-value of G², or 1 where the table is too sparse for it."""
    study = model.study
    n_cells = goodness.PatternTable(study, model.coding).n_cells
    df = (n_cells - 1).sum() - model.structure.size
    if df < 1 or study.n_subjects < _FEWEST * n_cells.sum():
        return 1.0
    return float(chdtrc(df, goodness.g_squared(model, model.optima[:1], study.counts[None])[0]))


def _strain(model: PatternModel) -> str:
    """Return a sign that something else sets the populations apart, or "".

    Where prevalences differ little, a small difference in a test's behaviour passes for a large one
    in them. A test that comes out useless means that the classes follow the other test alone.
    """
    if (pvalue := _ample_table_pvalue(model)) < _UNLIKELY:
        return f"the model that says so does not fit (p {format_pvalue(pvalue)})"
    spread = np.ptp(model.fitted.by_population[0], axis=0).max()
    if spread < _LITTLE_CONTRAST:
        return f"their prevalences differ by only {spread:.2f}"
    areas = pair_evidence(model.fitted, model.class_sizes, 0, model.study.n_classes - 1)[0]
    if areas.min() < _NEARLY_USELESS:
        return f"{model.study.names[areas.argmin()]!r} then comes out nearly useless"
    return ""


def pattern_findings(model: PatternModel, equal: float | None) -> Iterator[Finding]:
    """Yield the reasons to doubt a fit. `equal` is from `equal_accuracy_pvalue`."""
    if model.gold_standard:
        return
    study, names = model.study, model.study.names
    codes = model.coding.codes(study.values)
    for i, j in combinations(range(study.n_tests), 2):
        both = (codes[[i, j]] != MISSING).all(axis=0)
        if study.counts @ both >= 20 and (codes[i, both] == codes[j, both]).all():
            yield Finding(
                f"Tests {names[i]!r} and {names[j]!r} agree for every subject, so the model "
                "will take them to be perfect.",
                "If one is a duplicate of the other, leave it out.",
            )
    beliefs = model.structure.beliefs
    for j in np.flatnonzero(codes.max(axis=1) == 0).tolist():
        if j not in beliefs.sensitivity:
            yield Finding(
                f"{names[j]!r} was never positive.",
                "If that is no result but a code for 'not done', leave the test out.",
            )
    if (smallest := model.class_sizes.min()) < _FEWEST:
        yield Finding(
            f"One class holds only {study.describe_size(smallest)}, so its rates are hardly known.",
            "Use fewer classes, or state what you know in a prior.",
        )
    z = goodness.residual_correlations(model)[1]
    i, j = divmod(int(z.argmax()), len(z))
    n_pairs = len(z) * (len(z) - 1) / 2
    if not model.flexible and n_pairs and ndtr(-z[i, j]) * n_pairs < _UNLIKELY:
        yield Finding(
            f"Tests {names[i]!r} and {names[j]!r} agree more than the model allows, which "
            "flatters their accuracy.",
            "Use dependence='auto', or name the pair; see check_fit().",
        )
    elif not model.flexible and (pvalue := _ample_table_pvalue(model)) < _UNLIKELY:
        yield Finding(
            f"The model does not fit the table of patterns (p {format_pvalue(pvalue)}).",
            "Dependence between tests flatters their accuracy: use dependence='auto', and "
            "see check_fit().",
        )
    volumes = _optima(model).volume()
    rivals = model.log_likelihoods > model.log_likelihood - _RIVAL
    if not model.flexible and np.abs(volumes[rivals] - volumes[0]).max() > 0.05:
        yield Finding(
            "Another optimum fits about as well, with other accuracies; see check_fit().",
            "Only the posterior allows for both.",
        )
    if model.needs_populations and (strain := _strain(model)):
        yield Finding(
            f"The answer rests on the populations being alike in all but prevalence, and {strain}.",
            "Do not rely on it: summary() shows what is left without that. Add a test, verify some "
            "subjects, or state what you know in a prior.",
        )
    if equal is not None and equal < _UNLIKELY:
        groups = "populations" if model.coding.populations else "subgroups"
        yield Finding(
            f"The tests' accuracy differs between the {groups} (p {format_pvalue(equal)}), "
            "but the model takes it to be the same.",
            f"Fit the {groups} separately.",
        )
