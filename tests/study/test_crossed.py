"""Several columns as `subgroup` give what one column of their joined values gives."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import roc_auc_score

import rocmix as rm
from rocmix._checks import silenced

rng = np.random.default_rng(0)
Y, ROW = rng.integers(2, size=480), np.arange(480)
X = pd.DataFrame(
    {
        "sex": pd.Categorical.from_codes(ROW % 2, ["male", "female"], ordered=True),
        "a": np.clip(np.rint(1 + 1.5 * Y + rng.normal(size=480)), 0, 4),
        "site": np.where(ROW % 4 < 2, 10, 2),
    }
)
NAMES = ("male, 2", "male, 10", "female, 2", "female, 10")
JOINED = X.sex.astype(str) + ", " + X.site.astype(str)


def test_each_group_has_its_own_rows_and_a_gap_is_in_none():
    table = X.assign(sex=X.sex.mask(ROW < 8), site=X.site.mask(ROW > 470, -9))
    model = rm.EmpiricalROC(subgroup=["sex", "site"], missing_codes={"site": [-9]}).fit(table, Y)
    result = pickle.loads(pickle.dumps(model)).subgroup_intervals()
    assert "17 subjects" in str(result)
    assert tuple(result.groups) == NAMES
    assert model.n_samples_ == 480
    assert model._model.study.subgroup_column == "sex, site"
    for name in NAMES:
        own = (name == JOINED) & (ROW >= 8) & (ROW <= 470)
        assert result[name][0].estimate == pytest.approx(roc_auc_score(Y[own], X.a[own]))


@pytest.mark.parametrize(
    "estimator",
    [
        rm.EmpiricalROC(),
        rm.VerificationBiasedVUS(),
        rm.VerificationBiasedOrdinalVUS(),
        rm.GaussianMixtureROC2(n_init=1),
        rm.SemiparametricROC(),
        rm.ImperfectReferenceROC(),
        rm.LatentClassROC(dependence="none"),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_every_estimator_crosses_as_a_joined_column_does(estimator):
    one = pd.DataFrame({"a": X.a, "g": pd.Categorical(JOINED, NAMES, ordered=True)})
    known = {"truth": Y} if isinstance(estimator, rm.ImperfectReferenceROC) else {}
    with silenced():
        crossed, joined = (
            clone(estimator).set_params(subgroup=subgroup, random_state=0).fit(table, Y, **known)
            for subgroup, table in ((["sex", "site"], X), ("g", one))
        )
        assert_allclose(crossed.predict_proba(X[:3]), joined.predict_proba(one[:3]))
        assert crossed.score(X, Y) == pytest.approx(joined.score(one, Y))
    assert crossed._model.study.names == ("a",)
    assert crossed._model.study.subgroup_names == NAMES
    assert_allclose(crossed._model.study.subgroup, joined._model.study.subgroup)


def test_latent_classes_have_a_prevalence_in_each_crossed_group():
    model = rm.LatentClassROC(subgroup=["sex", "site"], dependence="none", random_state=0).fit(X, Y)
    for name in NAMES:
        found = model.evaluate(rm.Prevalence(population=name))
        assert found == pytest.approx(Y[name == JOINED].mean(), abs=0.002)


def test_a_crossed_column_may_be_a_covariate_a_position_or_of_polars():
    table = pl.DataFrame(
        {"sex": X.sex.astype(str).tolist(), "a": X.a.tolist(), "site": ROW % 4 < 2}
    )
    study = rm.VerificationBiasedVUS(subgroup=[2, 0], covariates=["sex"]).fit(table, Y)._model.study
    assert study.subgroup_names == ("False, female", "False, male", "True, female", "True, male")
    assert study.covariates.shape[1] == 1


def test_bad_crossings_are_refused():
    model = rm.EmpiricalROC(subgroup=["sex", "site"])
    with pytest.raises(ValueError, match="'site' looks continuous"):
        model.fit(X.assign(site=ROW % 40 + 0.5), Y)
    with pytest.raises(ValueError, match=r"'sex, site' has only the groups \[\]"):
        model.fit(X.assign(site=np.nan), Y)
    with pytest.raises(ValueError, match="both be named 'a, b, c'"):
        model.fit(X.assign(sex=["a, b", "a"] * 240, site=["c", "b, c"] * 240), Y)
