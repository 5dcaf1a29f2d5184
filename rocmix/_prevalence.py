"""The prevalence from a survey's counts, and a test that was validated elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import betainc, betaincinv, expit, logsumexp, ndtr, ndtri, stdtrit

from ._beliefs import Belief, Counts, Stated, read_belief
from ._checks import Array, Seed, check_choice, check_level, seed_sequence, warn
from ._intervals import Interval, IntervalMethod
from ._intervals.base import Draws, LimitsOnly, Quantity, percentile
from ._intervals.interval import Source
from ._intervals.joint import JointTest
from ._intervals.methods.posterior import interval_of_draws
from ._intervals.subgroups.equality import weighted_test

_DRAWS = 20_000
_MELDED_DRAWS = 100_000
_NAME = "Prevalence"
_UNLIKELY = 0.005
_SLIVER = 0.1  # of the half-width that the standard error implies
_TOO_FEW = "fewer positives than the test's false positives alone would give"
_TOO_MANY = "more positives than the test could find if everybody were a case"


def true_prevalence(
    positive: int,
    tested: int,
    *,
    sensitivity: Stated,
    specificity: Stated,
    confidence_level: float = 0.95,
    method: Literal["auto", "posterior", "melded", "lang-reiczigel"] = "auto",
    random_state: Seed = None,
) -> Interval:
    """Correct a survey's share of positives for the test's errors, and for their uncertainty.

    The estimate is Rogan and Gladen's (1978), kept within 0 and 1, or else the posterior median.
    It warns if the survey has too few or too many positives for any prevalence, as the interval
    then has little or no width. For groups or a standard population, use `prevalence_table`. For
    survey weights or clusters, give the same priors to `LatentClassROC`.

    Parameters
    ----------
    positive, tested : int
    sensitivity, specificity : Counts, or anything that `Prior` takes
        A number is taken as known exactly.
    confidence_level : float, default=0.95
    method : {"auto", "posterior", "melded", "lang-reiczigel"}, default="auto"
        "posterior" has flat priors. "melded" joins the three exact binomial limits (Bayer, Fay and
        Graubard 2023). "lang-reiczigel" is their (2014) adjusted normal interval. "auto" is
        "melded", whose least coverage was the highest in the designs that we measured.
    random_state : int, numpy.random.Generator or RandomState, optional

    Returns
    -------
    Interval

    Examples
    --------
    Santa Clara's serosurvey:

    >>> from rocmix import Counts, true_prevalence
    >>> test = {"sensitivity": Counts(103, 122), "specificity": Counts(399, 401)}
    >>> found = true_prevalence(50, 3330, **test, random_state=0)
    >>> round(found.estimate, 3), found.low, round(found.high, 2)
    (0.012, 0.0, 0.02)
    """
    check_level(confidence_level)
    check_choice("method", method, ("auto", "posterior", "melded", "lang-reiczigel"))
    try:
        survey = Counts(positive, tested)
    except (TypeError, ValueError):
        raise ValueError(
            "positive and tested must be whole numbers of people, with positive at most tested; "
            f"got {positive!r} and {tested!r}."
        ) from None
    rates = read_accuracy(sensitivity, specificity)
    rng = np.random.default_rng(seed_sequence(random_state))
    conflict = _conflict(survey, *rates, rng)
    if method == "posterior":
        found = interval_of_draws(_NAME, _posterior(survey, *rates, rng), confidence_level, (0, 1))
    else:
        found = _confidence_interval(survey, *rates, method, confidence_level, rng)
    if warning := misfit_warning(found, conflict, ", or use method='posterior'"):
        warn(warning)
    return found


def read_accuracy(sensitivity: Stated, specificity: Stated) -> tuple[Belief, Belief]:
    rates = read_belief("sensitivity", sensitivity), read_belief("specificity", specificity)
    if sum(map(_share, rates)) <= 1:
        raise ValueError(
            "The sensitivity and specificity add up to no more than 1, so the test is no better "
            "than chance. Give how often it was right in each class, and not its errors."
        )
    return rates


def misfit_warning(found: Interval, conflict: str, other_remedy: str = "") -> str:
    """Return the warning that a survey does not fit the test's stated accuracy, or ""."""
    if conflict:
        return (
            f"The survey has {conflict}, so the validation does not describe these people, and the "
            "limits are too narrow. Check the counts, or validate the test in people like them."
        )
    if _is_cut_off(found):
        return (
            f"The interval ({found.low:.3g}, {found.high:.3g}) has little or no width, only "
            f"because it is cut off at {found.estimate:.0f}: the survey has "
            f"{_TOO_FEW if found.estimate < 0.5 else _TOO_MANY}. That is not certainty. Give the "
            f"validation's Counts, if you gave plain numbers{other_remedy}."
        )
    return ""


