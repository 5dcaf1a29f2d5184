"""Every pair of values is refused or answered soundly, as are the quickest estimators' triples."""

import pytest

from .axes import AXES
from .covering import cases
from .invariants import check

QUICKEST = ["empirical", "ordinal"]
OTHERS = [estimator for estimator in AXES["estimator"] if estimator not in QUICKEST]


@pytest.mark.parametrize(
    ("strength", "estimator"),
    [
        *((2, estimator) for estimator in QUICKEST),
        *(pytest.param(2, estimator, marks=pytest.mark.slow) for estimator in OTHERS),
        *(pytest.param(3, estimator, marks=pytest.mark.slow) for estimator in QUICKEST),
    ],
)
def test_cases(strength, estimator):
    own = [case for case in cases(strength) if case.estimator == estimator]
    assert own
    faults = list(check(own, frugal=True))
    assert not faults, "\n".join(faults)
