"""How much longer a larger or harder job takes than a usual one, on simulated studies.

    python -m benchmarks.speed.waits --full

Each figure is a ratio of processor times in one run: the geometric mean over three studies, and the
largest of the three. The rows with more subjects have two studies. Run it on an idle machine.
"""

import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.base import clone

import rocmix as rm
from benchmarks.common import SHARED, parse_arguments, report
from rocmix import datasets

FALLIBLE = {"verification": 1, "reference_error": 0.15}


def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def analysis(estimator, X, y=None):
    return seconds(
        lambda: str(estimator.set_params(random_state=0).fit(X, y).confidence_interval())
    )


def markers(n_tests, n_subjects=1000, gap=1.0, **options):
    means, covariance = np.outer([0, gap], np.ones(n_tests)), 0.6 * np.eye(n_tests) + 0.4
    return datasets.ContinuousDesign(means, covariance, [2, 1], **options).resized(n_subjects)


@cache
def semiparametric(name, n_subjects, seed):
    design = SUBJECT_DESIGNS[name][0](verification=1, reference_error=0.1)
    return analysis(rm.SemiparametricROC(), *design.resized(n_subjects).sample(seed)[:2])


def more_subjects(name, times, seed):
    few = SUBJECT_DESIGNS[name][1]
    return semiparametric(name, times * few, seed) / semiparametric(name, few, seed)


def predictive_value(n_tests, seed):
    """The threshold leaves so few verified above it that the default is `Posterior`."""
    X, y, _ = markers(n_tests, 20_000, verification=0.015).sample(seed)
    model = rm.VerificationBiasedVUS(random_state=0).fit(X, y)
    measure = rm.PositivePredictiveValue(np.quantile(X, 0.95, axis=0))
    ask = partial(model.confidence_interval, measure=measure)
    assert ask().method == "Posterior"
    return seconds(ask) / seconds(partial(ask, method="delta"))


def more_tests(estimator, options, seed):
    few, many = (markers(d, gap=1.5, **options).sample(seed)[:2] for d in (2, 20))
    return analysis(estimator, *many) / analysis(estimator, *few)


def more_raters(seed):
    few, many = (datasets.BinaryDesign([0.8] * d, 0.9, [350, 150]).sample(seed).X for d in (5, 50))
    return analysis(rm.LatentClassROC(), many) / analysis(rm.LatentClassROC(), few)


def raters_with_gaps(n_raters, correlation, seed):
    """Each of 2,000 items is read by ten raters on average."""
    design = datasets.BinaryDesign([0.8] * n_raters, 0.9, [1400, 600], correlation)
    X = design.sample(seed).X.astype(float)
    X[np.random.default_rng(seed).random(X.shape) > 10 / n_raters] = np.nan
    X = X[~np.isnan(X).all(axis=1)]
    default, independent = (
        seconds(partial(rm.LatentClassROC(dependence=form, random_state=0).fit, X))
        for form in ("auto", "none")
    )
    return default / independent


def further_prior(estimator, study, prior, seed):
    """The first prior's own interval is taken out of the sweep's time."""
    X, y = study(seed)
    model = clone(estimator).set_params(random_state=seed).fit(X, y)
    first = partial(model.confidence_interval, method="posterior")
    first()
    sweep = seconds(lambda: rm.sweep_prior(model, {"further": prior})) - seconds(first)
    fresh = clone(model).set_params(prior=prior)
    return sweep / seconds(lambda: fresh.fit(X, y).confidence_interval(method="posterior"))


def mbita(_):
    return pd.read_csv(MBITA)[["sea", "sm25_pos", "kk_pos", "vid"]], None


def yes_no(seed):
    return datasets.BinaryDesign([0.9, 0.8, 0.7, 0.85], 0.9, [700, 300]).sample(seed).X, None


def labelled(seed):
    return datasets.hsieh(1, 400, **FALLIBLE).sample(seed)[:2]


