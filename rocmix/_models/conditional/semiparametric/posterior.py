"""The semiparametric model's likelihood and posterior density, with their gradients.

With type probabilities p_i = softmax(0, β_1 · f_i, ...) and the matrix M = A C of `prior`:

    P(label r | subject i) = Σ_k p_ik M_kr

A subject without a label has the factor 1. Coefficients have shape (batch, classes - 1, features).
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ...._beliefs import Belief, beta_log_density, beta_partials
from ...._checks import Array
from ...._distributions.discrete import sum_by
from ...._logistic import SMOOTHING, fit_logistic
from ...._study import Study
from ..features import Features
from .prior import (
    COARSE_SURVEY_SHAPE,
    PRIOR_CELL,
    PRIOR_PANEL,
    SURVEY_SHAPE,
    Atypical,
    Coefficients,
    ExactLabels,
    FallibleLabels,
    Link,
    PanelLabels,
    Ridge,
)

_ROWS_PER_TILE = 1024  # sized for the processor's cache
_UNDERFLOW = -40.0  # such odds are as good as 0, and smaller ones are slow in single precision


def type_odds(coefficients: Array, features: Array) -> Array:
    """Return (classes, batch, rows): the p_ik, up to a factor for each subject."""
    n_batch, n_boundaries, _ = coefficients.shape
    odds = np.empty((n_boundaries + 1, n_batch, features.shape[1]), features.dtype)
    np.matmul(coefficients.swapaxes(0, 1).astype(features.dtype), features, out=odds[1:])
    if n_boundaries == 1:
        np.exp(np.clip(odds[1], _UNDERFLOW, -_UNDERFLOW, out=odds[1]), out=odds[1])
        odds[0] = 1
        return odds
    odds[0] = 0
    odds -= odds.max(axis=0)
    return np.exp(np.maximum(odds, _UNDERFLOW, out=odds), out=odds)


def joint_odds(coefficients: Array, features: Array, atypical: Array) -> Array:
    """Return (classes, batch, rows): P(class | tests) = Σ_t p_it A_tk, up to the same factor."""
    odds = type_odds(coefficients, features)
    mixed = np.empty_like(odds)
    np.matmul(atypical.swapaxes(1, 2), odds.swapaxes(0, 1), out=mixed.swapaxes(0, 1))
    return mixed


class LabelLikelihood:
    """Takes features (features, rows), label indicators (labels, rows) and counts (rows,)."""

    def __init__(self, features: Array, indicators: Array, counts: Array) -> None:
        labelled = indicators.any(axis=0)
        self.double = features[:, labelled], indicators[:, labelled].astype(float), counts[labelled]
        self.single = tuple(array.astype(np.float32) for array in self.double)
        self.offsets: tuple[Array | float, ...] = (0.0, 0.0)  # added to `slopes`

    def by_cells(self, cells: Array) -> LabelLikelihood:
        """Return this likelihood, with the gradient of each cell's mean features in each label.

        `cells` numbers the rows that have a label.
        """
        features, indicators, counts = self.double
        keys = cells * len(indicators) + indicators.argmax(axis=0)
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        subjects = np.bincount(index, counts)
        means = sum_by(index, len(first), features * counts) / subjects
        rough = copy.copy(self)
        rough.single = LabelLikelihood(means, indicators[:, first], subjects).single
        return rough

    def matched(self, exact: LabelLikelihood, *at: Array) -> LabelLikelihood:
        """Return this likelihood, with the mean error of its `slopes` at these draws taken out."""
        matched = copy.copy(self)
        pairs = zip(exact.slopes(*at), self.slopes(*at), strict=True)
        matched.offsets = tuple((right - own).mean(axis=0) for right, own in pairs)
        return matched

    def log_likelihood(self, coefficients: Array, matrix: Array) -> Array:
        """Return (batch,): Σ_i n_i log Σ_k p_ik M_k,label(i)."""
        total = np.zeros(len(matrix))
        by_class = matrix.swapaxes(0, 1)
        for features, indicators, counts in tiles(self.double):
            odds = type_odds(coefficients, features)
            everyone = odds.sum(axis=0)
            odds *= by_class @ indicators
            total += np.log(odds.sum(axis=0) / everyone) @ counts
        return total

    def slopes(self, coefficients: Array, matrix: Array) -> tuple[Array, Array]:
        """Return the gradients in the coefficients and in M, in single precision for speed.

        With P_i the probability of subject i's own label r, they are

            in β_k:   Σ_i n_i (p_ik M_kr / P_i - p_ik) f_i
            in M_kr:  Σ_i n_i p_ik / P_i, over the subjects with the label r
        """
        in_coefficients = np.full(coefficients.shape, self.offsets[0])
        in_matrix = np.full(matrix.shape, self.offsets[1])
        by_class = matrix.swapaxes(0, 1).astype(np.float32)
        for features, indicators, counts in tiles(self.single):
            odds = type_odds(coefficients, features)
            joint = by_class @ indicators
            joint *= odds
            over_label = counts / joint.sum(axis=0)
            residuals = joint[1:] * over_label
            residuals -= odds[1:] * (counts / odds.sum(axis=0))
            in_coefficients += (residuals @ features.T).swapaxes(0, 1)
            odds *= over_label
            in_matrix += (odds @ indicators.T).swapaxes(0, 1)
        return in_coefficients, in_matrix


def tiles(arrays: tuple[Array, ...]) -> Iterator[list[Array]]:
    """Cut arrays whose last axis is the rows into blocks that fit the processor's cache."""
    for first in range(0, arrays[0].shape[-1], _ROWS_PER_TILE):
        yield [array[..., first : first + _ROWS_PER_TILE] for array in arrays]


