"""The semiparametric fit: a posterior sample, and what every interval takes from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._checks import Array
from ..._distributions import DiscreteClasses
from ..._findings import Finding, warnings_of
from ..._inference.chains import Launch
from ..._inference.plan import PosteriorPlan, PosteriorSample, ShareOut, posterior_medians
from ..._inference.run import HAMILTONIAN_PLAN, Mixing, run_chains, watched_quantities
from ..._measures import Measure, Stack, Volume
from ..._model import Advice, Sampleable
from ..._parallel import Runner
from ..._study import Study
from ..verification.empirical import ExpectedClasses, smoothed_chances
from .features import Features
from .imputation import VALUES_PER_CHUNK, Imputation
from .likelihood import joint_odds
from .posterior import ClassModel, ClassPosterior, LabelBeliefs, chance_in_survey, naive_membership

_TYPICAL_DRAWS = 100  # behind curves, and four times as many behind predictions


@dataclass(frozen=True, eq=False)
class MedianClasses(DiscreteClasses):
    """Typical class distributions, which report the posterior medians of the areas."""

    medians: Array | None = None

    def volume(self) -> Array:
        assert self.medians is not None
        return self.medians[None]


@dataclass(frozen=True, eq=False)
class SemiparametricModel(Sampleable):
    """Draws of the class model. `seed` fixes the subjects' classes and weights in each of them."""

    study: Study
    features: Features
    beliefs: LabelBeliefs
    draws: ClassModel
    seed: int
    watched: Array  # (draws, quantities): see `watched_quantities`
    mixing: Mixing

    @property
    def estimate_name(self) -> str:  # type: ignore[override]
        return "estimate" if self.gold_standard else "posterior median"

    @classmethod
    def sample(
        cls,
        study: Study,
        beliefs: LabelBeliefs,
        rng: np.random.Generator,
        runner: Runner,
        plan: PosteriorPlan = HAMILTONIAN_PLAN,
    ) -> SemiparametricModel:
        features, seed = Features.of(study), int(rng.integers(2**63))
        target = ClassPosterior(study, features, beliefs)
        imputation = Imputation(study, features, beliefs)

        def watch(positions: Array) -> Array:
            return imputation.values(watched_quantities, target.parameters(positions), seed, runner)

        launch = Launch(target, target.start(plan.n_chains, rng), plan.n_warmup)
        run = run_chains(launch, watch, replace(plan, runner=runner), rng)
        draws, watched = target.parameters(run.draws), np.concatenate(run.watched)
        return cls(study, features, beliefs, draws, seed, watched, run.mixing)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Format 2 called the beliefs "knowledge"."""
        vars(self).update(
            {name.replace("knowledge", "beliefs"): own for name, own in state.items()}
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "imputation"}

    @cached_property
    def imputation(self) -> Imputation:
        return Imputation(self.study, self.features, self.beliefs)

    @property
    def gold_standard(self) -> bool:
        return self.imputation.known

    @property
    def subjects_by_class(self) -> Array:
        if self.beliefs.reference == "panel":
            return self.expected_subjects().sum(axis=1)
        return super().subjects_by_class

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.mixing.findings

    @property
    def volumes(self) -> Array:
        """The (draws, tests) AUC or VUS, with NaN where a draw left a class empty."""
        return self.watched[:, : self.study.n_tests]

    @property
    def shares(self) -> Array:
        """The (draws, classes) prevalence."""
        return self.watched[:, -self.study.n_classes :]

    @cached_property
    def fitted(self) -> DiscreteClasses:  # type: ignore[override]
        if self.gold_standard:
            return self.imputation.classes((self.study.membership * self.study.counts)[:, None])
        medians = np.nanmedian(self.volumes, axis=0)
        classes = self.imputation.classes(self.expected_subjects()[:, None])
        shares = np.nanmedian(self.shares, axis=0)[None]
        return MedianClasses(classes.levels, classes.masses, shares, self.labels, medians=medians)

    def statistic_draws(self, statistic: Stack, runner: Runner) -> Array:
        """Return the (draws, outputs) statistic. Every statistic sees the same drawn classes."""
        if all(type(measure) is Volume for measure in statistic.measures):
            return np.tile(self.volumes, len(statistic.measures))
        return self.imputation.values(statistic, self.draws, self.seed, runner)

    def sample_posterior(
        self, statistic: Stack, plan: PosteriorPlan, share_out: ShareOut
    ) -> PosteriorSample:
        """The default plan reads the fit's own sample. Any other runs new chains."""
        model, warnings, estimate = self, tuple[str, ...](), None
        if plan.default and plan.power < 1:  # the clusters widen the limits, and move no estimate
            estimate = posterior_medians(self.statistic_draws(statistic, plan.runner))
            plan = replace(HAMILTONIAN_PLAN, runner=plan.runner, power=plan.power)
        if not plan.default:
            (model,) = share_out(partial(self._sample_again, plan), 1, 1)
            warnings = warnings_of(model.findings)
        values = model.statistic_draws(statistic, plan.runner)
        note = model.mixing.note
        if self.gold_standard:
            note = "Every class is known, so the limits are from the Bayesian bootstrap."
        values = values[-plan.n_draws :]
        n_chains = None if self.gold_standard else model.mixing.n_chains
        return PosteriorSample(
            values, not self.gold_standard, (note,), warnings, estimate, n_chains, plan.default
        )

    def influence_for_design(self, statistic: Stack) -> Array:
        """A subject acts through its expected class and through its label: take both, apart."""
        study = self.study
        expected = self.expected_subjects() / study.counts
        labelled = naive_membership(study, self.beliefs.reference).astype(float)
        models = (ExpectedClasses(study, chances) for chances in (expected, labelled))
        return np.vstack([model.influence(statistic) for model in models])

    def _sample_again(
        self, plan: PosteriorPlan, _: int, rng: np.random.Generator
    ) -> SemiparametricModel:
        return self.sample(plan.tempered(self.study), self.beliefs, rng, plan.runner, plan)

    def predict(self, values: Array) -> Array:
        """Return (rows, classes): posterior mean chances for new subjects, who have no label.

        With a panel they are like the survey's. A row with a gap gets a smooth model of the rest.
        """
        complete = ~np.isnan(values).any(axis=1)
        chances = np.empty((len(values), self.study.n_classes))
        weights = chance_in_survey(self._thinned, self.beliefs).swapaxes(1, 2) * np.eye(
            chances.shape[1]
        )
        chances[complete] = self._mean_chances(values[complete], weights)
        if not complete.all():
            counts = self.predict(self.study.values).T * self.study.counts
            chances[~complete] = smoothed_chances(
                self.study, counts[None], values[~complete], False
            )
        return chances

    def label_chances(self, values: Array) -> Array:
        """Return (rows, labels): the posterior mean of P(label | tests), for complete rows."""
        return self._mean_chances(values, self._thinned.confusion)

    @property
    def _thinned(self) -> ClassModel:
        total = len(self.draws.coefficients)
        return self.draws.take(np.linspace(0, total - 1, 4 * _TYPICAL_DRAWS).astype(int))

    def _mean_chances(self, values: Array, matrix: Array) -> Array:
        """Return (rows, columns): the mean over draws of P(class | tests) @ matrix, normalised."""
        draws, chances = self._thinned, np.empty((len(values), matrix.shape[2]))
        size = VALUES_PER_CHUNK // len(matrix)
        for first in range(0, len(values), size):
            design = self.features(values[first : first + size])
            odds = joint_odds(draws.coefficients, design, draws.atypical)
            odds = np.einsum("kbi,bkr->rbi", odds, matrix)
            chances[first : first + size] = (odds / odds.sum(axis=0)).mean(axis=1).T
        return chances

    def expected_subjects(self) -> Array:
        """Return (classes, rows), under the draws whose accuracies are nearest to the medians."""
        deviations = np.abs(self.volumes - np.nanmedian(self.volumes, axis=0))
        distances = (deviations / (np.nanstd(self.volumes, axis=0) + 1e-12)).sum(axis=1)
        members = np.argsort(distances, kind="stable")[:_TYPICAL_DRAWS]
        n_parts = min(len(members), 1 + len(members) * len(self.study.counts) // VALUES_PER_CHUNK)
        parts = (self.draws.take(part) for part in np.array_split(members, n_parts))
        total = sum(self.imputation.chances(part).sum(axis=1) for part in parts)
        return total * self.study.counts / len(members)

    def advise(self, measure: Measure) -> list[Advice]:
        return [Advice("posterior")] * self.study.n_tests
