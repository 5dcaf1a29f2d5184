"""The mixtures' default posterior: its speed beside JAGS and NumPyro, and its Monte Carlo error.

    python -m benchmarks.speed.sampler --full

rates   ArviZ's effective draws a second, for the worst of the two VUSs and their difference, on one
        core with the warm-up counted. Run it on an idle machine.
seeds   what one run prints of its own precision, against the spread between 30 seeds
"""

import importlib.util
import re
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import rocmix as rm
from benchmarks.common import HERE, parse_arguments, report
from benchmarks.speed import jags
from rocmix._distributions import NormalClasses, Scale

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


def with_difference(volumes):
    return np.concatenate([volumes, -np.diff(volumes)], axis=-1)


def effective(volumes):
    """Take (draws, chains, tests) volumes."""
    return jags.least_effective(with_difference(volumes))


def volumes_of(means, sds):
    """Take (draws, chains, tests, classes) in any order of the classes."""
    order = np.argsort(means.sum(axis=2, keepdims=True), axis=3)
    flat = [np.take_along_axis(each, order, 3).reshape(-1, 2, 3) for each in (means, sds)]
    classes = NormalClasses(*flat, np.ones((len(flat[0]), 3)), Scale.plain(np.ones(2)), ())
    return classes.volume().reshape(means.shape[:3])


def runs(X, n_runs):
    """Yield the default interval and its seconds, under one seed after another."""
    model = rm.GaussianMixtureROC3(random_state=0, diagnose=False).fit(X)
    for seed in range(n_runs):
        began = time.process_time()
        result = model.set_params(random_state=seed).confidence_interval()
        yield result, time.process_time() - began


def own_rate(X):
    found = list(runs(X, 3))
    draws = (each.replicates.reshape(-1, each._draws.chains.max() + 1, 2) for each, _ in found)
    return sum(map(effective, draws)) / sum(seconds for _, seconds in found)


def standardised_fit(X):
    """Both peers start at our best fit."""
    x = (X - X.mean(axis=0)) / X.std(axis=0)
    return x, rm.GaussianMixtureROC3(diagnose=False).fit(x)


def jags_rate(X):
    if not jags.installed():
        return np.nan
    x, fit = standardised_fit(X)
    data = {"x": x, "N": len(x), "ones": np.ones(3), "zeros": np.zeros(2)}
    data |= {"vague": np.eye(2) / 4, "scale": 2 * np.eye(2)}
    start = {"mu": fit.means_, "tau": np.linalg.inv(fit.covariances_), "z": fit.predict(x) + 1}
    start["tau"] = (start["tau"] + start["tau"].swapaxes(1, 2)) / 2
    draws, seconds = jags.run(MIXTURE, data, start, ["mu", "tau"], 500, 4000)
    shape = draws.shape[:2]  # JAGS varies the first index fastest
    means, precisions = (
        draws[..., :6].reshape(*shape, 2, 3),
        draws[..., 6:].reshape(*shape, 2, 2, 3),
    )
    sds = np.sqrt(np.einsum("dckii->dcik", np.linalg.inv(np.moveaxis(precisions, 4, 2))))
    return effective(volumes_of(means, sds)) / seconds


def nuts_rates(X):
    """Return the rate with the compilation counted, and without it."""
    if not importlib.util.find_spec("numpyro"):
        print("Skipping NumPyro: it is not installed.")
        return np.nan, np.nan
    x, fit = standardised_fit(X)
    sds = np.sqrt(np.einsum("kii->ki", fit.covariances_))
    start = {"shares": fit.weights_, "means": fit.means_, "sds": sds}
    start["correlations"] = fit.covariances_[:, 0, 1] / sds.prod(axis=1)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder, "study.npz"), x=x, **start)
        subprocess.run([sys.executable, HERE / "speed" / "nuts.py", file], check=True)
        found = dict(np.load(f"{file}.out.npz"))
    means, sds = (found[name].transpose(1, 0, 3, 2).astype(float) for name in ("means", "sds"))
    return effective(volumes_of(means, sds)) / found["seconds"]


def samples(config, n, arguments):
    design = rm.datasets.kang(config).resized(n)
    return [design.sample(seed).X for seed in range(3 if arguments.full else 1)]


def rates(arguments):
    found = {}
    for n, config in product((150, 900) if arguments.full else (150,), (2, 3)):
        each = [[own_rate(X), jags_rate(X), *nuts_rates(X)] for X in samples(config, n, arguments)]
        found[f"Kang {config}, {n} subjects"] = gmean(each)
    found["All"] = gmean(list(found.values()))
    for study, (ours, *peers) in found.items():
        names = "over_jags", "over_nuts", "over_compiled_nuts"
        ratios = {name: ours / peer for name, peer in zip(names, peers, strict=True)}
        yield {"study": study, "rocmix": ours} | ratios


def against_seeds(X, n_runs):
    """The runs' means show each quantity's effective draws, and their limits show their error."""
    results, seconds = zip(*runs(X, n_runs), strict=True)
    draws = with_difference(np.array([result.replicates for result in results]))
    by_seeds = draws.var(axis=1).mean(axis=0) / draws.mean(axis=1).var(axis=0, ddof=1)
    printed = [int(re.search(r"(\d+) effective", " ".join(each.notes))[1]) for each in results]
    limits = [[(row.low, row.high) for row in result] for result in results]
    errors = [[row.monte_carlo_error() for row in result] for result in results]
    return {
        "printed": np.mean(printed),
        "by_seeds": by_seeds.min(),
        "per_second": by_seeds.min() / np.mean(seconds),
        "limit_spread": gmean(np.std(limits, axis=0, ddof=1) / np.mean(errors, axis=0), axis=None),
    }


def seeds(arguments):
    rows = []
    for config in (2, 3):
        for i, X in enumerate(samples(config, 150, arguments)):
            rows.append(against_seeds(X, 30 if arguments.full else 4))
            yield {"study": f"Kang {config}, sample {i + 1}"} | rows[-1]
    yield {"study": "All"} | {name: gmean([row[name] for row in rows]) for name in rows[0]}


PARTS = {"rates": ("sampler", rates), "seeds": ("sampler_seeds", seeds)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, PARTS)
    for name, rows in map(PARTS.get, arguments.parts):
        report(name, rows(arguments), arguments.full)
