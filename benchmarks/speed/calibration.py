"""A calibration slope with its interval, against scikit-learn's logistic regression.

    python -m benchmarks.speed.calibration --full

The rows are simulated. Our time includes the fit, and the peer's gives no interval. Each is the
least of several runs, which take turns. The target is a ratio of at most 3.
"""

import time

import numpy as np
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

import rocmix as rm
from benchmarks.common import parse_arguments, report


def ours(X, y):
    rm.EmpiricalROC().fit(X, y).confidence_interval(measure=rm.CalibrationSlope())


def peer(X, y):
    LogisticRegression().fit(logit(X), y)


def seconds(work, *data):
    start = time.process_time()
    work(*data)
    return time.process_time() - start


def compared(size):
    rng = np.random.default_rng(0)
    X = expit(rng.normal(-1.2, 1.3, (size, 1)))
    y = (rng.random(size) < X[:, 0]).astype(int)
    own, other = np.min([[seconds(work, X, y) for work in (ours, peer)] for _ in range(5)], axis=0)
    return {"rows": size, "seconds": own, "peer_seconds": other, "ratio": own / other}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["slope"])
    report("calibration_speed", [compared(10**6 if arguments.full else 10**5)], arguments.full)
