"""Corrections for verification bias through a disease model and a verification model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array, check_limit
from ..._findings import Finding
from ..._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ..._inference.thinning import Thinning
from ..._intervals.model import Residuals, Start
from ..._intervals.plan import Condition, IntervalPlan
from ..._logistic import UNPENALISED, Logistic, Terms, fit_logistic, softmax
from ..._measures import AUC, Measure, Stack
from ..._study import Study
from ..empirical import CellProbabilities, DiscreteModel, PullBack, tilt, tilt_factors
from .classifiers import Classifier, check_classifier
from .completed import Completed, Correction
from .sparsity import sparse_region

CORRECTIONS = ("spe", "fi", "msi", "ipw")

# A verification probability is near 0 if it is under both of these, which are conventions. A small
# but even probability gives no subject undue weight.
_RARELY_VERIFIED = 0.02
_TIMES_UNDER_AVERAGE = 10
_NEGLIGIBLE_SHARE = 0.01  # of such subjects, for a correction that fits no verification model

_DIFFERENCE_STEP = 1e-5  # in log odds; about the cube root of the rounding error
_MUCH_ROUNDED = 0.3  # of the weight; ordinary survey weights lose under a quarter

# A disease model is overfitted if it has this many terms, and too few verified subjects for each.
_MANY_TERMS = 5
_VERIFIED_PER_TERM = 10  # in the smallest class (Peduzzi et al. 1996)

# With so many tests a bootstrap is slow, so a few resamples first show whether it is worth running.
_MANY_TESTS = 50
_TRIAL_RESAMPLES = 40
_MOST_SHIFT = 0.6  # standard errors; 95% limits then cover about 85%

_WELL_VERIFIED = 0.5  # of the subjects; from here a verified one stands for at most one other

# How many rows stand for a large study's unverified subjects in the Bayesian bootstrap. The
# uncertainty from the verified subjects must far outweigh the error of that sample.
_FEWEST_THINNED_ROWS = 1000
_THINNED_ROWS_PER_VERIFIED = 3
_FEWEST_ROWS_PER_PATTERN = 50
_WORTHWHILE = 3  # times fewer rows than the study has


class Outcome:
    """The disease or verification model: the user's classifier, or else logistic regression.

    `targets` has shape (rows,). It holds each row's outcome as 0, 1, ..., or -1 if it is unknown.
    """

    def __init__(
        self, study: Study, terms: Terms, classifier: Classifier | None, targets: Array
    ) -> None:
        self.terms = terms
        self.classifier = classifier
        self.targets = targets
        self.indicators = targets == np.arange(targets.max() + 1)[:, None]
        self.fitted: Any
        if classifier:
            self.fitted = classifier.fit(targets, study.counts * (targets >= 0))
            check_classifier("A disease_model or verification_model", self.fitted, fitted=True)
        else:
            counts = (self.indicators * study.counts)[None]
            self.fitted = fit_logistic(terms(study.values), counts, UNPENALISED)

    def predict(self, values: Array) -> Array:
        """Return (1, outcomes, rows) from the fit to the whole study."""
        if self.classifier:
            return self.classifier.predict(self.fitted, values)[None]
        return softmax(self.fitted.coefficients @ self.terms(values))

    def refit(self, weights: Array) -> tuple[Array, Logistic | None]:
        """Return (batch, outcomes, rows) probabilities, and the fit if it is logistic."""
        if self.classifier:
            used = weights * (self.targets >= 0)
            return self.classifier.refit(self.targets, used, len(self.indicators)), None
        counts = self.indicators * weights[:, None]
        fit = fit_logistic(self.fitted.design, counts, UNPENALISED, self.fitted.coefficients)
        return softmax(fit.log_odds), fit

    @property
    def share_rounded_away(self) -> float | None:
        """The share of the weight that a classifier did not see, if its weights were rounded."""
        return self.classifier.share_rounded_away(self.targets) if self.classifier else None

    def classifier_findings(self, name: str) -> Iterator[Finding]:
        """Yield what is wrong with the user's classifier. `name` says which model this is."""
        if self.classifier is None:
            return
        share = self.share_rounded_away
        if share is not None and share > _MUCH_ROUNDED:
            yield Finding(
                f"The {name}_model takes no sample_weight, so the weights were rounded to whole "
                f"counts, and it did not see the rows that hold {share:.0%} of the weight.",
                "Use a model that takes sample_weight.",
            )
        if shift := self.classifier.shift_by_class_weight(self.fitted, self.targets):
            predicted, observed = shift
            yield Finding(
                f"The {name}_model has a class_weight, so its probabilities are not the real "
                f"ones: they average {predicted:.2f} for an outcome whose share is "
                f"{observed:.2f}. That can bias the correction.",
                "Leave class_weight out, or wrap the model in CalibratedClassifierCV.",
            )
        if self.classifier.has_fixed_folds:
            yield Finding(
                f"The {name}_model has a cv that lists row numbers, but it is fitted to shuffled "
                "and resampled subjects, so the folds are not the ones meant.",
                "Give cv a number or a splitter such as StratifiedKFold.",
            )


