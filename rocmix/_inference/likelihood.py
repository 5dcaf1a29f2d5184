"""The E-step and the M-step for any list of factors, on a whole batch at once.

P(subject i, class k) is the product of the factors. A subject's features are 1 and then each
factor's own. The state that EM iterates holds their sums by class, flattened, and then the
factors' shared values. It has shape (features * classes + shared, batch).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._checks import Array
from .._study import Study
from .factor import EMFactor, Factor, MayBeIncomplete, MissingResults, MovesFeatures
from .parameters import Parameters, Statistics, add_partials
from .tiles import (
    Tile,
    combine,
    expected_subjects,
    expected_subjects_by_odds,
    exponentiate,
    join_features,
    make_tiles,
    single_precision_sums,
    stack_features,
    sum_features,
)

_ROUGH_ENOUGH = 1e4  # a larger coefficient of the tests, as in a needle of a class, loses too much

# Lists the factors of a study, or of a part of it.
Specification = Callable[[Study], Sequence[Factor]]


@dataclass(frozen=True)
class Settings:
    """How EM runs."""

    shrinkage: float = 0.0  # pseudo-subjects: see `EMFactor.m_step`
    tol: float = 1e-8
    max_iter: int = 5000
    accelerate: bool = True


def _slices(first: int, sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]


class Likelihood:
    """The likelihood of one study under a list of factors."""

    def __init__(self, study: Study, specification: Specification, settings: Settings) -> None:
        self.study = study
        self.specification = specification
        self.settings = settings
        self.n_classes = study.n_classes
        self._load(specification(study))

    def _load(self, factors: Sequence[Factor], n_rows: int | None = None) -> None:
        self.factors, self.n_rows = factors, n_rows or len(self.study.counts)
        self.studies: Array | None = None
        self.em_factors = [factor for factor in factors if isinstance(factor, EMFactor)]
        self.moving = {i: f for i, f in enumerate(factors) if isinstance(f, MovesFeatures)}
        self.n_nodes = max(factor.n_nodes for factor in factors)

        sizes = [factor.n_features for factor in factors]
        working = sizes.copy()
        shared = [0] * len(factors)
        for i, factor in self.moving.items():
            working[i] = factor.n_working_features
            shared[i] = len(factor.starting_shared)
        self.places = _slices(1, sizes)
        self.working_places = _slices(1, working)
        self.shared_places = _slices(0, shared)
        self.n_features = self.places[-1].stop
        self.classes_known = any(factor.fixes_classes for factor in self.em_factors)
        self.fixed_features = not self.moving
        may_lack = ((i, f) for i, f in enumerate(factors) if isinstance(f, MayBeIncomplete))
        self.incomplete = next(((i, f) for i, f in may_lack if not f.complete), None)
        # With nothing latent, one E-step and one M-step give the fit.
        self.closed_form = self.classes_known and self.fixed_features and self.incomplete is None
        self._odds_are_safe = not any(factor.rules_out_classes for factor in factors)
        self.starting_features = self._starting_features()

    def _starting_features(self) -> Array:
        """Build the features a block of rows at a time, so that they are held only once."""
        features = None
        for tile in make_tiles(1, self.n_rows):
            block = stack_features([f.features(None, Tile(rows=tile.rows)) for f in self.factors])
            if block.shape[-1] == self.n_rows:
                return block
            if features is None:
                features = np.empty((*block.shape[:-1], self.n_rows))
            features[..., tile.rows] = block
        assert features is not None
        return features

    def _arguments(self) -> tuple[Study, Specification, Settings]:
        """Return what a pickle holds. The features are made again."""
        return self.study, self.specification, self.settings

    # The state

    def sums(self, state: Array) -> Array:
        """Return (features, classes, batch). The first feature's sums are the class sizes."""
        size = self.n_features * self.n_classes
        return state[:size].reshape(self.n_features, self.n_classes, -1)

    def shared(self, state: Array) -> Array:
        return state[self.n_features * self.n_classes :]

    def state(self, sums: Array, shared: Array | None = None) -> Array:
        """Return the state with these sums. Without `shared`, the factors' starting values."""
        n_batch = sums.shape[-1]
        if self.fixed_features:
            return sums.reshape(-1, n_batch)
        if shared is None:
            starts = [factor.starting_shared for factor in self.moving.values()]
            shared = np.concatenate(starts).repeat(n_batch, axis=1)
        return np.concatenate([sums.reshape(-1, n_batch), shared])

    def statistics(self, sums: Array, shared: Array | None = None) -> list[Statistics]:
        """Return each factor's part of the sums and of the shared values."""
        shared = sums[:0, 0] if shared is None else shared
        places = zip(self.places, self.shared_places, strict=True)
        return [Statistics(sums[0], sums[own], shared[own_shared]) for own, own_shared in places]

    def reorder(self, state: Array, order: Array) -> Array:
        """Relabel the classes of each member; `order` has shape (classes, batch)."""
        sums = np.take_along_axis(self.sums(state), order[None], axis=1)
        return self.state(sums, self.shared(state))

    # The two steps

    def parameters(self, state: Array) -> Parameters:
        """The M-step: return the parameters that the state's statistics give."""
        parameters: Parameters = {}
        statistics = self.statistics(self.sums(state), self.shared(state))
        for factor, own in zip(self.em_factors, statistics, strict=True):
            parameters.update(factor.m_step(own, self.settings.shrinkage))
        return parameters

    def e_step(self, parameters: Parameters, weights: Array) -> tuple[Array, Array]:
        """Return the (features, nodes * classes, batch) sums, and the (batch,) log-likelihood."""
        return self._sum_over_tiles(parameters, weights, working=False)

    def gradient(self, parameters: Parameters, sums: Array) -> Parameters:
        """Return the log-likelihood's slopes in the parameters, given the E-step's sums there."""
        by_node = sums.reshape(len(sums), self.n_nodes, self.n_classes, -1)
        by_class = by_node.sum(axis=1) if self.n_nodes > 1 else sums
        slopes: Parameters = {}
        for factor, place in zip(self.factors, self.places, strict=True):
            own = by_node if factor.n_nodes > 1 else by_class
            add_partials(
                slopes, factor.gradient(parameters, Statistics(own[0], own[place], own[:0]))
            )
        return slopes

    def rough_sums(self, parameters: Parameters, counts: Array) -> Array:
        """Return the E-step's sums for (rows,) counts, quickly and to some five digits."""
        n_batch = parameters["proportions"].shape[-1]
        if self.closed_form and self.starting_features.ndim == 2:
            sums = self.starting_features @ (self.study.membership * counts).T
            return np.broadcast_to(sums[..., None], (*sums.shape, n_batch))
        if self.incomplete is None and self.starting_features.ndim == 2 and self.fixed_features:
            coefficients = self.coefficients(parameters)
            of_tests = np.abs(coefficients[..., : self.places[1].stop])
            # A few paths may diverge.
            if of_tests.max() < _ROUGH_ENOUGH or (
                np.count_nonzero(of_tests.max(axis=(0, 2)) > _ROUGH_ENOUGH) < n_batch / 4
            ):
                return single_precision_sums(coefficients, self.starting_features, counts)
        return self.e_step(parameters, np.broadcast_to(counts, (n_batch, len(counts))))[0]

    def log_likelihood(self, parameters: Parameters, weights: Array) -> Array:
        """Return the (batch,) log-likelihood alone."""
        coefficients = self.coefficients(parameters)
        total = np.zeros(len(weights))
        for tile in self.tiles(len(weights)):
            total[tile.members] += self._tile(coefficients, parameters, weights, tile)[1]
        return total + self._log_jacobian(parameters, weights)

    def em_step(self, state: Array, weights: Array) -> tuple[Array, Array]:
        """Return the next state, and the log-likelihood of this one."""
        parameters = self.parameters(state)
        sums, log_likelihood = self.working_sums(parameters, weights)
        return self.improve(sums, parameters), log_likelihood

    def working_sums(self, parameters: Parameters, weights: Array) -> tuple[Array, Array]:
        """The E-step for `improve`. With fixed features it is `e_step`."""
        return self._sum_over_tiles(parameters, weights, working=not self.fixed_features)

    def improve(self, working_sums: Array, parameters: Parameters) -> Array:
        """Return the next state, after each factor has moved its shared values."""
        if self.fixed_features:
            return self.state(working_sums)
        sizes = working_sums[0]
        improved = []
        for i, place in enumerate(self.working_places):
            own = Statistics(sizes, working_sums[place], sizes[:0])
            if i in self.moving:
                own = self.moving[i].improve(own, parameters, self.settings.shrinkage)
            improved.append(own)
        sums = np.concatenate([sizes[None], *(own.sums for own in improved)])
        return self.state(sums, np.concatenate([own.shared for own in improved]))

    def responsibilities(self, parameters: Parameters) -> Array:
        """Return each row's class probabilities, of shape (classes, batch, rows)."""
        coefficients = self.coefficients(parameters)
        weights = np.ones((coefficients.shape[1], self.n_rows))
        if self.n_nodes == 1:
            return self._tile(coefficients, parameters, weights, Tile(studies=self.studies))[0]
        responsibilities = np.empty((self.n_classes, *weights.shape))
        for tile in self.tiles(len(weights)):
            own = self._tile(coefficients, parameters, weights, tile)[0]
            by_node = own.reshape(self.n_nodes, self.n_classes, *own.shape[1:])
            responsibilities[:, tile.members, tile.rows] = by_node.sum(axis=0)
        return responsibilities

    def row_log_likelihoods(self, parameters: Parameters, precision: type = float) -> Array:
        """Return (batch, rows): log Σ_nodes Σ_k Π factors, for complete rows of fixed features."""
        coefficients: Array = self.coefficients(parameters).astype(precision, copy=False)
        result = np.empty((coefficients.shape[1], self.n_rows))
        for tile in self.tiles(len(result)):
            features: Array = tile.of(self.starting_features).astype(precision, copy=False)
            log_joint = combine(coefficients[:, tile.members], features)
            result[tile.members, tile.rows] = exponentiate(log_joint)[1]
        return result

    def shares_by_node(
        self, parameters: Parameters, precision: type = float
    ) -> tuple[Array, Array]:
        """Return the (nodes, classes, batch, rows) shares of each row, and its log-likelihood.

        With `sums_of`, it is an E-step whose subjects the caller weights. Features must be fixed.
        """
        coefficients: Array = self.coefficients(parameters).astype(precision, copy=False)
        joint = combine(coefficients, self.starting_features.astype(precision, copy=False))
        total, log_likelihoods = exponentiate(joint)
        joint /= total.astype(precision, copy=False)
        return joint.reshape(self.n_nodes, self.n_classes, *total.shape), log_likelihoods

    def sums_of(self, subjects: Array) -> Array:
        """Return the E-step's sums, for (nodes, classes, batch, rows) subjects."""
        flat = subjects.reshape(-1, *subjects.shape[2:])
        sums = sum_features(flat, self.starting_features.astype(flat.dtype, copy=False))
        return np.ascontiguousarray(sums.transpose(2, 0, 1), dtype=float)

    # Their parts

    def coefficients(self, parameters: Parameters) -> Array:
        """Return (nodes * classes, batch, features), in which the log joint density is linear."""
        n_batch = parameters["proportions"].shape[-1]
        result = np.zeros((self.n_features, self.n_nodes, self.n_classes, n_batch))
        for factor, place in zip(self.factors, self.places, strict=True):
            intercepts, slopes = factor.coefficients(parameters)
            by_node = result[place] if factor.n_nodes > 1 else result[place].swapaxes(0, 1)
            by_node[...] = slopes
            result[0] += intercepts
        return result.reshape(self.n_features, -1, n_batch).transpose(1, 2, 0)

    def tiles(self, n_batch: int) -> Iterator[Tile]:
        return make_tiles(n_batch, self.n_rows, self.studies, self.n_nodes)

    def features(self, parameters: Parameters, tile: Tile) -> Array:
        """Return a tile's features, with the 1 first."""
        if self.fixed_features:
            return tile.of(self.starting_features)
        return stack_features([factor.features(parameters, tile) for factor in self.factors])

    def working_features(self, features: Array, parameters: Parameters, tile: Tile) -> list[Array]:
        """Return, in blocks, the features whose sums `improve` needs."""
        if self.fixed_features:
            return [features]
        blocks = [features[..., :1, :]]
        for i, place in enumerate(self.places):
            own = features[..., place, :]
            if i in self.moving:
                blocks.append(self.moving[i].working_features(own, parameters, tile))
            elif own.shape[-2]:
                blocks.append(own)
        return blocks

    def missing_results(
        self, features: Array, parameters: Parameters, tile: Tile
    ) -> MissingResults | None:
        """Return the distribution of what a tile's rows lack, if they lack anything."""
        if self.incomplete is None:
            return None
        i, factor = self.incomplete
        return factor.missing_results(features[..., self.places[i], :], parameters, tile)

    def incomplete_scores(self, features: Array, working: bool) -> tuple[Array, int]:
        """Return the scores that `missing_results` completes, and where their moments begin."""
        assert self.incomplete is not None
        i, factor = self.incomplete
        first = (self.working_places if working else self.places)[i].start
        last = first + factor.n_scores(working)
        return features[..., first:last, :], first

    def _sum_over_tiles(
        self, parameters: Parameters, weights: Array, working: bool
    ) -> tuple[Array, Array]:
        coefficients = self.coefficients(parameters)
        n_sums = self.working_places[-1].stop if working else self.n_features
        sums = np.zeros((len(coefficients), len(weights), n_sums))
        log_likelihood = np.zeros(len(weights))
        for tile in self.tiles(len(weights)):
            subjects, part, features, missing_results = self._tile(
                coefficients, parameters, weights, tile
            )
            log_likelihood[tile.members] += part
            if working:
                blocks = self.working_features(features, parameters, tile)
                own = np.concatenate([sum_features(subjects, block) for block in blocks], -1)
                features = join_features(blocks) if missing_results else features
            else:
                own = sum_features(subjects, features)
            if missing_results:
                scores, first = self.incomplete_scores(features, working)
                added = missing_results.added_sums(scores, subjects)
                own[..., first : first + added.shape[-1]] += added
            sums[:, tile.members] += own
        return sums.transpose(2, 0, 1), log_likelihood + self._log_jacobian(parameters, weights)

    def _tile(
        self, coefficients: Array, parameters: Parameters, weights: Array, tile: Tile
    ) -> tuple[Array, Array, Array, MissingResults | None]:
        """Return a tile's expected subjects, log-likelihood, features, and what its rows lack."""
        features = self.features(parameters, tile)
        missing_results = self.missing_results(features, parameters, tile)
        coefficients = coefficients[:, tile.members]
        weights = weights[tile.members, tile.rows]
        if self._odds_are_safe and features.ndim == 2 and not missing_results:
            return *expected_subjects_by_odds(coefficients, features, weights), features, None
        offsets = (
            missing_results.log_ratios((self.n_classes, *weights.shape))
            if missing_results
            else None
        )
        return (
            *expected_subjects(coefficients, features, weights, offsets),
            features,
            missing_results,
        )

    def _log_jacobian(self, parameters: Parameters, weights: Array) -> Array | float:
        if self.fixed_features:
            return 0.0
        whole = Tile(studies=self.studies)
        return sum(each.log_jacobian(parameters, weights, whole) for each in self.moving.values())

    # Variants

    def with_settings(self, **changes: Any) -> Likelihood:
        variant = self._copy()
        variant.settings = replace(self.settings, **changes)
        return variant

    def with_studies(self, factors: Sequence[Factor], n_rows: int) -> Likelihood:
        """Give each member its own simulated study: the factors' data have the batch first."""
        variant = self._copy()
        variant._load(factors, n_rows)
        return variant

    def select(self, members: Array) -> Likelihood:
        """Follow the batch as members leave it. That matters if they have their own studies."""
        if self.starting_features.ndim == 2:
            return self
        variant = self._copy()
        if self.fixed_features:
            variant.starting_features = self.starting_features[members]
        else:
            everyone = np.arange(len(self.starting_features))
            variant.studies = (everyone if self.studies is None else self.studies)[members]
        return variant

    def _copy(self) -> Likelihood:
        variant = object.__new__(type(self))
        vars(variant).update(vars(self))
        return variant
