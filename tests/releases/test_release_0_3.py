"""What release 0.3.0 promised still holds. `release_0_3.py` recorded it from that source."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import release
import release_0_3 as program
from helpers import assert_keeps_its_numbers, slow_where
from numpy.testing import assert_allclose
from sklearn.base import clone

import rocmix as rm
from rocmix import plot

ANSWERS, KEPT, FRAMES, PRINTED, PICKLES = (
    release.read("0.3.0", name) for name in ("answers", "kept", "frames", "printed", "pickles")
)
SAMPLED = ("groups, mixture", "groups, ranks", "herds", "assay", "label", "label, some verified")
STUDIES = slow_where(ANSWERS, SAMPLED.__contains__)


# The one deliberate change. A subgroup's variance has its own fit's n / (n - 1), where it had the
# whole study's, and a survey's groups are correlated by their influences. Both are of the order
# 1 / n, for the n independent units of a group. `test_subgroups.py` holds a group to its own fit.
UNITS = {"groups": 100, "groups, survey": 30, "groups, spe": 150, "groups, ratings": 750}


def stored(name):
    return pickle.loads(PICKLES[name])


def answers(name, model):
    """Halved, the mixture's study is too small to show three classes."""
    doubtful = pytest.warns(rm.ReliabilityWarning, match="In 1: The fit is doubtful")
    with doubtful if name == "groups, mixture" else nullcontext():
        return program.answers(name, model)


def fitted(name):
    with pytest.warns(UserWarning, match="Dropped 12") if name == "codes" else nullcontext():
        return program.fitted(name)


def assert_released_answers(found, name):
    """An answer that no seed moved is the same. Any other is within its Monte Carlo error."""
    assert set(found) == set(ANSWERS[name])
    for question, record in ANSWERS[name].items():
        now, mean, sd = np.array(found[question]), np.array(record["mean"]), np.array(record["sd"])
        drawn = sd.max(axis=1, keepdims=True) > 1e-12
        # As in `test_release.assert_same_answers`.
        reach = np.maximum(np.abs(mean[:, :3] - mean[:, :1]) / 2, mean[:, 3:])
        reach = np.column_stack([reach * [0.25, 0.55, 0.55], 0.15 * mean[:, 3]])
        allowed = np.where(drawn, np.maximum(reach, 4 * sd), 1e-7 + 2e-5 * np.abs(mean))
        if question == "by group" and name in UNITS:
            allowed = allowed + np.abs(mean - mean[:, :1] * [1, 1, 1, 0]) / UNITS[name]
        assert (np.abs(now - mean) <= allowed).all(), (question, now, mean)


def assert_no_more_certain(found, name):
    """A corrected result. With nobody verified, the released prior was too sure of a weak label."""
    assert set(found) == set(ANSWERS[name])
    for question, record in ANSWERS[name].items():
        estimate, low, high, _ = np.transpose(found[question])
        released, released_low, released_high, error = np.transpose(record["mean"])
        assert (np.abs(estimate - released) < 0.25 * error).all(), question
        noise = 4 * np.array(record["sd"])[:, 1:3].max(axis=1)
        assert (high - low > released_high - released_low - noise).all(), question


@pytest.mark.parametrize("name", STUDIES)
def test_a_released_program_gives_the_same_answers(name):
    found = answers(name, fitted(name))
    if name == "label":
        assert_no_more_certain(found, name)
    else:
        assert_released_answers(found, name)


@pytest.mark.parametrize("name", KEPT)
def test_a_released_pickle_of_an_estimator_keeps_its_numbers(name):
    model, unfitted = stored(name), program.studies()[name][0]
    for opened in (model, pickle.loads(pickle.dumps(model))):
        found = program.state(name, opened)
        for key, value in KEPT[name].items():
            assert_allclose(found[key], value, rtol=1e-6, atol=1e-9, err_msg=key)
    assert repr(clone(model)) == repr(unfitted.set_params(random_state=0))


@pytest.mark.slow
@pytest.mark.parametrize("name", KEPT)
def test_a_released_pickle_of_an_estimator_is_whole(name):
    model = stored(name)
    found = answers(name, model)
    if not isinstance(model, rm.SemiparametricROC | rm.ImperfectReferenceROC):  # with few draws
        assert_released_answers(found, name)
    assert "Method and assumptions" in repr(model.summary())


@pytest.mark.parametrize("name", PRINTED)
def test_a_released_pickle_of_a_result_keeps_its_numbers_and_its_keys(name):
    for opened in (stored(name), pickle.loads(pickle.dumps(stored(name)))):
        assert_keeps_its_numbers(opened, PRINTED[name])
        assert program.frame_keys(opened).items() >= FRAMES[name].items()


@pytest.mark.slow
def test_every_released_key_of_a_frame_is_still_given():
    results = program.results({name: fitted(name) for name in program.studies()})
    for name, released in FRAMES.items():
        now = program.frame_keys(results[name])
        for key, columns in released.items():
            assert now[key][: len(columns)] == columns, (name, key)


def test_released_results_still_compute_and_plot(tmp_path):
    groups, readers, plan = stored("subgroups"), stored("reader result"), stored("plan")
    assert_allclose(program.by_group(groups), ANSWERS["groups"]["by group"]["mean"], rtol=2e-5)
    assert groups.joint_test().pvalue == groups[0, 1][0].pvalue()
    assert groups.ratio(0, 1)[0].estimate == pytest.approx(
        groups[0][0].estimate / groups[1][0].estimate
    )
    assert stored("subgroups, posterior").adjusted[0, 1].low < 1
    assert stored("one subgroup")[0, 1] == groups[0][0, 1]
    assert stored("survey posterior").simultaneous()[0].low < stored("survey posterior")[0].low
    assert stored("two methods").ratio(0, 1).low > 1
    assert readers["Arm 1", "Arm 2"].low < readers["Arm 1", "Arm 2"].high
    assert plan.expected_width(100) < plan.expected_width(0)
    assert plot.subgroups(stored("subgroups, naive"), naive=True).get_xlabel()
    assert np.size(plot.readers(readers)) and np.size(plot.verification_plan(plan))
    for name in (name for name in PRINTED if name.endswith("summary")):
        stored(name).save_html(tmp_path / "report.html", figures=name == "groups summary")
        assert "We used rocmix 0.3.0" in (tmp_path / "report.html").read_text("utf-8")
    for name in ("subgroups", "subgroups, posterior", "reader result"):
        stored(name).save_html(tmp_path / "report.html", figures=name == "reader result")
        assert "Technical notes" in (tmp_path / "report.html").read_text("utf-8")
    assert "Obuchowski and Rockette 1995" in readers.methods
    for design in stored("designs"):
        assert len(design.sample(0).X) > 0
    X, y = program.studies()["risks"][1]
    assert stored("scorer")(stored("risks"), X, y) > 0.8
    assert len(stored("unfitted")) == len(ANSWERS)
