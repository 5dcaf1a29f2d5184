"""The real Mbita study, beside JAGS on the same model: effective draws a second, and medians.

    python -m benchmarks.speed.field_study --full

The JAGS model is written from the manual's methods, with the same bins and priors. Like ours it
sums the classes and the random effect out, so its cost does not grow with the subjects. It differs
in four ways. Each village's prevalence is sampled, where ours is summed over a grid. The random
effect has 15 Gauss-Hermite nodes. Each log loading lies between -9 and 3. The classes are not held
in order, but start in it. Times are the processor's, and ours includes the search for the best fit.
"""

import os
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri

import rocmix as rm
from benchmarks.common import SHARED, parse_arguments, report
from benchmarks.speed import jags

MODEL = """model {
  # The assay's cuts. The stretches' joint normal prior is a chain of conditional ones.
  middle ~ dnorm(0, 1 / 1.5^2)
  stretch[1] ~ dnorm(0, precision[1])
  for (c in 2:(bins - 2)) {
    stretch[c] ~ dnorm(inprod(slopes[c, 1:(c - 1)], stretch[1:(c - 1)]), precision[c])
  }
  for (c in 1:(bins - 2)) { ratios[c] <- exp(stretch[c]) }
  z <- q_middle + middle + steps %*% ratios
  shift ~ dnorm(1.5, 1 / 1.5^2)
  log_scale ~ dnorm(0, 1 / 0.5^2)
  tail ~ dnorm(0, 1 / 0.2^2)
  skew ~ dnorm(0, 1 / 0.3^2)
  probits[1, 1:(bins - 1)] <- z
  probits[2, 1:(bins - 1)] <- sinh(exp(tail) * arcsinh((z - shift) / exp(log_scale)) - skew)

  for (j in 1:2) {
    sensitivity[j] ~ dbeta(3, 1)
    specificity[j] ~ dbeta(3, 1)
    positive[1, j] <- 1 - specificity[j]
    positive[2, j] <- sensitivity[j]
  }

  # Each class's probabilities of the patterns, with microscopy and without it.
  for (k in 1:2) {
    for (j in 1:3) {
      log_b[k, j] ~ dunif(-9, 3)
      b[k, j] <- exp(log_b[k, j])
    }
    for (n in 1:nodes) {
      below[k, 1:(bins - 1), n] <- pnorm(probits[k, ] * sqrt(1 + b[k, 1]^2) - b[k, 1] * u[n], 0, 1)
    }
    assay[k, 1:bins, 1:nodes] <- last + differences %*% below[k, , ]
    for (j in 1:2) {
      given[k, j, 2, 1:nodes] <- pnorm(
        qnorm(positive[k, j], 0, 1) * sqrt(1 + b[k, j + 1]^2) + b[k, j + 1] * u, 0, 1)
      given[k, j, 1, 1:nodes] <- 1 - given[k, j, 2, ]
    }
    for (r in 1:2) {
      for (s in 1:2) {
        f[k, ((2 * r + s - 3) * bins + 1):((2 * r + s - 2) * bins)] <-
          assay[k, , ] %*% (weights * given[k, 1, r, ] * given[k, 2, s, ]) + 1e-14
      }
      h[k, ((r - 1) * bins + 1):(r * bins)] <- assay[k, , ] %*% (weights * given[k, 1, r, ]) + 1e-14
    }
  }

  # The loadings' prior, by the ones trick.
  for (k in 1:2) {
    for (level in 1:3) { around[k, level] <- prod(dnorm(log_b[k, ], level - 3, 1 / 1.2^2)) }
    effect[k] <- mean(around[k, ])
  }
  for (j in 1:3) {
    inside[j] <- prod(dnorm(log_b[, j], 0, 1 / 0.5^2))
    outside[j] <- prod(dnorm(log_b[, j], -2, 1 / 1.2^2))
  }
  pair <- (inside[1] * inside[2] * outside[3] + inside[1] * outside[2] * inside[3]
           + outside[1] * inside[2] * inside[3]) / 3
  one ~ dbern((prod(effect) + pair) / 2 * exp(-sum(b^2) / 4.5))

  free ~ dbeta(1, 4)
  m ~ dlogis(0, 1)
  log_sigma ~ dnorm(0, 1 / 0.6^2)
  for (g in 1:villages) {
    is_free[g] ~ dbern(free)
    log_odds[g] ~ dnorm(m, exp(-2 * log_sigma))
    p[g] <- (1 - is_free[g]) * ilogit(log_odds[g])
    complete[g, ] ~ dmulti((1 - p[g]) * f[1, ] + p[g] * f[2, ], n_complete[g])
  }
  for (i in 1:length(lacks)) {
    partial[i, ] ~ dmulti((1 - p[lacks[i]]) * h[1, ] + p[lacks[i]] * h[2, ], n_partial[i])
  }

  prevalence <- inprod(p, shares)
  for (k in 1:2) { rates[k, 1:bins] <- last[, 1] + differences %*% pnorm(probits[k, ], 0, 1) }
  auc <- inprod(rates[2, ], ordered %*% rates[1, ])
}"""
MONITORED = ("auc", "prevalence", "sensitivity", "specificity")
NAMES = [
    "AUC of sea, in bins",
    "Prevalence",
    *(f"{rate} of {test}" for rate in ("Sensitivity", "Specificity") for test in ("sm25", "kk")),
]


