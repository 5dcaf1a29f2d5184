"""Measure LatentClassROC: coverage, real raters with the truth hidden, and speed.

    python -m benchmarks.coverage.latent_class           # a little of each, printed only
    python -m benchmarks.coverage.latent_class --full    # saved in results/

The peers are JAGS and StepMix. Each is skipped where it is not installed, as are the real studies.
"""

import importlib.util
import time
import warnings

import numpy as np
import pandas as pd

import rocmix as rm
from benchmarks.common import SHARED, parse_arguments, report, run_cell
from benchmarks.speed import jags
from rocmix import datasets

DATA = SHARED / "data" / "latent"
SENSITIVITY = [0.90, 0.80, 0.70, 0.85, 0.75, 0.60]
SPECIFICITY = [0.85, 0.90, 0.95, 0.80, 0.97, 0.92]
CELLS = [
    ("independent", 300, 4),
    ("independent", 1000, 6),
    ("random effect", 300, 5),
    ("random effect", 1000, 4),
    ("one pair", 300, 6),
    ("one pair", 1000, 5),
]


def design(dependence, n, n_tests):
    """The prevalence is 0.3. The correlations are 0.4 between all tests, or 0.6 between two."""
    correlation = np.full((n_tests, n_tests), 0.4 * (dependence == "random effect"))
    if dependence == "one pair":
        correlation[0, 1] = correlation[1, 0] = 0.6
    rates = SENSITIVITY[:n_tests], SPECIFICITY[:n_tests]
    return datasets.BinaryDesign(*rates, [0.7 * n, 0.3 * n], correlation, random_sizes=True)


def coverage(arguments):
    measures = [rm.Sensitivity(), rm.Specificity(), rm.Prevalence()]
    for truth, n, n_tests in reversed(CELLS):
        for dependence in ("auto", "none"):
            name, estimator = (
                f"patterns {truth} {n} {dependence}",
                rm.LatentClassROC(dependence=dependence),
            )
            n_studies = 100 if arguments.full else 5
            found = run_cell(
                name, estimator, design(truth, n, n_tests), n_studies, arguments, measure=measures
            )
            row = {"truth": truth, "subjects": n, "tests": n_tests, "dependence": dependence}
            row["studies"] = next(iter(found)).n_studies
            for measure in ("Sensitivity", "Specificity", "Prevalence"):
                own = [each for each in found if each.measure == measure and " - " not in each.test]
                row[f"least_coverage_{measure.lower()}"] = min(each.coverage for each in own)
                row[f"length_{measure.lower()}"] = float(np.mean([each.length for each in own]))
            yield row


def raters(arguments):
    for name in ("mitotic", "vandyke") if DATA.exists() else ():
        table = pd.read_csv(DATA / f"{name}.csv")
        X, truth = table.drop(columns=["truth", "region"], errors="ignore"), table["truth"]
        known = rm.VerificationBiasedOrdinalVUS().fit(X, truth)
        measures = [rm.Sensitivity(), rm.Specificity()] if name == "mitotic" else [None]
        for dependence in ("auto", "none"):
            model = rm.LatentClassROC(dependence=dependence, random_state=0).fit(X)
            for measure in [*measures, rm.Prevalence()]:
                result = model.confidence_interval(measure=measure)
                targets = known.evaluate(measure)[: 1 if result.measure == "Prevalence" else None]
                pairs = list(zip(result, targets, strict=False))
                yield {
                    "study": name,
                    "dependence": dependence,
                    "measure": result.measure,
                    "held": sum(each.low <= target <= each.high for each, target in pairs),
                    "of": len(pairs),
                    "width": float(np.mean([each.high - each.low for each, _ in pairs])),
                    "bias": float(np.mean([each.estimate - target for each, target in pairs])),
                }