class PrevalenceBelief:
    """Beta densities at the model's class shares, among the subjects whom the prevalence is of.

    With T_tk = A_tk S_k, where S_k is the probability of being among them, the shares are

        π_k = Σ_i w_i (Σ_t p_it T_tk) / (Σ_t p_it Σ_l T_tl),   for weights w that sum to 1
    """

    def __init__(self, beliefs: Mapping[int, Belief], features: Array, counts: Array) -> None:
        self.classes = list(beliefs)
        self.a, self.b = np.array([(belief.a, belief.b) for belief in beliefs.values()]).T
        self.data = features[:, counts > 0], counts[counts > 0] / counts.sum()

    def shares(self, coefficients: Array, transition: Array) -> Array:
        """Return the (batch, classes) shares π."""
        by_type = np.zeros(transition.shape[:2])
        for features, weights in tiles(self.data):
            by_type += (_scaled_odds(coefficients, features, transition) @ weights).T
        return np.einsum("bt,btk->bk", by_type, transition)

    def log_density(self, coefficients: Array, transition: Array) -> Array:
        shares = self.shares(coefficients, transition)[:, self.classes]
        return beta_log_density(self.a, self.b, shares, 1 - shares).sum(axis=1)

    def slopes(self, coefficients: Array, transition: Array) -> tuple[Array, Array]:
        """Return the gradients of `log_density` in the coefficients and in T."""
        shares = self.shares(coefficients, transition)
        stated = shares[:, self.classes]
        in_shares = np.zeros_like(shares)
        in_stated, in_complement = beta_partials(self.a, self.b, stated, 1 - stated)
        in_shares[:, self.classes] = in_stated - in_complement
        gains = np.einsum("btk,bk->tb", transition, in_shares)[..., None]
        present = transition.sum(axis=2).T[..., None]
        in_coefficients = np.zeros(coefficients.shape)
        in_transition = np.zeros(transition.shape)
        for features, weights in tiles(self.data):
            odds = _scaled_odds(coefficients, features, transition)
            mean_gain = (odds * gains).sum(axis=0)
            odds *= weights
            in_log_odds = odds * (gains - present * mean_gain)
            in_coefficients += (in_log_odds[1:] @ features.T).swapaxes(0, 1)
            in_transition += odds.sum(axis=2).T[..., None] * in_shares[:, None]
            in_transition -= np.einsum("tbi,bi->bt", odds, mean_gain)[..., None]
        return in_coefficients, in_transition


