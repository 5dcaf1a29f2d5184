"""A further prior's chains borrow the first run's tuning only where that hides nothing."""

import numpy as np
import pytest
from helpers import limits, may_warn
from numpy.testing import assert_allclose
from sklearn.base import clone

import rocmix as rm
from rocmix import datasets
from rocmix._inference.chains import Launch
from rocmix._inference.run import HAMILTONIAN_PLAN, in_series, run_chains


@pytest.mark.slow
@may_warn("agree more than the model allows", "does not fit the table", "data contradict")
def test_a_mild_prior_takes_half_the_draws_and_a_strong_one_is_a_fresh_fit():
    X = datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [300, 200]).sample(0).X
    model = rm.LatentClassROC(dependence="none", random_state=0).fit(X)
    priors = {"mild": rm.Prior(prevalence=(0.3, 0.45)), "strong": rm.Prior(prevalence=(0.1, 0.12))}
    sweep = rm.sweep_prior(model, priors)
    mild, strong = (
        clone(model).set_params(prior=prior).fit(X).confidence_interval()
        for prior in priors.values()
    )
    assert 2 * len(sweep["mild"].replicates) == len(mild.replicates)
    assert (
        np.abs(np.subtract(limits(sweep["mild"]), limits(mild))).max()
        < 0.5 * mild[0].standard_error
    )
    assert_allclose(limits(sweep["strong"]), limits(strong))


class TwoModes:
    """Standard normals at -6 and 6 in the first coordinate, the second with this share."""

    def __init__(self, share):
        self.log_odds = np.log(share / (1 - share))

    def log_density(self, x):
        return np.logaddexp(-6 * x[:, 0], 6 * x[:, 0] + self.log_odds) - (x**2).sum(axis=1) / 2

    def gradient(self, x):
        return np.outer(6 * np.tanh(6 * x[:, 0] + self.log_odds / 2), [1, 0]) - x


def test_a_mode_that_the_first_run_never_drew_is_found():
    def run(share):
        rng = np.random.default_rng(0)
        starts = rng.normal(0, 6, (40, 2))
        launch = Launch(TwoModes(share), starts, 40, multimodal=True)
        return run_chains(launch, lambda x: x, HAMILTONIAN_PLAN, rng)

    with in_series():
        first = run(1e-12)
        first.mixing.lend_tuning()
        further = run(0.7)
    assert (first.draws[:, 0] < 0).all()
    assert (further.draws[:, 0] > 0).mean() == pytest.approx(0.7, abs=0.05)
    assert_allclose(further.draws, run(0.7).draws)
