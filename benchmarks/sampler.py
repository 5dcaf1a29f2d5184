"""Time the mixtures' default interval against the first release's and against JAGS, and EM's refits
against the first release's.

    python benchmarks/sampler.py --full

An interval's figure is ArviZ's effective draws a second, for the worst of the two VUSs and their
difference, on one core with the warm-up counted. Run it in a git clone, on an idle machine.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from common import HERE, parse_arguments, report

# isort: split
import jags
import numpy as np
from scipy.stats import gmean

import rocmix as rm

RELEASE = "0df22f7"
TIMED = """
import sys, time, warnings
import numpy as np, rocmix
warnings.simplefilter("ignore")
for seed, file in enumerate(sys.argv[1:]):
    model = rocmix.GaussianMixtureROC3(random_state=seed, diagnose=False).fit(np.load(file)["X"])
    began = time.perf_counter()
    draws = model.confidence_interval().replicates
    np.savez(file + ".out", draws=draws.reshape(-1, 50, 2), seconds=time.perf_counter() - began)
"""
REFITS = """
import sys, time, warnings
import rocmix
warnings.simplefilter("ignore")
for seed in range(5):
    X = rocmix.datasets.kang(int(sys.argv[1])).sample(seed).X
    model = rocmix.GaussianMixtureROC3(shrinkage=0, diagnose=False, random_state=0).fit(X)
    began = time.perf_counter()
    model.confidence_interval(method=rocmix.EMNB(2000, start="fit", random_state=0))
    print(time.perf_counter() - began)
"""
MIXTURE = """
model {
  for (i in 1:N) {
    z[i] ~ dcat(shares)
    x[i,1:2] ~ dmnorm(mu[z[i],1:2], tau[z[i],1:2,1:2])
  }
  shares ~ ddirch(ones)
  for (k in 1:3) {
    mu[k,1:2] ~ dmnorm(zeros, vague)
    tau[k,1:2,1:2] ~ dwish(scale, 4)
  }
}"""


def rate(volumes, seconds):
    """Take (draws, chains, tests) volumes."""
    return jags.least_effective(np.dstack([volumes, -np.diff(volumes)])) / seconds


@contextmanager
def first_release():
    """Yield a temporary folder that holds its package."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "rocmix"], cwd=HERE.parent)
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(name, filter="data")
        yield Path(name)


def run_with(package, script, *words):
    """Run a script with the package in the given folder, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(package)}
    command = [sys.executable, "-c", script, *words]
    return subprocess.check_output(command, cwd=package, env=environment, text=True)


def package_rates(package, samples, folder):
    files = [str(folder / f"{seed}.npz") for seed in range(len(samples))]
    for file, X in zip(files, samples, strict=True):
        np.savez(file, X=X)
    run_with(package, TIMED, *files)
    outputs = [np.load(f"{file}.out.npz") for file in files]
    return [rate(each["draws"], each["seconds"]) for each in outputs]


def jags_rate(X, n_draws):
    """Start at our best fit, on standardised tests."""
    from rocmix._distributions import NormalClasses, Scale

    x = (X - X.mean(axis=0)) / X.std(axis=0)
    fit = rm.GaussianMixtureROC3(diagnose=False).fit(x)
    data = {"x": x, "N": len(x), "ones": np.ones(3), "zeros": np.zeros(2)}
    data |= {"vague": np.eye(2) / 4, "scale": 2 * np.eye(2)}
    start = {"mu": fit.means_, "tau": np.linalg.inv(fit.covariances_), "z": fit.predict(x) + 1}
    start["tau"] = (start["tau"] + start["tau"].swapaxes(1, 2)) / 2
    draws, seconds = jags.run(MIXTURE, data, start, ["mu", "tau"], 500, n_draws)
    flat = draws.reshape(-1, draws.shape[-1])  # JAGS varies the first index fastest
    means, precisions = flat[:, :6].reshape(-1, 2, 3), flat[:, 6:].reshape(-1, 2, 2, 3)
    sds = np.sqrt(np.einsum("bkii->bik", np.linalg.inv(precisions.transpose(0, 3, 1, 2))))
    order = np.argsort(means.sum(axis=1, keepdims=True), axis=2)
    means, sds = (np.take_along_axis(each, order, 2) for each in (means, sds))
    classes = NormalClasses(means, sds, np.ones((len(flat), 3)), Scale.plain(np.ones(2)), ())
    return rate(classes.volume().reshape(*draws.shape[:2], 2), seconds)


def rates(arguments):
    found = {}
    with first_release() as folder:
        for config, n in product((2, 3), (150, 900) if arguments.full else (150,)):
            samples = [rm.datasets.kang(config).resized(n).sample(seed).X for seed in range(3)]
            both = [package_rates(package, samples, folder) for package in (HERE.parent, folder)]
            peer = [jags_rate(X, 4000) if jags.installed() else np.nan for X in samples]
            found[f"Kang {config}, {n} subjects"] = gmean([*both, peer], axis=1)
    found["All"] = gmean(list(found.values()))
    for study, (ours, released, peer) in found.items():
        row = {"study": study, "rocmix": ours, "released": released, "jags": peer}
        yield row | {"over_released": ours / released, "over_jags": ours / peer}


def refits(arguments):
    """The releases take turns, and each sample's least time counts."""
    with first_release() as folder:
        for config in ("2", "3"):
            turns = [
                [run_with(package, REFITS, config).split() for package in (HERE.parent, folder)]
                for _ in range(5 if arguments.full else 1)
            ]
            ours, released = gmean(np.array(turns, dtype=float).min(axis=0), axis=1)
            yield {"config": config, "rocmix": ours, "released": released, "ratio": released / ours}


PARTS = {"rates": ("sampler", rates), "refits": ("speed_release", refits)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, PARTS)
    for name, rows in map(PARTS.get, arguments.parts):
        report(name, rows(arguments), arguments.full)
