"""The estimator for several tests with no gold standard."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from ...._beliefs import Prior
from ...._checks import (
    Array,
    Seed,
    check_choice,
    check_count,
    check_limit,
    check_resamples,
    check_starts,
    seed_sequence,
    silenced,
    warn,
)
from ...._designs.base import Design
from ...._findings import Finding
from ...._inference.plan import PosteriorPlan, posterior_medians
from ...._inference.run import HAMILTONIAN_PLAN
from ...._intervals import IntervalMethod, IntervalResult
from ...._intervals.auto import InapplicableMethodError, read_method
from ...._intervals.compute import compute_intervals
from ...._intervals.engine import Engine, quietly
from ...._intervals.model import Model
from ...._intervals.subgroups.result import SubgroupResult
from ...._intervals.widening import tempering
from ...._measures import AUC, Measure, Prevalence, Stack
from ...._reports.description import Description, PlottedPrior
from ...._reports.estimates import Reported, results_of
from ...._reports.rivals import Comparison, Under
from ...._study import Study, read_weights, usable_rows
from ...._study.names import find_columns
from ...._tables import Block
from ...._types import Data, Direction, Label, Labels, Levels, MethodName, MissingCodes, Name, Names
from ... import docstrings
from ...criteria import LikelihoodEstimator
from ...discrepant import discrepant_findings
from ...empirical import naive_model
from ...estimator import Naive
from ...labels import require_survey
from ...order import order_findings
from ...subgroups import of_one_fit
from . import description, tables
from .checks import panel_findings, pattern_findings, rival_comparison, rival_models
from .covariates import check_regression, read_terms, refuse_new_levels, without_covariates
from .cut_model import OwnPrevalences, own_prevalences, with_own_design
from .design import PatternDesign
from .estimates import median_shares
from .fitting import fit_model
from .goodness import FitCheck, check_fit, equal_accuracy_pvalue, residual_correlations
from .grouping import (
    all_in_groups,
    by_population,
    in_order_of_populations,
    is_one_subgroup,
    subgroups_of_rows,
)
from .identification import identify
from .inputs import check_classes, read_structure, unused_prevalence_prior
from .measures import BetweenPopulations, read_combination
from .model import PatternModel
from .odds_ratios import LogOddsRatios, NamedOutputs, PrevalenceAt, as_odds_ratios
from .regression import RegressionModel
from .structure import Structure
from .subgroups import SharedFit, equal_prevalence_test
from .tables import PopulationResult, population_measures, population_result

# A study with more results than this in its distinct rows gets its estimates from a short run.
_MANY_RESULTS = 20_000
_SHORT_PLAN = PosteriorPlan(n_draws=200, n_chains=8, n_warmup=40)


@docstrings.documented(
    common=docstrings.MODELLED_PARAMETERS, attributes=docstrings.COMMON_ATTRIBUTES
)
class LatentClassROC(LikelihoodEstimator):
    """Accuracy of yes/no tests, ratings and continuous assays when there is no gold standard.

    Give it rows of subjects, or a table of patterns with their counts as `sample_weight`. `y` is
    optional, and fixes the class of the verified. A model that the data and the prior cannot
    identify is refused.

    Parameters
    ----------
    n_classes : int, default=2
        Ordered classes. They are numbered by the sum of the tests' mean results.
    dependence : {"auto", "none", "shared", "by-class"} or list of pairs, default="auto"
        How tests depend on each other within a class. "none" flatters them if it is wrong.
        "shared" and "by-class" are one random effect. Pairs, such as ``[("a", "b")]``, are of
        yes/no tests, but for one. With "auto" the posterior gives each test its own random effect
        in each class, and the best fit is whichever of the first three has the least BIC. `fit`
        then samples that posterior, so a named dependence is quicker.
    population : str or int, optional
        The column of X that names groups with their own prevalence and the same test accuracy.
        Three or more share a hierarchical prior, and may be free of disease. It is also the
        default `subgroup`. Subgroups alone share no prior, and leave the whole study's fit as it
        is. They serve as populations only if nothing else identifies the model, or if a prior on
        the prevalence names them.
    prior : Prior, optional
        Priors on `prevalence`, `sensitivity` and `specificity`.
    n_init : int, optional
        Starts of EM. The default is 30.
    {common}
    continuous : list of str or int, optional
        The columns of X that are continuous tests. Only the order of their values matters, and
        results beyond a detection limit are tied at it. Some increasing function of each is taken
        to be roughly normal in every class.
    reference : {"exact", "panel"}, default="exact"
        With "panel", the labelled subjects were collected apart. They say nothing of the
        prevalence, and need no population.
    covariates : list of str or int, optional
        Columns of X in which the log odds of disease are linear, for two classes; see
        `covariate_intervals`. Text and categoricals are compared with their first level. Each
        population has its own intercept, and none is then taken to be free of disease. The tests
        must be as accurate at every value. A row that lacks a covariate is dropped, with a warning.

    Attributes
    ----------
    vus_ : ndarray of shape (tests,)
        The VUS, which for two classes is the AUC, and is also `auc_`. With ``dependence="auto"``
        it is the posterior median, as are the rates, the weights, `evaluate` and the curves, and
        `predict_proba` is the posterior mean. With a named dependence, or everybody verified, all
        are of the best fit: maximum likelihood, or the posterior mode under a stated prior.
    sensitivity_, specificity_ : ndarray of shape (tests,), or None
        The yes/no tests' rates in the most diseased and the healthiest class, with NaN for a
        continuous test. None if any test is a rating.
    weights_ : ndarray of shape (classes,)
    population_weights_ : ndarray of shape (populations, classes)
    populations_ : tuple
        Their names, in that order. Without `population`, both are of any subgroups.
    dependence_ : str or list of pairs
    log_likelihood_ : float
        Without the multinomial constant. Like `score`, `aic` and `bic`, it is of the best fit.
    {attributes}

    Examples
    --------
    Two tuberculin tests in two populations (Hui and Walter 1980):

    >>> from rocmix import LatentClassROC
    >>> X = [[a, b, g] for g in (1, 2) for a in (1, 0) for b in (1, 0)]
    >>> counts = [14, 4, 9, 528, 887, 31, 37, 367]
    >>> model = LatentClassROC(population=2, dependence="none")
    >>> model.fit(X, sample_weight=counts).sensitivity_.round(3)
    array([0.966, 0.969])
    """

    _missing_choices = ("model", "drop", "raise")
    _tuning = ("n_init",)
    # The class itself has these defaults, as part of its public interface.
    continuous: Names = None
    covariates: Names = None
    reference: Literal["exact", "panel"] = "exact"
    _model: PatternModel
    _by_prior: bool
    _seed: int | None  # of the posterior that `fit` drew, if it drew one
    _equal_accuracy: float | None
    sensitivity_: Array | None
    specificity_: Array | None
    weights_: Array
    population_weights_: Array
    populations_: tuple[Any, ...]
    dependence_: str | list[tuple[str, str]]
    log_likelihood_: float

    def __init__(
        self,
        n_classes: int = 2,
        *,
        dependence: Literal["auto", "none", "shared", "by-class"]
        | Sequence[tuple[Name, Name]] = "auto",
        population: Name | None = None,
        prior: Prior | None = None,
        levels: Levels = None,
        n_init: int | None = None,
        direction: Direction = "higher",
        classes: Labels = None,
        missing: Literal["model", "drop", "raise"] = "model",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        unverified: Label | Labels = None,
        sort_classes: bool | None = None,
        cluster: Name | None = None,
        missing_codes: MissingCodes = None,
        continuous: Names = None,
        reference: Literal["exact", "panel"] = "exact",
        survey_weight: Name | None = None,
        strata: Name | None = None,
        subgroup: Names = None,
        covariates: Names = None,
    ) -> None:
        self.n_classes = n_classes
        self.dependence = dependence
        self.population = population
        self.prior = prior
        self.levels = levels
        self.n_init = n_init
        self.direction = direction
        self.classes = classes
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.unverified = unverified
        self.sort_classes = sort_classes
        self.cluster = cluster
        self.missing_codes = missing_codes
        self.survey_weight = survey_weight
        self.strata = strata
        self.subgroup = subgroup
        self.continuous = continuous
        self.reference = reference
        self.covariates = covariates

    def check_fit(self, n_resamples: int = 199) -> FitCheck:
        """Compare the best fit with the table of patterns, refitting so many simulated studies."""
        self._fitted_model()
        check_resamples(n_resamples)
        if self._model.study.dependent_clusters:
            warn(
                "check_fit takes the subjects to be independent, so with clusters its p-value is "
                "too small. Read the residuals, or fit one subject from each cluster."
            )
        return check_fit(
            self._model.of_patterns, n_resamples, seed_sequence(self.random_state), self._runner()
        )

    def population_intervals(self, confidence_level: float = 0.95) -> PopulationResult:
        """Return each population's prevalence and probability of freedom, and their spread."""
        self._fitted_model()
        if not self.populations_:
            raise ValueError("There are no populations. Name their column in population=.")
        measures = population_measures(self._model)
        overall, *results = self._intervals(confidence_level, "posterior", [AUC(), *measures])
        self._warn_of(overall)
        return population_result(self._model, results)

    def covariate_intervals(
        self, confidence_level: float = 0.95, *, method: IntervalMethod | MethodName = "auto"
    ) -> IntervalResult:
        """Return the odds ratio of disease for each covariate, adjusted for the others.

        A number's is for one unit more, and has the column's name. A category's is against the
        first level, and has a name such as "sex = male". With `population` they compare subjects
        of one population. The parameters are those of `confidence_interval`.

        Returns
        -------
        IntervalResult
            With a row for each odds ratio, tested against 1.

        Examples
        --------
        >>> from rocmix import LatentClassROC, Prior
        >>> X, counts = [[1, 0], [0, 0], [1, 1], [0, 1]], [220, 780, 450, 550]
        >>> prior = Prior(sensitivity=0.9, specificity=0.95)
        >>> model = LatentClassROC(prior=prior, covariates=[1], random_state=0)
        >>> round(model.fit(X, sample_weight=counts).covariate_intervals()["x1"].estimate)
        4
        """
        self._fitted_model()
        if not self._model.terms:
            raise ValueError("There are no covariates. Name their columns in covariates=.")
        result = self._odds_ratios(confidence_level, method)
        self._warn_of(result)
        return result

    def _odds_ratios(self, level: float, method: Any) -> IntervalResult:
        """Return `covariate_intervals`, without its warnings."""
        terms = self._model.terms
        names = tuple(term.name for term in terms)
        return as_odds_ratios(
            self._outputs(level, method, LogOddsRatios(terms), names), self._model
        )

    def _risk_factors(self, level: float, method: Any) -> IntervalResult | None:
        return self._odds_ratios(level, method) if self._model.terms else None

    def _covariate_positions(self) -> list[int]:
        return list(dict.fromkeys(term.position for term in self._model.terms))

    def _prevalence_at(
        self, covariate: Name, values: Sequence[Any], level: float = 0.95, method: Any = "auto"
    ) -> IntervalResult:
        """Return a row for each value of one covariate, in the user's units or by its level's name.

        It is the prevalence if every subject had that value, and kept its population and its other
        covariates. `replicates` holds the (draws, values) draws.
        """
        measure = PrevalenceAt.of(self._model, covariate, values)
        return self._outputs(level, method, measure, tuple(map(str, values)))

    def _outputs(
        self, level: float, method: Any, measure: Measure, names: tuple[str, ...]
    ) -> IntervalResult:
        results = self._intervals_of(NamedOutputs(self._model, names), level, method, [measure])
        return self._checked_against_prior(results)[0]

    def combination_intervals(
        self,
        tests: Sequence[Name],
        rule: Literal["any", "all"],
        confidence_level: float = 0.95,
        *,
        measure: Measure | None,
        thresholds: Mapping[Any, float | str] | Sequence[float | str | None] | None = None,
        method: IntervalMethod | MethodName = "auto",
    ) -> IntervalResult:
        """Return the accuracy of several tests used together, allowing for their dependence.

        Parameters
        ----------
        tests : list of str or int
        rule : {"any", "all"}
            Positive if any test is (in parallel), or only if all are (in series).
        confidence_level : float, default=0.95
        measure : Measure
            Of a yes/no test, such as ``Sensitivity()`` or ``PositivePredictiveValue()``.
        thresholds : dict by test, or a list in the order of `tests`, optional
            The result from which a rating or a continuous test counts as positive.
        method : IntervalMethod or str, default="auto"

        Returns
        -------
        IntervalResult
            With one row, ``result[0]``.
        """
        self._fitted_model()
        combined, name = read_combination(self._model, tests, rule, measure, thresholds)
        result = self._intervals(confidence_level, method, [combined])[0]._first_as(name)
        self._warn_of(result)
        return result

    def _published(self) -> list[Reported]:
        model = self._model
        published = tables.published_measures(model)
        if model.structure.hierarchical or (self.populations_ and not model.coding.populations):
            published += [Reported(measure, "own", ()) for measure in population_measures(model)]
        return published

    def _own_blocks(self, level: float, results: Sequence[IntervalResult]) -> list[Block]:
        return population_result(self._model, results)._blocks() if results else []

    def _comparison(self, own: list[Reported], method: Any, under: Under) -> Comparison | None:
        """Show the answer without each assumption that the data cannot check."""
        if not own or not results_of(own)[0]._credible:
            return None
        models = rival_models(self._model)
        rivals = {title: under("posterior", rival) for title, rival in models.items()}
        return rival_comparison(own, rivals) if rivals else None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.classifier_tags.multi_class = self.n_classes > 2
        return tags

    def _fit(self, X: Data, y: Labels, sample_weight: ArrayLike | None) -> dict[str, Any]:
        self._check_options()
        study, plain, structure = self._read(X, y, sample_weight, self.population)
        if not isinstance(X, Study) and self._groups_as_populations(structure, study):
            # The first reading has given its warnings, so only one of a missing group is new.
            with silenced() if all_in_groups(structure, study) else nullcontext():
                study, plain, structure = self._read(X, y, sample_weight, self.subgroup)
        n_covariates = self._n_covariates(study)
        terms = read_terms(study, structure, n_covariates, strict=not isinstance(X, Study))

        findings: list[Finding] = []
        if self.population is None and plain.covariates.size and not self._prior_by_group(study):
            findings += unused_prevalence_prior(structure)
            beliefs = replace(structure.beliefs, prevalence={})
            structure = replace(structure, beliefs=beliefs, of_subgroups=True)

        by_bic = isinstance(self.dependence, str) and self.dependence == "auto"
        model, identification = fit_model(structure, plain, by_bic, self.n_init)
        if n_covariates:
            model = RegressionModel.fit(model, study, terms)
            findings += model.covariate_findings()
        seed = None
        model = replace(model, reports_posterior=model.flexible and not model.gold_standard)
        if model.reports_posterior and not isinstance(X, Study):  # a refit gives only intervals
            seed = cast(int, seed_sequence(self.random_state).entropy)
            model = self._with_posterior(model, seed)
        attributes = self._attributes(model)
        equal_accuracy = None
        if not is_one_subgroup(study):
            equal_accuracy = equal_accuracy_pvalue(model.of_patterns)
            attributes |= _subgroup_attributes(model, X)

        findings += pattern_findings(model, equal_accuracy)
        findings += panel_findings(structure, plain)
        if not structure.panel:
            findings += discrepant_findings(study, "How many there are rests on the model alone.")
        findings += order_findings(model).values()
        return {
            **attributes,
            "_findings": tuple(findings),
            "_by_prior": identification.without_prior > 0,
            "_equal_accuracy": equal_accuracy,
            "_seed": seed,
        }

    def _with_posterior(self, model: PatternModel, seed: int) -> PatternModel:
        """Draw as the default interval does, so that it need not draw again."""
        interval_plan = model.interval_plan(AUC())
        runner = self._runner()
        engine = Engine(model, Stack((AUC(),)), (interval_plan,), seed_sequence(seed), runner)
        large = len(model.objective.counts) * model.study.n_tests > _MANY_RESULTS
        plan = replace(
            _SHORT_PLAN if large else HAMILTONIAN_PLAN,
            runner=runner,
            power=1 / tempering(model, interval_plan),
        )
        whole = model.draw_classes(plan, engine.share_out)[0]
        groups = own_prevalences(model)
        if groups is None:
            return model.keeping(whole, None)
        return model.keeping(whole, groups.draw_groups(whole, plan, engine.share_out))

    def _interval_seed(self) -> Seed:
        """Without a number for a seed, the intervals take the one that `fit` drew."""
        if self._seed is None or isinstance(self.random_state, Integral):
            return self.random_state
        return self._seed

    def _check_options(self) -> None:
        check_count("n_classes", self.n_classes, 2)
        check_limit("classes", self.n_classes, "Two or three are usual.")
        check_starts(self.n_init)
        check_choice("reference", self.reference, ("exact", "panel"))

    def _read(
        self, X: Data, y: Labels, sample_weight: ArrayLike | None, population: Names
    ) -> tuple[Study, Study, Structure]:
        """Return the study, the same without covariates, and the structure with this population."""
        panel = self._has_panel
        check = partial(check_classes, self.classes is not None, panel, self.n_classes)
        options = {"covariates": population, "ratings": True, "discrete_covariates": True}
        reader = self._reader(check, grouping="population", regressors=self.covariates, **options)
        study = reader.read(X, y, sample_weight)
        n_covariates = self._n_covariates(study)
        if n_covariates:
            check_regression(self.n_classes, self.prior)
        if study.subgroup is None and study.covariates.shape[1] == n_covariates + 1:
            study = by_population(study, panel)
        if panel:
            require_survey(study)
        if study.verified.all():
            study.require_verified(1, "Leave the class out, or add its subjects.")
        prior = self.prior
        has_populations = study.covariates.size or isinstance(X, Study)
        if prior is not None and not has_populations and self._prior_by_group(study):
            prior = replace(prior, prevalence=None)  # it is read again, with the groups
        plain = without_covariates(study, n_covariates)
        return study, plain, read_structure(plain, self.dependence, prior, self.continuous, panel)

    def _n_covariates(self, study: Study) -> int:
        return len(find_columns("covariates", self.covariates, study.layout.names))

    def _prior_by_group(self, study: Study) -> bool:
        """With two classes and subgroups, the keys of a prior on the prevalence name groups."""
        by_key = isinstance(getattr(self.prior, "prevalence", None), Mapping)
        return by_key and study.n_classes == 2 and study.subgroup is not None

    def _groups_as_populations(self, structure: Structure, study: Study) -> bool:
        """Subgroups serve as populations if the prior names them, or nothing else identifies."""
        if self.population is not None or study.subgroup is None or self._n_covariates(study):
            return False
        return self._prior_by_group(study) or identify(structure, study).with_prior > 0

    def _attributes(self, model: PatternModel) -> dict[str, Any]:
        fit = model.reported
        coding = model.coding
        sensitivity = specificity = None
        if (coding.yes_no | coding.continuous).all():
            rates = fit.masses
            sensitivity = np.where(coding.yes_no, [each[0, -1, 1] for each in rates], np.nan)
            specificity = np.where(coding.yes_no, [each[0, 0, 0] for each in rates], np.nan)
        pairs = [(coding.names[i], coding.names[j]) for i, j in model.structure.all_pairs]
        volumes = self._volumes(model)
        if model.posterior is not None:
            volumes = posterior_medians(model.posterior.draws().volume()).clip(0, 1)
        return {
            "_model": model,
            "vus_": volumes,
            "sensitivity_": sensitivity,
            "specificity_": specificity,
            "weights_": fit.prevalence[0].copy(),
            "population_weights_": fit.by_population[0].copy(),
            "populations_": fit.populations,
            "dependence_": pairs or model.structure.form,
            "log_likelihood_": model.log_likelihood,
        }

    def _intervals(
        self,
        level: float,
        method: Any,
        measures: Sequence[Measure],
        model: Model | None = None,
    ) -> list[IntervalResult]:
        """Return a result for each measure. A subgroup's prevalence is from the cut model."""
        groups = own_prevalences(self._model) if model is None else None
        if groups is None or not any(map(_needs_groups, measures)):
            return self._checked_against_prior(super()._intervals(level, method, measures, model))
        of_whole = [measure for measure in measures if not _needs_groups(measure)]
        of_groups = [measure for measure in measures if _needs_groups(measure)]
        results = super()._intervals(level, method, of_whole)
        group_results = self._intervals_of(groups, level, method, of_groups)
        places = [i for i, measure in enumerate(measures) if _needs_groups(measure)]
        for place, result in zip(places, group_results, strict=True):
            results.insert(place, with_own_design(result, groups.study))
        return self._checked_against_prior(results)

    def _intervals_of(
        self, model: Model, level: float, method: Any, measures: Sequence[Measure]
    ) -> list[IntervalResult]:
        return compute_intervals(
            model, level, method, measures, self._interval_seed(), self._runner(), self._problems
        )

    def _checked_against_prior(self, results: list[IntervalResult]) -> list[IntervalResult]:
        """If only the prior identifies the model, refuse all but a posterior, and note it."""
        if not self._by_prior:
            return results
        self._require_posterior(results[0].method)
        return [result._with_caveat(description.BY_PRIOR) for result in results]

    def _require_posterior(self, method: str) -> None:
        if self._by_prior and method != "Posterior":
            raise InapplicableMethodError(
                f"{description.BY_PRIOR} {method} leaves out its uncertainty. Use Posterior."
            )

    def _subgroups_in_one_fit(
        self, level: float, method: Any, measure: Measure
    ) -> SubgroupResult | None:
        """Return None for a measure of the tests alone, for which each group is fitted apart."""
        if (chosen := read_method(method)) is not None:
            self._require_posterior(chosen._describe())
        if not measure.uses_prevalence:
            return None
        study = self._model.study
        model = SharedFit(self._model)
        (joint,) = self._intervals_of(model, level, method, [measure])
        if model.cut_model:
            joint = with_own_design(joint, study)
        (joint,) = self._checked_against_prior([joint])
        result = of_one_fit(joint, study, measure)
        if model.cut_model and study.n_classes == 2 and len(result.groups) > 2:
            test = equal_prevalence_test(model.cut_model)
            result = replace(result, _equality=(test,) * study.n_tests)
        return result

    def _point_values(self, measure: Measure) -> Array:
        groups = own_prevalences(self._model) if _needs_groups(measure) else None
        if (posterior := self._model.posterior) is not None:
            return posterior_medians(quietly(measure, posterior.draws(groups is not None)))
        return np.asarray(measure((groups or self._model).fitted)[0])

    def _n_parameters(self) -> int:
        """Count the fit's coordinates, and the prevalences of subgroups that it lacks."""
        if self._model.terms:
            return self._model.optima.shape[1]
        n_further = len(self.populations_ or (None,)) - self._model.coding.n_populations
        return self._model.structure.size + n_further * (self._model.study.n_classes - 1)

    def _row_likelihoods(self, X: Data, sample_weight: ArrayLike | None) -> tuple[Array, Array]:
        values = self._read_as_fitted(X, new_groups=True).values
        weights = read_weights(sample_weight, len(values))
        if np.isnan(values[weights > 0, self._model.study.n_tests :]).any():
            lacking = "population or lacks a covariate" if self._model.terms else "population"
            raise ValueError(f"A row of X has no {lacking}, so it has no likelihood. Leave it out.")
        used = usable_rows(values, weights, self._model.study.layout, self.missing)
        return self._on_rows(self._with_groups(X, values))[0], weights * used

    def _encode(self, X: Data) -> Array:
        if self.population is not None:
            values = super()._encode(X)
            refuse_new_levels(self._model.study, self._model.terms, values)
            return values
        return self._with_groups(X, self._read_as_fitted(X, new_groups=True).values)

    @property
    def _predicts_by_subgroup(self) -> bool:
        return bool(self.populations_) and not (self._model.coding.populations or self._model.terms)

    def _with_groups(self, X: Data, values: Array) -> Array:
        """Give the rows their population, or else a last column with their subgroup's number."""
        refuse_new_levels(self._model.study, self._model.terms, values)
        if not self._predicts_by_subgroup:
            return self._pool_new_populations(values)
        return np.column_stack([values, subgroups_of_rows(X, self._model.study)])

    def _on_rows(self, values: Array) -> tuple[Array, Array]:
        """Return the (rows,) log-likelihoods and (rows, classes) posterior probabilities.

        `values` is from `_with_groups`. Bayes' rule moves each row to its subgroup's prevalence.
        """
        if not self._predicts_by_subgroup:
            return self._model.on_rows(values)
        log_likelihoods, probabilities = self._model.on_rows(values[:, :-1])
        ratios = OwnPrevalences(self._model).prevalence_ratios(values[:, -1].astype(int))
        probabilities = probabilities * ratios
        totals = probabilities.sum(axis=1)
        return log_likelihoods + np.log(totals), probabilities / totals[:, None]

    def _pool_new_populations(self, values: Array) -> Array:
        """A site that the fit did not see has no prevalence of its own, and takes the study's."""
        coding = self._model.coding
        if coding.populations:
            values[~np.isin(values[:, -1], coding.groups), -1] = np.nan
        return values

    def _chances(self, values: Array) -> Array:
        if (posterior := self._model.posterior) is not None:
            return posterior.class_probabilities(self._model.study, values)
        return self._on_rows(values)[1]

    def _description(self, result: IntervalResult) -> Description:
        return description.describe(
            self._model, result._credible, self._by_prior, self._equal_accuracy
        )

    def _design(self, **options: Any) -> Design:
        return PatternDesign(self._model, **options)

    def _plotted_priors(self, defaults: bool = False) -> Iterator[PlottedPrior]:
        return description.plotted_priors(self._model, defaults)

    def _residual_correlations(self) -> tuple[Array, Array]:
        return residual_correlations(self._model.of_patterns)

    def _naive(self) -> Naive | None:
        study = self._model.study
        if not study.verified.any():
            return None
        return Naive(naive_model(study).fitted, "verified only")


def _needs_groups(measure: Measure) -> bool:
    """Whether the measure is of one population's prevalence, or of their spread."""
    named = isinstance(measure, Prevalence) and measure.population is not None
    return named or isinstance(measure, BetweenPopulations)


def _subgroup_attributes(model: PatternModel, X: Data) -> dict[str, Any]:
    """Return the attributes that describe subgroups, in a fit that has no populations."""
    if model.coding.populations or (groups := own_prevalences(model)) is None:
        return {}
    order = in_order_of_populations(X, model.study)
    shares = groups.fitted.by_population[0]
    if model.posterior is not None:
        shares = median_shares(model.posterior.draws(of_groups=True).by_population)
    return {
        "population_weights_": shares[order],
        "populations_": tuple(groups.fitted.populations[g] for g in order),
        "log_likelihood_": groups.log_likelihood,
    }
