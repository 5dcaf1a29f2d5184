"""Surveys, subgroups, and the prevalence from a validated test. Every study is simulated.

    python -m benchmarks.coverage.surveys --full

coverage     stratified cluster samples with informative weights, from one fixed population
few_units    30 units, of which a few hold all the cases, as a survey and as plain clusters
prevalence   `true_prevalence`, by each method
panels       the same for the panel models
speed        NHANES against R's survey, and a million rows against the plain analysis
"""

import shutil
import subprocess
import time
import tracemalloc
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import rocmix as rm
from benchmarks.common import SHARED, parse_arguments, report
from benchmarks.real_studies.studies import seeded

ROLES = {"survey_weight": "weight", "strata": "stratum", "cluster": "unit"}
N_STRATA, UNITS, UNIT_SIZE, DRAWN = 10, 200, 100, 3


def population():
    """Units differ in their prevalence and their readings. The test works better in one sex."""
    rng, unit = seeded("population"), np.arange(N_STRATA * UNITS).repeat(UNIT_SIZE)
    stratum, (risk, drift) = unit // UNITS, rng.normal(0, 0.4, (2, N_STRATA * UNITS))
    truth = rng.random(len(unit)) < expit(-1.8 + 0.15 * stratum + risk[unit])
    sex = rng.integers(2, size=len(unit))
    test = rng.normal(truth * (1.2 + 0.5 * sex) + drift[unit] / 2)
    label = rng.normal(2.5 * truth + 0.3 * test) > 1.5
    table = {
        "test": test,
        "sex": sex,
        "stratum": stratum,
        "unit": unit,
        "truth": truth,
        "label": label,
    }
    return pd.DataFrame(table).astype({"truth": int, "label": int})


def draw(people, rng):
    """Take three units of each stratum, oversampling high-scoring cases and the later strata."""
    units = np.concatenate(
        [s * UNITS + rng.choice(UNITS, DRAWN, replace=False) for s in range(N_STRATA)]
    )
    invited = people.iloc[(units[:, None] * UNIT_SIZE + np.arange(UNIT_SIZE)).ravel()]
    chances = (0.1 + 0.015 * invited.stratum) * np.where(invited.truth & (invited.test > 1.5), 3, 1)
    return invited.assign(weight=UNITS / DRAWN / chances)[rng.random(len(invited)) < chances]


# By name: the estimator, whether it samples, and what it is shown.
ESTIMATORS = {
    "EmpiricalROC": (rm.EmpiricalROC(), False, "truth"),
    "VerificationBiasedVUS": (rm.VerificationBiasedVUS(), False, "half"),
    "GaussianMixtureROC2": (rm.GaussianMixtureROC2(diagnose=False), True, "half"),
    "ImperfectReferenceROC": (rm.ImperfectReferenceROC(), True, "label"),
    "SemiparametricROC": (rm.SemiparametricROC(reference="exact"), True, "half"),
}


def intervals(estimator, shown, sample, roles, rng):
    half = sample.truth.where(rng.random(len(sample)) < 0.5)
    y = {"truth": sample.truth, "half": half, "label": sample.label}[shown]
    model = estimator.set_params(subgroup="sex", random_state=0, **dict.fromkeys(ROLES) | roles)
    model.fit(
        sample[["test", "sex", *roles.values()]], y, **{"truth": half} if shown == "label" else {}
    )
    area, share = model._intervals(0.95, "auto", [rm.AUC(), rm.Prevalence()])
    return area[0], model.subgroup_intervals()[1, 0][0], share[0]


def coverage(arguments):
    people = population()
    known = rm.EmpiricalROC(subgroup="sex").fit(people[["test", "sex"]], people.truth)
    targets = (
        known.auc_[0],
        known.subgroup_intervals(method="delta")[1, 0][0].estimate,
        people.truth.mean(),
    )
    cells = [("EmpiricalROC", {}), *((name, ROLES) for name in ESTIMATORS)]
    for name, roles in cells:
        estimator, samples, shown = ESTIMATORS[name]
        n_samples, found = (100 if samples else 400) if arguments.full else 3, []
        for rng in (seeded("sample", i) for i in range(n_samples)):
            rows = intervals(estimator, shown, draw(people, rng), roles, rng)
            found.append(
                [(r.low <= t <= r.high, r.high - r.low) for r, t in zip(rows, targets, strict=True)]
            )
        row = {"estimator": name, "weighted": bool(roles), "samples": n_samples}
        for of, (covered, length) in zip(
            ("auc", "difference", "prevalence"), np.mean(found, axis=0), strict=True
        ):
            row |= {f"coverage_{of}": float(covered), f"length_{of}": float(length)}
        yield row


