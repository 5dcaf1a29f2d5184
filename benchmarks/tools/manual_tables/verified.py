"""A fallible label, with some subjects verified."""

from .results import read

_MEASURES = ("AUC", "Average precision", "F1", "Sensitivity", "Specificity", "PPV", "Prevalence")
_WAYS = {"fixed": "Conflict ignored", "auto": "Default", "full": '`"full"`'}
_LEANING = {
    "leans on a useless test": "A useless test",
    "shares a good test's errors": "A good test",
}


def with_verified(part):
    """Return a row for each study, cell, way, measure and kind of quantity."""
    table = read(f"verified_{part}")
    table[["way", "measure", "kind"]] = table["of"].str.split(": ", expand=True)
    table["is_difference"] = table.kind == "difference"
    return table.sort_values("cell", kind="stable")


def _cells(table):
    for way, title in _WAYS.items():
        for (cell, method), own in table[table.way == way].groupby(["cell", "method"], sort=False):
            yield (
                {"`debias`": title, "Verified": f"{cell}{', planned' * (method == 'planned')}"},
                own,
            )


def _test_and_difference(own, column, digits=2):
    return ", ".join(f"{mean:.{digits}f}" for mean in own.groupby("is_difference")[column].mean())


def verified_coverage():
    for names, own in _cells(with_verified("real")):
        yield names | {
            measure: _test_and_difference(own[own.measure == measure], "covers")
            for measure in _MEASURES
        }


def verified_widths():
    areas = with_verified("real").query("measure == 'AUC' and method == 'random'")
    columns = {
        "Default": "first sample",
        '`"full"`, first test': "beside ppboot",
        "`ppboot`": "ppboot",
    }
    for cell, own in areas.groupby("cell"):
        yield {"Verified": cell} | {
            title: _test_and_difference(own[own.way == way], "width", 3)
            for title, way in columns.items()
        }


def verified_leaning():
    table = with_verified("leaning").query("kind != 'second'")
    for names, own in _cells(table):
        row = dict(names)
        for study, rows in own.groupby("study"):
            row[f"{_LEANING[study]}: AUC"] = _test_and_difference(
                rows[rows.measure == "AUC"], "covers"
            )
        yield row | {"Both: AUC, F1 and rates": _test_and_difference(own, "covers")}


def verified_strong():
    table = with_verified("strong").query("kind == 'first' and measure in ('F1', 'Accuracy')")
    for names, own in _cells(table):
        yield names | {
            f"{'ECG' if row.study == 'ecg_code' else 'CIFAR'}: {row.measure}": (
                f"{row.covers:.2f} ({row.bias:+.3f})"
            )
            for row in own.itertuples()
        }
