"""The ways in: from a description of a study to one of the estimators, fitted."""

from .counts import two_by_two
from .frame import fit_study

__all__ = ["fit_study", "two_by_two"]
