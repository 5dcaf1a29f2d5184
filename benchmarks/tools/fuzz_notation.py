"""Fuzz the reading of laboratory values.

Any text must give a number that an independent reading agrees with, or an error that names its
cell. The independent reading uses no regular expression, and none of the library's code.

python -m benchmarks.tools.fuzz_notation --full
"""

import random
from decimal import Decimal, InvalidOperation
from math import isclose, isnan

import numpy as np

from benchmarks.common import parse_arguments
from rocmix._study.notation import read_numbers

SIGNS = {"<=": -1, ">=": 1, "<": -1, ">": 1, "≤": -1, "≥": 1, "=": 0}
UNITS = ["IU/mL", "mg/dl", "µmol/L", "%", "copies/mL", "x10^9/L"]
SYMBOLS = {"%", "iu", "ie", "u", "mg", "g", "m", "ml", "dl", "l", "mol", "µmol", "copies"}
NOISE = [*"0123456789..,,  '-+<>=:/e%x^²½_", "\u00a0", "\u2212", "\uff15", "\n", "1:", "ND", *UNITS]


def write(value, decimal, group, places):
    return f"{value:,.{places}f}".translate(str.maketrans({",": group, ".": decimal}))


def ungrouped(whole):
    """Return the digits, if any marks split them as some country does."""
    marks = {character for character in whole if not character.isdecimal()}
    if not marks:
        return whole
    first, *rest = whole.split(min(marks))
    sizes = [len(group) for group in rest]
    western, indian = set(sizes) == {3}, sizes[-1] == 3 and set(sizes[:-1]) == {2}
    sound = len(marks) == 1 and marks < set("., '") and 0 < len(first) <= 3 and first[0] != "0"
    return first + "".join(rest) if sound and (western or indian) else None


def without_unit(text):
    """Cut off a common symbol, or anything per something that does not begin as an exponent."""
    for at, character in enumerate(text):
        rest = text[at:]
        exponent = character == "e" and rest[1:2] in set("+-0123456789")
        exponent |= rest.startswith("x10^") and not rest[4:].lstrip("0123456789").startswith("/")
        per = "/" in rest and (character.isalpha() or character == "%")
        per |= rest.startswith(("10^", "10e")) and rest[3:].lstrip("0123456789").startswith("/")
        per |= character == "/" and rest[-1].isalpha()
        if (per and not exponent) or rest in SYMBOLS:
            return text[:at].strip()
    return text


def readings(text):
    """Return every (number, side) that a person could take the text for."""
    text, side = " ".join(text.replace("\u2212", "-").replace("\uff15", "5").lower().split()), 0
    for _ in range(2):  # "< =" and "=<" are signs too
        if sign := next((sign for sign in SIGNS if text.startswith(sign)), None):
            text, side = text[len(sign) :].strip(), side or SIGNS[sign]
    if text.replace(".", "") == "nd":
        return [(None, -1)]
    text = without_unit(text)
    one, colon, dilution = text.replace("/", ":").partition(":")
    if colon:
        digits = ungrouped(dilution.strip())
        return [(float(digits), side)] if one.strip() == "1" and digits else []
    text = (
        text.replace(" x", "x")
        .replace("x ", "x")
        .replace("x10^", "e")
        .replace("x10e", "e")
        .replace("_", "")
    )
    number, _, exponent = text.partition("e")
    found = []
    for decimal in ".,":
        whole, _, fraction = number.lstrip("+-").partition(decimal)
        if (digits := ungrouped(whole)) is not None:
            try:
                value = Decimal(
                    f"{'-' * number.startswith('-')}{digits}.{fraction}e{exponent or 0}"
                )
            except InvalidOperation:
                continue
            found.append((float(value), side))
    return found


def attempt(texts, outcomes):
    """Return what was read, or None after an error that names one of the cells."""
    try:
        read = read_numbers(np.array(texts, dtype=object), "assay")
    except ValueError as error:
        named = any(f"in row {row}" in str(error) for row in range(len(texts)))
        if not named or "'assay'" not in str(error):
            outcomes["wrong"].append((texts, str(error)))
        outcomes["refused"] += 1
        return None
    outcomes["read"] += 1
    return read


def cells(size, seed):
    """Damage well-formed cells at random, and read each beside two plain ones."""
    rng, outcomes = random.Random(seed), {"read": 0, "refused": 0, "wrong": []}
    for _ in range(size):
        marks = rng.choice([(".", ""), (".", ","), (",", "."), (",", " "), (".", "'")])
        number = write(10 ** rng.uniform(-2, 7), *marks, rng.randrange(5))
        number = rng.choice([number] * 5 + [f"1:{2 ** rng.randrange(12)}", f"{number}e3", "ND"])
        text = list(rng.choice(["", "", *SIGNS]) + number + rng.choice(["", "", "", *UNITS]))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randrange(2)] = [rng.choice(NOISE)] * rng.randrange(2)
        text = "".join(text)
        if read := attempt([text, "16", "32"], outcomes):
            value, side = read.values[0], 0 if read.sides is None else np.sign(read.sides[0])
            agrees = any(
                own == side and (value < 16 if n is None else isclose(n, value, abs_tol=2e-12))
                for n, own in readings(text)
            )
            if not (agrees or (isnan(value) and not text.strip())):
                outcomes["wrong"].append((text, value))
    return outcomes


def columns(size, seed):
    """Write known numbers in one way. Unless the reader doubts them, they must come back."""
    rng, outcomes = random.Random(seed), {"read": 0, "refused": 0, "wrong": []}
    for _ in range(size):
        marks = rng.choice([(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'")])
        places, scale = rng.randrange(5), rng.uniform(0, 4)
        values = sorted(round(10 ** rng.gauss(scale, 1), places) for _ in range(rng.randint(4, 12)))
        unit = rng.choice(["", "", f" {rng.choice(UNITS)}"])
        texts = [write(value, *marks, places) + unit for value in values]
        texts[0], texts[-1] = rng.choice(["", "<"]) + texts[0], rng.choice(["", ">"]) + texts[-1]
        read = attempt(texts, outcomes)
        if not read or read.findings or np.allclose(read.values, values, atol=1e-9):
            continue
        # If every number is as "1.200", nothing can show that they are thousands.
        if not (marks == (",", ".") and np.allclose(1000 * read.values, values)):
            outcomes["wrong"].append((texts, read.values.tolist()))
    return outcomes


if __name__ == "__main__":
    parts = {"cells": cells, "columns": columns}
    arguments = parse_arguments(__doc__, parts)
    for part in arguments.parts:
        found = parts[part](500_000 if arguments.full else 30_000, seed=1)
        print(
            part, found["read"], "read,", found["refused"], "refused,", len(found["wrong"]), "wrong"
        )
        print(*found["wrong"][:20], sep="\n")
