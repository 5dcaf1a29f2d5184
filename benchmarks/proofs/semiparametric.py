"""Prove that SemiparametricROC samples the posterior that the manual states.

    python -m benchmarks.proofs.semiparametric --full

**Exact posterior.** In a study of 14 subjects, draws from the prior weighted by the likelihood are
the posterior. The whole sampler, from its starts to the drawn accuracies, must agree with them.

**Calibration** (Talts and others 2018). With parameters from the prior and labels from those, the
true value's rank among the posterior draws is uniform.

The model is written out here from the manual, and shares no code with the package's.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import expit, softmax

import rocmix as rm
from benchmarks import common
from benchmarks.proofs.exact import standardised_errors
from benchmarks.proofs.mixtures import categorical


@dataclass(frozen=True)
class Case:
    reference: str = "imperfect"
    n_classes: int = 2
    belief: str = ""  # or "accuracy" or "prevalence"
    n_tests: int = 2

    @property
    def prior(self):
        if self.belief == "accuracy":
            return rm.Prior(reference_accuracy={0: stats.beta(12, 3), 2: 0.9})
        return rm.Prior(prevalence=stats.beta(4, 9)) if self.belief else None


CASES = [
    Case(),
    Case(n_classes=3),
    Case(n_classes=3, belief="accuracy"),
    Case(belief="prevalence"),
    Case("exact"),
    Case("exact", n_tests=1),
    Case("exact", n_tests=5),
    Case("panel"),
    Case("panel", belief="prevalence"),
]


def study(case, n=14):
    rng = np.random.default_rng(0)
    truth = np.arange(n) * case.n_classes // n
    gaps = [1.2, 0.6, 0.9, 0.3, 0.6][: case.n_tests]
    X = (rng.normal(size=(n, case.n_tests)) + truth[:, None] * gaps).round(1)
    if case.reference == "panel":
        return X, np.where(np.arange(n) < 4, 0, -1)
    return X, np.where(np.arange(n) % (2 if case.reference == "exact" else 7) == 1, -1, truth)


def features(X):
    z = stats.zscore(stats.norm.ppf((stats.rankdata(X, axis=0) - 0.5) / len(X)))
    rows, columns = np.triu_indices(X.shape[1])
    second = z[:, rows] * z[:, columns]
    return np.column_stack([np.ones(len(X)), z, second - second.mean(axis=0)])


def rates(rng, size, k, levels, weights, sd):
    level = rng.choice(levels, (size, 1), p=np.divide(weights, sum(weights)))
    return expit(rng.normal(level, sd, (size, k)))


def draw_prior(rng, size, case, y):
    """Return coefficients (draws, classes - 1, features), A and C, within the prior's bounds."""
    k, identity = case.n_classes, np.eye(case.n_classes)
    grid = np.arange(-18, 51) / 10
    steepness = np.exp(
        rng.choice(grid, size, p=softmax(-((grid / np.where(grid < 0, 0.5, 2)) ** 2) / 2))
    )
    d, n_products = case.n_tests, case.n_tests * (case.n_tests + 1) // 2
    terms = np.sqrt(0.9) * rng.normal(size=(size, 1, d + n_products))
    terms = terms + np.sqrt(0.1) * rng.normal(size=(size, k - 1, d + n_products))
    sds = [1.3 * (2 / d) ** 0.5, 0.3 * min(3 / n_products, 1) ** 0.5]
    terms = terms * np.repeat(sds, [d, n_products]) + np.repeat([2 / d, 0], [d, n_products])
    intercepts = rng.normal(-2 * stats.norm.ppf(np.arange(1, k) / k), 1.5, (size, k - 1))
    coefficients = np.dstack([intercepts, terms]).cumsum(axis=1) * steepness[:, None, None]

    counts = np.array([[0, 2, 0.8], [2, 0, 2], [0.8, 2, 0]])[:k, :k]
    atypical = rates(rng, size, k, range(-9, -3), [2, 2, 1, 1, 1, 1], 1.2)[..., None]
    atypical = (1 - atypical) * identity + atypical * counts / counts.sum(axis=1)[:, None]
    confusion = np.tile(identity, (size, 1, 1))
    if case.reference == "panel":
        odds = (y == 0).sum() / ((y < 0).sum() * rng.gamma(2, 1 / 4, size))
        confusion = np.tile([[0.0, 0, 0], [0, 0, 1]], (size, 1, 1))
        confusion[:, 0, 0], confusion[:, 0, 2] = odds / (1 + odds), 1 / (1 + odds)
    elif case.reference == "imperfect":
        errors = rates(rng, size, k, range(-6, -1), [10, 10, 10, 15, 55], 0.9)
        if case.belief == "accuracy":
            errors[:, 0], errors[:, 2] = rng.beta(3, 12, size), 0.1
        where = rng.standard_gamma(counts, (size, k, k))
        where /= where.sum(axis=2, keepdims=True)
        confusion = (1 - errors[..., None]) * identity + errors[..., None] * where
    kept = (np.einsum("bkk->b", confusion[..., :k]) > 1) | (case.reference == "panel")
    return coefficients[kept], atypical[kept], confusion[kept]


