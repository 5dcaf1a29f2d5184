"""What a tool may ask of an estimator. Only some estimators meet each protocol but the first.

A tool tests ``isinstance(estimator, SomeProtocol)``, and never an estimator's class.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Protocol, runtime_checkable

from .._beliefs import Belief, Prior
from .._checks import Array
from .._intervals import IntervalResult
from .._intervals.model import Model
from .._reports.description import PlottedPrior
from .._study import Study


@runtime_checkable
class HoldsFit(Protocol):
    """Every rocmix estimator."""

    def _fitted_model(self) -> Model:
        """Return the fitted model, or raise NotFittedError."""


@runtime_checkable
class TakesReference(HoldsFit, Protocol):
    """An estimator whose `y` can be one of several kinds of reference."""

    @property
    def reference(self) -> str: ...


@runtime_checkable
class TakesPrior(HoldsFit, Protocol):
    """An estimator with a Bayesian model."""

    @property
    def prior(self) -> Prior | None: ...

    def _plotted_priors(self, defaults: bool = False) -> Iterator[PlottedPrior]:
        """Yield the stated priors and a fallible reference's; with `defaults`, any others too."""


@runtime_checkable
class VerifiesSome(HoldsFit, Protocol):
    """An estimator that lets verification depend on the tests and covariates."""

    _verifies_some: bool


@runtime_checkable
class HasNormalClasses(HoldsFit, Protocol):
    """An estimator whose tests are normal in each class, after any transform."""

    def _class_scores(self) -> tuple[Study, Array, Array]:
        """Return the rows, their (tests, rows) transformed results and (classes, rows) counts."""

    def _results(self, X: Any) -> tuple[Array, Array | None]:
        """Return the (rows, tests) values of X, and which of them are at a detection limit."""


@runtime_checkable
class FitsPatterns(HoldsFit, Protocol):
    """An estimator that models the table of the tests' joint results."""

    def _residual_correlations(self) -> tuple[Array, Array]:
        """Return the (tests, tests) observed less fitted correlations, and their z-scores."""


@runtime_checkable
class HasCovariates(HoldsFit, Protocol):
    """An estimator whose prevalence can depend on covariates."""

    def _covariate_positions(self) -> list[int]:
        """Return their positions among the study's values."""

    def _prevalence_at(
        self, covariate: Any, values: Sequence[Any], level: float, method: Any
    ) -> IntervalResult:
        """Return the prevalence if every subject had each value of one covariate."""


@runtime_checkable
class VariesVerification(HoldsFit, Protocol):
    """An estimator that `sweep_nonignorable` can refit."""

    def _under_nonignorable(self, value: float) -> Any:
        """Return the model under this departure, in log odds, from verification at random."""


@runtime_checkable
class VariesReference(HoldsFit, Protocol):
    """An estimator that `sweep_reference` can refit."""

    def _under_reference(self, accuracy: dict[int, Belief]) -> Any:
        """Return the model under these priors for the reference's accuracy, by class."""

    def _contradicts_reference(self, priors: list[dict[int, Belief]]) -> list[bool]:
        """Say which of these priors, all about the same classes, the data rule out."""