INDEPENDENT = """
model {
  for (r in 1:R) {
    for (k in 1:2) { for (j in 1:J) { one[r,k,j] <- ifelse(x[r,j] == 1, p[k,j], 1 - p[k,j]) } }
    chance[r] <- (1 - share) * prod(one[r,1,]) + share * prod(one[r,2,])
  }
  counts ~ dmulti(chance, N)
  share ~ dbeta(1, 1)
  for (k in 1:2) { for (j in 1:J) { p[k,j] ~ dbeta(1, 1) } }
}"""
RANDOM_EFFECT = """
model {
  for (k in 1:2) { for (j in 1:J) {
    p[k,j] ~ dbeta(1, 1)
    for (q in 1:Q) {
      given[k,j,q,2] <- phi(probit(p[k,j]) * sqrt(1 + b * b) + b * u[q])
      given[k,j,q,1] <- 1 - given[k,j,q,2]
    }
  } }
  for (r in 1:R) {
    for (k in 1:2) { for (q in 1:Q) {
      for (j in 1:J) { one[r,k,q,j] <- given[k,j,q,x[r,j] + 1] }
      all[r,k,q] <- prod(one[r,k,q,])
    } }
    chance[r] <- (1 - share) * inprod(w, all[r,1,]) + share * inprod(w, all[r,2,])
  }
  counts ~ dmulti(chance, N)
  share ~ dbeta(1, 1)
  b ~ dnorm(0, 1 / 2.25) T(0,)
}"""


def against_jags(X, counts, dependence):
    """Effective draws a second of the worst sensitivity, specificity or prevalence."""
    began = time.perf_counter()
    model = rm.LatentClassROC(dependence=dependence, random_state=0).fit(X, sample_weight=counts)
    measures = [rm.Sensitivity(), rm.Specificity(), rm.Prevalence()]
    results = model._intervals(0.95, "auto", measures)
    seconds, n_chains = time.perf_counter() - began, int(results[0].notes[-1].split()[4])
    draws = np.hstack([result.replicates for result in results])
    ours = jags.least_effective(draws.reshape(-1, n_chains, draws.shape[1])) / seconds

    data = {"x": X.to_numpy(), "counts": counts, "N": counts.sum(), "R": len(X), "J": X.shape[1]}
    if dependence == "shared":
        (tests,) = (each for each in model._model.target().likelihood.factors if each.n_nodes > 1)
        data |= {"u": tests.nodes, "w": tests.node_weights, "Q": tests.n_nodes}
    start = {
        "p": np.array([1 - model.specificity_, model.sensitivity_]),
        "share": model.weights_[1],
    }
    code, n_draws = (INDEPENDENT, 10_000) if dependence == "none" else (RANDOM_EFFECT, 5000)
    draws, seconds = jags.run(code, data, start, ["p", "share"], 500, n_draws)
    return ours, jags.least_effective(draws) / seconds


def against_stepmix(X, counts, n_timed):
    """Refits a second. StepMix gets the table of counts, one start and the same tolerance."""
    from stepmix.stepmix import StepMix

    model = rm.LatentClassROC(dependence="none", random_state=0).fit(X, sample_weight=counts)
    began = time.perf_counter()
    model.confidence_interval(method=rm.Bootstrap(1000))
    ours = 1000 / (time.perf_counter() - began)
    options = {"abs_tol": 1e-9, "max_iter": 5000, "verbose": 0, "progress_bar": 0}
    peer, rng = (
        StepMix(2, measurement="binary", random_state=0, **options),
        np.random.default_rng(0),
    )
    began = time.perf_counter()
    for _ in range(n_timed):
        peer.fit(X, sample_weight=rng.multinomial(counts.sum(), counts / counts.sum()))
    return ours, n_timed / (time.perf_counter() - began)


def speed(arguments):
    if not DATA.exists():
        return
    X = pd.read_csv(DATA / "dentistry.csv")
    counts, rows = X.pop("count").to_numpy(), []
    for dependence in ("none", "shared") if jags.installed() else ():
        rows.append(
            (f"Effective draws a second, {dependence}", "JAGS", against_jags(X, counts, dependence))
        )
    if importlib.util.find_spec("stepmix"):
        rows.append(("Bootstrap refits a second", "StepMix", against_stepmix(X, counts, 50)))
    for work, peer, (ours, theirs) in rows:
        yield {"work": work, "peer": peer, "rocmix": ours, "theirs": theirs, "ratio": ours / theirs}


PARTS = {f.__name__: f for f in (coverage, raters, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, PARTS)
    for part in arguments.parts:
        report(f"latent_class_{part}", PARTS[part](arguments), arguments.full)
