"""What the names of ratings and classes say of their own order."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from .columns import decoded, spelling

_NO_RESULT = re.compile(
    r"(not|non|un)[ _-]?(verified|known|done|tested|available|assessed|determined|recorded)"
    r"|missing|no (result|data|diagnosis)|pending|n/?a|null|\.[a-z]?|\?"
)
_FAILED_TEST = re.compile(
    r"(not|non|un)[ _-]?(performed|applicable|evaluable|readable|interpretable|satisfactory)"
    r"|invalid|failed|error|refused|don.?t know|dk|insufficient( sample)?|qns|no (sample|answer)"
)

_GAP_TO_PANDAS = ("none", "na", "n/a", "null", "#n/a", "#na", "<na>")

_NEGATIVE = (
    "no|n|neg|negative|-|absent|false|normal|healthy|well|control|controls|benign|not detected"
    "|nein|non|não|nao|nee|nej|negativ|negativo|négatif|negatief"
)
_UNSURE = "equivocal|indeterminate|inconclusive|borderline|doubtful|uncertain|suspect|maybe"
_POSITIVE = (
    r"yes|y|pos|positive|\+|present|true|abnormal|disease|diseased|ill|sick|case|cases|malignant"
    "|cancer|infected|detected|reactive|ja|oui|sí|si|sim|positiv|positivo|positif|positief"
)

# Each lists, from the least to the most, the words for the steps of one scale.
_SCALES = tuple(
    tuple(map(re.compile, steps))
    for steps in (
        (_NEGATIVE, _UNSURE, _POSITIVE),
        (f"none|nil|{_NEGATIVE}", "trace|minimal", "mild|slight|weak", "moderate", "severe|strong"),
        (f"none|{_NEGATIVE}", "trace", r"\+|1\+", r"\+\+|2\+", r"\+\+\+|3\+", r"\+{4}|4\+"),
        ("very low", "low", "medium|intermediate|moderate", "high", "very high"),
        ("never", "rarely|seldom", "sometimes", "often", "always"),
        ("unlikely", "possible", "probable|likely", "definite|certain"),
        (
            f"definitely ({_NEGATIVE})",
            f"probably ({_NEGATIVE})",
            f"probably ({_POSITIVE})",
            f"definitely ({_POSITIVE})",
        ),
    )
)
_DENIAL = re.compile(r"(?:non|not|no|without)[ _-]?(.+)")


def _word(label: Any) -> str:
    """Return a label without its case, and without a code before it as in "2 = No"."""
    text = " ".join(str(decoded(label)).casefold().split())
    return re.sub(r"^[\[(]?-?\d+(?:[\]).:]| ?[=-]| ) ?(?=[^\W\d])", "", text)


def read_as_a_gap(label: Any) -> bool:
    """Whether pandas' readers of CSV and Excel files take the word for a missing value."""
    return spelling(label) in _GAP_TO_PANDAS


def means_no_diagnosis(label: Any) -> bool:
    return isinstance(label, str | bytes) and bool(_NO_RESULT.fullmatch(_word(label)))


def means_no_result(label: Any) -> bool:
    return means_no_diagnosis(label) or bool(_FAILED_TEST.fullmatch(_word(label)))


def says_positive(label: Any) -> bool | None:
    """Return whether a yes/no result is positive, or None unless it is 0, 1 or a known word."""
    if (key := spelling(label)) in (0, 1):
        return bool(key)
    word = _word(label).removeprefix("sero").removesuffix(".")
    negative, _, positive = _SCALES[0]
    denied = _DENIAL.fullmatch(word)
    if negative.fullmatch(word) or (denied and positive.fullmatch(denied[1])):
        return False
    return True if positive.fullmatch(word) else None


def out_of_order(labels: Sequence[Any]) -> tuple[Any, Any] | None:
    """Return an earlier and a later label whose words say that they belong the other way round."""
    named = [(label, _word(label)) for label in labels if isinstance(label, str | bytes)]
    for (first, first_word), (second, second_word) in combinations(named, 2):
        if _says_less(second_word, first_word):
            return first, second
    return None


def _says_less(word: str, other: str) -> bool:
    for scale in _SCALES:
        own, others = (
            [place for place, step in enumerate(scale) if step.fullmatch(each)]
            for each in (word, other)
        )
        if own and others:
            return own[0] < others[0]
    denied = _DENIAL.fullmatch(word)  # "no cancer" is less than "cancer", unlike "not normal"
    return bool(denied and denied[1] == other and not _SCALES[0][0].fullmatch(other))