MBITA = SHARED / "data" / "surveys" / "mbita_schistosomiasis.csv"
PRIOR = "A further prior in `sweep_prior`, over a fresh fit with its interval"
SENSITIVE = rm.Prior(sensitivity={0: (0.7, 0.95)})
EVEN = rm.Prior(prevalence=(0.3, 0.7))
FURTHER_PRIORS = {
    "Yes/no tests": (rm.LatentClassROC(), yes_no, SENSITIVE),
    "Independent yes/no tests": (rm.LatentClassROC(dependence="none"), yes_no, SENSITIVE),
    "A mixture": (rm.GaussianMixtureROC2(reference="imperfect"), labelled, EVEN),
    "`SemiparametricROC`": (rm.SemiparametricROC(), labelled, EVEN),
    "`ImperfectReferenceROC`": (rm.ImperfectReferenceROC(), labelled, EVEN),
}
if MBITA.exists():
    FURTHER_PRIORS["Mbita (real)"] = (
        rm.LatentClassROC(continuous=["sea"], population="vid"),
        mbita,
        rm.Prior(specificity={"kk_pos": (0.9, 0.99)}),
    )


def more_subgroups(seed):
    X, y, _ = markers(2, 20_000, verification=1).sample(seed)
    fits = (rm.EmpiricalROC(subgroup=2).fit(np.c_[X, np.arange(len(y)) % k], y) for k in (2, 20))
    few, many = (seconds(lambda fit=fit: str(fit.subgroup_intervals())) for fit in fits)
    return many / few


SUBJECTS = "`SemiparametricROC` with 10% of labels wrong, {} times the subjects"
SUBJECT_DESIGNS = {
    "Hsieh I, from 1,000": (partial(datasets.hsieh, 1), 1000),
    "Kang 2, from 900": (partial(datasets.kang, 2), 900),
    "Kang 3, from 900": (partial(datasets.kang, 3), 900),
}
VALUE = "A predictive value with 300 of 20,000 verified, `Posterior` over `Delta`"
TESTS = "20 tests over 2, with 190 differences"
RATERS = 'Raters with gaps, the default fit over `dependence="none"`'
JOBS = {
    **{
        (SUBJECTS.format(times), name): partial(more_subjects, name, times)
        for times in (10, 20)
        for name in SUBJECT_DESIGNS
    },
    (VALUE, "One test"): partial(predictive_value, 1),
    (VALUE, "Two tests"): partial(predictive_value, 2),
    (TESTS, "`ImperfectReferenceROC`"): partial(more_tests, rm.ImperfectReferenceROC(), FALLIBLE),
    (TESTS, "`SemiparametricROC`"): partial(more_tests, rm.SemiparametricROC(), FALLIBLE),
    (TESTS, "A mixture"): partial(more_tests, rm.GaussianMixtureROC2(), {}),
    ("50 raters over 5, with 15 times the patterns", "`LatentClassROC`"): more_raters,
    (RATERS, "50, independent"): partial(raters_with_gaps, 50, 0),
    (RATERS, "100, independent"): partial(raters_with_gaps, 100, 0),
    (RATERS, "50, correlation 0.3"): partial(raters_with_gaps, 50, 0.3),
    (RATERS, "100, correlation 0.3"): partial(raters_with_gaps, 100, 0.3),
    ("20 subgroups over 2", "`EmpiricalROC`"): more_subgroups,
    **{(PRIOR, case): partial(further_prior, *own) for case, own in FURTHER_PRIORS.items()},
}


def waits(arguments):
    for (work, case), job in JOBS.items():
        n_studies = 2 if case in SUBJECT_DESIGNS else 3
        ratios = [job(seed) for seed in range(n_studies if arguments.full else 1)]
        yield {"work": work, "case": case, "ratio": float(gmean(ratios)), "most": max(ratios)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, {"waits": waits})
    report("waits", waits(arguments), arguments.full)
