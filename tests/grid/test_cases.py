"""Every pair of values, and among the slow tests every triple, is refused or answered soundly."""

from itertools import product

import pytest

from .axes import AXES
from .covering import cases
from .invariants import check


@pytest.mark.parametrize(("estimator", "truth"), list(product(AXES["estimator"], AXES["truth"])))
@pytest.mark.parametrize(
    "strength", [pytest.param(2, id="pairs"), pytest.param(3, id="triples", marks=pytest.mark.slow)]
)
def test_cases(strength, estimator, truth):
    own = [case for case in cases(strength) if (case.estimator, case.truth) == (estimator, truth)]
    assert own
    faults = check(own, frugal=True)
    assert not faults, "\n".join(faults)