def _confidence_interval(
    survey: Counts,
    sensitivity: Belief,
    specificity: Belief,
    method: str,
    level: float,
    rng: np.random.Generator,
) -> Interval:
    apparent = survey.right / survey.tested
    estimate = float(_rogan_gladen(apparent, _share(sensitivity), _share(specificity)))
    normal = _LangReiczigel(survey, sensitivity, specificity)
    strategy: IntervalMethod = normal
    if method != "lang-reiczigel":
        strategy = _melded(survey, sensitivity, specificity, rng)
    elif normal._adjusted(sensitivity)[0] + normal._adjusted(specificity)[0] <= 1:
        raise ValueError(
            "The validation is too small for method='lang-reiczigel', whose adjustment leaves the "
            "test no better than chance. Use method='melded'."
        )
    quantity = Quantity.single(estimate, normal.moments(1.96)[2], (0.0, 1.0))
    return Interval._build(_NAME, level, None, quantity, strategy, Source(_NAME))


def _is_cut_off(found: Interval) -> bool:
    """Whether the interval lies at 0 or 1, and nearly all of it would have been beyond."""
    half_width = ndtri((1 + found.confidence_level) / 2) * found.standard_error
    return found.estimate in (0, 1) and found.high - found.low <= _SLIVER * min(half_width, 1)


def _counts(belief: Belief) -> tuple[float, float]:
    """Return the right and wrong results that would give this belief from a flat prior."""
    return max(belief.a - 1, 0), max(belief.b - 1, 0)


def _share(belief: Belief) -> float:
    if belief.exact is not None:
        return belief.exact
    right, wrong = _counts(belief)
    return right / (right + wrong) if right + wrong else 0.5


def _rogan_gladen(apparent: Any, sensitivity: Any, specificity: Any) -> Array:
    return np.clip((apparent + specificity - 1) / (sensitivity + specificity - 1), 0, 1)


@dataclass(frozen=True)
class _LangReiczigel(LimitsOnly):
    survey: Counts | Effective
    sensitivity: Belief
    specificity: Belief

    def moments(self, z: float) -> tuple[float, float, float]:
        """Return the adjusted prevalence p, the shift of the limits, and the standard error.

        The survey gains z² / 2 results of each kind, and each panel one. With the panels' variances
        v and w, the shift is 2 z² (p v - (1 - p) w), and the variance
        (the survey's + p² v + (1 - p)² w) / (sensitivity + specificity - 1)².
        """
        n = self.survey.tested + z**2
        apparent = (self.survey.right + z**2 / 2) / n
        (sensitivity, v), (specificity, w) = map(
            self._adjusted, (self.sensitivity, self.specificity)
        )
        youden = sensitivity + specificity - 1
        p = (apparent + specificity - 1) / youden
        variance = apparent * (1 - apparent) / n + p**2 * v + (1 - p) ** 2 * w
        return p, 2 * z**2 * (p * v - (1 - p) * w), float(np.sqrt(variance) / youden)

    @staticmethod
    def _adjusted(belief: Belief) -> tuple[float, float]:
        if belief.exact is not None:
            return belief.exact, 0.0
        size = belief.a + belief.b
        return belief.a / size, belief.a * belief.b / size**3

    def _limit(self, quantity: Quantity, z: float) -> float:
        centre, shift, error = self.moments(z)
        return centre + shift + z * error


@dataclass(frozen=True, eq=False)
class _Melded(LimitsOnly):
    lower: Array  # sorted draws of each limit's confidence distribution
    upper: Array

    def _limit(self, quantity: Quantity, z: float) -> float:
        return percentile(self.lower if z < 0 else self.upper, float(ndtr(z)))


