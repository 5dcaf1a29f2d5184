"""Read result files, and format their numbers."""

from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[3]


def read(name):
    return pd.read_csv(ROOT / "benchmarks" / "results" / f"{name}.csv", dtype={"table": str})


def span(values, digits=2):
    low, high = (f"{value:.{digits}f}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def titled(text):
    return text[0].upper() + text[1:]


def rounded(value):
    return f"{float(f'{value:.3g}'):g}"
