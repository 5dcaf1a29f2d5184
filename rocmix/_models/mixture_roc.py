"""The estimators of normal mixtures, which differ in the number of classes alone.

They stand above the models' folders, as their diagnostics compare the mixture with a rival model.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from .._beliefs import Prior
from .._checks import (
    LIMITS,
    Array,
    Seed,
    check_choice,
    check_count,
    check_flag,
    check_limit,
    check_number,
    check_starts,
    integer_seed,
    seed_sequence,
    warn,
    warn_once,
)
from .._designs.base import Design
from .._factors.covariance_types import STRUCTURES
from .._factors.gaussian import class_covariances
from .._findings import warnings_of
from .._inference.likelihood import Likelihood, Settings
from .._inference.optima import KINDS, StartKind
from .._intervals import IntervalResult, Posterior
from .._reports.description import Description, PlottedPrior
from .._reports.estimates import Reported
from .._reports.rivals import USUAL_COARSENING, Comparison, Under
from .._study import Study, read_weights
from .._study.limits import censor
from .._types import (
    Data,
    DetectionLimits,
    Direction,
    Label,
    Labels,
    Levels,
    MissingCodes,
    Name,
    Names,
)
from .criteria import LikelihoodEstimator
from .docstrings import COMMON_ATTRIBUTES, COMMON_PARAMETERS, documented
from .labels import require_survey
from .latent.mixture.checks import diagnose_mixture, fit_findings, monotony_findings
from .latent.mixture.description import describe, plotted_priors
from .latent.mixture.diagnostics import Diagnostics
from .latent.mixture.inputs import (
    LimitFinder,
    check_classes,
    check_mixture_study,
    read_beliefs,
    read_start,
)
from .latent.mixture.model import MixtureDesign, MixtureModel
from .latent.mixture.normality import class_scores
from .latent.mixture.specification import Reference, normal_mixture
from .latent.model import StartPlan
from .order import order_findings
from .shape_free import compare_shape_free


class GaussianMixtureROC(LikelihoodEstimator):
    _n_classes: ClassVar[int]
    _model: MixtureModel
    weights_: Array
    means_: Array
    covariances_: Array
    confusion_: Array | None
    lambdas_: Array | None
    shrinkage_: float
    log_likelihood_: float
    detection_limits_: Array
    diagnostics_: Diagnostics | Any  # None only with diagnose=False, so users need not test it
    _missing_choices = ("drop", "raise", "model")
    _tuning = (
        *("init_params", "n_init", "weights_init", "means_init", "covariances_init"),
        *("tol", "max_iter", "reg_covar", "accelerate"),
    )
    # Defaults for a user's subclass whose constructor does not set them.
    detection_limits: DetectionLimits = None
    prior: Prior | None = None

    def __init__(
        self,
        *,
        direction: Direction = "higher",
        classes: Labels = None,
        reference: Literal["exact", "imperfect", "ignore", "panel"] = "exact",
        covariance_type: Literal["full", "tied", "diag"] = "full",
        shrinkage: float | Literal["auto"] = "auto",
        power_transform: Literal["log", "box-cox", "yeo-johnson"] | None = None,
        init_params: StartKind = "auto",
        n_init: int | None = None,
        weights_init: ArrayLike | None = None,
        means_init: ArrayLike | None = None,
        covariances_init: ArrayLike | None = None,
        tol: float = 1e-8,
        max_iter: int = 5000,
        reg_covar: float = 1e-8,
        accelerate: bool = True,
        diagnose: bool = True,
        missing: Literal["drop", "raise", "model"] = "drop",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        unverified: Label | Labels = None,
        sort_classes: bool | None = None,
        detection_limits: DetectionLimits = None,
        prior: Prior | None = None,
        cluster: Name | None = None,
        levels: Levels = None,
        missing_codes: MissingCodes = None,
        survey_weight: Name | None = None,
        strata: Name | None = None,
        subgroup: Names = None,
    ) -> None:
        self.direction = direction
        self.classes = classes
        self.reference = reference
        self.covariance_type = covariance_type
        self.shrinkage = shrinkage
        self.power_transform = power_transform
        self.init_params = init_params
        self.n_init = n_init
        self.weights_init = weights_init
        self.means_init = means_init
        self.covariances_init = covariances_init
        self.tol = tol
        self.max_iter = max_iter
        self.reg_covar = reg_covar
        self.accelerate = accelerate
        self.diagnose = diagnose
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.unverified = unverified
        self.sort_classes = sort_classes
        self.detection_limits = detection_limits
        self.prior = prior
        self.cluster = cluster
        self.levels = levels
        self.missing_codes = missing_codes
        self.survey_weight = survey_weight
        self.strata = strata
        self.subgroup = subgroup

    def fit_predict(
        self, X: Data, y: Labels = None, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Fit, then return `predict(X)`."""
        return self.fit(X, y, sample_weight).predict(X)

    def score_samples(self, X: Data) -> Array:
        """Return each row's log density in the user's units, over the tests that it has."""
        values, sides = self._results(X)
        return logsumexp(self._model.log_joint_density(values, sides), axis=1)

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw subjects from the fit: their tests, in the user's units, and their classes."""
        self._fitted_model()
        check_count("n_samples", n_samples)
        check_limit("rows", n_samples, "Draw them in several calls.")
        rng = np.random.default_rng(seed_sequence(self.random_state))
        truth = rng.choice(self._n_classes, n_samples, p=self.weights_)
        return self._model.draw_subjects(truth, rng), self.ordered_classes_[truth]

    def _comparison(self, own: list[Reported], method: Any, under: Under) -> Comparison | None:
        """Without labels, add intervals that allow for a slightly wrong model."""
        if self._model.mixture.reference != "none" or getattr(method, "coarsening", None):
            return None
        remark = (
            "The ordinary interval needs the classes to be exactly normal, and to be the disease. "
            "The coarsened one needs them to be only roughly normal: it gives the study the weight "
            f"of at most {USUAL_COARSENING} subjects, and has its own median (Miller and Dunson "
            "2019). It still needs the classes to be the disease. "
            "Report it unless you know the shape."
        )
        return Comparison(
            "If the classes are not exactly normal",
            {"Ordinary": own, "Coarsened": under(Posterior(coarsening=USUAL_COARSENING), None)},
            [remark],
            allowing_for="classes that are not exactly normal",
            attribute="coarsened",
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._n_classes > 2
        return tags

    def _fit(self, X: Data, y: Labels, sample_weight: ArrayLike | None) -> dict[str, Any]:
        self._check_parameters()
        limits = LimitFinder(self.detection_limits, self.power_transform in ("log", "box-cox"))
        check = partial(check_classes, self.classes is not None, self.reference, self._n_classes)
        study = self._reader(check, find_limits=limits).read(X, y, sample_weight)
        model = self._fit_model(study)
        if not np.isfinite(model.log_likelihood + model.fitted.volume().sum()):
            raise ValueError(
                "EM broke down from every start: a class was left empty or without spread. Check "
                "any means_init, or raise reg_covar or shrinkage; the study may be too small."
            )
        if self.diagnose:
            diagnostics, findings = diagnose_mixture(model, compare_shape_free)
        else:
            diagnostics = None
            findings = (*fit_findings(model), *order_findings(model).values())
        return {
            **self._attributes(model),
            "detection_limits_": limits.found,
            "diagnostics_": diagnostics,
            "_findings": findings,
        }

    def _check_parameters(self) -> None:
        check_choice("reference", self.reference, ("exact", "imperfect", "ignore", "panel"))
        check_choice("covariance_type", self.covariance_type, STRUCTURES)
        check_choice(
            "power_transform", self.power_transform, (None, "log", "box-cox", "yeo-johnson")
        )
        check_choice("init_params", self.init_params, KINDS)
        if not (isinstance(self.shrinkage, str) and self.shrinkage == "auto"):
            check_number("shrinkage (unless 'auto')", self.shrinkage, 0)
        check_starts(self.n_init)
        check_number("tol", self.tol, 0)
        check_count("max_iter", self.max_iter)
        check_number("reg_covar", self.reg_covar, 0)
        check_flag("accelerate", self.accelerate)
        check_flag("diagnose", self.diagnose)

    def _fit_model(self, study: Study) -> MixtureModel:
        reference = self._reference(study)
        structure = STRUCTURES[self.covariance_type]
        check_mixture_study(study, reference, self.power_transform)
        size = self._n_classes * (study.n_tests + 1) - 1
        size += structure.n_parameters(self._n_classes, study.n_tests)
        if reference != "gold" and size > LIMITS["parameters to sample"]:
            warn(  # before the long fit, and not as one of its findings
                f"This mixture has {size:,} parameters. It can be fitted, slowly, but its "
                "posterior, which the default interval and the summary need, will be refused. "
                "Fit fewer tests at a time, such as ten."
            )
        initial = (self.weights_init, self.means_init, self.covariances_init)
        start = read_start(*initial, structure, self._n_classes, study.n_tests)
        if isinstance(self.shrinkage, str):  # "auto"
            shrinkage = 0.0 if reference == "gold" else study.n_tests + 2.0
        else:
            shrinkage = float(self.shrinkage)
        beliefs = read_beliefs(self.prior, reference, study)
        mixture = normal_mixture(
            study, self.power_transform, structure, reference, self.reg_covar, beliefs
        )
        settings = Settings(shrinkage, self.tol, self.max_iter, self.accelerate)
        likelihood = Likelihood(study, mixture, settings)
        explicit = start.state(likelihood, mixture.scale) if start else None
        seed = integer_seed(self.random_state)
        return MixtureModel.fit(
            likelihood, StartPlan(self.init_params, self.n_init, seed, explicit)
        )

    def _reference(self, study: Study) -> Reference:
        """Return the kind of reference, from the setting and from who has a label."""
        if self.reference not in ("imperfect", "panel"):
            if study.verified.all():
                return "gold"
            return "partial" if study.verified.any() else "none"
        if not study.verified.any():
            what = "fallible diagnosis" if self.reference == "imperfect" else "panel's classes"
            raise ValueError(
                f"reference={self.reference!r} needs the {what} as y, but no subject has "
                "one. Pass y, or leave reference at 'exact'."
            )
        if self.reference == "panel":
            require_survey(study)
        return self.reference

    def _attributes(self, model: MixtureModel) -> dict[str, Any]:
        """Return the fitted attributes, with means and covariances in the user's units."""
        fit = model.parameters
        scale = model.fitted.scale
        settings = model.likelihood.settings
        slope, intercept = (array.ravel() for array in scale.textbook())
        covariances = class_covariances(fit)[..., 0].transpose(2, 0, 1) * np.outer(slope, slope)
        return {
            "_model": model,
            "vus_": self._volumes(model),
            "weights_": fit["proportions"][:, 0],
            "means_": fit["means"][..., 0].T * slope + intercept,
            "covariances_": model.mixture.structure.compact(covariances),
            "confusion_": fit["confusion"][..., 0].T if "confusion" in fit else None,
            "lambdas_": np.array(scale.powers).ravel() if scale.kind else None,
            "shrinkage_": settings.shrinkage,
            "converged_": bool(model.solution.converged[0]),
            "n_iter_": int(model.solution.n_iter[0]),
            "log_likelihood_": model.log_likelihood,
        }

    def _results(self, X: Data) -> tuple[Array, Array | None]:
        """Return the (rows, tests) values, and which of them are at a limit, as `fit` read them."""
        values, sides, layout, _ = self._read_as_fitted(X)
        return values, censor(values, sides, self.detection_limits_, layout.test_names)

    def _ordered_chances(self, X: Data) -> Array:
        values, sides = self._results(X)
        with np.errstate(all="ignore"):
            return self._chances(values, sides)

    def _chances(self, values: Array, sides: Array | None = None) -> Array:
        probabilities = softmax(self._model.log_joint_density(values, sides), axis=1)
        warn_once(warnings_of(monotony_findings(self._model, values, probabilities)))
        return probabilities

    def _n_parameters(self) -> int:
        return self._model.n_parameters

    def _row_likelihoods(self, X: Data, sample_weight: ArrayLike | None) -> tuple[Array, Array]:
        values, sides = self._results(X)
        weights = read_weights(sample_weight, len(values))
        gaps = np.isnan(values)
        incomplete = gaps.all(axis=1) if self.missing == "model" else gaps.any(axis=1)
        incomplete &= weights > 0
        if incomplete.sum() == np.count_nonzero(weights):
            raise ValueError("No row of X is complete, so there is nothing to score.")
        if incomplete.any():
            warn(
                f"Dropped {incomplete.sum()} of {len(values)} rows with a missing value.",
                UserWarning,
            )
        used = ~incomplete & (weights > 0)
        joint = self._model.log_joint_density(values[used], None if sides is None else sides[used])
        log_likelihoods = np.zeros(len(values))
        log_likelihoods[used] = logsumexp(joint, axis=1)
        return log_likelihoods, weights * used

    def _description(self, result: IntervalResult) -> Description:
        return describe(self._model, result._credible, self.detection_limits_)

    def _verdict(self) -> str:
        return self.diagnostics_._headline if self.diagnostics_ else ""

    def _design(self, **options: Any) -> Design:
        return MixtureDesign(self._model, **options)

    def _plotted_priors(self, defaults: bool = False) -> Iterator[PlottedPrior]:
        return plotted_priors(self._model)

    def _class_scores(self) -> tuple[Study, Array, Array]:
        return class_scores(self._model)

    def _fit_is_random(self) -> bool:
        return self.init_params in ("kmeans", "random") or self.n_init is not None


_PARAMETERS = """\
reference : {"exact", "imperfect", "panel", "ignore"}, default="exact"
    What a given `y` is. "imperfect" estimates its error rates, and assumes that its errors are
    independent of the tests given the true class. "panel": the labelled subjects are known controls
    or cases, collected apart from the unlabelled survey, whose prevalence is the one estimated.
    "ignore" uses it only to name the classes.
detection_limits : dict by test, (lower, upper) or "auto", optional
    Such as ``{"igg": (0.04, None)}``. A value at or past a limit is known only to lie there. "auto"
    takes a pile of equal values at either end as a limit, or the far side of a gap beside the pile.
    Text such as "<0.5" in X needs no setting, and may differ between rows; words such as "ND" need
    the limit here. Under a log, a limit of 0 moves to the least value above.
prior : Prior, optional
    Priors on `prevalence`, `accuracy` and `reference_accuracy`. One about accuracy shapes the
    intervals and chooses among optima, but does not move the best fit.
covariance_type : {"full", "tied", "diag"}, default="full"
    One matrix per class, one for all classes, or tests independent given the class.
shrinkage : float or "auto", default="auto"
    Pseudo-subjects that pull each class covariance toward the pooled one. 0 is plain maximum
    likelihood. "auto" is 0 when every label is given and exact, and else the number of
    tests plus 2.
power_transform : {None, "log", "box-cox", "yeo-johnson"}, default=None
    A transform of each test, estimated with the mixture. Yeo-Johnson allows values of 0 and
    below, but depends on the units.
init_params : {"auto", "quantile", "kmeans", "random"}, default="auto"
    How starts are made. "auto" is a fixed spread that needs no seed.
n_init : int, optional
    The number of starts; the best sound optimum wins. The default is the whole spread for
    "auto", which more starts extend at random, 1 for "quantile", and 10 otherwise.
weights_init, means_init, covariances_init : array-like, optional
    One explicit start, shaped like the fitted attributes, healthiest class first. `means_init`
    alone is enough. With an estimated transform, prefer the default starts: these are on the
    scale of the powers that suit a single class.
tol : float, default=1e-8
    EM stops when a step changes the mean log-likelihood by less.
max_iter : int, default=5000
reg_covar : float, default=1e-8
    Added to each class variance, as a share of the test's total variance.
accelerate : bool, default=True
    Extrapolate EM's steps. False gives plain EM, step for step.
diagnose : bool, default=True
    False skips the rival fits and shape checks behind `diagnostics_`, and their warnings. It is
    meant for simulations."""

_ATTRIBUTES = """\
weights_ : ndarray of shape (classes,)
means_ : ndarray of shape (classes, tests)
covariances_ : ndarray
    Of shape (classes, tests, tests) if "full", (tests, tests) if "tied" and (classes, tests) if
    "diag". Means and covariances are in the user's units, after any `power_transform`.
confusion_ : ndarray of shape (classes, classes), or None
    For an imperfect reference, the probability of each label (columns) in each true class (rows).
lambdas_ : ndarray of shape (tests,), or None
    The powers of the transform.
detection_limits_ : ndarray of shape (tests, 2)
    The lower and upper limits that were stated or found, and infinite where there is none.
shrinkage_ : float
log_likelihood_ : float
    The total in the user's units, of the tests and any labels used.
converged_ : bool
n_iter_ : int
diagnostics_ : Diagnostics or None
    The verdict on the fit, and the checks behind it."""

_COMMON = COMMON_PARAMETERS.replace('"raise"}', '"raise", "model"}').replace(
    "and counts them.",
    'and counts them. With "model"\n    a subject counts with the tests that it has.',
)

_documented = documented(
    parameters=f"{_PARAMETERS}\n{_COMMON}",
    attributes=f"{_ATTRIBUTES}\n{COMMON_ATTRIBUTES}",
)


@_documented
class GaussianMixtureROC2(GaussianMixtureROC):
    """The AUC of continuous tests for two classes, with or without a gold standard.

    Given the class, the tests are jointly normal (Hsieh, Su and Zhou 2009). The diagnosis may be
    known for everybody, for some, for nobody, or only through a fallible reference.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    auc_, vus_ : ndarray of shape (tests,)
    {attributes}

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC2, datasets
    >>> X = datasets.hsieh_table_iv(1).sample(0).X
    >>> model = GaussianMixtureROC2(random_state=0).fit(X)
    >>> model.auc_.round(1)
    array([1. , 0.9])
    >>> model.confidence_interval().method
    'Posterior'
    """

    _n_classes = 2


@_documented
class GaussianMixtureROC3(GaussianMixtureROC):
    """The VUS of continuous tests for three ordered classes, with or without a gold standard.

    Given the class, the tests are jointly normal (Kang, Xiong and Tian 2013). The diagnosis may
    be known for everybody, for some, for nobody, or only through a fallible reference.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    vus_ : ndarray of shape (tests,)
    {attributes}

    Examples
    --------
    >>> from rocmix import GaussianMixtureROC3, datasets
    >>> model = GaussianMixtureROC3(random_state=0).fit(datasets.kang(1).sample(0).X)
    >>> model.confidence_interval()[0, 1].low > 0
    True
    """

    _n_classes = 3
