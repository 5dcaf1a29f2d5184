"""Prove the posterior of `LatentClassROC` with herds, a panel or a continuous test.

    python -m benchmarks.proofs.field --full

As in `proofs/latent_class.py`, draws from the prior are weighted by their likelihood. Both are
written out here from the manual. Each herd's prevalence is drawn, so this tests the grid too.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr, ndtri, softmax

import rocmix as rm
from benchmarks import common
from benchmarks.proofs.exact import chain_means, in_batches, standardised_errors

# By subject: the herd, two yes/no tests, and a third test that is yes/no or else continuous.
HERD = np.array([0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2])
YES_NO = np.array([[0, 0, 0, 0, 1, 0, 0, 1, 1, 1, 0, 1], [0, 0, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1]])
READING = np.array([1, 4, 2, 6, 10, 3, 7, 8, 12, 9, 5, 11])
BELOW = np.array([3, 6, 9])  # subjects under each cut between its bins
PANEL = np.array([-1, -1, -1, 0, -1, -1, -1, -1, -1, 1, -1, -1])


@dataclass(frozen=True)
class Case:
    continuous: bool = False
    shared: bool = False  # a random effect
    panel: bool = False
    known_herd: bool = False  # a fourth herd is known to be free, so the others are not summed out


CASES = [Case(), Case(panel=True), Case(known_herd=True), Case(True), Case(True, shared=True)]


def herd_prevalences(case, size, rng):
    if case.known_herd:
        scores = np.linspace(-2, 2, 13)
        sds = np.exp(0.6 * rng.choice(scores, (size, 1), p=softmax(-(scores**2) / 2)))
        return expit(rng.normal(rng.normal(0, 1.8, (size, 1)), sds, (size, 3)))
    logits = rng.normal(rng.logistic(size=(size, 1)), rng.lognormal(0, 0.6, (size, 1)), (size, 3))
    return expit(logits) * (rng.random((size, 3)) > rng.beta(1, 4, (size, 1)))


def assay_tails(size, rng):
    """Return (draws, classes, cuts): the chances above each cut."""
    scores = ndtri(BELOW / len(READING))
    smooth = 0.8**2 * np.exp(-(((scores[2] - scores[0]) / 0.7) ** 2) / 2)
    covariance = np.where(np.eye(2), 0.8**2 + 0.4**2, smooth)
    steps = np.diff(scores) * np.exp(rng.multivariate_normal([0, 0], covariance, size))
    z = rng.normal(scores[1], 1.5, (size, 1)) + np.column_stack(
        [-steps[:, 0], 0 * steps[:, 0], steps[:, 1]]
    )
    mean, log_sd, tails, skew = rng.normal([1.5, 0, 0, 0], [1.5, 0.5, 0.2, 0.3], (size, 4)).T[
        ..., None
    ]
    w = np.sinh(np.exp(tails) * np.arcsinh((z - mean) / np.exp(log_sd)) - skew)
    return ndtr(-np.stack([z, w], axis=1))


def weighted_prior(case, size, rng):
    """Return (draws, quantities) and log weights."""
    prevalence, tails = herd_prevalences(case, size, rng), list(rng.random((3, size, 2, 1)))
    levels = [*YES_NO, (READING > 7) * 1]
    if case.continuous:
        tails[2], levels[2] = assay_tails(size, rng), np.searchsorted(BELOW, READING)
    loading = np.abs(rng.normal(0, 1.5, (size, 1, 1, 1))) * case.shared
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(30 if case.shared else 1)
    given = []
    for own in tails:
        above = ndtr(ndtri(own)[..., None] * np.hypot(1, loading) + loading * nodes)
        given.append(
            -np.diff(above, axis=2, prepend=1, append=0)
        )  # (draws, classes, levels, nodes)

    log_weights = np.zeros(size)
    for i, herd in enumerate(HERD):
        chances = (
            np.prod([own[:, :, level[i]] for own, level in zip(given, levels, strict=True)], axis=0)
            @ node_weights
        )
        mixed = (1 - prevalence[:, herd]) * chances[:, 0] + prevalence[:, herd] * chances[:, 1]
        log_weights += np.log(
            (chances[:, PANEL[i]] if case.panel and PANEL[i] >= 0 else mixed) + 1e-300
        )
    if case.known_herd:  # its one subject is negative on every test
        log_weights += np.log(np.prod([1 - own[:, 0, 0] for own in tails], axis=0))
    if not case.panel:
        severity = sum(own.mean(axis=2) for own in tails)
        log_weights[severity[:, 1] <= severity[:, 0]] = -np.inf
    rates = [own[:, k, own.shape[2] // 2] for k in (1, 0) for own in tails]
    return np.column_stack([prevalence, *rates]), log_weights


def moments(values):
    return np.hstack([values, (values - 0.7) ** 2, values[:, :1] == 0])


def fit(case, seed):
    X = np.column_stack([*YES_NO, READING if case.continuous else READING > 7, HERD])
    model = rm.LatentClassROC(
        dependence="shared" if case.shared else "none",
        population=3,
        prior=rm.Prior(prevalence={3: 0}) if case.known_herd else None,
        continuous=[2] if case.continuous else None,
        reference="panel" if case.panel else "exact",
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.ReliabilityWarning)
        return model.fit(
            np.vstack([X, [0, 0, 0, 3]]) if case.known_herd else X, PANEL if case.panel else None
        )


def z_scores(case, n_prior, n_draws, seed):
    values, weights = in_batches(weighted_prior, case, n_prior, seed)
    cuts = [1, 1, 6.5 if case.continuous else 1]
    measures = [
        *(rm.Prevalence(population=g) for g in range(3)),
        rm.Sensitivity(cuts),
        rm.Specificity(cuts),
    ]
    *herds, sensitivity, specificity = fit(case, seed)._intervals(
        0.95, rm.Posterior(n_draws, n_chains=50), measures
    )
    draws = np.hstack(
        [*(r.replicates[:, :1] for r in herds), sensitivity.replicates, 1 - specificity.replicates]
    )
    return standardised_errors(moments(values), weights, chain_means(moments(draws), 50), 1e-12)


def exact(arguments):
    for case in CASES:
        z = z_scores(case, *((2_000_000, 20_000) if arguments.full else (200_000, 2000)), seed=1)
        yield vars(case) | {"statistics": len(z), "largest_z": np.abs(z).max()}


if __name__ == "__main__":
    arguments = common.parse_arguments(__doc__, ["exact"])
    common.report("proof_field", exact(arguments), arguments.full)
