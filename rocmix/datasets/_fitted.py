"""Designs taken from a fitted estimator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from .._designs.base import Design, Verification
from .._designs.clusters import Grouping
from .._designs.ratings import CellDesign
from .._distributions import DiscreteClasses, NormalClasses
from .._distributions.discrete import sum_by
from .._inference.draws import draw_category
from .._intervals.clusters import design_effects
from .._measures import Volume
from .._model import Model
from .._models.latent_class.goodness import draw_results
from .._models.latent_class.model import PatternModel
from .._models.mixture.density import from_noise
from .._models.mixture.model import MixtureModel
from .._models.semiparametric.model import SemiparametricModel
from .._models.verification.cells import CellModel
from .._models.verification.corrections import CorrectedModel
from .._models.verification.empirical import DiscreteModel, EmpiricalModel, tilt_factors
from .._study import distinct_rows, match_rows

if TYPE_CHECKING:
    from .._models.estimator import ROCEstimator


def from_model(model: ROCEstimator, **options: Any) -> Design:
    """Return a design whose truth is a fitted estimator, for studies like the one it saw.

    Studies have the same size, with random class sizes, and subjects are verified as they were. A
    mixture gives its normal classes, and a latent-class model its best fit, with no missing
    results. Any other estimator gives its own rows, with their estimated chances of each class. X
    is an array in the columns' original order, with categories as their positions, and `y` holds
    class numbers. Clusters have their mean size, and the correlation that the fit shows.

    Parameters
    ----------
    model : fitted rocmix estimator
    **options
        Changes, as for `Design.with_options`.

    Returns
    -------
    Design

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets
    >>> model = GaussianMixtureROC3().fit(datasets.kang(1).sample(0).X)
    >>> bool((datasets.from_model(model).true_value() == model.vus_).all())
    True
    """
    if not hasattr(model, "_fitted_model"):
        raise TypeError(f"model must be a fitted rocmix estimator; got {type(model).__name__}.")
    fitted = model._fitted_model()
    direction = ["higher" if sign > 0 else "lower" for sign in fitted.study.signs]
    makers: dict[type, Callable[..., Design]] = {
        PatternModel: _PatternDesign,
        MixtureModel: _MixtureDesign,
        SemiparametricModel: _SemiparametricDesign,
    }
    make = makers.get(type(fitted), _cell_design)
    design = make(fitted, random_sizes=True, direction=direction)
    return design.with_options(**_clustering(fitted) | options)


def _clustering(model: Model) -> dict[str, float]:
    """The correlation is the ρ in Kish's design effect, 1 + (typical size - 1) ρ."""
    study, clusters = model.study, model.study.dependent_clusters
    if clusters is None:
        return {}
    with np.errstate(all="ignore"):
        effect = float(np.nanmax(design_effects(model, Volume())))
    return {
        "cluster_size": study.n_subjects / len(clusters),
        "cluster_correlation": min((effect - 1) / (clusters.typical_size - 1), 0.99),
    }


class _MixtureDesign(Design):
    def __init__(self, model: MixtureModel, **options: Any) -> None:
        self._model, study, confusion = model, model.study, model.parameters.get("confusion")
        sizes = model.subjects_by_class
        verification: Verification = min(study.class_sizes.sum() / study.n_subjects, 1.0)
        if model.mixture.reference == "panel":
            verification = _VerifiedByClass(np.minimum(study.class_sizes / sizes, 1))
        super().__init__(
            sizes,
            (study.n_classes, study.n_tests),
            verification=verification,
            reference_error=0 if confusion is None else confusion[..., 0].T,
            **options,
        )

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        return self._model.draw_subjects(truth, rng)

    def _draw_alike(self, truth: Array, grouping: Grouping, rng: np.random.Generator) -> Array:
        noise = grouping.normal(self.n_tests, rng).T[:, None]
        return from_noise(self._model.parameters, self._model.fitted.scale, truth[None], noise)[0].T

    def _classes(self) -> NormalClasses:
        shares = self._shares
        if isinstance(self.verification, _VerifiedByClass):  # the prevalence is the survey's
            shares = shares * (1 - self.verification.chances)
        return replace(
            self._model.fitted, prevalence=shares[None] / shares.sum(), labels=self._labels
        )


