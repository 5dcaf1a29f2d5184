"""Show how time and memory grow at 1, 10 and 100 times the usual size.

    python -m benchmarks.speed.scale           # up to 10 times, printed only
    python -m benchmarks.speed.scale --full    # saved in results/

Memory is the peak that the job allocates, without the interpreter's own.
"""

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np

from benchmarks.common import parse_arguments, report
from rocmix import (
    EMNB,
    Bootstrap,
    GaussianMixtureROC3,
    VerificationBiasedOrdinalVUS,
    VerificationBiasedVUS,
    datasets,
)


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
            seconds, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            first = first or seconds
            yield {
                "job": name,
                "times": times,
                "seconds": seconds,
                "time_ratio": seconds / first,
                "peak_mb": peak,
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, {"growth": growth})
    report("scale", growth(arguments), save=arguments.full)
