"""`VerificationBiasedVUS` with few of 2,000 verified, and a real fallible label as a covariate.

    python -m benchmarks.real_studies.few_verified --full

Each two-class study is a population. The default interval is judged beside `Delta("logit")` and,
where verification was at random, beside `EmpiricalROC` on the verified alone.

areas        the AUC, average precision and prevalence
thresholds   F1, sensitivity, specificity and PPV, which mostly take the posterior and are slow
"""

from functools import cache, partial
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.references import judged, matching_cut, means, measures_at
from benchmarks.real_studies.studies import real_references, seeded
from rocmix._intervals.auto import POSTERIOR

SIZE = 2000
DRAWS = {"areas": 4, "thresholds": 2}  # from each population, in each cell
VERIFIED = (30, 100, 300)
POSTERIOR_DRAWS = 400  # a fifth of the default, to save time
FIRST_DRAW = {"areas": 0, "thresholds": 200}  # the widening was chosen on other draws
PARTS = {  # the measures in one tuple share their draws
    "areas": [("AUC",), ("Average precision",), ("Prevalence",)],
    "thresholds": [("F1", "Sensitivity", "Specificity", "PPV")],
}


@cache
def populations():
    studies = real_references(None, ("index", "index_further"))
    return {study.name: study for study in studies if study.truth.max() == 1}


@cache
def targets(name):
    """Return the tests, higher in disease, and each measure with its (tests,) true values."""
    study = populations()[name]
    X = study.X * np.where(np.array(study.direction) == "higher", 1, -1)
    cuts = [matching_cut(column, study.truth.mean()) for column in X.to_numpy().T]
    measures = measures_at(cuts)
    whole = rm.EmpiricalROC().fit(X, study.truth)
    found = {}
    for key, measure in measures.items():
        rows = whole.confidence_interval(measure=measure, method="delta")
        found[key] = measure, [row.estimate for row in rows]
    return X, found


def fitted(name, cell, way, repeat):
    """Draw a study, again and again until each class has two verified subjects."""
    study, X = populations()[name], targets(name)[0]
    rng = seeded(f"{name} {cell} {way} {repeat}")
    while True:
        rows = rng.integers(len(X), size=SIZE)
        label, truth = study.reference[rows], study.truth[rows]
        ranks = rankdata(X.iloc[rows, 0]) / SIZE
        odds = expit(-3 + 1.2 * label + 1.2 * ranks) ** (way == "uneven")
        verified = rng.random(SIZE) < odds * int(cell) / odds.sum()
        if np.bincount(truth[verified], minlength=2).min() >= 2:
            model = rm.VerificationBiasedVUS(covariates="label", random_state=repeat)
            model.fit(X.iloc[rows].assign(label=label), np.where(verified, truth, -1))
            alone = rm.EmpiricalROC(random_state=repeat)
            return model, alone.fit(X.iloc[rows[verified]], truth[verified])


def one_draw(part, name, cell, way, repeat):
    (model, alone), rows = fitted(name, cell, way, FIRST_DRAW[part] + repeat), []
    strategies = {"default": (model, "auto"), "delta": (model, rm.Delta("logit"))}
    if way == "random":
        strategies["alone"] = alone, "auto"
    for keys, (strategy, (estimator, method)) in product(PARTS[part], strategies.items()):
        measures, truths = zip(*(targets(name)[1][key] for key in keys), strict=True)
        try:
            with patch.dict(vars(POSTERIOR), n_resamples=POSTERIOR_DRAWS):
                results = estimator._intervals(0.95, method, measures)
        except ValueError:  # a refusal, as of 0 / 0, which shows in the count of intervals
            continue
        for key, true, found in zip(keys, truths, results, strict=True):
            for kind, target, row in zip(("test", "test", "difference"), true, found, strict=False):
                of = f"{key}, {kind}, {strategy}"
                rows.append(judged(of, target, row.estimate, row.low, row.high))
    return rows


def tasks(part, arguments):
    for repeat in range(arguments.studies or (DRAWS[part] if arguments.full else 1)):
        for name in populations():
            for cell in map(str, VERIFIED):
                yield from ((name, cell, way, repeat) for way in ("random", "uneven"))


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, list(PARTS))
    for part in arguments.parts if populations() else ():
        todo = tasks(part, arguments)
        rows = means(f"few_verified_{part}", partial(one_draw, part), todo, arguments)
        report(f"few_verified_{part}", rows, arguments.full)
