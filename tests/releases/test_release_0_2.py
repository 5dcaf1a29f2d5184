"""What release 0.2.0 promised still holds. `release_0_2.py` recorded it from that source."""

import pickle

import numpy as np
import pytest
import release
import release_0_2 as program
from helpers import SHORT_CHAINS, assert_keeps_its_numbers, may_warn
from numpy.testing import assert_allclose
from sklearn.base import clone
from test_release import assert_same_answers

import rocmix as rm
from rocmix import plot

ANSWERS, KEPT, PRINTED, PICKLES = (
    release.read("0.2.0", name) for name in ("answers", "kept", "printed", "pickles")
)
warnings_of_the_programs = may_warn(
    SHORT_CHAINS,
    "Another optimum",
    "best fit lies far outside",
    "Delta sees only that form",
    "does not fit the table",
    "estimated at the boundary",
    "lie on a continuum",
    "replicates are too few",
)


def assert_released_answers(found, name):
    """0.2.0 gave every posterior the largest design effect, and so too wide an interval."""
    if name != "yes/no, clusters":
        assert_same_answers(found, ANSWERS[name])
        return
    assert_same_answers(found, ANSWERS[name] | {"drawn": {}})
    now, before = (np.array(each["drawn"]["default"]) for each in (found, ANSWERS[name]))
    assert (np.abs(now[:, 0] - before[:, 0]) < 0.25 * before[:, 3]).all()
    assert (now[:, 3] < 1.1 * before[:, 3]).all() and (now[:, 3] > 0.6 * before[:, 3]).all()


def stored(name):
    return pickle.loads(PICKLES[name])


@warnings_of_the_programs
@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_a_released_program_gives_the_same_answers(name):
    model, X = program.fitted(name)
    found = program.answers(model, X)
    if name == "auto":
        # A corrected result. The attributes were of the best fit, which could lie far outside the
        # interval. They are now its estimates, and the named dependence gives the released ones.
        assert_allclose(model.auc_, model.confidence_interval().estimates)
        named = clone(model).set_params(dependence=model.dependence_)
        found["exact"] = program.exact_answers(named.fit(*program.studies()[name][1]), X)
    assert_released_answers(found, name)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_released_pickle_of_an_estimator_keeps_its_numbers(name):
    model, (unfitted, data) = stored(name), program.studies()[name]
    for opened in (model, pickle.loads(pickle.dumps(model))):
        found = program.state(opened, data[0])
        if "default" in KEPT[name]:
            found |= program.drawn_answers(opened)
        for key, value in KEPT[name].items():
            assert_allclose(found[key], value, rtol=1e-6, atol=1e-9, err_msg=key)
    assert repr(clone(model)) == repr(unfitted.set_params(random_state=0))


@warnings_of_the_programs
@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_a_released_pickle_of_an_estimator_is_whole(name, tmp_path):
    model, X = stored(name), program.studies()[name][1][0]
    if not program.is_a_sample(model):
        assert_released_answers(program.answers(model, X), name)
    method = rm.Bootstrap(50) if getattr(model, "disease_model", None) else rm.Posterior(400)
    summary = model.summary(method="auto" if program.is_a_sample(model) else method)
    assert "Method and assumptions" in repr(summary)
    summary.save_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count("<figure>") >= 2


@pytest.mark.parametrize("name", PRINTED)
def test_a_released_pickle_of_a_result_prints_its_numbers(name):
    for opened in (stored(name), pickle.loads(pickle.dumps(stored(name)))):
        assert_keeps_its_numbers(opened, PRINTED[name])


@pytest.mark.slow
def test_released_results_still_compute_and_plot(tmp_path):
    clustered, comparison = stored("clustered result"), stored("comparison")
    assert clustered[0, 1].pvalue() == clustered.joint_test().pvalue
    assert comparison.pvalue(comparison.low) == pytest.approx(0.05)
    assert min(stored("coarsened")[0].monte_carlo_error()) > 0
    assert plot.intervals(stored("clustered posterior")).get_xlabel().startswith("AUC")
    assert plot.sweep(stored("reference sweep")).get_ylabel().startswith("AUC")
    assert np.size(plot.priors(stored("ranks, prior"))) > 1
    assert np.size(plot.residuals(stored("a pair")))
    assert 0 < stored("by-class").check_fit(9).pvalue <= 1
    for name in ("mixture summary", "ranks summary", "latent-class summary"):
        stored(name).save_html(tmp_path / "report.html")
        assert "We used rocmix 0.2.0" in (tmp_path / "report.html").read_text("utf-8")
        assert stored(name).to_frames()["classes"].columns[0] == "Class"
    for name in ("yes/no design", "design from latent classes", "design from ranks"):
        assert len(stored(name).sample(0).X) == stored(name).n_subjects
    assert_allclose(stored("design from latent classes").true_value(), stored("a pair").auc_)
    east = stored("populations").evaluate(stored("measures")[1])
    assert_allclose(east, stored("populations").population_weights_[0, 1])
    assert stored("prior") == stored("ranks, prior").prior
    assert len(stored("unfitted")) == len(ANSWERS)
