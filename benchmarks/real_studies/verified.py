"""Coverage of every measure with a fallible label and some subjects verified.

    python -m benchmarks.real_studies.verified --full

real     the 23 two-class studies, each as a population, and each left out of the prior
leaning  simulated labels that lean on a useless test, or share a good test's errors
strong   the F1 and accuracy of two strong classifiers

One fit serves every measure, and three weights of the residuals: the default, `debias="full"`, and
"fixed", which ignores any conflict. The first sample also goes to ppi_py's `ppboot`.
A full run goes on from its checkpoint.
"""

from dataclasses import dataclass, replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.references import LeftOut, matching_cut, means, ppboot_limits
from benchmarks.real_studies.studies import RealReference, real_references, seeded
from rocmix._inference.run import HAMILTONIAN_PLAN
from rocmix._measures import AUC, Stack, prepare_measure
from rocmix._measures.classifier import _OfPositives
from rocmix._models.conditional.imperfect.imputation import CorrectedImputation
from rocmix._models.conditional.imperfect.model import ImperfectModel
from rocmix._parallel import Runner

SIZE = 1000
SHORT = replace(HAMILTONIAN_PLAN, n_draws=600, n_chains=20)
SAMPLES = {"real": 6, "leaning": 30, "strong": 30}  # from each population, in each cell
LEANING = ("leans on a useless test", "shares a good test's errors")
PUBLISHED_CUTS = {"ecg_code": 0.2, "cifar_cat_dog": 0.0}  # of the networks


@dataclass(frozen=True)
class Accuracy(_OfPositives):
    _title = "Accuracy"

    def compute(self, classes):
        true, false = self._positives(classes)
        return true + 1 - classes._test_prevalence() - false


@cache
def real():
    studies = real_references(None, ("index", "index_further"))
    return {study.name: study for study in studies if study.truth.max() == 1}


def leaning(name, size=100_000):
    """The label is the first test's own verdict for 30% of subjects, and otherwise right."""
    rng = seeded(name)
    truth = (rng.random(size) < 0.4).astype(int)
    shift = 0.0 if name == LEANING[0] else 1.2
    X = rng.normal(size=(size, 2)) + np.outer(truth, [shift, 1.2])
    label = np.where(rng.random(size) < 0.3, X[:, 0] > shift / 2, truth)
    return RealReference(name, pd.DataFrame(X), label, truth, ["higher"] * 2)


@cache
def population(name):
    """Return the results with the higher the more diseased, both labels, and the true values."""
    study = leaning(name) if name in LEANING else real()[name]
    X = study.X.to_numpy(float) * np.where(np.array(study.direction) == "higher", 1, -1)
    cuts = [matching_cut(column, study.truth.mean()) for column in X.T]
    cuts[0] = PUBLISHED_CUTS.get(name, cuts[0])
    measures = {
        "AUC": AUC(),
        "Average precision": rm.AveragePrecision(),
        "F1": rm.F1Score(cuts),
        "Accuracy": Accuracy(cuts),
        "Sensitivity": rm.Sensitivity(cuts),
        "Specificity": rm.Specificity(cuts),
        "PPV": rm.PositivePredictiveValue(cuts),
        "Prevalence": rm.Prevalence(),
    }
    if name in LEANING:
        measures = {title: measures[title] for title in ("AUC", "F1", "Sensitivity", "Specificity")}
    known = rm.EmpiricalROC().fit(X, study.truth)
    targets = {title: known.evaluate(measure) for title, measure in measures.items()}
    return X, study.reference, study.truth, measures, targets


def judged(way, title, targets, intervals):
    """Yield a row for each (estimate, low, high): of each test, and then of their difference."""
    kinds = ["first"] if title == "Prevalence" else ["first", "second", "difference"]
    targets = [*targets, targets[0] - targets[-1]]
    for kind, target, (estimate, low, high) in zip(kinds, targets, intervals, strict=False):
        yield {
            "of": f"{way}: {title}: {kind}",
            "covers": float(low - 1e-9 <= target <= high + 1e-9),
            "width": float(high - low),
            "bias": float(estimate - target),
        }


def intervals_at(fit, measures, way):
    """Return each measure's posterior median and limits, by test and for their difference."""
    stack = Stack(tuple(prepare_measure(measure, fit.study) for measure in measures.values()))
    raised = {"auto": fit.raised, "full": 1.0, "fixed": 0.0}[way]
    cohort = replace(fit.cohort, doubly_robust=way == "full")
    imputation = CorrectedImputation(cohort, fit.draws, raised)
    values = imputation.values(stack, fit.draws, fit.seed, Runner())
    found = {}
    for title, own in zip(measures, np.hsplit(values, len(measures)), strict=True):
        draws = np.column_stack([own, own[:, 0] - own[:, -1]])
        found[title] = np.nanquantile(draws, [0.5, 0.025, 0.975], axis=0).T
    return found


def one_draw(name, cell, method, repeat):
    X, label, truth, measures, targets = population(name)
    if cell == "200":
        measures = {title: measures[title] for title in ("F1", "Accuracy")}
    rng = seeded(name, cell, repeat)
    rows = rng.integers(len(truth), size=SIZE)
    X, label, truth = X[rows], label[rows], truth[rows]
    model = LeftOut(study=None if name in LEANING else name, random_state=repeat)
    verified = rng.permutation(SIZE) < int(cell)
    chances = None
    briefly = patch.object(ImperfectModel, "sample", partial(ImperfectModel.sample, plan=SHORT))
    with briefly, patch("rocmix._inference.run._DOUBLINGS", 0):
        if method == "planned":
            plan = rm.plan_verification(model, X, label, int(cell))
            verified = np.isin(np.arange(SIZE), plan.rows)
            chances = plan.probability
        known = np.where(verified, truth, -1)
        fit = model._sample(X, label, None, known, chances)

    ways = ["auto"]
    if int(cell) >= 100:
        ways.append("full")
    if name in LEANING:
        ways.append("fixed")
    found = {way: intervals_at(fit, measures, way) for way in ways}

    # A peer is set beside our own interval for the same sample.
    if not repeat and method == "random" and name not in LEANING and cell != "200":
        found["first sample"] = {"AUC": found["auto"]["AUC"]}
        if "full" in ways:
            np.random.seed(repeat)  # noqa: NPY002
            found["ppboot"] = {"AUC": [ppboot_limits(X[:, 0], label, truth, verified)]}
            found["beside ppboot"] = {"AUC": found["full"]["AUC"][:1]}
    return [
        row
        for way, by_measure in found.items()
        for title, intervals in by_measure.items()
        for row in judged(way, title, targets[title], intervals)
    ]


def tasks(part, n_samples):
    cells = [("100", "random"), ("300", "random"), ("100", "planned")]
    names = LEANING
    if part == "real":
        cells.append(("30", "random"))
        names = real()
    if part == "strong":
        cells = [("200", "random"), ("200", "planned")]
        names = [name for name in PUBLISHED_CUTS if name in real()]
    for repeat in range(n_samples):
        yield from ((name, *cell, repeat) for name in names for cell in cells)


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, SAMPLES)
    for part in arguments.parts:
        n_samples = arguments.studies or (SAMPLES[part] if arguments.full else 1)
        if todo := list(tasks(part, n_samples)):
            report(
                f"verified_{part}",
                means(f"verified_{part}", one_draw, todo, arguments),
                arguments.full,
            )
