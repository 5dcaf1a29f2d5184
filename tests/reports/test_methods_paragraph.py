"""The methods paragraph describes the analysis that ran."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import SHORT_CHAINS, expects, limits, may_warn
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

import rocmix as rm
from rocmix import datasets
from rocmix._documents.works import cited


def study(n_classes=2, verification=1, kind=float, size=50, **options):
    means = np.outer(range(n_classes), [2.2, 1.8, 1.6, 1.5])
    design = datasets.ContinuousDesign(
        means, np.eye(4), [size] * n_classes, verification=verification, **options
    )
    X, y, _ = design.sample(0)
    X = {float: np.exp(X / 3)[:, :3], bool: (X > 1) * 1, int: np.digitize(X, [0.4, 1.5])[:, :3]}[
        kind
    ]
    return pd.DataFrame(X, columns=list("abcd")[: X.shape[1]]), y


def methods(estimator, data, method="auto", measure=None):
    return clone(estimator).fit(*data).summary(method=method, measure=measure).methods


KNOWN, PARTLY, FALLIBLE = study(), study(verification=0.6), study(reference_error=0.1)
YES_NO = study(verification=0, kind=bool, size=150)
GROUPED = YES_NO[0].assign(g=np.arange(300) // 100), YES_NO[1]
SHORT = rm.Posterior(200)
READING = [
    {"direction": {"b": "lower"}},
    {"missing_codes": {"a": [KNOWN[0].a[0], 2]}},
    {"random_state": 1},
]
RESAMPLING = [
    {"method": each}
    for each in (
        "delta",
        rm.Delta("logit"),
        "jackknife",
        rm.Jackknife("logit"),
        rm.Bootstrap(60),
        rm.Bootstrap(80),
        rm.Bootstrap(60, "bca"),
        rm.Bootstrap(60, "normal"),
        rm.Bootstrap(60, random_state=5),
        SHORT,
    )
]
MEASURES = [
    {"measure": each}
    for each in (
        rm.Youden(),
        rm.PartialAUC(0.8),
        rm.PartialAUC(0.7),
        rm.PartialAUC(0.8, standardized=True),
        rm.Sensitivity(1.3),
        rm.Sensitivity([1.3, 1.3, 1.5]),
        rm.PositivePredictiveValue(1.3),
        rm.PositivePredictiveValue(1.3, prevalence=0.1),
        rm.PositivePredictiveValue(1.3, prevalence=0.2),
        rm.SensitivityAtSpecificity(0.8),
        rm.Threshold("youden"),
        rm.Threshold("closest"),
    )
]
CHAINS = [
    {"method": each}
    for each in (rm.Posterior(200, n_chains=10), rm.Posterior(200, n_warmup=40), rm.Posterior(240))
]


def each(name, *values):
    return [{name: value} for value in values]


GRID = {
    "empirical": (
        rm.EmpiricalROC(),
        KNOWN,
        "auto",
        [*READING, *RESAMPLING, *MEASURES, {"classes": [1, 0]}, {"confidence_level": 0.9}],
    ),
    "corrected": (
        rm.VerificationBiasedVUS(),
        PARTLY,
        rm.Bootstrap(10),
        [
            *READING,
            *each("correction", "fi", "msi", "ipw"),
            *each("nonignorable", 0.5, 1),
            *each("covariates", ["b"], ["c"]),
            *each("disease_model", LogisticRegression(), LogisticRegression(C=0.1)),
            *each("verification_model", LogisticRegression(C=0.1)),
        ],
    ),
    "ratings": (
        rm.VerificationBiasedOrdinalVUS(),
        study(verification=0.6, kind=int),
        "auto",
        [*READING, *each("levels", {"a": [0, 2, 1]}, {"a": [1, 0, 2]}), {"cluster": "c"}],
    ),
    "mixture": (
        rm.GaussianMixtureROC2(diagnose=False),
        PARTLY,
        "delta",
        [
            *READING,
            *each("reference", "imperfect", "panel"),
            *each("covariance_type", "tied", "diag"),
            *each("shrinkage", 0, 20),
            *each("power_transform", "log", "box-cox", "yeo-johnson"),
            *each("detection_limits", (0.8, None), (0.9, None), {"a": (0.9, None)}),
            *each("prior", rm.Prior(prevalence=(0.1, 0.3)), rm.Prior(prevalence=(0.1, 0.4))),
            *[{"max_iter": 1}, {"tol": 0.01}, {"reg_covar": 0.1}, {"init_params": "random"}],
            *each("method", "emgv", "empb", rm.EMPB(50, refit=True), rm.EMPB(50), SHORT),
            *each("method", rm.EMNB(20), rm.EMNB(20, start="fit"), rm.Posterior(200, coarsening=9)),
        ],
    ),
    "ranks": (
        rm.SemiparametricROC(),
        FALLIBLE,
        SHORT,
        [
            *READING,
            *CHAINS,
            {"reference": "exact"},
            *each("covariates", ["b"], ["c"]),
            *each("prior", *(rm.Prior(reference_accuracy=v) for v in (0.9, 0.8, {0: 0.9}))),
            {"prior": rm.Prior(prevalence=(0.2, 0.5))},
        ],
    ),
    "fallible": (
        rm.ImperfectReferenceROC(),
        FALLIBLE,
        SHORT,
        [
            *READING,
            *each("covariates", ["b"], ["c"]),
            *each("prior", *(rm.Prior(reference_accuracy=v) for v in (0.9, 0.8, {0: 0.9}))),
            {"prior": rm.Prior(prevalence=(0.2, 0.5))},
        ],
    ),
    "latent classes": (
        rm.LatentClassROC(dependence="none", population="g"),
        GROUPED,
        SHORT,
        [
            *CHAINS,
            {"population": None},
            {"population": None, "cluster": "g"},
            *each("dependence", "auto", "shared", "by-class", [("a", "b")], [("a", "c")]),
            *each("prior", *(rm.Prior(sensitivity={t: (0.6, 0.8)}) for t in "ab")),
            {"method": "delta"},
        ],
    ),
}


@may_warn(
    SHORT_CHAINS,
    "against its direction",
    "Dropped",
    "dropped rows are lopsided",
    "EM did not converge",
    "equal clusters",
    "Nobody was verified",
    "replicates are too few",
    "share a hierarchical prior",
    "There is a stated prior",
)
@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize("name", GRID)
@pytest.mark.slow
def test_any_setting_that_changes_the_numbers_changes_the_paragraph(name):
    estimator, data, method, changes = GRID[name]
    found = []
    for change in [{}, *changes]:
        own = {"random_state": 0, **change}
        asked = {"method": method}
        asked |= {k: own.pop(k) for k in ("method", "measure", "confidence_level") if k in own}
        summary = clone(estimator).set_params(**own).fit(*data).summary(**asked)
        found.append((change, limits(summary.intervals).tolist(), summary.methods))
        assert str(summary).isascii() and summary.methods.isascii()
        assert len(cited(summary.methods)) == len(
            set(re.findall(r"\(([^()]* \d{4})\)", summary.methods))
        )
    for first, second in combinations(found, 2):
        assert first[1] == second[1] or first[2] != second[2], (first[0], second[0])
    assert len({str(numbers) for _, numbers, _ in found}) > 0.7 * len(found)


LATENT, EXACT = rm.LatentClassROC(), rm.Prior(sensitivity=(0.8, 0.95), specificity=0.95)
THREE, MANY = study(3), study(size=1100)
MIXTURE = rm.GaussianMixtureROC2(diagnose=False)


@may_warn(SHORT_CHAINS, "Delta sees only that form", "The normal shape decides")
@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize(
    ("arguments", "said", "unsaid"),
    [
        ((LATENT, YES_NO, "delta"), "independent given the class, as chosen by BIC", "random"),
        ((LATENT, YES_NO, SHORT), "a random effect", "BIC"),
        (
            (rm.LatentClassROC(prior=EXACT), (YES_NO[0][["a"]], None), SHORT),
            "stated priors did.*80.0% to 95.0%. for the sensitivity of a.*exactly 95.0%",
            "random effect",
        ),
        (
            (rm.LatentClassROC(dependence=[("a", "b")]), YES_NO, "delta"),
            r"a with b \(Dendukuri and Joseph 2001\)",
            "Hui|prior",
        ),
        ((rm.LatentClassROC(population="g"), GROUPED, "delta"), "3 populations in g", "prior"),
        (
            (rm.SemiparametricROC(prior=rm.Prior(reference_accuracy=0.9)), FALLIBLE),
            "taken as known.*exactly 90.0%",
            "estimated too",
        ),
        (
            (rm.SemiparametricROC(covariates=["c"]), FALLIBLE),
            "ranks and c.*estimated too",
            "stated",
        ),
        ((rm.SemiparametricROC(reference="exact"), KNOWN), "empirical", "logistic"),
        ((rm.EmpiricalROC(), KNOWN, "delong", rm.Threshold()), "half-samples", "DeLong"),
        ((rm.EmpiricalROC(), KNOWN, "delta", rm.Threshold()), "half-samples", "delta"),
        ((rm.EmpiricalROC(), MANY), "delta method.*logit scale", "jackknife"),
        (
            (rm.EmpiricalROC(), KNOWN, rm.Delta("logit"), rm.PositiveLikelihoodRatio(1.3)),
            r"a >= 1\.3.*on the log scale",
            "logit",
        ),
        ((rm.EmpiricalROC(), KNOWN), "Hanley and McNeil", "Nakas"),
        ((rm.EmpiricalROC(), THREE), "Nakas and Yiannoutsos 2004", "Hanley"),
        ((rm.VerificationBiasedVUS(), PARTLY), "Alonzo and Pepe.*disease model was", "To Duc"),
        ((rm.VerificationBiasedVUS(), study(3, 0.7)), "To Duc et al. 2016", "Alonzo"),
        ((rm.GaussianMixtureROC3(), THREE), r"pivots \(Tian et al. 2011\)", "mixture of"),
        ((MIXTURE, PARTLY, rm.EMNB(200, "normal")), r"starts \(Hsieh et al. 2009\)", "Kang"),
        ((MIXTURE, study(verification=0), SHORT), "also report.*coarsened to 30", "stated"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_the_paragraph_names_what_ran(arguments, said, unsaid):
    text = methods(*arguments)
    assert re.search(said, text) and not re.search(unsaid, text), text


@expects("replicates are too few")
@may_warn(SHORT_CHAINS)
@pytest.mark.usefixtures("short_runs")
def test_parameters_set_after_the_fit_are_not_claimed():
    ranks = rm.SemiparametricROC().fit(*FALLIBLE).set_params(random_state=0, reference="panel")
    assert re.search("estimated too.*no fixed seed", ranks.summary().methods)
    ranks = rm.SemiparametricROC(random_state=3).fit(*FALLIBLE).set_params(random_state=0)
    assert ranks.summary().methods.endswith("the random seed 3.")
    assert "seeds 3 and 0" in ranks.summary(method=SHORT).methods
    forest = rm.VerificationBiasedVUS(disease_model=RandomForestClassifier(2)).fit(*PARTLY)
    forest.set_params(random_state=0, nonignorable=1, correction="ipw", disease_model=None)
    text = forest.summary(method=rm.Bootstrap(5)).methods
    assert re.search("efficient.*assuming.*RandomForest.*no fixed seed", text)


@expects("at the edge of its range")
def test_a_threshold_on_ratings_is_named_by_its_level():
    X, y = study(kind=int)
    words = X.replace({0: "low", 1: "medium", 2: "high"})
    estimator = rm.EmpiricalROC(levels=["low", "medium", "high"])
    assert "a >= 'medium', b >= 'high'" in methods(
        estimator, (words, y), "delta", rm.Sensitivity([0.5, "high", 1])
    )
