"""R-hat and the effective sample size, as Vehtari and others (2021) define them.

Draws have shape (draws, chains, quantities) throughout.

Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718.
"""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from .._checks import Array


def r_hat(draws: Array) -> Array:
    """Return each quantity's R-hat: the larger of its bulk and its folded (tail) value.

    Each is sqrt(var+ / W) on the normal scores of split chains; see `_variances`. Folding replaces
    a draw by its distance from the median, so that chains of unequal spread are noticed too.
    """
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    ratios = []
    for values in (halves, folded):
        within, total = _variances(_normal_scores(values))
        ratios.append(total / within)
    return np.sqrt(np.maximum(*ratios))


def effective_size(draws: Array) -> Array:
    """Return each quantity's bulk effective sample size, S / τ for S draws in all.

    τ = -1 + 2 Σ_t ρ_t, with ρ_t = 1 - (W - mean autocovariance at lag t) / var+. The sum runs over
    pairs of lags while they are positive, each capped by the one before (Geyer 1992).
    """
    scores = _normal_scores(_split(draws))
    length, n_chains, n_quantities = scores.shape
    within, total = _variances(scores)
    correlations = 1 - (within - _autocovariances(scores).mean(axis=1)) / total
    correlations[0] = 1

    n_pairs = max((length - 1) // 2, 1)
    even = correlations[0 : 2 * n_pairs : 2]
    pairs = even + correlations[1 : 2 * n_pairs : 2]
    ends = pairs <= 0
    ends[-1] = True
    last = ends.argmax(axis=0)
    before_last = np.arange(n_pairs)[:, None] < last
    tau = -1 + 2 * (np.minimum.accumulate(pairs) * before_last).sum(axis=0)
    tau += np.maximum(even[last, np.arange(n_quantities)], 0)  # half of the pair that ends the sum

    size = length * n_chains
    return size / np.maximum(tau, 1 / np.log10(size))


def convergence(draws: Array) -> tuple[float, float]:
    """Return the largest R-hat and the smallest effective size among the quantities."""
    return max(float(r_hat(draws).max()), 1.0), float(effective_size(draws).min())


def by_chain(values: Array, chains: Array) -> Array:
    """Sort (draws, quantities) values by their (draws,) chains, each cut to the shortest."""
    own = [values[chains == chain] for chain in np.unique(chains)]
    return np.stack([each[: min(map(len, own))] for each in own], axis=1)


def _split(draws: Array) -> Array:
    """Make two chains of each, so that a drift shows as a disagreement."""
    half = len(draws) // 2
    return np.nan_to_num(np.concatenate([draws[:half], draws[-half:]], axis=1))


def _normal_scores(draws: Array) -> Array:
    """Return Φ⁻¹((rank - 3/8) / (S + 1/4)), with ranks over all S draws of all chains."""
    pooled = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T)
    ranks = rankdata(pooled, axis=1).T
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(scores: Array) -> tuple[Array, Array]:
    """Return W, the mean variance within chains, and var+ = W (N - 1) / N + Var(chain means).

    A quantity that never varies gets equal, tiny values of both, and so an R-hat of 1.
    """
    length = len(scores)
    within = scores.var(axis=0, ddof=1).mean(axis=0)
    between = scores.mean(axis=0).var(axis=0, ddof=1)
    total = within * (length - 1) / length + between
    return np.maximum(within, 1e-30), np.maximum(total, 1e-30)


def _autocovariances(scores: Array) -> Array:
    """Return (lags, chains, quantities), with the divisor N, by the Fourier transform."""
    length = len(scores)
    padded = fft.next_fast_len(2 * length)
    spectrum = fft.rfft(scores - scores.mean(axis=0), padded, axis=0)
    return fft.irfft(np.abs(spectrum) ** 2, padded, axis=0)[:length] / length
