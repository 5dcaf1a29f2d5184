"""The draws of EM-GV and EM-PB (Kang, Xiong and Tian 2013), which take the classes as known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._checks import Array, check_limit
from ...._distributions import ClassDistributions
from ...._distributions.scale import POWER_LIMIT
from ...._factors.power import PowerGaussianTests
from ...._inference.draws import draw_labels, draw_normal
from ...._inference.optima import refit_states
from ...._inference.parameters import Parameters, Statistics, take
from ...._inference.tiles import Tile
from ...._parallel import batch_size
from ..model import LatentModel
from .density import draw_subjects
from .specification import NormalMixture

FEWEST = 3  # subjects that a class needs for a draw of its covariance


@dataclass(frozen=True, eq=False)
class NormalPivots:
    """The `Pivots` of a normal mixture."""

    model: LatentModel
    mixture: NormalMixture
    fewest: int = FEWEST

    @property
    def misclassification(self) -> float:
        return self.model.misclassification

    def batch_size(self, whole_studies: bool) -> int:
        study, likelihood = self.model.study, self.model.likelihood
        if whole_studies:
            n_subjects, remedy = round(study.n_subjects), "Use refit=False or EMNB."
            check_limit("subjects to draw for each refit", n_subjects, remedy)
            check_limit("values in one working array", n_subjects * likelihood.n_features, remedy)
            return batch_size(n_subjects * likelihood.n_features)
        if self.model.gold_standard:
            study.require_verified(FEWEST, "Use Delta, or collect more subjects.")
        rows = 0 if likelihood.fixed_features else likelihood.n_rows
        return batch_size(8 * len(self.model.solution.state) + rows)

    def generalized(self, size: int, rng: np.random.Generator) -> tuple[ClassDistributions, int]:
        """Σ* ~ inverse Wishart(n - 1, S) for the scatter matrix S, and μ* ~ N(m, Σ** / n).

        Σ** is a second, independent draw. Each test past the second adds a degree of freedom, so
        that every pair of tests has the paper's bivariate pivot.
        """
        centre, sizes, n_raised = self._centres_and_sizes(size, rng)
        structure = self.mixture.structure
        df = structure.merge(sizes - 1)
        divisor = df if self.model.gold_standard else structure.merge(sizes)
        scatter = centre["covariances"] * divisor
        df = df + max(structure.block_size(self.model.study.n_tests) - 2, 0)
        for_means = structure.inverse_wishart(rng, scatter, df)
        covariances = structure.inverse_wishart(rng, scatter, df)
        means = draw_normal(centre["means"], for_means / sizes, rng)
        return self.model.classes(centre | {"means": means, "covariances": covariances}), n_raised

    def sampled(self, size: int, rng: np.random.Generator) -> tuple[ClassDistributions, int]:
        """Σ* ~ Wishart(n - 1, Σ) / (n - 1), and μ* ~ N(m, Σ / n)."""
        centre, sizes, n_raised = self._centres_and_sizes(size, rng)
        df = self.mixture.structure.merge(sizes - 1)
        covariances = self.mixture.structure.wishart(rng, centre["covariances"], df) / df
        means = draw_normal(centre["means"], centre["covariances"] / sizes, rng)
        return self.model.classes(centre | {"means": means, "covariances": covariances}), n_raised

    def refitted(self, size: int, rng: np.random.Generator, stratified: bool) -> ClassDistributions:
        """Hide as large a share of each study's labels as the real one lacks, and run EM."""
        model, study, fit = self.model, self.model.study, self.model.parameters
        n, classes = round(study.n_subjects), np.arange(study.n_classes)
        if stratified:
            sizes = np.rint(study.class_sizes).astype(int)
            truth = np.broadcast_to(classes.repeat(sizes), (size, n))
        else:
            truth = rng.choice(study.n_classes, (size, n), p=fit["proportions"][:, 0])
        scale = self.mixture.scale.with_powers(fit["powers"].T if "powers" in fit else None)
        values = draw_subjects(fit, scale, truth, rng)
        labels = (
            draw_labels(fit["confusion"][..., 0].T, truth, rng) if "confusion" in fit else truth
        )
        verified = rng.random((size, n)) < study.class_sizes.sum() / study.n_subjects
        indicators = (labels[:, None] == classes[:, None]) & verified[:, None]

        factors = self.mixture.factors(values, indicators, np.ones(n))
        simulated = model.likelihood.with_studies(factors, n)
        state, failed = refit_states(simulated, model.solution.state, np.ones((size, n)))
        return model.classes(simulated.parameters(state), failed)

    def _centres_and_sizes(
        self, size: int, rng: np.random.Generator
    ) -> tuple[Parameters, Array, int]:
        """Draw class sizes n ~ Multinomial(N, π). A gold standard fixes those of the pivots."""
        study, centre = self.model.study, self._centres(size, rng)
        n = round(study.n_subjects)
        drawn = rng.multinomial(n, self.model.parameters["proportions"][:, 0], size).T
        sizes = study.class_sizes[:, None].repeat(size, 1) if self.model.gold_standard else drawn
        n_raised = int((sizes < FEWEST).any(axis=0).sum())
        return centre | {"proportions": drawn / n}, np.maximum(sizes, FEWEST), n_raised

    def _centres(self, size: int, rng: np.random.Generator) -> Parameters:
        """Repeat the fit. Powers are drawn from N(fit, information⁻¹), and the moments follow."""
        likelihood, fit, counts = (
            self.model.likelihood,
            self.model.parameters,
            self.model.study.counts,
        )
        centre, tests = take(fit, np.zeros(size, dtype=int)), likelihood.factors[1]
        if not isinstance(tests, PowerGaussianTests):
            return centre
        sums = likelihood.working_sums(fit, counts[None])[0]
        working = Statistics(sums[0], sums[likelihood.working_places[1]], sums[:0, 0])
        information = tests.profile(working, likelihood.settings.shrinkage)[1][..., 0]
        values, vectors = np.linalg.eigh(information)
        root = vectors / np.sqrt(np.maximum(values, POWER_LIMIT**-2))
        powers = centre["powers"] + root @ rng.standard_normal(centre["powers"].shape)
        powers = np.clip(powers, -POWER_LIMIT, POWER_LIMIT)

        subjects = likelihood.responsibilities(fit)[:, 0] * counts
        sums = likelihood.features(centre | {"powers": powers}, Tile()) @ subjects.T
        state = likelihood.state(sums.transpose(1, 2, 0), powers * tests.n_subjects)
        return likelihood.parameters(state)
