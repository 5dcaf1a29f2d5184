"""Prediction models: the measures of calibration, and the corrected scorer."""

from .results import read

_TITLES = {"slope": "Slope", "intercept": "Intercept", "O/E": "Observed over expected"}


def _by_measure(part):
    table = read(f"calibration_{part}")
    table[["way", "measure", "kind"]] = table["of"].str.split(": ", expand=True)
    return table


def _coverages(rows):
    return {"Studies": rows.intervals.min()} | {
        title: ", ".join(f"{share:.2f}" for share in rows[rows.measure == measure].covers)
        for measure, title in _TITLES.items()
    }


def calibration_known():
    table = _by_measure("known")
    table = table[table.way == table.method.map({300: "auto", 2000: "delta"})]
    for (model, prevalence, size), own in table.groupby(["study", "cell", "method"]):
        names = {"Model": model.capitalize(), "Prevalence": prevalence, "Subjects": f"{size:,}"}
        yield names | _coverages(own)


def calibration_real():
    for study, own in _by_measure("real").groupby("study"):
        yield {"Study": f"`{study}`"} | _coverages(own)


def scorer_choice():
    for row in read("scorer_choice").itertuples():
        yield {
            "Study": f"`{row.study}`" if row.errors == "real" else row.study,
            "Errors": row.errors,
            "Verified": row.verified,
            "True difference in AUC": f"{row.true_gap:.3f}",
            "On the label": f"{row.label_right:.2f}",
            "Verified alone": f"{row.alone_right:.2f}",
            "Corrected": f"{row.corrected_right:.2f}",
        }
