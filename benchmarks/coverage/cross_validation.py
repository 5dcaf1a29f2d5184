"""Does `cross_validated_accuracy` cover the fitted models' mean true accuracy? All is simulated.

    python -m benchmarks.coverage.cross_validation --full
    python -m benchmarks.coverage.cross_validation --full targets --studies 0    report only

Each study compares two models. The markers are independent and normal within a class, and three in
ten subjects are cases. A fitted model's true AUC is exact if it is linear. Otherwise its true value
comes from 20,000 new subjects. "plain" is the coverage without the factor for shared training.
"""

import json
import warnings
import zlib
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from scipy.special import expit, ndtr
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import RepeatedStratifiedKFold, StratifiedGroupKFold
from sklearn.tree import DecisionTreeClassifier

import rocmix as rm
from benchmarks.common import HERE, parse_arguments, report
from rocmix._ways import cross_validation

CHECKPOINTS = HERE / ".checkpoints" / "cross_validation"
STEP = 10
N_MARKERS = 12
NEW_SUBJECTS = 20_000


class Linear(ClassifierMixin, BaseEstimator):
    """Least squares on some columns, or on the `best` of them by their covariance with y."""

    def __init__(self, columns=(0,), best=None):
        self.columns = columns
        self.best = best

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        used = np.array(self.columns)
        centred = X - X.mean(axis=0)
        if self.best:
            used = used[np.argsort(-np.abs(y @ centred[:, used]))[: self.best]]
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[used] = np.linalg.lstsq(centred[:, used], y, rcond=None)[0]
        self.intercept_ = y.mean() - X.mean(axis=0) @ self.coef_
        return self

    def predict_proba(self, X):
        """Return binomial probabilities, whose expected class rises with the linear score."""
        top = len(self.classes_) - 1
        p = expit(4 * ((X @ self.coef_ + self.intercept_) / top - 0.5))
        return np.column_stack([1 - p, p] if top == 1 else [(1 - p) ** 2, 2 * p * (1 - p), p**2])


class Cell(NamedTuple):
    name: str
    shifts: tuple  # of the first markers, between neighbouring classes
    models: tuple
    subjects: int = 150
    studies: int = 200
    folds: int = 5
    repeats: int = 1
    classes: int = 2
    cluster: int = 1
    measure: Any = None
    truth: str = "known"  # or "some verified", or "fallible"


ONE, TWO, SIX, ALL = (Linear(tuple(range(k))) for k in (1, 2, 6, N_MARKERS))
NESTED = (1.0,), (SIX, ONE)
USEFUL = (1.0, 0.7), (TWO, ONE)
NOISE = (), (ALL, ONE)
TARGETS = {
    "a useful marker added": USEFUL,
    "one useless marker added": ((1.0,), (TWO, ONE)),
    "five useless markers added": NESTED,
    "pure noise": NOISE,
}
PARTS = {
    "targets": [Cell(name, *own, n, 400) for name, own in TARGETS.items() for n in (150, 1000)],
    "others": [
        Cell("the best two of twelve markers", (0.5,) * 4, (Linear(ALL.columns, 2), ONE)),
        Cell("a tree", USEFUL[0], (DecisionTreeClassifier(max_depth=4, random_state=0), TWO)),
        Cell("an AUC of 0.98", (2.6, 1.3), (SIX, ONE)),
        Cell("pure noise, ten folds", *NOISE, folds=10),
        Cell("pure noise, three repeats", *NOISE, repeats=3),
        Cell("three classes", *NESTED, classes=3),
        Cell("clusters of four", *NESTED, subjects=300, cluster=4),
        Cell("Brier score", *NESTED, measure=rm.BrierScore()),
        Cell("sensitivity", *NESTED, measure=rm.Sensitivity(0.3)),
        Cell("half verified", *USEFUL, subjects=600, truth="some verified"),
    ],
    "fallible": [Cell("a fallible label", *USEFUL, subjects=600, studies=100, truth="fallible")],
}


def draw(cell, size, cluster, rng):
    """Return markers and classes. A cluster shares its class, and half of each variance."""
    of = np.arange(size) // cluster
    shares = [0.7, 0.3] if cell.classes == 2 else [0.4, 0.3, 0.3]
    y = rng.choice(cell.classes, of[-1] + 1, p=shares)[of]
    errors = rng.normal(size=(size, N_MARKERS)) + rng.normal(size=(size, N_MARKERS))[of]
    return errors / np.sqrt(2) + np.outer(y, shifts_of(cell)), y, of


