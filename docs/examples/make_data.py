"""Write the manual's example files into docs/data. All but the breast masses are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

from rocmix import datasets

TOGETHER = [[1, 0.3], [0.3, 1]]


def untidy(words, rng):
    """Type a tenth of the words in capitals, and a tenth with a space after."""
    slips = rng.integers(10, size=len(words))
    return [
        w.upper() if s == 0 else w + " " * int(s == 1) for w, s in zip(words, slips, strict=True)
    ]


def visits(rng):
    """The true AUCs are 0.87 and 0.76."""
    clusters = {"cluster_size": 3, "cluster_correlation": 0.6}
    design = datasets.ContinuousDesign([[0, 0], [1.6, 1]], TOGETHER, [220, 140], **clusters)
    X, _, truth = design.sample(rng)
    patient = X[:, 2].astype(int)
    table = pd.DataFrame(
        {
            "patient": [f"P{number:03d}" for number in patient],
            "sex": np.where(patient % 2, "F", "M"),
            "crp": [f"{v:.1f}" if v >= 3 else "<3" for v in 8 * np.exp(X[:, 0])],
            "albumin": (40 - 4 * X[:, 1]).round(),
            "endoscopy": untidy(np.array(["remission", "active"])[truth], rng),
        }
    )
    table.loc[rng.choice(len(table), 4, replace=False), "albumin"] = np.nan
    return table.sort_values("patient", kind="stable")


def screening(rng):
    """The true AUCs are 0.86 and 0.76."""
    design = datasets.ContinuousDesign(
        [[0, 0], [1.5, 1]], TOGETHER, [900, 300], verification=lambda X, _: expit(X[:, 0])
    )
    X, y, _ = design.sample(rng)
    biopsy = np.array(["benign", "cancer", "not done"])[y]
    return pd.DataFrame(
        {
            "marker": np.round(50 + 10 * X[:, 0], 1),
            "imaging": np.round(5 + X[:, 1], 1),
            "biopsy": untidy(biopsy, rng),
        }
    ).sample(frac=1, random_state=0)


def masses(rng):
    """Wolberg, Street and Mangasarian's Wisconsin data (CC BY 4.0), with 15% of labels spoilt."""
    cancer = load_breast_cancer(as_frame=True)
    called = (cancer.target == 0) ^ (rng.random(len(cancer.target)) < 0.15)
    reading = np.where(rng.random(len(called)) < 0.05, "?", np.where(called, "malignant", "benign"))
    return cancer.data[["worst area", "worst texture"]].assign(cytology=untidy(reading, rng))


def films(rng):
    """The true AUCs are 0.92 and 0.86. The report's errors follow the two networks' scores."""
    errors = {"reference_error": [[0.93, 0.07], [0.3, 0.7]], "error_correlation": 0.6}
    design = datasets.ContinuousDesign(
        [[0, 0], [2, 1.5]], [[1, 0.6], [0.6, 1]], [1125, 375], verification=0.97, **errors
    )
    X, y, truth = design.sample(rng)
    words = np.array(["normal", "effusion", ""])
    scores = {"new": expit(1.5 * X[:, 0] - 2).round(4), "old": expit(X[:, 1] - 1.5).round(4)}
    table = pd.DataFrame(scores | {"report": words[y], "panel": words[truth]})
    return table.sample(frac=1, random_state=0)


def parasites(rng):
    """The true sensitivities are 0.95, 0.85, 0.65 and 0.75, and the prevalence 0.3."""
    design = datasets.BinaryDesign([0.95, 0.85, 0.65, 0.75], [0.97, 0.9, 0.99, 0.93], [420, 180])
    words = np.array(["neg", "pos"])[design.sample(rng).X.astype(int)]
    words[rng.random(len(words)) < 0.1, 0] = ""
    names = ["pcr", "antigen", "microscopy", "serology"]
    table = pd.DataFrame({name: untidy(w, rng) for name, w in zip(names, words.T, strict=True)})
    return table.sample(frac=1, random_state=0)


def cattle(rng):
    """The ELISA's true AUC is 0.92. Culture finds 0.5 of infections, and PCR 0.8.

    Ages are Poisson in each class, so the log odds are linear, and the odds ratio is 1.4 a year.
    """
    prevalence = [0, 0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45]
    design = datasets.HerdDesign(prevalence, 100, [0.5, 0.8], [0.995, 0.97], assay=0.92)
    X, _, infected = design.sample(rng)
    culture, pcr = np.array(["neg", "pos"])[X[:, 1:3].T.astype(int)]
    table = {
        "herd": np.array(list("ABCDEFGH"))[X[:, 3].astype(int)],
        "elisa": [f"{value:.3f}" if value >= 0.04 else "<0.04" for value in X[:, 0]],
        "culture": np.where(rng.random(len(X)) < 0.06, "contaminated", culture),
        "pcr": pcr,
        "age": 1 + rng.poisson(np.where(infected, 4.2, 3)),
    }
    return pd.DataFrame(table).sample(frac=1, random_state=0).sort_values("herd", kind="stable")


