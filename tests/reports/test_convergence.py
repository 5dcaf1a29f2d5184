"""The report's R-hat and effective draws, against ArviZ."""

import re
import warnings

import numpy as np
import pytest
from helpers import SHORT_CHAINS, may_warn

import rocmix as rm
from rocmix import LatentClassROC, Posterior, Prevalence, Sensitivity, datasets
from rocmix import VerificationBiasedOrdinalVUS as Ordinal
from rocmix._reports.convergence import (
    convergence_blocks,
    convergence_sentence,
    diagnose,
    diagnoses,
)
from rocmix._reports.estimates import Reported
from rocmix._tables import Table


def sampled(n_tests):
    X = datasets.BinaryDesign([0.85] * n_tests, 0.9, [300, 200]).sample(0).X
    model = LatentClassROC(dependence="none", random_state=0).fit(X)
    method = Posterior(400, n_chains=8, n_warmup=40)
    return [
        model.confidence_interval(method=method, measure=m) for m in (Sensitivity(), Prevalence())
    ]


def reported(results, tests=None):
    """Diagnose one model's column, with a rate of these tests and any prevalence."""
    kinds = [(Sensitivity(), "rate"), (Prevalence(), "share")]
    tests = tests or tuple(range(len(results[0].names)))
    pairs = zip(kinds, results, strict=False)
    column = [Reported(*kind, tests, each.measure, each) for kind, each in pairs]
    return diagnose({"Value": column}, {})


@pytest.mark.slow
def test_every_row_has_the_r_hat_and_effective_size_of_arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version
        arviz = pytest.importorskip("arviz")
    rates, share = results = sampled(3)
    values = np.stack([rates.replicates[rates.chains == c].T for c in range(8)], axis=1)
    series = [*values, values[0] - values[1], values[0] - values[2], values[1] - values[2]]
    series.append(share.replicates[:, 0].reshape(-1, 8).T)
    found = diagnoses(rates) + diagnoses(share)
    expected = np.array([[arviz.rhat(each), arviz.ess(each)] for each in series])
    assert np.array([[d.r_hat, d.effective] for d in found]) == pytest.approx(expected, rel=0.01)

    _, table, *notes = convergence_blocks(reported(results))
    assert [row[1] for row in table.rows] == [*(row.name for row in rates), ""]
    assert table.rows[-1][::2] == [
        "Prevalence",
        f"{found[-1].r_hat:.2f} ({found[-1].effective:.0f})",
    ]
    assert f"rough for {sum(round(d.effective) < 400 for d in found)} of the reported" in notes[0]
    assert "400 draws in 8 chains" in notes[-1]
    assert f"was {expected[:, 0].max():.2f}," in convergence_sentence(reported(results))

    # A test whose rate the report does not give has no bearing on its convergence.
    sentence = convergence_sentence(reported([rates], tests=(1,)))
    assert f"size was {found[1].effective:.0f} " in sentence


@pytest.mark.slow
def test_past_six_tests_a_measure_has_one_row():
    (table,) = (b for b in convergence_blocks(reported(sampled(7))) if isinstance(b, Table))
    assert [row[:2] for row in table.rows] == [
        ["Sensitivity", "the worst of 7"],
        ["Prevalence", ""],
    ]


def test_independent_draws_get_one_sentence_and_other_methods_nothing():
    X, y = [[0], [0], [0], [1], [1], [1]], [0, 1, -1, 0, 1, -1]
    model = Ordinal(random_state=0).fit(X, y, [54, 27, 140, 32, 231, 166])
    drawn = [model.confidence_interval(method="posterior")]
    (sentence,) = convergence_blocks(reported(drawn))
    assert "independent" in sentence
    assert drawn[0].chains is None
    assert convergence_sentence(reported(drawn)) == ""
    assert convergence_blocks(reported([model.confidence_interval(method="delta")])) == []


def with_a_rival(kind):
    """Return a fit whose report quotes another model's intervals, and their attribute."""
    design = datasets.ContinuousDesign([[0, 0], [4, 2]], np.eye(2), [100, 100])
    if kind == "mixture":
        return rm.GaussianMixtureROC2(random_state=0).fit(design.sample(0).X), "coarsened"
    X, y, _ = design.with_options(verification=1, reference_error=0.1).sample(0)
    return rm.SemiparametricROC(random_state=0).fit(X, y), "dependent_errors"


@may_warn(SHORT_CHAINS)
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mixture", "fallible"])
def test_the_quoted_intervals_take_the_run_asked_for_and_state_its_error(kind):
    model, attribute = with_a_rival(kind)
    summary = model.summary(method=Posterior(3000), measure=rm.AUC())
    quoted = getattr(summary, attribute)
    assert len(quoted.replicates) == 3000

    def stated(printed):
        return float(re.search(r"limit is at most (0\.\d+)", " ".join(str(printed).split()))[1])

    assert stated(summary) == stated(quoted) > stated(summary.intervals)


@may_warn(SHORT_CHAINS)
@pytest.mark.slow
def test_the_answer_without_an_assumption_takes_the_seed_asked_for():
    X = datasets.BinaryDesign([0.85] * 3, 0.9, [300, 200]).sample(0).X
    model = LatentClassROC(dependence="none", prior=rm.Prior(specificity=(0.8, 0.95))).fit(X)
    first, second = (str(model.summary(method=Posterior(random_state=1))) for _ in range(2))
    assert "What the answer rests on" in first
    assert first == second
