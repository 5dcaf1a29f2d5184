"""An odds ratio has the degrees of freedom of the clusters on which it rests."""

import numpy as np
import pandas as pd
import pytest
from helpers import expects
from scipy import stats
from scipy.special import expit

import rocmix as rm


def odds_ratios(n_exposed):
    rng = np.random.default_rng(0)
    herd = np.arange(600) // 20
    true = rng.random(600) < expit(rng.normal(size=30)[herd] - 0.5)
    X = pd.DataFrame({name: rng.random(600) < np.where(true, 0.85, 0.1) for name in "abc"})
    X = X.assign(herd=herd, organic=herd < n_exposed, male=np.arange(600) % 2)
    model = rm.LatentClassROC(
        dependence="none", covariates=["male", "organic"], cluster="herd", n_init=4, random_state=0
    )
    return model.fit(X).covariate_intervals(method="delta")


def quantile(ratio):
    return np.log(ratio.high / ratio.estimate) / (ratio.standard_error / ratio.estimate)


@expects("fewer than 10 equal clusters: organic")
def test_few_exposed_herds_give_the_degrees_of_freedom_of_two_samples():
    found = odds_ratios(3)
    parts = np.repeat([1 / 3**2, 1 / 27**2], [3, 27])  # of the variance of a difference of means
    df = parts.sum() ** 2 / (parts**2).sum() - 1
    assert quantile(found["organic"]) == pytest.approx(stats.t.ppf(0.975, df))
    assert quantile(found["male"]) == pytest.approx(stats.t.ppf(0.975, 29))


@expects("fewer than 10 equal clusters: organic", "'organic' rests on a single cluster")
def test_one_exposed_herd_is_no_evidence():
    ratio = odds_ratios(1)["organic"]
    assert ratio.low < 1 < ratio.high
