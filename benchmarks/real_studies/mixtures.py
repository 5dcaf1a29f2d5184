"""Hide or spoil the labels of real studies, and see what the mixtures and their verdict make of it.

    python -m benchmarks.real_studies.mixtures --full

Each study gives its first two tests, two classes and at most 500 subjects. The target is each
test's empirical AUC under the true labels. A fit is a *miss* if either test's interval misses it.
"""

import warnings

import numpy as np
import pandas as pd

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.studies import (
    DATA,
    control_panel,
    corrupted,
    holds_and_score,
    real_studies,
    seeded,
    thirty_verified,
)

LABELS = {
    "hidden": ("exact", None),
    "15% wrong": ("imperfect", corrupted),
    "30 verified": ("exact", thirty_verified),
    "control panel": ("panel", control_panel),
}


def fits(arguments):
    studies = real_studies()
    for study in studies if arguments.full else studies[:1]:
        study = study.with_two_classes().sample(500, seeded(study.name))
        X, common = study.X, {"direction": study.direction, "random_state": 0}
        target = rm.EmpiricalROC(**common).fit(X, study.truth).auc_
        power = "box-cox" if (X >= 0).all(axis=None) else "yeo-johnson"
        limits = {name: (0, None) if X[name].min() == 0 else "auto" for name in X}
        shapes = {
            "plain": {},
            "transformed": {"power_transform": power, "detection_limits": limits},
        }
        for labels, (reference, spoil) in LABELS.items():
            y = spoil(study.truth, seeded(study.name, labels)) if spoil else None
            for shape, settings in shapes.items():
                model = rm.GaussianMixtureROC2(reference=reference, **settings, **common).fit(X, y)
                methods = {"ordinary": "auto"}
                methods |= {} if spoil else {"coarsened": rm.Posterior(coarsening=30)}
                for interval, method in methods.items():
                    row = {"study": study.name, "labels": labels, "shape": shape}
                    row |= {"interval": interval, "grade": model.diagnostics_.grade}
                    yield row | judged(model.confidence_interval(method=method), target)


def judged(result, target):
    targets = [*target, target[0] - target[1]]
    found = np.array(
        [holds_and_score(i.low, i.high, t) for i, t in zip(result, targets, strict=True)]
    )
    return {
        "holds": found[:2, 0].mean(),
        "holds_difference": found[2, 0],
        "width": np.mean([result[j].high - result[j].low for j in range(2)]),
        "score": found[:2, 1].mean(),
        "rough": any("effective" in each or "R-hat" in each for each in result.warnings),
    }


def summarised(rows):
    table = pd.DataFrame(rows).assign(warned=lambda t: t.grade == "doubtful")
    for keys, own in table.groupby(["labels", "shape", "interval"], sort=False):
        missed = own.holds < 1
        yield dict(zip(["labels", "shape", "interval"], keys, strict=True)) | {
            **own[["holds", "holds_difference", "width", "score", "rough"]].mean().to_dict(),
            "misses": int(missed.sum()),
            "misses_warned": int((own.warned & missed).sum()),
            "hits": int((~missed).sum()),
            "hits_warned": int((own.warned & ~missed).sum()),
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, {"fits": fits})
    save = arguments.full and DATA.exists()
    report("real_data", summarised(report("real_data_fits", fits(arguments), save)), save)
