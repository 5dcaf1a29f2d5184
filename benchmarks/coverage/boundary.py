"""Coverage of the default interval where few were verified, and for rates near 1.

python -m benchmarks.coverage.boundary --full
"""

from functools import partial

import numpy as np
from scipy.special import ndtr
from scipy.stats import binom, binomtest

import rocmix as rm
from benchmarks import common
from rocmix import datasets
from rocmix._designs.ratings import CellDesign
from rocmix.datasets import RatingDesign

ORDINAL = rm.VerificationBiasedOrdinalVUS


def ratings(means, n_ratings, shift=0.0):
    """Cut unit normals with the given class means into evenly spaced ratings."""
    cuts = np.linspace(-0.3, max(means) + 0.3, n_ratings - 1) + shift
    return np.diff(ndtr(np.r_[-np.inf, cuts, np.inf] - np.reshape(means, (-1, 1))), axis=1)


def by_rating(chances, X, truth):
    return np.asarray(chances)[X[:, 0] - 1]


def by_either(X, truth):
    return np.linspace(0.05, 0.95, 4)[X.max(axis=1) - 1]


def by_rating_and_age(X, truth):
    return np.linspace(0.05, 0.9, 4)[X[:, 0] - 1] * np.where(X[:, 1] == 1, 0.6, 1.1)


def single(table, sizes, low, high):
    chances = np.linspace(low, high, np.shape(table)[1])
    return RatingDesign(table, sizes, verification=partial(by_rating, chances), random_sizes=True)


def designs():
    """Yield a name, an estimator, a design, and thresholds for a sensitivity."""
    yield (
        "Yes/no, 5% and 90% verified",
        ORDINAL(),
        single([[0.9, 0.1], [0.3, 0.7]], [900, 100], 0.05, 0.9),
        2,
    )
    yield (
        "Five ratings, 5% to 95%",
        ORDINAL(),
        single(ratings([0, 1.5], 5), [900, 100], 0.05, 0.95),
        3,
    )
    yield (
        "Nine ratings, 10% to 95%",
        ORDINAL(),
        single(ratings([0, 1.5], 9), [340, 60], 0.1, 0.95),
        5,
    )
    three = single(ratings([0, 1.2, 2.4], 5), [800, 130, 70], 0.05, 0.95)
    yield "Three classes, five ratings, 5% to 95%", ORDINAL(), three, [2, 4]
    three = single(ratings([0, 1.5, 3], 3, 0.4), [350, 100, 50], 0.1, 0.9)
    yield "Three classes, three ratings, 10% to 90%", ORDINAL(), three, [2, 3]
    options = {"random_sizes": True}
    joint = ratings([0, 1.6], 4)[:, :, None] * np.array([[0.6, 0.4], [0.3, 0.7]])[:, None]
    cells = np.indices((4, 2)).reshape(2, -1).T + 1
    aged = CellDesign(
        cells, (0,), joint.reshape(2, -1), [850, 150], verification=by_rating_and_age, **options
    )
    yield "Four ratings and a covariate, 3% to 99%", ORDINAL(covariates=[1]), aged, 3
    joint = ratings([0, 1.8], 4, 0.6)[:, :, None] * ratings([0, 1.1], 4, 0.6)[:, None]
    paired = RatingDesign(joint, [900, 100], verification=by_either, **options)
    yield "Two paired ratings, 5% to 95%", ORDINAL(), paired, 3
    yield (
        "Five ratings, 40% to 90%",
        ORDINAL(),
        single(ratings([0, 1.5], 5), [180, 120], 0.4, 0.9),
        3,
    )
    for name in ("I", "II", "III", "IV", "V"):
        yield f"Chi and Zhou {name}", ORDINAL(), datasets.chi_zhou(name), [2, 4]


def sparse(arguments):
    """The default beside the jackknife on the logit scale, which was the default of 0.1.0."""
    for name, estimator, design, thresholds in designs():
        options = {
            "method": ["auto", rm.Jackknife("logit")],
            "measure": [None, rm.Sensitivity(thresholds)],
        }
        n_studies = 1000 if arguments.full else 40
        result = common.run_cell(
            f"sparse {name}", estimator, design, n_studies, arguments, **options
        )
        for row in result:
            named = {"design": name, "method": row.method, "measure": row.measure, "test": row.test}
            yield named | common.figures(row)


def rates(arguments):
    """Exact coverage: every possible count is fitted, and weighted by its binomial chance."""
    for n in (20, 50):
        counts, limits = np.arange(n + 1), []
        for x in counts:
            model = ORDINAL(random_state=int(x))
            model.fit([[1], [0], [1], [0]], [1, 1, 0, 0], [x, n - x, 3, n - 3])
            found = model.confidence_interval(measure=rm.Sensitivity(1))[0]
            limits.append([found.low, found.high, *binomtest(x, n).proportion_ci(method="wilson")])
        low, high, wilson_low, wilson_high = np.transpose(limits)
        truths = np.linspace(0.9, 0.99, 10)[:, None]
        chances = binom.pmf(counts, n, truths)
        coverage = (chances * ((low <= truths) & (truths <= high))).sum(axis=1)
        lengths = chances @ (high - low) / (chances @ (wilson_high - wilson_low))
        yield {
            "subjects": n,
            "coverage": coverage.mean(),
            "least_coverage": coverage.min(),
            "length_over_wilson": lengths.mean(),
        }


if __name__ == "__main__":
    parts = {"sparse": sparse, "rates": rates}
    arguments = common.parse_arguments(__doc__, parts)
    for part in arguments.parts:
        common.report(f"boundary_{part}", parts[part](arguments), arguments.full)
