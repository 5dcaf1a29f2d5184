"""A checkpoint resumes the simulation that wrote it, and no other."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers import ROOT
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import rocmix as rm
from rocmix import datasets
from rocmix.simulation import simulate

DESIGN = datasets.hsieh(1, 60, verification=0.8)
CALL = {"estimator": rm.VerificationBiasedVUS(), "design": DESIGN, "method": "delta"}


def run(file, n_studies=2, **changes):
    return simulate(**CALL | changes, n_studies=n_studies, random_state=0, checkpoint=file)


def after(function):
    return {"estimator": make_pipeline(FunctionTransformer(function), rm.VerificationBiasedVUS())}


def power(exponent):
    return after(lambda X: np.abs(X) ** exponent)


def forest(seed):
    model = RandomForestClassifier(2, random_state=seed)
    estimator = rm.VerificationBiasedVUS(disease_model=model)
    return {"estimator": estimator, "method": rm.Bootstrap(3)}


def verifying(limit):
    return {"design": DESIGN.with_options(verification=lambda X, _: 0.8 + limit * (X[:, 0] > 2))}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"design": DESIGN.with_options(reference_error=0.001)}),
        ({}, {"design": DESIGN.with_options(verification=0.801)}),
        (verifying(0.001), verifying(0.002)),
        (after(lambda X: X + 1), after(lambda X: X * 1)),
        (after(lambda X: np.exp(X)), after(lambda X: np.cbrt(X))),
        (power(1), power(2)),
        (forest(0), forest(1)),
    ],
)
def test_anything_that_changes_the_numbers_is_refused(first, second, tmp_path):
    file = tmp_path / "run.jsonl"
    stored = run(file, **first)
    assert run(file, **first)[0].length == stored[0].length
    with pytest.raises(ValueError, match="from a simulation with another"):
        run(file, **second)


@pytest.mark.slow
def test_a_lambda_is_known_again_in_another_process(tmp_path):
    program = (
        "import rocmix as rm, numpy as np; from sklearn.pipeline import make_pipeline\n"
        "from sklearn.preprocessing import FunctionTransformer as F\n"
        "model = make_pipeline(F(lambda X: np.exp(X)), rm.VerificationBiasedVUS())\n"
        "design = rm.datasets.hsieh(1, verification=0.8)\n"
        f"rm.simulation.simulate(model, design, {{}}, checkpoint={str(tmp_path / 'a')!r})"
    )
    subprocess.run([sys.executable, "-c", program.format(1)], check=True, cwd=ROOT)
    exec(program.format(2), {"__name__": "__main__"})
    assert len((tmp_path / "a").read_text().splitlines()) == 3


def test_a_second_run_on_one_path_is_refused_and_the_first_finishes(tmp_path):
    file, inside, go_on = tmp_path / "run.jsonl", threading.Event(), threading.Event()

    def wait(X, truth):
        if threading.current_thread() is first:
            inside.set()
            go_on.wait(30)
        return 0.8

    design = DESIGN.with_options(verification=wait)
    first = threading.Thread(target=run, args=(file,), kwargs={"design": design})
    first.start()
    inside.wait(30)
    with pytest.raises(ValueError, match="Another simulation is using"):
        run(file, design=design)
    go_on.set()
    first.join()
    assert run(file, 3, design=design).n_studies == 3


@pytest.mark.parametrize("kept", [1, 12, 60])
def test_a_header_cut_short_is_written_again(kept, tmp_path):
    file = tmp_path / "run.jsonl"
    run(file)
    whole = file.read_bytes()
    file.write_bytes(whole[:kept])
    run(file)
    assert file.read_bytes() == whole


def test_a_call_that_failed_leaves_nothing_in_the_way(tmp_path):
    file = tmp_path / "run.jsonl"
    with pytest.raises(ValueError, match="Every study failed"):
        run(file, estimator=rm.VerificationBiasedVUS(correction="spee"))
    with pytest.raises(ValueError, match="needs a mixture"):
        run(file, method="emgv")
    assert run(file)[0].failure_rate == 0


def test_numpy_numbers_are_the_same_settings(tmp_path):
    file = tmp_path / "run.jsonl"
    stored = run(file, method=rm.Bootstrap(100))
    assert run(file, method=rm.Bootstrap(np.int64(100)))[0].length == stored[0].length


def test_a_header_that_two_released_runs_both_wrote_is_read_once(tmp_path):
    header, *studies = (ROOT / "tests" / "data" / "checkpoint_v1.jsonl").read_text().splitlines()
    file = tmp_path / "run.jsonl"
    file.write_text("\n".join([header, header, *studies, ""]))
    model, design = rm.VerificationBiasedOrdinalVUS(), datasets.chi_zhou("II")
    simulate(model, design, 4, method="delta", checkpoint=file)
    assert json.loads(file.read_text().splitlines()[-1])["study"] == 3


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    run("~/run.jsonl")
    assert (tmp_path / "run.jsonl").exists()


SHIFT = 1.0


def shifted(X):
    return np.column_stack([*(column * SHIFT for column in X.T)])


class Shifted(rm.Measure):
    def compute(self, classes):
        return classes.volume() + SHIFT


@pytest.mark.parametrize("settings", [after(shifted), {"measure": Shifted()}])
def test_a_global_read_in_a_generator_or_a_method_is_known(settings, tmp_path, monkeypatch):
    run(file := tmp_path / "run.jsonl", **settings)
    run(file, **settings)
    monkeypatch.setitem(globals(), "SHIFT", -1.0)
    with pytest.raises(ValueError, match="a global that it reads"):
        run(file, **settings)
