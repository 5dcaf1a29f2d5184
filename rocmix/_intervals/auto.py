"""The strategies by name, which of them apply, and the rules by which `method="auto"` takes one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from .._measures import Measure
from .._study import Study
from .base import IntervalMethod
from .methods.bootstrap import EMNB, Bootstrap
from .methods.delta import DeLong, Delta
from .methods.emgv import EMGV
from .methods.empb import EMPB
from .methods.jackknife import Jackknife
from .methods.posterior import Posterior
from .plan import Ability, Condition, Conditions, IntervalPlan

BUILT_IN = (EMGV, EMPB, EMNB, Bootstrap, Jackknife, Delta, DeLong, Posterior)
_BY_NAME = {kind.__name__.lower(): kind for kind in BUILT_IN}

POSTERIOR = Posterior()
BOOTSTRAP = Bootstrap()
PIVOTS = EMGV()
DELTA = Delta("logit")
JACKKNIFE = Jackknife("logit")

# A comparison takes the first of these that either of its two sides takes.
_BY_CAUTION = (POSTERIOR, BOOTSTRAP, DELTA, JACKKNIFE, PIVOTS)


class Rule(NamedTuple):
    """If all the conditions hold, take the strategy. The first condition gives the reason."""

    conditions: tuple[Condition, ...]
    strategy: IntervalMethod
    study: str  # the conditions in the manual's words
    shortfall: str = "cannot allow for outcomes that were hardly or never seen"  # of the others


_OVERFITTED = "does not allow for a model that is overfitted"

# The first rule that applies is taken. The manual's page on coverage has the measurements.
RULES = (
    Rule(("stated prior",), POSTERIOR, "A `prior` of your own", "leaves out its uncertainty"),
    Rule(
        ("flexible dependence",),
        POSTERIOR,
        '`LatentClassROC` with `dependence="auto"`',
        "sees only that form",
    ),
    Rule(
        ("hierarchical prior",),
        POSTERIOR,
        "`LatentClassROC` with three or more populations",
        "fits each prevalence alone",
    ),
    Rule(("rate at the boundary",), POSTERIOR, "`LatentClassROC` with a rate estimated as 0 or 1"),
    Rule(("sparse cell",), POSTERIOR, "Ratings, with few verified subjects at one of them"),
    Rule(
        ("overfitted", "ratio"),
        POSTERIOR,  # a resample may divide by 0
        "A likelihood ratio from an overfitted disease model: one with five or more terms, and "
        "under ten verified subjects a term in some class",
        _OVERFITTED,
    ),
    Rule(
        ("ratio of few errors",),
        DELTA,  # the log method suits a ratio as long as no count is 0, and journals print it
        "A likelihood ratio with 1 to 9 errors, for which the logit scale is the log scale",
    ),
    Rule(("edge",), POSTERIOR, "An estimate at the edge of its range"),
    Rule(("no derivative",), BOOTSTRAP, "Your own classifier, or a measure that moves in jumps"),
    Rule(("overfitted",), BOOTSTRAP, "Other measures from an overfitted model", _OVERFITTED),
    Rule(
        ("mean of groups at the edge",),
        DELTA,  # a deletion may leave such a group with no estimate
        "The mean over subgroups, if some of them are at the edge and the mean is not",
    ),
    Rule(("regression",), DELTA, "`VerificationBiasedVUS`"),
    Rule(
        ("large calibration",),
        DELTA,  # the jackknife would fit a regression for each subject
        "A calibration slope or intercept from 1,000 distinct, independent rows, with 100 subjects "
        "in each class",
    ),
    Rule(("counted",), JACKKNIFE, "`EmpiricalROC`, `VerificationBiasedOrdinalVUS`"),
    Rule(
        ("labelled normal", "clusters"),
        JACKKNIFE,
        "A mixture with every label, complete results and no estimated transform, in clusters or "
        "a survey",
    ),
    Rule(("labelled normal", "tiny class"), POSTERIOR, "Such a mixture with a class of two"),
    Rule(("labelled normal",), PIVOTS, "Such a mixture otherwise"),
    Rule(("many rows",), DELTA, "Any other mixture, past 20,000 distinct rows"),
    Rule(
        ("latent",),
        POSTERIOR,
        "Any other mixture, `ImperfectReferenceROC`, `SemiparametricROC`, `LatentClassROC`",
    ),
)

# Each ends the sentence "Delta needs ...".
_NEEDS: dict[Ability, str] = {
    "refit": "a single best fit, and here the data leave a range of them",
    "derivative": "the default disease and verification models",
    "empirical": "empirical distributions and a known diagnosis, as in EmpiricalROC",
    "em": "a mixture that was fitted by EM",
    "pivots": "a mixture of complete results, with no panel or prior",
}


class InapplicableMethodError(ValueError):
    """The strategy does not apply to the estimator, whatever the data."""


class Advice(NamedTuple):
    """The strategy that "auto" takes for one test.

    A `reason` says why the other strategies cannot be trusted on these data. It becomes a note
    under this strategy, and a warning under those.
    """

    strategy: IntervalMethod
    reason: str
    shortfall: str


def advise(conditions: Conditions) -> Advice:
    """Apply the first rule whose conditions all hold."""
    rule = next(rule for rule in RULES if all(each in conditions for each in rule.conditions))
    return Advice(rule.strategy, conditions[rule.conditions[0]], rule.shortfall)


def by_caution(strategies: Iterable[IntervalMethod]) -> list[IntervalMethod]:
    """Return the distinct ones among advised strategies, the most cautious first."""
    advised = list(strategies)
    return [strategy for strategy in _BY_CAUTION if strategy in advised]


def most_cautious(plan: IntervalPlan) -> Advice:
    """Return the advice for the test that needs the most caution, with a reason if any has one."""
    advice = map(advise, plan.conditions)
    return min(advice, key=lambda each: (_BY_CAUTION.index(each.strategy), not each.reason))


def advise_for_mean(plans: Iterable[IntervalPlan], measure: Measure) -> IntervalMethod:
    """Return the strategy for the mean over subgroups, given each subgroup's plan.

    It is the most cautious of those that the subgroups' tests would take as terms of a mean.
    """
    conditions = [_in_a_mean(each, measure) for plan in plans for each in plan.conditions]
    strategy = by_caution(advise(each).strategy for each in conditions)[0]
    if strategy is PIVOTS:  # each group's pivots lean toward chance, and so would their mean
        return DELTA
    return strategy


def _in_a_mean(conditions: Conditions, measure: Measure) -> Conditions:
    """One group at the edge, or with a tiny class, does not put the mean there.

    A measure whose standard error is rough keeps its jackknife: with a few cases in each group, the
    delta method's variances are all too small.
    """
    dropped: set[Condition] = {"edge", "tiny class"}
    kept = {name: reason for name, reason in conditions.items() if name not in dropped}
    if kept == conditions or measure._rough_error:
        return kept
    return kept | {"mean of groups at the edge": ""}


def read_method(method: Any) -> IntervalMethod | None:
    """Return the strategy, or None for "auto"."""
    if isinstance(method, IntervalMethod):
        return method
    if isinstance(method, str) and method in ("auto", *_BY_NAME):
        return None if method == "auto" else _BY_NAME[method]()
    raise ValueError(
        f"method must be one of {', '.join(map(repr, ['auto', *_BY_NAME]))}, or a strategy object "
        f"such as Bootstrap(); got {method!r}."
    )


def check_applies(strategy: IntervalMethod, plan: IntervalPlan, study: Study) -> None:
    """Refuse a strategy that the model or the design rules out, and name those that apply."""
    if lacking := _lacking(type(strategy), plan, study):
        usable = ", ".join(kind.__name__ for kind in BUILT_IN if not _lacking(kind, plan, study))
        raise InapplicableMethodError(
            f"{type(strategy).__name__} needs {lacking}. For this estimator use {usable}."
        )
    if not strategy._trusts_model and "coarsening" not in plan.abilities:
        raise InapplicableMethodError(
            "coarsening allows for classes that are not quite normal, and only the mixtures take "
            "them to be normal. Leave it out."
        )


def _lacking(kind: type[IntervalMethod], plan: IntervalPlan, study: Study) -> str:
    """Return what the strategy needs and does not have, or "" if it applies."""
    for ability in kind._needs:
        if ability not in plan.abilities:
            return _NEEDS[ability]
    if not study.dependent_clusters:
        return ""
    if not kind._knows_clusters():
        remedy = " (if its draw uses problem.clusters, set allows_clusters)"
        return "independent subjects, not clusters" + ("" if kind in BUILT_IN else remedy)
    if study.survey and not kind._allows_surveys:
        return "subjects or clusters that were sampled evenly, not a survey"
    return ""
