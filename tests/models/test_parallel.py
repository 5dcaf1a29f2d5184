"""The same numbers on every backend, and good manners under interruption and limits."""

import os
import subprocess
import sys

import joblib
import numpy as np
import pytest
from helpers import LIVER, SHORT_CHAINS, limits, may_warn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

import rocmix as rm
from rocmix import _parallel, datasets
from rocmix.simulation import simulate


@pytest.fixture(scope="module")
def model():
    return rm.GaussianMixtureROC3(random_state=0, diagnose=False).fit(datasets.kang(1).sample(0).X)


def interval(model, n_jobs=None, n_resamples=5000):
    return limits(
        model.confidence_interval(method=rm.EMNB(n_resamples, start="fit", n_jobs=n_jobs))
    )


def simulation(n_jobs=None):
    result = simulate(
        rm.VerificationBiasedOrdinalVUS(),
        datasets.chi_zhou("II"),
        20,
        random_state=0,
        n_jobs=n_jobs,
    )
    return result[0].length, result[0].bias


class Where(rm.Measure):
    """Its values are the process that computed them."""

    def compute(self, classes):
        return np.full((len(classes.prevalence), classes.n_tests), os.getpid())


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.slow
def test_backends_give_the_same_numbers(model, backend, monkeypatch):
    monkeypatch.setattr(_parallel, "_SECONDS_WORTH_SHARING", 0)
    expected = interval(model), simulation()
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert_allclose(interval(model), expected[0], rtol=0, atol=1e-9)
        assert_allclose(simulation(), expected[1], rtol=0, atol=1e-9)


def test_only_a_long_run_starts_workers(monkeypatch):
    def processes():
        return set(_parallel.Runner(2).run(os.getpid, [()] * 6, [1] * 6, ""))

    assert processes() == {os.getpid()}
    monkeypatch.setattr(_parallel, "_SECONDS_WORTH_SHARING", 0)
    assert len(processes()) > 1


def test_the_global_generator_is_untouched():
    before = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    model = rm.GaussianMixtureROC3(init_params="random", diagnose=False).fit(
        datasets.kang(1).sample().X
    )
    model.confidence_interval(method=rm.EMNB(50, start="fit"), confidence_level=0.5)
    model.sample(3)
    assert_array_equal(np.random.get_state()[1], before[0])  # noqa: NPY002
    assert np.random.get_state()[2] == before[1]  # noqa: NPY002


def test_a_progress_bar_shows_only_when_asked(capsys):
    for verbose in (False, True):
        rm.VerificationBiasedOrdinalVUS(verbose=verbose).fit(*LIVER).confidence_interval(
            method="bootstrap"
        )
        assert ("2000/2000" in capsys.readouterr().err) == verbose


def bootstrap_process(estimator, X, y):
    _parallel._SECONDS_WORTH_SHARING, before = 0, _parallel._SECONDS_WORTH_SHARING
    with pytest.warns(rm.ReliabilityWarning, match="has no width"):  # all in one process
        result = estimator.confidence_interval(method=rm.Bootstrap(4000, n_jobs=2), measure=Where())
        _parallel._SECONDS_WORTH_SHARING = before
    return float(np.mean(result.replicates == os.getpid()))


def test_a_bootstrap_inside_a_parallel_search_starts_no_more_processes():
    X, y, _ = datasets.chi_zhou("III").sample(0)
    search = GridSearchCV(
        rm.VerificationBiasedOrdinalVUS(),
        {"nonignorable": [0, 1]},
        scoring=bootstrap_process,
        cv=2,
        n_jobs=2,
        error_score="raise",
    )
    assert search.fit(X, y).cv_results_["mean_test_score"].tolist() == [1, 1]


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(
            lambda folder: __import__("sys").path.insert(0, folder), os.path.dirname(__file__)
        )
        yield client


class Counted(Where):
    """Counts how often the caller serialises it, and the data beside it."""

    sent = 0

    def __reduce__(self):
        Counted.sent += 1
        return Where, ()


@may_warn("resamples failed")
@pytest.mark.slow
def test_dask_workers_do_the_work_on_data_sent_once(model, client):
    expected = interval(model), simulation()
    with joblib.parallel_config(backend="dask"):
        assert_allclose(interval(model), expected[0], rtol=0, atol=1e-9)
        assert_allclose(simulation(), expected[1], rtol=0, atol=1e-9)
        where = model.confidence_interval(method=rm.EMNB(20_000, start="fit"), measure=Counted())
    assert set(where.replicates.ravel()) <= set(client.run(os.getpid).values())
    assert Counted.sent == 1


