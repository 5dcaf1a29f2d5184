"""A latent-class model's factors, its parameters, and their unconstrained coordinates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from ...._beliefs import Belief
from ...._checks import Array
from ...._distributions.discrete import sum_by
from ...._factors.binormal import Assay
from ...._factors.categorical import CategoricalTests
from ...._factors.coding import MISSING, Coding
from ...._factors.dependence import DependentPairs, RandomEffectTests
from ...._factors.prevalence import PopulationProportions
from ...._factors.reference import ExactReference
from ...._inference.factor import Factor
from ...._inference.likelihood import Likelihood, Settings
from ...._inference.parameters import Parameters
from ...._study import Study

# "flexible" gives every test its own loading in every class.
Form = Literal["none", "shared", "by-class", "flexible", "pairs"]

_FACTOR_NAMES = ("proportions", "rates", "loadings", "dependence")
_FEWEST_EXCHANGEABLE = 3  # populations; one or two have flat priors
_FEWEST_RATERS = 10  # with fewer, flat priors on their rates do not add up to much
_FARTHEST_LOGIT = 28.0  # stands for a rate that is known to be 0 or 1


@dataclass(frozen=True, eq=False)
class PatternFactors:
    """A `Specification`. With neither a `spacing` nor `pairs`, the tests are independent."""

    coding: Coding
    spacing: float | None = None  # of a random effect's nodes
    pairs: tuple[tuple[int, int], ...] = ()
    panel: bool = False  # the labelled subjects are of no population

    def __call__(self, study: Study) -> list[Factor]:
        coding = self.coding
        labelled = bool(study.verified.any())
        in_population = coding.population(study.values) == np.arange(coding.n_populations)[:, None]
        in_population &= ~(study.verified & self.panel)
        factors: list[Factor] = [PopulationProportions(in_population)]
        if self.spacing is None:
            factors.append(CategoricalTests(coding, study.tests, study.counts, not labelled))
        else:
            factors.append(RandomEffectTests(coding, study.tests, self.spacing))
        if self.pairs:
            factors.append(DependentPairs(coding, study.tests, self.pairs))
        if labelled:
            factors.append(ExactReference(study.membership, bool(study.verified.all())))
        return factors


@dataclass(frozen=True)
class Beliefs:
    """The stated priors: by test, and by (population, class)."""

    sensitivity: Mapping[int, Belief] = field(default_factory=dict)
    specificity: Mapping[int, Belief] = field(default_factory=dict)
    prevalence: Mapping[tuple[int, int], Belief] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.sensitivity or self.specificity or self.prevalence)


class StatedPrior(NamedTuple):
    """A prior on one probability of `PatternParameters`."""

    name: str  # "prevalence" or "rates"
    place: tuple[int, ...]  # (population, class), or (class, test, level)
    prior: Belief


class PatternParameters(NamedTuple):
    """The batch is the first axis of each. Gradients come in the same shapes."""

    prevalence: Array  # (batch, populations, classes)
    rates: Array  # (batch, classes, tests, levels), averaged over the random effect
    loadings: Array  # b: (batch, classes, tests)
    dependence: Array  # (batch, classes, pairs): a covariance, as a share of its largest value

    def for_factors(self) -> Parameters:
        """Return the same by the factors' names, with the axes reversed."""
        return {name: values.T for name, values in zip(_FACTOR_NAMES, self, strict=True)}

    def like(self, partials: Parameters) -> PatternParameters:
        """Return the factors' derivatives in these shapes. One that no factor gave is 0."""
        pairs = zip(_FACTOR_NAMES, self, strict=True)
        return PatternParameters(
            *(partials[name].T if name in partials else np.zeros_like(own) for name, own in pairs)
        )


