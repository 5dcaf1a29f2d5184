"""With a test that is never wrong, the prevalence is a binomial share, whatever is verified."""

from dataclasses import replace

import pytest
from scipy import stats

import rocmix as rm

from .analyses import recorded
from .axes import Design
from .studies import Population

DESIGNS = [
    ("empirical", "everybody"),
    ("ordinal", "some"),
    ("verification", "some"),
    ("semiparametric", "some"),
    ("imperfect", "label and some"),
    ("latent class", "nobody"),
    ("latent class", "panel"),
]


@pytest.mark.parametrize("counts", ["none", "counts"])
@pytest.mark.parametrize(("estimator", "truth"), DESIGNS)
def test_a_perfect_test_gives_the_binomial(estimator, truth, counts):
    design = Design(estimator, truth, test="yes/no", counts=counts, subgroups="different")
    study = Population(design, separation=30, verified=0.8).sample(0)  # 15 SDs to the threshold
    study = replace(study, columns=("a", "subgroup"))
    if estimator == "latent class":
        study = study.with_options(prior=rm.Prior(sensitivity=1, specificity=1))
    model = recorded(study.fit).value
    whole = recorded(model.confidence_interval, measure=rm.Prevalence()).value
    groups = recorded(model.subgroup_intervals, measure=rm.Prevalence()).value

    rows = study.rows.dropna(subset="subgroup")
    parts = [(whole, rows), *((groups[name], own) for name, own in rows.groupby("subgroup"))]
    for result, own in parts:
        results = own.a.repeat(own.get("count", 1))
        exact = stats.binomtest(int(results.sum()), len(results))
        low, high = exact.proportion_ci(method="wilson")
        found = result[0].estimate, result[0].low, result[0].high
        assert found == pytest.approx((exact.statistic, low, high), abs=0.15 * (high - low))