@may_warn(SHORT_CHAINS, "Another optimum", "best fit lies far outside")
@pytest.mark.parametrize(
    "kind", [rm.ImperfectReferenceROC, rm.SemiparametricROC, rm.LatentClassROC]
)
@pytest.mark.slow
def test_dask_gives_the_same_posterior(kind, client):
    design = datasets.BinaryDesign([0.9, 0.8, 0.7], 0.9, [60, 40], verification=0.5)
    X, y, _ = design.sample(0)

    def sensitivities(n_jobs):
        fitted = kind(random_state=0, n_jobs=n_jobs).fit(X, y)
        return limits(fitted.confidence_interval(measure=rm.Sensitivity()))

    expected = sensitivities(1)
    with joblib.parallel_config(backend="dask"):
        assert_allclose(sensitivities(-1), expected, rtol=0, atol=1e-9)


class Fatal(rm.Measure):
    """The whole AUC or VUS, but the first worker to compute it dies."""

    def __init__(self, flag):
        self.flag, self.caller = flag, os.getpid()

    def compute(self, classes):
        if os.getpid() != self.caller and not self.flag.exists():
            self.flag.touch()
            os._exit(1)
        return classes.volume()


@pytest.mark.slow
def test_dask_survives_the_loss_of_a_worker(model, client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        result = model.confidence_interval(
            method=rm.EMNB(8000, start="fit"), measure=Fatal(tmp_path / "died")
        )
    assert (tmp_path / "died").exists()
    assert_allclose(limits(result), interval(model, n_resamples=8000), rtol=0, atol=1e-9)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_ctrl_c_stops_a_long_run_and_leaves_the_estimator_usable(n_jobs):
    script = f"""
import os, signal, threading, rocmix as rm
signal.signal(signal.SIGINT, signal.default_int_handler)
model = rm.GaussianMixtureROC3(random_state=0, diagnose=False).fit(rm.datasets.kang(3).sample(0).X)
before = str(model.confidence_interval(method=rm.EMNB(100, start="fit")))
threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    model.confidence_interval(method=rm.EMNB(1_000_000, n_jobs={n_jobs}))
except KeyboardInterrupt:
    print(before == str(model.confidence_interval(method=rm.EMNB(100, start="fit"))))
"""
    assert run_python(script) == "True"


def run_python(script):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.slow
def test_past_a_limit_the_refusal_comes_before_the_memory():
    script = """
import resource, numpy as np, rocmix as rm
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (600 << 20),) * 2)
X, y, _ = rm.datasets.kang(1, verification=1).sample(0)
ordinal, mixture = rm.VerificationBiasedOrdinalVUS(), rm.GaussianMixtureROC3()
herds = np.c_[np.random.default_rng(0).integers(2, size=(10**5, 3)), np.arange(10**5) % 20_000]
named = herds.astype(object)
named[:, 3] = [f"herd {i}" for i in herds[:, 3]]
for attempt in [
    lambda: mixture.fit(np.broadcast_to(0.0, (10**9, 2))),
    lambda: mixture.fit(np.broadcast_to(0.0, (10**6, 5000))),
    lambda: mixture.fit(np.broadcast_to(0.0, (10**7, 50))),
    lambda: ordinal.fit(X, np.arange(150)),
    lambda: rm.VerificationBiasedVUS().fit(X, np.arange(150) % 15),
    lambda: ordinal.fit(X, y, np.full(150, 1e15)),
    lambda: rm.Bootstrap(10**10),
    lambda: rm.GaussianMixtureROC3(n_init=10**9).fit(X),
    lambda: mixture.fit(X, y, np.full(150, 10**9)).confidence_interval(method=rm.EMPB(refit=True)),
    lambda: rm.datasets.kang(1, [10**10] * 3),
    lambda: rm.datasets.ReaderDesign([0.8, 0.8], 10**6),
    lambda: rm.datasets.ReaderDesign([0.8, 0.8], 50, (10**7, 10**7)),
    lambda: rm.LatentClassROC(population=3).fit(herds),
    lambda: rm.SemiparametricROC(covariates=[3]).fit(named, herds[:, 0]),
    lambda: rm.ImperfectReferenceROC(covariates=[3]).fit(named, herds[:, 0]),
]:
    try:
        attempt()
    except ValueError as error:
        print("the limit is" in str(error))
"""
    assert run_python(script).split() == ["True"] * 15
