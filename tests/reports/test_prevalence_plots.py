"""The figures of the prevalence: by population, and against a covariate."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import expects
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import rocmix as rm
from rocmix import datasets, plot


@pytest.fixture(scope="module")
def model():
    design = datasets.HerdDesign([0, 0.5, 0.2, 0.3], 100, [0.9, 0.8, 0.7], 0.98)
    X = design.sample(0).X
    return rm.LatentClassROC(population=3, dependence="none", random_state=0).fit(X)


@pytest.fixture(scope="module")
def herds(model):
    return model.population_intervals()


def repeated(herds, times):
    rows, free = (list(each.values()) * times for each in (herds.prevalence, herds.chance_free))
    return replace(herds, prevalence=dict(enumerate(rows)), chance_free=dict(enumerate(free)))


def assert_legible(ax):
    """Every name, number and heading is on the page, and covers no other."""
    ax.figure.canvas.draw()
    texts = [ax.yaxis.label, *ax.texts, *ax.get_yticklabels()]
    texts += [text for column in ax.child_axes for text in column.get_yticklabels()]
    boxes = [text.get_window_extent() for text in texts]
    for box in boxes:
        assert ax.figure.bbox.contains(*box.min) and ax.figure.bbox.contains(*box.max)
        assert box.count_overlaps(boxes) == 1


def test_the_forest_of_populations_has_the_tables_numbers(herds):
    ax = plot.subgroups(herds)
    table = herds.to_frame()
    limits = np.array(ax.collections[0].get_segments())[..., 0]
    assert_allclose(limits, table[["low", "high"]])
    assert_allclose(ax.lines[1].get_xdata(), table["estimate"])
    assert ax.lines[0].get_xdata()[0] == ax.lines[2].get_xdata()[0] == herds.overall.estimate
    free = [float(text.get_text()) for text in ax.child_axes[1].get_yticklabels()]
    assert_allclose(free, table["chance_free"], atol=0.0051)
    assert len(plot.subgroups(replace(herds, chance_free=None)).child_axes) == 1


@pytest.mark.slow
def test_many_populations_stay_legible_on_one_page(herds):
    assert_legible(plot.subgroups(repeated(herds, 8)))
    ax = plot.subgroups(repeated(herds, 100))
    estimates = ax.lines[1].get_xdata()
    assert len(estimates) == 400 and (np.diff(estimates) >= 0).all()
    assert ax.figure.get_figheight() < 9


@pytest.mark.parametrize("column", ["site", "hospital of first admission"])
def test_the_heading_of_a_forest_is_not_clipped(column):
    X, y, _ = datasets.hsieh(2, 300, verification=1).sample(0)
    X = pd.DataFrame({"marker": X[:, 0], column: np.arange(300) % 3})
    assert_legible(plot.subgroups(rm.EmpiricalROC(subgroup=column).fit(X, y).subgroup_intervals()))


def test_the_wrong_forest_names_the_right_one(herds):
    with pytest.raises(TypeError, match=r"Draw it with plot\.subgroups"):
        plot.intervals(herds)
    for option in ({"test": 1}, {"naive": True}, {"heterogeneity": True}):
        with pytest.raises(ValueError, match="Leave them out"):
            plot.subgroups(herds, **option)
    assert not plt.get_fignums()


@pytest.mark.slow
def test_a_saved_report_draws_the_populations(model, tmp_path):
    pickle.loads(pickle.dumps(model.summary())).save_html(tmp_path / "report.html")
    assert "Figure 1. The prevalence in each population" in (tmp_path / "report.html").read_text()


# Against a covariate

# Positive and negative results of one test, by age and sex. Males are older.
COUNTS = np.ravel([[140, 860], [60, 240], [180, 420], [240, 360], [120, 180], [600, 400]])
PEOPLE = pd.DataFrame(
    [(result, age, sex) for age in (1, 2, 3) for sex in "fm" for result in (1, 0)],
    columns=["test", "age", "sex"],
)


def regression(covariates, X=PEOPLE, weights=COUNTS):
    prior = rm.Prior(sensitivity=0.9, specificity=0.95)
    model = rm.LatentClassROC(prior=prior, dependence="none", covariates=covariates, random_state=0)
    return model.fit(X[["test", *covariates]], sample_weight=weights)


@expects("There is a stated prior")
def test_each_category_has_rogan_and_gladens_prevalence():
    ax = plot.prevalence(regression(["sex"]), "sex", method="delta")
    apparent = np.array([440, 900]) / 1900
    assert [text.get_text() for text in ax.get_xticklabels()] == ["f", "m"]
    assert_allclose(ax.lines[0].get_ydata(), (apparent - 0.05) / 0.85, atol=1e-4)
    assert_allclose(ax.lines[1].get_ydata(), apparent)
    widths = np.ptp(np.array(ax.collections[0].get_segments())[..., 1], axis=1)
    assert_allclose(widths, 3.92 * np.sqrt(apparent * (1 - apparent) / 1900) / 0.85, rtol=0.02)


@expects("There is a stated prior")
def test_the_curve_has_the_odds_ratio_and_the_bins_have_the_plain_shares():
    rng = np.random.default_rng(0)
    age = np.linspace(0, 10, 800)
    X = pd.DataFrame({"test": rng.random(800) < 0.05 + 0.85 * expit(0.4 * age - 2), "age": age})
    model = regression(["age"], X, None)
    curve, marks = plot.prevalence(model, "age", method="delta").lines
    slopes = np.diff(logit(curve.get_ydata())) / np.diff(curve.get_xdata())
    assert_allclose(np.exp(slopes), model.covariate_intervals(method="delta")["age"].estimate)
    bins = X.groupby(pd.qcut(age, 8), observed=True)[["age", "test"]].mean()
    assert_allclose(marks.get_xydata(), bins)


def test_only_a_covariate_can_be_plotted(model):
    with pytest.raises(ValueError, match=r"one of \['sex'\]; got 'test'"):
        plot.prevalence(regression(["sex"]), "test")
    with pytest.raises(ValueError, match="no covariates"):
        plot.prevalence(model, 3)
    with pytest.raises(TypeError, match="LatentClassROC with covariates"):
        plot.prevalence(rm.EmpiricalROC(), 0)


@pytest.mark.slow
def test_a_report_has_the_odds_ratios_and_a_figure_for_each_covariate(tmp_path):
    model = regression(["age", "sex"])
    summary = model.summary(measure=rm.Prevalence())
    odds = model.covariate_intervals()
    pd.testing.assert_frame_equal(summary.to_frames()["Odds ratio"], odds.to_frame())
    assert f"{odds['sex = m'].estimate:.3f} ({odds['sex = m'].low:.3f}" in str(summary)
    assert "odds ratio of disease" in summary.methods
    summary.save_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "The prevalence by age" in page and "The prevalence by sex" in page
    assert "Graubard BI" in page
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


@pytest.mark.slow
def test_the_opening_states_the_odds_ratios():
    model = regression(["age", "sex"])
    opening = model.summary()._answer()
    age = model.covariate_intervals()["age"]
    assert f"The odds ratio of disease was {age.estimate:.3f} (95% " in opening
    assert "for one unit more of age, and against sex = f." in opening
