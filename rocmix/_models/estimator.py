"""What all estimators share."""

from __future__ import annotations

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._beliefs import Prior
from .._checks import (
    Array,
    Seed,
    check_choice,
    check_count,
    check_flag,
    check_jobs,
    check_seed,
    warn,
    warn_once,
)
from .._designs.base import Design
from .._distributions import CRITERIA, DiscreteClasses
from .._findings import Finding, warnings_of
from .._intervals import IntervalMethod, IntervalResult, compute_intervals
from .._intervals.compute import Question, Request, check_defined
from .._intervals.model import Model, identified_values
from .._intervals.subgroups.result import SubgroupResult
from .._measures import Measure, Stack, prepare_measure, read_measure
from .._parallel import Runner
from .._reports.build import summarise
from .._reports.curves import ROCCurve, ROCSurface, roc_curve, roc_surface
from .._reports.description import Description, Statement, listed, model_blocks
from .._reports.estimates import Reported
from .._reports.paper import methods_paragraph
from .._reports.parts import subgroup_sentences
from .._reports.rivals import Comparison, Under
from .._reports.summary import Summary
from .._storage import Stored
from .._study import Reader, Study, find_test, read_columns
from .._study.layout import Encoded
from .._study.reader import CheckClasses
from .._tables import Block
from .._types import (
    Criterion,
    Data,
    Direction,
    Label,
    Labels,
    Levels,
    MethodName,
    MissingCodes,
    Name,
    Names,
    Thresholds,
)
from . import subgroups
from .order import order_findings
from .protocols import TakesPrior, TakesReference
from .selection import selection_findings

if TYPE_CHECKING:
    from typing_extensions import Self

READING_OPTIONS = (
    "direction",
    "classes",
    "unverified",
    "missing",
    "cluster",
    "levels",
    "missing_codes",
    "survey_weight",
    "strata",
    "subgroup",
)


class Naive(NamedTuple):
    """The classes from taking the labels at their word."""

    classes: DiscreteClasses
    name: str  # for a legend


class AsFitted(NamedTuple):
    """What the methods paragraph needs of the parameters, which `set_params` may change later."""

    seed: int | str | None
    fit_was_random: bool  # and so used that seed
    tuning: tuple[str, ...]  # as "n_init=5", where that is not the default


