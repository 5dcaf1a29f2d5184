"""What is maximised, and what is sampled, in the coordinates of `Structure`.

`Objective` and `PatternPosterior` have a coordinate for each population's prevalence. For two
classes in many populations, `ProfileObjective` maximises those out and `HerdPosterior` sums them
out, at a cost linear in the populations. Both work in the coordinates of the pooled structure.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from ...._beliefs import beta_log_density, beta_partials
from ...._checks import Array
from ...._distributions.discrete import sum_by
from ...._factors.binormal import Unpooled
from ...._factors.categorical import default_counts
from ...._factors.coding import MISSING
from ...._factors.default_priors import RATERS_LEVEL, RIGHT_END_COUNTS, SPREAD_LOG_SD, TYPICAL_SD
from ...._factors.dependence import around_pairs, flexible_prior, half_normal_prior
from ...._factors.populations import Hierarchy, best_prevalences
from ...._inference.bfgs import maximise
from ...._inference.grids import exchangeable
from ...._inference.hamiltonian import both
from ...._inference.run import CHAINS_PER_BATCH
from ...._study import Study
from .structure import PatternParameters, Structure

# With at most so many results, single precision gives the log-likelihood to within 0.01.
_FEW_RESULTS = 100_000

_RIDGE = 1e-9  # keeps the coordinates of an estimate on the boundary finite
_LARGEST_LOG_LOADING = 2.5  # beyond it a test is all but a function of u
_LARGEST_POPULATION = 30_000  # subjects in a population, whose grid would grow too fine
_DRAWS_AT_ONCE = 100  # bounds the memory of the (populations, draws, nodes) grid
MANY_TESTS = 20  # with more, the searches for a dependence are brief
_LIKELY_PAIRS = 6  # that such a search looks at
_CANDIDATE_PAIRS = 21  # pairs that are optimised: all of them, for up to seven tests
_PLAUSIBLE_PAIR = 6.0  # log density below the best pair's: a ratio of about 400


class Objective:
    """What the best fit maximises, as a function of (batch, size) coordinates. It is the sum of

    - the log-likelihood;
    - the log of any stated prior, as a density of the probabilities;
    - the log of the continuous tests' prior, which keeps their curves from the extremes;
    - a trace of a ridge, which keeps an estimate on the boundary at finite coordinates;
    - a quadratic penalty on log loadings beyond `_LARGEST_LOG_LOADING`.
    """

    pools = False  # the likelihood is of all populations' patterns together

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        self.structure = structure
        self.study = study
        self.spacing = spacing
        self.stated = [each for each in structure.stated() if each.prior.exact is None]

        # Rows that differ only within a bin, or in a column that is not used, are one pattern.
        of_patterns = structure.pooled if self.pools else structure
        coding = of_patterns.coding
        self.merges = bool(coding.assays or (study.covariates.size and not coding.populations))
        if self.merges:
            patterns, self.pattern = coding.merged(study)
        else:
            patterns = study
            self.pattern = np.arange(len(study.counts))
        self.likelihood = of_patterns.likelihood(patterns, spacing)
        self.counts = patterns.counts

    def __call__(self, coordinates: Array, weights: Array) -> tuple[Array, Array]:
        """Return the (batch,) value and (batch, size) gradient, for (batch or 1, rows) weights.

        A beta's shape below 1 counts as 1, or the mode would be at the boundary whatever the data.
        """
        at = self.structure.parameters(coordinates)
        value, partials, direct = self._log_likelihood(coordinates, at, weights)
        value += self._add_stated_priors(at, partials, least=0.0)
        gradient = direct - _RIDGE * coordinates
        gradient[:, : self.structure.size] += self.structure.pull_back(coordinates, at, partials)
        value += self._add_curve_priors(coordinates, gradient)
        places = self.structure.places
        excess = np.maximum(coordinates[:, places.loadings] - _LARGEST_LOG_LOADING, 0)
        gradient[:, places.loadings] -= 20 * excess
        value -= 10 * (excess**2).sum(axis=1) + _RIDGE * (coordinates**2).sum(axis=1) / 2
        return value, gradient

    def row_log_likelihoods(self, coordinates: Array) -> Array:
        """Return (batch, rows), for (batch, size) coordinates."""
        parameters = self.structure.parameters(coordinates).for_factors()
        by_pattern = self.likelihood.row_log_likelihoods(parameters)
        return by_pattern[:, self.pattern] if self.merges else by_pattern

    def _log_likelihood(
        self, coordinates: Array, at: PatternParameters, weights: Array
    ) -> tuple[Array, PatternParameters, Array | float]:
        """Return its (batch,) value, its derivatives, and any gradient that is not through them."""
        parameters = at.for_factors()
        if self.merges:
            weights = sum_by(self.pattern, len(self.counts), weights)
        weights = np.broadcast_to(weights, (len(at.rates), weights.shape[1]))
        sums, value = self.likelihood.e_step(parameters, weights)
        return value, at.like(self.likelihood.gradient(parameters, sums)), 0.0

    def _add_curve_priors(self, coordinates: Array, gradient: Array) -> Array:
        """Return the continuous tests' log prior, and add its derivatives to `gradient`."""
        value = np.zeros(len(coordinates))
        for _, assay, place in self.structure.assays():
            own, in_own = assay.log_prior(coordinates[:, place])
            value += own
            gradient[:, place] += in_own
        return value

    def _add_stated_priors(
        self, at: PatternParameters, partials: PatternParameters, least: float
    ) -> Array:
        """Return Σ (a - 1) log p + (b - 1) log(1 - p), and add its derivatives to `partials`."""
        value = np.zeros(len(at.rates))
        for name, (*row, column), belief in self.stated:
            probabilities = getattr(at, name)[(slice(None), *row)]
            in_probabilities = getattr(partials, name)[(slice(None), *row)]
            others = np.arange(probabilities.shape[1]) != column
            p = probabilities[:, column] + 1e-300
            rest = probabilities @ others + 1e-300
            a = max(belief.a, 1 + least)
            b = max(belief.b, 1 + least)
            value += beta_log_density(a, b, p, rest)
            in_p, in_rest = beta_partials(a, b, p, rest)
            in_probabilities[:, column] += in_p
            in_probabilities[:, others] += in_rest[:, None]
        return value

    def in_order(self, at: PatternParameters) -> Array:
        """Return (batch,): whether the classes rise in severity, unless labels number them."""
        severity = self.structure.severity(at.rates)
        rising = (severity[:, 1:] > severity[:, :-1]).all(axis=1)
        return np.asarray(rising) | bool(self.study.verified.any())


