"""Designs, the simulation tool and planning."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import LIVER, ROOT, data_for
from numpy.testing import assert_allclose
from scipy import stats

import rocmix as rm
from rocmix import datasets
from rocmix.simulation import sample_size, simulate

ORDINAL = rm.VerificationBiasedOrdinalVUS()
GOLD = rm.GaussianMixtureROC2(diagnose=False)


def table(result):
    return result.to_frame().select_dtypes("number").to_numpy()


@pytest.mark.parametrize(
    "design",
    [
        *(
            datasets.kang(3, distribution=d)
            for d in ("normal", "contaminated", "lognormal", "exponential")
        ),
        datasets.hsieh(2, rho_healthy=0.99),
        datasets.hsieh_table_iv(3),
        datasets.hsieh_skewed(),
        datasets.chi_zhou("II"),
        datasets.chi_zhou_paired(5),
        datasets.ContinuousDesign(np.c_[[3, 2, 1, 0]], [[1]], [9] * 4, direction="lower"),
    ],
    ids=repr,
)
def test_true_values_match_a_very_large_sample(design):
    X, _, truth = design.resized(150_000).sample(0)
    model = rm.VerificationBiasedOrdinalVUS(direction=design.direction).fit(X, truth)
    for measure in (None, rm.Youden()):
        assert_allclose(model.evaluate(measure), design.true_value(measure), atol=0.007)


def test_contamination_keeps_the_moments_and_thickens_the_tails():
    design = datasets.kang(2, [200_000] * 3, "contaminated")
    X = design.sample(0).X[-200_000:]
    assert_allclose(np.cov(X.T), design.covariances[2], rtol=0.02)
    assert_allclose(stats.kurtosis(X), 3 * 1.3 / 1.21 - 3, atol=0.05)


def test_verification_and_reference_errors_happen_at_the_stated_rates():
    X, y, truth = datasets.chi_zhou("I", "nonignorable", [50_000] * 3).sample(0)
    assert np.mean(y[(X[:, 0] == 2) & (truth == 2)] >= 0) == pytest.approx(0.65, abs=0.015)
    _, y, truth = datasets.kang(1, [50_000] * 3, verification=1, reference_error=0.15).sample(0)
    confusion = [np.bincount(y[truth == k], minlength=3) / 50_000 for k in range(3)]
    assert_allclose(confusion, [[0.85, 0.15, 0], [0.075, 0.85, 0.075], [0, 0.15, 0.85]], atol=0.005)


@pytest.mark.parametrize(
    "model",
    [
        rm.GaussianMixtureROC3(direction="lower", diagnose=False),
        rm.VerificationBiasedOrdinalVUS(direction="lower", covariates=[0], nonignorable=-1),
        rm.VerificationBiasedVUS(direction="lower", correction="fi", nonignorable=0.5),
    ],
    ids=repr,
)
def test_a_design_from_a_model_gives_the_model_back(model):
    X, y, _ = data_for(type(model), size=200)
    accuracy = model.fit(-X, y).vus_
    design = datasets.from_model(model)
    assert_allclose(design.true_value(), accuracy, atol=0.01)
    X, y, _ = design.resized(60_000).sample(0)
    assert_allclose(model.fit(X, y).vus_, design.true_value(), atol=0.012)


def test_the_figures_match_a_loop_written_out():
    design = datasets.hsieh(1, 60, verification=1)
    found = simulate(GOLD, design, 40, method="delta", confidence_level=0.8, random_state=5)[1, 0]
    seed = int(np.random.SeedSequence(5).generate_state(1)[0])
    seeds = (int(np.random.SeedSequence([seed, study]).generate_state(2)[0]) for study in range(40))
    intervals = [
        GOLD.fit(*design.sample(s)[:2]).confidence_interval(0.8, method="delta")[1, 0]
        for s in seeds
    ]
    estimate, low, high = np.transpose([(i.estimate, i.low, i.high) for i in intervals])
    truth = np.diff(design.true_value())[0]
    covered = (low <= truth) & (truth <= high)
    assert_allclose(
        [found.coverage, found.coverage_se, found.length, found.bias, found.bias_se, found.power],
        [
            covered.mean(),
            covered.std() / 40**0.5,
            np.mean(high - low),
            estimate.mean() - truth,
            stats.sem(estimate),
            np.mean((high < 0) | (low > 0)),
        ],
    )


def test_failed_studies_are_counted_as_misses():
    result = simulate(
        ORDINAL, datasets.hsieh(2, 30, 0.2, verification=0.4), 240, method="delta", random_state=0
    )
    assert result[0].failure_rate == pytest.approx(stats.binom.cdf(1, 6, 0.4), abs=0.06)
    assert result[0].failure_rate * 240 == pytest.approx(sum(result.errors.values()))
    assert result[0].coverage <= 1 - result[0].failure_rate
    assert "verified subject" in str(result)


def test_lists_of_methods_and_measures_equal_separate_runs():
    design, measures = datasets.hsieh(1, verification=1), [None, rm.PartialAUC(0.8)]
    together = simulate(
        GOLD, design, 6, method=["delta", rm.EMGV(100)], measure=measures, random_state=0
    )
    alone = simulate(
        GOLD, design, 6, method=rm.EMGV(100, random_state=3), measure=measures[1], random_state=0
    )
    assert_allclose(table(together.select(1, 1)), table(alone))


class Interrupted(rm.VerificationBiasedOrdinalVUS):
    fits, stop_at = 0, None

    def fit(self, X, y):
        Interrupted.fits += 1
        if Interrupted.fits == Interrupted.stop_at:
            raise KeyboardInterrupt
        return super().fit(X, y)


def test_an_interrupted_run_goes_on_where_it_stopped(tmp_path, capsys):
    design, file = datasets.chi_zhou("II"), tmp_path / "run.jsonl"
    Interrupted.fits, Interrupted.stop_at = 0, 13
    with pytest.raises(KeyboardInterrupt):
        simulate(Interrupted(), design, 20, random_state=1, checkpoint=file)
    with file.open("a") as stream:
        stream.write('{"study": 10, "outc')
    resumed = simulate(Interrupted(), design, 20, checkpoint=file, verbose=True)
    assert Interrupted.fits == 13 + 10
    assert "10/10" in capsys.readouterr().err
    assert_allclose(table(resumed), table(simulate(ORDINAL, design, 20, random_state=1)))
    assert [json.loads(line).get("study") for line in file.read_text().splitlines()] == [
        None,
        *range(20),
    ]


def test_a_stored_checkpoint_of_format_1_opens_whole(tmp_path):
    file = shutil.copy(ROOT / "tests" / "data" / "checkpoint_v1.jsonl", tmp_path)
    stored = [
        json.loads(line)["outcomes"][0]["rows"][0]
        for line in Path(file).read_text().splitlines()[1:]
    ]
    result = simulate(ORDINAL, datasets.chi_zhou("II"), 3, method="delta", checkpoint=file)
    assert result[0].length == pytest.approx(np.mean([high - low for _, low, high, _ in stored]))


def test_a_checkpoint_of_anything_else_is_refused_and_kept(tmp_path):
    design, file = datasets.chi_zhou("II"), tmp_path / "run.jsonl"
    simulate(ORDINAL, design, 2, random_state=0, checkpoint=file)
    content = file.read_text()
    for change, name in [
        ({"design": datasets.chi_zhou("II", "nonignorable")}, "design"),
        ({"estimator": rm.VerificationBiasedOrdinalVUS(nonignorable=1)}, "estimator"),
        ({"method": "delta"}, "method"),
        ({"random_state": 1}, "random_state"),
    ]:
        with pytest.raises(ValueError, match=f"another {name}"):
            simulate(**{"estimator": ORDINAL, "design": design, "checkpoint": file, **change})
    assert file.read_text() == content
    file.write_text("age,psa\n61,4.2\n")
    with pytest.raises(ValueError, match="not a rocmix checkpoint"):
        simulate(ORDINAL, design, checkpoint=file)
    assert file.read_text() == "age,psa\n61,4.2\n"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(ORDINAL, datasets.chi_zhou("I"), method="emgv"), "needs a mixture"),
        (lambda: simulate(GOLD, datasets.kang(1), 5), "design has 2 and 3"),
        (lambda: simulate(ORDINAL, datasets.kang(1), 5), "Every study failed"),
        (lambda: sample_size(GOLD, datasets.hsieh(1)), "either power or width"),
        (
            lambda: sample_size(
                ORDINAL, datasets.chi_zhou("I"), power=0.8, n_studies=10, max_subjects=900
            ),
            "Raise max_subjects",
        ),
        (lambda: datasets.kang(5), "1, 2, 3, 4"),
        (lambda: datasets.kang(1, (10, 10)), "sizes must have shape"),
        (lambda: datasets.kang(1, reference_error=15), "reference_error"),
        (lambda: datasets.RatingDesign([[50, 50], [20, 80]], [9, 9]), "summing to 1"),
    ],
)
def test_bad_plans_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_planned_sizes_match_normal_theory():
    design = datasets.hsieh(1, verification=1)
    X, y, _ = design.resized(100_000).sample(0)
    variance = (
        GOLD.fit(X, y).confidence_interval(method="delta")[0, 1].standard_error ** 2 * 100_000
    )
    options = {"method": "delta", "random_state": 0}
    by_power = sample_size(GOLD, design, power=0.8, n_studies=200, **options)
    assert by_power.n_subjects == pytest.approx(variance * (2.80 / 0.05) ** 2, rel=0.25)
    by_width = sample_size(GOLD, design, width=0.05, n_studies=50, **options)
    assert by_width.n_subjects == pytest.approx(variance * (3.92 / 0.05) ** 2, rel=0.12)
    assert str(by_width).startswith(f"{by_width.n_subjects} subjects")


@pytest.mark.slow
def test_a_study_without_a_gold_standard_needs_more_subjects():
    options = {"width": 0.06, "method": "delta", "n_studies": 20, "random_state": 0}
    with_gold, without = (
        sample_size(GOLD, datasets.hsieh_table_iv(2, verification=v), **options) for v in (1, 0)
    )
    assert without.n_subjects > 1.2 * with_gold.n_subjects


@pytest.mark.slow
def test_a_plan_on_an_interval_that_does_not_hold_warns():
    with pytest.warns(rm.ReliabilityWarning, match="too hopeful"):
        sample_size(
            GOLD, datasets.hsieh(3), width=0.3, method=rm.EMGV(100), n_studies=20, random_state=0
        )


@pytest.mark.slow
def test_a_model_of_counts_plans_too():
    design = datasets.from_model(rm.VerificationBiasedOrdinalVUS().fit(*LIVER))
    assert simulate(ORDINAL, design, 300, random_state=0)[0].empirical_sd == pytest.approx(
        0.0255, rel=0.1
    )
