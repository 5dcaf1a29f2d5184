"""What a fitted model says about the intervals of one measure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from .._checks import Array
from .._findings import Finding

# What a strategy may need of a model. Every model has a posterior.
Ability = Literal[
    "refit",  # one best fit for any weights of the subjects
    "derivative",  # that fit has a derivative in the weights
    "empirical",  # the classes are the diagnosed subjects, with nothing modelled
    "em",  # it is fitted by EM
    "pivots",  # its classes are normal, and can be drawn as if they were known
    "coarsening",  # its posterior can allow for the classes' shape being wrong
]

# What the rules of `method="auto"` ask about. `auto.RULES` says each in words.
Condition = Literal[
    "stated prior",
    "flexible dependence",
    "hierarchical prior",
    "rate at the boundary",
    "sparse cell",
    "edge",
    "ratio",
    "ratio of few errors",
    "mean of groups at the edge",
    "no derivative",
    "overfitted",
    "regression",
    "large calibration",
    "counted",
    "labelled normal",
    "clusters",
    "tiny class",
    "many rows",
    "latent",
]

# The conditions that hold, each with what to tell the user of it, or "".
Conditions = Mapping[Condition, str]

# "bootstrap": the Bayesian bootstrap of each test on its own, beside estimates that use no prior.
# "likelihood": one model of all the tests, whose log-likelihood a design effect may divide.
# "imputation": one model of all the tests, which no design effect can enter.
PosteriorKind = Literal["bootstrap", "likelihood", "imputation"]

STATED_PRIOR = "There is a stated prior."
AT_THE_EDGE = "An estimate is at the edge of its range, or rests on one or two subjects."
NO_DIAGNOSIS = (
    "No diagnosis was used: the classes are clusters in the data, and may not be the disease."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalPlan:
    """No field has a default, so a model that forgets one fails at once."""

    # Which strategies apply, and which one "auto" takes.
    abilities: frozenset[Ability]
    conditions: tuple[Conditions, ...]  # for each of the model's `names`
    refusal: str  # why the study can have an estimate but no interval, or ""
    own_draws: bool  # how the posterior is drawn depends on the measure, so measures share none

    # What `widening` needs.
    posterior: PosteriorKind
    smallest_class: float  # its verified subjects, or else its expected ones
    effective_clusters: Array  # for each of `names`, in its scarcest class; inf with no clusters
    # The share of the posterior's variance that clusters can inflate; the rest is the prior's.
    # As an array it is (tests, tests), for each test and each pair.
    sampled_share: Array | float
    # Flags the (rows,) that take their classes from the prior, whoever else was verified.
    left_to_prior: Array | bool

    # What the result must say.
    findings: tuple[Finding, ...]  # problems of an interval, whatever strategy made it
    derivative_findings: tuple[Finding, ...]  # why the derivative understates the uncertainty
    caveats: tuple[str, ...]  # to be printed, though nothing is known to be wrong
