"""The program that holds later releases to 0.3.0. Record it as `release.py` says, from d6d94c9.

Each question is put to a fitted estimator, and answered by rows of an estimate, two limits and a
standard error. The record holds their mean over several seeds, and their spread between seeds.
"""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import release
import release_0_2
from release import table

import rocmix as rm
from rocmix import datasets, simulation

SEEDS = 5
SURVEY = {"survey_weight": 2, "strata": 3, "cluster": 4}
PANELS = {"sensitivity": rm.Counts(103, 122), "specificity": rm.Counts(399, 401)}
READERS = datasets.ReaderDesign([0.8, 0.85], n_readers=3, sizes=(50, 40), algorithm=0.85)
HERDS = datasets.HerdDesign([0.05, 0.2, 0.4, 0.6], 50, [0.7, 0.8, 0.85], 0.97)
ASSAY = datasets.HerdDesign([0.2, 0.5], 80, [0.7, 0.8], 0.97, assay=0.9)
FALLIBLE = datasets.hsieh(2, 240, verification=1, validation=60, reference_error=0.1)


def with_groups(X):
    return np.column_stack([X, np.arange(len(X)) % 2])


def studies():
    """Map a name to an unfitted estimator, and the arguments and keywords of its `fit`."""
    known = datasets.hsieh_table_iv(1, 200).with_options(verification=1).sample(0)
    partly = datasets.hsieh(2, 300, verification=release.by_first_test).sample(0)
    ratings = datasets.chi_zhou("III").resized(1500).sample(0)
    three = datasets.kang(1, (40, 40, 40)).sample(0)
    surveyed = datasets.SurveyDesign(datasets.hsieh(2, 320, verification=1)).sample(0)
    validated = FALLIBLE.sample_validated(0)
    coded = pd.DataFrame(
        {"grade": np.array(["low", "mid", "high"])[np.digitize(known.X[:, 0], [0, 1])]}
    )
    coded.loc[::17, "grade"] = "not done"
    risks = 1 / (1 + np.exp(known.X.mean(axis=0) - known.X))
    positive = np.column_stack([surveyed.X[:, 0] > np.median(surveyed.X[:, 0]), surveyed.X[:, 2:]])
    imperfect, latent = rm.ImperfectReferenceROC, rm.LatentClassROC
    return {
        "risks": (rm.EmpiricalROC(), (risks, known.y), {}),
        "codes": (
            rm.EmpiricalROC(levels=["low", "mid", "high"], missing_codes=["not done"]),
            (coded, known.y),
            {},
        ),
        "readers": (rm.EmpiricalROC(), READERS.sample(0)[:2], {}),
        "survey": (rm.EmpiricalROC(**SURVEY), surveyed[:2], {}),
        "survey, mixture": (rm.GaussianMixtureROC2(**SURVEY), surveyed[:2], {}),
        "survey, validated test": (
            latent(prior=rm.Prior(**PANELS), survey_weight=1, strata=2, cluster=3),
            (positive,),
            {},
        ),
        "groups": (rm.EmpiricalROC(subgroup=2), (with_groups(known.X), known.y), {}),
        "groups, survey": (
            rm.EmpiricalROC(subgroup=5, **SURVEY),
            (with_groups(surveyed.X), surveyed.y),
            {},
        ),
        "groups, spe": (
            rm.VerificationBiasedVUS(subgroup=2),
            (with_groups(partly.X), partly.y),
            {},
        ),
        "groups, ratings": (
            rm.VerificationBiasedOrdinalVUS(subgroup=1),
            (with_groups(ratings.X), ratings.y),
            {},
        ),
        "groups, mixture": (rm.GaussianMixtureROC3(subgroup=2), (with_groups(three.X),), {}),
        "groups, ranks": (
            rm.SemiparametricROC(reference="exact", subgroup=2),
            (with_groups(partly.X), partly.y),
            {},
        ),
        "label": (imperfect(), (validated.X, validated.y), {}),
        "label, some verified": (
            imperfect(),
            (validated.X, validated.y),
            {"truth": validated.verified, "verification_probability": validated.probability},
        ),
        "herds": (latent(dependence="none", population=3), HERDS.sample(0)[:1], {}),
        "assay": (latent(dependence="none", continuous=[0], population=3), ASSAY.sample(0)[:1], {}),
    }


