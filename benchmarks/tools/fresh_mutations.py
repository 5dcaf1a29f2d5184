"""Break numerical lines that are chosen at random, and count how many the tests catch.

    python -m benchmarks.tools.fresh_mutations

Each break swaps one arithmetic operator. The tests nearest to its file run first, then all others.
"""

import ast
import random
import shutil
import tempfile
from pathlib import Path

from benchmarks.common import HERE, parse_arguments, report
from benchmarks.tools.mutations import first_failure

SEED = 20261225
SWAPS = {ast.Add: ("+", "-"), ast.Sub: ("-", "+"), ast.Mult: ("*", "/"), ast.Div: ("/", "*")}

# By the start of a numerical file's path: the tests to run first.
NEAREST = {
    "_inference": "factors sampler mixture posterior assays",
    "_factors": "factors mixed_factors mixture assays latent_class_values sampler",
    "_distributions": "measures classifier_measures reference_values",
    "_measures": "measures classifier_measures",
    "_intervals/subgroups": "subgroup_mean subgroups subgroup_faults",
    "_intervals": "contrasts intervals one_answer clusters",
    "_readers": "readers reader_plans",
    "_study/sampling": "survey_design intervals clusters",
    "_models/latent/model.py": "mixture posterior",
    "_models/latent/mixture": "pivots diagnostics mixture",
    "_models/latent/latent_class": "latent_class_values latent_class latent_subgroups field_study",
    "_models/conditional/semiparametric": "semiparametric_sampler semiparametric",
    "_models/conditional": "imperfect_sampler imperfect planning",
    "_models/verification": "verification boundary own_classifiers",
}
WORDS = ("description", "estimator", "inputs", "base", "diagnostics", "formats")


def candidates():
    """Yield (file, line, the line broken) for each operator in a function, outside any text."""
    for path in sorted((HERE.parent / "rocmix").rglob("*.py")):
        file = path.relative_to(HERE.parent / "rocmix").as_posix()
        if not file.startswith(tuple(NEAREST)) or any(word in path.stem for word in WORDS):
            continue
        source = path.read_text("utf-8")
        lines = source.splitlines()
        functions = (f for f in ast.walk(ast.parse(source)) if isinstance(f, ast.FunctionDef))
        for node in dict.fromkeys(node for function in functions for node in ast.walk(function)):
            if not isinstance(node, ast.BinOp) or type(node.op) not in SWAPS:
                continue
            line, (right, wrong) = lines[node.left.end_lineno - 1], SWAPS[type(node.op)]
            at = line.find(f" {right} ", node.left.end_col_offset)
            if at > 0 and line.isascii() and 'f"' not in line and source.count(line) == 1:
                yield file, line, f"{line[:at]} {wrong} {line[at + 3 :]}"


def outcomes(n_breaks):
    names = sorted(path.stem[5:] for path in (HERE.parent / "tests").rglob("test_*.py"))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy"
        shutil.copytree(HERE.parent, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
        for file, right, wrong in random.Random(SEED).sample(list(candidates()), n_breaks):
            nearest = next(own for start, own in NEAREST.items() if file.startswith(start)).split()
            # The manual's tests would notice any change to a line that `mutations.txt` lists.
            others = [name for name in names if name not in (*nearest, "docs", "noise", "coverage")]
            caught_by = first_failure(copy, [*nearest, *others], file, right, wrong)
            yield {"file": file, "wrong": wrong.strip(), "caught_by": caught_by}


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["fresh"])
    report("fresh_mutations", outcomes(arguments.studies or 20), save=False)
