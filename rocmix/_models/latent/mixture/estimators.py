"""The two public mixtures. They differ in the number of classes alone."""

from __future__ import annotations

from ...._checks import Array
from ...docstrings import COMMON_ATTRIBUTES, COMMON_PARAMETERS, documented
from .base import GaussianMixtureROC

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
    Beliefs about `prevalence`, `accuracy` and `reference_accuracy`. One about accuracy shapes the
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
    For an imperfect reference, the chance of each label (columns) in each true class (rows).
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
    auc_ : ndarray of shape (tests,)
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
    _accuracy = "auc_"
    auc_: Array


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
    _accuracy = "vus_"
    vus_: Array
