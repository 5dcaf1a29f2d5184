"""The real studies with a known diagnosis, and ways to spoil their labels.

They belong to others. All but scikit-learn's breast-cancer data are skipped where they are absent.
"""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer

from benchmarks.common import SHARED

DATA = SHARED / "data"
BESIDE = {
    "alzheimer": ("group", ["D-", "D0", "D+"], "lower", ["kfront", "ktemp", "zbentc"]),
    "pancreas": ("status", [0, 1], "higher", ["ca199", "ca125"]),
    "ovarian": ("D.full", [1, 2, 3], "higher", ["CA125", "CA153"]),
    "diabetes": ("class", [0, 1, 2], "higher", ["glufast", "glutest", "sspg"]),
}


class RealStudy(NamedTuple):
    name: str
    X: pd.DataFrame  # the first two tests
    truth: np.ndarray
    direction: list

    def sample(self, size, rng):
        rows = np.sort(rng.permutation(len(self.truth))[:size])
        return self._replace(X=self.X.iloc[rows], truth=self.truth[rows])

    def with_two_classes(self):
        return self._replace(truth=np.minimum(self.truth, 1))


def seeded(*keys):
    return np.random.default_rng(zlib.crc32(repr(keys).encode()))


def panel_table(name):
    """Keep one row of each person, drawn at random."""
    table = pd.read_csv(DATA / "panel" / f"{name}.csv")
    if "cluster" in table:
        table = table.sample(frac=1, random_state=0).drop_duplicates("cluster")
    return table


def real_studies():
    """Return the studies in alphabetical order."""
    cancer = load_breast_cancer(as_frame=True)
    found = [("breast_cancer", cancer.data.iloc[:, :2], 1 - cancer.target, ["higher"] * 2)]
    if DATA.exists():
        for row in pd.read_csv(DATA / "panel" / "index.csv").itertuples():
            table, tests = panel_table(row.study), row.tests.split()[:2]
            found.append((row.study, table[tests], table["status"], row.directions.split()[:2]))
        for name, (label, classes, direction, tests) in BESIDE.items():
            table = pd.read_csv(DATA / f"{name}.csv")
            found.append((name, table[tests[:2]], table[label].map(classes.index), [direction] * 2))
    else:
        print("Skipping the studies that are not distributed.")
    studies = []
    for name, X, truth, direction in sorted(found, key=lambda study: study[0]):
        kept = X.notna().all(axis=1) & truth.notna()
        studies.append(RealStudy(name, X[kept], truth[kept].to_numpy(int), direction))
    return studies


def corrupted(truth, rng):
    """Move 15% of the subjects to a neighbouring class."""
    step = np.where(
        truth == 0, 1, np.where(truth == truth.max(), -1, rng.choice([-1, 1], len(truth)))
    )
    return truth + step * (rng.permutation(len(truth)) < round(0.15 * len(truth)))


def thirty_verified(truth, rng):
    """Verify 30 subjects at random, drawing again until each class has two."""
    while True:
        labels = np.where(rng.permutation(len(truth)) < 30, truth, -1)
        if np.bincount(labels + 1, minlength=truth.max() + 2)[1:].min() >= 2:
            return labels


def control_panel(truth, rng):
    """Label a third of the controls."""
    controls = rng.permutation(np.flatnonzero(truth == 0))
    return np.where(np.isin(np.arange(len(truth)), controls[: len(controls) // 3]), 0, -1)


def holds_and_score(low, high, target):
    """Holding is to within 0.005. The score is the width plus 40 times any distance missed."""
    missed = max(low - target, target - high, 0)
    return float(missed <= 0.005), high - low + 40 * missed


class RealReference(NamedTuple):
    name: str
    X: pd.DataFrame  # the first two tests
    reference: np.ndarray  # the fallible label
    truth: np.ndarray
    direction: list


def real_references(most=2000, indexes=("index", "index_further"), grouped=False):
    """Return the studies with a real fallible label beside a better one, cut to `most` subjects.

    With `grouped`, only those that record a sex or a site, which X then has as "group".
    """
    if not DATA.exists():
        print("Skipping the studies that are not distributed.")
        return []
    studies = []
    index = pd.concat(pd.read_csv(DATA / "references" / f"{name}.csv") for name in indexes)
    for row in index.itertuples():
        columns = row.tests.split(";")[:2] + ["group"] * grouped
        table = pd.read_csv(DATA / "references" / f"{row.name}.csv")
        table = table.rename(columns=dict.fromkeys(["sex", "male", "site"], "group"))
        if grouped and "group" not in table:
            continue
        table = table.dropna(subset=[*columns, "reference", "truth"])
        table = table.iloc[np.sort(seeded(row.name).permutation(len(table))[:most])]
        labels = (table[column].to_numpy(int) for column in ("reference", "truth"))
        studies.append(
            RealReference(row.name, table[columns], *labels, row.directions.split(";")[:2])
        )
    return studies
