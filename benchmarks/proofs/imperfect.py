"""Prove that `ImperfectReferenceROC`'s chains have the posterior that the manual states.

    python -m benchmarks.proofs.imperfect --full

With few verified subjects, importance sampling from the prior gives the exact posterior. The
likelihood and the beliefs' factor are written out here, subject by subject, and share no code with
the sampler's. Each coefficient's chance of being below the prior's median is compared.
"""

import warnings
from dataclasses import asdict, dataclass

import numpy as np
from scipy import stats
from scipy.special import logit, logsumexp, softmax

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.proofs.exact import chain_means, standardised_errors
from rocmix._models.conditional.imperfect.posterior import step_posterior

N_SUBJECTS, N_VERIFIED = 150, 10


@dataclass(frozen=True)
class Case:
    n_classes: int = 2
    n_tests: int = 2
    gaps: bool = False
    uneven: bool = False
    belief: bool = False


CASES = [
    Case(),
    Case(n_tests=1, gaps=True),
    Case(n_classes=3, gaps=True),
    Case(n_tests=5, uneven=True),
    Case(belief=True),
]


def fit(case, seed):
    """Fit the case's one study, with a seed of its own."""
    rng, shape = np.random.default_rng(1), (case.n_classes, case.n_tests)
    means = np.arange(case.n_classes)[:, None] * np.ones(shape)
    design = rm.datasets.ContinuousDesign(
        means,
        np.eye(case.n_tests),
        [N_SUBJECTS // case.n_classes] * case.n_classes,
        verification=0.7 if case.gaps else 1,
        reference_error=0.2,
        error_correlation=0.4,
        validation=N_VERIFIED,
    )
    study = design.sample_validated(rng)
    chances = study.probability * rng.uniform(0.3, 1.7, N_SUBJECTS) if case.uneven else None
    prior = rm.Prior(reference_accuracy={1: (0.6, 0.9)}, prevalence=(0.3, 0.7))
    model = rm.ImperfectReferenceROC(prior=prior if case.belief else None, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model._sample(study.X, study.y, None, study.verified, chances)


def chances_of(model, coefficients, row):
    """Return (draws, classes) for one row of the study."""
    cohort, n_classes = model.cohort, model.study.n_classes
    features = cohort.regressors.features(model.study.values[[row]])
    of_label = softmax(np.append(0, cohort.regressors.label_model.coefficients[0] @ features))
    if cohort.labels[row] >= 0:
        of_label = np.eye(n_classes)[cohort.labels[row]]
    total = 0
    for label in np.flatnonzero(of_label):
        terms = cohort.regressors(features, np.array([label]), cohort.marks[:, [row]])[:, 0]
        log_odds = np.pad((coefficients @ terms).cumsum(axis=1), ((0, 0), (1, 0)))
        total = total + of_label[label] * softmax(log_odds, axis=1)
    return total


def belief_factor(model, coefficients):
    """Return the log of the stated density of two logits, over the default's."""
    ill = np.array([chances_of(model, coefficients, row)[:, 1] for row in range(N_SUBJECTS)])
    shares = np.array(
        [ill[model.cohort.labels == 1].sum(axis=0) / ill.sum(axis=0), ill.mean(axis=0)]
    )
    stated = step_posterior(model.cohort, model.beliefs, model.prior).evidence[0]
    shares = shares.T.clip(1e-12, 1 - 1e-12)
    density = stats.beta.logpdf(shares, stated.a, stated.b) + np.log(shares * (1 - shares))
    whitened, default = (logit(shares) - stated.centre) @ stated.whitening, stated.default
    terms = stats.norm.logpdf(whitened.clip(-6, 6)[:, None], default.means, default.sds).sum(axis=2)
    return density.sum(axis=1) - logsumexp(terms, axis=1, b=default.weights)


def z_scores(case, n_exact, n_runs):
    models = [fit(case, seed) for seed in range(n_runs)]
    model, rng = models[0], np.random.default_rng(2)
    prior, study = model.prior, model.study
    component = rng.choice(len(prior.weights), n_exact, p=prior.weights)
    coefficients = prior.coordinates.coefficients(
        rng.normal(prior.means[component], prior.sds[component])
    )
    log_weights = sum(
        np.log(chances_of(model, coefficients, row)[:, study.labels[row]] + 1e-300)
        for row in np.flatnonzero(study.verified)
    )
    weights = softmax(log_weights + (belief_factor(model, coefficients) if case.belief else 0))

    middle = np.median(coefficients, axis=0)
    below = (coefficients < middle).reshape(n_exact, -1)
    drawn = [(each.draws < middle).reshape(len(each.draws), -1) for each in models]
    by_chain = np.vstack([chain_means(own, model.mixing.n_chains) for own in drawn])
    return standardised_errors(below, weights, by_chain)


def rows(arguments):
    for case in CASES:
        z = z_scores(case, *((400_000, 20) if arguments.full else (30_000, 2)))
        yield asdict(case) | {"quantities": len(z), "largest_z": float(np.abs(z).max())}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["exact"])
    report("proof_imperfect", rows(arguments), arguments.full)
