"""Real studies."""

from .results import read, titled


def semiparametric_real():
    for cell in (
        read("semiparametric_real").query("half == 'second' and method != 'mixture'").itertuples()
    ):
        yield {
            "Labels": titled(cell.labels),
            "Method": cell.method,
            "Holds: a test": f"{cell.holds_test:.2f}",
            "A difference": f"{cell.holds_difference:.2f}",
            "Width": f"{cell.width_test:.2f}",
            "Score": f"{cell.score_test:.2f}",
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
            "Holds: a test": f"{cell.holds:.2f}",
            "A difference": f"{cell.holds_difference:.2f}",
            "Width": f"{cell.width:.2f}",
            "Score": f"{cell.score:.2f}",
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
            "Held": f"{row.held} of {row.of}",
            "Width": f"{row.width:.2f}",
            "Bias": f"{row.bias:+.2f}",
        }


def _references():
    table = read("references").query("classes == 2")
    return table.assign(width=table.high - table.low, error=(table.estimate - table.target).abs())


def references():
    for method, own in _references().groupby("method"):
        tests, differences = own[own.of == "test"], own[own.of == "difference"]
        missed = tests[tests.holds == 0]
        yield {
            "Method": method,
            "Holds: a test": f"{tests.holds.mean():.2f}",
            "A difference": f"{differences.holds.mean():.2f}",
            "Too high": int((missed.low > missed.target).sum()),
            "Too low": int((missed.high < missed.target).sum()),
            "Width": f"{tests.width.mean():.2f}",
            "Mean error": f"{tests.error.mean():.3f}",
            "Score": f"{tests.score.mean():.2f}",
        }


def expect():
    naive, ranks = "Taken at its word", "`SemiparametricROC`"
    real = _references().query("of == 'test'").groupby("method")
    rows = [
        (have, how, own.study.nunique(), own.holds.mean(), own.width.mean())
        for have, how, (_, own) in zip(
            ["A diagnosis with **real** errors", ""], [naive, ranks], real, strict=True
        )
    ]
    spoilt = read("semiparametric_real").query("half == 'second'").set_index(["labels", "method"])
    rows += [
        (have, how, 8, *spoilt.loc[(labels, method), ["holds_test", "width_test"]])
        for have, labels, method, how in [
            ("15% of diagnoses flipped at random (simulated)", "15% wrong", "naive", naive),
            ("", "15% wrong", "semiparametric", ranks),
            ("30 verified at random", "30 verified", "semiparametric", ranks),
            ("A third of the controls, as a panel", "control panel", "semiparametric", ranks),
        ]
    ]
    mixtures = read("real_data").query("labels == 'hidden' and shape == 'transformed'")
    for cell in mixtures.itertuples():
        plain = cell.interval == "ordinary"
        how = "A mixture, with a transform" if plain else "The same, coarsened"
        rows.append(("Nothing" * plain, how, cell.hits + cell.misses, cell.holds, cell.width))
    for have, how, n_studies, holds, width in rows:
        yield {
            "You have": have,
            "Method": how,
            "Studies": f"{n_studies:.0f}",
            "Held": f"{holds:.0%}",
            "Width": f"{width:.2f}",
        }
