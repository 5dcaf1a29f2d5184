"""Measure the default intervals and the warning, with no true values given to any estimator.

python -m benchmarks.coverage.mixtures           # 10 studies a cell, printed only
python -m benchmarks.coverage.mixtures --full    # saved in results/; resumes if interrupted
"""

import warnings
from functools import partial
from itertools import product

import numpy as np

from benchmarks.common import figures, parse_arguments, published, report, run_cell
from rocmix import (
    EMGV,
    EMNB,
    EMPB,
    Bootstrap,
    Delta,
    GaussianMixtureROC2,
    GaussianMixtureROC3,
    Jackknife,
    VerificationBiasedOrdinalVUS,
    datasets,
)
from rocmix.datasets import ContinuousDesign

SIZES = [(20, 20, 20), (20, 30, 50), (50, 50, 50)]
MIXTURES = {2: GaussianMixtureROC2, 3: GaussianMixtureROC3}
FALLIBLE = {"verification": 1, "reference_error": 0.15}

# Designs that none of the papers has.
BEYOND = {
    "one test": ContinuousDesign([[0], [3]], [[[1]], [[2]]], [90, 60]),
    "unequal spread": ContinuousDesign(
        [[0, 0], [3, 1.5]], [np.eye(2), [[4, 1], [1, 3]]], [120, 40]
    ),
    "four tests": ContinuousDesign(
        np.outer([0, 1, 2], [2.5, 2, 1.5, 1]), 0.7 * np.eye(4) + 0.3, [60, 40, 30]
    ),
    "a fifth verified": datasets.kang(3, verification=0.2),
}
# The second test is pure noise.
NOISE = {
    "noise, two classes": ContinuousDesign([[0, 0], [3, 0]], np.eye(2), [50, 50]),
    "noise, three classes": ContinuousDesign([[0, 0], [3, 0], [6, 0]], np.eye(2), [50, 50, 50]),
}
# The cells in which the default interval covers least.
SHORTFALLS = {
    f"Hsieh {'I' * table}, correlations {high} and {low}, n = {n}, prevalence {p}": datasets.hsieh(
        table, n, p, rho_diseased=high, rho_healthy=low
    )
    for table, high, low, n, p in [
        (2, 0.5, 0.5, 100, 0.5),
        (2, 0.5, 0.5, 200, 0.3),
        (2, 0.5, 0.5, 200, 0.1),
        (2, 0.99, 0.99, 100, 0.5),
        (3, 0.5, 0.99, 100, 0.5),
        (3, 0.99, 0.99, 100, 0.5),
        (3, 0.99, 0.99, 200, 0.1),
    ]
}


def default_cell(name, design, arguments, n_studies=100, **settings):
    """The checks behind `diagnostics_` change no interval, so they are skipped for speed."""
    estimator = MIXTURES[design.n_classes](diagnose=False, **settings)
    result = run_cell(
        f"default {name}", estimator, design, n_studies if arguments.full else 10, arguments
    )
    singles = {f"coverage_test_{j + 1}": result[j].coverage for j in range(design.n_tests)}
    return figures(result[(0, 1) if design.n_tests > 1 else 0]) | singles


def kang_cells(arguments, group, configs, n_studies, options=None, **settings):
    """`n_studies` has a number for each configuration and size."""
    paper = published("kang2013_tables.csv", "table", "config", "n1", "n2", "n3", "method")
    for (config, sizes), n in zip(product(configs, SIZES), n_studies, strict=True):
        design = datasets.kang(config, sizes, **(options or {}))
        row = default_cell(f"{group} {config} {sizes}", design, arguments, n, **settings)
        labels = {"group": group, "config": config, "sizes": "/".join(map(str, sizes))}
        yield labels | row | paper.get((1, config, *sizes, "EM-NB"), {})


def kang(arguments):
    yield from kang_cells(arguments, "apart", (1, 2), [300] * 6)
    yield from kang_cells(arguments, "overlapping", (3, 4), [300, 175, 150, 150, 150, 150])


def fallible(arguments):
    return kang_cells(arguments, "fallible", (3, 4), [100] * 6, FALLIBLE, reference="imperfect")


def lognormal(arguments):
    options = {"distribution": "lognormal"}
    return kang_cells(arguments, "lognormal", (1, 2), [60] * 6, options, power_transform="box-cox")


def hsieh(arguments):
    keys = ("table", "rho_diseased", "rho_healthy", "n", "prevalence")
    paper = published("hsieh2009_tables.csv", *keys, "gold_standard")
    correlations = ((0.5, 0.5), (0.5, 0.99), (0.99, 0.99))
    for (n, p), table, (high, low) in product(
        ((100, 0.5), (200, 0.3), (200, 0.1)), ("I", "II", "III"), correlations
    ):
        cell = (table, high, low, n, p)
        design = datasets.hsieh(len(table), n, p, rho_diseased=high, rho_healthy=low)
        labels = {"group": "rare" if p == 0.1 else "common"} | dict(zip(keys, cell, strict=True))
        yield (
            labels | default_cell(f"hsieh {cell}", design, arguments) | paper.get((*cell, "no"), {})
        )


def beyond(arguments):
    for name, design in (NOISE | BEYOND).items():
        yield {"design": name} | default_cell(name, design, arguments)


