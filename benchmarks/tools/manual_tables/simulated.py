"""Coverage in simulation, and the papers' tables."""

import numpy as np
import pandas as pd

from .results import ROOT, read, span, titled

SINGLES = r"coverage_test_\d"
AUDITED = {
    "empirical": "`EmpiricalROC`",
    "verification": "`VerificationBiasedVUS`",
    "ordinal": "`VerificationBiasedOrdinalVUS`",
    "mixture": "The mixtures",
    "semiparametric": "`SemiparametricROC`",
    "imperfect": "`ImperfectReferenceROC`",
    "latent class": "`LatentClassROC`",
}


def length_ratio(cells):
    """The geometric mean of our length over the published one."""
    logs = np.log(cells.length / cells.published_length).dropna()
    return f"{np.exp(logs.mean()):.2f}" if len(logs) else ""


def agreeing(cells):
    """Coverage within 0.03 and length within 10%, each beyond two of our standard errors."""
    coverage = (cells.coverage - cells.published_coverage).abs() <= 0.03 + 2 * cells.coverage_se
    excess = (cells.length - cells.published_length).abs() - 2 * cells.length_se
    return coverage, excess <= 0.1 * cells.published_length


def published_groups():
    kang, hsieh, chi = (read(f"tables_{name}") for name in ("kang", "hsieh", "chi"))
    yield "Kang 1 to 4", "GV, with labels", kang[kang.method == "GV"]
    for configs in ((1, 2), (3, 4)):
        for method in ("EM-GV", "EM-PB", "EM-NB"):
            cells = kang[(kang.method == method) & kang.config.isin(configs)]
            yield "Kang 1 to 4", "{}, configurations {} and {}".format(method, *configs), cells
    yield "Kang 1 and 2", "All, with our sizes reversed", read("tables_kang_reversed")
    gold, main = hsieh.gold_standard == "yes", hsieh.table.isin(["I", "II", "III"])
    yield "Hsieh I to III", "With labels, n = 40", hsieh[main & gold & (hsieh.n == 40)]
    yield "Hsieh I to III", "With labels, n = 100 and 500", hsieh[main & gold & (hsieh.n > 40)]
    yield "Hsieh I to III", "Without", hsieh[main & ~gold]
    for table in ("IV", "V, comparable", "VI"):
        yield f"Hsieh {table}", "With labels", hsieh[(hsieh.table == table) & gold]
        yield f"Hsieh {table}", "Without", hsieh[(hsieh.table == table) & ~gold]
    stated = chi.table.isin(["4", "5"])
    for method in ("jackknife", "delta", "naive"):
        yield "Chi 4 and 5", method.capitalize(), chi[stated & (chi.method == method)]
    yield "Chi 6, comparable", "Both", chi[~stated]


def reproduction():
    for tables, what, cells in published_groups():
        cells = cells.dropna(subset="published_coverage")
        coverage, length = agreeing(cells)
        yield {
            "Tables": tables,
            "Interval": what,
            "Cells": len(cells),
            "Mean coverage": f"{cells.coverage.mean():.3f}",
            "Published": f"{cells.published_coverage.mean():.3f}",
            "Length ratio": length_ratio(cells),
            "Coverages that agree": coverage.sum(),
            "Lengths that agree": length.sum() if length_ratio(cells) else "",
        }


def skewed():
    cells = read("tables_kang_skewed").query("measure == 'vus'")
    for method, own in cells.groupby("method", sort=False):
        yield {"Interval": method} | {
            name: ", ".join(f"{value:.2f}" for value in own[own.logs == logs].coverage)
            for name, logs in (("Raw values", False), ("Logs", True))
        }


def calibration():
    cells = pd.concat(read(f"calibration_{p}") for p in ("kang", "fallible", "hsieh", "lognormal"))
    for group, design in {
        "apart": "Kang 1 and 2: three classes, well apart",
        "overlapping": "Kang 3 and 4: three classes that overlap",
        "fallible": "Kang 3 and 4, with a reference that is 15% wrong",
        "common": "Hsieh I to III: 100 subjects at prevalence 0.5, 200 at 0.3",
        "rare": "Hsieh I to III: 200 subjects at prevalence 0.1",
        "lognormal": "Kang 1 and 2 made lognormal, with Box-Cox",
    }.items():
        own = cells[cells.group == group]
        yield {
            "Design": design,
            "Cells": len(own),
            "Studies in each": span(own.n_studies, 0),
            "Coverage of the difference": span(own.coverage),
            "Of each test": span(own.filter(regex=SINGLES).stack()),
            "Length ratio": length_ratio(own),
        }


