"""A new likelihood is one short class: EM, the bootstrap and the sampler need no change."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, logsumexp

import rocmix as rm
from rocmix._distributions import DiscreteClasses, Levels, NormalClasses, Scale
from rocmix._factors.prevalence import Proportions
from rocmix._inference.coordinates import Log
from rocmix._inference.factor import EMFactor, FactorPrior, HoldsTests
from rocmix._inference.likelihood import Likelihood, Settings
from rocmix._intervals import compute_intervals
from rocmix._measures import read_measure
from rocmix._models.latent.model import LatentModel, StartPlan
from rocmix._parallel import Runner
from rocmix._study import Reader

SUPPORT = np.arange(60.0)


class JeffreysRates(FactorPrior):
    def __init__(self):
        self.coordinates = {"rates": Log()}

    def log_density(self, parameters):
        return -np.log(parameters["rates"]).sum(axis=(0, 1)) / 2

    def gradient(self, parameters):
        return {"rates": -0.5 / parameters["rates"]}


class PoissonCounts(EMFactor, HoldsTests):
    """Independent counts: log P(x | class k) = Σ_j x_j log λ_jk - λ_jk, up to a constant."""

    def __init__(self, values):
        self.values, self.n_features = values, len(values)

    def features(self, parameters, tile):
        return tile.of(self.values)

    def coefficients(self, parameters):
        return -parameters["rates"].sum(axis=0), np.log(parameters["rates"])

    def m_step(self, statistics, shrinkage):
        return {"rates": statistics.sums / statistics.sizes}

    def gradient(self, parameters, statistics):
        return {"rates": statistics.sums / parameters["rates"] - statistics.sizes}

    def prior(self, fit):
        return JeffreysRates()

    def scores(self):
        return stats.zscore(self.values, axis=1)

    def class_order(self, statistics):
        return np.argsort(statistics.sums.sum(axis=0) / statistics.sizes, axis=0)

    def classes(self, parameters, labels):
        masses = tuple(stats.poisson.pmf(SUPPORT, r.T[..., None]) for r in parameters["rates"])
        levels = (Levels.of(SUPPORT, 1.0),) * len(masses)
        return DiscreteClasses(levels, masses, parameters["proportions"].T, labels)


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    return rng.poisson(np.array([[2, 3, 1], [7, 6, 5]]).repeat([360, 240], axis=0))


@pytest.fixture(scope="module")
def model(counts):
    study = Reader(lambda codes, _: (codes, np.arange(2))).read(counts, None, None)
    likelihood = Likelihood(
        study, lambda s: [Proportions(len(s.counts)), PoissonCounts(s.tests.T)], Settings()
    )
    return LatentModel.fit(likelihood, StartPlan())


def test_a_new_factor_is_fitted_by_maximum_likelihood(model, counts):
    def loss(x):
        logs = stats.poisson.logpmf(counts[:, :, None], np.exp(x[1:]).reshape(3, 2)).sum(axis=1)
        return -logsumexp(logs + np.log(expit([-x[0], x[0]])), axis=1).sum()

    best = optimize.minimize(loss, [0, 1, 2, 1, 2, 1, 2]).x
    assert_allclose(model.parameters["rates"].ravel(), np.exp(best[1:]), rtol=1e-4)


@pytest.mark.parametrize("method", [rm.Bootstrap(500), rm.Posterior(800, n_chains=20)], ids=str)
def test_a_new_factor_has_every_interval(model, method):
    found, delta = (
        compute_intervals(model, 0.95, m, [read_measure(None)], 0, Runner(None, False))[0][0, 1]
        for m in (method, "delta")
    )
    assert found.estimate == pytest.approx(delta.estimate, abs=0.2 * delta.standard_error)
    assert found.standard_error == pytest.approx(delta.standard_error, rel=0.12)


def test_closed_forms_refuse_four_classes():
    shares, labels = np.full((1, 4), 0.25), (0, 1, 2, 3)
    normal = NormalClasses(
        np.arange(4.0)[None, None], np.ones((1, 1, 4)), shares, Scale.plain(np.ones(1)), labels
    )
    discrete = DiscreteClasses.of((Levels.of(np.arange(4.0), 1),), np.eye(4)[None], labels)
    for attempt in (
        normal.volume,
        lambda: normal.partial_volume(0.5),
        lambda: discrete.partial_volume(0.5),
    ):
        with pytest.raises(ValueError, match="two or three classes"):
            attempt()
