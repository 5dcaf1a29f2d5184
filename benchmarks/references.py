"""Intervals from a real fallible label, against the AUC under a better one.

python benchmarks/references.py --full
"""

import warnings

from common import parse_arguments, report

# isort: split
from studies import holds_and_score, real_references

import rocmix as rm

ESTIMATORS = {"naive": rm.EmpiricalROC, "semiparametric": rm.SemiparametricROC}


def intervals(arguments):
    for study in real_references(2000 if arguments.full else 200):
        settings = {"direction": study.direction, "random_state": 0}
        targets = rm.EmpiricalROC(**settings).fit(study.X, study.truth).confidence_interval()
        for method, kind in ESTIMATORS.items():
            found = kind(**settings).fit(study.X, study.reference).confidence_interval()
            for row, (own, target) in enumerate(zip(found, targets, strict=True)):
                holds, score = holds_and_score(own.low, own.high, target.estimate)
                yield {
                    "study": study.name,
                    "classes": study.truth.max() + 1,
                    "method": method,
                    "of": "difference" if row == 2 else "test",
                    "name": own.name,
                    "target": target.estimate,
                    **{key: getattr(own, key) for key in ("estimate", "low", "high")},
                    "holds": holds,
                    "score": score,
                }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, ["intervals"])
    report("references", intervals(arguments), arguments.full)
