"""Real studies."""

import pandas as pd

from .results import read, titled
from .verified import with_verified


def semiparametric_real():
    for cell in (
        read("semiparametric_real").query("half == 'second' and method != 'mixture'").itertuples()
    ):
        yield {
            "Labels": titled(cell.labels),
            "Method": cell.method,
            "Coverage: a test": f"{cell.holds_test:.2f}",
            "A difference": f"{cell.holds_difference:.2f}",
            "Width": f"{cell.width_test:.2f}",
            "Interval score": f"{cell.score_test:.2f}",
        }


def anchors():
    for row in read("semiparametric_anchors").itertuples():
        yield {
            "Study": titled(row.study),
            "Test": row.test,
            "With the true labels": f"{row.true_labels:.3f}",
            "From those labels": f"{row.estimate:.3f} ({row.low:.3f}, {row.high:.3f})",
        }


def real_data():
    for cell in read("real_data").itertuples():
        yield {
            "Labels": titled(cell.labels),
            "Fit": cell.shape + ", coarsened" * (cell.interval == "coarsened"),
            "Coverage: a test": f"{cell.holds:.2f}",
            "A difference": f"{cell.holds_difference:.2f}",
            "Width": f"{cell.width:.2f}",
            "Interval score": f"{cell.score:.2f}",
        }


def verdict():
    cells = read("real_data").query("interval == 'ordinary'")
    for labels, own in cells.groupby("labels", sort=False).sum(numeric_only=True).iterrows():
        yield {
            "Labels": titled(labels),
            "Misses called doubtful": f"{own.misses_warned:.0f} of {own.misses:.0f}",
            "Hits called doubtful": f"{own.hits_warned:.0f} of {own.hits:.0f}",
        }


def raters():
    for row in read("latent_class_raters").query("dependence == 'auto'").itertuples():
        yield {
            "Raters": "Pathologists" if row.study == "mitotic" else "Radiologists",
            "Measure": row.measure,
            "Covered": f"{row.held} of {row.of}",
            "Width": f"{row.width:.2f}",
            "Bias": f"{row.bias:+.2f}",
        }


_METHODS = {
    "naive": "The label taken as true",
    "semiparametric": "`SemiparametricROC`",
    "imperfect": "`ImperfectReferenceROC`",
}


def _pooled(name):
    """Return the means over the studies, by cell, method and quantity."""
    table = read(name).astype({"cell": str})
    return table.drop(columns="study").groupby(["cell", "method", "of"]).mean()


def references():
    pooled = _pooled("references")
    for cell, errors in {"0": "Real", "flipped": "Simulated flips"}.items():
        for method in ("naive", "semiparametric"):
            own = pooled.loc[cell, method]
            yield {
                "Errors": errors,
                "Method": _METHODS[method],
                **{title: f"{own.holds[of]:.2f}" for title, of in _QUANTITIES.items()},
                "Width": f"{own.width['test']:.3f}",
                "Mean error": f"{own.error['test']:.3f}",
                "Interval score": f"{own.score['test']:.2f}",
            }


_QUANTITIES = {"A test": "test", "A difference": "difference", "Prevalence": "prevalence"}


def references_unverified():
    table = read("references_unverified").query("method == 'imperfect'")
    table[["measure", "of"]] = table["of"].str.split(": ", expand=True)
    for measure, own in table.groupby("measure", sort=False):
        pooled = own.groupby("of")[["covers", "width"]].mean()
        yield {"Measure": measure} | {
            title: f"{pooled.covers[of]:.2f} ({pooled.width[of]:.2f})"
            for title, of in _QUANTITIES.items()
            if of in pooled.index
        }


