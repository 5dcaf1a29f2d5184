"""The mixtures' posterior, against large-sample theory. `test_sampler.py` holds the proofs."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SHORT_CHAINS, may_warn
from numpy.testing import assert_allclose

import rocmix as rm
from rocmix import datasets


@may_warn(SHORT_CHAINS)
@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({}, {"verification": 1}),
        ({"covariance_type": "tied"}, {"verification": 0.1}),
        ({"reference": "imperfect"}, {"verification": 0.8, "reference_error": 0.15}),
        ({"power_transform": "box-cox"}, {"distribution": "lognormal"}),
    ],
    ids=str,
)
def test_a_large_study_has_the_delta_methods_interval(settings, options):
    means = [[0, 0, 0], [3, 1.5, 1]]
    design = datasets.ContinuousDesign(means, 0.7 * np.eye(3) + 0.3, [900, 600], **options)
    X, y, _ = design.sample(0)
    model = rm.GaussianMixtureROC2(random_state=0, diagnose=False, **settings).fit(X, y)
    posterior, delta = (
        model.confidence_interval(method=m)[1, 2] for m in (rm.Posterior(800, n_chains=20), "delta")
    )
    assert posterior.estimate == pytest.approx(delta.estimate, abs=0.35 * delta.standard_error)
    assert posterior.standard_error == pytest.approx(delta.standard_error, rel=0.15)


@may_warn(SHORT_CHAINS)
def test_a_table_of_counts_is_sampled_as_its_subjects():
    X = datasets.ContinuousDesign([[0], [3]], [[1]], [3000, 2000]).sample(0).X
    values, counts = np.unique(X.round(1), return_counts=True)
    model = rm.GaussianMixtureROC2(random_state=0, diagnose=False)
    table, rows = (
        model.fit(*data).confidence_interval()[0]
        for data in ((values[:, None], None, counts), (X,))
    )
    assert_allclose([table.low, table.high], [rows.low, rows.high], atol=0.4 * rows.standard_error)


@pytest.mark.slow
def test_chains_from_a_poor_optimum_do_not_stay_there():
    X = datasets.kang(1).sample(0).X
    good = rm.GaussianMixtureROC3(random_state=0).fit(X)
    poor = rm.GaussianMixtureROC3(means_init=[[0.9, 1.5], [4.9, 3.4], [5.2, 5]], random_state=0)
    with pytest.warns(rm.ReliabilityWarning, match="Another optimum"):
        poor.fit(X)
    assert poor.log_likelihood_ < good.log_likelihood_ - 10
    with pytest.warns(rm.ReliabilityWarning, match="best fit lies far outside"):
        found = poor.confidence_interval()[0, 1]
    expected = good.confidence_interval()[0, 1]
    assert_allclose([found.low, found.high], [expected.low, expected.high], atol=0.02)


def test_chains_that_disagree_are_reported():
    model = rm.GaussianMixtureROC3(diagnose=False, random_state=0).fit(
        datasets.kang(4, [120] * 3).sample(0).X
    )
    with pytest.warns(rm.ReliabilityWarning, match="chains disagree"):
        model.confidence_interval(method=replace(rm.Posterior(320), n_warmup=8))
