"""The prior of the class means.

A *step* is the rise in a test's mean from one class to the next, in total SDs of the test, times
the evenness of the classes. Each test is of one of three kinds:

    typical     step ~ N(common step, 0.35²), with common step ~ N(1, 0.35²)
    useless     step ~ N(0, 0.15²)
    anything    step ~ N(0, 1.5²)

The *level*, the average of a test's class means, is N(the study's mean, (2 total SDs)²).
"""

from __future__ import annotations

import numpy as np

from .. import _linalg as la
from .._checks import Array
from .._inference.draws import draw_category
from .._inference.parameters import Parameters, Statistics

# Two even classes that are a step of 1 apart have an AUC of 0.79, and a step of 2 is the most that
# they can have. So N(1, 0.35²) spans the tests that are worth a study, from 0.59 to 0.99.
_COMMON_STEP, _COMMON_STEP_SD = 1.0, 0.35

# Tests that are compared are mostly of like quality, and pooling them steadies a small study. The
# other two kinds let the data set one test free of the rest.
_KIND_CHANCES = np.array([0.92, 0.05, 0.03])
_KIND_SDS = np.array([0.35, 0.15, 1.5])
_TYPICAL = 0

_LEVEL_SD = 2.0  # total SDs: wide enough to say nothing, as the level lies among the data


