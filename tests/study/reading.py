"""Small studies for the tests of how input is read."""

import pandas as pd
import pytest

import rocmix as rm
from rocmix._checks import silenced

Y = [0, 0, 0, 0, 1, 1, 1, 1]


def fit(values, y=Y, **options):
    return rm.EmpiricalROC(**options).fit(pd.DataFrame({"x": values}), y)


def warned(pattern):
    return pytest.warns(rm.ReliabilityWarning, match=pattern)


def row_of(model, name="x"):
    with silenced():  # of the interval, in these tiny studies
        summary = model.summary(method="delta")
    return summary.to_frames()["tests"].set_index("Test").loc[name]
