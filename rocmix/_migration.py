"""Open the pickles of earlier releases. Nothing else in the package knows of old formats.

| Format | Written by | How it is recognised |
|---|---|---|
| 1 | 0.1.0 | It carries no number. |
| 2 | 0.2.0 | `_storage.create` is called with the number before anything else is read. |
| 3 | 0.3.0 | The same. Classes are named by their kind, and no longer by their module. |
| 4 | 0.4.0 | The same. Classes hold other attributes, which 0.3.0 could not read. |

Whoever renames a stored class, or renames or adds a stored attribute, adds a line to one of the
three tables below. Their keys are the present names of classes, and hold for subclasses too. A new
field of a dataclass or named tuple needs no line if its default suits the old objects.

Formats 1 and 2 name each class by its module, private ones too. Those modules are stood in for
here, and find each class by its name.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any, Protocol

import numpy as np

from . import _storage
from ._distributions import Scale
from ._documents import mention_of_warnings
from ._inference.likelihood import Likelihood, Settings
from ._intervals import Posterior
from ._intervals.base import Route
from ._intervals.compute import FAR_FIT
from ._intervals.formats import format_estimate
from ._intervals.traits import MeasureTraits, SampleTraits
from ._models.conditional.semiparametric.posterior import ClassModel
from ._models.latent.latent_class.structure import PatternParameters
from ._models.latent.mixture.specification import NormalMixture
from ._reports.opening import stated_results
from ._reports.paper import measure_in_words
from ._reports.summary import Listed, tables_among
from ._study import Study
from ._tables import Figures, Flow, Heading, Table, warning_blocks
from ._version import VERSION

# From a name that pickles hold to the class's present one.
RENAMED_CLASSES = {
    "IndependentTests": "PatternFactors",
    "Knowledge": "LabelBeliefs",
    "Volume": "AUC",
}

# By class: from an attribute's name in old pickles to its present one.
RENAMED_ATTRIBUTES: dict[str, dict[str, str]] = {
    "Cohort": {"spoken_for": "residual_weights"},
    "DrawnModel": {"watched": "monitored"},
    "MixtureModel": {
        "kernel": "likelihood",
        "sample_kernel": "thinned",
        "doubt": "misclassification",
    },
    "Outlook": {
        "full": "full_variance",
        "of_prior": "prior_variance",
        "stakes": "row_variances",
        "typical": "median_over_mean",
        "variances": "class_variances",
    },
    "PatternModel": {"core": "by_em"},
    "SemiparametricModel": {"knowledge": "beliefs"},
    "Solution": {"likelihood": "log_likelihood"},
}


def _codes_met(layout: Any) -> dict[int, Any]:
    """Release 0.3.0 did not count the missing codes, and applied them only to these columns."""
    stated = layout.missing_codes or {}
    return {j: codes for j, codes in stated.items() if j in layout.columns}


def _methods_of_readers(result: Any) -> str:
    """Only release 0.3.0 stored a reader study without its paragraph, and so made its numbers."""
    return str(result._described()[0]).replace(f"rocmix {VERSION}", "rocmix 0.3.0")


# By class: the attributes that old pickles lack, each with its value. A function is called with the
# object, once that has its other attributes, and gives the value.
ADDED_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "ImperfectReferenceROC": {"debias": "auto"},
    "LatentClassROC": {"_seed": None, "covariates": None},
    "IntervalResult": {"_ranges": None},
    "ReaderResult": {"methods": _methods_of_readers},
    "Summary": {"_predictions": None},
    "Study": {"unreached": None},
    "Cohort": {"prior_draws": None},
    "Layout": {"codes_met": _codes_met},
    "ROCEstimator": {"_findings": (), "_as_fitted": None},
    "StepPrior": {"weak_share": 0.0},
}


def _restore(instance: Any, state: _storage.State) -> None:
    """Give an empty object its pickled attributes, in today's form. It serves as `__setstate__`."""
    state = dict(state)
    attributes = vars(instance)
    kinds = [kind.__name__.lstrip("_") for kind in type(instance).__mro__]

    # Only a `Stored` object says its format. The tables leave today's form of any other as it is.
    if isinstance(instance, _storage.Stored):
        format_number = state.pop(_storage.FORMAT_KEY, 1)
        if format_number == _storage.FORMAT:
            attributes.update(state)
            return
        for last_format, name, upgrade in _UPGRADES:
            if format_number <= last_format and name in kinds:
                upgrade(instance, state)

    for kind in kinds:
        for old, new in RENAMED_ATTRIBUTES.get(kind, {}).items():
            if old in state and new not in state:
                state[new] = state.pop(old)
    attributes.update(state)
    for kind in kinds:
        for name, value in ADDED_ATTRIBUTES.get(kind, {}).items():
            if name not in attributes:
                attributes[name] = value(instance) if callable(value) else value