def jags_data(children, bin_of):
    bins = bin_of.max() + 1
    q = ndtri(np.bincount(bin_of).cumsum()[:-1] / len(bin_of))
    middle = np.abs(q).argmin()
    cuts = np.arange(bins - 1)[:, None]
    others = np.delete(np.arange(bins - 1), middle)
    outward = np.sign(others - middle)
    steps = (outward * (cuts - others) >= 0) * (q[others] - q[others - outward])
    covariance = 0.64 * np.exp(-(np.subtract.outer(q[others], q[others]) ** 2) / 0.98)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + 0.16 * np.eye(bins - 2)))

    village = pd.factorize(children.vid)[0]
    microscopy = children.kk_pos.fillna(2).astype(int)
    table = np.zeros((village.max() + 1, 2, 3, bins))
    np.add.at(table, (village, children.sm25_pos.astype(int), microscopy, bin_of), 1)
    complete = table[:, :, :2].reshape(len(table), -1)
    partial = table[:, :, 2].reshape(len(table), -1)
    lacks = np.flatnonzero(partial.any(axis=1))
    u, weights = np.polynomial.hermite_e.hermegauss(15)
    return {
        "bins": bins,
        "q_middle": q[middle],
        "steps": steps,
        "precision": np.diag(whiten) ** 2,
        "slopes": -whiten / np.diag(whiten)[:, None],
        "nodes": len(u),
        "u": u,
        "weights": weights / weights.sum(),
        "last": np.outer(np.arange(bins) == bins - 1, np.ones(len(u))),
        "differences": np.eye(bins, bins - 1) - np.eye(bins, bins - 1, -1),
        "ordered": np.tri(bins) - np.eye(bins) / 2,
        "one": 1,
        "villages": len(table),
        "shares": np.bincount(village) / len(village),
        "complete": complete,
        "n_complete": complete.sum(axis=1),
        "lacks": lacks + 1,
        "partial": partial[lacks],
        "n_partial": partial[lacks].sum(axis=1),
    }


def compare(n_iterations):
    children = pd.read_csv(SHARED / "data" / "surveys" / "mbita_schistosomiasis.csv")
    X = children[["sea", "sm25_pos", "kk_pos", "vid"]]
    began = time.process_time()
    model = rm.LatentClassROC(continuous=["sea"], population="vid", random_state=0).fit(X)._model
    seconds = time.process_time() - began

    data = jags_data(children, model.coding.codes(X.to_numpy())[0])
    rates = model.posterior.whole.rates
    auc = np.einsum("bi,ij,bj->b", rates[:, 1, 0], data["ordered"], rates[:, 0, 0])
    prevalence = model.posterior.whole.prevalence[:, 1]
    ours = np.column_stack([auc, prevalence, rates[:, 1, 1:, 1], rates[:, 0, 1:, 0]])
    ours = ours.reshape(-1, 40, len(NAMES))

    start = {"middle": 0.8, "shift": 2, "log_b": -np.ones((2, 3)), "is_free": 0 * data["shares"]}
    began = os.times().children_user
    theirs = jags.run(MODEL, data, start, MONITORED, n_iterations // 4, n_iterations)[0]
    samplers = {"rocmix": (ours, seconds), "jags": (theirs, os.times().children_user - began)}
    for i, name in enumerate(NAMES):
        row = {"quantity": name}
        for sampler, (draws, spent) in samplers.items():
            effective = jags.least_effective(draws[..., i : i + 1])
            row[f"{sampler}_median"] = float(np.median(draws[..., i]))
            row[f"{sampler}_sd"] = float(draws[..., i].std())
            row[f"{sampler}_effective"] = effective
            row[f"{sampler}_per_second"] = effective / spent
        yield row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parse_arguments(__doc__, ["jags"])
    if jags.installed():
        report("field_study_jags", compare(1600 if arguments.full else 100), arguments.full)