def few_units(arguments):
    """Each unit of 20 shifts its results with an SD of 0.5. Half of a unit with cases are cases."""
    unit, area = np.arange(30).repeat(20), ndtr(1 / np.sqrt(2 * 1.25))
    designs = {"survey": ROLES, "clusters": {"cluster": "unit"}}
    for holding, (design, roles) in product((2, 3, 5, 12), designs.items()):
        n_samples, found = 1000 if arguments.full else 3, []
        for rng in (seeded("few units", holding, i) for i in range(n_samples)):
            truth = np.isin(unit, rng.choice(30, holding, replace=False)) & (rng.random(600) < 0.5)
            table = {
                "test": rng.normal(truth + rng.normal(0, 0.5, (2, 30))[1 * truth, unit]),
                "weight": rng.uniform(1, 3, 600),
                "stratum": unit % 3,
                "unit": unit,
            }
            X = pd.DataFrame(table)[["test", *roles.values()]]
            ci = rm.EmpiricalROC(random_state=0, **roles).fit(X, 1 * truth).confidence_interval()
            warned = any("equal clusters" in warning for warning in ci.warnings)
            found.append((ci[0].low <= area <= ci[0].high, warned))
        covered, warned = np.mean(found, axis=0).tolist()
        row = {"units": holding, "design": design, "samples": n_samples}
        yield row | {"coverage": covered, "warned": warned}


def validated(truth, panel, rates, i):
    """Return the positives among 1,000, and the right results in each panel."""
    rng, (sensitivity, specificity) = seeded(truth, panel, rates, i), rates
    apparent = truth * sensitivity + (1 - truth) * (1 - specificity)
    return rng.binomial([1000, panel, panel], [apparent, sensitivity, specificity]).tolist()


def by_formula(method, panel, positive, found, cleared):
    test = {"sensitivity": rm.Counts(found, panel), "specificity": rm.Counts(cleared, panel)}
    return rm.true_prevalence(positive, 1000, **test, method=method, random_state=0)


def by_model(name, panel, positive, found, cleared):
    model = getattr(rm, name)(reference="panel", random_state=0)
    counts = [positive, 1000 - positive, found, panel - found, panel - cleared, cleared]
    model.fit([[1], [0]] * 3, [-1, -1, 1, 1, 0, 0], counts)
    return model.confidence_interval(measure=rm.Prevalence())[0]


def prevalence_cells(work, methods, tests, n_studies):
    for method, truth, panel, rates in product(methods, (0.005, 0.05, 0.5), (50, 400), tests):
        found = [work(method, panel, *validated(truth, panel, rates, i)) for i in range(n_studies)]
        yield {
            "method": method,
            "prevalence": truth,
            "panel": panel,
            "specificity": rates[1],
            "studies": n_studies,
            "coverage": float(np.mean([each.low <= truth <= each.high for each in found])),
            "length": float(np.mean([each.high - each.low for each in found])),
        }


def prevalence(arguments):
    methods, tests = ("melded", "lang-reiczigel", "posterior"), [(0.85, 0.995), (0.9, 0.95)]
    return prevalence_cells(by_formula, methods, tests, 200 if arguments.full else 2)


def panels(arguments):
    models = "LatentClassROC", "SemiparametricROC"
    return prevalence_cells(by_model, models, [(0.85, 0.995)], 50 if arguments.full else 1)


IN_R = """
suppressMessages(library(survey))
d <- read.csv(commandArgs(TRUE)[1])
area <- function(x, y, w) {
  ill <- tapply(w * y, x, sum); well <- tapply(w * (1 - y), x, sum)
  sum(ill * (cumsum(well) - well / 2)) / sum(ill) / sum(well)
}
work <- function() {
  design <- svydesign(~cluster, strata = ~stratum, weights = ~weight, data = d, nest = TRUE)
  withReplicates(as.svrepdesign(design, type = "JKn"), function(w, d)
    c(area(d$hba1c, d$truth, w), area(d$waist, d$truth, w)))
}
cat(min(replicate(5, sum(system.time(work())[1:2]))))
"""


def cost(work, repeats):
    """Return the least seconds, and the peak bytes."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak])


def speed(arguments):
    file = SHARED / "data" / "references" / "nhanes_diabetes.csv"
    if shutil.which("Rscript") and file.exists():
        theirs = subprocess.run(["Rscript", "-e", IN_R, str(file)], capture_output=True, text=True)
        table = pd.read_csv(file).rename(columns={"cluster": "unit"})
        X, model = table[["hba1c", "waist", *ROLES.values()]], rm.EmpiricalROC(**ROLES)
        for method in ("auto", "delta") if not theirs.returncode else ():
            ours = cost(
                lambda m=method: model.fit(X, table.truth).confidence_interval(method=m), 5
            )[0]
            yield {
                "work": f"NHANES by {method}, against R's survey",
                "time": ours / float(theirs.stdout),
            }
    rng, n = seeded("large"), 1_000_000 if arguments.full else 20_000
    y, unit = rng.integers(2, size=n), rng.integers(1000, size=n)
    X = np.column_stack(
        [
            rng.normal(y),
            rng.normal(y),
            rng.uniform(1, 5, n),
            unit % 50,
            unit,
            rng.integers(20, size=n),
        ]
    )
    model = rm.EmpiricalROC(survey_weight=2, strata=3, cluster=4, subgroup=5)
    plain = cost(lambda: rm.EmpiricalROC().fit(X[:, :2], y).confidence_interval(), 2)
    time_ratio, memory = (cost(lambda: model.fit(X, y).subgroup_intervals(), 2) / plain).tolist()
    yield {
        "work": "A million rows, 50 strata and 20 subgroups, against none",
        "time": time_ratio,
        "memory": memory,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (coverage, few_units, prevalence, panels, speed)}
    arguments = parse_arguments(__doc__, parts)
    for name in arguments.parts:
        report(f"survey_{name}", parts[name](arguments), arguments.full)