# Changes that the tables cannot express


def _upgrade_estimator(estimator: Any, state: _storage.State) -> None:
    """Give newer parameters their defaults, which keep the released behaviour."""
    for name, parameter in inspect.signature(type(estimator)).parameters.items():
        if parameter.default is not parameter.empty:
            state.setdefault(name, parameter.default)
    for name in ("unverified", "sort_classes"):  # a user's subclass need not take them
        state.setdefault(name, None)
    if "classes_" in state:
        state["ordered_classes_"] = state["classes_"]


def _name_both_accuracies(estimator: Any, state: _storage.State) -> None:
    """Up to format 3, some estimators had only one of `vus_` and `auc_`."""
    if "auc_" in state:
        state.setdefault("vus_", state["auc_"].copy())
    elif "vus_" in state and len(state["classes_"]) == 2:
        state["auc_"] = state["vus_"].copy()


def _upgrade_mixture(mixture: Any, state: _storage.State) -> None:
    if "means_" in state:
        state["detection_limits_"] = np.tile([-np.inf, np.inf], (state["means_"].shape[1], 1))


def _upgrade_diagnostics(diagnostics: Any, state: _storage.State) -> None:
    """Format 1 had a list of problems and no verdict. Each problem drew a warning."""
    if state["problems"]:
        state.update(grade="doubtful", reason=state["problems"][0])


def _upgrade_interval(interval: Any, state: _storage.State) -> None:
    _number_chains(state["_method"], state["_quantity"].draws)


def _upgrade_result(result: Any, state: _storage.State) -> None:
    _number_chains(state["_strategy"], state["_draws"])


def _number_chains(method: Any, draws: Any) -> None:
    """Format 1 did not name each posterior draw's chain. The chains took turns, as they do now."""
    if isinstance(method, Posterior):
        object.__setattr__(draws, "chains", np.arange(len(draws.replicates)) % method.n_chains)


def _group_result_fields(result: Any, state: _storage.State) -> None:
    """Up to format 3 a result held these as separate fields, of which format 1 had only some."""
    first = Route(state.pop("_strategy"), state.pop("_draws"))
    state["_routes"] = (first, *state.pop("_milder", ()))
    state.setdefault("_taken", ())
    state["_measure"] = MeasureTraits(
        bounds=state.pop("_bounds"),
        chance=state.pop("_chance"),
        comparable=state.pop("_comparable"),
        conditions=state.pop("_conditions", ""),
        why_no_pvalue=state.pop("_why_no_pvalue", ""),
        of_two=state.pop("_of_two", False),
        greater_is_better=state["measure"] not in ("Brier score", "Negative likelihood ratio"),
    )
    state["_sample"] = SampleTraits(
        checksum=state.pop("_sample", None),
        unlabelled=state.pop("_unlabelled", False),
        n_cases=state.pop("_n_cases", None),
        smallest_class=state.pop("_smallest_class", None),
        caveats=state.pop("_caveats", ()),
    )


def _lay_out_summary(summary: Any, state: _storage.State) -> None:
    """Up to format 3 a summary held its parts, and laid them out whenever it was shown."""
    result = state["intervals"]
    coarsened = state.get("coarsened")
    opening, assumptions = state.pop("_opening"), state.pop("_assumptions")
    verdict, flow = state.pop("_verdict", ""), state.pop("_flow", ())
    results = [result, *([coarsened] if coarsened else [])]
    far = [w for each in state.get("_others", ()) for w in each.warnings if w.startswith(FAR_FIT)]
    warnings = dict.fromkeys([*(w for each in results for w in each.warnings), *far[:1]])

    blocks = [*([Flow(flow)] if flow else []), *opening, *result._table_blocks()]
    if coarsened:
        pairs = zip(result, coarsened, strict=True)
        rows = [[pair[0].name, *map(format_estimate, pair)] for pair in pairs]
        blocks.append(Heading("If the classes are not exactly normal"))
        blocks.append(Table(["Test", "Ordinary", "Coarsened"], rows))
        blocks.append("Report the second (Miller and Dunson 2019), unless you know the shape.")
    blocks += [*state.pop("_beside", ()), *([Heading("Verdict"), verdict] if verdict else [])]
    blocks += [Figures("summary"), Heading("Method and assumptions"), *assumptions]
    blocks += [*result._technical_notes(), Heading("Warnings")]
    others = warning_blocks(warning for warning in warnings if warning != verdict)
    blocks += others or ["None more." if warnings else "None."]

    quoted = state.get("dependent_errors") or coarsened or result
    allowing_for = "" if quoted is result else "a model that may be wrong"
    answer = stated_results({measure_in_words(quoted): quoted}, allowing_for)
    tables = tables_among(
        opening, classes="By the reference", populations="Population", tests="Results"
    )
    tests = tuple(range(len(result.names)))
    state.update(
        _title=f"The accuracy of {', '.join(result.names)}",
        _sentence=" ".join([answer, *mention_of_warnings(len(warnings))]),
        _content=tuple(blocks),
        _prints_answer=False,
        _measures={"measures": (Listed(result.measure, result, tests, leads=True),)},
        _tables=tables | tables_among(assumptions, priors="Prior"),
        _curves_of="",
    )


