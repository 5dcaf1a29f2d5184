"""What the benchmarks share."""

import argparse
import csv
import re
import zlib
from dataclasses import asdict
from pathlib import Path

from rocmix.simulation import simulate

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results"
SHARED = HERE.parent.parent / "shared"


def parse_arguments(description, parts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; the default is all")
    parser.add_argument("--full", action="store_true", help="full sizes, saved in results/")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--studies", type=int, help="stop a cell at this many studies")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(parts)}")
    arguments.parts = arguments.parts or list(parts)
    return arguments


def run_cell(name, estimator, design, n_studies, arguments, **options):
    """Simulate one cell, seeded by its name. A full run goes on from its checkpoint."""
    file = HERE / ".checkpoints" / (re.sub(r"[^\w.]+", "_", name) + ".jsonl")
    finished = len(file.read_text().splitlines()) - 1 if arguments.full and file.exists() else 0
    return simulate(
        estimator,
        design,
        min(n_studies, max(arguments.studies or n_studies, finished)),
        random_state=zlib.crc32(name.encode()),
        n_jobs=arguments.jobs,
        checkpoint=file if arguments.full else None,
        **options,
    )


def figures(performance):
    return {k: v for k, v in asdict(performance).items() if k not in ("test", "method", "measure")}


def report(name, rows, save):
    """Print rows as they come, and save them as results/<name>.csv."""
    kept = []
    for row in rows:
        kept.append({k: float(f"{v:.5g}") if isinstance(v, float) else v for k, v in row.items()})
        print(
            " ".join(f"{k}={v}" for k, v in kept[-1].items() if not k.endswith("_se")), flush=True
        )
    if save and kept:
        with (RESULTS / f"{name}.csv").open("w", newline="") as file:
            header = list(dict.fromkeys(key for row in kept for key in row))
            writer = csv.DictWriter(file, header, lineterminator="\n")
            writer.writeheader()
            writer.writerows(kept)
    return kept


def published(file, *keys):
    """Return a paper's cells by the given columns, or nothing where the table is absent."""
    path = SHARED / "reference" / file
    if not path.exists():
        print(f"Skipping the published figures: {file} is not here.")
        return {}
    with path.open() as lines:
        return {
            tuple(_number(row[key]) for key in keys): {
                f"published_{name}": float(row[name])
                for name in ("coverage", "length")
                if row[name]
            }
            for row in csv.DictReader(lines)
        }


def _number(text):
    try:
        return float(text)
    except ValueError:
        return text


def true_start(design):
    """Start EM at the truth, which no user can do. Label every run that uses it "true start"."""
    return {
        "weights_init": design.sizes / design.sizes.sum(),
        "means_init": design.means,
        "covariances_init": design.covariances,
    }
