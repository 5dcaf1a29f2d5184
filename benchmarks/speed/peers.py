"""Time rocmix against its peers on one core, as ratios within one run.

    python -m benchmarks.speed.peers           # one data set, printed only
    python -m benchmarks.speed.peers --full    # the median of three data sets, saved in results/

A peer's loop is timed on a tenth of the refits, and scaled up.
Run it on an idle machine. It reaches into the package for the resamples and the EM step, so
that every peer gets the same work.
"""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.mixture import GaussianMixture

from benchmarks.common import parse_arguments, report
from rocmix import (
    EMNB,
    GaussianMixtureROC3,
    VerificationBiasedOrdinalVUS,
    VerificationBiasedVUS,
    datasets,
)
from rocmix._inference.optima import best_optimum

TOLERANCE = 1e-8
MCLUST = """
suppressMessages(library(mclust))
args <- commandArgs(TRUE)
table <- as.matrix(read.csv(args[1], header = FALSE))
X <- table[, 1:2]; z <- table[, 3:5]
# mclust's tolerance is relative to the total log-likelihood.
control <- emControl(tol = as.numeric(args[3]), itmax = 5000)
set.seed(0)
cat(system.time(for (b in seq_len(as.integer(args[2]))) {
  rows <- sample.int(nrow(X), replace = TRUE)
  meVVV(X[rows, ], z[rows, ], control = control, warn = FALSE)
})[["elapsed"]])
"""


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def peer_from(model):
    return GaussianMixture(
        3,
        tol=TOLERANCE,
        max_iter=5000,
        weights_init=model.weights_,
        means_init=model.means_,
        precisions_init=np.linalg.inv(model.covariances_),
        init_params="random_from_data",  # its cheapest setting, as the start is given
    )


def sklearn_loop(model, X, n_refits):
    rng, peer = np.random.default_rng(0), peer_from(model)
    return seconds(lambda: [peer.fit(rng.choice(X, len(X))) for _ in range(n_refits)])


def mclust_loop(model, X, n_refits):
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data.csv"), Path(folder, "loop.R")
        np.savetxt(data, np.hstack([X, model.predict_proba(X)]), delimiter=",")
        script.write_text(MCLUST)
        relative = TOLERANCE * len(X) / (1 + abs(model.log_likelihood_))
        command = ["Rscript", script, data, str(n_refits), repr(relative)]
        done = subprocess.run(command, capture_output=True, text=True)
    return float(done.stdout) if done.returncode == 0 else np.nan


def plain_fit(X, **settings):
    return GaussianMixtureROC3(shrinkage=0, tol=TOLERANCE, **settings).fit(X)


def refit(model, n_refits):
    return model.confidence_interval(method=EMNB(n_refits, start="fit", random_state=0))


def ratio(work, peer, ours, theirs, target):
    return {
        "work": work,
        "peer": peer,
        "rocmix": ours,
        "theirs": theirs,
        "ratio": theirs / ours,
        "target": target,
    }


def refits(seed, share):
    for config, targets in ((3, (300, 30)), (2, (300, 30))):
        X = datasets.kang(config).sample(seed).X
        model, work = plain_fit(X), f"2,000 refits, configuration {config} (s)"
        ours = seconds(partial(refit, model, 2000), 3)
        loop = sklearn_loop(model, X, round(2000 * share)) / share
        yield ratio(work, "scikit-learn", ours, loop, targets[0])
        yield ratio(
            work, "mclust", ours, mclust_loop(model, X, round(2000 * share)) / share, targets[1]
        )
        if config == 3:
            default = GaussianMixtureROC3(random_state=0)
            ours = seconds(lambda: default.fit(X).confidence_interval())  # noqa: B023
            yield ratio(
                "Default fit and interval, configuration 3 (s)", "scikit-learn", ours, loop, 20
            )


def five_tests(seed, share):
    means = np.outer([0, 1, 2], [2.0, 1.6, 1.2, 0.8, 0.4])
    X = datasets.ContinuousDesign(means, 0.7 * np.eye(5) + 0.3, [2000, 1500, 1500]).sample(seed).X
    model = plain_fit(X)
    ours, theirs = (
        seconds(partial(refit, model, 200), 2),
        sklearn_loop(model, X, round(200 * share)) / share,
    )
    yield ratio("200 refits, 5,000 subjects, 5 tests (s)", "scikit-learn", ours, theirs, 15)


def million(seed, share):
    design = datasets.kang(2)
    start = plain_fit(design.sample(seed).X)
    X = design.resized(1_000_000).sample(seed).X
    init = {
        f"{name}_init": getattr(start, f"{name}_") for name in ("weights", "means", "covariances")
    }
    works = partial(plain_fit, X, **init), partial(peer_from(start).fit, X)
    yield ratio("One fit, a million subjects (s)", "scikit-learn", *map(seconds, works), 4)
    yield ratio("Its peak memory (MB)", "scikit-learn", *map(peak_megabytes, works), 1)


