"""Check the user's X, y and weights once. Nothing else reads a data frame."""

from .columns import read_columns, row_labels
from .labels import UNVERIFIED, find_label, read_labels, recoding_hint
from .layout import Layout
from .names import by_test, find_test, find_tests, read_signs
from .reader import Reader
from .study import Study, distinct_rows, make_study, match_rows, read_weights, usable_rows

__all__ = [
    "UNVERIFIED",
    "Layout",
    "Reader",
    "Study",
    "by_test",
    "distinct_rows",
    "find_label",
    "find_test",
    "find_tests",
    "make_study",
    "match_rows",
    "read_columns",
    "read_labels",
    "read_signs",
    "read_weights",
    "recoding_hint",
    "row_labels",
    "usable_rows",
]
