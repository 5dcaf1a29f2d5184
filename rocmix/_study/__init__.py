"""Check the user's X, y and weights once. Nothing else reads a data frame."""

from .columns import (
    Columns,
    Layout,
    alignment_problems,
    find_layout,
    find_test,
    find_tests,
    read_columns,
    read_signs,
    row_labels,
)
from .labels import UNVERIFIED, find_label, read_labels
from .study import Study, distinct_rows, make_study, match_rows, read_weights

__all__ = [
    "UNVERIFIED",
    "Columns",
    "Layout",
    "Study",
    "alignment_problems",
    "distinct_rows",
    "find_label",
    "find_layout",
    "find_test",
    "find_tests",
    "make_study",
    "match_rows",
    "read_columns",
    "read_labels",
    "read_signs",
    "read_weights",
    "row_labels",
]
