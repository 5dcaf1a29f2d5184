"""Coverage of the calibration slope, the intercept, and observed over expected.

    python -m benchmarks.coverage.calibration --full

known  simulated studies with the truth known, of a calibrated model and an overfitted one
real   real predictions and real fallible labels, with 200 of 1,000 subjects verified at random

The true log odds are normal with SD 1.3, for an AUC near 0.8. The overfitted model has them too far
from their mean, with noise, so that its slope is near 0.6. With 2,000 subjects the default
jackknife is slow, so most studies take the delta method, and the first few take both.

Each real study is a population that is left out of the prior. A full run goes on from a checkpoint.
"""

from functools import cache, partial
from unittest.mock import patch

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtri

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.references import LeftOut, means
from benchmarks.real_studies.studies import seeded
from benchmarks.real_studies.verified import SHORT, SIZE, intervals_at, judged, real
from rocmix._models.conditional.imperfect.model import ImperfectModel

MEASURES = {
    "slope": rm.CalibrationSlope(),
    "intercept": rm.CalibrationIntercept(),
    "O/E": rm.ObservedOverExpected(),
}
SAMPLES = {"known": 156, "real": 19}
WITH_BOTH = 5  # studies of 2,000
SD = 1.3
MODELS = {"calibrated": (1.0, 0.0), "overfitted": (1.4, 0.75)}  # the stretch, and the noise's SD
VERIFIED = 200
# The columns that are predictions. The network of `cifar_cat_dog` gives log odds.
PREDICTIONS = {"cifar_cat_dog": [0], "ecg_code": [0, 1], "faithbench": [0, 1], "open_qa": [0]}
QUANTILES = ndtri((np.arange(600) + 0.5) / 600)


@cache
def centre(prevalence):
    return brentq(lambda mean: expit(mean + SD * QUANTILES).mean() - prevalence, -9, 9)


def risks(model, prevalence, signal, noise):
    """Return the true and the predicted probabilities, given two standard normal variables."""
    stretch, spread = MODELS[model]
    mean = centre(prevalence)
    return expit(mean + SD * signal), expit(mean + stretch * SD * signal + spread * noise)


@cache
def true_values(model, prevalence):
    """Integrate over a grid of quantiles, with each point in both classes by its true risk."""
    grid = (each.ravel() for each in np.meshgrid(QUANTILES, QUANTILES[1::3]))
    true, predicted = risks(model, prevalence, *grid)
    known = rm.EmpiricalROC().fit(
        np.tile(predicted, 2)[:, None],
        np.repeat([0, 1], len(true)),
        sample_weight=np.append(1 - true, true),
    )
    return {title: known.evaluate(measure) for title, measure in MEASURES.items()}


def known_draw(model, prevalence, size, repeat):
    rng = seeded(model, prevalence, size, repeat)
    true, predicted = risks(model, prevalence, *rng.normal(size=(2, size)))
    fit = rm.EmpiricalROC().fit(predicted[:, None], (rng.random(size) < true).astype(int))
    ways = {"auto": "auto"} if size < 2000 or repeat < WITH_BOTH else {}
    if size >= 2000:
        ways |= dict.fromkeys(["delta", "beside auto"][: 1 + len(ways)], rm.Delta("logit"))
    rows = []
    for way, method in ways.items():
        for title, measure in MEASURES.items():
            (row,) = fit.confidence_interval(method=method, measure=measure)
            targets = true_values(model, prevalence)[title]
            rows += judged(way, title, targets, [(row.estimate, row.low, row.high)])
    return rows


@cache
def population(name):
    study = real()[name]
    X = study.X.to_numpy(float)[:, PREDICTIONS[name]]
    X = expit(X) if name == "cifar_cat_dog" else X
    known = rm.EmpiricalROC().fit(X, study.truth)
    targets = {title: known.evaluate(measure) for title, measure in MEASURES.items()}
    return X, study.reference, study.truth, targets


def real_draw(name, cell, method, repeat):
    X, label, truth, targets = population(name)
    rng = seeded(name, cell, repeat)
    rows = rng.integers(len(truth), size=SIZE)
    known = np.where(rng.permutation(SIZE) < cell, truth[rows], -1)
    briefly = patch.object(ImperfectModel, "sample", partial(ImperfectModel.sample, plan=SHORT))
    with briefly, patch("rocmix._inference.run._DOUBLINGS", 0):
        model = LeftOut(study=name, random_state=repeat)
        fit = model._sample(X[rows], label[rows], None, known, None)
    n_rows = 2 * X.shape[1] - 1  # the tests, and their difference
    return [
        row
        for title, intervals in intervals_at(fit, MEASURES, "auto").items()
        for row in judged("auto", title, targets[title], intervals[:n_rows])
    ]


def cells(part):
    if part == "real":
        return [(name, VERIFIED, "random") for name in PREDICTIONS if name in real()]
    return [(model, p, size) for model in MODELS for p in (0.05, 0.3) for size in (300, 2000)]


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, SAMPLES)
    for part in arguments.parts:
        n_samples = arguments.studies or (SAMPLES[part] if arguments.full else 1)
        if todo := [(*cell, repeat) for repeat in range(n_samples) for cell in cells(part)]:
            work = known_draw if part == "known" else real_draw
            name = f"calibration_{part}"
            report(name, means(name, work, todo, arguments), arguments.full)
