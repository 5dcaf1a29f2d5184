"""Prove the posterior of `LatentClassROC` with covariates.

    python -m benchmarks.proofs.covariates --full

As in `proofs/latent_class.py`, draws from the prior are weighted by their likelihood. Both are
written out here from the manual.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr, ndtri, softmax

import rocmix as rm
from benchmarks import common
from benchmarks.proofs.exact import chain_means, in_batches, standardised_errors

STUDY = pd.DataFrame(
    {
        "a": [0, 0, 0, 0, 1, 0, 0, 1, 1, 1, 0, 1],
        "b": [0, 0, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1],
        "c": [0, 0, 0, 0, 1, 0, 0, 1, 1, 1, 0, 1],
        "age": [5, 9, 30, 14, 41, 22, 35, 18, 60, 27, 8, 47],
        "sex": list("fmffmmfmfmfm"),
        "herd": np.arange(12) // 4,
    }
)
KNOWN = np.array([-1, -1, -1, 0, -1, -1, -1, -1, -1, 1, -1, -1])


@dataclass(frozen=True)
class Case:
    herds: bool = False
    shared: bool = False  # a random effect
    one_test: bool = False  # with stated priors
    known: str = ""  # two subjects' classes, as "exact" or "panel"


CASES = [
    Case(one_test=True),
    Case(herds=True),
    Case(shared=True, known="exact"),
    Case(herds=True, known="panel"),
]


def weighted_prior(case, size, rng):
    """Return (draws, quantities) and log weights."""
    survey = (KNOWN < 0) | (case.known != "panel")
    x = np.column_stack([STUDY.age, STUDY.sex == "m"])
    x = (x - x[survey].mean(axis=0)) / [2 * x[survey, 0].std(), 1]
    slopes = rng.normal(0, 2.5, (size, 2))
    intercepts = rng.logistic(size=(size, 1))
    if case.herds:
        scores = np.linspace(-2, 2, 13)
        sds = np.exp(0.6 * rng.choice(scores, (size, 1), p=softmax(-(scores**2) / 2)))
        intercepts = rng.normal(rng.normal(0, 1.8, (size, 1)), sds, (size, 3))[:, STUDY.herd]
    risks = expit(intercepts + slopes @ x.T)

    tests = "a" if case.one_test else "abc"
    positive = rng.random((size, 2, len(tests)))
    if case.one_test:
        positive = rng.beta([[2], [16]], [[18], [4]], positive.shape)
    loading = np.abs(rng.normal(0, 1.5, (size, 1, 1, 1))) * case.shared
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(30 if case.shared else 1)
    given_u = ndtr(ndtri(positive)[..., None] * np.hypot(1, loading) + loading * nodes)

    log_weights = np.zeros(size)
    for i, results in enumerate(STUDY[list(tests)].to_numpy()):
        joint = np.where(results[:, None], given_u, 1 - given_u).prod(axis=2) @ node_weights
        if survey[i]:
            joint *= np.column_stack([1 - risks[:, i], risks[:, i]])
        known = case.known and KNOWN[i] >= 0
        log_weights += np.log((joint[:, KNOWN[i]] if known else joint.sum(axis=1)) + 1e-300)
    if not case.known:
        log_weights[positive[:, 1].sum(axis=1) <= positive[:, 0].sum(axis=1)] = -np.inf
    prevalence = (rng.dirichlet(np.ones(survey.sum()), size) * risks[:, survey]).sum(axis=1)
    logs = slopes / [2 * STUDY.age[survey].std(ddof=0), 1]
    return np.column_stack([logs, prevalence, positive[:, 1]]), log_weights


def fit(case, seed):
    prior = rm.Prior(sensitivity=stats.beta(16, 4), specificity=stats.beta(18, 2))
    model = rm.LatentClassROC(
        dependence="shared" if case.shared else "none",
        population="herd" if case.herds else None,
        prior=prior if case.one_test else None,
        reference=case.known or "exact",
        covariates=["age", "sex"],
        random_state=seed,
    )
    unused = ["b", "c"] * case.one_test + ["herd"] * (not case.herds)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.ReliabilityWarning)
        return model.fit(STUDY.drop(columns=unused), KNOWN if case.known else None)


def moments(values):
    return np.hstack([values, values**2, values[:, :1] * values[:, 1:]])


def z_scores(case, n_prior, n_draws, seed):
    values, weights = in_batches(weighted_prior, case, n_prior, seed)
    model, method = fit(case, seed), rm.Posterior(n_draws, n_chains=50)
    prevalence, sensitivity = model._intervals(0.95, method, [rm.Prevalence(), rm.Sensitivity()])
    logs = np.log(model._odds_ratios(0.95, method).replicates)
    draws = np.hstack([logs, prevalence.replicates[:, :1], sensitivity.replicates])
    return standardised_errors(moments(values), weights, chain_means(moments(draws), 50))


def exact(arguments):
    for case in CASES:
        z = z_scores(case, *((600_000, 20_000) if arguments.full else (200_000, 2000)), seed=1)
        yield vars(case) | {"statistics": len(z), "largest_z": np.abs(z).max()}


if __name__ == "__main__":
    arguments = common.parse_arguments(__doc__, ["exact"])
    common.report("proof_covariates", exact(arguments), arguments.full)