def few_verified():
    table = pd.concat([read(f"few_verified_{part}") for part in ("areas", "thresholds")])
    table[["measure", "of", "strategy"]] = table["of"].str.split(", ", expand=True)

    def pooled(rows, strategy):
        own = rows[rows.strategy == strategy]
        covers, width = own.intervals @ own[["covers", "width"]] / own.intervals.sum()
        return f"{covers:.2f} ({width:.2f})"

    for (measure, of), own in table.groupby(["measure", "of"], sort=False):
        row = {"Measure": measure + ", a difference" * (of == "difference")}
        row |= {f"{n} verified": pooled(own[own.cell == n], "default") for n in (30, 100, 300)}
        hundred = own[own.cell == 100]
        at_random = hundred[hundred.method == "random"]
        yield row | {
            "100, `Delta`": pooled(hundred, "delta"),
            "100 at random": pooled(at_random, "default"),
            "Those 100 alone": pooled(at_random, "alone"),
        }


def references_subgroups():
    table = read("references_subgroups")
    table[["quantity", "of"]] = table["of"].str.split(": ", expand=True)
    for (quantity, cell), own in table.groupby(["quantity", "cell"]):
        pooled = own.groupby("of")[["covers", "width"]].mean()
        by_study = own.groupby("study").covers.mean()
        kinds = {"A group": "group", "A difference": "difference", "Their mean": "mean"}
        yield {
            "Measure": "AUC or VUS" if quantity == "area" else "Prevalence",
            "Verified": cell,
            **{
                title: f"{pooled.covers[of]:.2f} ({pooled.width[of]:.2f})"
                for title, of in kinds.items()
            },
            "Worst study": f"{by_study.min():.2f}, {by_study.idxmin().split('_')[-1]}",
        }


def expect():
    alone = _pooled("references_unverified").rename(lambda of: of.removeprefix("AUC: "), level="of")
    rows = []
    for have, method in {"A diagnosis with **real** errors": "naive", "": "imperfect"}.items():
        test, difference = alone.loc["0", method, "test"], alone.loc["0", method, "difference"]
        rows.append((have, _METHODS[method], 23, test.holds, difference.holds, test.width))
    areas = with_verified("real").query("way == 'auto' and measure == 'AUC' and method == 'random'")
    for cell, own in areas.groupby("cell"):
        test, difference = own[~own.is_difference], own[own.is_difference]
        figures = (test.covers.mean(), difference.covers.mean(), test.width.mean())
        have = f"The same, and {cell} verified"
        rows.append((have, _METHODS["imperfect"], own.study.nunique(), *figures))
    spoilt = read("semiparametric_real").query("half == 'second' and method == 'semiparametric'")
    spoilt = spoilt.set_index("labels")[["holds_test", "holds_difference", "width_test"]]
    kinds = {
        "30 verified": "Only 30 verified",
        "control panel": "A third of the controls, as a panel",
    }
    rows += [(have, _METHODS["semiparametric"], 8, *spoilt.loc[key]) for key, have in kinds.items()]
    mixtures = read("real_data").query("labels == 'hidden' and shape == 'transformed'")
    for cell in mixtures.itertuples():
        plain = cell.interval == "ordinary"
        how = "A mixture, with a transform" if plain else "The same, coarsened"
        figures = (cell.holds, cell.holds_difference, cell.width)
        rows.append(("Nothing" * plain, how, cell.hits + cell.misses, *figures))
    for have, how, n_studies, holds, holds_difference, width in rows:
        yield {
            "You have": have,
            "Method": how,
            "Studies": f"{n_studies:.0f}",
            "Coverage: a test": f"{holds:.0%}",
            "A difference": f"{holds_difference:.0%}",
            "A test's width": f"{width:.2f}",
        }


def field_real():
    for of, own in read("field_real").groupby("of", sort=False):
        missed, held = own[own.holds == 0], own[own.holds == 1]
        yield {
            "AUC of": {"test": "The continuous test", "label": "A label"}[of],
            "Covered": f"{len(held)} of {len(own)}",
            "Width": f"{(own.high - own.low).mean():.2f}",
            "Misses that warned": f"{missed.warned.sum()} of {len(missed)}",
            "Hits that warned": f"{held.warned.sum()} of {len(held)}",
        }