def class_chances(draws, X):
    """Return (draws, subjects, classes)."""
    log_odds = np.pad(features(X) @ draws[0].swapaxes(1, 2), [(0, 0), (0, 0), (1, 0)])
    return softmax(log_odds, axis=2) @ draws[1]


def joint_chances(draws, case, X, y):
    """Return P(class, the subject's label | tests), in the same shape."""
    of_label = draws[2][:, :, y].swapaxes(1, 2)  # -1 is the survey's column
    if case.reference != "panel":
        of_label[:, y < 0] = 1
    return class_chances(draws, X) * of_label


def watched(draws):
    coefficients, atypical, confusion = (array.reshape(len(array), -1) for array in draws)
    length = np.linalg.norm(coefficients, axis=1, keepdims=True)
    return np.hstack([coefficients / length, length, atypical[:, [0, -1]], confusion])


def drawn_answers(rng, joint, case, X, y):
    """Return (draws, 2): the first test's AUC or VUS by counting tuples, and the prevalence."""
    classes = categorical(rng, joint / joint.sum(axis=2, keepdims=True))
    weights = (classes[..., None] == np.arange(case.n_classes)) * rng.exponential(
        size=(*classes.shape, 1)
    )
    counted = weights[:, y < 0] if case.reference == "panel" else weights
    with np.errstate(invalid="ignore"):
        shares = np.moveaxis(weights / weights.sum(axis=1, keepdims=True), 2, 0)
    below, tied = 1.0 * (X[:, :1] < X[:, 0]), 1.0 * (X[:, :1] == X[:, 0])
    order = below + tied / 2
    if case.n_classes == 2:
        volume = (shares[0] @ order * shares[1]).sum(axis=1)
    else:  # three tied have the weight 1/6, and not 1/4
        volume = (shares[0] @ order) * (shares[2] @ order.T) - (shares[0] @ tied) * (
            shares[2] @ tied
        ) / 12
        volume = (volume * shares[1]).sum(axis=1)
    return np.column_stack([volume, counted[..., -1].sum(axis=1) / counted.sum(axis=(1, 2))])


def fit(case, X, y, seed):
    model = rm.SemiparametricROC(reference=case.reference, prior=case.prior, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.ReliabilityWarning)
        return model.fit(X, y)._model


def exact_z_scores(case, n_prior_draws, n_fits, seed):
    """Compare the chance of being below each of the exact posterior's quartiles."""
    rng, (X, y) = np.random.default_rng(seed), study(case)
    draws = draw_prior(rng, n_prior_draws, case, y)
    joint = joint_chances(draws, case, X, y)
    weights = joint.sum(axis=2).prod(axis=1)
    if case.belief == "prevalence":
        among = joint[:, y < 0] if case.reference == "panel" else class_chances(draws, X)
        weights *= stats.beta.pdf((among[..., 1] / among.sum(axis=2)).mean(axis=1), 4, 9)
    weights /= weights.sum()
    exact = np.hstack([watched(draws), drawn_answers(rng, joint, case, X, y)])

    models = [fit(case, X, y, seed + i) for i in range(n_fits)]
    sampled = [
        np.column_stack([watched(m.draws), m.volumes[:, 0], m.shares[:, -1]]) for m in models
    ]
    sampled = np.hstack(
        [each.reshape(-1, models[0].mixing.n_chains, each.shape[1]) for each in sampled]
    )
    for values in (exact, sampled):
        values[np.isnan(values[..., -2]), -2:] = -1  # a draw that left a class empty
    z = []
    for cut in np.quantile(
        exact[rng.choice(len(exact), 4000, p=weights)], [0.25, 0.5, 0.75], axis=0
    ):
        below, by_chain = exact < cut - 1e-9, (sampled < cut - 1e-9).mean(axis=0)
        common_enough = weights @ below > 0.02
        z += list(standardised_errors(below[:, common_enough], weights, by_chain[:, common_enough]))
    return np.array(z)


def exact(arguments):
    for case in CASES:
        z = exact_z_scores(case, *((600_000, 10) if arguments.full else (60_000, 1)), seed=1)
        yield vars(case) | {"statistics": len(z), "largest_z": np.abs(z).max()}


def calibration(arguments):
    for case in (Case(), Case(n_classes=3), Case("exact")):
        rng, (X, _), ranks = np.random.default_rng(1), study(case, 40), []
        while len(ranks) < (300 if arguments.full else 20):
            truth = [array[:1] for array in draw_prior(rng, 10, case, None)]
            y = categorical(rng, (class_chances(truth, X) @ truth[2])[0])
            if len(set(y)) < case.n_classes:  # leaving out studies by their data biases no rank
                continue
            try:
                draws = watched(fit(case, X, y, len(ranks)).draws)
            except ValueError:  # the reference runs against the tests
                continue
            ranks.append((draws < watched(truth)).mean(axis=0)[np.ptp(draws, axis=0) > 0])
        p = stats.kstest(np.array(ranks), "uniform").pvalue
        yield vars(case) | {"studies": len(ranks), "statistics": len(p), "least_p": p.min()}


if __name__ == "__main__":
    parts = {"exact": exact, "calibration": calibration}
    arguments = common.parse_arguments(__doc__, parts)
    for part in arguments.parts:
        common.report(f"proof_semiparametric_{part}", parts[part](arguments), arguments.full)
