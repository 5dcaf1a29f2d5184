"""Prove that LatentClassROC's sampler has the posterior that the manual states.

    python -m benchmarks.proofs.latent_class --full

A small study's posterior is found by weighting draws from the prior with their likelihood. The
sampler, from its real starts, must give the same means and spreads. The prior and the likelihood
are written out here from the manual, and share no code with the package's.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import rocmix as rm
from benchmarks import common
from benchmarks.proofs.exact import chain_means, in_batches, standardised_errors

PATTERNS = np.array([[1, 1, 1, 1], [1, 1, 0, 1], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]])
COUNTS = np.array([3, 1, 1, 1, 4])


@dataclass(frozen=True)
class Case:
    dependence: str
    belief: bool = False  # the first test's sensitivity is Beta(8, 3)


CASES = [Case("none"), Case("none", True), Case("shared"), Case("pair", True), Case("auto")]


def weighted_prior(case, size, rng):
    """Return (draws, quantities): prevalence, sensitivities and specificities; and log weights."""
    share, right = rng.random(size), rng.beta(1 + 2 * (case.dependence == "auto"), 1, (size, 2, 4))
    if case.belief:
        right[:, 1, 0] = rng.beta(8, 3, size)
    positive = np.stack([1 - right[:, 0], right[:, 1]], axis=1)
    rising = positive[:, 1].sum(axis=1) > positive[:, 0].sum(axis=1)
    share, positive, size = share[rising], positive[rising], rising.sum()
    loadings, log_weights = np.zeros((size, 2, 4)), np.zeros(size)
    if case.dependence == "shared":
        loadings += np.abs(rng.normal(0, 1.5, (size, 1, 1)))
    if case.dependence == "auto":
        loadings = np.exp(rng.normal(rng.choice([-2, -1, 0], (size, 2, 1)), 1.2, loadings.shape))
        in_pair = rng.permuted(np.tile([True, True, False, False], (size, 1, 1)), axis=2)
        paired = rng.lognormal(
            np.where(in_pair, 0, -2), np.where(in_pair, 0.5, 1.2), loadings.shape
        )
        loadings = np.where(rng.random((size, 1, 1)) < 0.5, paired, loadings)
        log_weights -= (loadings**2).sum(axis=(1, 2)) / (2 * 1.5**2)
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(30 if loadings.any() else 1)
    probits = ndtri(positive) * np.sqrt(1 + loadings**2)
    given = ndtr(probits[..., None] + loadings[..., None] * nodes)  # (draws, 2, tests, nodes)
    a, b = positive[..., 0], positive[..., 1]
    covariance = rng.random(a.shape) * (np.minimum(a, b) - a * b) * (case.dependence == "pair")
    for pattern, count in zip(PATTERNS, COUNTS, strict=True):
        each = np.where(pattern[:, None], given, 1 - given)
        pair = each[:, :, 0] * each[:, :, 1] + covariance[..., None] * (-1) ** pattern[:2].sum()
        chances = pair * each[:, :, 2] * each[:, :, 3] @ node_weights
        log_weights += count * np.log((1 - share) * chances[:, 0] + share * chances[:, 1] + 1e-300)
    return np.column_stack([share, positive[:, 1], 1 - positive[:, 0]]), log_weights


def moments(values):
    return np.hstack([values, (values - 0.7) ** 2])


def z_scores(case, n_prior, n_draws, seed):
    """Compare the means of the prevalence, each rate, and their squares."""
    values, weights = in_batches(weighted_prior, case, n_prior, seed)
    dependence = [(0, 1)] if case.dependence == "pair" else case.dependence
    prior = rm.Prior(sensitivity={0: stats.beta(8, 3)}) if case.belief else None
    model = rm.LatentClassROC(dependence=dependence, prior=prior, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.ReliabilityWarning)
        model.fit(PATTERNS, sample_weight=COUNTS)
    measures = [rm.Prevalence(), rm.Sensitivity(), rm.Specificity()]
    results = model._intervals(0.95, rm.Posterior(n_draws, n_chains=50), measures)
    draws = np.hstack([results[0].replicates[:, :1], *(r.replicates for r in results[1:])])
    return standardised_errors(moments(values), weights, chain_means(moments(draws), 50))


def exact(arguments):
    for case in CASES:
        z = z_scores(case, *((2_000_000, 20_000) if arguments.full else (200_000, 2000)), seed=1)
        yield vars(case) | {"statistics": len(z), "largest_z": np.abs(z).max()}


if __name__ == "__main__":
    arguments = common.parse_arguments(__doc__, ["exact"])
    common.report("proof_latent_class", exact(arguments), arguments.full)