class PatternPosterior(Objective):
    """The posterior as a `Density` of the coordinates.

    The log ratios of three or more populations are exchangeable, as are those of many raters. Other
    prevalences and the pairs' dependence are flat, and the rates have `default_counts`. A stated
    beta multiplies a flat prior. With log ratios as coordinates, Dirichlet(counts) is Π p^counts.
    """

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        super().__init__(structure, study, spacing)
        has_random_effect = len(structure.sharing) > 0
        self.few_results = study.n_subjects * study.n_tests <= _FEW_RESULTS
        self.precision = np.float32 if has_random_effect and self.few_results else float
        self.rate_counts = _rate_counts(structure)
        self.prevalence_counts = np.ones((structure.coding.n_populations, 1))
        self.prevalence_counts[structure.exchangeable_populations] = 0
        self.exchangeable = _exchangeable_groups(structure)

    def positions(self, at: PatternParameters, strength: Array, curves: Array) -> Array:
        """Return the (batch, coordinates) positions with these rates and prevalences."""
        return self.structure.coordinates(at.prevalence, at.rates, strength, curves)

    def drawn(self, positions: Array, rng: np.random.Generator) -> PatternParameters:
        """Return the parameters, with a draw of any that were summed out."""
        return self.structure.parameters(positions)

    def log_density(self, positions: Array) -> Array:
        at = self.structure.parameters(positions)
        by_row = self.likelihood.row_log_likelihoods(at.for_factors(), self.precision)
        log_likelihood = by_row @ self.counts
        return log_likelihood + self._log_prior(positions, at, at.like({}))[0]

    def gradient(self, positions: Array) -> Array:
        at = self.structure.parameters(positions)
        parameters = at.for_factors()
        sums = self.likelihood.rough_sums(parameters, self.counts)
        partials = at.like(self.likelihood.gradient(parameters, sums))
        in_positions = self._log_prior(positions, at, partials)[1]
        return self.structure.pull_back(positions, at, partials) + in_positions

    def _log_prior(
        self, positions: Array, at: PatternParameters, partials: PatternParameters
    ) -> tuple[Array, Array]:
        """Return the (batch,) log prior, and the gradient of its parts that are in coordinates.

        The derivatives of its part for the probabilities are added to `partials`.
        """
        value = self._add_stated_priors(at, partials, least=-1.0)
        value += _add_dirichlet(at.prevalence, self.prevalence_counts, partials.prevalence)
        value += _add_dirichlet(at.rates, self.rate_counts, partials.rates)

        gradient = np.zeros(positions.shape)
        value += self._add_curve_priors(positions, gradient)
        for places, centre in self.exchangeable:
            centred = positions[:, places] - centre
            density, gradient[:, places] = exchangeable(centred, TYPICAL_SD, SPREAD_LOG_SD)
            value += density

        structure = self.structure
        if structure.pairs:  # flat in t is t (1 - t) in logit t
            t = at.dependence.reshape(len(positions), -1)
            value += np.log(t * (1 - t)).sum(axis=1)
            gradient[:, structure.places.dependence] = 1 - 2 * t

        logs = positions[:, structure.places.loadings]
        if logs.size:
            if structure.form == "flexible":
                density, in_logs = flexible_prior(logs.reshape(at.loadings.shape))
            else:
                density, in_logs = half_normal_prior(logs)
            value += density
            gradient[:, structure.places.loadings] = in_logs.reshape(logs.shape)
        return np.where(self.in_order(at), value, -np.inf), gradient


