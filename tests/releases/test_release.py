"""What release 0.1.0 promised still holds. `release.py` recorded it from that release's source."""

import pickle

import numpy as np
import pytest
import release
from helpers import assert_keeps_its_numbers, may_warn
from numpy.testing import assert_allclose
from sklearn.base import clone

from rocmix import _storage, plot

ANSWERS, PRINTED, PICKLES = (release.read("0.1.0", n) for n in ("answers", "printed", "pickles"))


def stored(name):
    return pickle.loads(PICKLES[name])


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0", "0.3.0"])
def test_every_released_call_is_still_valid(version):
    current, signatures = release.signatures(), release.read(version, "signatures")
    assert set(signatures) <= set(current)
    for name, released in signatures.items():
        if released is None:
            continue
        now = {parameter[0]: parameter for parameter in current[name]}
        positional = [p[0] for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert list(now)[: len(positional)] == positional, name
        for parameter, kind, default in released:
            assert now[parameter][1] == kind, (name, parameter)
            assert default is None or now[parameter][2] == default, (name, parameter)
        for added in set(now) - {p[0] for p in released}:
            assert now[added][2] is not None or now[added][1].startswith("VAR"), (name, added)


def assert_same_answers(found, released):
    for name, value in released["exact"].items():
        assert_allclose(found["exact"][name], value, rtol=2e-5, atol=1e-7, err_msg=name)
    for name, rows in released["drawn"].items():
        # With 500 effective draws, two runs' medians differ by about 0.08 standard errors, and
        # their 2.5% limits by about 0.17. The long tail of a skewed interval moves more.
        rows, now = np.array(rows), np.array(found["drawn"][name])
        reach = np.maximum(np.abs(rows[:, :3] - rows[:, :1]) / 2, rows[:, 3:])
        between_seeds = np.array(released.get("between seeds", 0 * rows))[:, :3]
        allowed = np.maximum(reach * [0.25, 0.55, 0.55], 4 * between_seeds)
        assert (np.abs(now - rows)[:, :3] <= allowed).all(), name


@may_warn("sort_classes")
@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.slow
def test_a_released_program_gives_the_same_answers(name):
    assert_same_answers(release.answers(*release.fitted(name)), ANSWERS[name])


@may_warn("sort_classes")
@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.slow
def test_a_released_pickle_of_an_estimator_is_whole(name):
    model, (fresh, X) = stored(name), release.fitted(name)
    assert_same_answers(release.answers(model, X), ANSWERS[name])
    assert model.get_params() == fresh.get_params()
    assert {key for key in vars(fresh) if key.endswith("_")} <= set(vars(model))
    assert list(model.predict(X)) == list(fresh.predict(X))
    assert repr(clone(model)) == repr(fresh)
    assert "Method and assumptions" in repr(model.summary(method="delta"))
    assert np.size(plot.roc(model, method="delta", confidence_level=None))
    again = pickle.loads(pickle.dumps(model))
    assert_allclose(again.predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("name", PRINTED)
def test_a_released_pickle_of_a_result_prints_its_numbers(name):
    assert_keeps_its_numbers(stored(name), PRINTED[name])


def test_a_released_posterior_counts_its_chains_in_the_monte_carlo_error():
    for interval in stored("posterior"):
        chains = interval._quantity.draws.chains
        assert list(chains[: interval._method.n_chains + 1]) == [*range(chains.max() + 1), 0]
        assert min(interval.monte_carlo_error()) > 0


def test_released_results_still_compute_and_plot():
    posterior, model = stored("posterior"), stored("no labels")
    assert posterior[0, 1] == stored("interval")
    assert stored("interval").noninferiority(0.05) == pytest.approx(stored("margin test"))
    assert posterior.joint_test() == pytest.approx(stored("joint test"))
    assert stored("simulation")[0, 1].length == pytest.approx(stored("performance").length)
    assert plot.intervals(posterior).get_xlabel().startswith("VUS")
    assert plot.sweep(stored("sweep")).get_ylabel().startswith("AUC")
    assert plot.qq(model).shape == (2, 3)
    assert plot.optima(model).get_ylabel() == "VUS"
    assert_allclose(stored("design from a mixture").true_value(), model.vus_)
    for name in ("design", "rating design", "design from a mixture", "design from ratings"):
        assert len(stored(name).sample(0).X) == stored(name).n_subjects
    assert_allclose(model.evaluate(stored("measures")[1]), model.evaluate(release.rm.Youden()))
    X, _, truth = release.datasets.kang(1).sample(1)
    assert stored("scorer")(model, X, truth) > 0.95


@pytest.mark.slow
def test_a_released_pickle_of_an_unfitted_estimator_fits():
    for estimator, (fresh, data) in zip(
        stored("unfitted"), release.studies().values(), strict=True
    ):
        assert_allclose(estimator.fit(*data).weights_, fresh.fit(*data).weights_)


@pytest.mark.parametrize("name", ["no labels", "posterior", "simulation", "sweep"])
def test_a_pickle_from_a_later_format_is_refused(name, monkeypatch):
    kept = stored(name)
    with monkeypatch.context() as later:
        later.setattr(_storage, "FORMAT", _storage.FORMAT + 1)
        saved = pickle.dumps(kept)
    with pytest.raises(ValueError, match=r"saved by a later rocmix.*Upgrade"):
        pickle.loads(saved)