# The last format that needs it, a `Stored` class, and a function that changes its attributes in
# place. They apply in this order, and before the tables.
_UPGRADES: tuple[tuple[int, str, Callable[[Any, _storage.State], None]], ...] = (
    (1, "GaussianMixtureROC", _upgrade_mixture),
    (1, "ROCEstimator", _upgrade_estimator),
    (1, "Diagnostics", _upgrade_diagnostics),
    (1, "Interval", _upgrade_interval),
    (1, "IntervalResult", _upgrade_result),
    (3, "ROCEstimator", _name_both_accuracies),
    (3, "IntervalResult", _group_result_fields),
    (3, "Summary", _lay_out_summary),
)


class _Settings(SimpleNamespace):
    """Format 1 kept EM's settings and the choice of factors in one object."""


def _kernel(study: Study, scale: Scale, old: _Settings) -> Likelihood:
    """Format 1 stored a kernel as this call. EM's states have kept their layout."""
    mixture = NormalMixture(scale, old.structure, old.reference, old.reg_covar)
    return Likelihood(
        study, mixture, Settings(old.shrinkage, old.tol, old.max_iter, old.accelerate)
    )


# The modules of formats 1 and 2

# Classes that held other things, or shared a name, by their module.
_STAND_INS: dict[str, dict[str, Any]] = {
    "_models.kernel": {"Kernel": _kernel, "Settings": _Settings},
    "_models.power": {"PowerKernel": _kernel},
    "_categorical.structure": {"Parameters": PatternParameters},
    "_semiparametric.posterior": {"Parameters": ClassModel},
}

# The modules that formats 1 and 2 can name, and that are gone or have lost a class.
_OLD_MODULES = {
    "_categorical": "factors model patterns structure",
    "_diagnostics": "patterns report",
    "_estimators": "base continuous curves empirical latent_class mixture mixtures ordinal "
    "semiparametric summary sweep verification",
    "_intervals": "bootstrap delta emgv empb jackknife normal pivots posterior",
    "_latent": "covariance em likelihood model",
    "_mixture": "model specification",
    "_models": "cells classifiers corrections covariance em empirical kernel logistic mixture "
    "power",
    "_sampling": "run",
    "_semiparametric": "features model posterior",
    "_study": "columns",
    "_verification": "cells classifiers corrections empirical logistic",
    "datasets": "_base _fitted _ratings",
}


def _find(module: str, name: str) -> Any:
    try:
        return _STAND_INS.get(module, {}).get(name) or _storage.find(name)
    except KeyError:
        raise AttributeError(name) from None


def _classes() -> Iterator[type]:
    """Yield every class of the package whose instances hold attributes or fields."""
    for name, module in list(sys.modules.items()):
        if name.startswith(f"{__package__}.") and name != __name__:
            for member in vars(module).values():
                if not (isinstance(member, type) and member.__module__ == name):
                    continue
                if not issubclass(member, int | Exception) and Protocol not in member.__bases__:
                    yield member


def register() -> None:
    """Let pickle find each class under any name that it had. Call it once the package is loaded."""
    _storage.register(_classes())
    for old_name, name in RENAMED_CLASSES.items():
        _storage.KINDS[old_name] = _storage.KINDS[name]
    for name in ("Stored", *RENAMED_ATTRIBUTES, *ADDED_ATTRIBUTES):
        _storage.KINDS[name].__setstate__ = _restore  # type: ignore[attr-defined]
    for package, modules in _OLD_MODULES.items():
        sys.modules.setdefault(f"{__package__}.{package}", ModuleType(f"{__package__}.{package}"))
        for old in (f"{package}.{module}" for module in modules.split()):
            name = f"{__package__}.{old}"
            module = sys.modules.setdefault(name, ModuleType(name))
            vars(module)["__getattr__"] = partial(_find, old)
