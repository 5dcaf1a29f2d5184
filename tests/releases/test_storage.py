"""Pickles name no private class, so that a file can move without a migration."""

import io
import pickle

import numpy as np
import pytest
import release
import release_0_2
from helpers import SHORT_CHAINS, may_warn
from numpy.testing import assert_allclose

import rocmix as rm
from rocmix import _migration, _storage, datasets

EARLIER = {
    f"{version} {name}": stored
    for version in ("0.1.0", "0.2.0")
    for name, stored in release.read(version, "pickles").items()
}


class OnlyStorage(pickle.Unpickler):
    """Opens a pickle as if every module of rocmix but one had moved."""

    def find_class(self, module, name):
        assert not module.startswith("rocmix") or module == "rocmix._storage", (module, name)
        return super().find_class(module, name)


def reopened(value):
    return OnlyStorage(io.BytesIO(pickle.dumps(value))).load()


@pytest.mark.parametrize("name", EARLIER)
def test_what_earlier_releases_stored_is_saved_again_without_their_names(name):
    value = pickle.loads(EARLIER[name])
    assert type(reopened(value)) is type(value)


@may_warn(
    SHORT_CHAINS,
    "Another optimum",
    "best fit lies far outside",
    "does not fit the table",
    "lie on a continuum",
    "replicates are too few",
)
@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize("name", release_0_2.studies())
@pytest.mark.slow
def test_a_fit_and_what_it_returns_name_no_class(name):
    model, X = release_0_2.fitted(name)
    method = rm.Bootstrap(10) if getattr(model, "disease_model", None) else rm.Posterior(80)
    summary = model.summary(method=method)
    design = datasets.from_model(model)
    assert_allclose(reopened(model).predict_proba(X), model.predict_proba(X))
    assert str(reopened(summary)) == str(summary)
    assert reopened(summary.intervals[0]) == summary.intervals[0]
    assert_allclose(reopened(model.roc_curve())[0], model.roc_curve()[0])
    assert np.array_equal(reopened(design).sample(0).X, design.sample(0).X)


@may_warn(SHORT_CHAINS)
def test_designs_and_settings_name_no_class():
    designs = [datasets.chi_zhou("III"), datasets.chi_zhou_paired(1), datasets.hsieh_skewed()]
    for design in (*designs, datasets.kang(1, cluster_size=3)):
        assert np.array_equal(reopened(design).sample(0).y, design.sample(0).y)
    for value in (rm.Posterior(), rm.Sensitivity(1), rm.Prior(0.2), rm.metrics.vus_scorer):
        assert reopened(value) == value


def test_a_renamed_class_is_found(monkeypatch):
    monkeypatch.setitem(_storage.KINDS, "Yowden", rm.Youden)
    assert pickle.loads(pickle.dumps(rm.Youden()).replace(b"Youden", b"Yowden")) == rm.Youden()


def test_an_earlier_format_has_its_attributes_renamed_and_added(monkeypatch):
    old = rm.Counts(3, 4)
    vars(old)["correct"] = vars(old).pop("right")
    with monkeypatch.context() as earlier:
        earlier.setattr(_storage, "FORMAT", 3)
        saved = pickle.dumps(old)
    added = {"tested": 0, "source": None, "wrong": lambda counts: counts.tested - counts.right}
    monkeypatch.setitem(_migration.RENAMED_ATTRIBUTES, "Counts", {"correct": "right"})
    monkeypatch.setitem(_migration.ADDED_ATTRIBUTES, "Counts", added)
    assert vars(pickle.loads(saved)) == {"right": 3, "tested": 4, "source": None, "wrong": 1}


class FirstCall(pickle.Unpickler):
    """Stops at the first call into rocmix, and raises its name and arguments."""

    def find_class(self, module, name):
        def stop(*arguments):
            raise InterruptedError((name, *arguments))

        return stop if module.startswith("rocmix") else super().find_class(module, name)


def first_call(saved):
    with pytest.raises(InterruptedError) as stopped:
        FirstCall(io.BytesIO(saved)).load()
    return stopped.value.args[0]


def test_release_0_3_refuses_a_later_pickle_before_it_reads_any_attribute():
    """Its `create` refuses a format above its own, and names the object by `kind.__name__`."""
    n_checked = 0
    for saved in release.read("0.3.0", "pickles").values():
        value = pickle.loads(saved)
        if isinstance(value, _storage.Stored):
            function, kind, format_number = first_call(pickle.dumps(value))
            assert (function, kind.__name__) == ("create", type(value).__name__)
            assert format_number > first_call(saved)[2] == 3
            n_checked += 1
    assert n_checked > 10