class WeightedSample(NamedTuple):
    """A weighted sample, as sums over its people of their weights u, which add up to 1."""

    share: float  # Σ u over the positives: the apparent prevalence
    positive_squares: float  # Σ u² over the positives
    negative_squares: float
    heaviest: float  # the greatest u

    @classmethod
    def of_strata(cls, positive: Array, tested: Array, weights: Array) -> WeightedSample:
        """Take (strata,) counts, and the strata's weights in any unit. Each has somebody tested."""
        each = weights / weights.sum() / tested
        positives, negatives = each @ positive, each @ (tested - positive)
        share = positives / (positives + negatives)
        return cls(share, each**2 @ positive, each**2 @ (tested - positive), each.max())

    def shapes(self, upper: bool) -> tuple[float, float]:
        """Return the beta whose percentiles are the apparent prevalence's lower or upper limits.

        The upper limit adds one positive person of the greatest weight, as Fay and Feuer (1997) do,
        and the lower one a negative. That is one person in all, and not one for each stratum. With
        equal weights the betas are the exact ones, (x + 1, n - x) and (x, n - x + 1).
        """
        added = self.heaviest * np.array([upper, not upper])
        sums = np.array([self.share, 1 - self.share]) + added
        squares = np.array([self.positive_squares, self.negative_squares]) + added**2
        yes, no = sums / sums.sum() * _effective_size(sums, squares)
        return yes, no

    @property
    def effective(self) -> Effective:
        """The counts of a simple sample that is as precise, and no larger than Kish's size."""
        sums = np.array([self.share, 1 - self.share])
        squares = np.array([self.positive_squares, self.negative_squares])
        size = min(_effective_size(sums, squares), 1 / squares.sum())
        return Effective(self.share * size, size)


class Effective(NamedTuple):
    """Like `Counts`, but not whole numbers."""

    right: float
    tested: float


def _effective_size(sums: Array, squares: Array) -> float:
    """Return a (1 - a) / var(a) for a = P / (P + N), from the weights of positives and negatives.

    The variance is (N² Σ u² of the positives + P² Σ u² of the negatives) / (P + N)⁴. It is taken
    about the whole sample's share, so a stratum of one person has its part in it.
    """
    if not sums.all():
        return float(sums.sum() ** 2 / squares.sum())
    return float(sums.prod() * sums.sum() ** 2 / (sums[::-1] ** 2 @ squares))


@dataclass(frozen=True, eq=False)
class Melding:
    """Draws from the exact confidence distributions. The first axis is lower, and then upper."""

    apparent: Array  # (2, surveys, draws)
    true: Array  # (2, draws) of the test's positive rate in cases, which all the surveys share
    false: Array  # and in the others

    @classmethod
    def draw(
        cls, shapes: Array, sensitivity: Belief, specificity: Belief, rng: np.random.Generator
    ) -> Melding:
        """Draw for the (2, surveys, 2) shapes of the apparent prevalences' betas."""
        several = shapes.shape[1] > 1
        size = _DRAWS if several else _MELDED_DRAWS

        def beta(a: float, b: float) -> Array:
            return rng.beta(a, b, size) if a and b else np.full(size, float(a > 0))

        def positive(belief: Belief, diseased: bool, upper: bool) -> Array:
            if belief.exact is not None:
                return np.full(size, belief.exact if diseased else 1 - belief.exact)
            yes, no = _counts(belief)[:: 1 if diseased else -1]
            return beta(yes + upper, no + (not upper))

        apparent = np.empty((*shapes.shape[:2], size))
        true, false = np.empty((2, 2, size))
        for side in (0, 1):
            apparent[side] = [beta(a, b) for a, b in shapes[side]]
            true[1 - side] = positive(sensitivity, True, not side)
            false[1 - side] = positive(specificity, False, not side)
        if several:  # a comparison tries both sides of a rate, so they must be at one percentile
            for rate in (true, false):
                rate[1, rate[0].argsort()] = np.sort(rate[1])
        return cls(apparent, true, false)

    def sides(
        self, weights: Array, value: Callable[[Array], Array], bounds: tuple[float, float]
    ) -> tuple[Array, Array]:
        """Return the sorted draws of the lower and upper limits of a value of some prevalences.

        `value` takes the (surveys with a weight, draws) prevalences. It rises with those whose
        weight is positive, and falls with the others. Each survey is taken on its cautious side
        (Fay, Proschan and Brittain 2015). For a comparison, which side of the test's rates is
        cautious depends on the draw, so it takes the worst of the four pairs.
        """
        used = np.flatnonzero(weights)
        found = []
        for upper, worst in enumerate((np.min, np.max)):
            own = np.where(weights[used] > 0, upper, 1 - upper)
            apparent = self.apparent[own, used]
            pairs = [(1 - own[0],) * 2] if len(used) == 1 else list(product((0, 1), repeat=2))
            values = []
            for true, false in ((self.true[i], self.false[j]) for i, j in pairs):
                with np.errstate(all="ignore"):
                    drawn = value(_corrected_together(apparent, true, false))
                # A test that may be useless leaves any value possible, and so does 0 over 0.
                values.append(np.where((true > false) & ~np.isnan(drawn), drawn, bounds[upper]))
            found.append(np.sort(worst(values, axis=0)))
        return found[0], found[1]

    def of_logit(self, centre: float, scale: float, df: int) -> MeldedLimits:
        """Return the limits of a prevalence whose apparent one has the logit centre + scale t."""
        size = self.true.shape[1]
        apparent = expit(centre + scale * stdtrit(df, (np.arange(size) + 0.5) / size))
        melding = Melding(np.broadcast_to(apparent, (2, 1, size)), self.true, self.false)
        return MeldedLimits(*melding.sides(np.ones(1), lambda own: own[0], (0, 1)))