class PriorCells:
    """The factor Π (p (1 - p))^c, where p is the probability of disease at each of two results.

    The coefficients' prior lets classes lie wholly apart. For a yes/no test that is a strong prior
    that it is perfect, and that every disagreement is the reference's error. This undoes it.
    """

    def __init__(self, design: Array) -> None:
        self.features = np.unique(design, axis=1)  # (features, results)

    def log_density(self, coefficients: Array) -> Array:
        log_odds = coefficients[:, 0] @ self.features
        return PRIOR_CELL * (log_odds - 2 * np.logaddexp(0, log_odds)).sum(axis=1)

    def slopes(self, coefficients: Array) -> Array:
        """Return the gradient in the coefficients: c Σ (1 - 2 p) f."""
        return -PRIOR_CELL * np.tanh(coefficients @ self.features / 2) @ self.features.T


def _scaled_odds(coefficients: Array, features: Array, transition: Array) -> Array:
    """Return (types, batch, rows): p_it / Σ_t p_it Σ_l T_tl."""
    odds = type_odds(coefficients, features)
    return odds / np.einsum("tbi,bt->bi", odds, transition.sum(axis=2))


Reference = Literal["imperfect", "exact", "panel"]

_LARGE = 2000  # rows with a label
_FEWEST_TO_MERGE = 4000  # likewise
_CELL_WIDTH = 0.5  # SDs of a column's scores, in a study of that size
_THINNER = 4  # times, along the log odds


@dataclass(frozen=True)
class LabelBeliefs:
    """What the labels are, and the user's priors by class number."""

    reference: Reference
    accuracy: Mapping[int, Belief] = field(default_factory=dict)
    prevalence: Mapping[int, Belief] = field(default_factory=dict)

    def indicators(self, study: Study) -> Array:
        """Return (labels, rows). With a panel, being in the survey is the last label."""
        if self.reference == "panel":
            return np.vstack([study.membership, ~study.verified])
        return study.membership

    def population(self, study: Study) -> Array:
        """Return (rows,): whether the prevalence is that of the row's subjects."""
        return ~study.verified | (self.reference != "panel")

    def is_classical(self, study: Study) -> bool:
        """Whether one yes/no test meets a reference of stated sensitivity and specificity."""
        stated = self.reference == "imperfect" and len(self.accuracy) == study.n_classes == 2
        return stated and study.values.shape[1] == 1 and is_coarse(study)

    def link(self, study: Study) -> Link:
        if self.reference == "panel":
            return PanelLabels(
                study.class_sizes, study.counts[~study.verified].sum(), survey_shape(study)
            )
        if self.reference == "exact":
            return ExactLabels(study.n_classes)
        return FallibleLabels(study.n_classes, self.accuracy)


class ClassModel(NamedTuple):
    """The batch is the first axis of each."""

    coefficients: Array  # (batch, classes - 1, features)
    atypical: Array  # A: (batch, types, classes)
    confusion: Array  # C: (batch, classes, labels)