def fitted(name, seed=0):
    estimator, data, keywords = studies()[name]
    return estimator.set_params(random_state=seed).fit(*data, **keywords)


def by_group(result):
    return [row for key in (0, 1, (0, 1)) for row in table(result[key])]


def classifier_answers(model):
    result = model.confidence_interval()
    measures = rm.AveragePrecision(), rm.F1Score(0.5), rm.NetBenefit(0.3), rm.BrierScore()
    return {
        **{type(m).__name__: table(model.confidence_interval(measure=m)) for m in measures},
        "contrasts": table([result.ratio(0, 1), result.contrast({0: 0.5, 1: 0.5})]),
        "simultaneous": table(result.against(1).simultaneous()),
        "true_prevalence": table(
            rm.true_prevalence(50, 3330, method=method, random_state=model.random_state, **PANELS)
            for method in ("auto", "lang-reiczigel", "melded", "posterior")
        ),
    }


def reader_answers(model):
    arms = dict(list(READERS.arms.items())[:2])
    pilot = rm.compare_readers(model.confidence_interval(), arms)
    whole = rm.compare_readers(model.confidence_interval(), READERS.arms)
    return {
        "arms": table([pilot["Arm 1"], pilot["Arm 1", "Arm 2"], whole["Algorithm", "Arm 1"]]),
        "power": [[pilot.power(10, 200, 0.05), pilot.joint_test().pvalue, 0, 0]],
    }


def herd_answers(model):
    herds = model.population_intervals()
    either = model.combination_intervals([1, 2], "any", measure=rm.Sensitivity())
    return {"herds": table([*herds.prevalence.values(), herds.overall]), "either": table(either)}


def label_answers(model):
    reference = model.reference_intervals()
    return {"reference": table([reference.sensitivity, reference.specificity])}


def answers(name, model):
    found = {
        "default": table(model.confidence_interval()),
        "prevalence": table(model.confidence_interval(measure=rm.Prevalence())),
    }
    if name.startswith("groups"):
        found["by group"] = by_group(model.subgroup_intervals())
    if name in ("survey", "groups, survey"):
        for method in ("jackknife", "bootstrap", "posterior"):
            found[method] = table(model.confidence_interval(method=method))
    further = {
        "risks": classifier_answers,
        "readers": reader_answers,
        "herds": herd_answers,
        "label, some verified": label_answers,
    }
    return found | (further[name](model) if name in further else {})


def mean_answers(name):
    runs = [answers(name, fitted(name, seed)) for seed in range(1, SEEDS + 1)]
    rows = {question: np.array([run[question] for run in runs]) for question in runs[0]}
    return {
        question: {"mean": own.mean(axis=0).tolist(), "sd": own.std(axis=0, ddof=1).tolist()}
        for question, own in rows.items()
    }


