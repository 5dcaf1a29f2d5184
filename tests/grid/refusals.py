"""The combinations that are refused, each with words that the refusal must hold."""

from .axes import AXES, QUICK


class Rule:
    """Holds for a case that has, on every axis named, one of the values given."""

    def __init__(self, words, **where):
        self.words = words
        self.where = {k: (v,) if isinstance(v, str | int) else tuple(v) for k, v in where.items()}
        for axis, values in self.where.items():
            assert set(values) <= set(AXES[axis]), f"{axis} has no value among {values}"

    def holds(self, case):
        return all(getattr(case, axis) in values for axis, values in self.where.items())


def but(axis, *values):
    return [value for value in AXES[axis] if value not in values]


def no_argument(name):
    return f"unexpected keyword argument '{name}'"


LATENT = ("mixture", "latent class")
PIVOTS = ("EMGV", "EMPB")
NOT_POSTERIOR = but("strategy", "auto", "Posterior")
ANY_PRIOR = but("prior", "none")
ON_LOGITS = ("CalibrationIntercept", "CalibrationSlope")
OF_PROBABILITIES = (*ON_LOGITS, "BrierScore", "ObservedOverExpected")
OF_TWO_CLASSES = (
    *OF_PROBABILITIES,
    "AveragePrecision",
    "F1Score",
    "NegativeLikelihoodRatio",
    "NegativePredictiveValue",
    "NetBenefit",
    "PartialAUC",
    "PositiveLikelihoodRatio",
    "PositivePredictiveValue",
)

REFUSED = [
    # What is known of the truth
    Rule("needs everybody's diagnosis", estimator="empirical", truth="some"),
    Rule("0 classes among the verified", estimator=QUICK, truth="nobody"),
    Rule("requires y", estimator="semiparametric", truth="nobody"),
    Rule(no_argument("reference"), estimator=QUICK, truth=("label", "panel")),
    Rule(no_argument("reference"), estimator="imperfect", truth=("some", "nobody", "panel")),
    Rule("reference must be one of", estimator="latent class", truth="label"),
    Rule(no_argument("truth"), estimator=but("estimator", "imperfect"), truth="label and some"),
    # Covariates and priors
    Rule(no_argument("covariates"), estimator=("empirical", "mixture"), covariates="one"),
    Rule("covariates need two classes", estimator="latent class", classes=3, covariates="one"),
    Rule("a prior cannot state it", estimator="latent class", covariates="one", prior="prevalence"),
    Rule(no_argument("prior"), estimator=QUICK, prior=ANY_PRIOR),
    Rule("reference_accuracy", estimator="latent class", prior="label"),
    Rule(
        "reference_accuracy cannot be used",
        estimator=("mixture", "semiparametric"),
        truth=but("truth", "label"),
        prior="label",
    ),
    Rule("prior on accuracy", estimator=("semiparametric", "imperfect"), prior="tests"),
    Rule("yes/no test", estimator="latent class", test=but("test", "yes/no"), prior="tests"),
    # Measures
    Rule("is for 2 classes", classes=3, measure=OF_TWO_CLASSES),
    Rule("is for 3 classes", classes=2, measure="PartialVUS"),
    Rule(
        "must be a probability of disease", test=("continuous", "ratings"), measure=OF_PROBABILITIES
    ),
    Rule("only ever 0 or 1", test="yes/no", measure=ON_LOGITS),
    Rule(
        "densities of a normal mixture",
        estimator=but("estimator", "mixture"),
        measure="ThresholdAtProbability",
    ),
    # Strategies
    Rule("needs a single best fit", estimator="semiparametric", strategy=NOT_POSTERIOR),
    Rule(
        "needs a single best fit",
        estimator="imperfect",
        truth=but("truth", "everybody"),
        strategy=NOT_POSTERIOR,
    ),
    Rule("needs a mixture", estimator=but("estimator", "mixture"), strategy=PIVOTS),
    Rule("needs a mixture", estimator=but("estimator", *LATENT), strategy="EMNB"),
    Rule("needs a mixture", estimator="latent class", covariates="one", strategy="EMNB"),
    Rule("no panel or prior", truth="panel", strategy=PIVOTS),
    Rule("no panel or prior", prior=ANY_PRIOR, strategy=PIVOTS),
    Rule("independent subjects", clusters=but("clusters", "none"), strategy=PIVOTS),
    Rule("independent subjects", survey=but("survey", "none"), strategy=PIVOTS),
    Rule("needs empirical distributions", estimator=("verification", *LATENT), strategy="DeLong"),
    Rule("needs empirical distributions", truth=but("truth", "everybody"), strategy="DeLong"),
]

# These data do not suit the estimator. Whether it refuses depends on the sample, so such a case
# covers only what no other can. An answer must come with a warning, or be near the truth.
UNSUITED = [
    Rule(
        "resamples failed|no standard error|No subgroup has|degenerate|is undefined|is infinite",
        estimator="mixture",
        test=("ratings", "yes/no"),
    ),
    Rule(
        "Use VerificationBiasedVUS",
        estimator="ordinal",
        truth="some",
        test=("continuous", "probability"),
    ),
]

# These data suit the estimator, but a sample or its fit may not suit the measure or strategy.
BY_CHANCE = [
    Rule("never rises through", truth="nobody", measure="ThresholdAtProbability"),
]

# These are required as `REFUSED` is, but play no part in choosing the cases.
ALSO_REFUSED = [
    # Latent classes are fitted by BFGS, and not by EM, once a prior or an assay is in use.
    Rule("fitted by EM", estimator="latent class", prior=ANY_PRIOR, strategy="EMNB"),
    Rule(
        "fitted by EM",
        estimator="latent class",
        test=("continuous", "probability"),
        strategy="EMNB",
    ),
]


def rules_for(case, rules=REFUSED + ALSO_REFUSED):
    return [rule for rule in rules if rule.holds(case)]
