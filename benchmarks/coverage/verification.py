"""Simulate the corrections for verification bias.

    python -m benchmarks.coverage.verification           # 50 studies a cell, printed only
    python -m benchmarks.coverage.verification --full    # 2,000 a cell, saved in results/

Classes are normal with one covariance, so a linear logistic disease model is right. A wrong model
is one that is not shown the covariate, on which both disease and verification depend.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from benchmarks.common import figures, parse_arguments, report, run_cell
from rocmix import VerificationBiasedOrdinalVUS, VerificationBiasedVUS, datasets

CORRECTIONS = ("fi", "msi", "ipw", "spe")
MEANS, COVARIANCE = np.outer([0, 1, 2], [1.2, 1.0]), np.array([[1, 0.2], [0.2, 1]])
SIZES = np.array([200, 175, 125])


def at_random(X, truth):
    return expit(-0.3 + 0.3 * X[:, 0] + 0.7 * X[:, 1])


def by_class(gamma, X, truth):
    """At given tests, the odds against verification rise exp(gamma) times with each class."""
    return expit(-0.3 + 0.3 * X[:, 0] + 0.3 * X[:, 1] - gamma * (truth - 1))


def design_of(n_classes, verification):
    sizes = SIZES[:n_classes] * 500 / SIZES[:n_classes].sum()
    options = {"random_sizes": True, "verification": verification}
    return datasets.ContinuousDesign(MEANS[:n_classes], COVARIANCE, sizes, **options)


def coverage(arguments):
    for n_classes, correction in product((2, 3), CORRECTIONS):
        result = run_cell(
            f"verification {n_classes} {correction}",
            VerificationBiasedVUS(correction=correction),
            design_of(n_classes, at_random),
            2000 if arguments.full else 50,
            arguments,
        )
        for row in result:
            yield {"classes": n_classes, "correction": correction, "test": row.test} | figures(row)


def bias(estimator, design, n_studies):
    samples = map(design.sample, range(n_studies))
    errors = np.array([estimator.fit(X, y).vus_[0] for X, y, _ in samples]) - design.true_value()[0]
    return {
        "n_studies": n_studies,
        "bias": errors.mean(),
        "bias_se": errors.std(ddof=1) / n_studies**0.5,
    }


def wrong_models(arguments):
    blind = make_pipeline(
        make_column_transformer(("passthrough", [0])), LogisticRegression(C=np.inf)
    )
    for wrong, correction in product(("disease", "verification"), CORRECTIONS):
        estimator = VerificationBiasedVUS(
            covariates=[1], correction=correction, **{f"{wrong}_model": blind}
        )
        row = bias(estimator, design_of(3, at_random), 1000 if arguments.full else 50)
        yield {"wrong_model": wrong, "correction": correction} | row


def nonignorable(arguments):
    gamma, n_studies = -1.0, 1000 if arguments.full else 50
    verification = partial(by_class, gamma)
    ratings = datasets.chi_zhou(
        "III", verification=lambda X, truth: expit(0.4 * X[:, 0] - 1 - gamma * (truth - 1))
    )
    cases = [("ordinal", VerificationBiasedOrdinalVUS(), ratings)]
    cases += [
        (c, VerificationBiasedVUS(correction=c), design_of(3, verification)) for c in CORRECTIONS
    ]
    # Averaged over the classes, the log odds of verification are no longer linear.
    curved = make_pipeline(PolynomialFeatures(2), StandardScaler(), LogisticRegression(C=np.inf))
    flexible = VerificationBiasedVUS(correction="ipw", verification_model=curved)
    cases += [("ipw, quadratic verification model", flexible, design_of(3, verification))]
    for (name, estimator, design), assumed in product(cases, (0.0, gamma)):
        row = bias(estimator.set_params(nonignorable=assumed), design, n_studies)
        yield {"estimator": name, "true": gamma, "assumed": assumed} | row


PARTS = {f.__name__: f for f in (coverage, wrong_models, nonignorable)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, PARTS)
    for part in arguments.parts:
        report(f"verification_{part}", PARTS[part](arguments), save=arguments.full)
