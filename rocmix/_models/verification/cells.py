"""Chi and Zhou's correction: a cell's unverified subjects are shared out as its verified are."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._checks import Array
from ..._distributions import DiscreteClasses, Levels
from ..._distributions.discrete import sum_by
from ..._findings import Finding
from ..._intervals.plan import Condition, IntervalPlan
from ..._logistic import SMOOTHING, Terms, fit_logistic, softmax
from ..._measures import Measure
from ..._study import Study, match_rows
from ..empirical import PullBack, nothing_fitted, tilt, tilt_factors
from .completed import Completed, Correction
from .sparsity import describe_group, sparsest_group

SMOOTH_SUBJECTS = 1.0  # the weight of the smooth model in a cell where nobody was verified
_NEGLIGIBLE = 0.1  # subjects in cells that are empty by chance, as a share of the smallest class
_UNDERSTATED = 0.2  # the share of the variance that Delta may miss without a warning; a convention


class CellModel(Correction):
    """A cell is one combination of all ratings and covariates.

    Attributes
    ----------
    cells : ndarray of shape (cells, columns)
        The values in each.
    cell : ndarray of shape (rows,)
        Each row's cell.
    """

    def __init__(self, study: Study, nonignorable: float) -> None:
        super().__init__(study)
        self.nonignorable = nonignorable
        # The study's rows are sorted, so a cell's rows are neighbours.
        new = np.append(True, (study.values[1:] != study.values[:-1]).any(axis=1))
        self.cell = np.cumsum(new) - 1
        self.cells = study.values[new]

    @cached_property
    def design(self) -> Array:
        """The (terms, cells) design matrix of the smooth logistic model."""
        columns = tuple(range(self.cells.shape[1]))
        return Terms.smoothing(self.study, columns, discrete=True)(self.cells)

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """The study's verified and unverified subjects in each cell."""
        verified, unverified = self._tabulate(self.study.counts[None])
        return verified[0].sum(axis=0), unverified[0]

    @property
    def reached(self) -> Array:
        """Flags of the (cells,) whose subjects could have been verified."""
        flags = np.ones(len(self.cells), dtype=bool)
        if self.unreached:
            flags[self.cell[self.unreached.rows]] = False
        return flags

    def describe_empty(self) -> str:
        """Say which cells happen to have nobody verified, or nothing if none does."""
        if self.gold_standard:
            return ""
        verified, _ = self.table
        sizes = np.bincount(self.cell, self.study.subjects)
        empty = np.flatnonzero((verified == 0) & self.reached)
        if not len(empty):
            return ""
        cell = self._describe_cell(empty[sizes[empty].argmax()])
        which = f"the cell {cell}" if len(empty) == 1 else f"{len(empty)} cells, such as {cell}"
        subjects = sizes[empty].sum()
        share = subjects / sizes.sum()
        return f"Nobody was verified in {which} ({subjects:g} subjects, {share:.1%} of all)."

    @property
    def findings(self) -> tuple[Finding, ...]:
        if not (empty := self.describe_empty()):
            return self.unreached_findings
        verified, unverified = self.table
        share = unverified[(verified == 0) & self.reached].sum() / self.subjects_by_class.min()
        return (
            *self.unreached_findings,
            Finding(
                f"{empty} Their classes come from a logistic model of the other cells, which the "
                "data cannot check there.",
                "Merge sparse ratings or drop a covariate; for continuous tests use "
                "VerificationBiasedVUS.",
                "harmless" if share < _NEGLIGIBLE else "doubtful",
            ),
        )

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        plan = super().interval_plan(measure)
        return replace(plan, derivative_findings=self._derivative_findings())

    def _derivative_findings(self) -> tuple[Finding, ...]:
        if self.gold_standard:
            return ()
        verified, unverified = self.table
        unverified = unverified[verified > 0]
        verified = verified[verified > 0]
        # With v verified, the derivative sees only (v - 1)/v of the variance of a cell's shares.
        added = unverified * (verified + unverified) / verified
        if (added / verified).sum() < _UNDERSTATED * (self.study.n_subjects + added.sum()):
            return ()
        return (
            Finding(
                "Many subjects are in cells with only a few verified, where Delta understates "
                "the uncertainty.",
                "Use Jackknife.",
            ),
        )

    def _conditions(self, measure: Measure) -> dict[Condition, str]:
        conditions = super()._conditions(measure)
        if not self.gold_standard:
            verified, unverified = self._tabulate(self.study.counts[None])
            unverified = unverified * self.reached
            independence = self.study.least_independence
            if found := sparsest_group(independence * verified[0], independence * unverified[0]):
                k, cell = found
                where = self._describe_cell(cell)
                conditions["sparse cell"] = describe_group(self.study, where, self.cell == cell, k)
        return conditions

    def draw_classes(self, size: int, rng: np.random.Generator) -> DiscreteClasses:
        """Draw class distributions from the posterior of the table.

        Cell c has v_ck verified subjects of class k and u_c unverified ones, n_c in all. Its class
        probabilities are p_c ~ Dirichlet(v_ck + f + m_ck u_c/n_c), where m is a draw of the smooth
        logistic model. The floor f = 1/(cells (K - 1)) is Jeffreys' 1/2 for a yes/no test and two
        classes. It gives the classes that a cell lacks the same total weight, however many cells
        and classes there are. The cell's weight in class k is Gamma(v_c) p_ck + Gamma(u_c) q_ck,
        where q is p tilted by `nonignorable`.
        """
        if self.gold_standard:
            return super().draw_classes(size, rng)
        return self._of_cells(self._draw_weights(size, rng))

    def draw_completed(
        self, completed: Completed, size: int, rng: np.random.Generator
    ) -> DiscreteClasses:
        weights = self._draw_weights(size, rng)
        given = sum_by(self.cell, len(self.cells), completed.shares * self.study.counts)
        given = given[:, ~self.reached] + self.floor
        weights[..., ~self.reached] = rng.standard_gamma(given, (size, *given.shape))
        return self._of_cells(weights)

    @property
    def floor(self) -> float:
        return 1 / (len(self.cells) * (self.study.n_classes - 1))

    def _draw_weights(self, size: int, rng: np.random.Generator) -> Array:
        """Return the (batch, classes, cells) weights of `draw_classes`."""
        verified = self._tabulate(self.study.counts[None])[0]  # (1, classes, cells)
        n_verified, unverified = self.table
        smooth = softmax(fit_logistic(self.design, verified, SMOOTHING).draw_log_odds(size, rng))
        prior = self.floor + SMOOTH_SUBJECTS * smooth * unverified / (n_verified + unverified)
        probabilities = rng.standard_gamma(verified + prior)
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        shape = (size, 1, len(self.cells))
        if self.nonignorable:
            weights = rng.standard_gamma(n_verified, shape) * probabilities
            weights += rng.standard_gamma(unverified, shape) * tilt(
                probabilities, self.nonignorable
            )
        else:
            weights = rng.standard_gamma(n_verified + unverified, shape) * probabilities
        return weights

    def _of_cells(self, weights: Array) -> DiscreteClasses:
        levels = tuple(map(Levels.of, self.cells.T[: self.study.n_tests], self.study.signs))
        return DiscreteClasses.of(levels, weights, self.labels)

    def assign(self, weights: Array) -> tuple[Array, PullBack]:
        """Give an unverified subject the class shares of its cell's verified, tilted.

        Where a cell has nobody verified, the smooth logistic model gives the shares.
        """
        study = self.study
        membership = study.membership
        if self.gold_standard:
            return membership[None], nothing_fitted
        verified, unverified = self._tabulate(weights)
        empty = verified.max(axis=1, keepdims=True) == 0
        by_class = np.where(empty, 1.0, verified)
        smoothed = (empty[:, 0] & (unverified > 0)).any(axis=1)  # (batch,)
        if smoothed.any():
            smooth = fit_logistic(self.design, verified[smoothed], SMOOTHING)
            by_class[smoothed] = np.where(
                empty[smoothed], softmax(smooth.log_odds), verified[smoothed]
            )
        shares = tilt(by_class, self.nonignorable)

        def pull_back(gradient: Array) -> Array:
            slopes = sum_by(self.cell, len(self.cells), gradient * ~study.verified)
            slopes -= (slopes * shares[:, None]).sum(axis=2, keepdims=True)
            factors = tilt_factors(study.n_classes, self.nonignorable)
            log_slopes = ~empty * factors / (by_class * factors).sum(axis=1, keepdims=True)
            effect = slopes * log_slopes[:, None]  # of one more verified subject, by class and cell
            if smoothed.any():
                effect[smoothed] += smooth.pull_back(
                    (slopes * (shares * empty)[:, None])[smoothed, :, 1:]
                )
            return effect[:, :, study.labels, self.cell] * study.verified

        return np.where(study.verified, membership, shares[..., self.cell]), pull_back

    def predict(self, values: Array) -> Array:
        """Give a row in a cell of the study that cell's shares, and smooth the others."""
        totals = sum_by(self.cell, len(self.cells), self.assigned[0][0] * self.study.counts)
        cell = match_rows(values, self.cells)
        probabilities = (totals / totals.sum(axis=0)).T[cell]
        if (cell < 0).any():
            probabilities[cell < 0] = super().predict(values[cell < 0])
        return probabilities

    def _describe_cell(self, cell: int) -> str:
        layout = self.study.layout
        columns = zip(layout.columns, self.cells[cell], strict=True)
        return ", ".join(f"{layout.names[j]}={layout.decode(j, value)}" for j, value in columns)

    def _tabulate(self, weights: Array) -> tuple[Array, Array]:
        """Total (batch, rows) weights: (batch, classes, cells) verified, (batch, cells) others."""
        n_cells = len(self.cells)
        n_classes = self.study.n_classes
        place = (self.study.labels.astype(int) + 1) * n_cells + self.cell
        table = sum_by(place, (n_classes + 1) * n_cells, weights).reshape(len(weights), -1, n_cells)
        return table[:, 1:], table[:, 0]

    def _extra_values_per_row(self) -> int:
        return 0 if self.gold_standard else len(self.design)
