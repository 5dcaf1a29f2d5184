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

from .._checks import Array
from .._inference.parameters import Parameters
from .default_priors import (
    COMMON_STEP,
    COMMON_STEP_SD,
    KIND_PROBABILITIES,
    KIND_SDS,
    LEVEL_SD,
    TYPICAL,
)


class MeansPrior:
    """Its hyperparameter is "common_step" (classes - 1, batch). The kinds are summed out."""

    def __init__(self, centre: Array, total_sds: Array, n_classes: int) -> None:
        self.centre = centre[:, None, None]
        self.total_sds = total_sds[:, None, None]
        self.differences = np.diff(np.eye(n_classes), axis=0)  # D: (classes - 1, classes)
        self.class_numbers = np.arange(n_classes) / np.arange(n_classes).std()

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

    def starting_step(self, start: Parameters, rng: np.random.Generator) -> Array:
        """Draw the common step from its normal conditional, as if every test were typical."""
        steps = self.steps(start)[0]
        step_precision = KIND_SDS[TYPICAL] ** -2
        prior_precision = COMMON_STEP_SD**-2
        precision = len(steps) * step_precision + prior_precision
        weighted = steps.sum(axis=0) * step_precision + COMMON_STEP * prior_precision
        return rng.normal(weighted / precision, precision**-0.5)

    def log_density(self, parameters: Parameters) -> Array:
        """Return log p(means, common step | proportions), summed over the kinds.

        Each step has the Jacobian `evenness`, by which the prior of the means depends on π.
        """
        steps = np.logaddexp.reduce(self._kind_log_weights(parameters)[0])
        levels = (parameters["means"] - self.centre).mean(axis=1)
        level_z = levels / (LEVEL_SD * self.total_sds[:, 0])
        common_z = (parameters["common_step"] - COMMON_STEP) / COMMON_STEP_SD
        return (steps - level_z**2 / 2).sum(axis=0) - (common_z**2).sum(axis=0) / 2

    def gradient(self, parameters: Parameters) -> Parameters:
        """Return the derivatives of `log_density`: each kind's, weighted by its probability."""
        log_weights, steps = self._kind_log_weights(parameters)
        weights = np.exp(log_weights - log_weights.max(axis=0))
        precisions = (weights / weights.sum(axis=0) / KIND_SDS[:, None, None] ** 2)[:, :, None]
        common = parameters["common_step"]
        proportions = parameters["proportions"]
        in_steps = precisions[TYPICAL] * common - precisions.sum(axis=0) * steps
        in_common = (precisions[TYPICAL] * (steps - common)).sum(axis=0)
        in_log_evenness = (in_steps * steps + 1).sum(axis=(0, 1))
        evenness = self.evenness(proportions)
        numbers = self.class_numbers[:, None]
        in_variance = numbers * (numbers - 2 * (self.class_numbers @ proportions))
        levels = (parameters["means"] - self.centre).sum(axis=1, keepdims=True)
        return {
            "means": self.differences.T @ in_steps * (evenness / self.total_sds)
            - levels / (LEVEL_SD * self.total_sds * len(numbers)) ** 2,
            "proportions": in_variance * (in_log_evenness / (2 * evenness**2)),
            "common_step": in_common - (common - COMMON_STEP) / COMMON_STEP_SD**2,
        }

    def _kind_log_weights(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return log P(kind) p(steps | kind), of shape (kinds, tests, batch), and the steps."""
        steps, evenness = self.steps(parameters)
        sds = KIND_SDS[:, None, None]
        n_steps = len(self.differences)
        deviations = np.array([steps - parameters["common_step"], steps, steps])
        constants = np.log(KIND_PROBABILITIES)[:, None, None] + n_steps * np.log(evenness / sds)
        return constants - (deviations**2).sum(axis=2) / (2 * sds**2), steps
