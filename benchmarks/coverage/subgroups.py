"""The mean over subgroups, and the test that they are equal. Every study is simulated.

    python -m benchmarks.coverage.subgroups --full            # goes on from its checkpoints
    python -m benchmarks.coverage.subgroups auc --studies 20

A study holds several tests that are independent given the class, as that costs less than as many
studies. The Monte Carlo errors come from the spread between studies.
"""

import json
import re
import warnings
import zlib
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import rocmix as rm
from benchmarks.common import HERE, parse_arguments, report
from rocmix._models.empirical import DiscreteModel

THRESHOLD = 0.5
MEASURES = {
    "auc": None,
    "sensitivity": rm.Sensitivity(THRESHOLD),
    "precision": rm.AveragePrecision(),
    "prevalence": rm.Prevalence(),
}
N_TESTS = {"auc": 8, "sensitivity": 8, "precision": 4, "prevalence": 1}
N_STUDIES = {"auc": 40, "sensitivity": 50, "precision": 45, "prevalence": 300}
N_STRATA, N_UNITS = 10, 30
UNIT_CORRELATION = 0.1  # of the cases' scores within a primary unit
CONTROL_WEIGHT = 2


class Cell(NamedTuple):
    groups: int
    fewest: int  # expected cases in a group; the others rise geometrically to `most`
    most: int
    auc: float
    survey: bool = False
    spread: float = 0.0  # every other group has this much more, and the rest as much less
    share: float = 0.3  # of cases in the sample; for the prevalence, `spread` acts on this


CELLS = {
    "auc": [
        Cell(2, 5, 5, 0.7),
        Cell(2, 5, 40, 0.97),
        Cell(5, 5, 60, 0.7),
        Cell(15, 13, 13, 0.77),
        Cell(15, 5, 40, 0.97),
        Cell(40, 5, 5, 0.97),
        Cell(3, 10, 200, 0.85, survey=True),
        Cell(15, 5, 40, 0.97, survey=True),
        Cell(25, 5, 5, 0.7, survey=True),
        Cell(6, 30, 30, 0.8, spread=0.08),
        Cell(2, 30, 30, 0.8, spread=0.08),
    ],
    "sensitivity": [
        Cell(2, 5, 5, 0.7),
        Cell(5, 5, 60, 0.97),
        Cell(40, 5, 5, 0.85),
        Cell(3, 10, 200, 0.97, survey=True),
        Cell(15, 5, 40, 0.7, survey=True),
        Cell(6, 30, 30, 0.8, survey=True, spread=0.08),
    ],
    "precision": [
        Cell(2, 5, 5, 0.85),
        Cell(5, 5, 60, 0.97),
        Cell(15, 5, 40, 0.7),
        Cell(40, 5, 5, 0.85),
        Cell(8, 5, 40, 0.85, survey=True),
        Cell(4, 30, 30, 0.8, spread=0.08),
    ],
    "prevalence": [
        Cell(2, 5, 5, 0.8),
        Cell(15, 5, 20, 0.8),
        Cell(5, 5, 40, 0.8, survey=True),
        Cell(3, 30, 30, 0.8, spread=0.08),
    ],
}


def parameters(measure, cell):
    """Return each group's subjects, its share of cases in the sample, and its cases' mean score."""
    sizes = np.rint(np.geomspace(cell.fewest, cell.most, cell.groups) / cell.share).astype(int)
    departures = cell.spread * (-1.0) ** np.arange(cell.groups)
    of_share = measure == "prevalence"
    shifts = np.sqrt(2) * ndtri(cell.auc + departures * (not of_share))
    return sizes, cell.share + departures * of_share, shifts


def true_values(measure, cell):
    """Return each group's value in the population, and its weight in the mean."""
    sizes, shares, shifts = parameters(measure, cell)
    cases = sizes * shares
    subjects = cases + (sizes - cases) * (CONTROL_WEIGHT if cell.survey else 1)
    if measure == "auc":
        return ndtr(shifts / np.sqrt(2)), cases
    if measure == "sensitivity":
        return ndtr(shifts - THRESHOLD), cases
    if measure == "prevalence":
        return cases / subjects, subjects
    recall = (np.arange(20_000)[:, None] + 0.5) / 20_000
    false_positives = (subjects - cases) * ndtr(ndtri(recall) - shifts)
    return (cases * recall / (cases * recall + false_positives)).mean(axis=0), subjects