class MeansPrior:
    """Hyperparameters: "common_step" (classes - 1, batch), and from each test's drawn kind,
    "step_centres" (tests, classes - 1, batch) and "step_sds" (tests, 1, batch).
    """

    def __init__(self, centre: Array, total_sds: Array, n_classes: int) -> None:
        self.centre, self.total_sds = centre[:, None, None], total_sds[:, None, None]
        self.differences = np.diff(np.eye(n_classes), axis=0)  # D: (classes - 1, classes)
        self.class_numbers = np.arange(n_classes) / np.arange(n_classes).std()

    def starting_hyperparameters(self, n_chains: int) -> Parameters:
        return {"common_step": np.full((len(self.differences), n_chains), _COMMON_STEP)}

    def evenness(self, proportions: Array) -> Array:
        """Return (batch,): the SD of the class number, over its SD when classes are equal.

        Uneven classes explain less of the total variance, so they may lie further apart.
        """
        mean = self.class_numbers @ proportions
        return np.sqrt(self.class_numbers**2 @ proportions - mean**2)

    def steps(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the steps (tests, classes - 1, batch), and the evenness that they include."""
        evenness = self.evenness(parameters["proportions"])
        return self.differences @ parameters["means"] * (evenness / self.total_sds), evenness

    def draw_hyperparameters(self, parameters: Parameters, rng: np.random.Generator) -> Parameters:
        """Draw each test's kind, and then the common step from the typical tests' steps."""
        log_weights, steps = self._kind_log_weights(parameters)
        kinds = draw_category(log_weights, rng)[:, None]  # (tests, 1, batch)
        typical = kinds == _TYPICAL
        step_precision, prior_precision = _KIND_SDS[_TYPICAL] ** -2, _COMMON_STEP_SD**-2
        precision = typical.sum(axis=0) * step_precision + prior_precision
        weighted = (steps * typical).sum(axis=0) * step_precision + _COMMON_STEP * prior_precision
        common = weighted / precision + rng.standard_normal(weighted.shape) / np.sqrt(precision)
        return {
            "common_step": common,
            "step_centres": typical * common,
            "step_sds": _KIND_SDS[kinds],
        }

    def log_density_given_kinds(self, parameters: Parameters) -> Array:
        """Return the steps' part of log p(means | proportions, kinds, common step).

        Each step has the Jacobian `evenness`, by which the prior of the means depends on π.
        """
        steps, evenness = self.steps(parameters)
        z = (steps - parameters["step_centres"]) / parameters["step_sds"]
        n_steps = steps.shape[0] * steps.shape[1]
        return n_steps * np.log(evenness) - np.einsum("tkb,tkb->b", z, z) / 2

    def log_density(self, parameters: Parameters) -> Array:
        """Return log p(means, common step | proportions), summed over the kinds."""
        steps = np.logaddexp.reduce(self._kind_log_weights(parameters)[0])
        levels = (parameters["means"] - self.centre).mean(axis=1)
        level_z = levels / (_LEVEL_SD * self.total_sds[:, 0])
        common_z = (parameters["common_step"] - _COMMON_STEP) / _COMMON_STEP_SD
        return (steps - level_z**2 / 2).sum(axis=0) - (common_z**2).sum(axis=0) / 2

    def gradient(self, parameters: Parameters) -> Parameters:
        """Return the slopes of `log_density`: each kind's own, weighted by its posterior chance."""
        log_weights, steps = self._kind_log_weights(parameters)
        chances = np.exp(log_weights - log_weights.max(axis=0))
        precisions = (chances / chances.sum(axis=0) / _KIND_SDS[:, None, None] ** 2)[:, :, None]
        common, proportions = parameters["common_step"], parameters["proportions"]
        in_steps = precisions[_TYPICAL] * common - precisions.sum(axis=0) * steps
        in_common = (precisions[_TYPICAL] * (steps - common)).sum(axis=0)
        in_log_evenness = (in_steps * steps + 1).sum(axis=(0, 1))
        evenness, numbers = self.evenness(proportions), self.class_numbers[:, None]
        in_variance = numbers * (numbers - 2 * (self.class_numbers @ proportions))
        levels = (parameters["means"] - self.centre).sum(axis=1, keepdims=True)
        return {
            "means": self.differences.T @ in_steps * (evenness / self.total_sds)
            - levels / (_LEVEL_SD * self.total_sds * len(numbers)) ** 2,
            "proportions": in_variance * (in_log_evenness / (2 * evenness**2)),
            "common_step": in_common - (common - _COMMON_STEP) / _COMMON_STEP_SD**2,
        }

    def draw(
        self, parameters: Parameters, statistics: Statistics, rng: np.random.Generator
    ) -> Parameters:
        """Draw all means from their joint normal conditional, N(Q⁻¹ b, Q⁻¹).

        The prior acts as noisy readings of each test's steps, a D μ, and of its level, c 1ᵀμ,
        with a and c scaled so that the noise has variance 1. With the precisions P_k:

            Q = a² DᵀD + c² 1 1ᵀ (for each test)  +  n_k P_k (for each class)
            b = a Dᵀ (step readings) + c (level reading) + P_k Σ x

        Adding N(0, Q) noise to b, term by term, and solving gives the draw.
        """
        precisions, sizes = la.invert(parameters["covariances"])[0], statistics.sizes
        d, (n_classes, n_chains) = len(precisions), sizes.shape
        prior_noise, data_noise = rng.standard_normal((2, d, n_classes, n_chains))
        a = self.evenness(parameters["proportions"]) / (self.total_sds * parameters["step_sds"])
        c = 1 / (self.total_sds * _LEVEL_SD * n_classes)

        step_readings = parameters["step_centres"] / parameters["step_sds"] + prior_noise[:, 1:]
        level_reading = c * n_classes * self.centre + prior_noise[:, :1]
        b = self.differences.T @ (a * step_readings) + c * level_reading
        b += la.apply(precisions, statistics.sums[:d])
        b += la.apply(la.cholesky(precisions), data_noise) * np.sqrt(sizes)

        q: Array = np.zeros((n_chains, d, n_classes, d, n_classes))
        within_classes = np.einsum("cikjk->ijkc", q)  # views of the blocks of Q
        within_tests = np.einsum("cikil->iklc", q)
        within_classes[...] = precisions * sizes
        neighbours = (self.differences.T @ self.differences)[..., None]
        within_tests[...] += neighbours * a[:, None] ** 2 + c[:, None] ** 2

        size = d * n_classes
        means = la.solve(q.reshape(n_chains, size, size), b.reshape(size, n_chains).T[..., None])
        return {"means": means.T.reshape(b.shape)}

    def _kind_log_weights(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return log P(kind) p(steps | kind), of shape (kinds, tests, batch), and the steps."""
        steps, evenness = self.steps(parameters)
        sds, n_steps = _KIND_SDS[:, None, None], len(self.differences)
        deviations = np.array([steps - parameters["common_step"], steps, steps])
        constants = np.log(_KIND_CHANCES)[:, None, None] + n_steps * np.log(evenness / sds)
        return constants - (deviations**2).sum(axis=2) / (2 * sds**2), steps
