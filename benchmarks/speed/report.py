"""The time of a saved report, against that of the intervals and figures in it, in the same run.

    python -m benchmarks.speed.report

The studies are simulated. The target is a ratio of at most 2.
"""

import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import rocmix as rm
from rocmix._intervals.compute import Request
from rocmix.plot import _report


def models():
    X, _, y = rm.datasets.hsieh(1, 1000).sample(0)
    patterns = rm.datasets.BinaryDesign([0.95, 0.8, 0.85], 0.9, [700, 300]).sample(0).X
    yield "A yes/no test", rm.two_by_two(90, 20, 10, 380, random_state=0)
    yield "Two markers", rm.EmpiricalROC(random_state=0).fit(X, y)
    yield "Three tests, no reference", rm.LatentClassROC(dependence="none").fit(patterns)


@contextmanager
def timed(owner, name, spent):
    """Add the processor time of each call of this function to the list."""
    function = getattr(owner, name)

    def wrapper(*arguments):
        start = time.process_time()
        value = function(*arguments)
        spent.append(time.process_time() - start)
        return value

    setattr(owner, name, wrapper)
    try:
        yield
    finally:
        setattr(owner, name, function)


def main():
    warnings.simplefilter("ignore", rm.ReliabilityWarning)
    for study, model in models():
        spent = []
        folder = tempfile.TemporaryDirectory()
        with folder, timed(Request, "answer", spent), timed(_report, "_image", spent):
            start = time.process_time()
            model.summary().save_html(Path(folder.name) / "report.html")
            total = time.process_time() - start
        print(f"{study}: {total:.2f} s, {total / sum(spent):.2f} times its intervals and figures")


if __name__ == "__main__":
    main()
