"""What is maximised, and what is sampled, for a model in the coordinates of `Structure`."""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from ...._beliefs import beta_log_density, beta_partials
from ...._checks import Array
from ...._distributions.discrete import sum_by
from ...._factors.categorical import default_counts
from ...._factors.default_priors import RATERS_LEVEL, RIGHT_END_COUNTS, SPREAD_LOG_SD, TYPICAL_SD
from ...._factors.dependence import around_pairs, flexible_prior, half_normal_prior
from ...._factors.populations import Hierarchy, best_prevalences
from ...._inference.bfgs import maximise
from ...._inference.grids import exchangeable
from ...._inference.run import CHAINS_PER_BATCH
from ...._study import Study
from .structure import PatternParameters, Structure

# With at most so many results, single precision gives the log-likelihood to within 0.01.
_FEW_RESULTS = 100_000

_RIDGE = 1e-9  # keeps the coordinates of an estimate on the boundary finite
_LARGEST_LOG_LOADING = 2.5  # beyond it a test is all but a function of u
_LARGEST = 30_000  # subjects in a population, whose grid would grow too fine
_DRAWS_AT_ONCE = 100
_CANDIDATES = 21  # pairs that are climbed: all of them, for up to seven tests
_WITHIN = 6.0  # of the best pair's log density


