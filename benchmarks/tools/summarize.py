"""Write the manual's measured tables, and its one measured plot, from the files in results/.

    python -m benchmarks.tools.summarize

A page marks a table's place with `<!-- table: name -->` and `<!-- end -->`.
"""

import re

import pandas as pd

from benchmarks.tools.manual_tables import calibration, real, rules, simulated, timed, verified
from benchmarks.tools.manual_tables.results import ROOT, read

PLACE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
TABLES = (
    vars(calibration) | vars(real) | vars(rules) | vars(simulated) | vars(timed) | vars(verified)
)


def markdown(rows):
    table = pd.DataFrame(rows).fillna("")
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def filled(text):
    return PLACE.sub(lambda at: at[1] + markdown(TABLES[at[2]]()) + at[3], text)


def draw(file):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
    styles = {"Kang": ("o", "#0072B2"), "Hsieh": ("s", "#D55E00"), "Chi": ("^", "#009E73")}
    for paper, (marker, colour) in styles.items():
        cells = read(f"tables_{paper.lower()}")
        cells = cells[~cells.table.str.contains("comparable")]
        style = {"marker": marker, "color": colour, "s": 12, "alpha": 0.6, "linewidths": 0}
        left.scatter(cells.published_coverage, cells.coverage, label=paper, **style)
        right.scatter(cells.published_length, cells.length, **style)
    right.set(xscale="log", yscale="log")
    for ax, what in ((left, "coverage"), (right, "mean length")):
        ax.axline((0.5, 0.5), (1, 1), color="#777777", linewidth=0.8, zorder=0)
        ax.set(xlabel=f"Published {what}", ylabel=f"Our {what}")
    left.legend(frameon=False, markerscale=2)
    figure.savefig(file, dpi=80)


if __name__ == "__main__":
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
    draw(ROOT / "docs" / "images" / "reproduction.png")
