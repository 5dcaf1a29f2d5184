"""What is maximised, and what is sampled, for a model in the coordinates of `Structure`."""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ..._factors import dependence_prior as loadings
from ..._factors.categorical import default_counts
from ..._factors.default_priors import RIGHT_END_COUNTS
from ..._study import Study
from .structure import PatternParameters, Structure

# With at most so many results, single precision gives the log-likelihood to within 0.01.
_FEW_RESULTS = 100_000

_RIDGE = 1e-9  # keeps the coordinates of an estimate on the boundary finite
_LARGEST_LOG_LOADING = 2.5  # beyond it a test is all but a function of u


class Objective:
    """What the best fit maximises, as a function of (batch, size) coordinates. It is the sum of

    - the log-likelihood;
    - the log of any stated prior, as a density of the probabilities;
    - a trace of a ridge, which keeps an estimate on the boundary at finite coordinates;
    - a quadratic penalty on log loadings beyond `_LARGEST_LOG_LOADING`.
    """

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        self.structure, self.study, self.spacing = structure, study, spacing
        self.likelihood = structure.likelihood(study, spacing)
        self.stated = [each for each in structure.stated() if each[2].exact is None]

    def __call__(self, coordinates: Array, weights: Array) -> tuple[Array, Array]:
        """Return the (batch,) value and its gradient. A beta's shape below 1 counts as 1."""
        at = self.structure.parameters(coordinates)
        parameters = at.for_factors()
        weights = np.broadcast_to(weights, (len(coordinates), weights.shape[1]))
        sums, value = self.likelihood.e_step(parameters, weights)
        partials = at.like(self.likelihood.gradient(parameters, sums))
        value += self._add_beliefs(at, partials, least=0.0)
        gradient = self.structure.pull_back(at, partials) - _RIDGE * coordinates
        places = self.structure.places
        excess = np.maximum(coordinates[:, places.loadings] - _LARGEST_LOG_LOADING, 0)
        gradient[:, places.loadings] -= 20 * excess
        value -= 10 * (excess**2).sum(axis=1) + _RIDGE * (coordinates**2).sum(axis=1) / 2
        return value, gradient

    def row_log_likelihoods(self, coordinates: Array) -> Array:
        """Return (batch, rows), for (batch, size) coordinates."""
        parameters = self.structure.parameters(coordinates).for_factors()
        return self.likelihood.row_log_likelihoods(parameters)

    def _add_beliefs(
        self, at: PatternParameters, partials: PatternParameters, least: float
    ) -> Array:
        """Return Σ (a - 1) log p + (b - 1) log(1 - p), and add its derivatives to `partials`."""
        value = np.zeros(len(at.rates))
        for name, (*row, column), belief in self.stated:
            probabilities = getattr(at, name)[(slice(None), *row)]
            in_probabilities = getattr(partials, name)[(slice(None), *row)]
            others = np.arange(probabilities.shape[1]) != column
            p, rest = probabilities[:, column] + 1e-300, probabilities @ others + 1e-300
            a, b = max(belief.a - 1, least), max(belief.b - 1, least)
            value += a * np.log(p) + b * np.log(rest)
            in_probabilities[:, column] += a / p
            in_probabilities[:, others] += b / rest[:, None]
        return value

    def in_order(self, at: PatternParameters) -> Array:
        """Return (batch,): whether the classes rise in severity, unless labels number them."""
        severity = self.structure.severity(at.rates)
        rising = (severity[:, 1:] > severity[:, :-1]).all(axis=1)
        return np.asarray(rising) | bool(self.study.verified.any())


class PatternPosterior(Objective):
    """The posterior as a `Density` of the coordinates.

    Prevalences and the pairs' dependence are flat, and the rates have `default_counts`. A stated
    beta multiplies a flat prior. With log ratios as coordinates, Dirichlet(counts) is Π p^counts.
    """

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        super().__init__(structure, study, spacing)
        rough = len(structure.sharing) and study.n_subjects * study.n_tests <= _FEW_RESULTS
        self.precision = np.float32 if rough else float
        severity = structure.coding.severity
        self.rate_counts = default_counts(structure.coding) * np.ones((structure.n_classes, 1, 1))
        if structure.form == "flexible":
            self.rate_counts[0] += (
                RIGHT_END_COUNTS * default_counts(structure.coding) * (1 - severity)
            )
            self.rate_counts[-1] += RIGHT_END_COUNTS * default_counts(structure.coding) * severity
            for name, index, _ in structure.stated():
                if name == "rates":
                    self.rate_counts[index[:2]] = default_counts(structure.coding)[index[1]]

    def log_density(self, positions: Array) -> Array:
        at = self.structure.parameters(positions)
        by_row = self.likelihood.row_log_likelihoods(at.for_factors(), self.precision)
        log_likelihood = by_row @ self.study.counts
        return log_likelihood + self._log_prior(positions, at, at.like({}))[0]

    def gradient(self, positions: Array) -> Array:
        at = self.structure.parameters(positions)
        parameters = at.for_factors()
        sums = self.likelihood.rough_sums(parameters, self.study.counts)
        partials = at.like(self.likelihood.gradient(parameters, sums))
        in_positions = self._log_prior(positions, at, partials)[1]
        return self.structure.pull_back(at, partials) + in_positions

    def _log_prior(
        self, positions: Array, at: PatternParameters, partials: PatternParameters
    ) -> tuple[Array, Array]:
        """Return the (batch,) log prior, and the gradient of its part for the dependence.

        The derivatives of its part for the probabilities are added to `partials`.
        """
        structure, places = self.structure, self.structure.places
        value, gradient = self._add_beliefs(at, partials, least=-1.0), np.zeros(positions.shape)
        for p, in_p, counts in (
            (at.prevalence + 1e-300, partials.prevalence, 1.0),
            (at.rates + 1e-300, partials.rates, self.rate_counts),
        ):
            value += (counts * np.log(p)).reshape(len(p), -1).sum(axis=1)
            in_p += counts / p

        logs = positions[:, places.loadings]
        if structure.pairs:  # flat in t is t (1 - t) in logit t
            t = at.dependence.reshape(len(positions), -1)
            value += np.log(t * (1 - t)).sum(axis=1)
            gradient[:, places.dependence] = 1 - 2 * t
        elif structure.form == "flexible":
            own, in_logs = loadings.flexible(logs.reshape(at.loadings.shape))
            value, gradient[:, places.loadings] = value + own, in_logs.reshape(logs.shape)
        elif logs.size:
            own, gradient[:, places.loadings] = loadings.half_normal(logs)
            value += own
        return np.where(self.in_order(at), value, -np.inf), gradient
