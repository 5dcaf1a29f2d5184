"""Open the pickles of earlier releases. Nothing else in the package knows of old formats.

| Format | Written by | How it is recognised |
|---|---|---|
| 1 | 0.1.0 | It carries no number. |
| 2 | 0.2.0 | `_storage.create` is called with the number before anything else is read. |
| 3 | later releases | The same. |

Formats 1 and 2 name each class by its module, private ones too. Those modules are stood in for
here, and find each class by its name. Whoever changes what a class holds gives the new attribute a
default on the class, or adds a stand-in here.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any, Protocol

import numpy as np

from . import _storage
from ._distributions import Scale
from ._inference.em import Solution
from ._inference.likelihood import Likelihood, Settings
from ._intervals import Posterior
from ._models.conditional.semiparametric.posterior import ClassModel
from ._models.latent.latent_class.structure import PatternParameters
from ._models.latent.mixture.model import MixtureModel
from ._models.latent.mixture.specification import NormalMixture
from ._study import Study


def _upgrade_estimator(estimator: Any, state: _storage.State) -> None:
    """Give newer parameters their defaults, which keep the released behaviour."""
    for name, parameter in inspect.signature(type(estimator)).parameters.items():
        if parameter.default is not parameter.empty:
            state.setdefault(name, parameter.default)
    for name in ("unverified", "sort_classes"):  # a user's subclass need not take them
        state.setdefault(name, None)
    if "classes_" in state:
        state["ordered_classes_"] = state["classes_"]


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


class _Settings(SimpleNamespace):
    """Format 1 kept EM's settings and the choice of factors in one object."""


def _kernel(study: Study, scale: Scale, old: _Settings) -> Likelihood:
    """Format 1 stored a kernel as this call. EM's states have kept their layout."""
    mixture = NormalMixture(scale, old.structure, old.reference, old.reg_covar)
    return Likelihood(
        study, mixture, Settings(old.shrinkage, old.tol, old.max_iter, old.accelerate)
    )


class _Renamed:
    """Stands in for a class whose attributes have new names, and becomes that class once filled."""

    now: type
    renamed: tuple[tuple[str, str], ...]

    def __setstate__(self, state: _storage.State) -> None:
        names = dict(self.renamed)
        vars(self).update({names.get(name, name): value for name, value in state.items()})
        object.__setattr__(self, "__class__", self.now)


class _Solution(Solution, _Renamed):
    now, renamed = Solution, (("likelihood", "log_likelihood"),)


class _MixtureModel(MixtureModel, _Renamed):
    now = MixtureModel
    renamed = (
        ("kernel", "likelihood"),
        ("sample_kernel", "thinned"),
        ("doubt", "misclassification"),
    )


# Classes that held other things, or shared a name, by their module.
_STAND_INS: dict[str, dict[str, Any]] = {
    "_models.em": {"Solution": _Solution},
    "_models.kernel": {"Kernel": _kernel, "Settings": _Settings},
    "_models.mixture": {"MixtureModel": _MixtureModel},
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
    _storage.UPGRADES["ROCEstimator"] = _upgrade_estimator
    _storage.UPGRADES["GaussianMixtureROC"] = _upgrade_mixture
    _storage.UPGRADES["Diagnostics"] = _upgrade_diagnostics
    _storage.UPGRADES["Interval"] = _upgrade_interval
    _storage.UPGRADES["IntervalResult"] = _upgrade_result
    for package, modules in _OLD_MODULES.items():
        sys.modules.setdefault(f"{__package__}.{package}", ModuleType(f"{__package__}.{package}"))
        for old in (f"{package}.{module}" for module in modules.split()):
            name = f"{__package__}.{old}"
            module = sys.modules.setdefault(name, ModuleType(name))
            vars(module)["__getattr__"] = partial(_find, old)
