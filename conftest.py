"""Settings for the tests and the docstring examples alike."""

import os
from dataclasses import replace
from functools import partial

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")  # the tests share the cores out themselves


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def short_runs(monkeypatch):
    """Cut the samplers short, for tests of the interface that do not judge an interval's limits."""
    from rocmix._inference.run import HAMILTONIAN_PLAN
    from rocmix._models.conditional.imperfect.model import ImperfectModel
    from rocmix._models.conditional.semiparametric.model import SemiparametricModel

    def sample_briefly(sample, data, beliefs, rng, runner, plan=HAMILTONIAN_PLAN):
        short = replace(plan, n_draws=160, n_chains=20, n_warmup=12)
        return sample(data, beliefs, rng, runner, short)

    for kind in (SemiparametricModel, ImperfectModel):
        monkeypatch.setattr(kind, "sample", staticmethod(partial(sample_briefly, kind.sample)))
    monkeypatch.setattr("rocmix._inference.run._DOUBLINGS", 0)
