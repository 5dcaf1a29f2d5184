"""Every way in which limits are moved out from what a strategy drew.

| For | What is done | Where |
|---|---|---|
| Clusters or a survey | Student's quantile, on the design's degrees of freedom | `for_design` |
| A posterior with those | The least design effect divides its log-likelihood | `tempering` |
| The same | Its draws are stretched by what is left of each one | `for_design_effect` |
| A small class | Student's quantile, or a factor for a difference | `for_small_class` |
| A verified minority | One more subject in each class, and leverages | `for_few_verified` |
| Simultaneous normal limits | Student's quantile, from the smallest class | `for_far_tail` |
| A bootstrap with Student's quantile | A further √(1 + 1 / df) | `student_quantile` |
| A mean over small subgroups | Student's quantile, from their classes' sizes | `for_small_groups` |
| A bootstrap of those | Each variance times n / (n - 1) | `with_unbiased_variance` |
| A biased mean | The limit on one side moves out by the bias | `with_bias`, `bias_allowance` |
| A mean of posteriors | No narrower than by the whole study's fit | `at_least_as_wide` |
| Folds that train each other | Each variance times 1 to 2 | `for_shared_training` |
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtrit

from .._checks import Array
from .._measures import AUC, Measure, Prevalence, Stack
from .._study import Study
from .base import Draws, IntervalMethod, contrast_variance, sample_covariance
from .engine import is_smooth
from .model import Model
from .plan import IntervalPlan

FEW_CLUSTERS = 10  # effective ones; see "Clusters" on the manual's page of coverage
_WORTH_TEMPERING = 1.25  # below this design effect, stretching the draws does as well
_NORMAL_CLASS_SIZE = 25  # verified subjects; with more, Student's quantile is within 5% of normal
_NOTABLE_BIAS = 0.2  # standard errors; less costs under half a point of coverage
_MOST_LEVERAGE = 0.5  # a separated model has leverages near 1, which would give no limits at all
_NOTABLE_VARIANCE = 0.05  # as a share; leaving out less costs about half a point of coverage
_FARTHEST_T = 1e6  # keeps Student's quantile finite in the farthest tails


def widen(
    draws: Draws,
    strategy: IntervalMethod,
    model: Model,
    measure: Measure,
    plan: IntervalPlan,
    advised: bool,
    influence: Array | None,
) -> Draws:
    """Return one measure's finished draws, with their degrees of freedom and widened covariance.

    `advised` says that "auto" chose the strategy. `influence` is as in `design_effects`.
    """
    draws = for_design(draws, model.study, plan.effective_clusters, model.names)
    draws = for_small_class(draws, strategy, measure, plan, advised)
    if strategy._credible and model.study.dependent_clusters:
        draws = for_design_effect(draws, model, measure, plan, influence)
    if draws.stretches is not None:
        assert draws.covariance is not None
        draws = replace(draws, covariance=stretch_covariance(draws.covariance, draws.stretches))
    return for_few_verified(draws, strategy, model, measure) if advised else draws


def for_few_verified(
    draws: Draws, strategy: IntervalMethod, model: Model, measure: Measure
) -> Draws:
    """Widen limits that rest on the residuals of a verified minority, wherever that is notable.

    Most of the variance comes from the few verified whom the disease model gets wrong. A sample
    that lacks them has both a wrong estimate and a small standard error, so the variance of one
    more subject in each class is added, as Agresti and Caffo (2000) add one success and one
    failure. With n verified it falls as 1 / n², and so fades.

    For normal limits each influence is also divided by 1 - h, for its leverage h, by which the fit
    shrank it (HC3; MacKinnon and White 1985).

    So it is for a posterior at given thresholds, which reweights those same residuals. Its prior
    pulls the draws to one side of the estimate, and stretching them would lengthen only that side.
    There all that is added is kept apart, for `Quantity.with_unseen` to add on both sides.
    """
    residuals = model.residuals(measure)
    if residuals is None or draws.covariance is None:
        return draws
    influences, leverages, unseen = (np.where(np.isfinite(each), each, 0) for each in residuals)
    subjects = model.study.subjects
    normal = strategy._limits_from == "standard error"
    at_thresholds = measure._given_thresholds(model.study) is not None
    both_sides = strategy._credible and at_thresholds and not measure._is_ratio
    added = unseen
    if normal or both_sides:
        lost = (1 - leverages.clip(0, _MOST_LEVERAGE)) ** -2 - 1
        added = added + (influences * lost * subjects) @ influences.T
    if not (pair_variances(added) > _NOTABLE_VARIANCE * pair_variances(draws.covariance)).any():
        return draws

    note = "Few were verified, so the limits are widened for diagnoses that they may have missed."
    draws = replace(draws, covariance=draws.covariance + added, notes=(*draws.notes, note))
    if normal:
        return replace(draws, unseen=unseen)
    return replace(draws, unseen=added if both_sides else None, correlated=True)


# Degrees of freedom


def student_quantile(z: float, df: float, draws: Draws, strategy: IntervalMethod) -> float:
    """Return the quantile that takes the place of the normal `z`: Student's, with the same tail.

    Resampling df + 1 units shrinks the variance by df / (df + 1), which is undone (Hesterberg
    2015). A survey's resamples have the right variance, and studentized ones their own tails.
    """
    t = float(-np.sign(z) * max(stdtrit(df, ndtr(-abs(z))), -_FARTHEST_T))
    if strategy._limits_from != "bootstrap" or draws.basis == "survey":
        return t
    if draws.inner_covariances is not None:
        return z
    return t * float(np.sqrt(1 + 1 / df))


def effective_clusters(model: Model, among: Array | bool = True) -> Array:
    """Return (tests,): how many equal clusters the scarcest class amounts to, or inf with none.

    Only the rows flagged in `among` count.
    """
    study = model.study
    if study.dependent_clusters is None:
        return np.full(study.n_tests, np.inf)
    classes = study.membership if model.gold_standard else np.ones((1, len(study.counts)), bool)
    return np.full(study.n_tests, study.effective_clusters(classes & among))


def degrees_of_freedom(study: Study, effective: float) -> float:
    """Return those of an estimate that rests on so many equal clusters: one fewer, and at least 1.

    A survey has its units less its strata, unless the estimate rests on only a few primary units.
    """
    df = max(effective - 1, 1)
    if study.survey is None:
        return df
    few = study.survey.unit is not None and effective < FEW_CLUSTERS
    return min(study.survey.df, df) if few else study.survey.df


def for_design(draws: Draws, study: Study, effective: Array, names: tuple[str, ...]) -> Draws:
    """Describe any clusters or survey, and give the limits their degrees of freedom.

    `effective` holds the equal clusters of each of the outputs `names`. An output that rests on
    few of them leaves the others their degrees of freedom.
    """
    clusters = study.clusters
    survey = study.survey
    if clusters is None:
        return draws
    note = f"{study.n_subjects:.12g} subjects in {len(clusters)} clusters of {clusters.name!r}."
    if survey:
        note = f"A survey with {survey}: {survey.df} degrees of freedom."
    draws = replace(draws, notes=(note, *draws.notes))
    if study.dependent_clusters is None:
        return draws

    most = float(effective.max())
    if most < 1 + 1e-9 and (survey is None or survey.unit):
        raise ValueError(
            f"One class lies wholly in one cluster of {clusters.name!r}, so nothing shows how it "
            "varies between clusters, and there is no interval. More clusters are needed."
        )
    df = degrees_of_freedom(study, most)
    own_df = np.array([degrees_of_freedom(study, each) for each in effective])

    warnings = []
    if survey and survey.df < FEW_CLUSTERS - 2:
        warnings.append(
            f"The design has only {survey.df} degrees of freedom, so the limits are rough, though "
            "they are widened for it. More primary units would help."
        )
    if most < FEW_CLUSTERS and (survey is None or df < survey.df):
        warnings.append(
            f"The study, or one of its classes, amounts to only {most:.1f} equal clusters. "
            f"Below {FEW_CLUSTERS} the limits are rough, though they are widened for it. More "
            "clusters would help; more subjects in each would not."
        )
    elif (few := np.flatnonzero((own_df < df) & (effective < FEW_CLUSTERS))).size:
        # A subgroup has an output for each test, of which the first stands for all.
        of_groups = all(" in " in name for name in names)
        named = few[:: study.n_tests if of_groups else 1]
        listed = ", ".join(f"{names[i]} ({effective[i]:.1f})" for i in named)
        remedy = "Merge subgroups." if of_groups else "Merge categories, or add clusters."
        warnings.append(
            f"These rest on fewer than {FEW_CLUSTERS} equal clusters: {listed}. Their limits are "
            f"rough, though they are widened for it. {remedy}"
        )
    resampled_by_survey = survey is not None and draws.basis in ("own", "stratified")
    return replace(
        draws,
        df=df,
        output_df=own_df if (own_df < df).any() else None,
        warnings=(*warnings, *draws.warnings),
        basis="survey" if resampled_by_survey else draws.basis,
    )


def for_small_class(
    draws: Draws, strategy: IntervalMethod, measure: Measure, plan: IntervalPlan, advised: bool
) -> Draws:
    """Widen the limits that reweight a class of few subjects, so that p-values keep their level.

    With n of them, the padded Bayesian bootstrap divides a difference's sum of squares by n + 2 in
    place of n - 1. The default bootstrap gets Student's quantile (Hesterberg 2015), as do the
    default normal limits of a measure whose standard error is then rough.
    """
    size = max(plan.smallest_class, 2)
    if plan.posterior != "bootstrap":
        return draws
    if strategy._credible and size < 2 * _NORMAL_CLASS_SIZE:
        return replace(draws, small_class=(size + 2) / (size - 1))
    by_percentiles = strategy._limits_from == "bootstrap"
    rough = by_percentiles or (measure._rough_error and strategy._limits_from == "standard error")
    if advised and rough and draws.df is None and size < _NORMAL_CLASS_SIZE:
        ends = "percentiles" if by_percentiles else "limits"
        note = f"The {ends} are taken further out, as a class has only {size:g} subjects."
        return replace(draws, df=size - 1, notes=(*draws.notes, note))
    return draws


def for_far_tail(draws: Draws, strategy: IntervalMethod, smallest_class: float | None) -> Draws:
    """As far out as simultaneous limits lie, the uncertainty of a standard error counts."""
    if strategy._limits_from != "standard error" or draws.df is not None or not smallest_class:
        return draws
    return replace(draws, df=max(smallest_class - 1, 1))


# The mean over subgroups


def for_small_groups(mean: Draws, smallest_classes: Array) -> Draws:
    """Give the mean Σ (n - 1) degrees of freedom if those are few, for (groups,) class sizes n."""
    df = float(np.maximum(smallest_classes - 1, 0).sum())
    if mean.df is not None or df >= _NORMAL_CLASS_SIZE:
        return mean
    return replace(mean, df=max(df, 1))


def with_unbiased_variance(draws: Draws, smallest_class: float) -> Draws:
    """Undo the factor (n - 1) / n by which resampling a class of n subjects shrinks a variance."""
    assert draws.covariance is not None
    size = max(smallest_class, 2)
    return replace(draws, covariance=draws.covariance * size / (size - 1))


def at_least_as_wide(mean: Draws, others: Array) -> Draws:
    """Widen the mean in every direction in which the (draws, tests) `others` vary more."""
    own = mean.covariance
    assert own is not None
    factor = rescaling(own, sample_covariance(others), lambda ratio: ratio.clip(1) ** 0.5)
    return replace(mean, covariance=factor @ own @ factor.T, correlated=True)


def with_bias(mean: Draws, bias: Array) -> Draws:
    """Have the limits allow for the (tests,) bias, if it is notable beside a standard error."""
    assert mean.covariance is not None
    errors = np.sqrt(np.diag(mean.covariance))
    notable = np.abs(bias) > _NOTABLE_BIAS * errors + 1e-12
    if not notable.any():
        return mean
    values = ", ".join(dict.fromkeys(f"{each:+.3f}" for each in bias[notable]))
    note = (
        f"Each group's estimate has a small-sample bias, which does not average away. The mean's "
        f"limits allow for one of {values}."
    )
    return replace(mean, bias=np.where(notable, bias, 0), notes=(*mean.notes, note))


def bias_allowance(bias: float, z: float) -> float:
    """Return how far to move the limit at `z` standard errors, for an estimate with this bias.

    The interval then holds both the plain one and the one around the corrected estimate. The move
    fades toward z = 0, so that the limit stays an increasing function of z.
    """
    return -bias * min(abs(z), 1) if bias * z < 0 else 0.0


# The mean over folds


def shared_training_factors(variances: Array, of_changes: Array) -> Array:
    """Return the (models, models) factors for the variance of a mean over K folds.

    Let e be a fold's error, with the variance v, and Δ its change when another fold is left out of
    the training. Two folds' errors have the covariance E(Δ Δ'), which is at most Var Δ. So the
    mean's variance is at most v / K times 1 + (K - 1) Var Δ / v. An effect of a pair of folds
    enters just two errors, so the factor is kept to 2, which is its value in pure noise.

    `variances` holds v and `of_changes` (K - 1) Var Δ, both as `pair_variances` lays them out.
    Two models that rank all subjects alike may differ in another measure, and so get 2.
    """
    varies = variances > 1e-12
    ratios = of_changes / np.where(varies, variances, 1)
    stable = np.eye(len(variances), dtype=bool) & (of_changes <= 1e-12)
    return 1 + np.where(varies, ratios.clip(0, 1), ~stable)


def for_shared_training(mean: Draws, factors: Array) -> Draws:
    """Give each model and each pair at least its factor, and narrow no other contrast."""
    assert mean.covariance is not None
    values, vectors = np.linalg.eigh(stretch_covariance(mean.covariance, factors) - mean.covariance)
    added = (vectors * values.clip(0)) @ vectors.T
    return replace(mean, covariance=mean.covariance + added, correlated=True)


# Design effects


def for_design_effect(
    draws: Draws, model: Model, measure: Measure, plan: IntervalPlan, influence: Array | None
) -> Draws:
    """Give a posterior of independent subjects the design effects D of its tests and their pairs.

    They act on the sampled share s of the variance alone, as 1 + (D - 1) s. A survey's strata can
    make D less than 1. That is taken up only by a Bayesian bootstrap away from the edge: any other
    posterior has a prior's part, which no design narrows.
    """
    assert draws.covariance is not None
    at_edge = any("edge" in each or "sparse cell" in each for each in plan.conditions)
    may_narrow = model.study.survey and plan.posterior == "bootstrap" and not at_edge
    scale = model.study.subjects_per_weight if plan.posterior == "bootstrap" else 1.0
    effects = design_effects(model, measure, plan, 0.0 if may_narrow else 1.0, influence, scale)
    effects = 1 + (effects - 1) * plan.sampled_share
    return replace(draws, effects=_fill_differences(effects, draws.covariance))


def effect_note(draws: Draws, tests: Array, with_pairs: bool) -> list[str]:
    """Say which design effects a posterior allows for, in the flagged (tests,) and any pairs."""
    if draws.effects is None:
        return []
    used = draws.effects if draws.tempered == 1 else np.maximum(draws.effects, draws.tempered)
    used = used[tests] if with_pairs else np.diag(used)[tests]
    least = f"{used.min():.2f}"
    most = f"{used.max():.2f}"
    if least == most:
        return [f"The limits allow for a design effect of {most}."]
    return [f"Each interval allows for its own design effect, from {least} to {most}."]


def design_effects(
    model: Model,
    measure: Measure,
    plan: IntervalPlan,
    least: float = 1.0,
    influence: Array | None = None,
    scale: Array | float = 1.0,
) -> Array:
    """Return (tests, tests): each test's design effect on the diagonal, and off it each pair's.

    A design effect is the variance between clusters over that of independent subjects, and no less
    than `least` (Kish 1965). A measure that moves in jumps has no influences, and takes those of
    the area. `influence` holds the measure's (tests, rows) influences, if the caller has them.
    Taken as independent, a row's weight counts as so many subjects times its `scale`.
    """
    proxies: tuple[Measure, ...] = (measure,)
    if not is_smooth(model, measure):
        proxies = (AUC(), Prevalence()) if measure.uses_prevalence else (AUC(),)
    ratios = [_variance_ratios(model, each, least, influence, scale) for each in proxies]
    effects = np.max(ratios, axis=0)
    own = np.diag(effects)

    # An estimate at an end of its range has no influences. A model of all the tests lends it those
    # of another rate or test. Otherwise it gets the most that the clusters allow.
    if plan.posterior != "bootstrap" and np.isnan(own).any():
        areas = np.diag(_variance_ratios(model, AUC(), 1.0, None, 1.0))
        own = np.where(np.isnan(own), np.where(np.isnan(areas), np.fmax.reduce(areas), areas), own)
    own = np.nan_to_num(own, nan=1 / model.study.least_independence)
    np.fill_diagonal(effects, own)
    return effects


def _variance_ratios(
    model: Model, measure: Measure, least: float, influences: Array | None, scale: Array | float
) -> Array:
    """Return (tests, tests) design effects, with NaN where a test or a difference does not vary."""
    study = model.study
    sampling = model.study.sampling()
    as_if_independent = replace(sampling.independent(), counts=study.counts * scale)
    bounded = np.isfinite(measure.bounds(study.n_classes)).all()
    if influences is None:
        influences = model.influence_for_design(Stack((measure,)))
    ratios = []
    for influence in influences.reshape(-1, 1, len(model.names), len(study.counts)):
        influence = np.where(np.isfinite(influence).all(axis=-1, keepdims=True), influence, 0)
        independent = pair_variances(as_if_independent.covariance(influence / scale)[0])
        clustered = pair_variances(sampling.covariance(influence)[0])
        own = np.diag(independent)
        varies = own > 1e-12 * bounded
        defined = varies & varies[:, None] & (independent > 1e-10 * np.minimum.outer(own, own))
        ratios.append(np.maximum(clustered / np.where(defined, independent, np.nan), least))
    return np.max(ratios, axis=0)


def tempering(model: Model, plan: IntervalPlan) -> float:
    """Return the design effect by which to divide the log-likelihood.

    It is the least among the areas and their differences, and so does not depend on what is asked.
    Where the tests have no model in common it is 1, and so does not depend on the other tests.
    """
    if plan.posterior != "likelihood" or model.study.dependent_clusters is None:
        return 1.0
    # A survey's validated test may owe its whole accuracy to a panel or a prior.
    measure = Prevalence() if model.study.survey and model.study.n_tests == 1 else AUC()
    least = float(np.nanmin(design_effects(model.of_tests, measure, plan)))
    return least if least >= _WORTH_TEMPERING else 1.0


def added_by_clusters(study: Study, influence: Array, draws: Array) -> tuple[float, float | None]:
    """Return a factor for the variance of (draws,), and its degrees of freedom.

    The factor adds what clusters add to the variance of the (rows,) influences. It is for a
    quantity that is no measure of a test.
    """
    if study.dependent_clusters is None:
        return 1.0, None
    sampling = study.sampling()
    clustered = sampling.covariance(influence[None, None]).item()
    independent = sampling.independent().covariance(influence[None, None]).item()
    factor = 1 + max(clustered - independent, 0) / max(float(draws.var()), 1e-12)
    everybody = np.ones((1, len(influence)), dtype=bool)
    return factor, degrees_of_freedom(study, study.effective_clusters(everybody))


# Covariances and draws


def pair_variances(covariance: Array) -> Array:
    """Return (tests, tests): C_ii on the diagonal, and off it C_ii + C_jj - 2 C_ij."""
    own = np.diag(covariance)
    return own + own[:, None] - 2 * covariance + np.diag(own)


def _fill_differences(effects: Array, covariance: Array) -> Array:
    """Give a difference with no design effect those of its tests, weighted by their variances."""
    own = np.diag(effects)
    variances = np.diag(covariance) + 1e-300
    pooled = np.add.outer(own * variances, own * variances) / np.add.outer(variances, variances)
    return np.where(np.isnan(effects), pooled, effects)


def stretch_covariance(covariance: Array, factors: Array) -> Array:
    """Return the covariance in which each test's and each pair's variance has its own factor."""
    variances = pair_variances(covariance) * factors
    own = np.diag(variances)
    return (own + own[:, None] - variances + np.diag(own)) / 2


def for_sums(covariance: Array, replicates: Array) -> Array:
    """Return a widened covariance with no correlation below that of its (draws, tests) replicates.

    That undoes what `stretch_covariance` did for the differences, which would narrow a mean.
    """
    drawn = sample_covariance(replicates)
    factors = np.sqrt(np.diag(covariance).clip(0) / np.diag(drawn).clip(1e-300))
    return np.maximum(covariance, drawn * np.outer(factors, factors))


def rescaling(own: Array, other: Array, factor: Callable[[Array], Array]) -> Array:
    """Return the (tests, tests) matrix that multiplies SDs by `factor(ratios)`.

    The directions are those in which both covariances are diagonal, and `ratios` are the variances
    under `other` over those under `own`. With own = R Rᵀ and R⁺ other R⁺ᵀ = U diag(ratios) Uᵀ, it
    is R U diag(factors) Uᵀ R⁺. It does not depend on the tests' units.
    """
    errors = np.sqrt(np.diag(own).clip(0))
    errors = np.where(errors > 1e-12, errors, 1)
    values, vectors = np.linalg.eigh(own / np.outer(errors, errors))
    kept = values > 1e-9
    root = errors[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    inverse = (vectors[:, kept] / np.sqrt(values[kept])).T / errors
    ratios, directions = np.linalg.eigh(inverse @ other @ inverse.T)
    return root @ (directions * factor(ratios.clip(0))) @ directions.T @ inverse


def stretched_replicates(draws: Draws, bounds: tuple[float, float]) -> Array:
    """Return the (draws, tests) replicates, with each test's widened to its own variance."""
    assert draws.replicates is not None and draws.covariance is not None
    if not draws.needs_stretching:
        return draws.replicates
    as_drawn = draws.replicates.var(axis=0, ddof=1)
    factors = np.diag(draws.covariance) / np.where(as_drawn > 0, as_drawn, np.inf)
    columns = zip(
        draws.replicates.T, draws.estimate, np.where(factors > 0, factors, 1), strict=True
    )
    return np.column_stack([stretch(own, centre, bounds, by) for own, centre, by in columns])