def _rate_counts(structure: Structure) -> Array:
    """Return the (classes, tests, levels) Dirichlet counts: 0 for a test with another prior.

    Under a flexible dependence they lean toward the right result, unless a prior is stated.
    """
    coding = structure.coding
    default = default_counts(coding)
    counts = default * np.ones((structure.n_classes, 1, 1))
    if structure.form == "flexible":
        counts[0] += RIGHT_END_COUNTS * default * (1 - coding.severity)
        counts[-1] += RIGHT_END_COUNTS * default * coding.severity
        for name, index, _ in structure.stated():
            if name == "rates":
                k, test, _level = index
                counts[k, test] = default[test]
    counts[:, coding.continuous] = 0
    counts[:, structure.raters] = 0
    return counts


def _exchangeable_groups(structure: Structure) -> list[tuple[list[int], float]]:
    """Return each group of coordinates with a hierarchical prior, and its level's prior mean."""
    populations = structure.exchangeable_populations
    last = structure.n_classes - 1
    groups = []
    for k in range(structure.n_classes):
        if populations and k > 0:
            places = [structure.position("prevalence", (g, k)) for g in populations]
            groups.append((places, 0.0))
        if structure.raters:
            places = [structure.position("rates", (k, j, 1)) for j in structure.raters]
            groups.append((places, RATERS_LEVEL * (2 * k / last - 1)))
    return groups


def _add_dirichlet(probabilities: Array, counts: Array, partials: Array) -> Array:
    """Return (batch,): Σ counts log p, and add its derivatives to `partials`."""
    p = probabilities + 1e-300
    partials += counts / p
    return (counts * np.log(p)).reshape(len(p), -1).sum(axis=1)


def sums_out(structure: Structure, study: Study) -> bool:
    """Whether the posterior sums each prevalence out, and lets populations be free of disease."""
    if not structure.hierarchical or structure.n_classes > 2 or structure.beliefs.prevalence:
        return False
    if structure.of_subgroups:
        return False
    return bool(structure.population_sizes(study, study.counts[None]).max() <= _LARGEST_POPULATION)


class ClassLikelihoods:
    """P(pattern | class), at some parameters of a pooled `Objective`.

    `probabilities` is (classes, batch, patterns), scaled to add up to 1 over the classes. The
    (batch,) `log_scale` is what that scaling took from the study's log-likelihood.
    """

    def __init__(
        self, objective: Objective, at: PatternParameters, precision: type = float
    ) -> None:
        self.likelihood = objective.likelihood
        self.at = at
        self.parameters = at._replace(prevalence=np.ones_like(at.prevalence)).for_factors()
        self.joint, self.log_scales = self.likelihood.shares_by_node(self.parameters, precision)
        self.log_scale = self.log_scales @ objective.counts
        self.probabilities = self.joint.sum(axis=0)

    def partials(self, in_probabilities: Array, in_panel: Array) -> PatternParameters:
        """Turn derivatives in `probabilities` into those in the tests' parameters.

        `in_panel` holds the (patterns,) subjects of any panel, whose class is known.
        """
        weights = (in_probabilities + in_panel).astype(self.joint.dtype, copy=False)
        sums = self.likelihood.sums_of(self.joint * weights)
        partials = self.likelihood.gradient(self.parameters, sums)
        del partials["proportions"]
        return self.at.like(partials)