class Objective:
    """What the best fit maximises, as a function of (batch, size) coordinates. It is the sum of

    - the log-likelihood;
    - the log of any stated prior, as a density of the probabilities;
    - the log of the continuous tests' prior, which keeps their curves from the extremes;
    - a trace of a ridge, which keeps an estimate on the boundary at finite coordinates;
    - a quadratic penalty on log loadings beyond `_LARGEST_LOG_LOADING`.
    """

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        self.structure, self.study, self.spacing = structure, study, spacing
        coding, patterns, self.pattern = structure.coding, study, np.arange(len(study.counts))
        self.merges = bool(coding.assays or (study.covariates.size and not coding.populations))
        if self.merges:
            patterns, self.pattern = coding.merged(study)
        self.likelihood, self.counts = structure.likelihood(patterns, spacing), patterns.counts
        self.stated = [each for each in structure.stated() if each[2].exact is None]

    def __call__(self, coordinates: Array, weights: Array) -> tuple[Array, Array]:
        """Return the (batch,) value and its gradient. A beta's shape below 1 counts as 1."""
        at = self.structure.parameters(coordinates)
        value, partials = self._log_likelihood(at, weights)
        value += self._add_beliefs(at, partials, least=0.0)
        gradient = self.structure.pull_back(coordinates, at, partials) - _RIDGE * coordinates
        value += self._add_curves(coordinates, gradient)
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
        self, at: PatternParameters, weights: Array
    ) -> tuple[Array, PatternParameters]:
        """Return its (batch,) value and its derivatives, for (batch or 1, rows) weights."""
        parameters = at.for_factors()
        if self.merges:
            weights = sum_by(self.pattern, len(self.counts), weights)
        weights = np.broadcast_to(weights, (len(at.rates), weights.shape[1]))
        sums, value = self.likelihood.e_step(parameters, weights)
        return value, at.like(self.likelihood.gradient(parameters, sums))

    def _add_curves(self, coordinates: Array, gradient: Array) -> Array:
        """Return the continuous tests' log prior, and add its derivatives to `gradient`."""
        value = np.zeros(len(coordinates))
        for _, assay, place in self.structure.assays():
            own, in_own = assay.log_prior(coordinates[:, place])
            value += own
            gradient[:, place] += in_own
        return value

    def _add_beliefs(
        self, at: PatternParameters, partials: PatternParameters, least: float
    ) -> Array:
        """Return Σ (a - 1) log p + (b - 1) log(1 - p), and add its derivatives to `partials`."""
        value = np.zeros(len(at.rates))
        for name, (*row, column), belief in self.stated:
            probabilities = getattr(at, name)[(slice(None), *row)]
            in_probabilities = getattr(partials, name)[(slice(None), *row)]
            others = np.arange(probabilities.shape[1]) != column
            p, rest = probabilities[:, column] + 1e-300, probabilities @ others + 1e-300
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

    The log ratios of the populations that are `alike` are exchangeable, as are many `raters`'.
    Other prevalences and the pairs' dependence are flat, and the rates have `default_counts`. A
    stated beta multiplies a flat prior. With log ratios as coordinates, Dirichlet(counts) is Π
    p^counts.
    """

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        super().__init__(structure, study, spacing)
        rough = len(structure.sharing) and study.n_subjects * study.n_tests <= _FEW_RESULTS
        self.precision = np.float32 if rough else float
        severity = structure.coding.severity
        self.rate_counts = default_counts(structure.coding) * np.ones((structure.n_classes, 1, 1))
        if structure.form == "flexible":
            self.rate_counts[0] += (
                RIGHT_END_COUNTS * default_counts(structure.coding) * (1 - severity)
            )
            self.rate_counts[-1] += RIGHT_END_COUNTS * default_counts(structure.coding) * severity
            for name, index, _ in structure.stated():
                if name == "rates":
                    self.rate_counts[index[:2]] = default_counts(structure.coding)[index[1]]
        self.rate_counts[:, structure.coding.continuous] = 0
        self.prevalence_counts = np.ones((structure.coding.n_populations, 1))
        self.prevalence_counts[structure.alike] = 0
        self.rate_counts[:, structure.raters] = 0

        # Each group of exchangeable coordinates, with the prior mean of its level.
        self.exchangeable, last = [], structure.n_classes - 1
        for k in range(structure.n_classes):
            if structure.alike and k:
                places = [structure.position("prevalence", (g, k)) for g in structure.alike]
                self.exchangeable.append((places, 0.0))
            if structure.raters:
                places = [structure.position("rates", (k, j, 1)) for j in structure.raters]
                self.exchangeable.append((places, RATERS_LEVEL * (2 * k / last - 1)))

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
        structure, places = self.structure, self.structure.places
        value, gradient = self._add_beliefs(at, partials, least=-1.0), np.zeros(positions.shape)
        for p, in_p, counts in (
            (at.prevalence + 1e-300, partials.prevalence, self.prevalence_counts),
            (at.rates + 1e-300, partials.rates, self.rate_counts),
        ):
            value += (counts * np.log(p)).reshape(len(p), -1).sum(axis=1)
            in_p += counts / p

        value += self._add_curves(positions, gradient)
        for own_places, centre in self.exchangeable:
            own, gradient[:, own_places] = exchangeable(
                positions[:, own_places] - centre, TYPICAL_SD, SPREAD_LOG_SD
            )
            value += own

        logs = positions[:, places.loadings]
        if structure.pairs:  # flat in t is t (1 - t) in logit t
            t = at.dependence.reshape(len(positions), -1)
            value += np.log(t * (1 - t)).sum(axis=1)
            gradient[:, places.dependence] = 1 - 2 * t
        if structure.form == "flexible":
            own, in_logs = flexible_prior(logs.reshape(at.loadings.shape))
            value, gradient[:, places.loadings] = value + own, in_logs.reshape(logs.shape)
        elif logs.size:
            own, gradient[:, places.loadings] = half_normal_prior(logs)
            value += own
        return np.where(self.in_order(at), value, -np.inf), gradient


def sums_out(structure: Structure, study: Study) -> bool:
    """Whether the posterior sums each prevalence out, and lets populations be free of disease."""
    if not structure.hierarchical or structure.n_classes > 2 or structure.beliefs.prevalence:
        return False
    if structure.of_subgroups:
        return False
    return bool(structure.population_sizes(study, study.counts[None]).max() <= _LARGEST)


class ClassChances:
    """The patterns' chances in each class, at some parameters of a pooled `Objective`."""

    def __init__(self, objective: Objective, at: PatternParameters) -> None:
        self.likelihood, self.at = objective.likelihood, at
        self.parameters = at._replace(prevalence=np.ones_like(at.prevalence)).for_factors()
        self.joint, log_scales = self.likelihood.shares_by_node(self.parameters)
        self.log_scale = log_scales @ objective.counts
        self.chances = self.joint.sum(axis=0)  # (2, batch, patterns), adding up to 1

    def partials(self, in_chances: Array, in_panel: Array) -> PatternParameters:
        """Carry a derivative in the chances to the tests' parameters. `in_panel` is (patterns,)."""
        sums = self.likelihood.sums_of(self.joint * (in_chances + in_panel))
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

    def _log_likelihood(self, at: PatternParameters, _: Array) -> tuple[Array, PatternParameters]:
        found = ClassChances(self, at)
        value, in_chances, _ = best_prevalences(found.chances, self.table)
        return value + found.log_scale, found.partials(in_chances, self.panel)

    def prevalences(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the (batch, populations, 2) best prevalences, and the log-likelihoods there."""
        found = ClassChances(self, self.structure.parameters(coordinates))
        value, _, ill = best_prevalences(found.chances, self.table)
        return np.stack([1 - ill, ill], axis=2), value + found.log_scale


class HerdPosterior(PatternPosterior):
    """The pooled prevalence's coordinate is the hierarchy's μ. Log σ and logit ω come last."""

    def __init__(self, structure: Structure, study: Study, spacing: float) -> None:
        super().__init__(structure.pooled, study, spacing)
        table, self.panel = _tables(structure, study, self)
        self.hierarchy = Hierarchy(table)
        self.hyper = np.append(self.structure.places.prevalence, self.structure.size + np.arange(2))

    def log_density(self, positions: Array) -> Array:
        at, hyper = self.structure.parameters(positions), positions[:, self.hyper]
        found = ClassChances(self, at)
        value = found.log_scale + self.hierarchy.log_likelihood(found.chances, hyper)
        value += self.hierarchy.log_prior(hyper)[0]
        return value + self._log_prior(positions, at, at.like({}))[0]

    def gradient(self, positions: Array) -> Array:
        at, hyper = self.structure.parameters(positions), positions[:, self.hyper]
        found = ClassChances(self, at)
        integrated = self.hierarchy.integrate(found.chances, hyper)
        partials = found.partials(integrated.in_chances, self.panel)
        gradient = self._log_prior(positions, at, partials)[1]
        gradient[:, :-2] += self.structure.pull_back(positions, at, partials)
        gradient[:, self.hyper] += integrated.in_hyper + self.hierarchy.log_prior(hyper)[1]
        return gradient

    def positions(self, at: PatternParameters, strength: Array, curves: Array) -> Array:
        """Start with a spread of 1, and a fifth of the populations free."""
        typical = at._replace(prevalence=at.prevalence.mean(axis=1, keepdims=True))
        hyper = np.tile([0, logit(0.2)], (len(curves), 1))
        return np.hstack([super().positions(typical, strength, curves), hyper])

    def drawn(self, positions: Array, rng: np.random.Generator) -> PatternParameters:
        parts = []
        for own in np.array_split(positions, -(-len(positions) // _DRAWS_AT_ONCE)):
            chances = ClassChances(self, self.structure.parameters(own)).chances
            parts.append(self.hierarchy.draw(chances, own[:, self.hyper], rng))
        ill = np.vstack(parts)
        return self.structure.parameters(positions)._replace(prevalence=np.stack([1 - ill, ill], 2))


def pair_modes(target: PatternPosterior, point: Array) -> Array:
    """Return (modes, size) coordinates of the likeliest pairs, given those (size,) of any fit.

    Each pair's loadings are held at the centre of their prior, and the rest is maximised.
    """
    structure, n_tests = target.structure, target.study.n_tests
    loadings, pairs = structure.places.loadings, np.column_stack(np.triu_indices(n_tests, 1))

    def starts(pairs: Array) -> Array:
        points = np.tile(point, (len(pairs), 1))
        points[:, loadings] = around_pairs(pairs, structure.n_classes, n_tests)
        return points

    def held(points: Array, _: Array) -> tuple[Array, Array]:
        gradient = target.gradient(points)
        gradient[:, loadings] = 0
        return target.log_density(points), gradient

    batches = np.array_split(pairs, -(-len(pairs) // CHAINS_PER_BATCH))
    densities = np.concatenate([target.log_density(starts(batch)) for batch in batches])
    points = starts(pairs[np.argsort(-densities)[:_CANDIDATES]])
    points, densities = maximise(held, points, np.tile(target.study.counts, (len(points), 1)), 0.02)
    order = np.argsort(-densities)
    return points[order[densities[order] >= densities.max() - _WITHIN]]
