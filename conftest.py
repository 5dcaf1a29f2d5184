"""Settings for the tests and the docstring examples alike."""

import inspect
import os
import re
import traceback
import warnings
from dataclasses import replace
from functools import partial

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")  # the tests share the cores out themselves


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Hold a test to the warnings of rocmix that its marks `expects` and `may_warn` name.

    Each problem in a combined warning counts on its own. Without either mark, a
    `ReliabilityWarning` is an error where it is raised.
    """
    from rocmix import ReliabilityWarning

    expected = [pattern for mark in item.iter_markers("expects") for pattern in mark.args]
    possible = [pattern for mark in item.iter_markers("may_warn") for pattern in mark.args]
    allowed = expected + possible
    problems = []
    show_others = warnings.showwarning

    def collect(message, category, *place):
        # A plain UserWarning is ours if we raised it, or if `pytest.warns` passed it on unmatched.
        here = inspect.currentframe()
        callers = {frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(here)}
        ours = category is UserWarning and callers & {"rocmix._checks", "_pytest.recwarn"}
        if ours or category is ReliabilityWarning:
            problems.extend(str(message).removeprefix("Read with care:\n- ").split("\n- "))
        else:
            show_others(message, category, *place)

    with warnings.catch_warnings():
        warnings.showwarning = collect
        if allowed:
            warnings.simplefilter("always", ReliabilityWarning)
        result = yield
    faults = [
        f"Unexpected warning: {problem}"
        for problem in dict.fromkeys(problems)
        if not any(re.search(pattern, problem) for pattern in allowed)
    ]
    faults += [
        f"No warning matched {pattern!r}."
        for pattern in expected
        if not any(re.search(pattern, problem) for problem in problems)
    ]
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)
    return result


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

    def sample_briefly(sample, data, beliefs, rng, runner, plan=HAMILTONIAN_PLAN, *prior):
        short = replace(plan, n_draws=160, n_chains=20, n_warmup=12)
        return sample(data, beliefs, rng, runner, short, *prior)

    for kind in (SemiparametricModel, ImperfectModel):
        monkeypatch.setattr(kind, "sample", staticmethod(partial(sample_briefly, kind.sample)))
    monkeypatch.setattr("rocmix._inference.run._DOUBLINGS", 0)
