"""Prove that the mixtures' sampler has the posterior that the manual states.

    python -m benchmarks.proofs.mixtures --full

**Joint distribution** (Geweke 2004). Draw parameters from the prior and a small study from them.
The parameters are then an exact draw from that study's posterior, so a correct sampler leaves
their joint distribution with the data unchanged. Thousands of such chains run side by side, and
every watched quantity must have the same mean after the run as before.

**Modes.** That test starts each chain in the right place, so it cannot show that real starts,
restarts and jumps give each mode its due. Importance sampling does.

The prior is written out here from the manual's table, and shares no code with the sampler's.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.interpolate import RegularGridInterpolator
from scipy.special import expit, logsumexp, softmax

import rocmix as rm
from benchmarks import common

N_SUBJECTS = 12  # so few that an error in the prior shows as plainly as one in the likelihood
CENTRES = np.array([0.3, -0.2, 0.1, 0.0, -0.4])  # the prior's scales, held fixed, for five tests
TOTALS = 0.4 + np.diag([1.1, 0.3, 0.6, 0.8, 0.5])
CENTRE, TOTAL = CENTRES[:2], TOTALS[:2, :2]
SPREAD = 0.25  # of the transformed values, under an estimated power


@dataclass(frozen=True)
class Case:
    labels: str = "none"  # or "some", "all" or "fallible"
    covariance: str = "full"
    n_classes: int = 2
    power: bool = False
    n_tests: int = 2

    @property
    def scales(self):
        return CENTRES[: self.n_tests], TOTALS[: self.n_tests, : self.n_tests]


CASES = [
    *(Case("none", covariance) for covariance in ("full", "tied", "diag")),
    Case("none", n_classes=3),
    Case("some", "tied", 3),
    Case("all"),
    Case("fallible"),
    Case("fallible", "diag", 3),
    Case("some", power=True),
    Case("none", "diag", 3, power=True),
    Case("none", n_tests=1),
    Case("some", n_classes=3, n_tests=1),
    Case("all", n_tests=5),
    Case("none", "tied", n_tests=5),
    Case("fallible", "diag", n_tests=5),
]


def wishart(rng, df, scale):
    """A sum of df outer products of N(0, scale) vectors; df (draws,), scale (draws, d, d)."""
    vectors = rng.standard_normal((*scale.shape[:2], df.max()))
    vectors = np.linalg.cholesky(scale) @ (vectors * (np.arange(df.max()) < df[:, None, None]))
    return vectors @ vectors.swapaxes(1, 2)


def draw_covariances(rng, size, case, total):
    """Return (draws, matrices, tests, tests) covariances, and each matrix's multiple."""
    n_matrices, d = 1 if case.covariance == "tied" else case.n_classes, len(total)
    pull = rng.choice([2, 4, 8, 16, 32, 64], size)
    multiples = rng.gamma(2, 1 / 2, (size, n_matrices))
    covariances = np.zeros((size, n_matrices, d, d))
    for block in [slice(j, j + 1) for j in range(d)] if case.covariance == "diag" else [slice(d)]:
        own = total[block, block]
        shared = wishart(rng, np.full(size, len(own)), np.tile(own / 2 / len(own), (size, 1, 1)))
        df = pull + len(own) - 1
        for k in range(n_matrices):
            scale = (df * multiples[:, k])[:, None, None] * shared
            covariances[:, k, block, block] = np.linalg.inv(wishart(rng, df, np.linalg.inv(scale)))
    return covariances, multiples


