"""With a gold standard and one test, the pivots have textbook distributions."""

import numpy as np
import pytest
from scipy import stats

import rocmix as rm

X = np.array([0.1, 0.9, -0.4, 1.3, 2.0, 3.1, 2.6, 4.2, 3.0])[:, None]
Y = np.repeat([0, 1], [4, 5])


@pytest.mark.parametrize("kind", ["generalized", "sampled"])
def test_a_class_of_four_has_t_normal_and_chi_square_pivots(kind):
    model = rm.GaussianMixtureROC2().fit(X, Y)._model
    classes, _ = getattr(model.pivots, kind)(20_000, np.random.default_rng(0))
    fit = model.fitted
    z = (classes.means[:, 0, 0] - fit.means[0, 0, 0]) / (fit.sds[0, 0, 0] / np.sqrt(4))
    ratio = (classes.sds[:, 0, 0] / fit.sds[0, 0, 0]) ** 2
    if kind == "generalized":
        pairs = (z, stats.t(3)), (3 / ratio, stats.chi2(3))
    else:
        pairs = (z, stats.norm()), (3 * ratio, stats.chi2(3))
    for values, distribution in pairs:
        assert stats.kstest(values, distribution.cdf).pvalue > 0.001
