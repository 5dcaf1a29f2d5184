"""Tools ask an estimator through a declared protocol."""

import ast

import pytest
from helpers import ROOT

import rocmix as rm
from rocmix._models import protocols

MIXTURES = {rm.GaussianMixtureROC2, rm.GaussianMixtureROC3}
CONDITIONAL = {rm.SemiparametricROC, rm.ImperfectReferenceROC}
EMPIRICAL = {rm.EmpiricalROC, rm.VerificationBiasedVUS, rm.VerificationBiasedOrdinalVUS}
ALL = MIXTURES | CONDITIONAL | EMPIRICAL | {rm.LatentClassROC}
MET_BY = {
    "HoldsFit": ALL,
    "TakesReference": MIXTURES | {rm.LatentClassROC, rm.SemiparametricROC},
    "TakesPrior": ALL - EMPIRICAL,
    "VerifiesSome": CONDITIONAL | EMPIRICAL,
    "HasNormalClasses": MIXTURES,
    "FitsPatterns": {rm.LatentClassROC},
    "HasCovariates": {rm.LatentClassROC},
    "VariesVerification": EMPIRICAL,
    "VariesReference": {rm.SemiparametricROC},
}
DECLARED = [
    name
    for name, member in vars(protocols).items()
    if isinstance(member, type) and member.__module__ == protocols.__name__
]


@pytest.mark.parametrize("name", DECLARED)
def test_a_protocol_is_met_by_the_estimators_meant(name):
    """Without this, a renamed method would quietly take a figure out of a report."""
    assert {kind for kind in ALL if isinstance(kind(), getattr(protocols, name))} == MET_BY[name]


def probes(source):
    """Return the calls that look for a private name, or for any name that the caller passed."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("hasattr", "getattr"):
            target, name, *default = node.args
            optional = bool(default) or ast.unparse(node.func) == "hasattr"
            text = name.value if isinstance(name, ast.Constant) else ""
            private = text.startswith("_") and not text.startswith("__")
            of_estimator = ast.unparse(target) in ("self", "model", "estimator")
            if private or (optional and of_estimator):
                found.append(ast.unparse(node))
    return found


def test_no_tool_probes_an_estimator():
    assert len(probes('hasattr(a, "_b"); hasattr(model, name); getattr(self, "prior", None)')) == 3
    files = [ROOT / "rocmix" / "_models" / "estimator.py"]
    for folder in ("plot", "_sweeps", "datasets", "simulation", "_reports"):
        files += (ROOT / "rocmix" / folder).glob("*.py")
    assert [(file.name, call) for file in files for call in probes(file.read_text("utf-8"))] == []