def draw_prior(rng, size, case, n_subjects=N_SUBJECTS):
    """Return the draws that survive the prior's bounded factors, with the draws first."""
    centre, total = case.scales
    k, d, sds = case.n_classes, len(centre), np.sqrt(np.diag(total))
    proportions = rng.dirichlet(np.full(k, 0.5), size)
    if case.labels != "all":
        chance = np.exp(-12 / n_subjects * ((1 / proportions).sum(axis=1) - k**2))
        proportions = proportions[rng.random(size) < chance]
    size, number = len(proportions), np.arange(k)
    unevenness = np.sqrt((proportions @ number**2 - (proportions @ number) ** 2) / number.var())
    common_step = rng.normal(1, 0.35, (size, k - 1))
    kind = rng.choice(3, (size, 1, d), p=[0.92, 0.05, 0.03])
    steps = (kind == 0) * common_step[..., None]
    steps = steps + np.array([0.35, 0.15, 1.5])[kind] * rng.standard_normal((size, k - 1, d))
    means = np.pad(np.cumsum(steps / unevenness[:, None, None], axis=1), [(0, 0), (1, 0), (0, 0)])
    means += rng.normal(0, 2, (size, 1, d)) - means.mean(axis=1, keepdims=True)
    covariances, multiples = draw_covariances(rng, size, case, total)
    draws = {"proportions": proportions, "means": centre + sds * means, "covariances": covariances}
    draws |= {"common_step": common_step, "multiples": multiples}
    # Up to 1 in 100 is too near singular to compute with. No chain moves as far as those.
    kept = (np.linalg.cond(covariances) < 1e7).all(axis=1)
    if case.labels == "none":
        each = np.broadcast_to(covariances, (size, k, d, d))
        gaps = np.diff(draws["means"], axis=1)[..., None]
        squares = (gaps * np.linalg.solve((each[:, 1:] + each[:, :-1]) / 2, gaps)).sum(axis=(2, 3))
        kept &= rng.random(size) < ((squares / (squares + 8**2)) ** 0.75).prod(axis=1)
        kept &= (np.diff(means.sum(axis=2), axis=1) > 0).all(axis=1)
    if case.labels == "fallible":
        draws["confusion"] = np.stack([rng.dirichlet(row, size) for row in 1 + 3 * np.eye(k)], 1)
    if case.power:
        draws["powers"] = rng.normal(0.5, 1, (size, d))
        kept &= (np.abs(draws["powers"]) <= 3).all(axis=1)
    return {name: values[kept] for name, values in draws.items()}


def categorical(rng, chances):
    return (rng.random((*chances.shape[:-1], 1)) > chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1)


def draw_studies(rng, draws, case):
    """Add values (draws, subjects, tests) and labels (draws, subjects) to prior draws."""
    size, k, d = draws["means"].shape
    each = np.arange(size)[:, None]
    truth = categorical(rng, draws["proportions"][:, None].repeat(N_SUBJECTS, axis=1))
    roots = np.linalg.cholesky(np.broadcast_to(draws["covariances"], (size, k, d, d)))[each, truth]
    values = (roots @ rng.standard_normal((size, N_SUBJECTS, d, 1)))[..., 0]
    values += draws["means"][each, truth]
    labels = truth
    if case.labels == "fallible":
        labels = categorical(rng, draws["confusion"][each, truth])
    given = {"none": 0, "some": 4, "fallible": 9, "all": N_SUBJECTS}[case.labels]
    labels = np.where(np.arange(N_SUBJECTS) < given, labels, -1)
    kept = np.ones(size, dtype=bool)
    if case.power:  # Box-Cox has a bounded range: the likelihood is that of studies inside it
        base = 1 + draws["powers"][:, None] * SPREAD * values
        kept = (base > 0).all(axis=(1, 2))
        values = np.abs(base) ** (1 / draws["powers"][:, None])
    return {name: a[kept] for name, a in (draws | {"values": values, "labels": labels}).items()}


def log_likelihood(draws, values):
    """Of normal values (draws or 1, subjects, tests), without labels."""
    deviations = values[:, :, None] - draws["means"][:, None]
    precisions = np.linalg.inv(draws["covariances"])[:, None]
    squares = (deviations[..., None, :] @ precisions @ deviations[..., None])[..., 0, 0]
    constants = np.log(draws["proportions"]) - np.linalg.slogdet(draws["covariances"])[1] / 2
    return logsumexp(constants[:, None] - squares / 2, axis=2).sum(axis=1)


def watched(draws, studies):
    """Return quantities (draws, quantities): the parameters, their relations, and their fit."""
    sds = np.sqrt(np.einsum("nkii->nki", draws["covariances"]))
    steps = np.diff(draws["means"], axis=1)
    values = studies["values"]
    if "powers" in draws:
        values = (values ** draws["powers"][:, None] - 1) / draws["powers"][:, None] / SPREAD
    parts = [
        *(draws[name] for name in ("proportions", "means", "confusion", "powers") if name in draws),
        *(draws["common_step"], draws["multiples"]),
        *(
            steps,
            steps / sds[:, :1],
            np.diff(steps, axis=2),
            np.log(sds),
            np.diff(np.log(sds), axis=1),
        ),
        draws["covariances"][..., 0, 1:] / (sds[..., :1] * sds[..., 1:]),
        draws["means"][:, 0] - np.median(values, axis=1),
        log_likelihood(draws, values),
    ]
    return np.hstack([part.reshape(len(part), part[0].size) for part in parts])