def sample(measure, cell, rng):
    """A survey's units cross the groups, and differ in their prevalence and their cases' scores.

    It oversamples cases, and among them those who score high on the first test.
    """
    sizes, shares, shifts = parameters(measure, cell)
    group = np.repeat(np.arange(cell.groups), sizes)
    unit = rng.integers(N_UNITS, size=len(group))
    risk = 1 + cell.survey * rng.uniform(-0.4, 0.4, N_UNITS)
    case = rng.random(len(group)) < shares[group] * risk[unit]
    scores = rng.normal(size=(len(group), N_TESTS[measure]))
    design = {}
    if cell.survey:
        high = rng.random(len(group)) < 2 / 3
        scores[case, 0] = (np.abs(scores[:, 0]) * np.where(high, 1, -1))[case]
        of_unit = rng.normal(size=(N_UNITS, scores.shape[1]))[unit]
        mixed = np.sqrt(1 - UNIT_CORRELATION) * scores + np.sqrt(UNIT_CORRELATION) * of_unit
        scores[case] = mixed[case]
        weight = np.where(case, np.where(high, 0.75, 1.5), CONTROL_WEIGHT)
        weight = weight * rng.uniform(0.5, 1.5, len(group))
        design = {"survey_weight": weight, "strata": unit % N_STRATA, "cluster": unit}
    X = pd.DataFrame(scores + (case * shifts[group])[:, None]).add_prefix("test")
    X = X.assign(site=[f"site {g}" for g in group], **design)
    return X, case.astype(int), {role: role for role in design}


def short_posteriors(n_draws=10):
    """Cut the groups' own posteriors short. Beyond two groups, neither figure here uses them."""
    in_full = DiscreteModel.sample_posterior

    def short(model, statistic, plan, share_out):
        return in_full(model, statistic, replace(plan, n_draws=n_draws), share_out)

    return mock.patch.object(DiscreteModel, "sample_posterior", short)


def one_study(measure, cell, rng):
    """Return the means over its tests, or None if fewer than two groups have an estimate."""
    X, y, roles = sample(measure, cell, rng)
    try:
        model = rm.EmpiricalROC(subgroup="site", random_state=0, **roles).fit(X, y)
        with short_posteriors() if cell.groups > 2 else nullcontext():
            result = model.subgroup_intervals(measure=MEASURES[measure])
    except ValueError as error:
        print(error)
        return None
    if len(result.groups) < 2:
        return None
    values, weights = true_values(measure, cell)
    kept = [int(name.split()[1]) for name in result.groups]
    truth, tests = np.average(values[kept], weights=weights[kept]), range(N_TESTS[measure])
    means = [result.adjusted[j] for j in tests]
    return {
        "coverage": np.mean([mean.low <= truth <= mean.high for mean in means]),
        "too_high": np.mean([mean.low > truth for mean in means]),
        "length": np.mean([mean.high - mean.low for mean in means]),
        "rejected": np.mean([result.joint_test(j).pvalue < 0.05 for j in tests]),
    }


def run(measure, cell, arguments):
    name = re.sub(r"[^\w.]+", "_", f"subgroups {measure} {tuple(cell)}")
    file = HERE / ".checkpoints" / f"{name}.jsonl"
    file.parent.mkdir(exist_ok=True)
    saved = file.read_text().splitlines() if arguments.full and file.exists() else []
    studies = list(map(json.loads, saved))
    for i in range(len(studies), arguments.studies or N_STUDIES[measure]):
        rng = np.random.default_rng([zlib.crc32(name.encode()), i])
        studies.append(one_study(measure, cell, rng))
        if arguments.full:
            with file.open("a") as lines:
                print(json.dumps(studies[-1]), file=lines)
    table = pd.DataFrame([study for study in studies if study])
    row = {"measure": measure, **cell._asdict(), "studies": len(table)}
    row |= {"unanswered": len(studies) - len(table), "intervals": len(table) * N_TESTS[measure]}
    return row | table.mean().to_dict() | table.sem().add_suffix("_se").to_dict()


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, CELLS)
    arguments.studies = arguments.studies or (None if arguments.full else 5)
    warnings.simplefilter("ignore", rm.ReliabilityWarning)
    for measure in arguments.parts:
        rows = (run(measure, cell, arguments) for cell in CELLS[measure])
        report(f"subgroups_{measure}", rows, arguments.full)
