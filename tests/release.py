"""Record what a release promises: its signatures, its answers and its pickles.

To record one, run this file against that release's source, with the oldest versions that it
supports, so that every supported NumPy can open the pickles:

    git archive 0df22f7 | tar -x -C "$folder"
    PYTHONPATH="$folder" python tests/release.py

`test_release.py` calls the same functions on the current code. They use released names only.
The program here is 0.1.0's, and `release_0_2.py` and `release_0_3.py` have the later ones.
"""

import gzip
import inspect
import json
import pickle
import warnings
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
from scipy.special import expit

import rocmix as rm
from rocmix import datasets, simulation

DATA = Path(__file__).resolve().parent / "data"
MODULES = [rm, rm.metrics, rm.plot, rm.datasets, rm.simulation]


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def signatures():
    """Map every public name to its parameters, or to None if it is not called."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            called = callable(member) and member is not rm.ReliabilityWarning
            found[path] = parameters(member) if called else None
            if inspect.isclass(member):
                found |= {f"{path}.{key}": value for key, value in members(member)}
    return found


def members(kind):
    for key in dir(kind):
        owner = next((base for base in kind.__mro__ if key in vars(base)), object)
        generated = key.startswith("set_") and key.endswith("_request")
        if not key.startswith("_") and owner.__module__.startswith("rocmix") and not generated:
            value = getattr(kind, key)
            yield key, parameters(value) if inspect.isfunction(value) else None
    if is_dataclass(kind):
        yield from ((field.name, None) for field in fields(kind) if field.name[0] != "_")


def by_first_test(X, truth):
    return expit(1 + 0.4 * X[:, 0])


def studies():
    """Map a name to an unfitted estimator and the arguments of its `fit`."""
    two, three = datasets.hsieh_table_iv(1, 120), datasets.kang(1, (30, 30, 30))
    skewed = datasets.kang(1, (30, 30, 30), "lognormal")
    partly = datasets.kang(3, (70, 70, 70), verification=by_first_test).sample(0)
    ratings = datasets.chi_zhou_paired(5, (400, 400, 400)).sample(0)
    words = np.array(["well", "ill", ""], dtype=object)
    some = two.with_options(verification=0.3).sample(0)
    site = np.array(["north", "south"], dtype=object)[np.arange(len(ratings.y)) % 2]
    mixture2, mixture3 = rm.GaussianMixtureROC2, rm.GaussianMixtureROC3
    return {
        "no labels": (mixture3(), three.sample(0)[:1]),
        "gold standard": (mixture3(), three.with_options(verification=1).sample(0)[:2]),
        "some labels, tied": (
            mixture2(covariance_type="tied", classes=["well", "ill"]),
            (some.X, words[some.y]),
        ),
        "fallible, diagonal": (
            mixture2(covariance_type="diag", reference="imperfect", direction="lower"),
            (-some.X, two.with_options(verification=1, reference_error=0.1).sample(0).y),
        ),
        "box-cox": (mixture3(power_transform="box-cox"), skewed.sample(0)[:1]),
        "liver": (
            rm.VerificationBiasedOrdinalVUS(),
            ([[0], [0], [0], [1], [1], [1]], [0, 1, -1, 0, 1, -1], [54, 27, 140, 32, 231, 166]),
        ),
        "ratings by site": (
            rm.VerificationBiasedOrdinalVUS(covariates=[2], nonignorable=0.3),
            (np.column_stack([ratings.X.astype(object), site]), ratings.y),
        ),
        **{
            correction: (rm.VerificationBiasedVUS(correction=correction), partly[:2])
            for correction in ("fi", "msi", "ipw", "spe")
        },
    }


def fitted(name):
    estimator, data = studies()[name]
    return estimator.set_params(random_state=0).fit(*data), data[0]


def strategies(model):
    """Map a name to a strategy, and say whether it draws at random."""
    mixture = hasattr(model, "means_")
    chosen = {
        "auto": ("auto", mixture),
        "delta": ("delta", False),
        "jackknife": (rm.Jackknife("logit"), False),
        "bootstrap": (rm.Bootstrap(500), True),
    }
    if mixture:
        chosen["emgv"], chosen["empb"] = (rm.EMGV(), True), (rm.EMPB(), True)
        chosen["posterior"] = rm.Posterior(), True
        chosen["emnb"] = rm.EMNB(500, "bca", start="fit"), True
        del chosen["bootstrap"]
    return chosen


def measures(model):
    if len(model.classes_) == 3:
        return [None, rm.PartialVUS(0.3, 0.3), rm.Youden(), rm.Threshold("closest", 1)]
    return [None, rm.PartialAUC(0.8, True), rm.SensitivityAtSpecificity(0.9), rm.Prevalence()]


def table(result):
    return [[i.estimate, i.low, i.high, i.standard_error] for i in result]


def answers(model, X):
    """Return a fitted estimator's deterministic answers, and those that rest on random draws."""
    exact = {
        name: np.asarray(value).tolist()
        for name, value in vars(model).items()
        if name.endswith("_") and np.asarray(value).dtype.kind == "f"
    }
    exact["predict_proba"] = model.predict_proba(X[:5]).tolist()
    exact["measures"] = [model.evaluate(measure).tolist() for measure in measures(model)]
    drawn = {}
    for name, (method, draws) in strategies(model).items():
        (drawn if draws else exact)[name] = table(model.confidence_interval(method=method))
    return {"exact": exact, "drawn": drawn}