def z_scores(before, after):
    """Test each quantity's location and spread, on ranks, by paired differences."""
    moving = (np.ptp(before, axis=0) > 1e-9) & (before != after).any(axis=0)
    ranks = stats.rankdata(np.vstack([before, after])[:, moving], axis=0) / len(before) - 1
    first, last = np.split(np.hstack([ranks, ranks**2]), 2)
    return stats.ttest_rel(last, first).statistic, (last - first)[:, : moving.sum()].std(axis=0)


def invariance(case, n_chains, n_steps, seed):
    """Return the z scores, and how far the typical quantity moved; 0.82 is an independent draw."""
    rng, batches = np.random.default_rng(seed), []
    while sum(len(batch["means"]) for batch in batches) < n_chains:
        batches.append(draw_studies(rng, draw_prior(rng, 4 * n_chains, case), case))
    studies = {name: np.concatenate([b[name] for b in batches])[:n_chains] for name in batches[0]}
    with np.errstate(all="ignore"):
        after = run_sampler(case, studies, n_steps, rng)
    z, moved = z_scores(watched(studies, studies), watched(after, studies))
    return z, float(np.median(moved))


def run_sampler(case, studies, n_steps, rng):
    """Start one chain at each study's own parameters. Only this function knows the package."""
    from rocmix._distributions import Scale
    from rocmix._factors.covariance_types import STRUCTURES
    from rocmix._factors.moments import moment_sums
    from rocmix._inference.hamiltonian import State, Tuning, follow_path
    from rocmix._inference.likelihood import Likelihood, Settings
    from rocmix._inference.posterior import FactorPosterior
    from rocmix._models.latent.mixture.specification import NormalMixture
    from rocmix._study import Study

    k, ones, zeros = case.n_classes, np.ones(N_SUBJECTS), np.zeros(case.n_tests)
    study = Study(studies["values"][0], studies["labels"][0], ones, zeros + 1, np.arange(k), None)
    spread, kind = (SPREAD, "box-cox") if case.power else (1.0, None)
    scale = Scale(zeros + 1, zeros, zeros + spread, kind, zeros, zeros)
    reference = {"some": "partial", "all": "gold", "fallible": "imperfect"}.get(case.labels, "none")
    mixture = NormalMixture(scale, STRUCTURES[case.covariance], reference, 1e-8)
    indicators = studies["labels"][:, None] == np.arange(k)[:, None]
    factors = mixture.factors(studies["values"].swapaxes(1, 2), indicators, ones)
    likelihood = Likelihood(study, mixture, Settings()).with_studies(factors, N_SUBJECTS)

    (centre, total), sums = case.scales, np.zeros((likelihood.n_features, k, 1))
    sums[0] = N_SUBJECTS / k  # a study with the fixed centre and total
    sums[likelihood.places[1]] = moment_sums(sums[0], centre[:, None, None], total[..., None, None])
    priors = [f.prior(own) for f, own in zip(factors, likelihood.statistics(sums), strict=True)]
    start = {name: a.T for name, a in studies.items() if name not in ("values", "labels")}
    posterior = FactorPosterior(likelihood, priors, ones, start)
    state = State.at(posterior, posterior.positions(start))
    # Each chain has a posterior of its own, so no one tuning suits all. Steps take turns instead.
    for step in np.resize([0.12, 0.06, 0.025], n_steps):
        tuning = Tuning(np.eye(state.positions.shape[1]), step, 14 * step)
        state, _ = follow_path(posterior, state, tuning, rng)
    return {name: values.T for name, values in posterior.parameters(state.positions).items()}


def clumps(sizes, gap):
    """Three clumps for two classes: the middle one may join the lower or the upper."""
    parts = [gap * i + stats.norm.ppf((np.arange(n) + 0.5) / n) for i, n in enumerate(sizes)]
    return np.concatenate(parts)[:, None]