def _corrected_together(apparent: Array, true: Array, false: Array) -> Array:
    """Return (surveys, draws) prevalences. For one survey they are `_rogan_gladen`'s.

    No apparent prevalence can lie outside the test's two positive rates, so a rate moves as far as
    it must. Cutting each prevalence off at 0 instead would make unequal ones equal.
    """
    true = np.maximum(true, apparent.max(axis=0))
    false = np.minimum(false, apparent.min(axis=0))
    return np.asarray((apparent - false) / (true - false))


def _melded(
    survey: Counts, sensitivity: Belief, specificity: Belief, rng: np.random.Generator
) -> _Melded:
    """The lower limit has the survey's lower exact limit, and the panels' upper ones."""
    yes, no = survey.right, survey.tested - survey.right
    melding = Melding.draw(
        np.array([[[yes, no + 1]], [[yes + 1, no]]]), sensitivity, specificity, rng
    )
    return _Melded(*melding.sides(np.ones(1), lambda prevalences: prevalences[0], (0, 1)))


@dataclass(frozen=True, eq=False)
class MeldedLimits(_Melded):
    """The limits of one row of `prevalence_table`. They hold its estimate, and may be infinite."""

    def _limit(self, quantity: Quantity, z: float) -> float:
        with np.errstate(invalid="ignore"):
            limit = super()._limit(quantity, z)
        limit = np.inf if np.isnan(limit) else limit  # between two infinite draws
        if np.isnan(quantity.estimate):  # 0 over 0
            return quantity.bounds[z >= 0]
        if z < 0 and limit == np.inf:  # the validation conflicts with the survey, as is warned
            return 1.0
        return min(limit, quantity.estimate) if z < 0 else max(limit, quantity.estimate)

    def _least_tail(self, quantity: Quantity) -> float:
        return 1 / (len(self.lower) + 1)

    def _describe(self) -> str:
        return "Melded"


def corrected_surveys(
    surveys: Sequence[WeightedSample],
    sensitivity: Belief,
    specificity: Belief,
    rng: np.random.Generator,
) -> tuple[Draws, Melding, list[str]]:
    """Return the surveys' prevalences with their covariance, their melding, and any conflicts.

    The variances are those of `true_prevalence`. With the panels' variances v and w, prevalences p
    and q have the covariance (p q v + (1 - p)(1 - q) w) / (sensitivity + specificity - 1)².
    """
    rates = sensitivity, specificity
    effective = [survey.effective for survey in surveys]
    shapes = np.array([[survey.shapes(upper) for survey in surveys] for upper in (False, True)])
    melding = Melding.draw(shapes, *rates, rng)

    p, _, errors = np.array([_LangReiczigel(each, *rates).moments(1.96) for each in effective]).T
    (true, v), (cleared, w) = map(_LangReiczigel._adjusted, rates)
    covariance = (np.outer(p, p) * v + np.outer(1 - p, 1 - p) * w) / (true + cleared - 1) ** 2
    np.fill_diagonal(covariance, errors**2)
    apparent = np.array([survey.share for survey in surveys])
    estimates = _rogan_gladen(apparent, *map(_share, rates))
    conflicts = [
        _conflict(Counts(round(right), max(round(tested), 1)), *rates, rng) if own in (0, 1) else ""
        for own, (right, tested) in zip(estimates, effective, strict=True)
    ]
    return Draws(estimates, covariance=covariance), melding, conflicts