@dataclass(frozen=True, eq=False)
class Structure:
    """Coordinates have shape (batch, size). In order they are

    - the log ratios of the prevalence, and then of the rates, against the first class or level;
    - the logs of the distinct loadings;
    - the logits of the pairs' dependence;
    - those of each continuous test's `Assay`, in the place of its rates.

    A value that is known exactly has no coordinate.
    """

    coding: Coding
    n_classes: int
    form: Form = "none"
    pairs: tuple[tuple[int, int], ...] = ()
    beliefs: Beliefs = field(default_factory=Beliefs)
    linked: tuple[int, ...] = ()  # a pair that is not of yes/no tests, and shares a random effect
    panel: bool = False
    of_subgroups: bool = False  # the populations are only subgroups, which identify the tests

    @cached_property
    def pooled(self) -> Structure:
        """The same with all populations as one."""
        coding = replace(self.coding, groups=np.empty(0), populations=())
        return replace(self, coding=coding, beliefs=replace(self.beliefs, prevalence={}))

    @cached_property
    def exchangeable_populations(self) -> list[int]:
        """The populations whose prevalences share a hierarchical prior."""
        stated = {population for population, _ in self.beliefs.prevalence}
        others = [g for g in range(self.coding.n_populations) if g not in stated]
        return others if len(others) >= _FEWEST_EXCHANGEABLE else []

    @cached_property
    def raters(self) -> list[int]:
        """The yes/no tests, if they are so many that their rates share hierarchical priors."""
        stated = {*self.beliefs.sensitivity, *self.beliefs.specificity}
        others = [j for j in np.flatnonzero(self.coding.yes_no).tolist() if j not in stated]
        return others if len(others) >= _FEWEST_RATERS else []

    @property
    def all_pairs(self) -> list[tuple[int, ...]]:
        return [pair for pair in (*self.pairs, self.linked) if pair]

    @property
    def hierarchical(self) -> bool:
        return bool(self.exchangeable_populations)

    def population(self, study: Study) -> Array:
        """Return (rows,) population numbers, with `MISSING` for a panel."""
        return np.where(study.verified & self.panel, MISSING, self.coding.population(study.values))

    def population_sizes(self, study: Study, weights: Array) -> Array:
        """Return (batch, populations), for weights (batch, rows)."""
        return sum_by(self.population(study) + 1, self.coding.n_populations + 1, weights)[:, 1:]

    @cached_property
    def sharing(self) -> Array:
        """Shape (distinct loadings, classes * tests): which loadings are the same."""
        n_classes = self.n_classes
        n_tests = len(self.coding.levels)
        if self.linked:
            return np.kron(np.eye(n_classes), np.isin(np.arange(n_tests), self.linked))
        distinct = {"shared": 1, "by-class": n_classes, "flexible": n_classes * n_tests}
        if self.form not in distinct:
            return np.zeros((0, n_classes * n_tests))
        size = distinct[self.form]
        return np.eye(size).repeat(n_classes * n_tests // size, axis=1)

    def likelihood(self, study: Study, spacing: float) -> Likelihood:
        """Return the likelihood of this form's factors. `spacing` is for any random effect."""
        nodes = spacing if len(self.sharing) else None
        factors = PatternFactors(self.coding, nodes, self.pairs, self.panel)
        return Likelihood(study, factors, Settings())

    def stated(self) -> list[StatedPrior]:
        """List the priors that the user stated."""
        last = self.n_classes - 1
        stated = []
        for place, prior in self.beliefs.prevalence.items():
            stated.append(StatedPrior("prevalence", place, prior))
        for test, prior in self.beliefs.sensitivity.items():
            stated.append(StatedPrior("rates", (last, test, 1), prior))
        for test, prior in self.beliefs.specificity.items():
            stated.append(StatedPrior("rates", (0, test, 0), prior))
        return stated

    @cached_property
    def _fixed(self) -> dict[str, Array]:
        """The log ratios of the prevalence and the rates, with NaN for the free ones."""
        free = self.coding.exists & ~self.coding.continuous[:, None]
        rates = np.where(free, np.nan, -np.inf)[None].repeat(self.n_classes, axis=0)
        fixed = {
            "prevalence": np.full((self.coding.n_populations, self.n_classes), np.nan),
            "rates": rates,
        }
        for ratios in fixed.values():
            ratios[..., 0] = 0
        for name, (*row, column), belief in self.stated():
            if belief.exact is not None:
                second = belief.exact if column else 1 - belief.exact
                fixed[name][(*row, 1)] = np.clip(logit(second), -_FARTHEST_LOGIT, _FARTHEST_LOGIT)
        return fixed

    @cached_property
    def _free(self) -> dict[str, Array]:
        return {name: np.isnan(ratios) for name, ratios in self._fixed.items()}

    @cached_property
    def places(self) -> PatternParameters:
        """Where each kind of parameter has its coordinates, as arrays of positions."""
        sizes = [free.sum() for free in self._free.values()]
        sizes += [len(self.sharing), self.n_classes * len(self.pairs)]
        return PatternParameters(*np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]))

    @property
    def tests_of_rates(self) -> Array:
        """The test to which each of `places.rates` belongs."""
        return np.nonzero(self._free["rates"])[1]

    @property
    def size(self) -> int:
        return self.curves.stop

    @cached_property
    def curves(self) -> slice:
        """Where all the continuous tests have their coordinates."""
        first = sum(map(len, self.places))
        return slice(first, first + sum(a.size(self.n_classes) for _, a in self.coding.assays))

    def assays(self) -> Iterator[tuple[tuple[Any, ...], Assay, slice]]:
        """Yield each continuous test's index among the rates, its assay and its coordinates."""
        first = self.curves.start
        for j, assay in self.coding.assays:
            place = slice(first, first + assay.size(self.n_classes))
            first = place.stop
            yield np.s_[:, :, j, : self.coding.n_levels[j]], assay, place

    def position(self, name: str, index: tuple[int, ...]) -> int:
        """Return the coordinate that moves the probability of `stated` with this index."""
        numbers = np.cumsum(self._free[name]).reshape(self._free[name].shape) - 1
        return int(getattr(self.places, name)[numbers[(*index[:-1], max(index[-1], 1))]])

    def parameters(self, coordinates: Array) -> PatternParameters:
        """Return the parameters at (batch, size) coordinates."""
        rates = self._probabilities("rates", coordinates)
        for index, assay, place in self.assays():
            rates[index] = assay.rates(coordinates[:, place])
        loadings = np.exp(coordinates[:, self.places.loadings]) @ self.sharing
        dependence = expit(coordinates[:, self.places.dependence])
        by_class = (len(coordinates), self.n_classes)
        return PatternParameters(
            prevalence=self._probabilities("prevalence", coordinates),
            rates=rates,
            loadings=loadings.reshape(*by_class, -1),
            dependence=dependence.reshape(*by_class, len(self.pairs)),
        )

    def _probabilities(self, name: str, coordinates: Array) -> Array:
        """Return the softmax of the prevalence's or the rates' log ratios, fixed and free."""
        # The batch is the first axis, but last in memory, as the factors need it.
        ratios = self._fixed[name].T[..., None].repeat(len(coordinates), axis=-1).T
        ratios[:, self._free[name]] = coordinates[:, getattr(self.places, name)]
        odds = np.exp(ratios - ratios.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)

    def coordinates(
        self, prevalence: Array, rates: Array, strength: Array | float, curves: Array | None = None
    ) -> Array:
        """Return coordinates with these probabilities, and `strength` for all the dependence.

        Without their own `curves`, the continuous tests get some that are near their rates.
        """
        coordinates = np.zeros((len(rates), self.size)) + strength
        for name, probabilities in (("prevalence", prevalence), ("rates", rates)):
            logs = np.log(np.maximum(probabilities, np.exp(-_FARTHEST_LOGIT)))
            coordinates[:, getattr(self.places, name)] = (logs - logs[..., :1])[:, self._free[name]]
        if curves is not None:
            coordinates[:, self.curves] = curves
            return coordinates
        overall = (prevalence / prevalence.sum(axis=2, keepdims=True)).mean(axis=1)
        for index, assay, place in self.assays():
            own = rates[index] / rates[index].sum(axis=2, keepdims=True)
            coordinates[:, place] = assay.coordinates(own, overall)
        return coordinates

    def pull_back(
        self, coordinates: Array, at: PatternParameters, partials: PatternParameters
    ) -> Array:
        """Turn derivatives in the parameters into the (batch, size) gradient in the coordinates.

        For p = softmax(x), the derivative in x_c is p_c (partial_c - Σ p partial).
        """
        n_batch = len(at.rates)
        parts = []
        for name, free in self._free.items():
            p = getattr(at, name)
            partial = getattr(partials, name)
            parts.append((p * (partial - (p * partial).sum(axis=-1, keepdims=True)))[:, free])
        parts.append((at.loadings * partials.loadings).reshape(n_batch, -1) @ self.sharing.T)
        parts.append(
            (at.dependence * (1 - at.dependence) * partials.dependence).reshape(n_batch, -1)
        )
        for index, assay, place in self.assays():
            parts.append(assay.pull_back(coordinates[:, place], partials.rates[index]))
        return np.concatenate(parts, axis=1)

    def severity(self, rates: Array) -> Array:
        """Return (batch, classes): the sum of the tests' mean severities."""
        return np.einsum("bkjc,jc->bk", rates, self.coding.severity)
