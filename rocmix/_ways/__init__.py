"""The ways in: from a description of a study to one of the estimators, fitted."""

from .counts import two_by_two
from .cross_validation import cross_validated_accuracy
from .frame import fit_study

__all__ = ["cross_validated_accuracy", "fit_study", "two_by_two"]
