"""Time the reading of plain numbers against an earlier release, in one run.

git archive 1ad8d12 | tar -x -C "$folder"
RELEASE="$folder" python benchmarks/reading.py --full
"""

import json
import os
import subprocess
import sys

from common import HERE, parse_arguments, report

PROGRAM = """
import json, sys, timeit, numpy as np, pandas as pd, rocmix
n, rng = int(sys.argv[1]), np.random.default_rng(0)
y = rng.integers(2, size=n)
X = rng.normal(size=(n, 2)) + y[:, None]
tables = {
    "measurements": X,
    "ratings": np.digitize(X, [0, 0.5, 1, 1.5]),
    "numbers as text": pd.DataFrame(X.round(4).astype(str)),
}
reader = rocmix.EmpiricalROC()._reader(lambda *classes: classes)
time = lambda table: min(timeit.repeat(lambda: reader.read(table, y, None), number=1, repeat=5))
print(json.dumps({name: time(table) for name, table in tables.items()}))
"""


def seconds(folder, n_rows):
    command = [sys.executable, "-c", PROGRAM, str(n_rows)]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def ratios(n_rows):
    folders = os.environ["RELEASE"], HERE.parent
    runs = [[seconds(folder, n_rows) for folder in folders] for _ in range(2)]
    for table in runs[0][0]:
        before, now = (min(run[side][table] for run in runs) for side in (0, 1))
        yield {"table": table, "rows": n_rows, "release": before, "now": now, "ratio": now / before}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["ratios"])
    report("reading", ratios(1_000_000 if arguments.full else 100_000), arguments.full)
