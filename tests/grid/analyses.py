"""Fit a study and ask for its intervals, keeping every warning."""

import re
import warnings
from typing import Any, NamedTuple

import rocmix as rm


class Recorded(NamedTuple):
    value: Any
    doubts: tuple  # the texts of the ReliabilityWarnings
    others: tuple  # any other warning, with its category


def recorded(function, *args, **kwargs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = function(*args, **kwargs)
    doubts, others = [], []
    for each in caught:
        if issubclass(each.category, rm.ReliabilityWarning):
            doubts.append(str(each.message))
        else:
            others.append(f"{each.category.__name__}: {each.message}")
    return Recorded(value, tuple(doubts), tuple(others))


def wording(message):
    """Return how a message starts, without the names and numbers of one study."""
    message = re.sub(r"^(In [^:]+: )+", "", message)
    return re.sub(r"'\w+'|-?\d[\d.e]*", "#", message)[:90]


def parts_of(groups):
    """Return each group's result, that of the first group less the last, and that of their mean."""
    first, last = groups.groups[0], groups.groups[-1]
    parts = {group: groups[group] for group in groups.groups}
    if first != last:
        parts[first, last] = groups[first, last]
    return parts | {"mean": groups.adjusted}
