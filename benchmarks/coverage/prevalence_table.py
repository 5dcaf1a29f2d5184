"""`prevalence_table`: its coverage and its time. Every study is simulated.

    python -m benchmarks.coverage.prevalence_table --full

coverage   three rounds of 1,000 people in 12 strata, at the prevalences p, 2p (at most 0.5) and p
equality   how often the test of five equal groups rejects at 5%
speed      a hundred groups of 200 strata against five
"""

import time
import warnings
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.studies import seeded
from rocmix._prevalence import WeightedSample, equal_prevalence

SENSITIVITY, SPECIFICITY = 0.85, 0.98
SHARES = np.array([0.04] * 3 + [0.88 / 9] * 9)
# The first three strata are 12% of the population, and have twice the others' prevalence.
RISKS = np.array([2.0] * 3 + [1.0] * 9) / 1.12
SAMPLES = {"proportional": (1000 * SHARES).round(), "nearly empty": [1, 2, 3] + [110] * 9}


def study(risks, tested, shares, accuracy, panel, rng):
    """Return the table of one survey, given the (groups, strata) prevalences and numbers tested."""
    sensitivity, specificity = accuracy
    positive = rng.binomial(tested, risks * sensitivity + (1 - risks) * (1 - specificity))
    group, stratum = np.indices(risks.shape).reshape(2, -1)
    columns = {"group": group, "stratum": stratum, "x": positive.ravel(), "n": tested.ravel()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rm.prevalence_table(
            pd.DataFrame(columns),
            positive="x",
            tested="n",
            by="group",
            population=pd.DataFrame({"stratum": range(len(shares)), "count": shares}),
            sensitivity=rm.Counts(rng.binomial(panel, sensitivity), panel),
            specificity=rm.Counts(rng.binomial(panel, specificity), panel),
            random_state=rng,
        )


def coverage(n_studies):
    """A tenth of the usual draws saves time, and only adds noise to each limit."""
    for p, panel, sample in product((0.01, 0.1, 0.4), (50, 400), SAMPLES):
        rng = seeded(f"prevalence table {p} {panel} {sample}")
        second = min(2 * p, 0.5)
        risks = np.outer([p, second, p], RISKS)
        tested = np.tile(SAMPLES[sample], (3, 1)).astype(int)
        true = {"group": p, "difference": second - p, "ratio": second / p, "no_difference": 0}
        covered, widths = [], []
        for _ in range(n_studies):
            found = study(risks, tested, SHARES, (SENSITIVITY, SPECIFICITY), panel, rng)
            rows = [each[0] for each in (found[0], found[1, 0], found.ratio(1, 0), found[2, 0])]
            covered.append([r.low <= t <= r.high for r, t in zip(rows, true.values(), strict=True)])
            widths.append(rows[0].high - rows[0].low)
        cell = {"prevalence": p, "panel": panel, "sample": sample, "studies": n_studies}
        shares = dict(zip(true, np.mean(covered, axis=0), strict=True))
        yield cell | shares | {"width": np.median(widths)}


def equality(n_studies):
    for p, sample in product((0.01, 0.1, 0.4), SAMPLES):
        rng = seeded(f"equal prevalences {p} {sample}")
        tested = np.array(SAMPLES[sample], dtype=int)
        apparent = p * RISKS * SENSITIVITY + (1 - p * RISKS) * (1 - SPECIFICITY)
        pvalues = [
            equal_prevalence([WeightedSample.of_strata(x, tested, SHARES) for x in groups]).pvalue
            for groups in rng.binomial(tested, apparent, (n_studies, 5, len(tested)))
        ]
        rejected = np.mean(np.less(pvalues, 0.05))
        yield {"prevalence": p, "sample": sample, "studies": n_studies, "rejected": rejected}


def speed():
    def seconds(n_groups):
        shape = (n_groups, 200)
        design = np.full(shape, 0.1), np.full(shape, 10), np.ones(200), (SENSITIVITY, SPECIFICITY)
        start = time.process_time()
        study(*design, 200, seeded("prevalence table")).to_frame()
        return time.process_time() - start

    five, hundred = (min(seconds(n_groups) for _ in range(3)) for n_groups in (5, 100))
    yield {"five_groups": five, "hundred_groups": hundred, "ratio": hundred / five}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["coverage", "equality", "speed"])
    if "speed" in arguments.parts:
        report("prevalence_table_speed", speed(), arguments.full)
    if "equality" in arguments.parts:
        level = equality(2000 if arguments.full else 50)
        report("prevalence_table_equality", level, arguments.full)
    if "coverage" in arguments.parts:
        with mock.patch("rocmix._prevalence._DRAWS", 2000):
            report("prevalence_table", coverage(300 if arguments.full else 10), arguments.full)
