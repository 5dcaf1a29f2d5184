"""The simulation designs of the three papers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._checks import Array, check_choice, check_count, check_number
from .._designs.ratings import RatingDesign
from .._distributions.normal import bivariate_cdf
from ._continuous import ContinuousDesign

# Means, then each class's (variance A, covariance, variance B).
_KANG = {
    1: ([[0, 0], [2, 3], [5, 4]], [[0.25, 0.25, 1]] * 3),
    2: ([[0, 0], [2, 3], [5, 4]], [[0.25, 0.25, 1], [0.5, 0.5, 2], [1, 1, 4]]),
    3: (
        [[-2.6, -5.7], [0.3, -0.7], [2.8, 4.0]],
        [[4.27, 3.29, 10.75], [4.89, 4.30, 9.59], [3.15, 2.14, 5.05]],
    ),
    4: (
        [[-2.6, -1.6], [0.3, -0.8], [2.8, 0.6]],
        [[4.27, 0.40, 0.59], [4.89, 1.19, 1.20], [3.15, 0.55, 0.77]],
    ),
}
_HSIEH = {1: (2.326, 1.812), 2: (2.326, 0.545), 3: (0.742, 0.545)}
_HSIEH_TABLE_IV = {  # diseased means; correlations in the diseased and in the healthy
    1: ((4, 3), 0.0, 0.5),
    2: ((4, 3), 0.5, 0.5),
    3: ((3, 2), 0.5, 0.5),
    4: ((3, 2), 0.9, 0.9),
}
_CHI_ZHOU = {  # per cent
    "I": [[20, 20, 20, 20, 20]] * 3,
    "II": [[30, 30, 20, 10, 10], [10, 20, 25, 25, 20], [5, 5, 20, 30, 40]],
    "III": [[50, 20, 20, 5, 5], [10, 25, 30, 25, 10], [5, 5, 20, 20, 50]],
    "IV": [[80, 5, 5, 5, 5], [5, 10, 70, 10, 5], [5, 5, 5, 5, 80]],
    "V": [[95, 2, 1, 1, 1], [2, 3, 90, 3, 2], [1, 1, 1, 2, 95]],
}
_FIVE_POINT = {
    "useless": _CHI_ZHOU["I"],
    "fair": [[45, 22, 18, 9, 6], [11, 24, 30, 24, 11], [6, 9, 18, 22, 45]],
}
_FOUR_POINT = {
    "useless": [[25, 25, 25, 25]] * 3,
    "fair": [[52, 25, 15, 8], [15, 35, 35, 15], [8, 15, 25, 52]],
    "good": [[82, 10, 5, 3], [6, 44, 44, 6], [3, 5, 10, 82]],
}
_PAIRED = {
    1: ("useless", "useless"),
    2: ("useless", "fair"),
    3: ("useless", "good"),
    4: ("fair", "fair"),
    5: ("fair", "good"),
}


def kang(
    configuration: int,
    sizes: ArrayLike = (50, 50, 50),
    distribution: Literal["normal", "contaminated", "lognormal", "exponential"] = "normal",
    **options: Any,
) -> ContinuousDesign:
    """Return a design of Kang, Xiong and Tian (2013): two tests and three classes.

    Parameters
    ----------
    configuration : {1, 2, 3, 4}
        The classes are well apart in 1 and 2, and overlap in 3 and 4.
    sizes : array-like of shape (3,), default=(50, 50, 50)
    distribution : {"normal", "contaminated", "lognormal", "exponential"}, default="normal"
        The paper does not give its exponential design. Ours keeps the correlations, and on the
        log scale puts the classes as many pooled SDs apart as the normal ones are.
    **options
        The other settings of `Design`. Nobody is verified unless you say so.

    Examples
    --------
    >>> from rocmix import datasets
    >>> datasets.kang(3).true_value().round(4)
    array([0.6456, 0.7574])
    """
    check_choice("configuration", configuration, _KANG)
    means, entries = map(np.array, _KANG[configuration])
    if distribution == "exponential":
        log_exponential_sd = np.pi / np.sqrt(6)
        means = np.exp(log_exponential_sd * means / np.sqrt(entries[:, ::2].mean(axis=0)))
    covariances = entries[:, [[0, 1], [1, 2]]]
    return ContinuousDesign(means, covariances, sizes, distribution, **options)


def hsieh(
    condition: int,
    n: int = 100,
    prevalence: float = 0.5,
    *,
    rho_diseased: float = 0.5,
    rho_healthy: float = 0.5,
    **options: Any,
) -> ContinuousDesign:
    """Return a design of Tables I to III of Hsieh, Su and Zhou (2009): two tests, two classes.

    Parameters
    ----------
    condition : {1, 2, 3}
        The AUCs are 0.95 and 0.90, 0.95 and 0.65, or 0.70 and 0.65.
    n : int, default=100
    prevalence : float, default=0.5
    rho_diseased, rho_healthy : float, default=0.5
        The correlation of the tests within each class.
    **options
        The other settings of `Design`. Nobody is verified unless you say so.

    Examples
    --------
    >>> from rocmix import datasets
    >>> datasets.hsieh(2).true_value().round(2)
    array([0.95, 0.65])
    """
    check_choice("condition", condition, _HSIEH)
    covariances = [_correlation(rho_healthy), _correlation(rho_diseased)]
    means = [(0, 0), _HSIEH[condition]]
    return ContinuousDesign(means, covariances, _sizes(n, prevalence), **options)


def hsieh_table_iv(
    row: int, n: int = 200, prevalence: float = 0.5, **options: Any
) -> ContinuousDesign:
    """Return a design of Table IV of Hsieh, Su and Zhou (2009).

    Parameters
    ----------
    row : {1, 2, 3, 4}
    n : int, default=200
    prevalence : float, default=0.5
        The paper states neither. These defaults were inferred from its interval lengths.
    **options
        The other settings of `Design`.

    Examples
    --------
    >>> from rocmix import datasets
    >>> datasets.hsieh_table_iv(3).true_value().round(3)
    array([0.958, 0.876])
    """
    check_choice("row", row, _HSIEH_TABLE_IV)
    means, rho_diseased, rho_healthy = _HSIEH_TABLE_IV[row]
    covariances = [_correlation(rho_healthy), 2 * _correlation(rho_diseased)]
    return ContinuousDesign([(0, 0), means], covariances, _sizes(n, prevalence), **options)


def hsieh_skewed(n: int = 100, prevalence: float = 0.5, **options: Any) -> ContinuousDesign:
    """Return a design comparable to Table V of Hsieh, Su and Zhou (2009), which gives only part.

    The tests are exponential with AUCs of 0.95 and 0.90, in a copula with correlation 0.99.

    Parameters
    ----------
    n : int, default=100
    prevalence : float, default=0.5
    **options
        The other settings of `Design`.

    Examples
    --------
    >>> from rocmix import datasets
    >>> datasets.hsieh_skewed().true_value().round(4)
    array([0.95, 0.9 ])
    """
    sizes = _sizes(n, prevalence)
    return ContinuousDesign([(1, 1), (19, 9)], _correlation(0.99), sizes, "exponential", **options)


def chi_zhou(
    design: str,
    scheme: Literal["mar", "nonignorable"] = "mar",
    sizes: ArrayLike = (300, 300, 300),
    **options: Any,
) -> RatingDesign:
    """Return a design of Table 3 of Chi and Zhou (2007): one five-point rating, three classes.

    Parameters
    ----------
    design : {"I", "II", "III", "IV", "V"}
    scheme : {"mar", "nonignorable"}, default="mar"
        Verification depends on the rating alone (their Table 4), or on the class too (Table 5).
    sizes : array-like of shape (3,), default=(300, 300, 300)
    **options
        The other settings of `Design`.

    Examples
    --------
    >>> from rocmix import datasets
    >>> datasets.chi_zhou("IV").true_value().round(4)
    array([0.727])
    """
    check_choice("design", design, _CHI_ZHOU)
    check_choice("scheme", scheme, ("mar", "nonignorable"))
    verification = _by_rating if scheme == "mar" else _by_rating_and_class
    table = np.divide(_CHI_ZHOU[design], 100)
    return RatingDesign(table, sizes, **{"verification": verification, **options})


def chi_zhou_paired(
    row: int, sizes: ArrayLike = (1000, 1000, 1000), **options: Any
) -> RatingDesign:
    """Return a design comparable to Table 6 of Chi and Zhou (2007), which omits the distributions.

    A five-point and a four-point rating have about the paper's VUSs and its verification scheme,
    in a normal copula with correlation 0.3.

    Parameters
    ----------
    row : {1, 2, 3, 4, 5}
    sizes : array-like of shape (3,), default=(1000, 1000, 1000)
    **options
        The other settings of `Design`.

    Examples
    --------
    >>> from rocmix import datasets
    >>> datasets.chi_zhou_paired(1).true_value().round(4)
    array([0.1667, 0.1667])
    """
    check_choice("row", row, _PAIRED)
    first, second = (
        np.clip(ndtri(np.pad(np.cumsum(table, axis=1), ((0, 0), (1, 0))) / 100), -9, 9)
        for table in (_FIVE_POINT[_PAIRED[row][0]], _FOUR_POINT[_PAIRED[row][1]])
    )
    below = bivariate_cdf(first[:, :, None], second[:, None], np.array(0.3))
    table = np.diff(np.diff(below, axis=1), axis=2)
    return RatingDesign(table, sizes, **{"verification": _by_both_ratings, **options})


def _correlation(rho: float) -> Array:
    check_number("A correlation", rho, -1, 1, "()")
    return np.array([[1, rho], [rho, 1]])


def _sizes(n: int, prevalence: float) -> list[int]:
    check_count("n", n, 2)
    check_number("prevalence", prevalence, 0, 1, "()")
    return [n - round(n * prevalence), round(n * prevalence)]


@dataclass(frozen=True)
class _ChiZhouVerification:
    """The paper's probabilities of verification. Unlike a function, it is pickled by its kind."""

    given: Literal["rating", "rating and class", "both ratings"]

    def __call__(self, X: Array, truth: Array) -> Array:
        if self.given == "rating":
            return np.array([0.4, 0.6, 0.7, 0.8, 0.9])[X[:, 0] - 1]
        if self.given == "rating and class":
            return 0.3 + 0.1 * X[:, 0] + 0.05 * (truth + 1)
        return np.where(X > 2, 0.9, 0.8).prod(axis=1)


# Pickles of formats 1 and 2 use these three names.
_by_rating = _ChiZhouVerification("rating")
_by_rating_and_class = _ChiZhouVerification("rating and class")
_by_both_ratings = _ChiZhouVerification("both ratings")
