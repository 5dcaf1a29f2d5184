"""The semiparametric sampler against an exact posterior, and its gradient against differences."""

import numpy as np
import pytest
from helpers import slow_where
from numpy.testing import assert_allclose

from benchmarks.proofs import semiparametric as proof
from rocmix._models.conditional.semiparametric.posterior import ClassPosterior


def name(case):
    return "-".join(map(str, vars(case).values()))


@pytest.mark.parametrize(
    "case", slow_where(proof.CASES, lambda c: c.belief or c.n_classes == 3), ids=name
)
@pytest.mark.slow
def test_the_sampler_has_the_exact_posterior(case):
    assert np.abs(proof.exact_z_scores(case, 60_000, 2, seed=0)).max() < 4.2


@pytest.mark.usefixtures("short_runs")  # the fit's own draws are not used
@pytest.mark.parametrize("case", proof.CASES, ids=name)
def test_the_gradient_is_that_of_the_density(case):
    model = proof.fit(case, *proof.study(case, 40), 0)
    target = ClassPosterior(model.study, model.features, model.beliefs)
    points = target.start(3, np.random.default_rng(0))
    steps = 1e-5 * np.eye(points.shape[1])
    slopes = [
        (target.log_density(points + h) - target.log_density(points - h)) / 2e-5 for h in steps
    ]
    assert_allclose(target.gradient(points), np.transpose(slopes), atol=2e-4, rtol=1e-4)
