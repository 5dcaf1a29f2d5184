"""Yes/no tests and ratings that depend on each other within a class."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from .._checks import Array
from .._inference.factor import Factor
from .._inference.parameters import Parameters, Statistics
from .._inference.tiles import Tile
from .coding import Coding

_SMALLEST = 1e-14  # of a probability that comes from a difference
_REACH = 5.5  # SDs of the random effect

# A covariance adds to the chances of agreeing, and takes from the others.
_SIGNS = np.array([[1, -1], [-1, 1]])[..., None, None, None]


def node_spacing(squared_loadings: float) -> float:
    """Return about the SD of u given a pattern, for the sum of the squared loadings in a class.

    With nodes that far apart the trapezoidal rule is exact to about exp(-2π²), or 1e-8.
    """
    return float(1 / np.sqrt(1 + 0.64 * squared_loadings))


class RandomEffectTests(Factor):
    """Tests that are independent given the class and a subject's u ~ N(0, 1) (Qu et al. 1996):

        P(level ≥ c | class k, u) = Φ(z √(1 + b²) + b u)

    Φ(z) is that chance averaged over u, and comes from "rates" (levels, tests, classes, batch). The
    b are "loadings" (tests, classes, batch). `values` holds its (rows, tests) columns. The integral
    over u is a sum over nodes that are `spacing` apart.
    """

    rules_out_classes = True

    def __init__(self, coding: Coding, values: Array, spacing: float) -> None:
        self.indicators = coding.indicators(values).swapaxes(0, 1).reshape(-1, len(values))
        each_side = int(_REACH / spacing)
        self.nodes = spacing * np.arange(-each_side, each_side + 1)
        self.node_weights = softmax(-(self.nodes**2) / 2)
        self.n_features, self.n_nodes = len(self.indicators), len(self.nodes)
        self._last: tuple[Parameters, tuple[Array, Array, Array]] | None = None

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.indicators)

    def conditional_rates(self, parameters: Parameters) -> Array:
        """Return (levels, tests, nodes, classes, batch): P(level | class, u)."""
        return self._conditional(parameters)[0]

    def coefficients(self, parameters: Parameters) -> tuple[Array, Array]:
        log_rates = np.log(self.conditional_rates(parameters))
        return np.log(self.node_weights)[:, None, None], log_rates.reshape(-1, *log_rates.shape[2:])

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        """By the chain rule. In the rates' slopes, the normal density's 1 / √(2π) cancels."""
        conditional, z, arguments = self._conditional(parameters)
        in_conditional = statistics.sums.reshape(conditional.shape) / conditional
        in_arguments = (in_conditional[1:] - in_conditional[:-1]) * np.exp(-0.5 * arguments**2)
        over_nodes = in_arguments.sum(axis=2)

        loadings = parameters["loadings"]
        stretch = np.sqrt(1 + loadings**2)
        in_loadings = (over_nodes * z).sum(axis=0) * loadings / stretch
        in_loadings += np.einsum("cjqkb,q->jkb", in_arguments, self.nodes)
        in_rates = np.zeros(parameters["rates"].shape)
        in_rates[1:] = (over_nodes * stretch * np.exp(z**2 / 2)).cumsum(axis=0)
        return {"rates": in_rates, "loadings": in_loadings / np.sqrt(2 * np.pi)}

    def _conditional(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        """Return the conditional rates, and for each level but the first, z and Φ's arguments.

        A gradient follows its coefficients, so the last answer is kept.
        """
        last = self._last
        if last and last[0] is parameters:
            return last[1]
        tails = parameters["rates"][:0:-1].cumsum(axis=0)[::-1]
        z = ndtri(tails.clip(_SMALLEST, 1 - _SMALLEST))
        loadings = parameters["loadings"][:, None]
        arguments = z[:, :, None] * np.sqrt(1 + loadings**2) + loadings * self.nodes[:, None, None]
        tails = ndtr(arguments)
        rates = np.empty((len(tails) + 1, *tails.shape[1:]))
        rates[0], rates[1:] = 1, tails
        rates[:-1] -= tails
        found = np.maximum(rates, _SMALLEST, out=rates), z, arguments
        self._last = parameters, found
        return found


class DependentPairs(Factor):
    """Pairs of yes/no tests with a covariance in each class (Dendukuri and Joseph 2001).

    Two tests that are positive at the rates a and b have the covariance t (min(a, b) - a b). The t
    are "dependence" (pairs, classes, batch), from 0 to 1. This factor stands beside the tests' own,
    and multiplies a pattern's chance by joint / independent.
    """

    rules_out_classes = True

    def __init__(self, coding: Coding, values: Array, pairs: tuple[tuple[int, int], ...]) -> None:
        self.first, self.second = np.array(pairs, dtype=int).T
        tests = coding.indicators(values).swapaxes(0, 1)[:2]
        cells = tests[:, None, self.first] * tests[None, :, self.second]
        self.indicators = cells.reshape(-1, len(values))
        self.n_features = len(self.indicators)

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.indicators)

    def tables(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the (2, 2, pairs, classes, batch) joint chances, and those under independence.

        The largest covariance is the smaller of the two chances of disagreeing under independence.
        """
        rates = parameters["rates"][:2]
        independent = rates[:, None, self.first] * rates[None, :, self.second]
        covariance = parameters["dependence"] * np.minimum(independent[0, 1], independent[1, 0])
        joint = independent + _SIGNS * covariance
        return np.maximum(joint, 1e-100), np.maximum(independent, 1e-100)

    def coefficients(self, parameters: Parameters) -> tuple[float, Array]:
        joint, independent = self.tables(parameters)
        return 0.0, np.log(joint / independent).reshape(-1, *joint.shape[3:])

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        joint, independent = self.tables(parameters)
        subjects = statistics.sums.reshape(joint.shape)
        in_covariance = (_SIGNS * subjects / joint).sum(axis=(0, 1))

        in_independent = subjects / joint - subjects / independent
        in_largest = in_covariance * parameters["dependence"]
        first_is_smaller = independent[0, 1] < independent[1, 0]
        in_independent[0, 1] += in_largest * first_is_smaller
        in_independent[1, 0] += in_largest * ~first_is_smaller

        rates, in_rates = parameters["rates"][:2], np.zeros(parameters["rates"].shape)
        in_rates[:2, self.first] = (in_independent * rates[None, :, self.second]).sum(axis=1)
        in_rates[:2, self.second] = (in_independent * rates[:, None, self.first]).sum(axis=0)
        largest = np.minimum(independent[0, 1], independent[1, 0])
        return {"rates": in_rates, "dependence": in_covariance * largest}
