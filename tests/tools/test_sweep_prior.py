"""The sweep over priors, and the figures of chains and priors."""

import pickle

import numpy as np
import pytest
from helpers import SHORT_CHAINS, expects, limits, may_warn
from numpy.testing import assert_allclose
from sklearn.base import clone

import rocmix as rm
from rocmix import datasets, plot

pytestmark = pytest.mark.usefixtures("short_runs")
LABELLED = datasets.hsieh(1, 150, verification=1, reference_error=0.1).sample(0)[:2]
YES_NO = datasets.BinaryDesign([0.9, 0.8, 0.85], 0.9, [90, 60]).sample(0).X, None
RARE = rm.Prior(prevalence=(0.1, 0.15))
STUDIES = [
    (
        rm.GaussianMixtureROC2(reference="imperfect", diagnose=False, detection_limits=(-1, None)),
        LABELLED,
    ),
    (rm.SemiparametricROC(), LABELLED),
    (rm.ImperfectReferenceROC(), LABELLED),
    (rm.LatentClassROC(dependence="none"), YES_NO),
]
studies = pytest.mark.parametrize(
    ("estimator", "data"), STUDIES, ids=[type(e).__name__ for e, _ in STUDIES]
)


def fit(estimator, data, **settings):
    return clone(estimator).set_params(random_state=0, **settings).fit(*data)


@may_warn(SHORT_CHAINS, "agree more than the model allows", "data contradict")
@studies
@pytest.mark.slow
def test_each_result_is_that_of_a_fit_under_its_prior(estimator, data):
    model, asked = fit(estimator, data), {"measure": rm.Prevalence()}
    before = limits(model.confidence_interval(**asked))
    sweep = rm.sweep_prior(model, {"rare": RARE}, **asked)
    assert_allclose(
        limits(sweep["rare"]), limits(fit(estimator, data, prior=RARE).confidence_interval(**asked))
    )
    assert_allclose(limits(sweep["As fitted"]), before)
    assert_allclose(limits(model.confidence_interval(**asked)), before)
    assert model.prior is None and sweep["rare"][0].estimate < sweep["As fitted"][0].estimate


@expects("agree more than the model allows")
@may_warn(SHORT_CHAINS)
def test_a_sweep_prints_plots_and_pickles():
    sweep = rm.sweep_prior(
        fit(*STUDIES[-1]), {"poor": rm.Prior(sensitivity={0: (0.45, 0.5)}), "none": None}
    )
    assert "these leave their first interval: x0" in str(pickle.loads(pickle.dumps(sweep)))
    assert sweep.to_frame().prior.tolist() == ["As fitted"] * 6 + ["poor"] * 6 + ["none"] * 6
    assert_allclose(plot.sweep(sweep).lines[1].get_xdata(), sweep["poor"].estimates)


@may_warn(SHORT_CHAINS)
def test_bad_sweeps():
    model = fit(*STUDIES[-1])
    with pytest.raises(TypeError, match="takes a prior"):
        rm.sweep_prior(rm.EmpiricalROC().fit(*LABELLED), {"rare": RARE})
    with pytest.raises(ValueError, match="dict of named priors"):
        rm.sweep_prior(model, [RARE])
    with pytest.raises(ValueError, match="Under the prior 'odd': LatentClassROC cannot use"):
        rm.sweep_prior(model, {"odd": rm.Prior(accuracy=(0.7, 0.9))})


@may_warn(SHORT_CHAINS)
@studies
def test_traces_draw_each_chain_of_each_test(estimator, data):
    result = fit(estimator, data).confidence_interval()
    axes = plot.traces(result)
    drawn = np.concatenate([line.get_ydata() for line in axes[1].lines])
    assert len(axes) == len(result.names) and set(drawn) <= set(result.replicates[:, 1])
    assert len(drawn) > 0.9 * len(result.replicates) and "R-hat 1." in axes[0].get_title(
        "right"
    ).replace("0.9", "1.")
    if result._draws.chains is not None:
        assert_allclose(
            axes[1].lines[-4].get_ydata(),
            result.replicates[result._draws.chains == 0, 1][: len(axes[1].lines[-4].get_ydata())],
        )


@may_warn(SHORT_CHAINS)
def test_traces_need_a_posterior():
    with pytest.raises(ValueError, match="has no chains"):
        plot.traces(rm.EmpiricalROC().fit(*LABELLED).confidence_interval())


@may_warn(SHORT_CHAINS)
@pytest.mark.slow
def test_the_default_priors_are_drawn_against_their_posteriors():
    axes = np.ravel(plot.priors(fit(rm.LatentClassROC(prior=RARE), YES_NO), defaults=True))
    assert len(axes) == 7 and axes[1].get_xlabel().startswith("Sensitivity of x0\n(default")
    grid, density = axes[1].lines[0].get_data()
    assert_allclose(density, 3 * grid**2)
