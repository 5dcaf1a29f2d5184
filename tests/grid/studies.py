"""Simulated studies for a design of the grid, and their true values."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri
from sklearn.base import BaseEstimator, RegressorMixin

import rocmix as rm

from .axes import ESTIMATORS, MEASURES, Design

N_STRATA = 3
LOG_ODDS_RATIO = 0.7  # between the covariate and each step of the class
CLUSTER_SHARE = 0.15  # of the variance of each test within a class, and of the risk of disease
# These assume a form for the tests, which groups that differ in accuracy would break in the whole.
ONE_FORM = ("mixture", "semiparametric", "latent class")


class FixedModel(RegressorMixin, BaseEstimator):
    """A model that learns nothing, and predicts one column of a frame."""

    def __init__(self, column):
        self.column = column

    def fit(self, X, y):
        return self

    def predict(self, X):
        return X[self.column].to_numpy()


def as_models(tests):
    return {test: FixedModel(test) for test in tests}


@dataclass(frozen=True)
class Study:
    """A fit's arguments. `rows` also holds the true class, the label and who was verified."""

    kind: type
    options: dict
    rows: pd.DataFrame
    columns: tuple
    arguments: dict  # of `fit`, each as the name of a column

    def fit(self):
        given = {name: self.rows[column].to_numpy() for name, column in self.arguments.items()}
        return self.kind(**self.options).fit(self.rows[list(self.columns)], **given)

    def with_options(self, **options):
        return replace(self, options=self.options | options)

    def with_column(self, option, values):
        rows = self.rows.assign(**{option: values})
        study = replace(self, rows=rows, columns=(*self.columns, option))
        return study.with_options(**{option: option})

    def without(self, *names):
        """Drop these options or arguments of `fit`, and the columns that they name."""
        return replace(
            self,
            options={k: v for k, v in self.options.items() if k not in names},
            columns=tuple(column for column in self.columns if column not in names),
            arguments={k: v for k, v in self.arguments.items() if k not in names},
        )

    def of_group(self, group):
        return replace(self, rows=self.rows[self.rows.subgroup == group]).without("subgroup")