def papers():
    default = read("calibration_kang").assign(method="Posterior")
    for config, cells in pd.concat([default, read("calibration_papers")]).groupby("config"):
        yield {"Configuration": config} | {
            method: f"{span(own.coverage)} ({own.length.mean():.2f})"
            for method, own in cells.groupby("method", sort=False)
        }


def beyond():
    warned = read("calibration_warning").set_index("data").warning_rate.map("{:.2f}".format)
    for _, cell in read("calibration_beyond").iterrows():
        yield {
            "Design": titled(cell.design),
            "Studies": cell.n_studies,
            "Coverage of the difference": f"{cell.coverage:.2f}" * (cell.design != "one test"),
            "Of each test": ", ".join(f"{v:.2f}" for v in cell.filter(regex=SINGLES).dropna()),
            "Fits that warn": warned.get(cell.design, ""),
        }


def shortfalls():
    cells, warned = read("calibration_hsieh"), read("calibration_warning").set_index("data")
    wanted = np.where(cells.group == "rare", 0.90, 0.92)
    cells["single"] = cells.filter(regex=SINGLES).min(axis=1)
    for cell in cells[(cells.coverage < wanted) | (cells.single < 0.90)].itertuples():
        name = (
            f"Hsieh {cell.table}, correlations {cell.rho_diseased} and {cell.rho_healthy}, "
            f"n = {cell.n}, prevalence {cell.prevalence}"
        )
        yield {
            "Cell": name,
            "Coverage of the difference": f"{cell.coverage:.3f}",
            "Its bias": f"{cell.bias:+.2f}",
            "Lowest coverage of a test": f"{cell.single:.3f}",
            "Fits that warn": f"{warned.warning_rate[name]:.2f}",
        }


def labelled():
    for design, cells in read("calibration_labelled").groupby("design", sort=False):
        least = cells.groupby("method", sort=False).coverage.min()
        yield {"Design": titled(design)} | least.map("{:.2f}".format).to_dict()


def corrections():
    wrong = read("verification_wrong_models").set_index(["correction", "wrong_model"]).bias
    for name, cells in read("verification_coverage").groupby("correction", sort=False):
        yield {
            "Correction": name.upper(),
            "Coverage, both models right": span(cells.coverage, 3),
            "Bias, disease model wrong": f"{wrong[name, 'disease']:+.3f}",
            "Bias, verification model wrong": f"{wrong[name, 'verification']:+.3f}",
        }


def nonignorable():
    for name, cells in read("verification_nonignorable").groupby("estimator", sort=False):
        yield {"Estimator": "Ratings" if name == "ordinal" else name[:3].upper() + name[3:]} | {
            f"Bias, `nonignorable={cell.assumed:g}`": f"{cell.bias:+.3f}"
            for cell in cells.itertuples()
        }


def sparse():
    for design, cells in read("boundary_sparse").groupby("design", sort=False):
        default, area = cells.method == "auto", cells.measure != "Sensitivity"
        ratios = cells[default & area].length.to_numpy() / cells[~default & area].length.to_numpy()
        yield {
            "Design": design,
            "Coverage, AUC or VUS": span(cells[default & area].coverage),
            "Coverage, sensitivity": span(cells[default & ~area].coverage),
            "Length, AUC or VUS": span(cells[default & area].length),
            "Length over the jackknife's": span(ratios),
            "The jackknife's coverage": span(cells[~default & area].coverage),
        }


def assays():
    for cell in read("assays_coverage").itertuples():
        name = titled(cell.case) + " below a limit" * cell.case.endswith("healthy")
        yield {
            "Case": name,
            "Handling": cell.handling,
            "Tests": f"{cell.first_test:.2f}, {cell.second_test:.2f}",
            "Difference": f"{cell.difference:.2f}",
            "Prevalence": f"{cell.prevalence:.2f}",
            "Length, difference": f"{cell.length:.3f}",
        }


def semiparametric_simulated():
    for design, cells in read("semiparametric_simulated").groupby("design", sort=False):
        paired = cells.test.str.contains(" - ")
        yield {
            "Design": design,
            "Coverage of a test": span(cells[~paired].coverage),
            "Of the difference": span(cells[paired].coverage),
            "Length, difference": span(cells[paired].length),
        }


def borderline():
    for cell in read("semiparametric_borderline").itertuples():
        yield {
            "Errors that are on borderline subjects": f"{cell.borderline_share:.0%}",
            "Coverage of a test": f"{cell.coverage_test:.2f}",
            "Its bias": f"{cell.bias_test:+.2f}",
            "Coverage of the difference": f"{cell.coverage_difference:.2f}",
        }


