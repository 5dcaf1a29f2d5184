"""Yes/no tests and ratings that depend on each other within a class, and the loadings' priors.

A loading b gives two tests a correlation of b² / (1 + b²) on the probit scale. The priors are
densities of log b.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from .._checks import Array
from .._inference.factor import Factor
from .._inference.grids import mix
from .._inference.parameters import Parameters, Statistics
from .._inference.tiles import Tile
from .coding import Coding
from .default_priors import LEVELS, LOADING_SD, PAIR_SD

_SMALLEST = 1e-14  # of a probability that comes from a difference
_REACH = 5.5  # SDs of the random effect

# A covariance adds to the probabilities of agreeing, and takes from the others.
_SIGNS = np.array([[1, -1], [-1, 1]])[..., None, None, None]


def node_spacing(squared_loadings: float) -> float:
    """Return about the SD of u given a pattern, for the sum of the squared loadings in a class.

    With nodes that far apart the trapezoidal rule is exact to about exp(-2π²), or 1e-8.
    """
    return float(1 / np.sqrt(1 + 0.64 * squared_loadings))


def squared_loadings(loadings: Array, n_results: int) -> float:
    """Return the largest Σ b² of so many results, for (batch, classes, tests) loadings."""
    return float(np.sort(loadings**2)[..., -n_results:].sum(axis=2).max())


def normal_nodes(spacing: float) -> tuple[Array, Array]:
    """Return even nodes for a standard normal, and their weights."""
    each_side = int(_REACH / spacing)
    nodes = spacing * np.arange(-each_side, each_side + 1)
    return nodes, softmax(-(nodes**2) / 2)


class RandomEffectTests(Factor):
    """Tests that are independent given the class and a subject's u ~ N(0, 1) (Qu et al. 1996):

        P(level ≥ c | class k, u) = Φ(z √(1 + b²) + b u)

    Φ(z) is that probability averaged over u, and comes from "rates" (levels, tests, classes,
    batch). The b are "loadings" (tests, classes, batch). `values` holds its (rows, tests) columns.
    The integral over u is a sum over nodes that are `spacing` apart.
    """

    rules_out_classes = True

    def __init__(self, coding: Coding, values: Array, spacing: float) -> None:
        # Its features are the levels that exist, test by test. Each but a test's first has a cut.
        self.test, self.level = np.nonzero(coding.exists)
        self.indicators = coding.indicators(values)[self.test, self.level]
        self.above = np.flatnonzero(self.level)  # the feature just above each cut
        self.cuts = self.level[self.above], self.test[self.above]
        self.of_test = (self.cuts[1] == np.arange(len(coding.levels))[:, None]).astype(float)
        self.nodes, self.node_weights = normal_nodes(spacing)
        self.n_features = len(self.indicators)
        self.n_nodes = len(self.nodes)
        self._last: tuple[Parameters, tuple[Array, Array, Array]] | None = None

    def features(self, parameters: Parameters | None, tile: Tile) -> Array:
        return tile.of(self.indicators)

    def conditional_rates(self, parameters: Parameters) -> Array:
        """Return (levels, tests, nodes, classes, batch): P(level | class, u)."""
        conditional = self._conditional(parameters)[0]
        padded = np.full((*parameters["rates"].shape[:2], *conditional.shape[1:]), _SMALLEST)
        padded[self.level, self.test] = conditional
        return padded

    def coefficients(self, parameters: Parameters) -> tuple[Array, Array]:
        return np.log(self.node_weights)[:, None, None], np.log(self._conditional(parameters)[0])

    def gradient(self, parameters: Parameters, statistics: Statistics) -> Parameters:
        """By the chain rule. In the rates' slopes, the normal density's 1 / √(2π) cancels."""
        conditional, z, arguments = self._conditional(parameters)
        in_conditional = statistics.sums / conditional
        in_tails = in_conditional[self.above] - in_conditional[self.above - 1]
        in_arguments = in_tails * np.exp(-0.5 * arguments**2)
        over_nodes = in_arguments.sum(axis=1)

        loadings = parameters["loadings"][self.cuts[1]]
        stretch = np.sqrt(1 + loadings**2)
        by_cut = over_nodes * z * loadings / stretch
        by_cut += np.einsum("cqkb,q->ckb", in_arguments, self.nodes)
        in_loadings = (self.of_test @ by_cut.reshape(len(by_cut), -1)).reshape(-1, *z.shape[1:])
        in_rates = np.zeros(parameters["rates"].shape)
        in_rates[self.cuts] = over_nodes * stretch * np.exp(z**2 / 2)
        return {"rates": in_rates.cumsum(axis=0), "loadings": in_loadings / np.sqrt(2 * np.pi)}

    def _conditional(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        """Return the (features, nodes, classes, batch) rates, and at each cut z and Φ's arguments.

        A gradient follows its coefficients, so the last answer is kept.
        """
        last = self._last
        if last and last[0] is parameters:
            return last[1]
        tails = parameters["rates"][::-1].cumsum(axis=0)[::-1][self.cuts]
        z = ndtri(tails.clip(_SMALLEST, 1 - _SMALLEST))
        loadings = parameters["loadings"][self.cuts[1], None]
        arguments = z[:, None] * np.sqrt(1 + loadings**2) + loadings * self.nodes[:, None, None]
        tails = ndtr(arguments)
        rates = np.ones((self.n_features, *tails.shape[1:]))
        rates[self.above] = tails
        rates[self.above - 1] -= tails
        found = np.maximum(rates, _SMALLEST, out=rates), z, arguments
        self._last = parameters, found
        return found


class DependentPairs(Factor):
    """Pairs of yes/no tests with a covariance in each class (Dendukuri and Joseph 2001).

    Two tests that are positive at the rates a and b have the covariance t (min(a, b) - a b). The t
    are "dependence" (pairs, classes, batch), from 0 to 1. This factor stands beside the tests' own,
    and multiplies a pattern's probability by joint / independent.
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
        """Return the pairs' (2, 2, pairs, classes, batch) tables, joint and under independence.

        The largest covariance is the smaller of the two probabilities of disagreeing under
        independence.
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

        rates = parameters["rates"][:2]
        in_rates = np.zeros(parameters["rates"].shape)
        in_rates[:2, self.first] = (in_independent * rates[None, :, self.second]).sum(axis=1)
        in_rates[:2, self.second] = (in_independent * rates[:, None, self.first]).sum(axis=0)
        largest = np.minimum(independent[0, 1], independent[1, 0])
        return {"rates": in_rates, "dependence": in_covariance * largest}


def half_normal_prior(logs: Array) -> tuple[Array, Array]:
    """Return log(b exp(-b² / 2σ²)), summed over (batch, loadings), and its gradient."""
    squares = np.exp(2 * logs) / LOADING_SD**2
    return (logs - squares / 2).sum(axis=1), 1 - squares


def flexible_prior(logs: Array) -> tuple[Array, Array]:
    """Return the (batch,) log density of (batch, classes, tests), and its gradient.

    It is a mixture of two forms, times exp(-Σ b² / 2σ²), which trims its long tails.

    - A random effect: a class's logs lie around one of the `LEVELS`, from none to strong.
    - One pair, each as likely as the next: its two tests have strong loadings in every class, and
      the other tests' are at the lowest level.

    The data can hardly tell a pair's dependence from a dependence among all the other tests.
    Without the second form the prior would prefer the latter, and flatter the pair.
    """
    effect, in_effect = LEVELS.log_prior(logs.reshape(-1, logs.shape[2]))
    pair, in_pair = _one_pair(logs)
    density, shares = mix(np.column_stack([effect.reshape(len(logs), -1).sum(axis=1), pair]))
    partials = in_pair + shares[:, :1, None] * (in_effect.reshape(logs.shape) - in_pair)
    squares = np.exp(2 * logs) / LOADING_SD**2
    return density[:, 0] - np.einsum("bkj->b", squares) / 2, partials - squares


def around_pairs(pairs: Array, n_classes: int, n_tests: int) -> Array:
    """Return (pairs, classes * tests): the logs at the centre of the form for each pair."""
    in_pair = (pairs[:, :, None] == np.arange(n_tests)).any(axis=1)
    return np.tile(np.where(in_pair, 0.0, LEVELS.levels[0]), n_classes)


def _one_pair(logs: Array) -> tuple[Array, Array]:
    """Return log(Π_j low_j · mean over i ≠ j of r_i r_j), with r = high / low, and its derivatives.

    Those are a test's densities in the pair and outside it, on the scale of `LEVELS.log_prior`.
    """
    _, n_classes, n_tests = logs.shape
    z_low = (logs - LEVELS.levels[0]) / LEVELS.sd
    z_high = logs / PAIR_SD
    low = -np.einsum("bkj,bkj->bj", z_low, z_low) / 2
    high = n_classes * np.log(LEVELS.sd / PAIR_SD) - np.einsum("bkj,bkj->bj", z_high, z_high) / 2
    ratios = high - low
    total, shares = mix(ratios + _log_sum_of_others(ratios))
    member = 2 * shares[:, None]
    partials = -member * z_high / PAIR_SD - (1 - member) * z_low / LEVELS.sd
    return low.sum(axis=1) + total[:, 0] - np.log(max(n_tests * (n_tests - 1), 1)), partials


def _log_sum_of_others(logs: Array) -> Array:
    """Return log Σ_{j ≠ i} exp(logs_j) for each i, of (batch, terms).

    The largest term's others are summed afresh, since taking it from the total would lose them.
    """
    largest = np.arange(logs.shape[1]) == logs.argmax(axis=1)[:, None]
    total, shares = mix(logs)
    return np.where(largest, mix(logs - 1e9 * largest)[0], total + np.log1p(-shares * ~largest))
