"""Models that learn nothing get, for every measure, the mean over their folds as subgroups."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import PredefinedSplit

import rocmix as rm

from .analyses import recorded
from .axes import MEASURES, Design
from .studies import Population, as_models

OTHERS = ("PartialVUS", "ThresholdAtProbability")  # for three classes, and for a mixture
CASES = [(Design("empirical", test="probability"), name) for name in MEASURES if name not in OTHERS]
CASES += [
    (Design("empirical", classes=3), "PartialVUS"),
    (Design("empirical", classes=3, test="ratings"), "area"),
    (Design("empirical", clusters="within groups"), "area"),
    (Design("verification", "some"), "area"),
]


@pytest.mark.parametrize(
    ("design", "name"),
    [pytest.param(*case, marks=[] if case[1] == "area" else [pytest.mark.slow]) for case in CASES],
)
def test_it_equals_the_mean_over_subgroups(design, name):
    population = Population(design._replace(subgroups="meaningless"))
    study = population.sample(0)
    rows = study.rows
    measure = population.measure(name)
    expected = recorded(lambda: study.fit().subgroup_intervals(measure=measure).adjusted).value
    result, _, others = recorded(
        rm.cross_validated_accuracy,
        as_models(population.tests),
        rows,
        rows.known,
        cv=PredefinedSplit(rows.subgroup.factorize()[0]),
        groups=rows.cluster if design.clusters != "none" else None,
        measure=measure,
        random_state=0,
    )
    assert not others
    assert_allclose(result.estimates, expected.estimates)
    assert_allclose(np.diag(result.covariance), np.diag(expected.covariance), rtol=0.25)
    assert all(row.low <= row.high for row in result)
