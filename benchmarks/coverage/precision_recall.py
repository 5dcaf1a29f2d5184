"""Pointwise coverage of the band of `plot.precision_recall` in large studies with known classes.

    python -m benchmarks.coverage.precision_recall --full

The results are binormal, or rounded to whole numbers, whose true curve joins the ratings' points.
"""

import numpy as np
from scipy.stats import norm

from benchmarks.common import parse_arguments, report
from rocmix import EmpiricalROC
from rocmix._intervals.methods.order_statistics import _precisions
from rocmix._measures.classifier import precision
from rocmix.plot._roc import BAND_POINTS

# Subjects, prevalence, the cases' mean and SD, and whether the results are rounded.
CELLS = [
    (2244, 0.33, 1.0, 1.0, False),
    (1000, 0.05, 1.5, 1.0, False),
    (1000, 0.5, 3.0, 1.0, False),
    (1000, 0.2, 0.5, 0.6, False),
    (1000, 0.33, 1.0, 1.0, True),
]


def bands(arguments):
    for n, prevalence, mean, sd, rounded in CELLS:
        rng = np.random.default_rng(0)
        cuts = np.arange(12.5, -12, -1) if rounded else np.linspace(12, -12, 20_000)
        false_rate = np.interp(BAND_POINTS, norm.sf(cuts, mean, sd), norm.sf(cuts))
        truth = precision(prevalence, BAND_POINTS, false_rate)
        covered = []
        for _ in range(arguments.studies or (250 if arguments.full else 20)):
            y = rng.random(n) < prevalence
            x = rng.normal(mean * y, np.where(y, sd, 1))[:, None]
            study = EmpiricalROC().fit(x.round() if rounded else x, y)._model.study
            low, high = np.quantile(_precisions(study, BAND_POINTS, 2000, rng), [0.025, 0.975], 0)
            covered.append((low <= truth) & (truth <= high))
        by_recall = np.mean(covered, axis=0)
        yield {
            "design": f"n {n}, prevalence {prevalence}, N({mean}, {sd}²)" + ", rounded" * rounded,
            "studies": len(covered),
            "mean": by_recall.mean(),
            "least": by_recall.min(),
            "at_recall": BAND_POINTS[by_recall.argmin()],
            "most": by_recall.max(),
        }


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, {"bands": bands})
    report("precision_recall", bands(arguments), arguments.full)
