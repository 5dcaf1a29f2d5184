"""Worst-case limits go with every design, strategy and way to read a result."""

import numpy as np
import pandas as pd
import pytest

import rocmix as rm


def study():
    """Half of those with a positive `a` are verified, and nobody else."""
    rng = np.random.default_rng(0)
    truth = rng.random(600) < 0.4
    rows = pd.DataFrame(1 * (rng.random((600, 2)) < 0.3 + 0.5 * truth[:, None]), columns=["a", "b"])
    rows = rows.assign(site=np.arange(600) % 2, home=np.arange(600) // 3, w=rng.uniform(1, 2, 600))
    return rows, np.where((rows.a == 1) & (rng.random(600) < 0.5), truth, -1), 1 * truth


@pytest.mark.expects("Nobody could have been verified")
@pytest.mark.may_warn("at the edge of its range")  # a worst case, under a strategy that was chosen
@pytest.mark.parametrize("estimator", [rm.VerificationBiasedOrdinalVUS, rm.VerificationBiasedVUS])
@pytest.mark.parametrize(
    ("design", "method"),
    [
        ({"cluster": "home"}, "delta"),
        ({"survey_weight": "w"}, rm.Posterior(200)),
        ({"subgroup": "site"}, "auto"),
        ({}, rm.Bootstrap(200)),
    ],
)
def test_the_limits_hold_the_value_with_everybody_verified(estimator, design, method):
    rows, y, truth = study()
    X = rows[["a", "b", *design.values()]]
    model = estimator(random_state=0, **design).fit(X, y)
    full = rm.EmpiricalROC(**design).fit(X, truth)
    asked = {"measure": rm.PositivePredictiveValue(0.5), "method": method}
    found = model.confidence_interval(**asked)
    assert np.isnan(found.estimates).tolist() == [False, True]
    assert found.joint_test().pvalue == 1
    with pytest.raises(ValueError, match="not identified"):
        found.ratio("a", "b")
    known = full.confidence_interval(**asked)
    pairs = [(found, known), (found.simultaneous(), known)]
    if "subgroup" in design:
        groups, known = (each.subgroup_intervals(**asked) for each in (model, full))
        pairs += [(groups[key], known[key]) for key in (0, (0, 1))]
        pairs.append((groups.adjusted, known.adjusted))
        assert "not identified" in str(groups)
        apart = rm.compare(groups[0]["b"], groups[1]["b"])
        assert apart.low < groups[0, 1]["b"].low + 0.05 < 0
    for result, known in pairs:
        assert "nan" not in str(result)
        for row, own in list(zip(result, known, strict=True))[1:]:
            assert np.isnan(row.estimate) and row.low < own.estimate < row.high