class _PatternDesign(Design):
    def __init__(self, model: PatternModel, **options: Any) -> None:
        self._model, study = model, model.study
        verified = min(study.class_sizes.sum() / study.n_subjects, 1.0)
        shape = (study.n_classes, study.n_tests)
        super().__init__(model.class_sizes, shape, verification=verified, **options)

    def _subjects(self) -> Array:
        """Return the expected (populations, classes) subjects."""
        model = self._model
        table = model.population_sizes(model.study.counts[None]).T * model.fitted.by_population[0]
        return table * self.sizes / table.sum(axis=0)

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        coding = self._model.coding
        values = coding.values(draw_results(self._model, truth, rng))
        if coding.populations:
            population = draw_category(np.log(self._subjects() + 1e-300)[:, truth], rng)
            values = np.column_stack([values, coding.groups[population]])
        return values[:, np.argsort(self._model.study.layout.columns)]

    def _classes(self) -> DiscreteClasses:
        subjects = self._subjects()
        return replace(
            self._model.fitted,
            prevalence=self._shares[None],
            labels=self._labels,
            populations=tuple(self._model.coding.groups.tolist()),
            by_population=(subjects / subjects.sum(axis=1, keepdims=True))[None],
        )


@dataclass(frozen=True, eq=False)
class _VerifiedByCell:
    cells: Array
    chances: Array  # (classes, cells)

    def __call__(self, X: Array, truth: Array) -> Array:
        return self.chances[truth, match_rows(X[:, : self.cells.shape[1]], self.cells)]


@dataclass(frozen=True, eq=False)
class _VerifiedByClass:
    chances: Array

    def __call__(self, X: Array, truth: Array) -> Array:
        return self.chances[truth]


class _SemiparametricDesign(CellDesign):
    """Labels are missing at random, or else are a panel of each class."""

    def __init__(self, model: SemiparametricModel, **options: Any) -> None:
        study, layout, n_classes = model.study, model.study.layout, model.study.n_classes
        counts, confusion = model.expected_subjects(), model.draws.confusion.mean(axis=0)
        self._in_survey = np.ones(n_classes)
        if model.knowledge.reference == "panel":
            self._in_survey = confusion[:, -1]
            options["verification"] = _VerifiedByClass(1 - self._in_survey)
        else:
            options["verification"] = min(study.class_sizes.sum() / study.n_subjects, 1.0)
            options["reference_error"] = confusion
        cells = study.values[:, np.argsort(layout.columns)]
        super().__init__(cells, layout.tests, counts, counts.sum(axis=1), **options)

    def _classes(self) -> DiscreteClasses:
        shares = self._shares * self._in_survey
        return replace(super()._classes(), prevalence=shares[None] / shares.sum())


def _cell_design(model: DiscreteModel, **options: Any) -> CellDesign:
    study, layout = model.study, model.study.layout
    first, cell = distinct_rows(list(study.values.T))
    cells, subjects = study.values[first], sum_by(cell, len(first), study.counts)
    verified = sum_by(cell, len(first), study.counts * study.verified) / subjects
    chances = model.predict(cells).T
    if isinstance(model, EmpiricalModel):
        chances = sum_by(cell, len(first), study.membership * study.counts) / subjects
    if isinstance(model, CorrectedModel) and model.verification:
        verified = model.verification.predict(cells)[0, 1]
    by_class = np.broadcast_to(verified, chances.shape)
    if (
        isinstance(model, CellModel | CorrectedModel) and model.nonignorable
    ):  # the odds against verification rise with the class
        if isinstance(model, CorrectedModel):
            seen = model.disease.predict(cells)[0]
        else:
            seen = sum_by(cell, len(first), study.membership * study.counts) + 1e-300
        factors = tilt_factors(study.n_classes, model.nonignorable)
        against = (1 - verified) * factors * seen.sum(axis=0) / (seen * factors).sum(axis=0)
        by_class = verified / (verified + against)
    cells = cells[:, np.argsort((*layout.tests, *layout.covariates))]
    counts = chances * subjects
    verification = _VerifiedByCell(cells, by_class)
    return CellDesign(
        cells, layout.tests, counts, counts.sum(axis=1), verification=verification, **options
    )
