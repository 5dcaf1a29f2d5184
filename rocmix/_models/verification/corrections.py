"""Corrections for verification bias through a disease model and a verification model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ..._findings import Finding
from ..._inference.logistic import UNPENALISED, Logistic, Terms, fit_logistic, softmax
from ..._inference.plan import PosteriorPlan, PosteriorSample, ShareOut
from ..._intervals.model import Start
from ..._intervals.plan import Condition, IntervalPlan
from ..._measures import Measure, Stack
from ..._study import Study
from ..empirical import CellChances, DiscreteModel, PullBack, tilt, tilt_factors
from .classifiers import Classifier, check_classifier
from .condensed import condensed, rows_wanted
from .sparsity import sparse_region

CORRECTIONS = ("spe", "fi", "msi", "ipw")
_RARELY_VERIFIED = 0.02
_UNEVEN = 10  # times less than the average; a small but even chance gives no subject undue weight
_STEP = 1e-5
_MUCH_ROUNDED = 0.3  # of the weight; ordinary survey weights lose under a quarter
_MANY_TERMS = 5
_VERIFIED_PER_TERM = 10  # in the smallest class (Peduzzi et al. 1996)


class Outcome:
    """One of the two models: the user's classifier, or else batched logistic regression."""

    def __init__(
        self, study: Study, terms: Terms, classifier: Classifier | None, targets: Array
    ) -> None:
        self.terms, self.classifier, self.targets = terms, classifier, targets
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
            return self.classifier.chances(self.targets, used, len(self.indicators)), None
        counts = self.indicators * weights[:, None]
        fit = fit_logistic(self.fitted.design, counts, UNPENALISED, self.fitted.coefficients)
        return softmax(fit.log_odds), fit

    @property
    def share_rounded_away(self) -> float | None:
        """The share of the weight that a classifier did not see, if its weights were rounded."""
        return self.classifier.share_rounded_away(self.targets) if self.classifier else None

    def classifier_findings(self, name: str) -> Iterator[Finding]:
        share = self.share_rounded_away
        if share is not None and share > _MUCH_ROUNDED:
            yield Finding(
                f"The {name}_model takes no sample_weight, so the weights were rounded to whole "
                f"counts, and it did not see the rows that hold {share:.0%} of the weight.",
                "Use a model that takes sample_weight.",
            )
        if shift := self.classifier and self.classifier.shift_by_class_weight(
            self.fitted, self.targets
        ):
            yield Finding(
                f"The {name}_model has a class_weight, so its probabilities are not the real "
                f"chances: they average {shift[0]:.2f} for an outcome whose share is "
                f"{shift[1]:.2f}. That can bias the correction.",
                "Leave class_weight out, or wrap the model in CalibratedClassifierCV.",
            )
        if self.classifier and self.classifier.has_fixed_folds:
            yield Finding(
                f"The {name}_model has a cv that lists row numbers, but it is fitted to shuffled "
                "and resampled subjects, so the folds are not the ones meant.",
                "Give cv a number or a splitter such as StratifiedKFold.",
            )


