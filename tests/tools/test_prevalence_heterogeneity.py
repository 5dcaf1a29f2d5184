"""The random-effects summary of `prevalence_table`."""

import pickle

import numpy as np
import pandas as pd
import pytest

from rocmix import Counts, prevalence_table

VALIDATED = {"sensitivity": Counts(85, 100), "specificity": Counts(196, 200)}


def by_site(positive, tested, **accuracy):
    counts = pd.DataFrame({"site": range(len(positive)), "x": positive, "n": tested})
    return prevalence_table(counts, positive="x", tested="n", by="site", random_state=0, **accuracy)


@pytest.mark.parametrize("accuracy", [{}, VALIDATED])
def test_sites_with_no_cases_count_in_the_pooled_prevalence(accuracy):
    found = by_site([1, 0, 1, 40] if accuracy else [0, 0, 0, 40], 200, **accuracy).heterogeneity()
    assert found.pooled.estimate < 0.02
    assert found.pooled.low < 0.005
    assert found.i_squared > 0.8


def test_no_positives_at_all_pool_to_nearly_nothing():
    pooled = by_site([0] * 4, 200).heterogeneity().pooled
    assert pooled.estimate < 0.001
    assert 3 / 800 < pooled.high < 0.02


def test_the_uncertainty_of_the_test_does_not_average_away():
    sites = by_site([1000] * 8, 10_000, **VALIDATED)
    found = pickle.loads(pickle.dumps(sites.heterogeneity()))
    mean = sites.adjusted[0]
    assert found.pooled.estimate == pytest.approx(0.08 / 0.83, abs=1e-4)
    assert (found.pooled.low, found.pooled.high) == pytest.approx((mean.low, mean.high), abs=1e-3)
    assert "apparent prevalences" in str(found)


def test_a_known_accuracy_moves_the_limits_as_it_moves_a_share():
    positive = [30, 55, 80, 41, 66]
    plain = by_site(positive, 300).heterogeneity()
    found = by_site(positive, 300, sensitivity=0.9, specificity=0.98).heterogeneity()
    assert found.prediction == pytest.approx((np.array(plain.prediction) - 0.02) / 0.88)
    assert found.tau == plain.tau