def _tables(structure: Structure, study: Study, pooled: Objective) -> tuple[Array, Array]:
    """Return the survey's (populations, patterns) subjects, and any panel's (patterns,)."""
    table = np.zeros((structure.coding.n_populations + 1, len(pooled.counts)))
    np.add.at(table, (structure.population(study), pooled.pattern), study.counts)
    return table[:-1], table[-1]


class ProfileObjective(Objective):
    """The objective with each population at its best prevalence, for the study's own counts."""

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        super().__init__(structure.pooled, study, spacing)
        self.table, self.panel = _tables(structure, study, self)

    def _log_likelihood(
        self, coordinates: Array, at: PatternParameters, _: Array
    ) -> tuple[Array, PatternParameters, float]:
        by_class = ClassLikelihoods(self, at)
        value, in_probabilities, _ = best_prevalences(by_class.probabilities, self.table)
        return value + by_class.log_scale, by_class.partials(in_probabilities, self.panel), 0.0

    def prevalences(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the (batch, populations, 2) best prevalences, and the log-likelihoods there."""
        by_class = ClassLikelihoods(self, self.structure.parameters(coordinates))
        value, _, diseased = best_prevalences(by_class.probabilities, self.table)
        return np.stack([1 - diseased, diseased], axis=2), value + by_class.log_scale


class HerdPosterior(PatternPosterior):
    """The posterior with each prevalence summed out over a `Hierarchy`.

    The pooled prevalence's coordinate is the hierarchy's μ. Log σ and logit ω come last.
    """

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        super().__init__(structure.pooled, study, spacing)
        table, self.panel = _tables(structure, study, self)
        self.hierarchy = Hierarchy(table)
        self.precision = np.float32 if self.few_results else float
        self.hyper = np.append(self.structure.places.prevalence, self.structure.size + np.arange(2))

    def log_density(self, positions: Array) -> Array:
        at = self.structure.parameters(positions)
        hyper = positions[:, self.hyper]
        by_class = ClassLikelihoods(self, at, self.precision)
        value = by_class.log_scale + self.hierarchy.log_likelihood(by_class.probabilities, hyper)
        value += self.hierarchy.log_prior(hyper)[0]
        return value + self._log_prior(positions, at, at.like({}))[0]

    def gradient(self, positions: Array) -> Array:
        return self.both(positions)[1]

    def both(self, positions: Array) -> tuple[Array, Array]:
        at = self.structure.parameters(positions)
        hyper = positions[:, self.hyper]
        by_class = ClassLikelihoods(self, at, self.precision)
        integrated = self.hierarchy.integrate(by_class.probabilities, hyper)
        partials = by_class.partials(integrated.in_probabilities, self.panel)
        of_tests, gradient = self._log_prior(positions, at, partials)
        of_hyper, in_hyper = self.hierarchy.log_prior(hyper)
        gradient[:, :-2] += self.structure.pull_back(positions, at, partials)
        gradient[:, self.hyper] += integrated.in_hyper + in_hyper
        return by_class.log_scale + integrated.value + of_hyper + of_tests, gradient

    def positions(self, at: PatternParameters, strength: Array, curves: Array) -> Array:
        """Start with a spread of 1, and a fifth of the populations free."""
        typical = at._replace(prevalence=at.prevalence.mean(axis=1, keepdims=True))
        hyper = np.tile([0, logit(0.2)], (len(curves), 1))
        return np.hstack([super().positions(typical, strength, curves), hyper])

    def drawn(self, positions: Array, rng: np.random.Generator) -> PatternParameters:
        parts = []
        for own in np.array_split(positions, -(-len(positions) // _DRAWS_AT_ONCE)):
            by_class = ClassLikelihoods(self, self.structure.parameters(own), self.precision)
            parts.append(self.hierarchy.draw(by_class.probabilities, own[:, self.hyper], rng))
        diseased = np.vstack(parts)
        return self.structure.parameters(positions)._replace(
            prevalence=np.stack([1 - diseased, diseased], 2)
        )


class InPooledCuts:
    """The same posterior, with each continuous test in the coordinates of `Assay.to_pooled`.

    `sizes` holds the (classes,) subjects, which need only be roughly right.
    """

    def __init__(self, target: PatternPosterior, sizes: Array) -> None:
        self.target = target
        self.shares = (sizes[None] + 1) / (sizes + 1).sum()
        self.assays = [(assay, place) for _, assay, place in target.structure.assays()]

    def pooled(self, positions: Array) -> Array:
        """Turn the target's (batch, coordinates) positions into these."""
        positions = positions.copy()
        for assay, place in self.assays:
            positions[:, place] = assay.to_pooled(positions[:, place], self.shares)
        return positions

    def unpooled(self, positions: Array) -> tuple[Array, list[Unpooled]]:
        """Return the target's positions, and each continuous test's part."""
        parts = [
            assay.from_pooled(positions[:, place], self.shares) for assay, place in self.assays
        ]
        positions = positions.copy()
        for (_, place), part in zip(self.assays, parts, strict=True):
            positions[:, place] = part.coordinates
        return positions, parts

    def log_density(self, positions: Array) -> Array:
        positions, parts = self.unpooled(positions)
        return self.target.log_density(positions) + sum(part.log_jacobian for part in parts)

    def gradient(self, positions: Array) -> Array:
        positions, parts = self.unpooled(positions)
        return self._pulled_back(self.target.gradient(positions), parts)

    def both(self, positions: Array) -> tuple[Array, Array]:
        positions, parts = self.unpooled(positions)
        value, gradient = both(self.target, positions)
        return value + sum(part.log_jacobian for part in parts), self._pulled_back(gradient, parts)

    def _pulled_back(self, gradient: Array, parts: list[Unpooled]) -> Array:
        for (_, place), part in zip(self.assays, parts, strict=True):
            gradient[:, place] = part.pull_back(gradient[:, place])
        return gradient


def _likely_pairs(target: PatternPosterior, point: Array) -> Array:
    """Return (pairs, 2) tests: all, or of many those that agree most beyond their class.

    With r_ijk the severity of row i's result of test j, less its mean in class k at the (size,)
    `point`, and w_ik the row's subjects in that class, the score is Σ w r_j r_l / √Σ w r_j² r_l².
    """
    first, second = np.triu_indices(target.study.n_tests, 1)
    pairs = np.column_stack([first, second])
    if target.study.n_tests <= MANY_TESTS:
        return pairs
    coding = target.structure.coding
    at = target.structure.parameters(point[None])
    subjects = target.likelihood.responsibilities(at.for_factors()) * target.counts
    codes = coding.codes(target.likelihood.study.values)
    means = (at.rates[0] * coding.severity).sum(axis=2, keepdims=True)
    residuals = (np.take_along_axis(coding.severity, codes, axis=1) - means) * (codes != MISSING)
    products, squares = (
        ((subjects * r) @ r.swapaxes(1, 2)).sum(axis=0) for r in (residuals, residuals**2)
    )
    scores = (products / np.sqrt(squares + 1e-12))[first, second]
    return pairs[np.argsort(-scores)[:_LIKELY_PAIRS]]


def pair_modes(target: PatternPosterior, point: Array) -> Array:
    """Return the (modes, size) modes of a flexible posterior in which one pair is dependent.

    A fit that overlooks the dependence takes the pair's agreement for the disease. Chains that
    start from it seldom leave, however much better the pair explains the data. So from the (size,)
    `point` each pair's loadings are held at the centre of their prior, and the rest is maximised.
    """
    structure = target.structure
    n_tests = target.study.n_tests
    loadings = structure.places.loadings
    pairs = _likely_pairs(target, point)

    def starts(pairs: Array) -> Array:
        points = np.tile(point, (len(pairs), 1))
        points[:, loadings] = around_pairs(pairs, structure.n_classes, n_tests)
        return points

    def with_fixed_loadings(points: Array, _: Array) -> tuple[Array, Array]:
        value, gradient = both(target, points)
        gradient[:, loadings] = 0
        return value, gradient

    batches = np.array_split(pairs, -(-len(pairs) // CHAINS_PER_BATCH))
    densities = np.concatenate([target.log_density(starts(batch)) for batch in batches])
    points = starts(pairs[np.argsort(-densities)[:_CANDIDATE_PAIRS]])
    points, densities = maximise(
        with_fixed_loadings, points, np.tile(target.study.counts, (len(points), 1)), 0.02
    )
    order = np.argsort(-densities)
    return points[order[densities[order] >= densities.max() - _PLAUSIBLE_PAIR]]
