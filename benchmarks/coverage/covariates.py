"""The odds ratios of `LatentClassROC(covariates=)`, beside a naive regression. All is simulated.

    python -m benchmarks.coverage.covariates --full

The odds of disease double with each 20 years of age, and are twice as high in men. The naive
logistic regression takes the first test's result for the disease, with an intercept for each
village and Wald's limits. The fits are the defaults. A full run goes on from its checkpoint.
"""

import json
import time
import warnings
import zlib

import numpy as np
import pandas as pd
from scipy.special import expit

import rocmix as rm
from benchmarks import common

TRUE = np.log(2) * np.array([1 / 20, 1])  # log odds ratios of a year of age, and of being a man
NAMES = ["age", "man"]
SENSITIVITY = np.array([0.8, 0.9, 0.6])
SPECIFICITY = np.array([0.9, 0.85, 0.99])
PANEL = 150  # known cases, and as many known controls, in which the one test was validated

# Tests, villages, subjects, and the share of the villages that are free of disease.
CELLS = {
    "Three tests, 5 villages": (3, 5, 600, 0.0),
    "Three tests, 30 villages, a fifth of them free": (3, 30, 900, 0.2),
    "One validated test": (1, 1, 1500, 0.0),
}


def sample(n_tests, n_villages, size, free, rng):
    """Return a study's frame, and the options of its fit."""
    village = np.arange(size) % n_villages
    levels = rng.normal(-1.2, 0.8 * (n_villages > 1), n_villages)
    levels[: round(free * n_villages)] = -np.inf
    X = pd.DataFrame({"age": rng.uniform(5, 65, size), "man": rng.integers(2, size=size)})
    diseased = rng.random(size) < expit(levels[village] + (X.to_numpy() - [35, 0]) @ TRUE)
    for j in range(n_tests):
        X["abc"[j]] = 1 * (
            rng.random(size) < np.where(diseased, SENSITIVITY[j], 1 - SPECIFICITY[j])
        )
    if n_villages > 1:
        return X.assign(village=village), {"population": "village"}
    if n_tests > 1:
        return X, {}
    right = rng.binomial(PANEL, [SENSITIVITY[0], SPECIFICITY[0]]).tolist()
    sensitivity, specificity = (rm.Counts(k, PANEL) for k in right)
    return X, {"prior": rm.Prior(sensitivity=sensitivity, specificity=specificity)}


def naive(X):
    """Return the log odds ratios and their limits. A trace of a ridge keeps intercepts finite."""
    villages = pd.get_dummies(X.get("village", np.zeros(len(X))))
    design = np.column_stack([X[NAMES], villages]).astype(float)
    beta = np.zeros(design.shape[1])
    for _ in range(15):
        p = expit(design @ beta)
        information = (design.T * p * (1 - p)) @ design + 1e-4 * np.eye(len(beta))
        beta += np.linalg.solve(information, design.T @ (X.a - p) - 1e-4 * beta)
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    return (beta[:, None] + np.outer(errors, [0, -1.96, 1.96]))[:2]


def run_study(cell, number):
    X, options = sample(*CELLS[cell], np.random.default_rng([zlib.crc32(cell.encode()), number]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.ReliabilityWarning)
        model = rm.LatentClassROC(covariates=NAMES, random_state=number, **options).fit(X)
        result = model.covariate_intervals()
    own = np.log([[row.estimate, row.low, row.high] for row in result])
    found = {"rocmix": own.tolist(), "naive": naive(X).tolist()}
    return {"cell": cell, "warned": bool(result.warnings), **found}


def coverage(arguments):
    file = common.HERE / ".checkpoints" / "covariates.jsonl"
    file.parent.mkdir(exist_ok=True)
    lines = file.read_text().splitlines() if arguments.full and file.exists() else []
    n_studies = arguments.studies or (120 if arguments.full else 2)
    for number, cell in [(i, cell) for i in range(n_studies) for cell in CELLS][len(lines) :]:
        lines.append(json.dumps(run_study(cell, number)))
        if arguments.full:
            with file.open("a") as checkpoint:
                print(lines[-1], file=checkpoint)
    for cell in CELLS:
        studies = [study for study in map(json.loads, lines) if study["cell"] == cell]
        for j, name in enumerate(NAMES):
            row = {"cell": cell, "covariate": name, "studies": len(studies)}
            for method in ("rocmix", "naive"):
                estimate, low, high = np.array([study[method][j] for study in studies]).T / TRUE[j]
                row[f"{method}_coverage"] = float(np.mean((low <= 1) & (high >= 1)))
                row[f"{method}_odds_ratio"] = float(2 ** np.median(estimate))
            yield row | {"warned": float(np.mean([study["warned"] for study in studies]))}


def seconds(X, **options):
    """Return the processor time of a fit and its default interval."""
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.ReliabilityWarning)
        rm.LatentClassROC(random_state=0, **options).fit(X).confidence_interval()
    return time.process_time() - start


def speed(arguments):
    """Age takes a new value in each subject, which is the dearest case."""
    for n_tests, n_villages in ((3, 5), (3, 30), (3, 1), (1, 1)):
        for size in (1000, 16_000)[: 1 + arguments.full]:
            X, options = sample(n_tests, n_villages, size, 0, np.random.default_rng(0))
            without = seconds(X.drop(columns=NAMES), **options)
            with_age = seconds(X.drop(columns="man"), covariates=["age"], **options)
            row = {"tests": n_tests, "villages": n_villages, "subjects": size}
            yield row | {"without": without, "with_age": with_age, "ratio": with_age / without}


if __name__ == "__main__":
    arguments = common.parse_arguments(__doc__, ["coverage", "speed"])
    for part in arguments.parts:
        rows = {"coverage": coverage, "speed": speed}[part](arguments)
        common.report(f"covariates_{part}", rows, arguments.full)
