"""How often a printed p-value is below 0.05 when the tests are pure noise.

python -m benchmarks.coverage.noise --full
"""

import warnings
from collections import Counter

import numpy as np
from joblib import Parallel, delayed

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.studies import seeded


def measures(n_classes, cuts):
    """Return every measure that can print a p-value, for one test or for a difference."""
    found = [None, rm.Youden(), rm.SensitivityAtSpecificity(0.9), rm.SensitivityAtSpecificity(0.5)]
    found += [rm.Sensitivity(cuts), rm.Specificity(cuts)]
    if n_classes == 3:
        return [*found, rm.PartialVUS(0.2, 0.2), rm.PartialVUS(0.5, 0.5), rm.ClassRate(cuts, 1)]
    at_cuts = (rm.PositivePredictiveValue, rm.NegativePredictiveValue)
    at_cuts += (rm.PositiveLikelihoodRatio, rm.NegativeLikelihoodRatio)
    return [*found, rm.PartialAUC(0.8), *(measure(cuts) for measure in at_cuts)]


def mixture(n_classes, **options):
    kind = rm.GaussianMixtureROC2 if n_classes == 2 else rm.GaussianMixtureROC3
    return kind(diagnose=False, **options)


# By name: the estimator for so many classes, the subjects, the share verified, and any ratings.
CASES = {
    "EmpiricalROC": (lambda k: rm.EmpiricalROC(), 100, 1, False),
    "EmpiricalROC, 36 subjects": (lambda k: rm.EmpiricalROC(), 36, 1, False),
    "EmpiricalROC, ratings": (lambda k: rm.EmpiricalROC(), 100, 1, True),
    "VerificationBiasedOrdinalVUS": (lambda k: rm.VerificationBiasedOrdinalVUS(), 200, 0.6, True),
    "VerificationBiasedVUS": (lambda k: rm.VerificationBiasedVUS(), 150, 0.6, False),
    "Mixture, all labels": (mixture, 100, 1, False),
    "Mixture, half the labels": (mixture, 100, 0.5, False),
    "Mixture, no labels": (mixture, 100, 0, False),
    "SemiparametricROC": (lambda k: rm.SemiparametricROC(), 100, 1, False),
    "SemiparametricROC, half verified": (
        lambda k: rm.SemiparametricROC(reference="exact"),
        100,
        0.5,
        False,
    ),
    "ImperfectReferenceROC, a fifth verified": (
        lambda k: rm.ImperfectReferenceROC(),
        200,
        0.2,
        False,
    ),
    "LatentClassROC, half the labels": (
        lambda k: rm.LatentClassROC(k, dependence="none"),
        100,
        0.5,
        True,
    ),
}

# Here the label errs toward the first test, which is then no noise to it. Only the areas are asked
# for.
LEANING = {
    f"ImperfectReferenceROC, a leaning label, {size // 5} verified": (
        lambda k: rm.ImperfectReferenceROC(),
        size,
        0.2,
        False,
    )
    for size in (200, 1500)
}
CASES |= LEANING

# The slowest cases have fewer studies than the usual 400.
FEWER = {
    "Mixture, no labels": 50,
    "ImperfectReferenceROC, a fifth verified": 100,
    "ImperfectReferenceROC, a leaning label, 40 verified": 200,
    "ImperfectReferenceROC, a leaning label, 300 verified": 100,
}


def rejections(name, n_classes, study, chosen=None):
    """Return, by measure and by "test" or "difference", whether a printed p-value rejects."""
    make, size, share, ratings = CASES[name]
    rng = seeded(name, n_classes, study)
    X, y = rng.normal(size=(size, 2)), np.arange(size) % n_classes
    cuts = [0.3] if n_classes == 2 else [-0.4, 0.4]
    if ratings:
        X, cuts = np.digitize(X, [-0.4, 0.4]), [2] if n_classes == 2 else [1, 2]
    seen, estimator = {"y": np.where(rng.random(size) < share, y, -1)}, make(n_classes)
    if isinstance(estimator, rm.ImperfectReferenceROC):
        toward = np.sign(X[:, 0]).astype(int) if name in LEANING else rng.choice([-1, 1], size)
        wrong = np.clip(y + toward, 0, n_classes - 1)
        seen = {"y": np.where(rng.random(size) < 0.3, wrong, y), "truth": seen["y"]}
    chosen = [None] if name in LEANING else chosen
    asked = [rm._measures.read_measure(each) for each in chosen or measures(n_classes, cuts)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model = estimator.set_params(random_state=study).fit(X, **seen)
            results = model._intervals(0.95, "auto", asked)
        except ValueError:  # no answer, and so no p-value
            return {}
    return {
        (result.measure, what): record["pvalue"] < 0.05
        for result in results
        for what, record in zip(("test", "difference"), result._records()[::2], strict=True)
        if not np.isnan(record["pvalue"])
    }


def levels(name, n_classes, n_studies, n_jobs=1, chosen=None):
    work = (delayed(rejections)(name, n_classes, study, chosen) for study in range(n_studies))
    printed, rejected = Counter(), Counter()
    for found in Parallel(n_jobs)(work):
        printed.update(found.keys())
        rejected.update(key for key, rejects in found.items() if rejects)
    for (measure, what), count in printed.items():
        cell = {"estimator": name, "classes": n_classes, "measure": measure, "of": what}
        yield cell | {"studies": count, "rejected": rejected[measure, what] / count}


if __name__ == "__main__":
    parts = {name.lower().replace(",", "").replace(" ", "_"): name for name in CASES}
    arguments = parse_arguments(__doc__, parts)
    for part in arguments.parts:
        n_studies = arguments.studies or (FEWER.get(parts[part], 400) if arguments.full else 10)
        rows = (row for k in (2, 3) for row in levels(parts[part], k, n_studies, arguments.jobs))
        report(f"noise_{part}", rows, arguments.full)
