"""Read one cell of text as a laboratory writes it: "<0,5", "12 IU/mL", "1:160" or "ND".

A *side* is -1 for a result below a limit, +1 for one above, and 0 for a measured one.
"""

from __future__ import annotations

import re
from typing import NamedTuple

# Only characters with one meaning. Unicode's own folding would turn "10²" into 102.
_PLAIN = str.maketrans(
    {"\u2212": "-", "\uff0d": "-", "\uff1c": "<", "\uff1e": ">", "\uff1a": ":", "\uff0e": "."}
    | {"≤": "<", "≥": ">", "≦": "<", "≧": ">", "\u00d7": "x", "\u2019": "'", "\u03bc": "u"}
)

_LOW_LIMIT = r"(l?lo[dq]|lld|[mr]?dl|l?ql|ld|lq|rl|min|(the )?(detection |lower )?(limit|range))"
_HIGH_LIMIT = r"(u?lo[dq]|uld|uql|max|(the )?(upper )?(limit|range))"
_OF_ASSAY = r"( of (detection|quantification|quantitation))?"
_TOO_LOW = re.compile(
    rf"(<=?|below|under|less than) ?{_LOW_LIMIT}{_OF_ASSAY}"
    r"|n\.?d\.?|bl[dq]|bl?lo[dq]|b[dq]l|tnd|oor ?<|(target )?not[ -]?detect(ed|able)|none detected"
    r"|non[ -]?detect(s|ed|able)?|undetect(ed|able)"
)
_NEGATIVE = re.compile(r"neg\.?|negative|non[ -]?reactive")
_TOO_HIGH = re.compile(
    rf"(>=?|above|over|greater than) ?{_HIGH_LIMIT}{_OF_ASSAY}|alq|aloq|tntc|oor ?>"
)

_SIGN = r"(?P<low><\s?=?|=<|less than|below)|(?P<high>>\s?=?|=>|(greater|more) than|above)|="
_RESULT = re.compile(
    rf"(?:{_SIGN})? ?(?:"
    r"1 ?[:/] ?(?P<titre>[1-9]\d{0,2}(?P<mark>[., '])\d{3}(?:(?P=mark)\d{3})*|[1-9]\d*)"
    r"|(?P<minus>[-+])?(?P<digits>[.,]?\d(?:[\d.,']| \d{3})*)"
    r"(?:(?:e| ?[x*] ?10 ?(?:\^|\*\*|e))(?P<exponent>[-+]?\d{1,3})(?![\d/l]| /))?"
    r" ?(?P<unit>\D.*|10[\^*e]\d+/.*)?)"
)

_AMOUNT = r"[fpnumcdk]?(?:g|mol|l|eq|kat|iu|ui|ie|u|au|bau|eu|ru|ntu|osm)"
_COUNT = r"copies|copy|cps?|c|cells|cfu|pfu|parasites|eggs|beats|mm|cm|m|k|%|(?:x ?)?10[\^*e]\d+"
_PER = r"\d*(?:[fpnumcdk]?(?:l|g|mol)|[mc]?m[23²³]?|s|sec|min|hr?|d|day|hpf)"
_UNIT = re.compile(
    rf"(?:{_AMOUNT}|{_COUNT})?(?:/{_PER})+|{_AMOUNT}|[pnumck]?m[23²³]?|[%‰]|°[cf]?|m?s|sec|min"
    r"|mmhg|k?pa|bpm|pp[mb]|copies|cfu|od|s/co|s/p|coi|index|mfi|rlu|hu|db|years?|yrs?|days?"
)


def _numeral(decimal: str, group: str) -> re.Pattern[str]:
    """Digits in groups of three, or as in India, and then perhaps decimals."""
    grouped = rf"[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,)"
    return re.compile(rf"(?:{grouped}|\d*)(?:[{decimal}]\d*)?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


class Cell(NamedTuple):
    """What a cell says. "1.200" has two values, until its column shows the decimal mark."""

    values: dict[str, float]  # by the decimal marks that it allows; empty for words such as "ND"
    side: int = 0
    unit: str = ""
    titre: bool = False
    digits: str = ""

    @property
    def ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1

    @property
    def marked(self) -> bool:
        """Whether the digits hold a point or a comma."""
        return "." in self.digits or "," in self.digits


def simplified(text: str) -> str:
    """Return the text in lower case, with single spaces and one spelling of each sign."""
    return " ".join(text.casefold().translate(_PLAIN).split())


def means_negative(text: str) -> bool:
    """Whether the text is a verdict, which among measurements stands for a non-detect."""
    return bool(_NEGATIVE.fullmatch(simplified(text)))


def read_cell(text: str) -> Cell | None:
    """Return what the text says, or None if it is no laboratory result."""
    simple = simplified(text)
    found = _RESULT.fullmatch(simple)
    if not found:
        if _TOO_LOW.fullmatch(simple) or _NEGATIVE.fullmatch(simple):
            return Cell({}, -1)
        return Cell({}, 1) if _TOO_HIGH.fullmatch(simple) else None
    side = -1 if found["low"] else 1 if found["high"] else 0
    if found["titre"]:
        dilution = float(re.sub(r"\D", "", found["titre"]))
        return Cell(dict.fromkeys(_NUMERALS, dilution), side, titre=True)
    unit = (found["unit"] or "").replace(" / ", "/")
    if unit and not _UNIT.fullmatch(unit):
        return None
    values = {}
    for decimal, numeral in _NUMERALS.items():
        whole, _, fraction = found["digits"].partition(decimal)
        if numeral.fullmatch(found["digits"]) and (not fraction or fraction.isdecimal()):
            whole = re.sub(r"\D", "", whole)
            values[decimal] = float(
                f"{found['minus'] or ''}{whole}.{fraction}0e{found['exponent'] or 0}"
            )
    if found["exponent"] and re.fullmatch(r"\d[.,]\d+", found["digits"]):  # as in "1.200e3"
        values = {found["digits"][1]: values[found["digits"][1]]}
    return Cell(values, side, unit, digits=found["digits"]) if values else None