def latent_class():
    for _, cell in read("latent_class_coverage")[::-1].iterrows():
        row = {"Truth": f"{titled(cell.truth)}, {cell.subjects} subjects, {cell.tests} tests"}
        row |= {"`dependence`": cell.dependence, "Studies": cell.studies}
        for name in ("sensitivity", "specificity", "prevalence"):
            row[titled(name)] = f"{cell[f'least_coverage_{name}']:.2f}"
        yield row | {"Length, sensitivity": f"{cell.length_sensitivity:.2f}"}


def clusters():
    table = read("clusters_coverage")
    for name, cells in table.groupby("estimator", sort=False):
        for correlation, own in cells.groupby("correlation"):
            yield {"Estimator": name, "Correlation": correlation} | {
                f"{cell.clusters} clusters": f"{cell.clustered:.2f} ({cell.ignored:.2f})"
                for cell in own.sort_values("clusters").itertuples()
            }


def noise():
    files = sorted((ROOT / "benchmarks" / "results").glob("noise_*.csv"))
    for cells in (read(file.stem) for file in files):
        worst = cells.loc[cells.rejected.idxmax()]
        yield {
            "Estimator": worst.estimator.replace("a leaning label", "a differential label"),
            "Studies": cells.studies.max(),
            "P-values": len(cells),
            "Mean rate": f"{cells.rejected.mean():.3f}",
            "Highest rate": f"{worst.rejected:.3f}",
        }


def _covered(row, columns):
    return {
        title: f"{row[f'coverage_{name}']:.2f} ({row[f'length_{name}']:.2f})"
        for title, name in columns.items()
    }


_RATES = {"Sensitivity": "sensitivity", "Specificity": "specificity"}


def field_herds():
    for _, row in read("field_herds").iterrows():
        design = {
            "Herds": row.herds,
            "Prevalence": row.prevalence,
            "Free of disease": "a third" * row.free,
        }
        yield design | _covered(
            row, _RATES | {"Overall prevalence": "overall", "A herd's prevalence": "herd"}
        )


def field_assay():
    columns = {
        "Its AUC": "auc",
        "Youden's cut-off": "youden",
        "Cut-off at specificity 0.95": "specific",
    }
    for _, row in read("field_assay").iterrows():
        yield (
            {"Design": row.design} | _covered(row, columns) | {"AUC's bias": f"{row.bias_auc:+.3f}"}
        )


def field_dependence():
    for _, row in read("field_dependence").iterrows():
        yield {"True prevalence": row.prevalence} | _covered(
            row, _RATES | {"Prevalence": "prevalence"}
        )


def covariates_coverage():
    for _, row in read("covariates_coverage").iterrows():
        of = {"age": "20 years", "man": "Men"}[row.covariate]
        yield {"Design": row.cell, "Odds ratio of": of, "Studies": row.studies} | {
            title: f"{row[f'{key}_coverage']:.2f} ({row[f'{key}_odds_ratio']:.2f})"
            for title, key in (("rocmix", "rocmix"), ("Naive regression", "naive"))
        }


def covariates_speed():
    for _, row in read("covariates_speed").iterrows():
        yield {key.title(): f"{row[key]:,.0f}" for key in ("tests", "villages", "subjects")} | {
            "With age (s)": f"{row.with_age:.1f}",
            "Over the time without": f"{row.ratio:.1f}",
        }


def survey_coverage():
    columns = {"AUC": "auc", "Difference": "difference", "Prevalence": "prevalence"}
    for _, row in read("survey_coverage").iterrows():
        name = row.estimator + ", without the design" * (not row.weighted)
        yield {"Estimator": name, "Samples": row.samples} | _covered(row, columns)


def survey_few_units():
    for design, cells in read("survey_few_units").groupby("design", sort=False):
        yield {"Analysed as": design} | {
            f"{cell.units} units": f"{cell.coverage:.2f} ({cell.warned:.0%})"
            for cell in cells.itertuples()
        }


def prevalence_table():
    designs = read("prevalence_table").sort_values("sample", ascending=False, kind="stable")
    for (sample, p), cells in designs.groupby(["sample", "prevalence"], sort=False):
        least = cells[["group", "difference", "ratio"]].min()
        yield {"Strata": sample, "Prevalence": f"{p:g}"} | {
            **{name.capitalize(): f"{share:.2f}" for name, share in least.items()},
            "Length, group": f"{cells.width.mean():.2f}",
        }


