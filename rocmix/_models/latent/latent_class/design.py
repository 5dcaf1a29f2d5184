"""Studies like the one that a latent-class model was fitted to."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import Array
from ...._designs.base import Design, VerifiedByClass
from ...._distributions import DiscreteClasses
from ...._distributions.discrete import cumulative
from ...._inference.draws import draw_category
from .goodness import draw_results
from .model import PatternModel


class PatternDesign(Design):
    """Draws each subject's population and results from the best fit, given the class."""

    def __init__(self, model: PatternModel, **options: Any) -> None:
        if model.terms:
            raise ValueError(
                "Studies cannot be drawn like one with covariates. Fit it without them."
            )
        self._model = model
        study = model.study
        verified: Any = min(study.class_sizes.sum() / study.n_subjects, 1.0)
        if model.structure.panel:
            verified = VerifiedByClass(study.class_sizes / model.class_sizes)
        shape = (study.n_classes, study.n_tests)
        super().__init__(model.class_sizes, shape, verification=verified, **options)

    def _subjects(self) -> Array:
        """Return the expected (populations, classes) subjects."""
        model = self._model
        table = model.population_sizes(model.study.counts[None]).T * model.fitted.by_population[0]
        return table * self.sizes / table.sum(axis=0)

    def _draw(self, truth: Array, rng: np.random.Generator) -> Array:
        coding = self._model.coding
        codes = draw_results(self._model, truth, rng)
        values = coding.values(codes)
        for j, assay in coding.assays:  # the place within its bin is drawn by the class's masses
            below = self._model.fitted.masses[j][0].cumsum(axis=1)
            edges = cumulative(self._model.parameters.rates[0, :, j])
            places = rng.uniform(edges[truth, codes[j]], edges[truth, codes[j] + 1])
            for k, own in enumerate(below):
                level = np.searchsorted(own[:-1], places[truth == k])
                values[truth == k, j] = assay.levels.sign * assay.levels.values[level]
        if coding.populations:
            population = draw_category(np.log(self._subjects() + 1e-300)[:, truth], rng)
            values = np.column_stack([values, coding.groups[population]])
        return values[:, np.argsort(self._model.study.layout.columns)]

    def _classes(self) -> DiscreteClasses:
        subjects = self._subjects()
        if isinstance(self.verification, VerifiedByClass):  # the prevalence is the survey's
            subjects = subjects * (1 - self.verification.chances)
        return replace(
            self._model.fitted,
            prevalence=subjects.sum(axis=0)[None] / subjects.sum(),
            labels=self._labels,
            populations=tuple(self._model.coding.groups.tolist()),
            by_population=(subjects / subjects.sum(axis=1, keepdims=True))[None],
        )
