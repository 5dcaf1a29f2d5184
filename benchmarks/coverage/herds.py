"""`LatentClassROC` in a field study: many herds, an assay, strong dependence, and real labels.

    python -m benchmarks.coverage.herds --full

herds, assay, dependence   coverage and length under the default settings, on simulated studies
real                       the studies with two or more real fallible labels, with the truth hidden
"""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtri

import rocmix as rm
from benchmarks.common import SHARED, parse_arguments, report, run_cell
from benchmarks.real_studies.studies import holds_and_score, seeded
from rocmix import datasets

SENSITIVITY, SPECIFICITY = [0.9, 0.85, 0.8, 0.7], [0.98, 0.97, 0.95, 0.99]
HERD_SIZE = 20


def prevalences(n_herds, mean, free=False):
    """Return infected herds whose logits have an SD of 1, after any third that is free."""
    n_free = round(n_herds / 3) * free
    scores = ndtri((np.arange(n_herds - n_free) + 0.5) / (n_herds - n_free))
    centre = brentq(lambda centre: expit(centre + scores).sum() / n_herds - mean, -9, 9)
    return np.append(np.zeros(n_free), expit(centre + scores))


def averaged(found, name, prefix, tests=slice(None)):
    """Return the coverage, length and bias of the measures with this prefix, over some tests."""
    own = [each for each in found if each.measure.startswith(prefix) and " - " not in each.test]
    return {
        f"{key}_{name}": float(np.mean([getattr(each, key) for each in own[tests]]))
        for key in ("coverage", "length", "bias")
    }


def cell(name, estimator, design, measures, arguments):
    found = list(
        run_cell(name, estimator, design, 100 if arguments.full else 2, arguments, measure=measures)
    )
    return found, {"studies": found[0].n_studies}


def herds(arguments):
    for row, n_herds in enumerate((5, 20, 50)):
        for column, mean in enumerate((0.02, 0.05, 0.3)):
            free = bool((row + column) % 2)
            design = datasets.HerdDesign(
                prevalences(n_herds, mean, free), HERD_SIZE, SENSITIVITY, SPECIFICITY
            )
            measures = [rm.Sensitivity(), rm.Specificity(), rm.Prevalence()]
            measures += [rm.Prevalence(population=herd) for herd in range(n_herds)]
            estimator = rm.LatentClassROC(population=4)
            found, size = cell(f"herds {n_herds} {mean}", estimator, design, measures, arguments)
            overall = [each for each in found if each.measure == "Prevalence"]
            yield (
                {"herds": n_herds, "prevalence": mean, "free": free, **size}
                | averaged(found, "sensitivity", "Sensitivity")
                | averaged(found, "specificity", "Specificity")
                | averaged(overall, "overall", "Prevalence")
                | averaged(found, "herd", "Prevalence in")
            )


ASSAYS = {
    "Independent": {},
    "Correlation 0.4": {"correlation": 0.4},
    "A fifth do not respond": {"non_responders": 0.2, "assay": 0.97},
}


def assay(arguments):
    for name, options in ASSAYS.items():
        options = {"assay": 0.9} | options
        design = datasets.HerdDesign(prevalences(6, 0.3), 100, [0.6, 0.8], [0.99, 0.97], **options)
        estimator = rm.LatentClassROC(continuous=[0], population=3)
        measures = [None, rm.Threshold("youden"), rm.ThresholdAtSpecificity(0.95)]
        found, size = cell(f"assay {name}", estimator, design, measures, arguments)
        yield (
            {"design": name, **size}
            | averaged(found, "auc", "AUC", slice(1))
            | averaged(found, "others", "AUC", slice(1, None))
            | averaged(
                [e for e in found if "specificity" not in e.measure],
                "youden",
                "Threshold",
                slice(1),
            )
            | averaged(found, "specific", "Threshold at specificity", slice(1))
        )


def dependence(arguments):
    loading, rates = 0.9, ([0.9, 0.8, 0.7, 0.85, 0.75], [0.85, 0.9, 0.95, 0.8, 0.97])
    correlation = loading**2 / (1 + loading**2)
    for prevalence in (0.3, 0.15):
        design = datasets.BinaryDesign(
            *rates, [500 * (1 - prevalence), 500 * prevalence], correlation, random_sizes=True
        )
        measures = [rm.Sensitivity(), rm.Specificity(), rm.Prevalence()]
        found, size = cell(f"strong {prevalence}", rm.LatentClassROC(), design, measures, arguments)
        row = {"prevalence": prevalence, **size}
        for name in ("Sensitivity", "Specificity", "Prevalence"):
            row |= averaged(found, name.lower(), name)
        yield row


def real(arguments):
    """The first test is continuous, or a rating if it has few values."""
    folder = SHARED / "data" / "references"
    for study in pd.read_csv(folder / "index.csv").itertuples() if folder.exists() else ():
        table, test = pd.read_csv(folder / f"{study.name}.csv"), study.tests.split(";")[0]
        labels = [column for column in table if column.startswith("reference")]
        if len(labels) < 2:
            continue
        table = table.dropna(subset=[test, *labels, "truth"])
        table = table.iloc[
            seeded(study.name).permutation(len(table))[: 2000 if arguments.full else 300]
        ]
        X, direction = table[[test, *labels]], {test: study.directions.split(";")[0]}
        model = rm.LatentClassROC(continuous=[test], direction=direction, random_state=0).fit(X)
        summary, known = (
            model.summary(),
            rm.EmpiricalROC(direction=direction).fit(X, table["truth"]),
        )
        words = " ".join(str(summary).split())
        warned = bool(summary.intervals.warnings) or "rests on the form" in words
        for interval, target in zip(summary.intervals, known.auc_, strict=False):
            holds, _ = holds_and_score(interval.low, interval.high, target)
            yield {
                "study": study.name,
                "of": "test" if interval.name == test else "label",
                "target": float(target),
                **{key: getattr(interval, key) for key in ("estimate", "low", "high")},
                "holds": holds,
                "warned": warned,
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (herds, assay, dependence, real)}
    arguments = parse_arguments(__doc__, parts)
    for name in arguments.parts:
        report(f"field_{name}", parts[name](arguments), arguments.full)
