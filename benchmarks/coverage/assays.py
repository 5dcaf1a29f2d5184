"""Measure the mixtures on assays with limits, gaps and control panels.

    python -m benchmarks.coverage.assays --full

"Ignored" is the same fit without the option: it takes a limit as a measured value, drops a row
with a gap, and takes a panel to be verified subjects of the survey.
"""

import time
import warnings

import numpy as np
from scipy.special import expit, ndtri

import rocmix as rm
from benchmarks.common import parse_arguments, report, run_cell
from rocmix.datasets import ContinuousDesign, Sample

N_PANEL = 100


class Assay(ContinuousDesign):
    """200 subjects at a prevalence of 0.4, with AUCs of 0.983 and 0.943."""

    def __init__(self, flaw="none", limit=-np.inf):
        covariances = [[[1, 0.3], [0.3, 1]], [[1.3, 0.4], [0.4, 1.3]]]
        super().__init__([[0, 0], [3.2, 2.4]], covariances, [120, 80], random_sizes=True)
        self.flaw, self.limit = flaw, limit

    def sample(self, random_state=None):
        rng = np.random.default_rng(random_state)
        X, y, truth = super().sample(rng)
        if self.flaw == "gaps":  # in 30% of subjects, and likelier where the other test is low
            lost = rng.integers(2, size=len(X))
            other = X[np.arange(len(X)), 1 - lost]
            rows = np.flatnonzero(rng.random(len(X)) < expit(-0.42 - 0.45 * other))
            X[rows, lost[rows]] = np.nan
        if self.flaw == "panel":
            controls = np.zeros(N_PANEL, int)
            X = np.vstack([self._draw(controls, rng), X])
            y, truth = np.append(controls, y), np.append(controls, truth)
        return Sample(np.maximum(X, self.limit), y, truth)


def cases():
    """Yield each case's name, design, and the settings that allow for it."""
    yield "complete", Assay(), None
    yield "30% with a gap", Assay("gaps"), {"missing": "model"}
    yield "control panel", Assay("panel"), {"reference": "panel"}
    for share in (0.2, 0.5):
        limit = float(ndtri(share))
        yield f"{share:.0%} of the healthy", Assay(limit=limit), {"detection_limits": (limit, None)}


def coverage(arguments):
    for name, design, settings in cases():
        handlings = {"modelled": settings or {}} | ({"ignored": {}} if settings else {})
        for handling, own in handlings.items():
            estimator = rm.GaussianMixtureROC2(classes=[0, 1], diagnose=False, **own)
            n_studies = 100 if arguments.full else 5
            found = run_cell(
                f"assay {name} {handling}",
                estimator,
                design,
                n_studies,
                arguments,
                measure=[None, rm.Prevalence()],
            )
            first, second, difference, prevalence, _ = found
            yield {
                "case": name,
                "handling": handling,
                "studies": first.n_studies,
                "first_test": first.coverage,
                "second_test": second.coverage,
                "difference": difference.coverage,
                "prevalence": prevalence.coverage,
                "length": difference.length,
            }


def seconds(X, settings):
    """Return the seconds of the fit, and of the default interval."""
    began = time.perf_counter()
    model = rm.GaussianMixtureROC2(random_state=0, **settings).fit(X)
    fitted = time.perf_counter()
    model.confidence_interval()
    return fitted - began, time.perf_counter() - fitted


def speed(arguments):
    """With half of the healthy below the limit, 30% of all results are censored."""
    for n in (200, 2000, 20_000) if arguments.full else (200,):
        complete = None
        for name, design, settings in cases():
            if name in ("complete", "30% with a gap", "50% of the healthy"):
                samples = [design.resized(n).sample(seed).X for seed in range(3)]
                times = np.median([seconds(X, settings or {}) for X in samples], axis=0)
                complete = times if complete is None else complete
                row = {"subjects": n, "case": name, "seconds": times.sum()}
                fit, interval = times / complete
                yield row | {
                    "fit_ratio": fit,
                    "interval_ratio": interval,
                    "ratio": times.sum() / complete.sum(),
                }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"coverage": coverage, "speed": speed}
    arguments = parse_arguments(__doc__, parts)
    for part in arguments.parts:
        report(f"assays_{part}", parts[part](arguments), arguments.full)