class ClassPosterior:
    """A `Density` over the coordinates of the coefficients, of A and of C, in that order."""

    def __init__(self, study: Study, features: Features, beliefs: LabelBeliefs) -> None:
        self.study = study
        self.beliefs = beliefs
        self.design = features(study.values)
        naive_counts = naive_membership(study, beliefs.reference) * study.counts
        self.naive_fit = fit_logistic(self.design, naive_counts[None] + 1e-9, SMOOTHING)
        augmented = with_prior_panel(study) if beliefs.reference == "panel" else study
        self.likelihood = LabelLikelihood(
            features(augmented.values), beliefs.indicators(augmented), augmented.counts
        )
        self.coefficients = Coefficients(features, study.n_classes)
        self.large = len(self.likelihood.double[2]) >= _LARGE
        if self.large:
            self.coefficients.standardise(self.naive_fit.information[0])
        self.cells = PriorCells(self.design) if beliefs.is_classical(study) else None
        self.atypical = Atypical(study.n_classes)
        self.labels = beliefs.link(study)

        # Each error rate that has the default prior lies on a ridge with an atypical share.
        paired = []
        if beliefs.reference == "imperfect":
            paired = [k for k in range(study.n_classes) if k not in beliefs.accuracy]
        first = self.coefficients.size
        errors = first + study.n_classes + np.arange(len(paired))
        self.ridge = Ridge(first + np.array(paired, dtype=int), errors)

        self.prevalence = None
        if beliefs.prevalence:
            counts = study.counts * beliefs.population(study)
            self.prevalence = PrevalenceBelief(beliefs.prevalence, self.design, counts)

    def parameters(self, positions: Array) -> ClassModel:
        return self._parameters(self.ridge.logits(positions))

    def _parameters(self, coordinates: Array) -> ClassModel:
        coefficients, atypical, labels = self._split(coordinates)
        return ClassModel(
            self.coefficients.values(coefficients),
            self.atypical.matrix(atypical),
            self.labels.matrix(labels),
        )

    def log_density(self, positions: Array) -> Array:
        coordinates = self.ridge.logits(positions)
        at = self._parameters(coordinates)
        density = self.likelihood.log_likelihood(at.coefficients, at.atypical @ at.confusion)
        if self.cells:
            density += self.cells.log_density(at.coefficients)
        if self.prevalence:
            transition = at.atypical * probability_in_survey(at, self.beliefs)
            density += self.prevalence.log_density(at.coefficients, transition)
        return density + self._log_prior(coordinates, ClassModel(*map(np.zeros_like, at)))[0]

    def gradient(self, positions: Array) -> Array:
        coordinates = self.ridge.logits(positions)
        at = self._parameters(coordinates)
        in_coefficients, in_matrix = self.likelihood.slopes(
            at.coefficients, at.atypical @ at.confusion
        )
        in_atypical = in_matrix @ at.confusion.swapaxes(1, 2)
        in_confusion = at.atypical.swapaxes(1, 2) @ in_matrix
        if self.cells:
            in_coefficients += self.cells.slopes(at.coefficients)
        if self.prevalence:
            in_survey = probability_in_survey(at, self.beliefs)
            more, in_transition = self.prevalence.slopes(at.coefficients, at.atypical * in_survey)
            in_coefficients += more
            in_atypical += in_transition * in_survey
            if self.beliefs.reference == "panel":
                in_confusion[..., -1] += (in_transition * at.atypical).sum(axis=1)
        slopes = ClassModel(in_coefficients, in_atypical, in_confusion)
        return self.ridge.pull_back(positions, self._log_prior(coordinates, slopes)[1])

    def start(self, n_chains: int, rng: np.random.Generator) -> Array:
        """Spread the chains around a logistic fit that takes the labels at their word."""
        fit = self.naive_fit
        information = fit.information[0] + np.eye(len(fit.information[0]))
        normal = rng.standard_normal((len(information), n_chains))
        noise = np.linalg.solve(np.linalg.cholesky(information).T, normal).T
        values = np.clip(fit.coefficients.ravel(), -20, 20) + noise
        values *= rng.uniform(1, 2, (n_chains, 1))  # wrong labels flatten that fit
        coefficients = self.coefficients.coordinates(values, rng)
        others = (link.start(n_chains, rng) for link in (self.atypical, self.labels))
        return self.ridge.positions(np.hstack([coefficients, *others]))

    def by_cells(self, features: Features) -> Callable[[Array], ClassPosterior] | None:
        """If cells of like rows are far fewer, offer the same density with their gradient.

        Cells are thin along the naive log odds, and wide in each column. Merging n rows at a width
        w biases the gradient by about n w², beside its SD of √n, so w ∝ n^(-1/4). Most of that
        bias is the same all over the posterior, so the function takes it out, given some draws.
        """
        design = self.likelihood.double[0]
        n_rows = design.shape[1]
        log_odds = self.naive_fit.coefficients[0, -1] @ design
        if n_rows < _FEWEST_TO_MERGE or not log_odds.std() > 0:
            return None
        second_order = 1 + features.n_tests + np.arange(len(features.pairs))
        columns = np.delete(design, [0, *second_order], axis=0)
        width = _CELL_WIDTH * (_FEWEST_TO_MERGE / n_rows) ** 0.25
        places = np.vstack([_THINNER * log_odds / log_odds.std(), columns]) // width
        distinct, cells = np.unique(places.astype(int), axis=1, return_inverse=True)
        if 3 * distinct.shape[1] > n_rows:
            return None
        merged = self.likelihood.by_cells(cells.ravel())

        def near(positions: Array) -> ClassPosterior:
            at = self.parameters(positions)
            matrix = at.atypical @ at.confusion
            rough = copy.copy(self)
            rough.likelihood = merged.matched(self.likelihood, at.coefficients, matrix)
            return rough

        return near

    def _split(self, positions: Array) -> tuple[Array, Array, Array]:
        first = self.coefficients.size
        second = first + self.atypical.size
        return positions[:, :first], positions[:, first:second], positions[:, second:]

    def _log_prior(self, positions: Array, slopes: ClassModel) -> tuple[Array, Array]:
        """Return the log prior, and the log posterior's gradient given the other slopes."""
        coefficients, atypical, labels = self._split(positions)
        densities, gradients = zip(
            self.coefficients.log_prior(coefficients, slopes.coefficients),
            self.atypical.log_prior(atypical, slopes.atypical),
            self.labels.log_prior(labels, slopes.confusion),
            strict=True,
        )
        return densities[0] + densities[1] + densities[2], np.concatenate(gradients, axis=1)