def shifts_of(cell):
    return np.pad(cell.shifts, (0, N_MARKERS - len(cell.shifts)))


def true_value(cell, model, new):
    if isinstance(model, Linear) and cell.classes == 2 and cell.measure is None:
        return ndtr(model.coef_ @ shifts_of(cell) / np.sqrt(2 * model.coef_ @ model.coef_))
    X, y, _ = new
    results = model.predict_proba(X) @ model.classes_
    return rm.EmpiricalROC().fit(results[:, None], y).evaluate(cell.measure)[0]


def one_study(cell, number):
    """Return (3, 3): coverage, plain coverage and width ratio, of each model and the difference."""
    rng = np.random.default_rng([zlib.crc32(cell.name.encode()), cell.subjects, number])
    X, true, groups = draw(cell, cell.subjects, cell.cluster, rng)
    y, options = true, {}
    if cell.truth == "some verified":
        y = np.where(rng.random(len(y)) < expit(0.7 * X[:, 0] - 0.2), true, -1)
    if cell.truth == "fallible":  # it errs more often where the first marker misleads
        y = true ^ (rng.random(len(y)) < expit(-2.2 - 0.7 * (2 * true - 1) * (X[:, 0] - 0.5)))
        options["truth"] = np.where(rng.random(len(y)) < 1 / 3, true, -1)
    if cell.cluster > 1:
        options["groups"] = groups
        splits = list(StratifiedGroupKFold(cell.folds).split(X, y, groups))
    else:
        cv = RepeatedStratifiedKFold(n_splits=cell.folds, n_repeats=cell.repeats, random_state=0)
        splits = list(cv.split(X, y))

    plain = []
    unwidened = cross_validation._mean_over_folds

    def recording(*arguments):
        plain.append(unwidened(*arguments))
        return plain[0]

    models = dict(zip("ab", cell.models, strict=True))
    with patch.object(cross_validation, "_mean_over_folds", recording), warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.ReliabilityWarning)
        result = rm.cross_validated_accuracy(
            models, X, y, cv=splits, measure=cell.measure, random_state=number, **options
        )
        exact = cell.classes == 2 and cell.measure is None and isinstance(cell.models[0], Linear)
        new = None if exact else draw(cell, NEW_SUBJECTS, 1, rng)
        trains = [train[y[train] >= 0] for train, _ in splits]
        a, b = (
            np.mean([true_value(cell, model.fit(X[rows], y[rows]), new) for rows in trains])
            for model in cell.models
        )
    return [
        [new.low <= value <= new.high, old.low <= value <= old.high, ratio(new, old)]
        for new, old, value in zip(result, plain[0], (a, b, a - b), strict=True)
    ]


def ratio(new, old):
    return (new.high - new.low) / (old.high - old.low) if old.high > old.low else 1.0


def finished(cell):
    """Return a cell's checkpoint, and the studies in it."""
    file = CHECKPOINTS / f"{cell.name} {cell.subjects}.jsonl"
    lines = file.read_text().split("\n")[:-1] if file.exists() else []
    return file, list(map(json.loads, lines))


def run(cells, arguments):
    """Add studies to all the cells in turn, so that a run that is cut short has some of each."""
    CHECKPOINTS.mkdir(parents=True, exist_ok=True)
    wanted = [cell.studies if arguments.studies is None else arguments.studies for cell in cells]
    for stop in range(STEP, max(wanted) + STEP, STEP):
        for cell, most in zip(cells, wanted, strict=True):
            file, done = finished(cell)
            numbers = range(len(done), min(stop, most))
            studies = Parallel(arguments.jobs)(delayed(one_study)(cell, i) for i in numbers)
            with file.open("a") as lines:
                lines.writelines(
                    json.dumps(np.array(each, float).tolist()) + "\n" for each in studies
                )
    return [finished(cell)[1] for cell in cells]


def rows(cells, arguments):
    if arguments.full:
        by_cell = run(cells, arguments)
    else:
        by_cell = ([one_study(cell, i) for i in range(arguments.studies or 2)] for cell in cells)
    for cell, studies in zip(cells, by_cell, strict=True):
        row = {"design": cell.name, "subjects": cell.subjects, "studies": len(studies)}
        for name, own in zip(("first", "second", "difference"), np.mean(studies, 0), strict=True):
            row |= dict(zip((name, f"{name}_plain", f"{name}_wider"), own.tolist(), strict=True))
        yield row


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, PARTS)
    for part in arguments.parts:
        report(f"cross_validation_{part}", rows(PARTS[part], arguments), arguments.full)
