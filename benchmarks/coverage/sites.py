"""The prediction interval for a new site, and the pooled value. Every study is simulated.

    python -m benchmarks.coverage.sites --full
    python -m benchmarks.coverage.sites auc --studies 2

The sites' true values are normal on the model's scale. So the probability that the limits contain a
new site's value is known exactly in each study, and is averaged. A study holds several tests with
independent site effects. "textbook" is the usual t interval from the same fit, with no least width.
"""

import json
import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri, stdtrit

import rocmix as rm
from benchmarks.common import HERE, parse_arguments, report
from benchmarks.coverage.subgroups import short_posteriors

N_TESTS = 20
N_STUDIES = 12
TAUS = (0.05, 0.15, 0.3, 0.6)  # the tests of a study take these in turn


class Cell(NamedTuple):
    sites: int
    fewest: int  # cases in a site; the others rise geometrically to `most`
    most: int
    typical: float


CELLS = {
    "auc": [Cell(k, *rest) for k in (8, 20) for rest in ((50, 200, 0.8), (10, 40, 0.9))],
    "sensitivity": [Cell(k, *rest) for k in (8, 20) for rest in ((80, 300, 0.75), (10, 40, 0.92))],
    "slope": [Cell(k, 30, 150, 0.9) for k in (8, 20)],
}


def sample(measure, cell, taus, rng):
    """Return X and y, with two controls for each case. Scores are normal within each class."""
    cases = np.rint(np.geomspace(cell.fewest, cell.most, cell.sites)).astype(int)
    site = np.repeat(np.arange(cell.sites), 3 * cases)
    y = np.concatenate([np.repeat([1, 0], [n, 2 * n]) for n in cases])
    effects = taus * rng.normal(size=(cell.sites, len(taus)))[site]
    noise = rng.normal(size=effects.shape)
    if measure == "slope":
        # The log odds are the score's times the slope, and a constant.
        slopes = cell.typical + effects
        scores = expit(noise + slopes * (y[:, None] - 0.5) - np.log(2))
    else:
        shifts = ndtri(expit(logit(cell.typical) + effects))
        scores = noise + y[:, None] * shifts * (np.sqrt(2) if measure == "auc" else 1)
    return pd.DataFrame(scores).add_prefix("test").assign(site=site), y


def one_study(measure, cell, rng):
    """Yield a record for each test."""
    taus = np.resize(TAUS, N_TESTS)
    X, y = sample(measure, cell, taus, rng)
    asked = {"auc": None, "sensitivity": rm.Sensitivity(0)}.get(measure)
    asked = rm.CalibrationSlope() if measure == "slope" else asked
    model = rm.EmpiricalROC(subgroup="site", random_state=0).fit(X, y)
    # To save time, large sites take the delta method, and small ones short posteriors.
    method = "delta" if cell.most > 100 else "auto"
    with short_posteriors(200):
        result = model.subgroup_intervals(measure=asked, method=method)
    link = np.asarray if measure == "slope" else logit
    for test, tau in enumerate(taus):
        found = result.heterogeneity(test)
        pooled = found.pooled
        centre = link(pooled.estimate)
        error = (link(pooled.high) - centre) / stdtrit(cell.sites - 1, 0.975)
        margin = stdtrit(cell.sites - 2, 0.975) * np.hypot(found.tau, error)
        limits = np.array([link(found.prediction), [centre - margin, centre + margin]])
        ours, textbook = np.diff(ndtr((limits - link(cell.typical)) / tau)).ravel()
        yield {
            "tau": tau,
            "prediction": ours,
            "textbook": textbook,
            "pooled": float(pooled.low <= cell.typical <= pooled.high),
            "estimated_tau": found.tau,
        }


def studies(measure, cell, n_studies, save):
    """Return the records of so many studies, going on from any checkpoint."""
    name = "_".join(map(str, ("sites", measure, *cell)))
    file = HERE / ".checkpoints" / f"{name}.jsonl"
    file.parent.mkdir(exist_ok=True)
    done = list(map(json.loads, file.read_text().splitlines())) if save and file.exists() else []
    for i in range(len(done), n_studies):
        rng = np.random.default_rng([zlib.crc32(name.encode()), i])
        done.append(list(one_study(measure, cell, rng)))
        if save:
            with file.open("a") as lines:
                print(json.dumps(done[-1]), file=lines)
    return pd.DataFrame([record for study in done[:n_studies] for record in study])


def run(measure, n_studies, save):
    for cell in CELLS[measure]:
        for tau, table in studies(measure, cell, n_studies, save).groupby("tau"):
            row = {"measure": measure, **cell._asdict(), "intervals": len(table)}
            yield row | table.mean().to_dict() | {"tau": tau, "se": table.prediction.sem()}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, CELLS)
    warnings.simplefilter("ignore", rm.ReliabilityWarning)
    n_studies = arguments.studies or (N_STUDIES if arguments.full else 1)
    for measure in arguments.parts:
        report(f"sites_{measure}", run(measure, n_studies, arguments.full), arguments.full)
