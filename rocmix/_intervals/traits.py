"""What a result keeps of its measure and of its study."""

from __future__ import annotations

from typing import NamedTuple


class MeasureTraits(NamedTuple):
    """What a result keeps of its measure."""

    bounds: tuple[float, float]
    chance: float | None  # a useless test's value, if there is one
    comparable: bool  # differences between the tests have a meaning
    conditions: str  # in words, such as the thresholds
    why_no_pvalue: str  # against `chance`, or "" if that test is valid
    of_two: bool  # each row is a ratio of two values
    null_name: str = ""  # what `chance` stands for, if not a useless test
    greater_is_better: bool = True
    row: str = "test"  # what each row is of


class SampleTraits(NamedTuple):
    """What a result keeps of its study. A stored result may have None for what it never knew."""

    checksum: int | None  # of the subjects' results
    unlabelled: bool  # no subject has a diagnosis
    n_cases: float | None  # subjects, or else clusters
    smallest_class: float | None  # its verified subjects
    caveats: tuple[str, ...]  # the notes that are the model's, and not the strategy's
