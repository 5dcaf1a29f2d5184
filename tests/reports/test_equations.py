"""The printed model is the one that is sampled, and only priors that were used are listed."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from rocmix import GaussianMixtureROC2, LatentClassROC, Prior, datasets
from rocmix._models.latent.latent_class.description import describe
from rocmix._models.latent.latent_class.posterior import PatternPosterior
from rocmix._reports.description import description_blocks, description_sentences
from rocmix._tables import Equations

X = datasets.BinaryDesign([0.9, 0.8, 0.85, 0.7], 0.9, [60, 40]).sample(0).X
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)


def printed(model):
    description = describe(model, True, False, None)
    lines = [line for b in description.equations if isinstance(b, Equations) for line in b.lines]
    return " ".join(lines), {prior.quantity: prior.distribution for prior in description.priors}


def assert_same_density(model, rewritten):
    """`rewritten` takes prev, p[k,j], b[k,j] and t[k], and gives a density of logits and logs."""
    target = PatternPosterior(model._sampled_structure, model.study, 0.05)
    target.precision = float
    rng = np.random.default_rng(0)
    at = model.structure.parameters(model.optima[:1].clip(-2, 2).repeat(6, axis=0))
    positions = target.positions(at, -0.5, np.empty((6, 0)))
    positions += rng.normal(0, 0.4, positions.shape)
    at = target.structure.parameters(positions)
    draws = zip(at.prevalence[:, 0, 1], at.rates[..., 1], at.loadings, at.dependence, strict=True)
    gaps = target.log_density(positions) - [rewritten(*draw) for draw in draws]
    assert np.ptp(gaps) < 1e-3


def beta_on_logit(p, a, b):
    return np.sum(stats.beta.logpdf(p, a, b) + np.log(p * (1 - p)))


def test_the_default_latent_class_model_can_be_rewritten_from_its_report():
    model = LatentClassROC(dependence="none", n_init=2, random_state=0).fit(X)._model
    model = model.restated(model.structure, flexible=True)
    lines, priors = printed(model)
    assert "Phi(probit(p[j,k]) * sqrt(1 + b[j,k]^2) + b[j,k] * u[i])" in lines
    assert priors == {
        "prev": "Beta(1, 1)",
        "each sensitivity Se[j]": "Beta(3, 1)",
        "each specificity Sp[j]": "Beta(3, 1)",
        "all the log b[j,k]": "an equal mixture of forms A and B, with its density multiplied by "
        "exp(-sum(b^2) / 4.5)",
        "form A: all tests dependent": "Normal(h[k], SD 1.2), where each h[k] is -2, -1 or 0, "
        "equally likely",
        "form B: one pair dependent": "Normal(0, SD 0.5) for one pair of tests, each pair equally "
        "likely, and Normal(-2, SD 1.2) for the other tests",
    }

    def rewritten(prev, p, b, _):
        positive = ndtr((ndtri(p) * np.sqrt(1 + b**2))[..., None] + b[..., None] * NODES)
        given_u = np.where(np.asarray(X)[:, None, :, None] == 1, positive, 1 - positive).prod(2)
        likelihood = np.log(given_u @ WEIGHTS @ [1 - prev, prev]).sum()
        logs = np.log(b)
        by_level = [stats.norm.pdf(logs, h, 1.2).prod(axis=1) for h in (-2, -1, 0)]
        form_a = np.mean(by_level, axis=0).prod()
        inside, outside = stats.norm.pdf(logs, 0, 0.5), stats.norm.pdf(logs, -2, 1.2)
        pairs = [np.isin(range(4), pair) for pair in combinations(range(4), 2)]
        form_b = np.mean([np.where(pair, inside, outside).prod() for pair in pairs])
        rates = beta_on_logit(prev, 1, 1) + beta_on_logit(np.append(p[1], 1 - p[0]), 3, 1)
        return likelihood + rates + np.log(form_a + form_b) - (b**2).sum() / 4.5

    assert_same_density(model, rewritten)


def test_a_pair_and_a_stated_prior_can_be_rewritten_from_the_report():
    prior = Prior(sensitivity={0: stats.beta(9, 2)})
    estimator = LatentClassROC(dependence=[(0, 1)], prior=prior, n_init=2, random_state=0)
    model = estimator.fit(X)._model
    lines, priors = printed(model)
    assert "cov[k] = t[k] * (min(p[j,k], p[l,k]) - p[j,k] * p[l,k])" in lines
    assert priors.pop("the sensitivity of x0").startswith("Beta(9, 2)")
    assert set(priors.values()) == {"Beta(1, 1)", "Uniform(0, 1)"}

    def rewritten(prev, p, _, t):
        Y = np.asarray(X)
        each = np.where(Y[:, None] == 1, p, 1 - p)
        covariance = t[:, 0] * (p[:, :2].min(axis=1) - p[:, 0] * p[:, 1])
        pair = each[..., :2].prod(axis=2) + (-1.0) ** Y[:, :2].sum(axis=1)[:, None] * covariance
        likelihood = np.log((pair * each[..., 2:].prod(axis=2)) @ [1 - prev, prev]).sum()
        flat = np.concatenate([[prev], p[0], p[1, 1:], t[:, 0]])
        return likelihood + beta_on_logit(p[1, 0], 9, 2) + beta_on_logit(flat, 1, 1)

    assert_same_density(model, rewritten)


@pytest.mark.parametrize("latent", [False, True])
def test_a_method_that_uses_no_prior_lists_none(latent):
    if latent:
        model = LatentClassROC(dependence="none", n_init=2, random_state=0).fit(X)._model
        description = describe(model, False, False, None)
    else:
        estimator = GaussianMixtureROC2().fit(*datasets.hsieh(1, verification=1).sample(0)[:2])
        description = estimator._description(estimator.confidence_interval(method="delta"))
    text = " ".join(
        map(str, [*description_blocks(description), *description_sentences(description)])
    )
    assert "prior" not in text.lower()
    assert "equations" not in text
