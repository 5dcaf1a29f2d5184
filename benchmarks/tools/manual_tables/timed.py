"""Speed and memory."""

from .results import read, rounded


def speed():
    for row in read("speed").query("peer != 'all'").itertuples():
        yield {
            "Work": row.work,
            "Against": row.peer,
            "rocmix": rounded(row.rocmix),
            "Theirs": rounded(row.theirs),
            "Theirs over ours": rounded(row.ratio),
        }


def scale():
    for job, cells in read("scale").groupby("job", sort=False):
        yield {"Job, at its usual size": job} | {
            f"Times {cell.times}": f"{rounded(cell.seconds)} s, {cell.peak_mb:.0f} MB"
            for cell in cells.itertuples()
        }


def sampler():
    for row in read("sampler").itertuples():
        yield {
            "Study": row.study,
            "rocmix": rounded(row.rocmix),
            "Over JAGS": f"{row.over_jags:.1f}",
            "Over NumPyro": f"{row.over_nuts:.1f}",
            "Over NumPyro, already compiled": f"{row.over_compiled_nuts:.1f}",
        }


def latent_class_speed():
    for row in read("latent_class_speed").itertuples():
        numbers = {"rocmix": row.rocmix, "Theirs": row.theirs, "Ours over theirs": row.ratio}
        yield {"Work": row.work, "Against": row.peer} | {k: rounded(v) for k, v in numbers.items()}


def costs():
    for row in read("assays_speed").query("case != 'complete'").itertuples():
        case = row.case + " censored" * row.case.endswith("healthy")
        work = f"Mixture and interval, {row.subjects:,} subjects, {case} (s)"
        yield {"Work": work, "rocmix": rounded(row.seconds), "Ratio": f"{row.ratio:.1f}"}
    for row in read("clusters_cost").itertuples():
        work = (
            f"Delta, a million rows in 100,000 clusters ({'s' if row.what == 'seconds' else 'MB'})"
        )
        yield {"Work": work, "rocmix": rounded(row.clustered), "Ratio": f"{row.ratio:.1f}"}


def waits():
    for row in read("waits").itertuples():
        yield {
            "Work": row.work,
            "Case": row.case,
            "Ratio": f"{row.ratio:.1f}",
            "Largest": f"{row.most:.1f}",
        }


def imperfect_speed():
    for row in read("imperfect_speed").fillna(0).itertuples():
        yield {
            "Subjects": f"{row.subjects:,}",
            "Verified": f"{row.verified:,}",
            "Against": row.against,
            "Our time over that": f"{row.ratio:.2f}",
            "Peak MB": f"{row.megabytes:.0f}" * bool(row.megabytes),
        }


def survey_speed():
    for row in read("survey_speed").fillna(0).itertuples():
        memory = f"{row.memory:.1f}" * bool(row.memory)
        yield {"Work": row.work, "Time": f"{row.time:.2g}", "Memory": memory}