def observed_rates(sensitivity: Belief, specificity: Belief) -> tuple[float, float]:
    """Return the test's positive rates in cases and in the others, as the estimates take them."""
    return _share(sensitivity), 1 - _share(specificity)


def equal_prevalence(surveys: Sequence[WeightedSample]) -> JointTest:
    """Return Pearson's chi-square test on the effective counts.

    True prevalences are equal just if the apparent ones are, so the test's accuracy has no part.
    """
    positive, sizes = np.array([survey.effective for survey in surveys]).T
    pooled = positive.sum() / sizes.sum()
    variances = pooled * (1 - pooled) / sizes
    return weighted_test(positive / sizes, variances, np.eye(len(sizes)), None, None)


def _posterior(
    survey: Counts, sensitivity: Belief, specificity: Belief, rng: np.random.Generator
) -> Array:
    """Return draws of the prevalence under a flat prior, for a test that is better than chance.

    Given the test's positive rates t and f, the apparent prevalence is Beta(x + 1, n - x + 1) cut
    to (f, t). So (t, f) is weighted by that beta's mass there over t - f. Half of each rate's draws
    are made as if the survey were all of its class, which is where they lie if the data conflict.
    """
    x = survey.right
    others = survey.tested - survey.right
    size = 5 * _DRAWS
    log_weights = np.zeros(size)
    rates = []
    for belief, diseased in ((sensitivity, True), (specificity, False)):
        if belief.exact is not None:
            rates.append(np.full(size, belief.exact if diseased else 1 - belief.exact))
            continue
        stated = (belief.a, belief.b) if diseased else (belief.b, belief.a)
        shapes = np.array([stated, np.add(stated, (x, others))])
        rates.append(rng.beta(*shapes[rng.integers(2, size=size)].T).clip(1e-300, 1 - 1e-16))
        densities = stats.beta.logpdf(rates[-1], *shapes.T[..., None])
        log_weights += densities[0] - logsumexp(densities, axis=0)
    true, false = rates

    # The beta's far tail is taken from its own side, where it does not round to 1.
    turned = false > (x + 1) / (survey.tested + 2)
    a = np.where(turned, others, x) + 1
    b = np.where(turned, x, others) + 1
    first, last = (betainc(a, b, np.where(turned, 1 - end, end)) for end in (false, true))
    weights = (
        np.exp(log_weights)
        * np.abs(last - first)
        * (true > false)
        / (np.abs(true - false) + 1e-300)
    )
    if not weights.sum() > 0:  # the survey lies far beyond what the test could give
        return np.full(_DRAWS, float(x / survey.tested > true.mean()))
    chosen = rng.choice(size, _DRAWS, p=weights / weights.sum())
    drawn = betaincinv(
        a[chosen], b[chosen], first[chosen] + rng.random(_DRAWS) * (last - first)[chosen]
    )
    return _rogan_gladen(
        np.where(turned[chosen], 1 - drawn, drawn), true[chosen], 1 - false[chosen]
    )


def _conflict(
    survey: Counts, sensitivity: Belief, specificity: Belief, rng: np.random.Generator
) -> str:
    """Say if even a prevalence of 0 would give far more positives, or one of 1 far fewer."""
    sides = {
        _TOO_FEW: (specificity, survey.tested - survey.right),
        _TOO_MANY: (sensitivity, survey.right),
    }
    conflict = ""
    for words, (belief, agreeing) in sides.items():
        rates = rng.beta(belief.a, belief.b, 2000) if belief.exact is None else belief.exact
        if np.mean(stats.binom.sf(agreeing - 1, survey.tested, rates)) < _UNLIKELY:
            conflict = words
    return conflict
