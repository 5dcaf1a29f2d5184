"""The time and memory of `ImperfectReferenceROC`, against one `ppboot` of one test in the same run.

    python -m benchmarks.speed.imperfect --full

The errors are simulated. `ppboot` needs an AUC from its user, and its time depends on which.
"""

import time
import tracemalloc
from functools import partial

import numpy as np
from sklearn.metrics import roc_auc_score

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.references import ppboot_limits, rank_area


def study_of(n, n_verified):
    errors = {"reference_error": 0.15, "error_correlation": 0.4}
    return rm.datasets.hsieh(
        2, n, verification=1, validation=n_verified, **errors
    ).sample_validated(0)


def ours(study):
    model = rm.ImperfectReferenceROC(random_state=0).fit(study.X, study.y, truth=study.verified)
    model.confidence_interval()


def theirs(area, study):
    ppboot_limits(study.X[:, 0], study.y, study.truth, study.verified >= 0, area)


def seconds(work, study, repeats):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work(study)
        times.append(time.process_time() - began)
    return min(times)


def megabytes(study):
    tracemalloc.start()
    ours(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rows(arguments):
    usual, repeats = study_of(2000, 100), 3 if arguments.full else 1
    base = seconds(ours, usual, repeats)
    areas = {
        "scikit-learn's AUC": lambda scores, classes: roc_auc_score(classes, np.ravel(scores)),
        "an AUC from ranks": rank_area,
    }
    for name, area in areas.items():
        ratio = base / seconds(partial(theirs, area), usual, repeats)
        yield {"subjects": 2000, "verified": 100, "against": f"ppboot, with {name}", "ratio": ratio}
    for n, n_verified in [(200_000, 100), (200_000, 10_000)] if arguments.full else [(4000, 100)]:
        large = study_of(n, n_verified)
        cell = {"subjects": n, "verified": n_verified, "against": "itself, with 100 of 2,000"}
        yield cell | {"ratio": seconds(ours, large, 1) / base, "megabytes": megabytes(large)}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["speed"])
    report("imperfect_speed", rows(arguments), arguments.full)
