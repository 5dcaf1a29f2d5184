"""Refresh what the manual takes from the code: printed output, pictures and the API reference.

    python docs/render.py

A page's Python blocks run in order, in one namespace. A `text` block right after one is its output.
"""

import contextlib
import inspect
import io
import os
import re
import warnings
from pathlib import Path

from sklearn.base import BaseEstimator

import rocmix

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)
MODULES = [rocmix, rocmix.metrics, rocmix.plot, rocmix.datasets, rocmix.simulation]


def run_page(page):
    """Yield each block's match and what it printed."""
    namespace = {"__name__": "manual"}
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore", rocmix.ReliabilityWarning)  # printed results repeat it
            exec(block[1], namespace)
        yield block, printed.getvalue()


def public_objects(module):
    members = ((name, getattr(module, name)) for name in module.__all__)
    return {name: member for name, member in members if not inspect.ismodule(member)}


def signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}".replace("'", '"')


def sections(member):
    """Split a numpydoc docstring into its opening and its titled sections."""
    opening, *rest = re.split(r"\n\n(\w+)\n-{3,}\n", inspect.getdoc(member))
    return " ".join(opening.split()), dict(zip(rest[::2], rest[1::2], strict=True))


def entries(section, seen):
    """List a section's entries. Those that an earlier object has explained are only named."""
    lines, repeated = [], []
    for entry in re.split(r"\n(?=\S)", section.strip()):
        head, _, body = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        if body and entry in seen:
            repeated.append(f"`{name.partition('(')[0]}`")
            continue
        seen.add(entry)
        text = " ".join(body.split())
        lines.append(f"- `{name}`" + f" ({kind})" * bool(kind) + f": {text}" * bool(text))
    return lines + [f"- As above: {', '.join(repeated)}."] * bool(repeated)


def describe(name, member, seen):
    opening, parts = sections(member)
    lines = [f"### {name}", "", opening]
    if "Parameters" in parts or inspect.isfunction(member):
        lines[2:2] = [f"`{signature(name, member)}`", ""]
    methods = [
        f"{signature(key, value)}\n{sections(value)[0]}"
        for key, value in inspect.getmembers(member, inspect.isfunction)
        if inspect.isclass(member) and key[0] != "_" and value.__module__.startswith("rocmix")
    ]
    inherited = (rocmix.Measure, rocmix.IntervalMethod)
    if inspect.isclass(member) and issubclass(member, inherited) and member not in inherited:
        methods = []
    parts["Methods"] = "\n".join(method.replace("\n", "\n    ") for method in methods)
    for title in ("Parameters", "Attributes", "Methods"):
        if parts.get(title):
            lines += ["", f"{title}:", "", *entries(parts[title], seen)]
    return [*lines, ""]


def place(item):
    """Estimators come first, then strategies and measures, and last what they return."""
    name, member = item
    kinds = [BaseEstimator, rocmix.IntervalMethod, rocmix.Measure, object]
    kind = member if inspect.isclass(member) else object
    return [issubclass(kind, each) for each in kinds].index(True), name


def api_reference():
    lines = [
        "# API reference",
        "",
        "These names are public, and no others. `help(name)` adds an example to each. The page is",
        "made from the docstrings by `docs/render.py`.",
        "",
    ]
    seen = set()
    for module in MODULES:
        lines += [f"## {module.__name__}", ""]
        objects = public_objects(module)
        for name, member in sorted(objects.items(), key=place):
            lines += describe(name, member, seen)
    return "\n".join(lines)


if __name__ == "__main__":
    os.environ.setdefault("MPLBACKEND", "Agg")
    os.chdir(DOCS / "images")
    (DOCS / "api.md").write_text(api_reference(), encoding="utf-8")
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for block, printed in list(run_page(page)):
            output = f"\n```text\n{printed}```\n" * bool(printed)
            text = text.replace(block[0], f"```python\n{block[1]}```\n{output}")
        page.write_text(text, encoding="utf-8")
