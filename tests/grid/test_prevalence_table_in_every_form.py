"""`prevalence_table` gives one answer, whatever the form of the rows and their library."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rocmix as rm

CELLS = pd.DataFrame(product((1, 2), "fm", ("old", "young")), columns=["round", "sex", "age"])
COUNTS = CELLS.assign(x=[3, 9, 1, 14, 8, 6, 12, 20], n=[20, 40, 2, 50, 30, 30, 25, 60])
CENSUS = CELLS.assign(count=[5, 9, 4, 8, 6, 7, 3, 9])
RESULTS = {"numbers": (0, 1), "booleans": (False, True), "words": ("Negative", "POS ")}


@pytest.mark.parametrize("standard", [None, ["age"], ["sex", "age"]])
@pytest.mark.parametrize(
    ("by", "form", "library"),
    [
        (None, "words", "polars"),
        ("round", "booleans", "pandas"),
        (["round", "sex"], "numbers", "polars"),
    ],
)
def test_people_equal_their_counts(by, form, library, standard):
    frame = pytest.importorskip(library).DataFrame
    census = standard and CENSUS[[*standard, "count"]]
    options = {"positive": "x", "by": by, "sensitivity": rm.Counts(45, 50), "random_state": 0}
    wanted = rm.prevalence_table(COUNTS, tested="n", population=census, **options).to_frame()

    people = COUNTS.loc[COUNTS.index.repeat(COUNTS.n)]
    positive = people.groupby(level=0).cumcount().to_numpy() < people.x.to_numpy()
    people = people.assign(x=np.array(RESULTS[form])[1 * positive]).sample(frac=1, random_state=0)
    census = standard and frame(census[::-1].to_dict("list"))
    found = rm.prevalence_table(frame(people.to_dict("list")), population=census, **options)
    for key in ("estimate", "low", "high", "tested", "positive", "apparent"):
        assert_allclose(found.to_frame(library)[key].to_numpy(), wanted[key])