@dataclass(frozen=True)
class Population:
    """Where the studies of a design come from.

    Within a class the tests are normal with variance 1, and are then rounded, cut or turned into
    probabilities. Verification depends on the first test and the covariate, and a label's errors
    on neither. A survey takes more of the cases, of the later strata and of the last group.
    """

    design: Design
    size: int = 360
    prevalence: float = 0.4  # of all classes but the healthiest
    separation: float = 1.7  # of neighbouring classes on the first test; the others have less
    correlation: float = 0.3
    verified: float = 0.6
    label_accuracy: float = 0.9
    cluster_size: int = 6
    n_groups: int = 0  # 0 gives three meaningless groups, or two that differ
    repeated: float = 0.2  # with counts, this share is entered twice, so that no row is unique
    population_size: int = 8000

    @property
    def tests(self):
        n_tests = 2 * self.design.classes - 1 if self.design.estimator == "latent class" else 2
        return list("abcde"[:n_tests])

    @property
    def groups(self):
        usual = {"none": 1, "meaningless": 3, "different": 2}[self.design.subgroups]
        return [f"g{g}" for g in range(usual if usual == 1 else self.n_groups or usual)]

    @property
    def meets_assumptions(self):
        return self.design.estimator != "mixture" or self.design.test == "continuous"

    @property
    def thresholds(self):
        """Return thresholds between the classes, on the scale of the results."""
        if self.design.test == "yes/no":
            return None if self.design.classes == 2 else [0.5, 0.5]
        cuts = (np.arange(self.design.classes - 1) + 0.5) * self.separation
        on_scale = {
            "continuous": np.round(cuts, 1) - 0.05,
            "probability": expit(np.round(cuts, 1) - 0.05 - self.separation / 2),
            "ratings": 2.0 * np.arange(len(cuts)) + 1.5,
        }[self.design.test].tolist()
        return on_scale[0] if len(cuts) == 1 else on_scale

    def measure(self, name):
        return MEASURES[name](self.thresholds)

    def sample(self, seed):
        """Draw one study, with the estimator and the options that its design asks for."""
        rng, design = np.random.default_rng(seed), self.design
        rows = self._with_diagnoses(self._subjects(rng), rng)
        options, arguments = self._truth_arguments()
        roles = {
            "cluster": design.clusters != "none",
            "survey_weight": design.survey != "none",
            "strata": design.survey == "strata",
            "subgroup": design.subgroups != "none",
            "covariates": design.covariates != "none",
        }
        named = [role for role, present in roles.items() if present]
        options |= {role: [role] if role == "covariates" else role for role in named}
        if design.prior != "none":
            options["prior"] = self._prior(rng)
        if design.estimator == "latent class":
            options |= {"n_classes": design.classes, "dependence": "none", "n_init": 4}
            if design.test in ("continuous", "probability"):
                options["continuous"] = self.tests
        columns = (*self.tests, *named)
        if design.counts == "counts":
            rows = pd.concat([rows, rows[rng.random(len(rows)) < self.repeated]])
            keys = list(dict.fromkeys([*columns, *arguments.values()]))
            rows = rows.groupby(keys, dropna=False).size().reset_index(name="count")
            arguments["sample_weight"] = "count"
        kind = ESTIMATORS[design.estimator][design.classes - 2]
        options["random_state"] = int(rng.integers(2**31))
        return Study(kind, options, rows.reset_index(drop=True), columns, arguments)

    def true_values(self, name, group=None):
        """Return each test's value in the population, or in one of its groups."""
        return self._known[group].evaluate(self.measure(name))

    def true_mean(self, name):
        """Return the mean over the groups, by their cases or, as the measure asks, subjects."""
        by_subjects = getattr(self.measure(name), "uses_prevalence", False)
        counted = self._people[by_subjects | (self._people.true == self.design.classes - 1)]
        weights = counted.subgroup.value_counts()[self.groups]
        values = [self.true_values(name, group) for group in self.groups]
        return np.average(values, axis=0, weights=weights)

    @cached_property
    def _people(self):
        return self._draw(self.population_size, 1, np.random.default_rng(0))

    @cached_property
    def _known(self):
        parts = {None: self._people} | dict(iter(self._people.groupby("subgroup")))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return {g: rm.EmpiricalROC().fit(own[self.tests], own.true) for g, own in parts.items()}

    def _draw(self, size, cluster_size, rng):
        """Draw people in clusters. The size of a cluster does not change any one's distribution."""
        design, n_groups, n_tests = self.design, len(self.groups), len(self.tests)
        cluster = np.arange(size) // cluster_size
        n_clusters = cluster[-1] + 1

        def noise(width):
            shared = rng.normal(size=(n_clusters, width))[cluster]
            own = rng.normal(size=(size, width))
            return np.sqrt(CLUSTER_SHARE) * shared + np.sqrt(1 - CLUSTER_SHARE) * own

        stratum = cluster % N_STRATA
        if design.survey != "strata":
            stratum = rng.integers(N_STRATA, size=n_clusters)[cluster]
        group = rng.integers(n_groups, size=size)
        if design.clusters == "within groups":
            group = cluster // N_STRATA % n_groups
        place = np.linspace(-1, 1, n_groups)[group] * (design.subgroups == "different")

        risk = noise(1)[:, 0] + 0.35 * place + 0.15 * (stratum - 1)
        above = self.prevalence * np.array([1.0] if design.classes == 2 else [1.6, 0.8])
        true = (risk[:, None] > -ndtri(above)).sum(axis=1)

        correlation = 0 if design.estimator == "latent class" else self.correlation
        errors = np.sqrt(correlation) * noise(1) + np.sqrt(1 - correlation) * noise(n_tests)
        gain = 1 + 0.15 * place * (design.estimator not in ONE_FORM)
        steps = self.separation * np.linspace(1, 0.8, n_tests)
        results = self._results(np.outer(true * gain, steps) + errors)
        return pd.DataFrame(results, columns=self.tests).assign(
            true=true,
            cluster=cluster,
            strata=stratum,
            subgroup=np.array(self.groups)[group],
            covariates=(rng.random(size) < expit(LOG_ODDS_RATIO * true - 0.4)).astype(int),
        )

    def _results(self, values):
        design = self.design
        if design.test == "ratings":
            return np.digitize(values, self.separation * np.arange(2 * design.classes - 1) / 2)
        if design.test == "yes/no":
            boundary = np.arange(values.shape[1]) % (design.classes - 1)
            return (values > self.separation * (boundary + 0.5)).astype(int)
        if design.counts == "counts":
            values = np.round(values, 1)
        return expit(values - self.separation / 2) if design.test == "probability" else values

    def _subjects(self, rng):
        design = self.design
        cluster_size = 1 if design.clusters == "none" else self.cluster_size
        if design.survey == "none":
            return self._draw(self.size, cluster_size, rng)

        def chances(people):
            favoured = (people.subgroup == self.groups[-1]) & (design.subgroups == "different")
            return (0.2 + 0.04 * people.strata) * (1 + 0.5 * (people.true > 0)) * (1 + favoured)

        invited_each = 1 / chances(self._people).mean()
        if cluster_size > 1:
            cluster_size = round(cluster_size * invited_each)
        block = cluster_size * N_STRATA * len(self.groups)  # keeps strata and groups in balance
        invited = self._draw(block * round(self.size * invited_each / block), cluster_size, rng)
        invited["survey_weight"] = 1 / chances(invited)
        return invited[rng.random(len(invited)) < chances(invited)]

    def _with_diagnoses(self, rows, rng):
        design, size = self.design, len(rows)
        wrong = (rows.true + rng.integers(1, design.classes, size)) % design.classes
        label = np.where(rng.random(size) < self.label_accuracy, rows.true, wrong)
        score = (rows.a - self._people.a.mean()) / self._people.a.std()
        score = score + (rows.covariates - 0.5) * (design.covariates != "none")
        verified = rng.random(size) < expit(logit(self.verified) + 0.6 * score)
        if design.truth in ("everybody", "nobody", "label", "panel"):
            verified = np.full(size, design.truth == "everybody")
        rows = rows.assign(label=label, known=np.where(verified, rows.true, -1))
        if design.truth != "panel":
            return rows
        others = self._draw(20 * self.size, 1, rng)
        panel = others.groupby("true").head(self.size // 8).drop(columns=["subgroup", "strata"])
        panel = panel.assign(known=panel.true, cluster=panel.cluster + rows.cluster.max() + 1)
        return pd.concat([rows, panel])

    def _truth_arguments(self):
        """Return the options and the arguments of `fit` that say what is known of the truth."""
        estimator, truth = self.design.estimator, self.design.truth
        if truth == "panel":
            return {"reference": "panel"}, {"y": "known"}
        if truth == "label and some" or (estimator, truth) == ("imperfect", "everybody"):
            return {}, {"y": "label", "truth": "known"}
        if truth == "label":
            return {} if estimator == "imperfect" else {"reference": "imperfect"}, {"y": "label"}
        takes_a_label = estimator in ("semiparametric", "imperfect")
        options = {"reference": "exact"} if takes_a_label else {}
        if truth == "nobody" and estimator in ("mixture", "latent class"):
            return options, {}
        return options, {"y": "known"}

    def _prior(self, rng):
        """Return a prior about the whole study, which misses the truth as often as it says."""

        def around(value):
            centre = logit(value) + rng.normal(0, 0.1)
            return tuple(expit([centre - 0.196, centre + 0.196]).round(4).tolist())

        people, top = self._people, self.design.classes - 1
        if self.design.prior == "prevalence":
            return rm.Prior(prevalence=around((people.true == top).mean()))
        if self.design.prior == "label":
            beliefs = {k: around(self.label_accuracy) for k in range(top + 1)}
            return rm.Prior(reference_accuracy=beliefs)
        if self.design.estimator == "latent class":
            positive = people.a[people.true == top] > people.a.min()
            return rm.Prior(sensitivity={"a": around(min(positive.mean(), 0.99))})
        return rm.Prior(accuracy={"a": around(self.true_values("area")[0])})
