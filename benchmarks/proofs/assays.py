"""Prove the mixtures' sampler with limits, gaps, panels, beliefs and coarsening.

    python -m benchmarks.proofs.assays --full

On a study of eight subjects, draws from the prior of `proofs/mixtures.py`, weighted by a likelihood
that is written out here, give the exact posterior. Thousands of chains must then have the same
means.
"""

import numpy as np
from scipy import stats
from scipy.special import ndtr, softmax

from benchmarks import common
from benchmarks.proofs import mixtures as proof
from benchmarks.proofs.exact import standardised_errors

VALUES = np.array(
    [
        [-0.6, -0.7],
        [-0.6, 0.1],
        [0.2, -0.7],
        [-0.1, -0.3],
        [1.1, 0.4],
        [1.9, 0.9],
        [0.8, 0.9],
        [1.4, -0.1],
    ]
)
LABELS = np.array([0, 0, 1, -1, -1, 1, -1, -1])
SIDES = np.array([[-1, -1], [-1, 0], [0, -1], [0, 0], [0, 0], [0, 1], [0, 1], [0, 0]], np.int8)
GAPS = [3, 7], [0, 1]  # rows and tests
BELIEFS = {"prevalence": (6, 3), "accuracy": (8, 3), "reference_accuracy": (5, 4)}  # betas
REFERENCES = {
    "plain": "none",
    "incomplete": "none",
    "panel": "panel",
    "beliefs": "imperfect",
    "coarsened": "none",
}
POWER = 0.4
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)


def study_of(case):
    values, incomplete = VALUES.copy(), case == "incomplete"
    if incomplete:
        values[GAPS] = np.nan
    labels = LABELS if REFERENCES[case] != "none" else np.full(len(LABELS), -1)
    return values, SIDES * incomplete, labels


def row_chances(means, covariances, values, sides):
    """Return the density or chance of one row of two tests, for each draw and class."""
    sds = np.sqrt(np.einsum("...ii->...i", covariances))
    rho, z = covariances[..., 0, 1] / sds.prod(axis=-1), (values - means) / sds
    first, second = sorted(range(2), key=lambda j: (np.isnan(values[j]), abs(sides[j])))
    root, z1, z2 = np.sqrt(1 - rho**2), z[..., first], z[..., second]
    if sides[first]:  # both are censored: integrate over the first one's tail
        tail = ndtr(-sides[first] * z1)[..., None]
        inner = -sides[first] * stats.norm.ppf(tail * (NODES + 1) / 2 + 1e-300)
        given = (z2[..., None] - rho[..., None] * inner) / root[..., None]
        return tail[..., 0] * (ndtr(-sides[second] * given) @ NODE_WEIGHTS) / 2
    density, given = stats.norm.pdf(z1) / sds[..., first], (z2 - rho * z1) / root
    if np.isnan(values[second]):
        return density
    if sides[second]:
        return density * ndtr(-sides[second] * given)
    return density * stats.norm.pdf(given) / (sds[..., second] * root)


def areas(draws):
    variances = np.einsum("nkii->ni", draws["covariances"])
    return ndtr(np.diff(draws["means"], axis=1)[:, 0] / np.sqrt(variances))


def log_weights(case, draws):
    total = 0.0
    for values, sides, label in zip(*study_of(case), strict=True):
        chances = row_chances(draws["means"], draws["covariances"], values, sides)
        if case == "panel" and label >= 0:
            total += np.log(chances[:, label])
        else:
            chances *= draws["confusion"][:, :, label] if label >= 0 else 1
            total += np.log((chances * draws["proportions"]).sum(axis=1))
    if case == "beliefs":  # two take the place of a default, and one multiplies it
        share, right = draws["proportions"][:, 1], draws["confusion"][:, 0, 0]
        total += stats.beta.logpdf(share, *BELIEFS["prevalence"]) - stats.beta.logpdf(
            share, 0.5, 0.5
        )
        total += stats.beta.logpdf(right, *BELIEFS["reference_accuracy"]) - stats.beta.logpdf(
            right, 4, 1
        )
        total += stats.beta.logpdf(areas(draws)[:, 0], *BELIEFS["accuracy"])
    return np.nan_to_num(total * (POWER if case == "coarsened" else 1), nan=-np.inf)


