"""The best fit and the posterior of two classes in many populations, at a cost linear in those.

Both work in the coordinates of the pooled structure, which has one prevalence.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from ...._checks import Array
from ...._factors.populations import Hierarchy, best_prevalences
from ...._study import Study
from .posterior import Objective, PatternPosterior
from .structure import PatternParameters, Structure

_LARGEST = 30_000  # subjects in a population, whose grid would grow too fine
_DRAWS_AT_ONCE = 100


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
