"""The likelihood of patterns of results when tests depend on each other, and its gradient.

**A random effect** (Qu, Tan and Kutner 1996). Given a subject's u ~ N(0, 1) the tests are
independent, with

    P(level ≥ c | class k, u) = Φ(z √(1 + b²) + b u)

Here Φ(z) is that chance averaged over u, and b is the test's loading in the class.

**A pair** of yes/no tests (Dendukuri and Joseph 2001), positive at the rates a and b in a class,
has the covariance t (min(a, b) - a b), with t from 0 to 1.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from ..._checks import Array
from ..._study import Study
from .structure import Parameters, Structure

_SMALLEST = 1e-14  # of a probability that comes from a difference
_REACH = 5.5  # SDs of the random effect
_VALUES_PER_TILE = 1 << 17
_SIGNS = np.array([[1, -1], [-1, 1]])  # a covariance adds to agreement, and takes from the rest


def node_spacing(squared_loadings: float) -> float:
    """Return about the SD of u given a pattern, for the sum of the squared loadings in a class.

    With nodes that far apart the trapezoidal rule is exact to about exp(-2π²), or 1e-8.
    """
    return float(1 / np.sqrt(1 + 0.64 * squared_loadings))


class PatternLikelihood:
    """Of one study's rows. Weights have shape (batch, rows).

    Private arrays have the batch last, since NumPy is slow along a short axis such as the levels.
    `precision` is that of the largest, the joint densities of rows, classes and nodes.
    """

    def __init__(
        self, structure: Structure, study: Study, spacing: float, precision: type = np.float64
    ) -> None:
        coding, self.structure = structure.coding, structure
        n_nodes = int(_REACH / spacing) if len(structure.sharing) else 0
        self.nodes = spacing * np.arange(-n_nodes, n_nodes + 1)
        self.node_weights = softmax(-(self.nodes**2) / 2)
        self.first, self.second = np.array(structure.pairs, dtype=int).reshape(-1, 2).T

        tests = coding.indicators(study.values)
        pairs = tests[self.first, :2, None] * tests[self.second, None, :2]
        population = coding.population(study.values)
        groups = population == np.arange(coding.n_populations)[:, None]
        blocks = [tests.swapaxes(0, 1), pairs.transpose(2, 1, 0, 3), groups]
        blocks = [block.reshape(-1, len(population)) for block in blocks]
        self.ends = np.cumsum([len(block) for block in blocks])
        # After those come the verified classes' indicators, and a 1 for the nodes' weights.
        self.features: Array = np.vstack(
            [*blocks, study.membership, np.ones(len(population))], dtype=precision
        )
        self._wrong_class = -1e6 * (1 - np.eye(structure.n_classes))[:, None, :, None]
        self._least = np.sqrt(np.finfo(precision).tiny)  # products of smaller numbers are slow

    def log_likelihoods(self, at: Parameters) -> Array:
        """Return (batch, rows): log Σ_k Σ_nodes π_k weight(u) P(pattern | k, u)."""
        coefficients = self._coefficients(at, self._conditional(at)[0])
        return np.hstack(
            [self._shares(coefficients, rows)[1] for rows in self._tiles(coefficients)]
        )

    def class_chances(self, at: Parameters) -> Array:
        """Return (batch, classes, rows): P(class | pattern)."""
        coefficients = self._coefficients(at, self._conditional(at)[0])
        parts = (
            self._shares(coefficients, rows)[0].sum(axis=0) for rows in self._tiles(coefficients)
        )
        chances = np.concatenate(list(parts), axis=-1)
        return (chances / chances.sum(axis=0)).swapaxes(0, 1)

    def conditional_rates(self, at: Parameters) -> Array:
        """Return (batch, classes, nodes, tests, levels): P(level | class, u)."""
        return self._conditional(at)[0].T

    def pair_tables(self, at: Parameters) -> tuple[Array, Array]:
        """Return the pairs' (batch, classes, pairs, 2, 2) chances, and those under independence."""
        first, second = at.rates[:, :, self.first, :2], at.rates[:, :, self.second, :2]
        independent = first[..., None] * second[..., None, :]
        covariance = at.dependence * np.minimum(independent[..., 0, 1], independent[..., 1, 0])
        joint = independent + _SIGNS * covariance[..., None, None]
        return np.maximum(joint, 1e-100), np.maximum(independent, 1e-100)

    def value_and_slopes(self, at: Parameters, weights: Array) -> tuple[Array, Parameters]:
        """Return the (batch,) log-likelihood, and its slopes in the parameters.

        The slope in a log probability is the expected number of subjects that it applies to.
        """
        conditional, z, arguments = self._conditional(at)
        coefficients = self._coefficients(at, conditional)
        value, expected = np.zeros(len(at.rates)), np.zeros(coefficients.shape)
        for rows in self._tiles(coefficients):
            subjects, log_likelihoods, total = self._shares(coefficients, rows)
            value += np.einsum("bi,bi->b", log_likelihoods, weights[:, rows])
            subjects *= (weights[:, rows] / total).astype(subjects.dtype, copy=False)
            sums = self.features[:, rows] @ subjects.reshape(-1, subjects.shape[-1]).T
            expected += sums.reshape(expected.shape)
        tests, pairs, groups = self.ends

        in_prevalence = expected[pairs:groups].sum(axis=1).transpose(2, 0, 1) / at.prevalence
        in_conditional = expected[:tests].reshape(conditional.shape) / conditional
        if len(self.nodes) > 1:
            in_rates, in_loadings = self._through_probit(at, in_conditional, z, arguments)
        else:
            in_rates, in_loadings = in_conditional[:, :, 0].T, np.zeros_like(at.loadings)
        in_dependence = at.dependence
        if len(self.first):
            in_dependence = self._through_pairs(at, expected[tests:pairs, 0], in_rates)
        return value, Parameters(in_prevalence, in_rates, in_loadings, in_dependence)

    def _conditional(self, at: Parameters) -> tuple[Array, Array, Array]:
        """Return the conditional rates (levels, tests, nodes, classes, batch), and in that shape
        z and the arguments of Φ, for each level but the first.
        """
        rates = at.rates.T[:, :, None]
        if len(self.nodes) == 1:
            return np.maximum(rates, 1e-100), rates, rates
        tails = rates[:0:-1].cumsum(axis=0)[::-1]
        z = ndtri(tails.clip(_SMALLEST, 1 - _SMALLEST))
        b = at.loadings.T[:, None]
        arguments = z * np.sqrt(1 + b**2) + b * self.nodes[:, None, None]
        tails = ndtr(arguments)
        rates = np.empty((len(tails) + 1, *tails.shape[1:]))
        rates[0], rates[1:] = 1, tails
        rates[:-1] -= tails
        return np.maximum(rates, _SMALLEST, out=rates), z, arguments

    def _through_probit(
        self, at: Parameters, in_conditional: Array, z: Array, arguments: Array
    ) -> tuple[Array, Array]:
        """Return the slopes in the rates and in the loadings, by the chain rule.

        The factor 1 / √(2π) of the normal density cancels in the first.
        """
        in_arguments = (in_conditional[1:] - in_conditional[:-1]) * np.exp(-0.5 * arguments**2)
        summed, z, b = in_arguments.sum(axis=2), z[:, :, 0], at.loadings.T
        stretch = np.sqrt(1 + b**2)
        in_loadings = (summed * z).sum(axis=0) * b / stretch
        in_loadings += np.einsum("cjqkb,q->jkb", in_arguments, self.nodes)
        in_rates = np.zeros(at.rates.T.shape)
        in_rates[1:] = (summed * stretch * np.exp(z**2 / 2)).cumsum(axis=0)
        return in_rates.T, in_loadings.T / np.sqrt(2 * np.pi)

    def _through_pairs(self, at: Parameters, by_pair: Array, in_rates: Array) -> Array:
        """Add the pairs' part to `in_rates`, and return the slopes in their dependence.

        A pair multiplies a pattern's chance by joint / independent, and its largest covariance is
        the smaller of the two chances of disagreeing under independence.
        """
        joint, independent = self.pair_tables(at)
        subjects = by_pair.reshape(joint.T.shape).T
        in_covariance = (_SIGNS * subjects / joint).sum(axis=(-2, -1))
        in_independent = subjects / joint - subjects / independent
        lower = independent[..., 0, 1] < independent[..., 1, 0]
        in_independent[..., 0, 1] += in_covariance * at.dependence * lower
        in_independent[..., 1, 0] += in_covariance * at.dependence * ~lower
        first, second = at.rates[:, :, self.first, :2], at.rates[:, :, self.second, :2]
        in_rates[:, :, self.first, :2] += np.einsum("bkpxy,bkpy->bkpx", in_independent, second)
        in_rates[:, :, self.second, :2] += np.einsum("bkpxy,bkpx->bkpy", in_independent, first)
        return in_covariance * np.minimum(independent[..., 0, 1], independent[..., 1, 0])

    def _coefficients(self, at: Parameters, conditional: Array) -> Array:
        """Return (features, nodes, classes, batch): log joint densities are linear in features."""
        shape, (tests, pairs, groups) = conditional.shape[2:], self.ends
        coefficients = np.empty((len(self.features), *shape), self.features.dtype)
        coefficients[:tests] = conditional.reshape(-1, *shape)
        np.log(np.maximum(coefficients[:tests], self._least), out=coefficients[:tests])
        if len(self.first):
            joint, independent = self.pair_tables(at)
            coefficients[tests:pairs] = np.log(joint / independent).T.reshape(-1, *shape)
        coefficients[pairs:groups] = np.log(at.prevalence + 1e-100).transpose(1, 2, 0)[:, None]
        coefficients[groups:-1] = self._wrong_class
        coefficients[-1] = np.log(self.node_weights)[:, None, None]
        return coefficients

    def _shares(self, coefficients: Array, rows: slice) -> tuple[Array, Array, Array]:
        """Return joint densities (nodes, classes, batch, rows) up to a factor for each row, the
        rows' log-likelihoods, and the sums of those densities.
        """
        flat = coefficients.reshape(len(coefficients), -1).T @ self.features[:, rows]
        joint = flat.reshape(-1, coefficients.shape[-1], flat.shape[-1])
        largest = joint.max(axis=0)
        joint -= largest
        np.exp(np.maximum(joint, np.log(self._least), out=joint), out=joint)
        total = joint.sum(axis=0).astype(float, copy=False)
        return joint.reshape(*coefficients.shape[1:], -1), np.log(total) + largest, total

    def _tiles(self, coefficients: Array) -> list[slice]:
        width = max(_VALUES_PER_TILE // coefficients[0].size, 32)
        return [slice(first, first + width) for first in range(0, self.features.shape[1], width)]
