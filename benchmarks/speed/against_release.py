"""Speed and memory against an earlier release, in one run on one core.

    git archive 1ad8d12 | tar -x -C "$folder"
    RELEASE="$folder" python -m benchmarks.speed.against_release --full

Use the commit d6d94c9 for release 0.3.0. With --full, the part `reading` reads a million rows. Its
ratio is of rows a second, so above 1 is faster.

Each part runs in a process of its own for each version, by public names where it can. Times are the
processor's. Effective draws are ArviZ's, for the worst test or difference, warm-up included.
"""

import json
import os
import re
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy.stats import gmean

import rocmix as rm
from benchmarks.common import HERE, SHARED, parse_arguments, report
from rocmix import datasets


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def reading(full):
    """Yield rows a second."""
    n, rng = 1_000_000 if full else 100_000, np.random.default_rng(0)
    y = rng.integers(2, size=n)
    X = rng.normal(size=(n, 2)) + y[:, None]
    reader = rm.EmpiricalROC()._reader(lambda *classes: classes)
    for name, table in {
        "Measurements": X,
        "Measurements in a frame": pd.DataFrame(X),
        "Ratings": np.digitize(X, [0, 0.5, 1, 1.5]),
        "Numbers as text": pd.DataFrame(X.round(4).astype(str)),
    }.items():
        yield name, n / min(timed(lambda t=table: reader.read(t, y, None))[1] for _ in range(5))


def yes_no(n, correlation=0.0):
    return datasets.BinaryDesign([0.9, 0.8, 0.7, 0.85, 0.8], 0.9, [7, 3], correlation).resized(n)


def studies():
    two, three = rm.GaussianMixtureROC2(diagnose=False), rm.GaussianMixtureROC3(diagnose=False)
    limit = rm.GaussianMixtureROC2(diagnose=False, detection_limits=(-0.5, None))
    rates = [[0.5, 0.3, 0.15, 0.05], [0.05, 0.15, 0.3, 0.5]]
    independent = rm.LatentClassROC(dependence="none")
    return {
        "Kang 2, 150 subjects": (three, datasets.kang(2)),
        "Kang 3, 150": (three, datasets.kang(3)),
        "Kang 2, 900": (three, datasets.kang(2).resized(900)),
        "Kang 3, 900": (three, datasets.kang(3).resized(900)),
        "Kang 2, every label": (three, datasets.kang(2, verification=1)),
        "Hsieh 1, a fifth verified": (two, datasets.hsieh(1, verification=0.2)),
        "Hsieh 1, a detection limit": (limit, datasets.hsieh(1, 200)),
        "Independent yes/no tests, 200": (independent, yes_no(200)),
        "Independent yes/no tests, 700": (independent, yes_no(700)),
        "Independent yes/no tests, 4000": (independent, yes_no(4000)),
        "Independent ratings, 200": (independent, Ratings(rates)),
        "A shared random effect": (rm.LatentClassROC(dependence="shared"), yes_no(1000, 0.3)),
        "A dependent pair": (rm.LatentClassROC(dependence=[(0, 1)]), yes_no(1000, 0.3)),
        "Default dependence": (rm.LatentClassROC(), yes_no(1000, 0.3)),
        "SemiparametricROC": (
            rm.SemiparametricROC(),
            datasets.hsieh(1, 400, verification=1, reference_error=0.1),
        ),
    }


class Ratings:
    """Four independent raters of 120 healthy and 80 diseased subjects."""

    def __init__(self, rates):
        self.rates = rates

    def sample(self, seed):
        rng = np.random.default_rng(seed)
        parts = [rng.choice(4, (n, 4), p=p) for n, p in zip((120, 80), self.rates, strict=True)]
        return np.vstack(parts), None, None


def sampling(full):
    """Yield effective draws a second, as the geometric mean over samples."""
    from benchmarks.speed.jags import least_effective

    for name, (estimator, design) in studies().items():
        rates = []
        for seed in range(12 if full else 3):
            X, y, _ = design.sample(seed)
            model, fitting = timed(
                lambda e=estimator, s=seed, d=(X, y): e.set_params(random_state=s).fit(*d)
            )
            result, seconds = timed(lambda m=model: m.confidence_interval(method="posterior"))
            seconds += fitting * isinstance(model, rm.SemiparametricROC)
            n_chains = result._draws.chains.max() + 1
            draws = result.replicates[: len(result.replicates) // n_chains * n_chains]
            draws = draws.reshape(-1, n_chains, draws.shape[1])
            rates.append(least_effective(np.dstack([draws, np.diff(draws)])) / seconds)
        yield name, gmean(rates)


def field_study(full):
    """Yield the seconds for Mbita's fit and summary, and the effective draws that it prints."""
    file = SHARED / "data" / "surveys" / "mbita_schistosomiasis.csv"
    if not file.exists():
        return
    X = pd.read_csv(file)[["sea", "sm25_pos", "kk_pos", "vid"]]
    for seed in range(3 if full else 1):
        model = rm.LatentClassROC(continuous=["sea"], population="vid", random_state=seed)
        yield f"seconds, seed {seed}", timed(lambda m=model: str(m.fit(X).summary()))[1]
        printed = " ".join(str(model.confidence_interval()).split())
        yield f"effective draws, seed {seed}", int(re.findall(r"(\d+) effective", printed)[0])


def refitting(full):
    """Yield refits a second."""
    chosen = studies()
    for name in ("Kang 2, 150 subjects", "Independent yes/no tests, 700", "A shared random effect"):
        estimator, design = chosen[name]
        model, method = estimator.fit(design.sample(0).X), rm.Bootstrap(500, random_state=0)
        work = lambda m=model, b=method: m.confidence_interval(method=b)  # noqa: E731
        yield name, 500 / min(timed(work)[1] for _ in range(3))


def memory(full):
    """Yield the peak megabytes of a fit and its posterior."""
    for name, (estimator, design) in studies().items():
        tracemalloc.start()
        model = estimator.set_params(random_state=0).fit(*design.sample(0)[:2])
        model.confidence_interval(method="posterior")
        yield name, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()


PARTS = {part.__name__: part for part in (reading, sampling, field_study, refitting, memory)}


def measure(part, full):
    """Print one part's figures, for whichever version is imported."""
    warnings.simplefilter("ignore")
    print(json.dumps(dict(PARTS[part](full))))


def figures_of(folder, part, full):
    """The folder comes first on the path for rocmix. Its own `benchmarks` is no package."""
    program = f"from {__spec__.name} import measure; measure({part!r}, {full})"
    command = [sys.executable, "-c", program]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(HERE.parent)])}
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def ratios(part, full):
    """Other work disturbs so short a reading, so the versions take turns and the best counts."""
    folders = os.environ["RELEASE"], HERE.parent
    turns = [
        [figures_of(folder, part, full) for folder in folders]
        for _ in range(5 if part == "reading" else 1)
    ]
    for name in turns[0][0]:
        before, now = (max(turn[version][name] for turn in turns) for version in (0, 1))
        yield {"study": name, "release": before, "now": now, "ratio": now / before}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, PARTS)
    for part in arguments.parts:
        report(f"release_{part}", ratios(part, arguments.full), save=False)