def log_prior_of_one_test(logit, means, log_variances):
    """The prior of two classes of one standardised test, in these coordinates, up to a constant.

    A class's variance over the shared Ψ ~ χ²(1) / 2 is F(4, ν). Ψ is integrated out on a grid.
    """
    shares, gap = expit([-logit, logit]), means[1] - means[0]
    evenness = 2 * np.sqrt(shares.prod(axis=0))
    kinds = [(0.92, 1, 0.35 * np.sqrt(2)), (0.05, 0, 0.15), (0.03, 0, 1.5)]
    step = evenness * sum(p * stats.norm.pdf(gap * evenness, m, sd) for p, m, sd in kinds)
    squared = gap**2 / np.exp(log_variances).mean(axis=0)
    grid = np.linspace(-12, 6, 361)
    ratios = np.exp(grid[:, None] - grid)  # (variance, Ψ)
    shared = stats.chi2.pdf(2 * np.exp(grid), 1) * np.exp(grid)
    each = [stats.f.pdf(ratios, 4, df) * ratios for df in (2, 4, 8, 16, 32, 64)]
    table = np.log(sum((one * shared) @ one.T for one in each))
    variances = RegularGridInterpolator((grid, grid), table, bounds_error=False, fill_value=-np.inf)
    density = np.log(step * (gap > 0)) + 0.75 * np.log(squared / (squared + 8**2))
    return density + stats.norm.logpdf(means.mean(axis=0), 0, 2) + variances(log_variances.T)


def exact_mass(sizes, gap, n_draws, seed):
    """Return the chance that the middle clump is diseased, and its standard error.

    The importance sampler draws from t distributions around both splits, narrow and wide.
    """
    X = clumps(sizes, gap)[:, 0]
    values, cut = (X - X.mean()) / X.std(), (gap / 2 - X.mean()) / X.std()
    proposals = []
    for parts in (np.split(values, [sizes[0]]), np.split(values, [sizes[0] + sizes[1]])):
        n, m, v = (np.array([f(part) for part in parts]) for f in (len, np.mean, np.var))
        centre, spread = [np.log(n[1] / n[0]), *m, *np.log(v)], [(1 / n).sum(), *v / n, *2 / n]
        proposals += [stats.multivariate_t(centre, w * np.diag(spread), df=4) for w in (1.5, 10)]
    rng = np.random.default_rng(seed)
    points = np.vstack([proposal.rvs(n_draws // 4, random_state=rng) for proposal in proposals])
    points = points[np.abs(points).max(axis=1) < 12]
    logit, means, log_variances = points[:, 0], points[:, 1:3], points[:, 3:]
    shares = expit(np.column_stack([-logit, logit]))
    draws = {"proportions": shares, "means": means[..., None]}
    draws["covariances"] = np.exp(log_variances)[..., None, None]
    with np.errstate(divide="ignore"):
        weights = log_prior_of_one_test(logit, means.T, log_variances.T)
    weights += (np.log(shares) / 2 - 12 / len(X) / shares).sum(axis=1)
    weights += log_likelihood(draws, values[None, :, None])
    weights = softmax(weights - logsumexp([p.logpdf(points) for p in proposals], axis=0))
    inside = stats.norm.cdf(cut, means[:, 0], np.exp(log_variances[:, 0] / 2)) > 0.9
    return weights @ inside, np.sqrt(weights**2 @ (inside - weights @ inside) ** 2)


def sampled_mass(sizes, gap, seed):
    """Return the same chance from the default interval's draws, and whether it warned."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.ReliabilityWarning)
        model = rm.GaussianMixtureROC2(random_state=seed, diagnose=False).fit(clumps(sizes, gap))
        result = model.confidence_interval(measure=rm.Specificity(gap / 2))
    return float((result.replicates[:, 0] > 0.9).mean()), bool(result.warnings)


def joint(arguments):
    for case in CASES:
        z, moved = invariance(case, *((30_000, 30) if arguments.full else (3000, 8)), seed=1)
        yield vars(case) | {"statistics": len(z), "largest_z": np.abs(z).max(), "moved": moved}


def modes(arguments):
    for sizes, gap in [((12, 10, 9), 6), ((22, 20, 18), 8), ((30, 30, 24), 12), ((40, 12, 36), 10)]:
        exact, error = exact_mass(sizes, gap, 400_000, 0)
        sampled, warned = np.array([sampled_mass(sizes, gap, seed) for seed in range(10)]).T
        yield {
            "clumps": " ".join(map(str, sizes)),
            "gap": gap,
            "importance_sampling": exact,
            "importance_sampling_se": error,
            "sampler": sampled.mean(),
            "sampler_sd": sampled.std(ddof=1),
            "warned": warned.mean(),
        }


if __name__ == "__main__":
    parts = {"joint": joint, "modes": modes}
    arguments = common.parse_arguments(__doc__, parts)
    for part in arguments.parts:
        common.report(f"proof_{part}", parts[part](arguments), arguments.full)