class CorrectedModel(Correction):
    """The four corrections of Alonzo and Pepe (2005), for any number of ordered classes.

    `_weigh` has their formulas. `models` holds the user's disease and verification models, with
    None for logistic regression, and `seed` is for those of their parts that have none.
    """

    fractional = True
    discrete_covariates = False

    def __init__(
        self,
        study: Study,
        correction: str,
        nonignorable: float,
        models: tuple[Any, Any],
        seed: int,
    ) -> None:
        super().__init__(study)
        self.correction = correction
        self.nonignorable = nonignorable
        disease, verification = models
        if disease is not None:
            disease = Classifier(disease, study, seed, tuple(study.classes.tolist()))
        if verification is not None:
            verification = Classifier(verification, study, seed, (0, 1))
        terms = Terms.linear(study)
        self.disease = Outcome(study, terms, disease, study.labels.astype(int))
        self.verification = None
        if not self.gold_standard:
            self.verification = Outcome(study, terms, verification, study.verified.astype(int))

    @property
    def used(self) -> dict[str, Outcome]:
        """The models that the correction depends on."""
        used = {}
        imputes = self.correction != "ipw" or self.nonignorable
        if self.correction == "fi" or (imputes and not self.gold_standard):
            used["disease"] = self.disease
        if self.correction in ("ipw", "spe") and self.verification and self.study.chances is None:
            used["verification"] = self.verification
        return used

    @property
    def differentiable(self) -> bool:  # type: ignore[override]
        return not any(outcome.classifier for outcome in self.used.values())

    @cached_property
    def assigned(self) -> tuple[Array, PullBack]:
        fits = {}
        for name, outcome in self.used.items():
            logistic = None if outcome.classifier else outcome.fitted
            fits[name] = (outcome.predict(self.study.values), logistic)
        return self._assign(fits)

    @property
    def findings(self) -> tuple[Finding, ...]:
        findings = [*self.unreached_findings, *self._separation_findings()]
        for name, outcome in self.used.items():
            findings += outcome.classifier_findings(name)
        findings += self._positivity_findings()
        if not self.unreached:  # else no estimate is reported
            findings += self._range_findings()
        return tuple(findings)

    def _separation_findings(self) -> Iterator[Finding]:
        one_result = not np.ptp(self.study.tests[self.study.verified], axis=0).all()
        for name, outcome in self.used.items():
            if self.unreached and (name == "verification" or one_result):  # that is the cause
                continue
            if not outcome.classifier and outcome.fitted.separated:
                yield Finding(
                    f"The {name} model shows separation: some combination of tests and covariates "
                    f"predicts {name} perfectly, or has nobody to learn from, so its probabilities "
                    "go to 0 and 1.",
                    f"Merge rare categories, or pass a penalised {name}_model.",
                )

    def _chances(self) -> Array:
        """Return the (rows,) chances of verification, as stated or fitted to those who had one."""
        study = self.study
        if study.chances is not None:
            return study.chances
        assert self.verification is not None
        if self.unreached is None:
            return self.verification.predict(study.values)[0, 1]
        reached = ~self.unreached.rows
        if study.verified[reached].all():
            return reached.astype(float)
        return self.verification.refit(study.counts[None] * reached)[0][0, 1] * reached

    def _positivity_findings(self) -> Iterator[Finding]:
        """Every correction assumes that each subject could have been verified."""
        if self.verification is None:
            return
        study = self.study
        probability = self._chances()
        average = study.class_sizes.sum() / study.n_subjects
        if self.unreached:  # they have a finding of their own
            probability = np.where(self.unreached.rows, 1, probability)
        rare = probability < min(_RARELY_VERIFIED, average / _TIMES_UNDER_AVERAGE)
        tolerated = 0 if "verification" in self.used else _NEGLIGIBLE_SHARE * study.n_subjects
        if study.counts[rare].sum() > tolerated:
            yield Finding(
                f"There is a verification probability near 0 for {study.subjects[rare].sum():g} of "
                f"the subjects (the least is {probability.min():.2g}). Weighting is unstable "
                "there, and imputing is extrapolation.",
                "Verify some of those subjects, or restrict the study to those who could "
                "have been verified. Another correction would only hide it.",
            )

    def _range_findings(self) -> Iterator[Finding]:
        for name, volume in zip(self.study.names, self.fitted.volume()[0], strict=True):
            if volume < -1e-9 or volume > 1 + 1e-9:
                yield Finding(
                    f"The SPE estimate of {name!r} is {volume:.4f}, outside [0, 1], because SPE "
                    "gives some subjects negative weights. It is reported as the nearer end.",
                    "Use correction='ipw', which cannot leave that range.",
                )

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        may_thin = self._thinned_size() is not None
        plan = super().interval_plan(measure)
        return replace(plan, own_draws=may_thin, findings=self.interval_findings)

    @cached_property
    def interval_findings(self) -> tuple[Finding, ...]:
        study = self.study.subset(~self.unreached.rows) if self.unreached else self.study
        if study.verified.all() or not (region := sparse_region(study)):
            return ()
        return (
            Finding(
                f"{region} A class that was hardly seen there can leave the limits too narrow, "
                "even if they were widened for it.",
                "Group the tests into ratings and use VerificationBiasedOrdinalVUS, whose "
                "default allows for it in each cell, or verify more of those subjects.",
            ),
        )

    def _conditions(self, measure: Measure) -> dict[Condition, str]:
        """An overfitted disease model has residuals near 0, and so too small a derivative."""
        conditions: dict[Condition, str] = {**super()._conditions(measure), "regression": ""}
        if "no derivative" in conditions or self.gold_standard or "disease" not in self.used:
            return conditions
        n_terms = len(self.disease.fitted.design) - 1
        smallest = self.study.verified_sizes.min()
        if n_terms >= _MANY_TERMS and smallest < _VERIFIED_PER_TERM * n_terms:
            conditions["overfitted"] = (
                f"The disease model has {n_terms} terms, and only {smallest:g} verified subjects "
                "in its smallest class."
            )
        return conditions

    def residuals(self, measure: Measure, completed: Completed | None = None) -> Residuals | None:
        """Find the influences that the subjects have, and those that they might have had.

        With (tests, classes, rows) derivatives g in the class weights, disease model ρ and chance
        π of being verified, subject i, if verified in class k, has the influence

            u_ik = (g_ik - Σ_l ρ_il g_il) (1 - π_i) / π_i

        through the unverified for whom it stands. `unseen` is Σ_k Σ_i π_i u_ik u_ikᵀ / Σ_i π_i.
        Those who could not have been verified have no part in it.
        """
        study = self.study
        model = completed or self
        reached = ~completed.rows if completed else np.ones(len(study.counts), dtype=bool)
        n_subjects = study.subjects[reached].sum()
        if self.verification is None or not (self.differentiable and measure.smooth):
            return None
        if study.subjects[study.verified].sum() >= _WELL_VERIFIED * n_subjects:
            return None
        weights = study.counts / study.subjects  # 1, except in a survey

        influences = model.influence(Stack((measure,)))
        influences = influences - np.average(influences, 1, study.counts)[:, None]
        leverages = np.zeros(len(weights))
        if "disease" in self.used:
            leverages = self.disease.fitted.leverages * weights * study.verified

        chances = np.maximum(self._chances(), 1 / n_subjects)
        risks = self.disease.predict(study.values)[0]
        subjects = model.assigned[0] * study.counts
        gradients = np.concatenate(list(self._gradients(model.fitted, subjects, (measure,))))
        surprises = gradients - (risks * gradients).sum(axis=1, keepdims=True)
        possible = surprises * weights * (1 - chances) / chances
        expected = study.subjects * chances * reached
        shares = expected / expected.sum()
        unseen = np.einsum("skr,tkr->st", possible * shares, possible)
        return Residuals(influences * weights, leverages, unseen)

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """At given thresholds, a great many unverified subjects are drawn in groups."""
        size = self._thinned_size()
        thresholds = statistic.measures[0]._given_thresholds(self.study)
        if size is None or thresholds is None or len(statistic.measures) > 1:
            return super().sample_posterior(statistic, plan, share_out)
        thinned = self._thinned_study(thresholds, size)
        model = CorrectedModel(thinned, self.correction, self.nonignorable, (None, None), 0)
        return DiscreteModel.sample_posterior(model, statistic, plan, share_out)

    def _thinned_size(self) -> int | None:
        """Return how many rows should stand for the unverified, or None to keep them all."""
        n_verified = int(self.study.verified.sum())
        size = max(_FEWEST_THINNED_ROWS, _THINNED_ROWS_PER_VERIFIED * n_verified)
        if self.differentiable and _WORTHWHILE * (size + n_verified) <= len(self.study.counts):
            return size
        return None

    def _thinned_study(self, thresholds: Array, size: int) -> Study:
        """Return all the verified subjects, and about `size` rows that stand for the others.

        In the Bayesian bootstrap m like subjects together get the weight Gamma(m), so one row can
        stand for them. They are alike if each test gives them the same result at the (tests,
        classes - 1) thresholds, and they have the same risk. So each pattern of results is a
        stratum, which is sampled in order of risk.
        """
        study = self.study
        unverified = np.flatnonzero(~study.verified)
        results = [
            np.searchsorted(test.count_below(cutoffs), test.index, "right")
            for test, cutoffs in zip(self.levels, thresholds, strict=True)
        ]
        _, pattern = np.unique(np.array(results)[:, unverified], axis=1, return_inverse=True)
        pattern = pattern.ravel()
        risks = np.arange(study.n_classes) @ self.disease.predict(study.values)[0]
        ordered = unverified[np.lexsort((risks[unverified], pattern))]
        strata = np.split(ordered, np.cumsum(np.bincount(pattern))[:-1])
        sizes = [
            max(round(size * len(rows) / len(unverified)), _FEWEST_ROWS_PER_PATTERN)
            for rows in strata
        ]
        verified = np.flatnonzero(study.verified)
        return Thinning(study, [verified, *strata], [len(verified), *sizes]).as_study()

    def batch_size(self, start: Start) -> int:
        """Every strategy that refits asks this first, so hours of work are refused here."""
        logistic = [each.fitted for each in self.used.values() if not each.classifier]
        check_limit(
            "coefficients to refit",
            max((len(fit.design) for fit in logistic), default=0),
            "A covariate takes one for each of its levels, and resampling would take hours. Merge "
            "rare levels, or leave that covariate out.",
        )
        if self._bootstrap_shift > _MOST_SHIFT:
            raise ValueError(
                f"With {self.study.n_tests} tests, and {self.study.verified_sizes.min():g} "
                "verified subjects in the smallest class, the disease model is too overfitted for "
                f"an interval: its refits shift the estimates by {self._bootstrap_shift:.1f} "
                "standard errors. Fit fewer tests at a time, such as ten, with any that decided "
                "who was verified. Or use correction='ipw', which needs no disease model."
            )
        return min(super().batch_size(start), 1000 if self.differentiable else 25)

    @cached_property
    def _bootstrap_shift(self) -> float:
        """For an overfitted model of many tests, the mean of their bootstrap biases over their SEs.

        A percentile interval does not remove that bias, but doubles it. Other models get 0.
        """
        if self.study.n_tests < _MANY_TESTS or "overfitted" not in self._conditions(AUC()):
            return 0.0
        rng = np.random.default_rng(0)
        sampling = self.study.sampling(by_class=False)
        resamples = (sampling.bootstrap_weights(1, rng) for _ in range(_TRIAL_RESAMPLES))
        with np.errstate(all="ignore"):
            volumes = np.vstack([self.refit(each, "fit")[0].volume() for each in resamples])
            changes = volumes[np.isfinite(volumes).all(axis=1)] - self.fitted.volume()
            return float(abs(changes.mean(axis=0).sum()) / changes.std(axis=0).sum())

    def assign(self, weights: Array) -> tuple[Array, PullBack]:
        return self._assign({name: outcome.refit(weights) for name, outcome in self.used.items()})

    def predict(self, values: Array) -> Array:
        """Return (rows, classes) probabilities. A row with gaps gets the smooth model's."""
        complete = ~np.isnan(values).any(axis=1)
        probabilities = np.empty((len(values), self.study.n_classes))
        if complete.any():
            disease = self.disease.predict(values[complete])
            if self.nonignorable and self.verification:
                p_verified = self.verification.predict(values[complete])[:, 1:]
                disease = p_verified * disease + (1 - p_verified) * tilt(disease, self.nonignorable)
            probabilities[complete] = disease[0].T
        if not complete.all():
            probabilities[~complete] = super().predict(values[~complete])
        return probabilities

    def cell_probabilities(
        self, cells: Array, verified: Array, subjects: Array
    ) -> CellProbabilities:
        found = super().cell_probabilities(cells, verified, subjects)
        if self.verification:
            found = found._replace(verified=self.verification.predict(cells)[0, 1])
        return found._replace(among_verified=self.disease.predict(cells)[0])

    def _assign(self, fits: dict[str, tuple[Array, Logistic | None]]) -> tuple[Array, PullBack]:
        """Return the class weights, and the chain rule through each fitted logistic model."""
        probabilities = {name: fit[0] for name, fit in fits.items()}

        def pull_back(gradient: Array) -> Array:
            total = np.zeros((*gradient.shape[:2], gradient.shape[-1]))
            for name, (_, fit) in fits.items():
                assert fit is not None

                def weigh(log_odds: Array, name: str = name) -> Array:
                    return self._weigh(**{**probabilities, name: softmax(log_odds)})

                effect = fit.pull_back(_log_odds_slopes(weigh, fit.log_odds, gradient))
                total += (effect * self.used[name].indicators).sum(axis=2)
            return total

        return self._weigh(**probabilities), pull_back

    def _weigh(self, disease: Array | None = None, verification: Array | None = None) -> Array:
        """Return each subject's (batch, classes, rows) weight in each class.

        With verification V, class indicators D, disease model ρ and verification model π:

            FI   ρ                  IPW  V D / π
            MSI  V D + (1 - V) ρ    SPE  V D / π + ρ (1 - V / π)

        Under `nonignorable`, the ρ of the unverified is tilted, and so are the odds (1 - π) / π.
        """
        study = self.study
        gamma = self.nonignorable
        known = study.membership[None]
        verified = study.verified
        imputed: Array | float = 0.0
        if disease is not None:
            imputed = tilt(disease, gamma) if gamma else disease
        if self.correction == "fi":
            assert disease is not None
            return np.where(verified, disease, imputed)
        if study.chances is not None and not self.gold_standard:
            verification = np.array([[1 - study.chances, study.chances]])
        if verification is None:
            return np.where(verified, known, imputed)
        # The odds against being verified, for a verified subject of its own class.
        odds = verification[:, :1] / np.maximum(verification[:, 1:], 1e-12)
        if gamma and disease is not None:
            factors = tilt_factors(study.n_classes, gamma)
            odds = odds * factors[study.labels, 0] / (disease * factors).sum(axis=1, keepdims=True)
        inverse = np.where(verified, 1 + odds, 0)
        if self.correction == "spe":
            return known * inverse + imputed * (1 - inverse)
        return known * inverse

    def _probabilities_in_study(self) -> Array:
        return self.predict(self.study.values).T[None]  # unlike SPE's weights, never negative

    def _extra_values_per_row(self) -> int:
        mixing = self.disease.terms.mixing
        return 2**self.study.n_classes + (0 if mixing is None else len(mixing))


def _log_odds_slopes(weigh: Callable[[Array], Array], log_odds: Array, gradient: Array) -> Array:
    """Carry derivatives in the class weights back to the (batch, outcomes - 1, rows) log odds.

    `weigh` turns log odds into class weights, and `gradient` has shape (batch, outputs, classes,
    rows). The result has shape (batch, outputs, outcomes - 1, rows). A row's weights depend on its
    own log odds alone, so one central difference does for all rows.
    """
    slopes = []
    for step in _DIFFERENCE_STEP * np.eye(log_odds.shape[1])[..., None]:
        change = (weigh(log_odds + step) - weigh(log_odds - step)) / (2 * _DIFFERENCE_STEP)
        slopes.append((gradient * change[:, None]).sum(axis=2))
    return np.stack(slopes, axis=2)
