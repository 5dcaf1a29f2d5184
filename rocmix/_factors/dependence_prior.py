"""Priors for the loadings of a random effect, as densities of their logs.

A loading b gives two tests a correlation of b² / (1 + b²) on the probit scale.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._inference.grids import mix
from .default_priors import LEVELS, LOADING_SD, PAIR_SD


def half_normal(logs: Array) -> tuple[Array, Array]:
    """Return log(b exp(-b² / 2σ²)), summed over (batch, loadings), and its gradient."""
    squares = np.exp(2 * logs) / LOADING_SD**2
    return (logs - squares / 2).sum(axis=1), 1 - squares


def flexible(logs: Array) -> tuple[Array, Array]:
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
    n_batch, n_classes, n_tests = logs.shape
    z_low, z_high = (logs - LEVELS.levels[0]) / LEVELS.sd, logs / PAIR_SD
    low = -np.einsum("bkj,bkj->bj", z_low, z_low) / 2
    high = n_classes * np.log(LEVELS.sd / PAIR_SD) - np.einsum("bkj,bkj->bj", z_high, z_high) / 2
    ratios = high - low
    terms = ratios[:, :, None] + ratios[:, None] - 1e9 * np.eye(n_tests)
    total, shares = mix(terms.reshape(n_batch, -1))
    member = 2 * shares.reshape(terms.shape).sum(axis=1, keepdims=True)
    partials = -member * z_high / PAIR_SD - (1 - member) * z_low / LEVELS.sd
    return low.sum(axis=1) + total[:, 0] - np.log(max(n_tests * (n_tests - 1), 1)), partials