def results(models):
    """One of each kind of thing that is new in 0.3.0, and of those that hold something new."""
    short, validated = rm.Posterior(200), FALLIBLE.sample_validated(0)
    risks, readers = models["risks"].confidence_interval(), models["readers"].confidence_interval()
    groups, herds = models["groups"], models["herds"]
    edge = rm.Sensitivity([0.1, 0.5])
    plan = rm.plan_verification(
        rm.ImperfectReferenceROC(), validated.X, validated.y, 30, random_state=0
    )
    design = datasets.SurveyDesign(datasets.hsieh(2, 320, verification=1))
    return {
        "two methods": models["risks"].confidence_interval(measure=edge),
        "ratio": risks.ratio(0, 1),
        "simultaneous": risks.against(1).simultaneous(),
        "comparison": rm.compare(risks[0], models["survey"].confidence_interval()[0]),
        "survey result": models["survey"].confidence_interval(),
        "survey bootstrap": models["survey"].confidence_interval(method=rm.Bootstrap(100)),
        "survey posterior": models["survey"].confidence_interval(method=short),
        "subgroups": groups.subgroup_intervals(),
        "subgroups, posterior": models["groups, survey"].subgroup_intervals(method=short),
        "subgroups, naive": models["groups, spe"].subgroup_intervals(measure=rm.Prevalence()),
        "one subgroup": groups.subgroup_intervals()[0],
        "odds ratio": groups.subgroup_intervals(method=short).odds_ratio(0, 1),
        "reader result": rm.compare_readers(readers, READERS.arms),
        "reader test": rm.compare_readers(
            readers, dict(list(READERS.arms.items())[:2])
        ).joint_test(),
        "plan": plan,
        "reference": models["label, some verified"].reference_intervals(),
        "populations": herds.population_intervals(),
        "combination": herds.combination_intervals(
            [1, 2], "all", measure=rm.Specificity(), method=short
        ),
        "prior sweep": rm.sweep_prior(models["label"], {"rare": rm.Prior(prevalence=(0.2, 0.4))}),
        "true prevalence": rm.true_prevalence(50, 3330, method="lang-reiczigel", **PANELS),
        "groups summary": groups.summary(),
        "survey summary": models["survey"].summary(),
        "label summary": models["label, some verified"].summary(),
        "assay summary": models["assay"].summary(method=short),
        "ratings summary": models["groups, ratings"].summary(),
        "mixture summary": models["survey, mixture"].summary(),
        "ranks summary": models["groups, ranks"].summary(),
        "fit check": herds.check_fit(9),
        "sweep": rm.sweep_nonignorable(models["groups, ratings"], [0, 1]),
        "simulation": simulation.simulate(rm.EmpiricalROC(**SURVEY), design, 3, random_state=0),
        "designs": [design, READERS, HERDS, FALLIBLE],
        "scorer": rm.metrics.make_vus_scorer(classes=[0, 1]),
        "unfitted": [estimator for estimator, _, _ in studies().values()],
    }


def frame_keys(value):
    """Return the columns of each frame that a result gives, by the frame's key."""
    if hasattr(value, "to_frames"):
        return {key: list(map(str, frame.columns)) for key, frame in value.to_frames().items()}
    return {"": list(map(str, value.to_frame().columns))} if hasattr(value, "to_frame") else {}


def state(name, model):
    return release_0_2.state(model, studies()[name][1][0])


def record(folder):
    from rocmix._models.imperfect.model import ImperfectModel
    from rocmix._models.semiparametric.model import SemiparametricModel

    release.write(folder / "signatures.json", release.signatures())
    release.write(folder / "answers.json", {name: mean_answers(name) for name in studies()})

    for kind in (SemiparametricModel, ImperfectModel):  # fewer draws keep the file small
        function = getattr(kind.sample, "__func__", kind.sample)
        (plan,) = function.__defaults__
        function.__defaults__ = (replace(plan, n_draws=320, n_chains=20),)
    models = {name: fitted(name) for name in studies()}
    stored = results(models)
    release.write(folder / "kept.json", {name: state(name, own) for name, own in models.items()})
    release.write(folder / "frames.json", {name: frame_keys(own) for name, own in stored.items()})
    release.write(folder / "printed.json", {name: repr(own) for name, own in stored.items()})
    everything = stored | models
    assert len(everything) == len(stored) + len(models)
    release.write_pickles(folder, {name: pickle.dumps(own, 4) for name, own in everything.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    assert rm.__version__ == "0.3.0"
    destination = release.DATA / "release_0.3.0"
    destination.mkdir(exist_ok=True)
    record(destination)