def stretched_contrast(
    draws: Draws, weights: Array, estimate: float, bounds: tuple[float, float]
) -> tuple[float, Array | None]:
    """Return the variance of a sum with (tests,) weights, and its sorted replicates with it.

    To widen a difference by more than its two tests, `stretch_covariance` lowers their covariance.
    That must not narrow their sum, so no contrast's factor is under both 1 and those of its tests.
    The replicates leave out the `unseen` part of the variance, which is added to each limit.
    """
    assert draws.covariance is not None
    variance = float(contrast_variance(draws.covariance, weights))
    if draws.replicates is None:
        return variance, None
    replicates = np.sort(draws.replicates @ weights)
    as_drawn = float(replicates.var(ddof=1)) if draws.needs_stretching else 0.0
    if not as_drawn > 0:
        return variance, replicates
    if (factors := draws.stretches) is not None:
        used = weights != 0
        variance = max(variance, as_drawn * factors[np.ix_(used, used)].min(initial=1))
    seen = max(variance - draws.unseen_variance(weights), 0)
    return variance, stretch(replicates, estimate, bounds, seen / as_drawn)


def stretch(draws: Array, centre: float, bounds: tuple[float, float], factor: float) -> Array:
    """Multiply the variance of (draws,) about their centre by a factor, within their bounds.

    A share is stretched as arcsin √p, on which scale its variance is 1 / 4n whatever p is. So 20 of
    20 with a factor of 4 gets nearly the limit of 5 of 5. A ratio is stretched as its logarithm.
    """
    low, high = bounds
    sd_factor = np.sqrt(factor)
    if abs(factor - 1) < 1e-9:
        return draws
    if np.isfinite(high - low):
        shares = (np.append(draws, centre) - low) / (high - low)
        angles = np.arcsin(np.sqrt(shares.clip(0, 1)))
        angles = np.clip(angles[-1] + sd_factor * (angles[:-1] - angles[-1]), 0, np.pi / 2)
        return low + (high - low) * np.sin(angles) ** 2
    if low == 0:
        if centre in (0, np.inf):  # a count of 0, whose limit falls as 1 / n
            return draws * factor if centre == 0 else draws / factor
        return centre * np.minimum(draws / centre, 1e100 ** (1 / sd_factor)) ** sd_factor
    centre = centre if np.isfinite(centre) else float(np.median(draws))
    return centre + sd_factor * (draws - centre)
