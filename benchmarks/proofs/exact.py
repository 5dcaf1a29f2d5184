"""What the proofs share: an exact posterior by importance sampling, set against the chains."""

import numpy as np
from scipy.special import softmax


def in_batches(weighted_prior, case, n_prior, seed):
    """Return (draws, quantities) from the prior, and their weights, which add up to 1."""
    rng = np.random.default_rng(seed)
    parts = [weighted_prior(case, 20_000, rng) for _ in range(n_prior // 20_000)]
    values, log_weights = map(np.concatenate, zip(*parts, strict=True))
    return values, softmax(log_weights)


def chain_means(draws, n_chains):
    """Return (chains, quantities), from (draws, quantities) in which the chains take turns."""
    return draws.reshape(-1, n_chains, draws.shape[1]).mean(axis=0)


def standardised_errors(values, weights, by_chain, least_variance=0):
    """Return the (quantities,) z scores of the chains' means, against the weighted `values`' mean.

    The variance is the importance sample's, Σ w² (x - mean)², plus that between the chains.
    """
    exact = weights @ values
    variance = weights**2 @ (values - exact) ** 2 + by_chain.var(axis=0, ddof=1) / len(by_chain)
    return (by_chain.mean(axis=0) - exact) / np.sqrt(variance + least_variance)
