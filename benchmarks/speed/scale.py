"""Show how time and memory grow at 1, 10 and 100 times the usual size.

    python -m benchmarks.speed.scale           # up to 10 times, printed only
    python -m benchmarks.speed.scale --full    # saved in results/

The part `widest` takes jobs near the limits of size, each over a smaller one, in processor time.

Memory is the peak that the job allocates, without the interpreter's own.
"""

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.speed.waits import FALLIBLE, analysis, markers, seconds
from rocmix import (
    EMNB,
    Bootstrap,
    GaussianMixtureROC3,
    VerificationBiasedOrdinalVUS,
    VerificationBiasedVUS,
    datasets,
)

FEWER = "Fit fewer tests"


def analyse(estimator, X, y, method):
    return estimator.fit(X, y).confidence_interval(method=method)


def on_subjects(estimator, verification, method, times):
    X, y, _ = datasets.kang(2, verification=verification).resized(1000 * times).sample(0)
    return partial(analyse, estimator, X, y, method)


def on_resamples(times):
    X, y, _ = datasets.kang(2).sample(0)
    return partial(analyse, GaussianMixtureROC3(), X, y, EMNB(2000 * times, start="fit"))


def on_patterns(times):
    """Eight centres at first, of 200 subjects each; some cells have nobody verified."""
    X, y, _ = datasets.chi_zhou("III").resized(1600 * times).sample(0)
    centre = np.random.default_rng(0).integers(8 * times, size=len(X))
    model = VerificationBiasedOrdinalVUS(covariates=[1]), np.column_stack([X, centre]), y
    return partial(analyse, *model, Bootstrap(200))


JOBS = {
    "1,000 subjects: mixture, 2,000 refits": partial(
        on_subjects, GaussianMixtureROC3(), 0, EMNB(start="fit")
    ),
    "1,000 subjects: mixture, jackknife": partial(
        on_subjects, GaussianMixtureROC3(), 0, "jackknife"
    ),
    "1,000 subjects: empirical, jackknife": partial(
        on_subjects, VerificationBiasedOrdinalVUS(), 1, "jackknife"
    ),
    "1,000 subjects: empirical, BCa": partial(
        on_subjects, VerificationBiasedOrdinalVUS(), 1, Bootstrap(kind="bca")
    ),
    "1,000 subjects: SPE, delta": partial(on_subjects, VerificationBiasedVUS(), 0.6, "delta"),
    "2,000 resamples: mixture": on_resamples,
    "8 covariate patterns: 200 resamples": on_patterns,
}


def growth(arguments):
    for name, prepare in JOBS.items():
        first = None
        for times in (1, 10, 100) if arguments.full else (1, 10):
            job = prepare(times)
            tracemalloc.start()
            began = time.perf_counter()
            job()
            took, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            first = first or took
            yield {
                "job": name,
                "times": times,
                "seconds": took,
                "time_ratio": took / first,
                "peak_mb": peak,
            }


def simultaneous(n_tests):
    X, y, _ = markers(n_tests, verification=1).sample(0)
    return rm.EmpiricalROC().fit(X, y).confidence_interval(method="delong").simultaneous


def printed_subgroups(n_groups):
    X, y, _ = markers(20, 80 * n_groups, verification=1).sample(0)
    sites = [f"site {i % n_groups}" for i in range(len(y))]
    frame = pd.DataFrame(X).add_prefix("x").assign(site=sites)
    model = rm.EmpiricalROC(subgroup="site", random_state=0).fit(frame, y)
    return lambda: str(model.subgroup_intervals())


def peak_mb(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


def many_tests(estimator, options, n_tests):
    """Return the seconds until the default intervals, or until the user is told to fit fewer."""
    X, y, _ = markers(n_tests, gap=1.5, **options).sample(0)
    if isinstance(estimator, VerificationBiasedOrdinalVUS):
        X = np.digitize(X, [0, 1])
    if isinstance(estimator, rm.LatentClassROC):
        X = datasets.BinaryDesign([0.8] * n_tests, 0.9, [700, 300]).sample(0).X
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", f".*{FEWER}")
        try:
            return analysis(estimator, X, y), "answer"
        except (ValueError, rm.ReliabilityWarning) as error:
            if FEWER not in str(error):
                raise
            return time.process_time() - began, type(error).__name__


def widest(arguments):
    for name, prepare in ("simultaneous", simultaneous), ("subgroups", printed_subgroups):
        half, whole = prepare(50), prepare(100)
        ratio = seconds(whole) / seconds(half)
        yield {"job": f"{name}, 100 over 50", "ratio": ratio, "peak_mb": peak_mb(whole)}

    X, y, _ = markers(1, 2244, verification=1).sample(0)
    model = rm.EmpiricalROC(random_state=0).fit(X, y)
    figure = rm.plot.precision_recall(model, confidence_level=None).figure  # loads Matplotlib
    axes = []
    yield {"job": "an empty figure", "seconds": seconds(lambda: axes.append(type(figure)().gca()))}
    drawing = seconds(partial(rm.plot.precision_recall, model, ax=axes[0]))
    for method in "auto", "bootstrap":
        ask = partial(model.confidence_interval, method=method, measure=rm.AveragePrecision())
        ratio = drawing / seconds(ask)
        yield {"job": f"precision_recall, over {method}", "ratio": ratio, "seconds": drawing}

    for estimator, options in (
        (rm.EmpiricalROC(), {"verification": 1}),
        (VerificationBiasedOrdinalVUS(), {"verification": 0.5}),
        (VerificationBiasedVUS(), {"verification": 0.5}),
        (rm.ImperfectReferenceROC(), FALLIBLE),
        (rm.SemiparametricROC(), FALLIBLE),
        (rm.GaussianMixtureROC2(), {}),
        (rm.LatentClassROC(), {}),
    ):
        few = many_tests(estimator, options, 10)[0]
        many, outcome = many_tests(estimator, options, 100 if arguments.full else 20)
        job = f"{type(estimator).__name__}, by tests"
        yield {"job": job, "ratio": many / few, "seconds": many, "outcome": outcome}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, {"growth": growth, "widest": widest})
    if "growth" in arguments.parts:
        report("scale", growth(arguments), save=arguments.full)
    if "widest" in arguments.parts:
        report("widest", widest(arguments), save=arguments.full)