def is_coarse(study: Study) -> bool:
    """Whether the tests are all yes/no, and so leave the classes no shape to go by."""
    return all(len(np.unique(column)) <= 2 for column in study.tests.T)


def survey_shape(study: Study) -> float:
    return COARSE_SURVEY_SHAPE if is_coarse(study) else SURVEY_SHAPE


def with_prior_panel(study: Study) -> Study:
    """Add prior subjects to each panel of yes/no tests, spread evenly over the patterns.

    The coefficients' prior lets classes lie wholly apart. For a yes/no test that is a strong prior
    that it is never falsely positive, and so that every positive in the survey is a case.
    """
    if not is_coarse(study):
        return study
    patterns = np.unique(study.values, axis=0)
    panels = np.flatnonzero(study.class_sizes)
    each = np.full(len(patterns) * len(panels), PRIOR_PANEL / len(patterns))
    return replace(
        study,
        values=np.vstack([study.values, np.tile(patterns, (len(panels), 1))]),
        labels=np.append(study.labels, panels.repeat(len(patterns))),
        counts=np.append(study.counts, each),
    )


def probability_in_survey(parameters: ClassModel, beliefs: LabelBeliefs) -> Array:
    """Return (batch, 1, classes): each class's probability of being in the survey, or else 1."""
    survey = parameters.confusion[:, None, :, -1]
    return survey if beliefs.reference == "panel" else np.ones_like(survey)


def naive_membership(study: Study, reference: Reference) -> Array:
    """Return (classes, rows) by the labels. A survey stands for the class that has no panel."""
    membership = study.membership
    if reference == "panel":
        membership[study.class_sizes == 0] = ~study.verified
    return membership
