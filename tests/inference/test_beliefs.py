"""`Prior`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from rocmix import Prior, SemiparametricROC
from rocmix._beliefs import read_belief


@pytest.mark.parametrize(
    "limits",
    [(0.97, 0.999), (0.6, 0.8), (0.001, 0.999), (1e-5, 1e-4), (0.5, 0.5001), (0.9, 0.99999)],
)
def test_a_pair_is_the_central_95_percent_of_a_beta(limits):
    belief = read_belief("x", limits)
    assert_allclose(stats.beta(belief.a, belief.b).cdf(limits), [0.025, 0.975], atol=1e-6)


def test_a_range_that_reaches_an_end_has_one_tail():
    belief = read_belief("x", [0.95, 1])
    assert (belief.b, stats.beta(belief.a, 1).cdf(0.95)) == (1, pytest.approx(0.025))
    assert read_belief("x", (0, 1)) == read_belief("x", stats.beta(1, b=1))
    assert read_belief("x", np.float32(0.5)).exact == 0.5


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ((97, 99.9), r"percentages, divide by 100: \(0.97, 0.999\)"),
        ({1: 80}, r"sensitivity\[1\].*percentages"),
        ((0.9, 0.8), "lower end first"),
        ((0.1, 0.2, 0.3), "must be a range"),
        ([(0.1, 0.2), (0.3, 0.4)], "go in a dict"),
        ("97%", "must be a range"),
        (True, "must be a range"),
        ((np.nan, 0.5), "between 0 and 1"),
        (stats.norm(0.9, 0.01), "central 95% range"),
        (stats.beta(2, 3, 0.5, 0.5), "no loc or scale"),
        (stats.beta(-1, 3), "positive a and b"),
    ],
)
def test_a_bad_belief_is_refused_with_the_remedy(stated, message):
    with pytest.raises(ValueError, match=message):
        Prior(sensitivity=stated)


def test_a_prior_survives_cloning_and_pickling():
    prior = Prior(prevalence=stats.beta(2, 8), reference_accuracy={"ill": [0.6, 0.8], "well": 1})
    assert clone(SemiparametricROC(prior=prior)).prior == pickle.loads(pickle.dumps(prior)) == prior
    assert prior != Prior(prevalence=stats.beta(2, 9))
    assert "beta(2.0, 8.0)" in repr(SemiparametricROC(prior=prior))
