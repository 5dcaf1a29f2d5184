"""Measure the default intervals with clustered subjects, and `compare` for separate samples.

python -m benchmarks.coverage.clusters --full
"""

import warnings
from itertools import product

import numpy as np
from scipy.special import expit, ndtri
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import rocmix as rm
from benchmarks.common import parse_arguments, report, run_cell
from benchmarks.speed.peers import peak_megabytes, seconds
from rocmix import datasets

MEAN_SIZE = 6


def continuous(means, **options):
    return datasets.ContinuousDesign([[0, 0], means], [[1, 0.3], [0.3, 1]], [60, 40], **options)


def by_first_test(X, truth):
    return expit(0.5 + 0.8 * X[:, 0])


def by_rating(X, truth):
    return 0.25 + 0.15 * X[:, 0]


def without_clusters(X):
    return X[:, :-1]


RATINGS = [[0.45, 0.3, 0.15, 0.1], [0.1, 0.15, 0.3, 0.45]]
CASES = {
    "EmpiricalROC": (rm.EmpiricalROC(), continuous([1.5, 1], verification=1)),
    "VerificationBiasedVUS": (
        rm.VerificationBiasedVUS(),
        continuous([1.5, 1], verification=by_first_test),
    ),
    "VerificationBiasedOrdinalVUS": (
        rm.VerificationBiasedOrdinalVUS(),
        datasets.RatingDesign(RATINGS, [60, 40], verification=by_rating),
    ),
    "Mixture, all labels": (
        rm.GaussianMixtureROC2(diagnose=False),
        continuous([1.5, 1], verification=1),
    ),
    "SemiparametricROC": (
        rm.SemiparametricROC(),
        continuous([2, 1.3], verification=1, reference_error=0.1),
    ),
    "LatentClassROC, independent tests": (
        rm.LatentClassROC(dependence="none"),
        datasets.BinaryDesign([0.9, 0.8, 0.7, 0.85], [0.85, 0.9, 0.95, 0.8], [60, 40]),
    ),
    "Mixture, no labels": (rm.GaussianMixtureROC2(diagnose=False), continuous([3.2, 2.4])),
}
SLOW = list(CASES)[-3:]
N_STUDIES = {"clustered": (300, 100), "ignored": (100, 50)}  # for the others, and for the slow


def coverage(arguments):
    """Each figure is the least among the first two tests and their difference."""
    for name, n_clusters, correlation in product(CASES, (30, 100, 10), (0.2, 0.7)):
        estimator, design = CASES[name]
        design = design.with_options(
            random_sizes=True, cluster_size=MEAN_SIZE, cluster_correlation=correlation
        ).resized(MEAN_SIZE * n_clusters)
        row = {"estimator": name, "clusters": n_clusters, "correlation": correlation}
        ignoring = make_pipeline(FunctionTransformer(without_clusters), estimator)
        for column, own in {"clustered": estimator, "ignored": ignoring}.items():
            n_studies = N_STUDIES[column][name in SLOW] if arguments.full else 5
            found = list(
                run_cell(
                    f"clusters {name} {n_clusters} {correlation} {column}",
                    own,
                    design,
                    n_studies,
                    arguments,
                )
            )
            row[column] = min(e.coverage for e in found if e.test in ("x0", "x1", "x0 - x1"))
            row[f"{column}_length"] = found[0].length
            row[f"{column}_studies"] = found[0].n_studies
        yield row


def compared(arguments):
    for aucs, size in [((0.95, 0.8), 30), ((0.8, 0.8), 30), ((0.9, 0.7), 100), ((0.98, 0.9), 50)]:
        gaps = np.sqrt(2) * ndtri(aucs)
        designs = [datasets.ContinuousDesign([[0], [gap]], [[1]], [size, size]) for gap in gaps]
        rng, held = np.random.default_rng(size), []
        for _ in range(1000 if arguments.full else 20):
            samples = (design.sample(rng) for design in designs)
            fits = (rm.EmpiricalROC(random_state=0).fit(X, truth) for X, _, truth in samples)
            found = rm.compare(*(fit.confidence_interval()[0] for fit in fits))
            held.append(found.low <= aucs[0] - aucs[1] <= found.high)
        yield {"first": aucs[0], "second": aucs[1], "each_class": size, "coverage": np.mean(held)}


def cost(arguments):
    n = 1_000_000 if arguments.full else 50_000
    X, _, y = continuous([1.5, 1], cluster_size=10, cluster_correlation=0.3).resized(n).sample(0)
    order = np.random.default_rng(0).permutation(n)
    X, y = X[order], y[order]
    plain = np.ascontiguousarray(X[:, :2])
    works = (
        lambda: rm.EmpiricalROC(cluster=2).fit(X, y).confidence_interval(method="delta"),
        lambda: rm.EmpiricalROC().fit(plain, y).confidence_interval(method="delta"),
    )
    for what, measure in {"seconds": lambda f: seconds(f, 3), "megabytes": peak_megabytes}.items():
        clustered, independent = map(measure, works)
        yield {
            "what": what,
            "clustered": clustered,
            "independent": independent,
            "ratio": clustered / independent,
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {f.__name__: f for f in (coverage, compared, cost)}
    arguments = parse_arguments(__doc__, parts)
    for part in arguments.parts:
        report(f"clusters_{part}", parts[part](arguments), arguments.full)