class CorrectedModel(DiscreteModel):
    """The four corrections of Alonzo and Pepe (2005), for any number of ordered classes."""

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
        self.correction, self.nonignorable = correction, nonignorable
        terms = Terms.linear(study)
        disease, verification = (
            None if model is None else Classifier(model, study, seed, labels)
            for model, labels in zip(models, (tuple(study.classes.tolist()), (0, 1)), strict=True)
        )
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
        return self._assign(
            {
                name: (
                    outcome.predict(self.study.values),
                    None if outcome.classifier else outcome.fitted,
                )
                for name, outcome in self.used.items()
            }
        )

    @property
    def findings(self) -> tuple[Finding, ...]:
        findings = [
            Finding(
                f"The {name} model shows separation: some combination of tests and covariates "
                f"predicts {name} perfectly, or has nobody to learn from, so its probabilities go "
                "to 0 and 1.",
                f"Merge rare categories, or pass a penalised {name}_model.",
            )
            for name, outcome in self.used.items()
            if not outcome.classifier and outcome.fitted.separated
        ]
        for name, outcome in self.used.items():
            findings += outcome.classifier_findings(name)
        if self.verification:
            chance = self.study.chances
            if chance is None:
                chance = self.verification.predict(self.study.values)[0, 1]
            overall = self.study.class_sizes.sum() / self.study.n_subjects
            rows = chance < min(_RARELY_VERIFIED, overall / _UNEVEN)
            rare, weight = self.study.subjects[rows].sum(), self.study.counts[rows].sum()
            if weight > 0.01 * self.study.n_subjects * ("verification" not in self.used):
                findings.append(
                    Finding(
                        f"There is a verification probability near 0 for {rare:g} of the subjects "
                        f"(the least is {chance.min():.2g}). Weighting is unstable there, and "
                        "imputing is extrapolation.",
                        "Verify some of those subjects, or restrict the study to those who could "
                        "have been verified. Another correction would only hide it.",
                    )
                )
        volumes = self.fitted.volume()[0]
        for name, volume in zip(self.study.names, volumes, strict=True):
            if volume < -1e-9 or volume > 1 + 1e-9:
                findings.append(
                    Finding(
                        f"The SPE estimate of {name!r} is {volume:.4f}, outside [0, 1], because "
                        "SPE gives some subjects negative weights. It is reported as the nearer "
                        "end.",
                        "Use correction='ipw', which cannot leave that range.",
                    )
                )
        return tuple(findings)

    def interval_plan(self, measure: Measure) -> IntervalPlan:
        condenses = self.differentiable and rows_wanted(self.study) is not None
        plan = super().interval_plan(measure)
        return replace(plan, own_draws=condenses, findings=self.interval_findings)

    @cached_property
    def interval_findings(self) -> tuple[Finding, ...]:
        if self.gold_standard or not (region := sparse_region(self.study)):
            return ()
        return (
            Finding(
                f"{region} No interval here allows for a class that was hardly seen there, so the "
                "limits may be far too narrow.",
                "Group the tests into ratings and use VerificationBiasedOrdinalVUS, whose "
                "default does, or verify more of those subjects.",
            ),
        )

    def _conditions(self, measure: Measure) -> dict[Condition, str]:
        """An overfitted disease model has residuals near 0, and so too small a derivative."""
        conditions: dict[Condition, str] = {**super()._conditions(measure), "regression": ""}
        if "no derivative" in conditions or self.gold_standard or "disease" not in self.used:
            return conditions
        n_terms, smallest = len(self.disease.fitted.design) - 1, self.study.verified_sizes.min()
        if n_terms >= _MANY_TERMS and smallest < _VERIFIED_PER_TERM * n_terms:
            conditions["overfitted"] = (
                f"The disease model has {n_terms} terms, and only {smallest:g} verified subjects "
                "in its smallest class."
            )
        return conditions

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """At given thresholds, a great many unverified subjects are drawn in groups."""
        study, (measure, *more) = self.study, statistic.measures
        size, thresholds = rows_wanted(study), measure._given_thresholds(study)
        if size is None or thresholds is None or more or not self.differentiable:
            return super().sample_posterior(statistic, plan, share_out)
        risks = np.arange(study.n_classes) @ self.disease.predict(study.values)[0]
        smaller = condensed(study, self.levels, thresholds, risks, size)
        model = CorrectedModel(smaller, self.correction, self.nonignorable, (None, None), 0)
        return DiscreteModel.sample_posterior(model, statistic, plan, share_out)

    def batch_size(self, start: Start) -> int:
        return min(super().batch_size(start), 1000 if self.differentiable else 25)

    def assign(self, weights: Array) -> tuple[Array, PullBack]:
        return self._assign({name: outcome.refit(weights) for name, outcome in self.used.items()})

    def predict(self, values: Array) -> Array:
        complete = ~np.isnan(values).any(axis=1)
        chances = np.empty((len(values), self.study.n_classes))
        if complete.any():
            disease = self.disease.predict(values[complete])
            if self.nonignorable and self.verification:
                checked = self.verification.predict(values[complete])[:, 1:]
                disease = checked * disease + (1 - checked) * tilt(disease, self.nonignorable)
            chances[complete] = disease[0].T
        if not complete.all():
            chances[~complete] = super().predict(values[~complete])
        return chances

    def cell_chances(self, cells: Array, verified: Array, subjects: Array) -> CellChances:
        found = super().cell_chances(cells, verified, subjects)
        if self.verification:
            found = found._replace(verified=self.verification.predict(cells)[0, 1])
        return found._replace(among_verified=self.disease.predict(cells)[0])

    def _assign(self, fits: dict[str, tuple[Array, Logistic | None]]) -> tuple[Array, PullBack]:
        """Return the class weights, and the chain rule through each fitted logistic model."""
        chances = {name: fit[0] for name, fit in fits.items()}

        def pull_back(gradient: Array) -> Array:
            total = np.zeros((*gradient.shape[:2], gradient.shape[-1]))
            for name, (_, fit) in fits.items():
                assert fit is not None

                def weigh(log_odds: Array, name: str = name) -> Array:
                    return self._weigh(**{**chances, name: softmax(log_odds)})

                effect = fit.pull_back(_log_odds_slopes(weigh, fit.log_odds, gradient))
                total += (effect * self.used[name].indicators).sum(axis=2)
            return total

        return self._weigh(**chances), pull_back

    def _weigh(self, disease: Array | None = None, verification: Array | None = None) -> Array:
        """Return each subject's (batch, classes, rows) weight in each class.

        With verification V, class indicators D, disease model ρ and verification model π:

            FI   ρ                  IPW  V D / π
            MSI  V D + (1 - V) ρ    SPE  V D / π + ρ (1 - V / π)

        Under `nonignorable`, the ρ of the unverified is tilted, and so are the odds (1 - π) / π.
        """
        study, gamma = self.study, self.nonignorable
        known, verified = study.membership[None], study.verified
        imputed = 0.0 if disease is None else tilt(disease, gamma) if gamma else disease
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
        return known * inverse + (imputed * (1 - inverse) if self.correction == "spe" else 0)

    def _chances_in_study(self) -> Array:
        return self.predict(self.study.values).T[None]  # unlike SPE's weights, never negative

    def _width(self) -> int:
        mixing = self.disease.terms.mixing
        return 2**self.study.n_classes + (0 if mixing is None else len(mixing))


def _log_odds_slopes(weigh: Callable[[Array], Array], log_odds: Array, gradient: Array) -> Array:
    """A row's weights depend on its own log odds alone, so one nudge serves every row."""
    slopes = []
    for nudge in _STEP * np.eye(log_odds.shape[1])[..., None]:
        change = (weigh(log_odds + nudge) - weigh(log_odds - nudge)) / (2 * _STEP)
        slopes.append((gradient * change[:, None]).sum(axis=2))
    return np.stack(slopes, axis=2)