def narrow_levels(draws):
    """Bring the levels, N(0, 2²) in total SDs, nearer the data. Return the weights that undo it."""
    offsets = draws["means"].mean(axis=1) - proof.CENTRE
    draws["means"] -= 0.75 * offsets[:, None]
    levels = offsets / 4 / np.sqrt(np.diag(proof.TOTAL))
    return (stats.norm.logpdf(levels, 0, 2) - stats.norm.logpdf(levels, 0, 0.5)).sum(axis=1)


def watched(draws):
    sds = np.sqrt(np.einsum("nkii->nki", draws["covariances"]))
    parts = [draws["proportions"][:, 1], np.tanh(draws["means"] / 2), np.log(sds), areas(draws)]
    parts += [draws["covariances"][..., 0, 1] / sds.prod(axis=2)]
    parts += [draws["confusion"][..., 0]] if "confusion" in draws else []
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def run_sampler(case, start, n_steps, rng):
    """Only this function knows the package."""
    from rocmix._beliefs import Belief
    from rocmix._distributions import Scale
    from rocmix._factors.covariance_types import STRUCTURES
    from rocmix._factors.moments import moment_sums
    from rocmix._inference.chains import Chains, Launch
    from rocmix._inference.likelihood import Likelihood, Settings
    from rocmix._inference.posterior import FactorPosterior
    from rocmix._models.latent.mixture.specification import MixtureBeliefs, NormalMixture
    from rocmix._study import Study

    values, sides, labels = study_of(case)
    ones, sides = np.ones(2), sides if sides.any() else None
    study = Study(values, labels, np.ones(len(labels)), ones, np.arange(2), None, sides=sides)
    stated = [{k: Belief(*BELIEFS[name])} for name, k in zip(BELIEFS, (1, 0, 0), strict=True)]
    beliefs = MixtureBeliefs(*stated) if case == "beliefs" else MixtureBeliefs()
    mixture = NormalMixture(Scale.plain(ones), STRUCTURES["full"], REFERENCES[case], 1e-8, beliefs)
    likelihood = Likelihood(study, mixture, Settings())
    sums = np.full((likelihood.n_features, 2, 1), n_surveyed(case) / 2)
    sums[likelihood.places[1]] = moment_sums(
        sums[0], proof.CENTRE[:, None, None], proof.TOTAL[..., None, None]
    )
    pairs = zip(likelihood.factors, likelihood.statistics(sums), strict=True)
    priors, power = [f.prior(own) for f, own in pairs], POWER if case == "coarsened" else 1.0
    start = {name: values.T for name, values in start.items()}
    posterior = FactorPosterior(likelihood, priors, power * study.counts, start)
    chains = Chains(Launch(posterior, posterior.positions(start), 30, ridged=True), rng)
    positions = [chains.advance() for _ in range(n_steps)][-1]
    return {name: values.T for name, values in posterior.parameters(positions).items()}


def n_surveyed(case):
    return (LABELS < 0).sum() if case == "panel" else len(LABELS)


def z_scores(case, n_draws, n_chains, n_steps, seed):
    """Chains start from the prior, so those that stood still would fail."""
    rng, labels = np.random.default_rng(seed), {"panel": "some", "beliefs": "fallible"}
    kind, batches = proof.Case(labels.get(case, "none")), []
    while sum(len(batch["means"]) for batch in batches) < n_draws:
        batches.append(proof.draw_prior(rng, 100_000, kind, n_surveyed(case)))
    draws = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    start = {name: values[:n_chains].copy() for name, values in draws.items()}
    with np.errstate(all="ignore"):
        logs = narrow_levels(draws) + log_weights(case, draws)
        sampled = watched(run_sampler(case, start, n_steps, rng))
    weights = softmax(logs)
    return standardised_errors(watched(draws), weights, sampled), 1 / (weights @ weights)


def exact(arguments):
    for case in REFERENCES:
        sizes = (1_000_000, 4000, 40) if arguments.full else (60_000, 400, 15)
        z, effective = z_scores(case, *sizes, seed=1)
        row = {"case": case, "statistics": len(z)}
        yield row | {"largest_z": np.abs(z).max(), "effective_weights": effective}


if __name__ == "__main__":
    arguments = common.parse_arguments(__doc__, {"exact": exact})
    common.report("proof_assays", exact(arguments), arguments.full)
