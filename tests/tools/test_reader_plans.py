"""The power and size of a planned reader study."""

import numpy as np
import pytest
from scipy import stats

import rocmix as rm
from rocmix._readers.analysis import rejection_probability
from rocmix.datasets import ReaderDesign


def analysed(design, seed, level=0.95, **effects):
    model = rm.EmpiricalROC().fit(*design.sample(seed)[:2])
    return rm.compare_readers(
        model.confidence_interval(level, method="delta"), design.arms, **effects
    )


DESIGN = ReaderDesign([0.82, 0.82], n_readers=6)
PILOT = analysed(DESIGN, 0)


def test_an_arm_that_is_worse_by_more_than_the_margin_is_hardly_ever_shown_non_inferior():
    assert PILOT.power(15, 600, -0.10, margin=0.05) < 0.001
    assert PILOT.power(15, 600, -0.05, margin=0.05) == pytest.approx(0.025)
    assert analysed(DESIGN, 0, 0.9).power(15, 600, -0.05, margin=0.05) == pytest.approx(0.05)
    assert PILOT.power(15, 600, 0) == pytest.approx(0.05)
    better, worse = (PILOT.power(5, 60, each, margin=0.05) for each in (-0.02, -0.08))
    assert better + worse == pytest.approx(PILOT.power(5, 60, 0.03))


@pytest.mark.parametrize("df", [1.5, 8, 1e9, np.inf])
def test_the_rejection_probability_against_drawn_statistics(df):
    rng = np.random.default_rng(0)
    scale = 1 if np.isinf(df) else np.sqrt(rng.chisquare(df, 10**5) / df)
    for shift in (-50, -1, 0, 2.5, 40, 1e6):
        statistics = rng.normal(shift, 1, 10**5) / scale
        wanted = np.mean(statistics > stats.t.isf(0.025, min(df, 1e9)))
        assert rejection_probability(shift, df, 0.025) == pytest.approx(wanted, abs=0.005)


@pytest.mark.slow
def test_the_planned_size_gives_the_planned_power_in_simulated_studies():
    design = ReaderDesign([0.85, 0.82], n_readers=8)
    pilots = [analysed(design, seed) for seed in range(31)]
    sizes = [pilot.sample_size(0.03, n_readers=8, power=0.7, margin=0.06) for pilot in pilots]
    planned = design.resized(int(np.median(sizes)))
    differences = [analysed(planned, seed)["Arm 1", "Arm 2"] for seed in range(100, 350)]
    shown = np.mean([difference.low > -0.06 for difference in differences])
    assert shown == pytest.approx(0.7, abs=0.08)


@pytest.mark.parametrize("effects", [{}, {"readers": "fixed"}, {"cases": "fixed"}])
@pytest.mark.parametrize(("difference", "margin"), [(-0.07, None), (0, 0.07)])
def test_the_size_is_the_least_with_the_power(effects, difference, margin):
    pilot = analysed(DESIGN, 0, **effects)
    n_cases = pilot.sample_size(difference, n_readers=10, power=0.9, margin=margin)
    fewer, enough = (pilot.power(10, n, difference, margin) for n in (n_cases - 1, n_cases))
    assert isinstance(n_cases, int) and fewer < 0.9 <= enough


@pytest.mark.parametrize(
    ("difference", "options", "message"),
    [
        (0, {}, "a difference of 0"),
        (-0.05, {"margin": 0.05}, "worse by the margin"),
        (0, {"margin": -0.05}, "margin"),
        (0, {"margin": 5}, "the measure's own scale"),
        (5, {}, "the measure's own scale"),
        (0.05, {"power": 80}, "such as 0.8"),
        (0.0001, {}, "With 4 readers the power is at most 0"),
    ],
)
def test_a_plan_that_cannot_work_is_refused(difference, options, message):
    with pytest.raises(ValueError, match=message):
        PILOT.sample_size(difference, n_readers=4, **options)


def test_a_size_too_small_for_the_formula_is_named():
    with pytest.warns(rm.ReliabilityWarning, match="does not hold for so few"):
        assert PILOT.sample_size(0.5, n_readers=20) < 30


def test_power_warns_of_few_cases_as_when_readers_and_cases_are_swapped():
    with pytest.warns(rm.ReliabilityWarning, match=r"10 cases \(with 200 readers"):
        PILOT.power(200, 10, 0.05)