def empirical(seed, share):
    X, y, _ = datasets.hsieh(1, 1_000_000, verification=1).sample(seed)
    order = np.random.default_rng(seed).permutation(len(y))
    X, y = X[order, :1], y[order]
    ours = seconds(
        lambda: VerificationBiasedOrdinalVUS().fit(X, y).confidence_interval(method="delta"), 3
    )
    theirs = seconds(lambda: roc_auc_score(y, X[:, 0]), 3)
    yield ratio(
        "Empirical AUC with Delta, a million subjects (s)", "roc_auc_score alone", ours, theirs, 0.5
    )


def corrected(seed, share):
    design = datasets.kang(3, verification=lambda X, _: 1 / (1 + np.exp(-0.5 - 0.3 * X[:, 0])))
    X, y, _ = design.resized(1000).sample(seed)
    peer = LogisticRegression(C=np.inf)
    theirs = seconds(lambda: (peer.fit(X[y >= 0], y[y >= 0]), peer.fit(X, y >= 0)), 5)
    ours = seconds(lambda: VerificationBiasedVUS().fit(X, y).confidence_interval(), 5)
    yield ratio(
        "SPE with its interval, 1,000 subjects (s)", "two logistic fits alone", ours, theirs, np.nan
    )
    X, y, _ = design.resized(1_000_000).sample(seed)
    ours = peak_megabytes(lambda: VerificationBiasedVUS().fit(X, y).confidence_interval())
    theirs = peak_megabytes(lambda: (peer.fit(X[y >= 0], y[y >= 0]), peer.fit(X, y >= 0)))
    yield ratio(
        "The same, a million subjects (MB)", "two logistic fits alone", ours, theirs, np.nan
    )


def acceleration(seed, share):
    for config in (2, 3, 4):
        X = datasets.kang(config).sample(seed).X
        model = plain_fit(X)._model
        weights = np.random.default_rng(seed).multinomial(150, np.ones(150) / 150, 1000) * 1.0
        results = []
        for accelerate in (True, False):
            likelihood = model.likelihood.with_settings(accelerate=accelerate)
            with np.errstate(all="ignore"):
                solution = best_optimum(likelihood, model.solution.state, weights)
            results.append(solution.log_likelihood)
        same = float(np.mean(np.isclose(*results, rtol=0, atol=0.01, equal_nan=True)))
        yield ratio(
            f"Refits that reach plain EM's optimum, configuration {config}", "all", 1.0, same, 0.98
        )
    states = np.tile(model.solution.state, 1000)
    step = seconds(lambda: model.likelihood.em_step(states, weights), 20) / (weights.size * 3)
    values = np.random.default_rng(0).normal(size=1 << 14)
    floor = seconds(lambda: np.exp(values), 200) / len(values)
    yield ratio(
        "Per subject, class and iteration (ns)", "numpy.exp", step * 1e9, floor * 1e9, np.nan
    )


def two_jobs(seed, share):
    model = plain_fit(datasets.kang(3).resized(600).sample(seed).X)
    each = seconds(partial(refit, model, 2000)) / 2000
    for label, n in (("a run of 20 s", int(20 / each)), ("a run of 0.5 s", int(0.5 / each))):
        get_reusable_executor().shutdown()  # the workers' start is part of the cost
        one, two = (
            seconds(
                partial(
                    model.confidence_interval, method=EMNB(n, start="fit", random_state=0, n_jobs=j)
                )
            )
            for j in (1, 2)
        )
        yield ratio(f"Two jobs, {label} (s)", "one job", two, one, 1.6 if "20" in label else 0.9)


PARTS = {
    f.__name__: f
    for f in (refits, five_tests, million, empirical, corrected, acceleration, two_jobs)
}


def medians(arguments):
    seeds = range(3 if arguments.full else 1)
    for part in arguments.parts:
        for rows in zip(*(PARTS[part](seed, share=0.1) for seed in seeds), strict=True):
            row = rows[0] | {
                k: float(np.median([r[k] for r in rows])) for k in ("rocmix", "theirs", "ratio")
            }
            if np.isnan(row["ratio"]):
                print(f"Skipped {row['peer']}: Rscript or the package is not installed.")
            else:
                yield row | {
                    "least_ratio": min(r["ratio"] for r in rows),
                    "met": not row["ratio"] < row["target"],
                }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, PARTS)
    report("speed", medians(arguments), save=arguments.full and len(arguments.parts) == len(PARTS))
