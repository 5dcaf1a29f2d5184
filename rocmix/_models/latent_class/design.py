"""Studies like the one that a latent-class model was fitted to."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ..._designs.base import Design
from ..._distributions import DiscreteClasses
from ..._inference.draws import draw_category
from .goodness import draw_results
from .model import PatternModel


class PatternDesign(Design):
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
