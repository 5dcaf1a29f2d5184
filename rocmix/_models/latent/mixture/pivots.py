"""Uncertainty by normal theory, which takes the classes as known.

These are the draws of EM-GV and EM-PB (Kang, Xiong and Tian 2013), and the delta method for a gold
standard (Xiong and others 2007).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .... import _linalg as la
from ...._checks import Array, check_limit
from ...._distributions import ClassDistributions
from ...._distributions.scale import POWER_LIMIT
from ...._factors.gaussian import class_covariances
from ...._factors.moments import pairs
from ...._factors.power import PowerGaussianTests
from ...._inference.draws import draw_labels, draw_normal
from ...._inference.influence import Values, central_differences, difference_step
from ...._inference.likelihood import Likelihood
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
        study = self.model.study
        likelihood = self.model.likelihood
        if whole_studies:
            n_subjects = round(study.n_subjects)
            remedy = "Use refit=False or EMNB."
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
        model = self.model
        study = self.model.study
        fit = self.model.parameters
        n = round(study.n_subjects)
        classes = np.arange(study.n_classes)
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
        """Draw class sizes n ~ Multinomial(N, π). A gold standard fixes those of the pivots.

        Return the parameters to draw around, the (classes, batch) sizes, and the number of draws in
        which a size was raised to `FEWEST`.
        """
        study = self.model.study
        centre = self._centres(size, rng)
        n = round(study.n_subjects)
        drawn = rng.multinomial(n, self.model.parameters["proportions"][:, 0], size).T
        sizes = study.class_sizes[:, None].repeat(size, 1) if self.model.gold_standard else drawn
        n_raised = int((sizes < FEWEST).any(axis=0).sum())
        return centre | {"proportions": drawn / n}, np.maximum(sizes, FEWEST), n_raised

    def _centres(self, size: int, rng: np.random.Generator) -> Parameters:
        """Repeat the fit. Powers are drawn from N(fit, information⁻¹), and the moments follow."""
        likelihood = self.model.likelihood
        fit = self.model.parameters
        counts = self.model.study.counts
        centre = take(fit, np.zeros(size, dtype=int))
        tests = likelihood.factors[1]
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


def normal_covariance(likelihood: Likelihood, state: Array, values: Values) -> Array:
    """Return (batch, outputs, outputs): the covariance of the values if classes are as fitted.

    In class k a subject's influence on one value is a quadratic, c + bᵀ(x - μ) + (x - μ)ᵀA(x - μ).
    For two values, normal theory gives the covariance of their influences as

        b₁ᵀ Σ b₂  +  2 tr(A₁ Σ A₂ Σ)

    These add up over the n_k subjects, the second with (n_k - 1)² / n_k for the divisor n - 1. The
    classes' mean influences add the variance that comes from the class sizes.
    """
    d = likelihood.study.n_tests
    parameters = likelihood.parameters(state)
    sizes = likelihood.sums(state)[0]
    slopes = central_differences(values, state, difference_step(likelihood, state))
    slopes = slopes.reshape(len(slopes), -1, likelihood.n_classes, slopes.shape[-1])
    slopes = slopes.transpose(1, 3, 2, 0)  # (features, outputs, classes, batch)
    constant = slopes[0]
    in_scores = slopes[1 : d + 1]
    in_products = slopes[d + 1 :]
    means = parameters["means"][:, None]
    covariances = class_covariances(parameters)[:, :, None]

    a = in_products[pairs(d)[2]] * (1 + np.eye(d))[..., None, None, None] / 2
    a_means = la.apply(a, means)
    a_covariances = la.product(a, covariances)
    b = in_scores + 2 * a_means
    mean = constant + ((in_scores + a_means) * means + la.diagonal(a_covariances)).sum(axis=0)
    mean -= (mean * parameters["proportions"]).sum(axis=1, keepdims=True)

    linear = np.einsum("iokb,ipkb,kb->bop", b, la.apply(covariances, b), sizes)
    effective = (sizes - 1) ** 2 / sizes
    quadratic = 2 * np.einsum("ijokb,jipkb,kb->bop", a_covariances, a_covariances, effective)
    return linear + quadratic + np.einsum("okb,pkb,kb->bop", mean, mean, sizes)
