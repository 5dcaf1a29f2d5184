"""Whom to verify next, and what that will buy."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from ...._checks import Array, Seed, check_count, seed_sequence, warn_once
from ...._findings import warnings_of
from ...._intervals.contrasts import all_contrasts
from ...._intervals.widening import design_effects
from ...._measures import AUC, Measure, Stack, prepare_measure, read_measure
from ...._parallel import Runner
from ...._study import find_test
from ...._tables import Block, Heading, Report, Table
from ...._types import Data, Labels
from .estimator import ImperfectReferenceROC
from .model import ImperfectModel
from .outlook import WIDTH_IN_SDS, Outlook, central_variance


@dataclass(frozen=True, eq=False, repr=False)
class VerificationPlan(Report):
    """The subjects to verify next, from `plan_verification`.

    Attributes
    ----------
    rows : ndarray of shape (n,)
        Their positions in X, in order.
    probability : ndarray of shape (rows of X,)
        Each row's probability of being verified, over all waves so far. Keep it, and pass it to
        `fit` and to the next wave as `verification_probability`. A row that `fit` drops has 0.
    names : tuple of str
        The tests.
    measure : str

    Examples
    --------
    >>> from rocmix import ImperfectReferenceROC, datasets, plan_verification
    >>> X, y, _ = datasets.hsieh(1, 1000, verification=1, reference_error=0.1).sample(0)
    >>> plan = plan_verification(ImperfectReferenceROC(), X, y, 100, random_state=0)
    >>> plan.expected_width(400) < plan.expected_width(100) < plan.expected_width(0)
    True
    """

    rows: Array
    probability: Array
    names: tuple[str, ...]
    measure: str
    _outlook: Outlook = field(kw_only=True)
    _so_far: Array = field(kw_only=True)  # (distinct rows,) probabilities before this wave
    _left: Array = field(kw_only=True)  # (distinct rows,) subjects not yet verified
    _contrasts: Array = field(kw_only=True)  # (outputs, tests)
    _scale: Array = field(kw_only=True)  # (outputs,) the present width over the formula's

    def expected_width(
        self, n: int | None = None, of: str | int | tuple[str | int, str | int] | None = None
    ) -> float:
        """Return the width to expect of a 95% interval, with `n` more subjects verified by plan.

        Parameters
        ----------
        n : int, optional
            The default is this plan's own number. 0 gives the present width.
        of : test, or a pair of tests, optional
            The default is the mean over the tests. A pair gives their difference.
        """
        n = len(self.rows) if n is None else n
        check_count("n", n, 0)
        _check_budget(n, self._left)
        widths = self._widths(n)
        if of is None:
            return float(widths[: len(self.names)].mean())
        tests = of if isinstance(of, tuple) else (of,)
        involved = np.zeros(len(self.names), dtype=bool)
        involved[[find_test(test, self.names) for test in tests]] = True
        matches = ((self._contrasts != 0) == involved).all(axis=1)
        if not matches.any():
            raise ValueError(f"of must be a test, or a pair that {self.measure} can compare.")
        return float(widths[matches.argmax()])

    def _widths(self, n: float, planned: bool = True) -> Array:
        """Return the (outputs,) widths with n more, drawn by plan or else at random."""
        if planned:
            wave = self._outlook.next_wave(self._so_far, self._left, n)
        else:
            wave = np.full(len(self._left), n / self._left.sum())
        return self._scale * self._outlook.widths(self._so_far + (1 - self._so_far) * wave)

    def _blocks(self) -> list[Block]:
        n = len(self.rows)
        left = round(self._left.sum())
        budgets = sorted({0, n // 2, n, min(2 * n, left), min(4 * n, left), left})
        rows = [
            [str(size), *(f"{width:.3f}" for width in self._widths(size)[: len(self.names)])]
            for size in budgets
        ]
        at_random = self._widths(n, planned=False)[: len(self.names)].mean()
        return [
            Heading(f"A plan to verify {n} of the {left} unverified subjects"),
            f"{self.measure}: the width to expect of its 95% interval.",
            Table(["Verify", *self.names], rows, n_left=0),
            f"A random {n} would give a mean width of {at_random:.3f}, against "
            f"{self.expected_width():.3f}. Verify every subject in `rows`, and pass `probability` "
            "to fit as verification_probability.",
        ]


def plan_verification(
    estimator: ImperfectReferenceROC,
    X: Data,
    y: Labels,
    n: int,
    *,
    truth: Labels = None,
    verification_probability: ArrayLike | None = None,
    measure: Measure | None = None,
    random_state: Seed = None,
) -> VerificationPlan:
    """Choose which subjects to verify next, and say what width to expect.

    It favours the subjects whose class is most uncertain and matters most to the tests and their
    differences. Everybody keeps some chance, so the answer need not rest on the model. The gain
    over a random sample is real but modest.

    Parameters
    ----------
    estimator : ImperfectReferenceROC
        A copy is fitted, with its settings.
    X, y
        As in its `fit`, with one row for each subject.
    n : int
        How many more to verify.
    truth, verification_probability : array-like of shape (rows,), optional
        For a later wave: what is known so far, and the last plan's `probability`.
    measure : Measure, optional
        What is to be estimated well. The default is the whole AUC or VUS. A measure that moves in
        jumps, such as `Youden`, gets that plan too, with its widths in proportion.
    random_state : int, numpy.random.Generator or RandomState, optional
        The default is the estimator's.

    Returns
    -------
    VerificationPlan

    Examples
    --------
    >>> import numpy as np
    >>> from rocmix import ImperfectReferenceROC, datasets, plan_verification
    >>> X, y, answers = datasets.hsieh(1, 1000, verification=1, reference_error=0.1).sample(0)
    >>> model = ImperfectReferenceROC(random_state=0)
    >>> plan = plan_verification(model, X, y, 100)
    >>> truth = np.full(len(y), -1)
    >>> truth[plan.rows] = answers[plan.rows]
    >>> model.fit(X, y, truth=truth, verification_probability=plan.probability).n_verified_
    100
    """
    if not isinstance(estimator, ImperfectReferenceROC):
        raise TypeError(f"estimator must be an ImperfectReferenceROC; got {estimator!r}.")
    check_count("n", n)
    seed = seed_sequence(estimator.random_state if random_state is None else random_state)
    fit_seed, draw_seed = seed.generate_state(2).tolist()
    unfitted = clone(estimator).set_params(random_state=fit_seed)
    with np.errstate(all="ignore"):
        model = unfitted._sample(X, y, None, truth, verification_probability)
    study = model.study
    warn_once(warnings_of(study.findings))
    left = study.subjects * ~study.verified
    _check_budget(n, left)

    measure = prepare_measure(read_measure(measure), study)
    contrasts = all_contrasts(study.n_tests, measure.comparable)
    with np.errstate(all="ignore"):
        outlook, scale = _calibrated(model, measure, contrasts)
    so_far = model.cohort.chances if study.verified.any() else np.zeros(len(left))
    wave = outlook.next_wave(so_far, left, n)

    assert study.origin is not None
    used = study.origin >= 0
    return VerificationPlan(
        _draw_wave(model, wave, n, np.random.default_rng(draw_seed)),
        np.where(used, (so_far + (1 - so_far) * wave)[study.origin], 0).clip(0, 1),
        study.names,
        measure.name(study.n_classes),
        _outlook=outlook,
        _so_far=so_far,
        _left=left,
        _contrasts=contrasts,
        _scale=scale,
    )


def _calibrated(model: ImperfectModel, measure: Measure, contrasts: Array) -> tuple[Outlook, Array]:
    """Return the outlook, and (outputs,) factors for its widths.

    They carry the area's widths over to a measure that has no derivative. After a first wave they
    make the formula agree with the present width.
    """
    smooth = measure if measure.smooth else AUC()
    outlook = model.look_ahead(smooth, contrasts)
    scale = np.ones(len(contrasts))
    if smooth is not measure or model.study.verified.any():
        draws = model.statistic_draws(Stack((measure,)), Runner()) @ contrasts.T
        so_far = model.cohort.chances * model.study.verified.any()
        present = WIDTH_IN_SDS * np.sqrt(central_variance(draws))
        scale = np.nan_to_num(present / outlook.widths(so_far), nan=1.0, posinf=1.0)
    if model.study.dependent_clusters:
        effects = design_effects(model, smooth, model.interval_plan(smooth))
        pairs = (np.flatnonzero(contrast)[[0, -1]] for contrast in contrasts)
        outlook = outlook.clustered(np.nan_to_num([effects[i, j] for i, j in pairs], nan=1.0))
    return outlook, scale


def _draw_wave(model: ImperfectModel, wave: Array, n: int, rng: np.random.Generator) -> Array:
    """Return the sorted positions in X of n unverified subjects, for (rows,) probabilities.

    They are drawn in the study's own order, by label and then by results, which stratifies them.
    """
    origin = model.study.origin
    assert origin is not None
    candidates = np.flatnonzero((origin >= 0) & ~model.study.verified[origin])
    rows = origin[candidates]
    order = np.lexsort([rng.random(len(rows)), rows, model.cohort.labels[rows]])
    return np.sort(candidates[order][_systematic(wave[rows[order]], n, rng)])


def _systematic(probabilities: Array, n: int, rng: np.random.Generator) -> Array:
    """Return n distinct positions, drawn with probabilities that add up to n (Madow 1949)."""
    totals = probabilities.cumsum()
    return np.searchsorted(totals * (n / totals[-1]), rng.uniform(1e-9, 1 - 1e-9) + np.arange(n))


def _check_budget(n: int, left: Array) -> None:
    if n > left.sum():
        raise ValueError(
            f"n is {n}, but only {left.sum():g} usable subjects are not yet verified. Ask for no "
            "more than that."
        )