def serosurvey(rng):
    """80 controls, and then a survey of 500 whose true seroprevalence is 0.3."""
    X = datasets.ContinuousDesign([[0], [3.6]], [[[1]], [[1.2]]], [430, 150]).sample(rng).X
    od = 0.08 * np.exp(0.7 * X[:, 0])
    written = ["<0,05" if v < 0.05 else ">3" if v > 3 else f"{v:.3f}".replace(".", ",") for v in od]
    source = np.where(np.arange(len(od)) < 80, "control", "survey")
    return pd.DataFrame({"source": source, "igg": written}).sample(frac=1, random_state=0)


def census(rng):
    """A population by age and sex. Nothing in it is random."""
    ages = np.repeat(["0-19", "20-59", "60+"], 2)
    counts = [118_000, 124_000, 262_000, 259_000, 131_000, 106_000]
    return pd.DataFrame({"age": ages, "sex": ["f", "m"] * 3, "count": counts})


def rounds(rng):
    """Four rounds that take too few of the young. The prevalences are 0.02, 0.06, 0.11, 0.12."""
    cells = census(rng)
    risks = np.repeat([1.6, 1.0, 0.4], 2)
    risks /= np.average(risks, weights=cells.pop("count"))
    parts = []
    for number, prevalence in enumerate([0.02, 0.06, 0.11, 0.12], start=1):
        tested = rng.poisson([150, 130, 600, 450, 620, 500])
        positive = rng.binomial(tested, 0.005 + (0.844 - 0.005) * prevalence * risks)
        parts.append(cells.assign(round=number, tested=tested, positive=positive))
    return pd.concat(parts)[["round", "age", "sex", "tested", "positive"]]


def villages(rng):
    """Ten villages in each of four regions. The true prevalence is 0.105, and highest in the young.

    Every region gives 600 people, though the two with the most infection are the smallest.
    """
    village, age = np.arange(40).repeat(60), rng.integers(3, size=2400)
    region = village // 10
    risk = np.array([0.06, 0.1, 0.18, 0.27])[region] * np.array([1.4, 1, 0.6])[age]
    infected = rng.random(2400) < risk * rng.gamma(12, 1 / 12, 40)[village]
    table = {
        "region": np.array(["north", "east", "south", "west"])[region],
        "village": village % 10 + 1,
        "weight": np.array([750, 450, 150, 150])[region],
        "age": np.array(["0-19", "20-59", "60+"])[age],
        "rapid": np.where(rng.random(2400) < np.where(infected, 0.85, 0.005), "pos", "neg"),
    }
    return pd.DataFrame(table)


def readings(rng):
    """Six radiologists rate 240 scans, alone and then aided. The AI's true AUC is 0.88."""
    X, y, _ = datasets.ReaderDesign([0.83, 0.88], 6, (160, 80), algorithm=0.88).sample(rng)
    cases = pd.DataFrame({"case": np.arange(240) + 1, "cancer": y})
    cases["ai"] = expit(1.66 * X[:, -1] - 2.07).round(3)
    ratings = iter(1 + np.digitize(X[:, :-1], [-0.3, 0.4, 1, 1.7]).T)
    return pd.concat(
        cases.assign(arm=arm, reader=reader, rating=next(ratings))
        for arm in ("alone", "aided")
        for reader in "ABCDEF"
    )


def admissions(rng):
    """A model that was overfitted: its true calibration slope is 0.7 within each hospital."""
    hospital = np.repeat(np.arange(8), 150)
    log_odds = rng.normal(-1.6, 1.8, 1200)
    severity = -0.7 + 0.7 * log_odds + np.linspace(-0.6, 0.6, 8)[hospital]
    sepsis = rng.random(1200) < expit(severity)
    coded = expit(np.where(sepsis, 1.0, -2.4) + 0.4 * log_odds)  # more often in those who look ill
    table = {
        "hospital": np.array(list("ABCDEFGH"))[hospital],
        "risk": expit(log_odds).round(4),
        "sepsis": sepsis.astype(int),
        "code": (rng.random(1200) < coded).astype(int),
        "audit": pd.Series(sepsis, dtype="Int64").where(rng.permutation(1200) < 300),
    }
    return pd.DataFrame(table)


def clinic(rng):
    """Kang, Xiong and Tian's second design in new units. The true VUSs are 0.98 and 0.62."""
    X, _, stage = datasets.kang(2, (80, 70, 50)).sample(rng)
    table = {
        "tau": (200 + 60 * X[:, 0]).round(1),
        "memory": (80 - 6 * X[:, 1]).round(1),
        "stage": np.array(["normal", "mild", "dementia"])[stage],
    }
    return pd.DataFrame(table).sample(frac=1, random_state=0)


def write_all(folder):
    makers = visits, screening, masses, films, parasites, cattle, villages, serosurvey, readings
    for make in (*makers, admissions, census, rounds, clinic):
        table, separator = make(np.random.default_rng(1)), ";" if make is serosurvey else ","
        table.to_csv(
            folder / f"{make.__name__}.csv", sep=separator, index=False, lineterminator="\n"
        )


if __name__ == "__main__":
    write_all(Path(__file__).resolve().parent.parent / "data")
