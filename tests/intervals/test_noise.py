"""On pure noise, a printed p-value keeps its level. `benchmarks/coverage/noise.py` has every
estimator.
"""

import numpy as np
import pytest
from helpers import may_warn

import rocmix as rm
from benchmarks.coverage import noise
from rocmix import datasets


@pytest.mark.slow
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("name", ["EmpiricalROC, ratings", "EmpiricalROC, 36 subjects"])
def test_every_measure_rejects_at_most_8_percent(name, n_classes):
    cells = list(noise.levels(name, n_classes, 400))
    assert len(cells) > 10 and min(cell["studies"] for cell in cells) > 380
    assert [cell for cell in cells if cell["rejected"] > 0.08] == []


def test_youdens_index_has_a_p_value_only_for_a_difference():
    X, y = np.random.default_rng(0).normal(size=(100, 2)), np.arange(100) % 2
    result = rm.EmpiricalROC().fit(X, y).confidence_interval(measure=rm.Youden())
    assert np.isnan(result.to_frame().pvalue).tolist() == [True, True, False]
    assert "gets no p-value" in " ".join(str(result).split())
    with pytest.warns(rm.ReliabilityWarning, match="is a maximum"):
        assert np.isnan(result[0].pvalue())
    assert result[0].pvalue(result[0].high) == pytest.approx(0.05)


@may_warn("The data do not show")
def test_classes_that_the_tests_define_are_not_tested_against_chance():
    model = rm.GaussianMixtureROC2().fit(datasets.hsieh(1).sample(0).X)
    result = model.confidence_interval(method="delta")
    assert np.isnan(result.to_frame().pvalue).tolist() == [True, True, False]
    assert "against 0 for a difference" in str(result)


def test_a_small_class_widens_a_difference_and_not_a_rate():
    """With d discordant pairs split evenly among n, a difference's variance is d / n (n - 1)."""
    X = [[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]
    model = rm.EmpiricalROC(random_state=0).fit(X, [0, 1, 1, 1, 1], [50, 3, 3, 3, 3])
    result = model.confidence_interval(method=rm.Posterior(20_000), measure=rm.Sensitivity())
    assert result[0, 1].standard_error == pytest.approx(np.sqrt(6 / (12 * 11)), rel=0.04)
    assert result[0].standard_error == pytest.approx(np.sqrt(0.25 / 14), rel=0.02)