def survey_prevalence():
    for name in ("survey_prevalence", "survey_panels"):
        for method, cells in read(name).groupby("method", sort=False):
            yield {"Method": method} | {
                f"Prevalence {truth:g}": f"{own.coverage.min():.2f} ({own.length.mean():.3f})"
                for truth, own in cells.groupby("prevalence")
            }


def cross_validation():
    for part in ("targets", "others", "fallible"):
        for cell in read(f"cross_validation_{part}").to_dict("records"):
            row = {"Design": titled(cell["design"]), "Subjects": cell["subjects"]}
            row["Studies"] = cell["studies"]
            for name in ("first", "second", "difference"):
                row[titled(name)] = f"{cell[name]:.2f} ({cell[f'{name}_plain']:.2f})"
            yield row


def subgroups():
    names = {"auc": "AUC", "precision": "Average precision"}
    for measure in ("auc", "sensitivity", "precision", "prevalence"):
        for cell in read(f"subgroups_{measure}").itertuples():
            cases = f"{cell.fewest} to {cell.most}" if cell.most > cell.fewest else cell.most
            varied = cell.share if measure == "prevalence" else cell.auc
            yield {
                "Measure": names.get(measure, titled(measure)),
                "Groups": f"{cell.groups}" + ", survey" * cell.survey,
                "Cases in each": cases,
                "AUC, or proportion of cases": f"{varied:g}"
                + f" ± {cell.spread:g}" * (cell.spread > 0),
                "Intervals": cell.intervals,
                "Coverage of the mean": f"{cell.coverage:.3f} ({cell.coverage_se:.3f})",
                "The test rejects": f"{cell.rejected:.3f} ({cell.rejected_se:.3f})",
            }


def sites():
    for measure, name in {"auc": "AUC", "sensitivity": "Sensitivity", "slope": "Slope"}.items():
        for _, cells in read(f"sites_{measure}").groupby(["sites", "fewest"], sort=False):
            cell = cells.iloc[0]
            row = {"Measure": f"{name} of {cell.typical:g}", "Sites": cell.sites}
            row["Cases in each"] = f"{cell.fewest} to {cell.most}"
            for each in cells.itertuples():
                row[f"τ = {each.tau:g}"] = f"{each.prediction:.2f} ({each.textbook:.2f})"
            yield row | {"Coverage of the pooled value": f"{cells.pooled.mean():.2f}"}


def readers_level():
    for name in ("readers_level", "readers_partial"):
        for (truth, layout), cells in read(name).groupby(["truth", "layout"], sort=False):
            row = {"Truth": truth, "Layout": layout, "Cases": cells.cases.max()}
            row["Studies"] = span(cells.studies, 0)
            yield row | {f"{c.readers} readers": f"{c.rejected:.3f}" for c in cells.itertuples()}


def readers_planning():
    for cell in read("readers_planning").itertuples():
        yield {
            "Layout": cell.layout,
            "Difference": f"{cell.difference:g}",
            "Margin": "None" if np.isnan(cell.margin) else f"{cell.margin:g}",
            "Readers": cell.readers,
            "Cases": cell.cases,
            "Planned power": f"{cell.power:.3f} ({cell.power_low:.3f}, {cell.power_high:.3f})",
            "Succeeded": f"{cell.succeeded:.3f}",
        }


def readers_measures():
    for measure, cells in read("readers_measures").groupby("measure", sort=False):
        yield {"Measure": f"`{measure}`"} | {
            f"{c.prevalence:.0%} of {c.subjects:,}": f"{min(c.first, c.second, c.difference):.2f}"
            for c in cells.itertuples()
        }


def audit():
    for estimator, designs in read("audit").groupby("estimator", sort=False):
        verdicts = designs.verdict.value_counts()
        yield {
            "Estimator": AUDITED[estimator],
            "Designs": len(designs),
            "Studies": designs.studies.sum(),
            **{titled(name): verdicts.get(name, 0) for name in ("passed", "undecided", "flagged")},
            "Coverage": f"{1 - designs.missed.sum() / designs.intervals.sum():.3f}",
            "Silent misses": f"{designs.silent.sum() / designs.intervals.sum():.3f}",
            "Studies that warn": f"{(designs.warned / designs.studies).mean():.0%}",
        }


def readers_together():
    for cell in read("readers_together").itertuples():
        yield {
            "Method": cell.method,
            "Healthy and diseased": f"{cell.healthy} and {cell.diseased}",
            "Studies": cell.studies,
            "Ordinary limits": f"{cell.unadjusted:.2f}",
            "`simultaneous`": f"{cell.all:.3f}",
            "After `against`": f"{cell.against:.3f}",
        }