class ROCEstimator(Stored, ClassifierMixin, BaseEstimator, ABC):
    direction: Direction
    classes: Labels
    missing: str
    _missing_choices: ClassVar[tuple[str, ...]] = ("drop", "raise")
    random_state: Seed
    n_jobs: int | None
    verbose: bool | int
    # Defaults for a user's subclass whose constructor does not set them.
    unverified: Label | Labels = None
    sort_classes: bool | None = None
    cluster: Name | None = None
    levels: Levels = None
    missing_codes: MissingCodes = None
    survey_weight: Name | None = None
    strata: Name | None = None
    subgroup: Names = None
    classes_: Array
    ordered_classes_: Array
    vus_: Array
    auc_: Array
    _model: Model
    _findings: tuple[Finding, ...]
    _problems: tuple[str, ...]  # the texts of the warnings
    _tuning: ClassVar[tuple[str, ...]] = ()  # the parameters that only steer the search
    _as_fitted: AsFitted | None
    _why_chosen: str = ""  # whole sentences for the summary, which `fit_study` sets after the fit

    @abstractmethod
    def _fit(self, X: Data, y: Labels, sample_weight: ArrayLike | None) -> dict[str, Any]:
        """Return the fitted attributes, with `_model`, `_findings` and `vus_`. Set none."""

    @abstractmethod
    def _chances(self, values: Array) -> Array:
        """Return (rows, classes) probabilities for encoded rows."""

    @abstractmethod
    def _description(self, result: IntervalResult) -> Description:
        """Describe the model behind a result, for the summary and the methods paragraph."""

    def fit(self, X: Data, y: Labels = None, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate each test's accuracy.

        Parameters
        ----------
        X : array-like or data frame of shape (rows, columns)
            One column per test, and any covariates or cluster. Results may be written as a
            laboratory does, as in "<0.5", "ND", "3,5", "12 IU/mL" or "1:160".
        y : array-like of shape (rows,)
            The reference diagnosis. -1, NaN, None, pd.NA or "" means not verified, as does
            anything in `unverified`. The mixtures also take None, for no gold standard.
        sample_weight : array-like of shape (rows,), optional
            The number of subjects that each row stands for.

        Returns
        -------
        self
        """
        return self._fit_and_store(X, y, sample_weight)

    def _fit_and_store(
        self, X: Data, y: Labels, sample_weight: ArrayLike | None, **known: Any
    ) -> Self:
        """`known` holds any further arguments of a subclass's `fit`, for its `_fit`."""
        check_choice("missing", self.missing, self._missing_choices)
        check_seed(self.random_state)
        check_jobs(self.n_jobs)
        if self.sort_classes is not None:
            check_flag("sort_classes (unless None)", self.sort_classes)
        check_count("verbose", int(self.verbose) if self.verbose in (0, 1) else self.verbose, 0)
        # A start that breaks down is NaN, and loses.
        with np.errstate(all="ignore"), self._runner().counting_steps():
            fitted = self._fit(X, y, sample_weight, **known)
        study = fitted["_model"].study
        fitted["_findings"] += study.findings
        if not isinstance(self, TakesReference) or self.reference not in ("panel", "ignore"):
            fitted["_findings"] += selection_findings(study)
        fitted["_problems"] = warnings_of(fitted["_findings"])
        warn_once(fitted["_problems"])
        # Nothing is stored until everything has worked, so a failure leaves no half-fitted state.
        validate_data(self, X, skip_check_array=True)
        n_samples = float(study.subjects.sum())
        self.__dict__.pop("_why_chosen", None)
        self.__dict__.pop("auc_", None)  # an earlier fit may have had two classes
        if study.n_classes == 2:
            fitted["auc_"] = fitted["vus_"].copy()
        self.__dict__.update(
            fitted,
            _as_fitted=self._settings(),
            classes_=_sorted(study.classes) if self.sort_classes else study.classes,
            ordered_classes_=study.classes,
            n_samples_=int(n_samples) if n_samples.is_integer() else n_samples,
        )
        return self

    def predict_proba(self, X: Data) -> Array:
        """Return each row's probability of each class in `classes_`, from the tests it has."""
        probabilities = self._ordered_chances(X)
        labels = self.ordered_classes_.tolist()
        if self.sort_classes is None and labels != _sorted(self.ordered_classes_).tolist():
            warn(
                f"The columns of predict_proba are in the order {labels}, but scikit-learn's "
                "scorers and calibration take them to be sorted, and would give wrong numbers. "
                "Pass sort_classes=True to sort them, or sort_classes=False to keep this order.",
                UserWarning,
            )
        return probabilities[:, [labels.index(label) for label in self.classes_.tolist()]]

    def predict(self, X: Data) -> Array:
        """Return each row's likeliest class, as the user's label."""
        likeliest = self._ordered_chances(X).argmax(axis=1)
        return self.ordered_classes_[likeliest]

    def evaluate(self, measure: Measure | None = None) -> Array:
        """Return a measure's point value for each test; None is the whole AUC or VUS.

        It is NaN where the measure depends on subjects of whom none could have been verified.
        """
        model = self._fitted_model()
        measure = read_measure(measure)
        measure = prepare_measure(measure, model.study)
        values = self._point_values(measure)
        check_defined(values, Stack((measure,)), model.study.names)
        if model.unreached:
            values = identified_values(model, measure)
        warn_once(warnings_of(model.findings_about(measure)))
        return measure._in_range(values, model.study.n_classes)

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        method: IntervalMethod | MethodName = "auto",
        measure: Measure | None = None,
    ) -> IntervalResult:
        """Return intervals for every test and every difference, from one set of draws.

        Parameters
        ----------
        confidence_level : float in (0, 1), default=0.95
        method : IntervalMethod or str, default="auto"
            A strategy, or its lower-case name. "auto" takes the one that measured best for this
            kind of study, and the result says which.
        measure : Measure, optional
            The default is the whole AUC or VUS.

        Returns
        -------
        IntervalResult
        """
        (result,) = self._intervals(confidence_level, method, [read_measure(measure)])
        self._warn_of(result)
        return replace(result, _estimator=copy.copy(self))  # a later fit must not change it

    def subgroup_intervals(
        self,
        confidence_level: float = 0.95,
        *,
        method: IntervalMethod | MethodName = "auto",
        measure: Measure | None = None,
    ) -> SubgroupResult:
        """Return intervals in each group of the column `subgroup`, and for comparisons of them.

        A group that shares nothing with the others gets the result that it would have alone. A
        prior, a panel or a fallible label belongs to the whole study, and its uncertainty is
        counted once. In `LatentClassROC`, a measure that depends on the prevalence comes from one
        fit, in which the groups share their tests. The parameters are those of
        `confidence_interval`.
        """
        model = self._fitted_model()
        if model.study.subgroup is None:
            raise ValueError(
                "There are no subgroups. Name their column in subgroup=, and fit again."
            )
        measure = prepare_measure(read_measure(measure), model.study)
        result = self._subgroups_in_one_fit(confidence_level, method, measure)
        if result is None:
            result = subgroups.of_separate_fits(
                Question.of(model, measure),
                self._problems,
                Request.of(confidence_level, method, self.random_state, self._runner()),
                self._fit_subgroup,
                self._has_panel,
                "" if model.gold_standard else self._shared_by_subgroups(),
            )
        self._warn_of(result)
        rows = [own for _, own in result._rows() if own]
        rows.sort(key=lambda own: not own._credible)  # so that any priors are described
        description = self._description(rows[0])
        analysis = list(subgroup_sentences(result, model, measure))
        methods = self._paragraph(description, rows, analysis)
        return replace(result, methods=methods, _appendix=tuple(model_blocks(description)))

    def optimal_thresholds(self, criterion: Criterion = "youden") -> Array:
        """Return the best thresholds, of shape (tests, classes - 1), in the user's units.

        They are in order, healthiest boundary first, and a value equal to one is on its diseased
        side. On empirical distributions they lie midway between observed values, with text
        ratings numbered from 0. For intervals, pass ``measure=Threshold(criterion, boundary)``
        to `confidence_interval`.

        Parameters
        ----------
        criterion : {"youden", "closest", "volume"}, default="youden"
            Maximise the sum of the correct-classification rates, minimise their distance from a
            perfect test's, or maximise their product.
        """
        check_choice("criterion", criterion, CRITERIA)
        model = self._fitted_model()
        thresholds = model.reported.optimal_thresholds(criterion)[0]
        self._warn_if_extrapolated("The best thresholds are")
        return thresholds

    def roc_curve(self, test: str | int = 0) -> ROCCurve:
        """Return one test's ROC curve: the healthiest class against the most diseased."""
        model = self._fitted_model()
        self._warn_if_extrapolated("The ROC curve is")
        return roc_curve(model.reported, find_test(test, model.study.names))

    def roc_surface(self, test: str | int = 0, n_points: int = 51) -> ROCSurface:
        """Return one test's three-class ROC surface, on a grid of `n_points` a side."""
        model = self._fitted_model()
        self._warn_if_extrapolated("The ROC surface is")
        return roc_surface(model.reported, find_test(test, model.study.names), n_points)

    def summary(
        self,
        confidence_level: float = 0.95,
        *,
        method: IntervalMethod | MethodName = "auto",
        measure: Measure | Sequence[Measure] | None = None,
        thresholds: Thresholds = None,
    ) -> Summary:
        """Return a report: the answer to what was asked, and then how it was reached.

        Yes/no tests get their two-by-two table and the usual rates. Other tests get the AUC or
        VUS, and the rates at cut-offs. Any subgroups follow. Where the data cannot check an
        assumption, the answer without it stands beside the fit's own.

        If there are up to six tests, all between 0 and 1, and no `measure` is named, the report
        adds what they would have as predicted probabilities: calibration, and net benefit with
        `thresholds` as the risks. For another marker, or a case-control study, pass
        ``measure=AUC()``.

        Parameters
        ----------
        confidence_level : float in (0, 1), default=0.95
        method : IntervalMethod or str, default="auto"
            As in `confidence_interval`.
        measure : Measure or list of them, optional
            What to report first. With ``Prevalence()`` the report is about the prevalence.
        thresholds : float, dict by test or array-like, optional
            Your own cut-offs, as in `ClassRate`, for the usual table of rates. Yes/no tests need
            none. Without them, a report on the AUC or VUS searches for the best, and says so.

        Returns
        -------
        Summary
        """
        return summarise(self, confidence_level, method, measure, thresholds)

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def _published(self) -> list[Reported]:
        """Return the measures that every summary of this model has."""
        return []

    def _own_blocks(self, level: float, results: Sequence[IntervalResult]) -> list[Block]:
        """Return a summary's further sections, given the results of the role "own"."""
        return []

    def _risk_factors(self, level: float, method: Any) -> IntervalResult | None:
        """Return the odds ratios of disease for any covariates, for a summary."""
        return None

    def _comparison(self, own: list[Reported], method: Any, under: Under) -> Comparison | None:
        """Return the answers of rival models, for a summary. `under` computes them."""
        return None

    def _paragraph(
        self,
        description: Description,
        results: Sequence[IntervalResult],
        analysis: Sequence[str] | None = None,
        measures: str = "",
    ) -> str:
        """Return `methods_paragraph`, with the settings and seeds of this fit."""
        seed, fit_was_random, tuning = self._as_fitted or self._settings()
        if tuning:
            search = Statement(f"The fit used {', '.join(tuning)}.")
            description = replace(description, statements=[*description.statements, search])

        # The fit's seed is named if the fit used it, or if it would still seed the intervals.
        unchanged = isinstance(seed, Integral) and seed == self.random_state
        own_seed = getattr(results[0]._strategy, "random_state", None) is not None
        seeds = [seed] if fit_was_random or (unchanged and not own_seed) else []
        return methods_paragraph(
            description, self._model, results, seeds, self.random_state, analysis, measures
        )

    def _refitted(self, study: Study, **changes: Any) -> Self:
        """Return a copy that is fitted to a study that has been read, with no warning."""
        twin = copy.copy(self)
        twin.__dict__.update(changes)
        with np.errstate(all="ignore"), twin._runner().counting_steps():
            fitted = twin._fit(cast(Data, study), None, None)
        twin.__dict__.update(fitted, _problems=warnings_of(fitted["_findings"] + study.findings))
        return twin

    @property
    def _has_panel(self) -> bool:
        return isinstance(self, TakesReference) and self.reference == "panel"

    @property
    def _has_fallible_reference(self) -> bool:
        stated = isinstance(self, TakesReference) and self.reference == "imperfect"
        return stated or self._model.study.fallible is not None

    def _point_values(self, measure: Measure) -> Array:
        """Return the (tests,) values that `evaluate` gives."""
        return np.asarray(measure(self._model.fitted)[0])

    def _interval_seed(self) -> Seed:
        return self.random_state

    def _subgroups_in_one_fit(
        self, level: float, method: Any, measure: Measure
    ) -> SubgroupResult | None:
        """Return the subgroups' intervals from the one fit, if that gives each its own value."""
        return None

    def _fit_subgroup(self, study: Study, seed: int) -> subgroups.GroupFit:
        """Fit one subgroup alone. A prior on the prevalence is about the whole study."""
        changes: dict[str, Any] = {"random_state": seed}
        if (prior := self._stated_prior) is not None:
            changes["prior"] = replace(prior, prevalence=None)
        fit = self._refitted(study, **changes)
        naive = None if fit._model.gold_standard else fit._naive()
        return subgroups.GroupFit(fit._model, fit._problems, naive and naive.classes)

    def _keeping_subgroup_fits(self) -> Self:
        """Return a copy that fits each subgroup once, however many measures are asked of it."""
        fits: dict[bytes, subgroups.GroupFit] = {}

        def fit_once(study: Study, seed: int) -> subgroups.GroupFit:
            key = np.asarray(study.subgroup).tobytes()
            if key not in fits:
                fits[key] = self._fit_subgroup(study, seed)
            return fits[key]

        twin = copy.copy(self)
        twin.__dict__["_fit_subgroup"] = fit_once
        return twin

    def _shared_by_subgroups(self) -> str:
        """Name what separate fits to the subgroups would each have a copy of, or return ""."""
        shared = []
        if self._stated_prior is not None:
            shared.append("the prior")
        if self._has_panel:
            shared.append("the panel")
        if self._has_fallible_reference:
            shared.append("most of the label's errors")
        return listed(shared) if shared else ""

    @property
    def _stated_prior(self) -> Prior | None:
        prior = self.prior if isinstance(self, TakesPrior) else None
        return prior if prior is not None and prior._stated() else None

    def _design(self, **options: Any) -> Design:
        """Return a design for studies like the one that was fitted."""
        raise TypeError(f"{type(self).__name__} cannot draw studies like its own.")

    def _naive(self) -> Naive | None:
        """Return the classes from the labels at their word, if that has a meaning here."""
        return None

    def _fit_is_random(self) -> bool:
        return False

    def _settings(self) -> AsFitted:
        seed: Any = self.random_state
        seed = seed if seed is None or isinstance(seed, Integral) else "a generator"
        tuning = []
        for name in self._tuning:
            value = np.asarray(getattr(self, name)).tolist()
            if value != _default(type(self), name):
                tuning.append(f"{name}={value!r}")
        return AsFitted(seed, self._fit_is_random(), tuple(tuning))

    def _verdict(self) -> str:
        """Grade the fit in a sentence or two, if the estimator has checks that do."""
        return ""

    @staticmethod
    def _findings_of(model: Model) -> tuple[Finding, ...]:
        """Return the model's own findings, and those of the check that every model gets."""
        return (*model.findings, *order_findings(model).values())

    def _fitted_model(self) -> Model:
        check_is_fitted(self)
        return self._model

    def _reader(self, check_classes: CheckClasses | None = None, **options: Any) -> Reader:
        """Return a reader with the settings that every estimator has, and the given ones."""
        shared = {name: getattr(self, name) for name in READING_OPTIONS}
        return Reader(check_classes, panel=self._has_panel, **shared | options)

    def _runner(self) -> Runner:
        return Runner(self.n_jobs, bool(self.verbose))

    @staticmethod
    def _volumes(model: Model) -> Array:
        """Return the (tests,) values of `vus_`."""
        return model.fitted.volume()[0].clip(0, 1)

    def _ordered_chances(self, X: Data) -> Array:
        values = self._encode(X)
        with np.errstate(all="ignore"):
            return self._chances(values)

    def _intervals(
        self,
        level: float,
        method: Any,
        measures: Sequence[Measure],
        model: Model | None = None,
    ) -> list[IntervalResult]:
        """Compute without warning, on the fit or on a variant of it that has its own findings."""
        if model is None:
            model = self._fitted_model()
            problems = self._problems
        else:
            problems = warnings_of(self._findings_of(model))
        return compute_intervals(
            model, level, method, measures, self._interval_seed(), self._runner(), problems
        )

    def _warn_if_extrapolated(self, subject: str) -> None:
        if unreached := self._fitted_model().unreached:
            warn(
                f"{unreached.reason} {subject} not identified, and this is only a model's "
                "extrapolation. Report the limits of confidence_interval."
            )

    def _warn_of(self, *results: IntervalResult | SubgroupResult) -> None:
        """Warn once of whatever `fit` has not warned of already."""
        warnings = dict.fromkeys(warning for result in results for warning in result.warnings)
        warn_once(warning for warning in warnings if warning not in self._problems)

    def _encode(self, X: Data) -> Array:
        return self._read_as_fitted(X).values

    def _read_as_fitted(self, X: Data, new_groups: bool = False) -> Encoded:
        study = self._fitted_model().study
        table = read_columns(X)
        validate_data(self, X, skip_check_array=True, reset=False)
        read = (study.layout.with_groups_of(table) if new_groups else study.layout).encode(table)
        values = study.matched(read.values)
        if self.missing == "raise" and np.isnan(values).any():
            raise ValueError(
                f"Row {np.isnan(values).any(axis=1).argmax()} of X has a missing value (NaN). "
                "Fill it in or pass missing='drop'."
            )
        return read._replace(values=values)

    def _read_to_score(
        self, reader: Reader, X: Data, y: Labels, sample_weight: ArrayLike | None, **known: Any
    ) -> Study:
        """Return labelled rows for the fitted model to judge. They may be of a new site."""
        layout = self._read_as_fitted(X, new_groups=True).layout
        study = reader.read(X, y, sample_weight, layout, **known)
        warn_once(warnings_of(study.findings))
        return replace(study, values=self._model.study.matched(study.values))


@cache
def _default(kind: type, name: str) -> Any:
    """Return a parameter's default in the library's own class, whatever a subclass takes."""
    own = next(base for base in kind.__mro__ if base.__module__.startswith("rocmix."))
    return inspect.signature(own).parameters[name].default


def _sorted(labels: Array) -> Array:
    """Sort as scikit-learn does. Numbers come before any text."""
    keys = [(isinstance(label, str), label) for label in labels.tolist()]
    return labels[sorted(range(len(keys)), key=keys.__getitem__)]