def papers(arguments):
    """The papers' methods under the default fit: what their users get."""
    methods = {"EM-GV": EMGV(200), "EM-PB": EMPB(200), "EM-NB": EMNB(200)}
    for config, sizes in product((1, 2, 3, 4), SIZES):
        result = run_cell(
            f"papers {config} {sizes}",
            GaussianMixtureROC3(diagnose=False),
            datasets.kang(config, sizes),
            200 if arguments.full else 10,
            arguments,
            method=list(methods.values()),
        )
        for i, method in enumerate(methods):
            labels = {"config": config, "sizes": "/".join(map(str, sizes)), "method": method}
            yield labels | figures(result.select(i)[0, 1])


def no_classes(distribution, n_tests, rng):
    X = rng.multivariate_normal(np.zeros(n_tests), 0.5 * np.eye(n_tests) + 0.5, 200)
    return np.exp(X) if distribution == "lognormal" else X, None


def warning(arguments):
    n_studies = 50 if arguments.full else 10
    cases = [
        (f"one {distribution}", n_classes, n_tests, partial(no_classes, distribution, n_tests))
        for distribution in ("normal", "lognormal")
        for n_classes, n_tests in ((2, 1), (2, 2), (3, 2))
    ]
    designs = {"Kang 1, 50 a class": datasets.kang(1)} | SHORTFALLS | NOISE | BEYOND
    cases += [(name, d.n_classes, d.n_tests, d.sample) for name, d in designs.items()]
    for name, n_classes, n_tests, sample in cases:
        rng = np.random.default_rng(0)
        fits = (MIXTURES[n_classes]().fit(*sample(rng)[:2]) for _ in range(n_studies))
        rate = float(np.mean([fit.diagnostics_.grade == "doubtful" for fit in fits]))
        yield {
            "data": name,
            "classes": n_classes,
            "tests": n_tests,
            "n_studies": n_studies,
            "warning_rate": rate,
        }


def fit_settings(arguments):
    """The error of the point estimates under each shrinkage and each kind of start."""
    designs = {f"Kang {c}": datasets.kang(c, (30, 30, 30)) for c in (1, 2, 3)} | BEYOND
    designs |= {f"Hsieh I, {r}": datasets.hsieh(1, 150, 0.3, rho_healthy=r) for r in (0.5, 0.99)}
    designs["Hsieh III, 0.99"] = datasets.hsieh(3, 150, 0.3, rho_healthy=0.99)
    settings = [("auto", s) for s in (0, 1, "auto", 10)] + [
        (k, "auto") for k in ("quantile", "kmeans", "random")
    ]
    for (name, design), (starts, shrinkage) in product(designs.items(), settings):
        model = MIXTURES[design.n_classes](
            init_params=starts, shrinkage=shrinkage, diagnose=False, random_state=0
        )
        samples = map(design.sample, range(100 if arguments.full else 5))
        errors = np.array([model.fit(X, y).evaluate() for X, y, _ in samples]) - design.true_value()
        rmse = float(np.sqrt(np.mean(errors**2)))
        yield {
            "design": name,
            "starts": starts,
            "shrinkage": shrinkage,
            "n_studies": len(errors),
            "rmse": rmse,
        }


def labelled(arguments):
    """The candidates for method="auto" when the diagnosis is known for all or many."""
    shared = [Delta(), Delta("logit"), Jackknife(), Jackknife("logit"), Bootstrap(500)]
    gold = {"verification": 1}
    normal = {
        "normal, Kang 2, 20 a class": datasets.kang(2, SIZES[0], **gold),
        "normal, 10 of 100 diseased": datasets.hsieh(1, 100, 0.1, **gold),
        "normal, Kang 1, 20 a class": datasets.kang(1, SIZES[0], **gold),
        "normal, 4 of 40 diseased": datasets.hsieh(2, 40, 0.1, **gold),
        "normal, both AUCs above 0.95, 20 a class": datasets.hsieh_table_iv(2, 40, **gold),
    }
    empirical = {
        "empirical, 30 of 100 diseased": datasets.hsieh(1, 100, 0.3, **gold),
        "ratings, Chi IV, 40 a class": datasets.chi_zhou("IV", sizes=(40, 40, 40)),
        "ratings, Chi V, 100 a class": datasets.chi_zhou("V", sizes=(100, 100, 100)),
    }
    for name, design in (normal | empirical).items():
        estimator, methods = VerificationBiasedOrdinalVUS(), shared
        if name in normal:
            estimator, methods = MIXTURES[design.n_classes](diagnose=False), [*shared, EMGV(1000)]
        result = run_cell(
            f"labelled {name}",
            estimator,
            design,
            500 if arguments.full else 20,
            arguments,
            method=methods,
        )
        for row in result:
            yield {"design": name, "method": row.method, "test": row.test} | figures(row)


PARTS = {
    f.__name__: f
    for f in (
        kang,
        fallible,
        hsieh,
        lognormal,
        beyond,
        papers,
        warning,
        fit_settings,
        labelled,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, PARTS)
    for part in arguments.parts:
        report(f"calibration_{part}", PARTS[part](arguments), save=arguments.full)
