"""The program that holds later releases to 0.2.0. Record it as `release.py` says, from 1ad8d12.

Drawn answers are the means of several seeds, so that the record's own Monte Carlo error is small.
Their spread between seeds is recorded too: on flat posteriors it exceeds that of the usual rule.
"""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import release
from scipy.stats import beta
from sklearn.naive_bayes import GaussianNB

import rocmix as rm
from rocmix import datasets, simulation

SEEDS = 10
CLUSTERED = {"cluster_size": 4, "cluster_correlation": 0.3}


def as_text(X, limit):
    """Write the first test as a laboratory would, with a detection limit."""
    frame = pd.DataFrame(X, columns=["igg", "igm"]).round(3)
    return frame.assign(igg=[f"<{limit}" if x < limit else str(x) for x in frame["igg"]])


def table_of(X):
    patterns, counts = np.unique(X, axis=0, return_counts=True)
    return patterns, None, counts


def continuous_studies():
    two = datasets.hsieh_table_iv(1, 120)
    known, three = two.with_options(verification=1), datasets.kang(1, (30, 30, 30))
    X, y, truth = known.sample(0)
    panel = np.where((truth == 0) & (np.arange(len(y)) % 2 == 0), 0, -1)
    gaps = np.where(np.arange(X.size).reshape(X.shape) % 13 == 0, np.nan, X)
    fallible = known.with_options(reference_error=0.1)
    partly = datasets.hsieh(2, 200, verification=release.by_first_test)
    some = three.with_options(verification=0.5).sample(0)
    site = np.array(["north", "south"], dtype=object)[np.arange(len(some.y)) % 2]
    beliefs = rm.Prior(prevalence=(0.3, 0.7), reference_accuracy={0: beta(45, 5), 1: 0.9})
    mixture, ranks = rm.GaussianMixtureROC2, rm.SemiparametricROC
    return {
        "empirical, text": (rm.EmpiricalROC(), (as_text(np.exp(X), 0.5), y)),
        "empirical, clusters": (
            rm.EmpiricalROC(cluster=2),
            datasets.hsieh(2, 160, verification=1, **CLUSTERED).sample(0)[:2],
        ),
        "spe, clusters": (
            rm.VerificationBiasedVUS(cluster=2),
            partly.with_options(**CLUSTERED).sample(0)[:2],
        ),
        "msi, own model": (
            rm.VerificationBiasedVUS(correction="msi", disease_model=GaussianNB()),
            partly.sample(0)[:2],
        ),
        "ratings, clusters": (
            rm.VerificationBiasedOrdinalVUS(cluster=1),
            datasets.chi_zhou("III").with_options(**CLUSTERED).sample(0)[:2],
        ),
        "mixture, limits": (
            mixture(power_transform="log", detection_limits={"igm": (0.4, None)}),
            (as_text(np.exp(X), 0.5),),
        ),
        "mixture, panel": (mixture(reference="panel"), (X, panel)),
        "mixture, gaps": (mixture(missing="model"), (gaps, y)),
        "mixture, prior": (
            mixture(reference="imperfect", prior=replace(beliefs, accuracy={0: (0.8, 0.999)})),
            fallible.sample(0)[:2],
        ),
        "mixture, clusters": (mixture(cluster=2), two.with_options(**CLUSTERED).sample(0)[:1]),
        "three classes, box-cox": (
            rm.GaussianMixtureROC3(power_transform="box-cox", reference="panel"),
            (np.exp(some.X / 2), np.where(some.y == 0, 0, -1)),
        ),
        "ranks, fallible": (ranks(), fallible.sample(0)[:2]),
        "ranks, prior": (ranks(prior=beliefs), fallible.sample(0)[:2]),
        "ranks, panel": (ranks(reference="panel"), (X, panel)),
        "ranks, three classes by site": (
            ranks(reference="exact", covariates=[2]),
            (np.column_stack([some.X.astype(object), site]), some.y),
        ),
        "ranks, clusters": (ranks(cluster=2), fallible.with_options(**CLUSTERED).sample(0)[:2]),
    }


def categorical_studies():
    rates = [0.9, 0.85, 0.8, 0.75], [0.95, 0.9, 0.97, 0.92]
    independent = datasets.BinaryDesign(*rates, [210, 90])
    dependent = table_of(datasets.BinaryDesign(*rates, [420, 180], 0.3).sample(0).X)
    herds = [[a, b, g] for g in ("east", "west") for a in (1, 0) for b in (1, 0)]
    words = np.array(["none", "some", "much"], dtype=object)
    scores = datasets.ContinuousDesign([[0] * 3, [2, 1.8, 1.6]], np.eye(3), [200, 150]).sample(0)
    latent = rm.LatentClassROC
    return {
        "independent": (latent(dependence="none"), table_of(independent.sample(0).X)),
        **{form: (latent(dependence=form), dependent) for form in ("auto", "shared", "by-class")},
        "a pair": (latent(dependence=[(0, 1)]), dependent),
        "populations": (
            latent(dependence="none", population=2),
            (herds, None, [14, 4, 9, 528, 887, 31, 37, 367]),
        ),
        "identified by a prior": (
            latent(dependence="none", prior=rm.Prior(sensitivity=(0.8, 0.95), specificity=0.95)),
            ([[1], [0]], None, [60, 140]),
        ),
        "words, some verified": (
            latent(dependence="none", levels=list(words)),
            (
                words[np.digitize(scores.X, [0.5, 1.5])],
                np.where(np.arange(350) % 10 == 0, scores.truth, -1),
            ),
        ),
        "yes/no, clusters": (
            latent(dependence="none", cluster=4),
            independent.with_options(**CLUSTERED).sample(0)[:1],
        ),
    }


