"""The ways in: from a description of a study to one of the estimators, fitted."""

from .counts import two_by_two
from .cross_validation import cross_validated_accuracy
from .frame import fit_study
from .prevalence import prevalence_table

__all__ = ["cross_validated_accuracy", "fit_study", "prevalence_table", "two_by_two"]