def results():
    """One of each kind of thing that the library returns, or is given."""
    (mixture, _), (liver, _) = fitted("no labels"), fitted("liver")
    design = datasets.hsieh(2, 60, verification=1)
    gold, options = rm.GaussianMixtureROC2(diagnose=False), {"method": "delta", "random_state": 0}
    posterior = mixture.confidence_interval(method=rm.Posterior(200))
    simulated = simulation.simulate(gold, design, 5, **options)
    methods = [rm.EMGV(100), rm.EMPB(100), rm.EMNB(100, "studentized"), rm.Bootstrap(100, "bca")]
    return {
        "posterior": posterior,
        **{type(m).__name__: mixture.confidence_interval(method=m) for m in methods},
        "jackknife": liver.confidence_interval(measure=rm.Sensitivity(1)),
        "interval": posterior[0, 1],
        "joint test": posterior.joint_test(),
        "margin test": posterior[0, 1].noninferiority(0.05),
        "summary": mixture.summary(method="delta"),
        "diagnostics": mixture.diagnostics_,
        "curve": liver.roc_curve(),
        "surface": mixture.roc_surface(n_points=3),
        "sweep": rm.sweep_nonignorable(liver, [-1, 0, 1]),
        "simulation": simulated,
        "performance": simulated[0, 1],
        "plan": simulation.sample_size(gold, design, width=0.25, n_studies=5, **options),
        "design": design,
        "rating design": datasets.chi_zhou("III"),
        "design from a mixture": datasets.from_model(mixture),
        "design from ratings": datasets.from_model(liver),
        "measures": [*measures(mixture)[1:], *measures(liver)[1:], rm.ClassRate([1, 3], 1)],
        "unfitted": [estimator for estimator, _ in studies().values()],
    }


def write(file, content):
    lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in content.items())
    file.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def write_pickles(folder, pickles):
    (folder / "pickles.gz").write_bytes(gzip.compress(pickle.dumps(pickles, protocol=4), mtime=0))


def read(version, name):
    """Return one record of a release: "pickles", or the name of a JSON file."""
    folder = DATA / f"release_{version}"
    if name == "pickles":
        return pickle.loads(gzip.decompress((folder / "pickles.gz").read_bytes()))
    return json.loads((folder / f"{name}.json").read_text("utf-8"))


def record(folder):
    models = {name: fitted(name) for name in studies()}
    stored = results()
    write(folder / "signatures.json", signatures())
    write(folder / "answers.json", {name: answers(*pair) for name, pair in models.items()})
    write(folder / "printed.json", {name: repr(value) for name, value in stored.items()})
    stored |= {name: model for name, (model, _) in models.items()}
    stored["scorer"] = rm.metrics.vus_scorer
    write_pickles(folder, {name: pickle.dumps(value, 4) for name, value in stored.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", rm.ReliabilityWarning)
    destination = DATA / f"release_{rm.__version__}"
    destination.mkdir(exist_ok=True)
    record(destination)
