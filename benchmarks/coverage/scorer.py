"""How often `make_corrected_scorer` picks the better of two models, and how long it takes.

choice: the label favours the worse model, and about 200 subjects are verified. Each scorer takes
    the mean over five folds. A real study keeps its subjects, and only who is verified is drawn.
speed: one score, against a fit of `fit_study`'s estimator with its interval, in the same run.
"""

import time
import warnings

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator
from sklearn.metrics import roc_auc_score

import rocmix as rm
from benchmarks.common import parse_arguments, report
from benchmarks.real_studies.studies import real_references, seeded
from rocmix.metrics import make_corrected_scorer

VERIFIED = 200
SCORER = make_corrected_scorer()


class Column(BaseEstimator):
    """A model that is fitted already: its score is one column of X."""

    def __init__(self, column):
        self.column = column

    def predict(self, X):
        return X[:, self.column]


def simulated(rng, size=2000):
    """Return X, the label and the truth. The label shares the errors of the worse marker."""
    truth = (rng.random(size) < 0.3).astype(int)
    noise = rng.standard_normal((3, size))
    X = np.c_[1.45 * truth + noise[0], 1.2 * truth + noise[1], rng.standard_normal(size)]
    label = 2.2 * (truth - 0.5) + 0.7 * noise[1] + 0.7 * noise[2] > 0
    return X, label.astype(int), truth


def gap(classes, X):
    return roc_auc_score(classes, X[:, 0]) - roc_auc_score(classes, X[:, 1])


def cells():
    """Yield a name, the kind of errors, how the verified are chosen, and a source of studies."""
    yield "two markers", "simulated", "at random", simulated
    yield "two markers", "simulated", "by the worse marker", simulated
    yield "two markers", "simulated", "by the better marker", simulated
    for study in real_references():
        if study.truth.max() > 1:
            continue
        X = study.X.to_numpy(float) * np.where(np.array(study.direction) == "lower", -1, 1)
        X = X if gap(study.truth, X) > 0 else X[:, ::-1]
        if gap(study.reference, X) < 0 and gap(study.truth, X) > 0.01:
            data = X, study.reference, study.truth
            yield study.name, "real", "at random", lambda rng, data=data: data


def verify(X, truth, how, rng):
    marker = X[:, int("worse" in how)]
    odds = np.ones(len(X)) if how == "at random" else expit(1.2 * marker - 2) + 0.05
    return np.where(rng.random(len(X)) < VERIFIED * odds / odds.sum(), truth, -1)


def gaps_in_fold(X, label, verified):
    """Return the better model's score less the other's, by each scorer."""
    first, second = (SCORER(Column(j), X, label, truth=verified) for j in (0, 1))
    known = verified >= 0
    return gap(label, X), gap(verified[known], X[known]), first - second


def choice(arguments):
    for name, errors, how, source in cells():
        n_studies = arguments.studies or (150 if arguments.full else 10)
        found, true = [], []
        for number in range(n_studies):
            rng = seeded(name, how, number)
            X, label, truth = source(rng)
            verified = verify(X, truth, how, rng)
            order = np.lexsort((rng.random(len(X)), verified))
            folds = (order[k::5] for k in range(5))
            found.append(np.mean([gaps_in_fold(X[f], label[f], verified[f]) for f in folds], 0))
            true.append(gap(truth, X))
        row = {"study": name, "errors": errors, "verified": how, "studies": n_studies}
        row["true_gap"] = np.mean(true)
        for scorer, own in zip(("label", "alone", "corrected"), np.transpose(found), strict=True):
            row[f"{scorer}_right"] = np.mean(own > 0)
            row[f"{scorer}_bias"] = np.mean(own - true)
            row[f"{scorer}_rmse"] = np.sqrt(np.mean((own - true) ** 2))
        yield row


def seconds(work, *arguments, **options):
    times = []
    for _ in range(3):
        start = time.process_time()
        work(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)


def full_fit(estimator, X, y, **known):
    estimator(random_state=0).fit(X[:, :1], y, **known).confidence_interval()


def speed(arguments):
    for size in (400, 2000, 20_000) if arguments.full else (400,):
        rng = seeded("speed", size)
        X, label, truth = simulated(rng, size)
        verified = np.where(rng.random(size) < 0.1, truth, -1)
        unlabelled = rm.SemiparametricROC if size < 1000 else rm.VerificationBiasedVUS
        for estimator, y, known in (
            (rm.ImperfectReferenceROC, label, {"truth": verified}),
            (unlabelled, verified, {}),
        ):
            own = seconds(SCORER, Column(0), X, y, **known)
            full = seconds(full_fit, estimator, X, y, **known)
            yield {"rows": size, "peer": estimator.__name__, "seconds": own, "ratio": own / full}


def main():
    parts = {"choice": choice, "speed": speed}
    arguments = parse_arguments(__doc__, parts)
    warnings.simplefilter("ignore", rm.ReliabilityWarning)
    for part in arguments.parts:
        report(f"scorer_{part}", parts[part](arguments), arguments.full)


if __name__ == "__main__":
    main()
