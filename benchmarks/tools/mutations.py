"""Break the package on purpose, one formula at a time, and require a test to notice.

    python -m benchmarks.tools.mutations              # every break; some minutes
    python -m benchmarks.tools.mutations sampler em   # some groups

The breaks are listed in `mutations.txt`. Each is made in a copy of the package, and the script
exits with an error if one passes its tests or no longer matches the source.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import HERE, parse_arguments, report


def read_breaks():
    """Return (tests, file, right code, wrong code) by group."""
    groups = {}
    for line in (HERE / "tools" / "mutations.txt").read_text("utf-8").splitlines():
        if line.startswith("["):
            group, tests = line[1:].split("] ")
        elif line and not line.startswith("#"):
            groups.setdefault(group, []).append((tests.split(), *line.split(" :: ")))
    return groups


def first_failure(copy, tests, file, right, wrong):
    """Return the name of the first test that fails under the break, or "" if none does."""
    path = copy / "rocmix" / file
    source = path.read_text("utf-8")
    if right not in source:
        raise SystemExit(f"{file} no longer holds {right!r}. Update mutations.txt.")
    path.write_text(source.replace(right, wrong), "utf-8")
    files = [next(copy.glob(f"tests/**/test_{name}.py")) for name in tests]
    command = [sys.executable, "-B", "-m", "pytest", "-xq", "--tb=no", "-m", "", *files]
    environment = os.environ | {"PYTHONPATH": str(copy), "COLUMNS": "300"}
    printed = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    path.write_text(source, "utf-8")
    failed = [line for line in printed.stdout.splitlines() if line.startswith("FAILED ")]
    return failed[0].split("::")[1].split("[")[0].split(" ")[0] if failed else ""


def outcomes(groups, names):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy"
        shutil.copytree(HERE.parent, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
        for name in names:
            tests, file, right, _ = groups[name][0]
            if failing := first_failure(copy, tests, file, right, right):
                raise SystemExit(f"{failing} fails with no break, so it would seem to catch all.")
            for tests, file, right, wrong in groups[name]:
                caught_by = first_failure(copy, tests, file, right, wrong)
                yield {"group": name, "file": file, "wrong": wrong, "caught_by": caught_by}


if __name__ == "__main__":
    groups = read_breaks()
    arguments = parse_arguments(__doc__, groups)
    rows = report("mutations", outcomes(groups, arguments.parts), save=False)
    missed = sum(not row["caught_by"] for row in rows)
    print(f"{len(rows) - missed} of {len(rows)} breaks failed a test.")
    sys.exit(missed > 0)
