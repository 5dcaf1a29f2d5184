"""The figures of the prevalence: by population, and against a covariate."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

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