def studies():
    """Map a name to an unfitted estimator and the arguments of its `fit`."""
    return continuous_studies() | categorical_studies()


def fitted(name, seed=0):
    estimator, data = studies()[name]
    return estimator.set_params(random_state=seed).fit(*data), data[0]


def is_a_sample(model):
    """Whether the fit itself is drawn, and so are all its attributes."""
    return isinstance(model, rm.SemiparametricROC)


def state(model, X):
    """Return the numbers that a fitted estimator holds, and its predictions."""
    found = {
        name: np.asarray(value).tolist()
        for name, value in vars(model).items()
        if name.endswith("_") and np.asarray(value).dtype.kind == "f"
    }
    return found | {"predict_proba": model.predict_proba(X[:5]).tolist()}


def exact_answers(model, X):
    if is_a_sample(model):
        return {"naive_vus_": model.naive_vus_.tolist()}
    exact = state(model, X)
    exact["measures"] = [model.evaluate(m).tolist() for m in (None, rm.Youden(), rm.Prevalence())]
    if not getattr(model, "prior", None) and not getattr(model, "disease_model", None):
        exact["delta"] = release.table(model.confidence_interval(method=rm.Delta("logit")))
    return exact


def drawn_answers(model):
    method = rm.Bootstrap(400) if getattr(model, "disease_model", None) else "auto"
    return {"default": release.table(model.confidence_interval(method=method))}


def answers(model, X):
    return {"exact": exact_answers(model, X), "drawn": drawn_answers(model)}


def mean_answers(name):
    drawn = [drawn_answers(fitted(name, seed)[0])["default"] for seed in range(1, SEEDS + 1)]
    exact = exact_answers(*fitted(name))
    mean, sd = np.mean(drawn, axis=0).round(6), np.std(drawn, axis=0, ddof=1).round(6)
    return {"exact": exact, "drawn": {"default": mean.tolist()}, "between seeds": sd.tolist()}


def results():
    """One of each kind of thing that 0.2.0 returns, or is given."""
    names = "empirical, clusters", "mixture, limits", "ranks, prior", "populations", "a pair"
    known, assay, ranks, herds, pair = (fitted(name)[0] for name in names)
    short, separate = rm.Posterior(200), fitted("empirical, text")[0].confidence_interval()
    design = datasets.BinaryDesign([0.9, 0.8], 0.9, [40, 40], 0.2, verification=1, **CLUSTERED)
    return {
        "clustered result": known.confidence_interval(),
        "delong": known.confidence_interval(method="delong"),
        "clustered posterior": known.confidence_interval(method=short),
        "clustered bootstrap": known.confidence_interval(method=rm.Bootstrap(100, "bca")),
        "coarsened": assay.confidence_interval(method=rm.Posterior(200, coarsening=30)),
        "cut-off": assay.confidence_interval(method=short, measure=rm.ThresholdAtProbability()),
        "comparison": rm.compare(known.confidence_interval()[0], separate[0]),
        "mixture summary": assay.summary(method=rm.Posterior(200, coarsening=30)),
        "ranks summary": ranks.summary(),
        "latent-class summary": herds.summary(method=short),
        "diagnostics": assay.diagnostics_,
        "fit check": pair.check_fit(19),
        "reference sweep": rm.sweep_reference(ranks, [0.05, 0.15]),
        "simulation": simulation.simulate(rm.EmpiricalROC(cluster=2), design, 5, random_state=0),
        "prior": ranks.prior,
        "yes/no design": design,
        "design from latent classes": datasets.from_model(pair),
        "design from ranks": datasets.from_model(ranks),
        "measures": [rm.ThresholdAtSpecificity(0.9), rm.Prevalence(1, "east"), rm.Sensitivity()],
        "unfitted": [estimator for estimator, _ in studies().values()],
    }


def record(folder):
    from rocmix._semiparametric.model import SemiparametricModel

    release.write(folder / "signatures.json", release.signatures())
    release.write(folder / "answers.json", {name: mean_answers(name) for name in studies()})

    (plan,) = SemiparametricModel.sample.__func__.__defaults__  # fewer draws keep the file small
    SemiparametricModel.sample.__func__.__defaults__ = (replace(plan, n_draws=320, n_chains=20),)
    models, stored = {name: fitted(name) for name in studies()}, results()
    kept = {name: state(*pair) for name, pair in models.items()}
    for name, (model, _) in models.items():
        if is_a_sample(model) and model.cluster is None:
            kept[name] |= drawn_answers(model)
    release.write(folder / "kept.json", kept)
    release.write(folder / "printed.json", {name: repr(value) for name, value in stored.items()})
    stored |= {name: model for name, (model, _) in models.items()}
    release.write_pickles(folder, {name: pickle.dumps(value, 4) for name, value in stored.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    assert rm.__version__ == "0.2.0"
    destination = release.DATA / "release_0.2.0"
    destination.mkdir(exist_ok=True)
    record(destination)
