"""`fit_study` gives what its estimator gives when fitted directly, with the same warnings."""

import pytest
from numpy.testing import assert_array_equal

import rocmix as rm

from .analyses import recorded
from .axes import QUICK, Design
from .studies import Population

DESIGNS = [
    Design("empirical", classes=3, counts="counts", subgroups="different"),
    Design("empirical", clusters="within groups", survey="strata", subgroups="different"),
    Design("verification", "some", covariates="one", clusters="across groups"),
    Design("ordinal", "some", test="yes/no", counts="counts", covariates="one"),
    Design("mixture", "nobody", survey="weights"),
    Design("semiparametric", "panel", survey="strata"),
    Design("semiparametric", "some", prior="prevalence"),
    Design("imperfect", "label and some", test="ratings", covariates="one"),
    Design("latent class", "nobody", test="yes/no", counts="counts", prior="tests"),
]


@pytest.mark.parametrize(
    "design",
    [pytest.param(d, marks=[] if d.estimator in QUICK else [pytest.mark.slow]) for d in DESIGNS],
    ids=lambda design: design.estimator,
)
def test_it_equals_the_estimator_fitted_directly(design):
    population = Population(design)
    study = population.sample(0)
    roles = {"y": "label" if "label" in design.truth else "truth", "sample_weight": "count"}
    columns = {roles.get(name, name): column for name, column in study.arguments.items()}
    direct = recorded(study.fit)
    chosen = recorded(rm.fit_study, study.rows, population.tests, **columns, **study.options)
    assert type(chosen.value) is type(direct.value)
    assert_array_equal(chosen.value.vus_, direct.value.vus_)
    assert chosen[1:] == direct[1:]
    assert chosen.value.get_params() == direct.value.get_params()
