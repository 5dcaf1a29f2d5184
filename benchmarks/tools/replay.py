"""Show whether a table that was measured with an earlier commit still holds, without a full run.

    python -m benchmarks.tools.replay d6d94c9 coverage.mixtures kang hsieh --studies 2

The first studies of each cell are simulated twice, from the same seeds: by that commit's package
and by this checkout's. Where their estimates, limits and warnings agree, so would the table. It
serves the parts that go through `run_cell`, and saves nothing.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import HERE, report


def studies_by_cell(folder, script, options):
    """Run a script on the package in the folder, and return the outcomes in its checkpoints."""
    shutil.copytree(HERE, folder / "benchmarks", ignore=shutil.ignore_patterns(".checkpoints"))
    command = [sys.executable, "-m", f"benchmarks.{script}", "--full", *options]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return {
        file.stem: [
            outcome
            for line in file.read_text("utf-8").splitlines()[1:]
            for outcome in json.loads(line)["outcomes"]
        ]
        for file in sorted(folder.glob("benchmarks/.checkpoints/*.jsonl"))
    }


def largest_move(old, new):
    """Return the largest change in an estimate or a limit, over the old interval's length."""
    if "error" in old or "error" in new:
        return 0.0 if old.keys() == new.keys() else np.inf
    before, after = (np.array(each["rows"], dtype=float)[:, :3] for each in (old, new))
    lengths = np.maximum(before[:, 2:] - before[:, 1:2], 1e-12)
    return float((np.abs(after - before) / lengths).max())


def compared(commit, script, options):
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        archive = subprocess.check_output(["git", "archive", commit, "rocmix"], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        shutil.copytree(HERE.parent / "rocmix", Path(new) / "rocmix")
        before, after = (studies_by_cell(Path(each), script, options) for each in (old, new))
    if not before:
        raise SystemExit(f"Those parts of {script} keep no checkpoints. Run them in full.")
    for cell, outcomes in before.items():
        pairs = list(zip(outcomes, after[cell], strict=True))
        yield {
            "cell": cell,
            "results": len(pairs),
            "largest_move": max(largest_move(*pair) for pair in pairs),
            "warnings_changed": sum(a.get("warned") != b.get("warned") for a, b in pairs),
        }


if __name__ == "__main__":
    if len(sys.argv) < 3 or "--studies" not in sys.argv:
        raise SystemExit(__doc__)
    report("replay", compared(sys.argv[1], sys.argv[2], sys.argv[3:]), save=False)
