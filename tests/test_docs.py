"""The manual, the docstrings and the layout of the package."""

import ast
import graphlib
import importlib.util
import inspect
import re
import runpy
import subprocess
import sys

import pytest
import render
from helpers import ROOT, slow_where
from numpy.testing import assert_allclose

import rocmix
from benchmarks.tools import mutations, summarize
from rocmix._intervals import auto

SLOW_PAGES = ("field-study", "prediction-model", "reproduction", "three-classes", "simulation")
FLOORS = [
    "_checks _findings _linalg _rounding _storage _types _version",
    "_beliefs _study _distributions _logistic _parallel _tables",
    "_measures _documents",
    "_inference",
    "_factors _designs",
    "_intervals",
    "_reports _prevalence",
    "_models _readers _responses",
    "datasets _sweeps _ways _correction metrics",
    "simulation plot",
    "_migration",
]


def decimals(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


def words(text):
    return re.findall(r"[A-Za-z]+", text)


@pytest.mark.parametrize(
    "page",
    slow_where(
        [page for page in render.PAGES if "```python" in page.read_text("utf-8")],
        lambda page: page.stem in SLOW_PAGES,
    ),
    ids=lambda page: page.name,
)
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch):
    """Random draws may differ between platforms, so numbers need only be close."""
    monkeypatch.chdir(tmp_path)
    for block, printed in render.run_page(page):
        shown = block[2] or ""
        assert words(printed) == words(shown)
        assert_allclose(decimals(printed), decimals(shown), rtol=0.03, atol=0.015)
    for picture in tmp_path.glob("*.png"):
        assert (render.DOCS / "images" / picture.name).exists()


@pytest.mark.slow
def test_mypy_accepts_the_manual_and_rejects_a_misspelt_option(tmp_path):
    pytest.importorskip("mypy")
    for page in render.PAGES:
        code = "".join(block[1] for block in render.BLOCK.finditer(page.read_text("utf-8")))
        (tmp_path / f"page_{page.stem.replace('-', '_')}.py").write_text(code, "utf-8")
    wrong = "import rocmix\nrocmix.GaussianMixtureROC2(covariance_type='ful')\n"
    (tmp_path / "wrong.py").write_text(wrong)
    options = ["--allow-untyped-defs", "--allow-redefinition", "--follow-imports=silent"]
    command = [sys.executable, "-m", "mypy", *options, *map(str, tmp_path.glob("*.py"))]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = [line for line in printed.splitlines() if ": error:" in line]
    assert len(errors) == 1 and "wrong.py" in errors[0], printed


def test_the_tour_finds_the_hidden_diagnosis(capsys):
    runpy.run_path(str(ROOT / "docs" / "examples" / "tour.py"))
    printed = capsys.readouterr().out
    naive, honest, verified, truth = map(decimals, re.findall(r"\nx0  .*", printed)[:4])
    assert truth[0] < naive[2] and all(own[2] < truth[0] < own[3] for own in (honest, verified))
    assert verified[3] - verified[2] < 0.75 * (honest[3] - honest[2])
    kang = decimals(re.search(r"x0 - x1.*", printed)[0])
    assert kang[2] < 0.997650 - 0.743529 < kang[3]
    assert "0.787" in printed


@pytest.mark.parametrize("page", render.PAGES, ids=lambda page: page.name)
def test_links_and_commands_lead_somewhere(page):
    text = page.read_text("utf-8")
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", render.BLOCK.sub("", text)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for script in re.findall(r"python (\S+\.py)", text):
        assert (ROOT / script).exists(), script
    for module in re.findall(r"python -m (benchmarks[\w.]+)", text):
        assert (ROOT / (module.replace(".", "/") + ".py")).exists(), module


@pytest.mark.parametrize("page", render.PAGES, ids=lambda page: page.name)
def test_measured_tables_match_the_result_files(page):
    text = page.read_text("utf-8")
    assert summarize.filled(text) == text


def test_the_index_of_benchmarks_names_every_script():
    sections = (ROOT / "benchmarks" / "README.md").read_text("utf-8").split("\n## ")
    for script in (ROOT / "benchmarks").glob("*/*.py"):
        (section,) = (each for each in sections if each.startswith(f"`{script.parent.name}/`"))
        assert re.search(rf"`{script.stem}(\.py)?`", section), script


def test_the_example_files_are_those_that_their_script_makes(tmp_path):
    runpy.run_path(str(render.DOCS / "examples" / "make_data.py"))["write_all"](tmp_path)
    for file in (render.DOCS / "data").iterdir():
        assert file.read_text("utf-8") == (tmp_path / file.name).read_text("utf-8")


def test_every_public_object_has_an_example():
    for module in (rocmix, rocmix.metrics, rocmix.plot, rocmix.datasets, rocmix.simulation):
        assert f"   {module.__name__}\n" in (render.DOCS / "reference.md").read_text("utf-8")
        for name in module.__all__:
            member = getattr(module, name)
            assert inspect.ismodule(member) or "Examples\n--------\n" in inspect.getdoc(member), (
                name
            )


def test_imports_never_run_upward():
    floor = {name: i for i, names in enumerate(FLOORS) for name in names.split()}
    for file in (ROOT / "rocmix").rglob("*.py"):
        parts = file.relative_to(ROOT).with_suffix("").parts
        if parts[1] == "__init__":
            continue
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = "." * node.level + (node.module or node.names[0].name)
                imported = importlib.util.resolve_name(name, ".".join(parts[:-1])).split(".")[1]
                assert floor[imported] <= floor[parts[1]], f"{file.name} imports {imported}"


def modules_imported_by(file):
    """Those of the package, at any depth of the file, and for type checking too."""
    package = ".".join(file.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                path = ROOT.joinpath(*source.split("."))
                choices = [
                    file
                    for module in (path / alias.name, path)
                    for file in (module.with_suffix(".py"), module / "__init__.py")
                ]
                yield next(choice for choice in choices if choice.exists())


def test_no_models_folder_imports_anothers():
    """A file in a family or a model's folder may import from no such folder beside its own."""
    models = ROOT / "rocmix" / "_models"
    folders = {file.parent for file in models.rglob("*.py")} - {models}
    expected = {"mixture", "latent_class", "semiparametric", "imperfect", "verification"}
    assert {folder.name for folder in folders} >= expected
    for folder in folders:
        for file in folder.glob("*.py"):
            for imported in modules_imported_by(file):
                other = imported.parent
                if other in folders:
                    above_or_below = folder.is_relative_to(other) or other.is_relative_to(folder)
                    assert above_or_below, f"{file} imports {imported}"


def test_imports_form_no_circle():
    files = (ROOT / "rocmix").rglob("*.py")
    imports = {file: set(modules_imported_by(file)) for file in files}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_nothing_tests_the_type_of_a_strategy():
    strategies = "|".join(kind.__name__ for kind in auto.BUILT_IN)
    for file in (ROOT / "rocmix").rglob("*.py"):
        tested = re.findall(r"is(?:instance|subclass)\([^,]+, ([^)]*)\)", file.read_text("utf-8"))
        if file.name != "_migration.py":  # which knows what each class once stored
            assert not re.search(rf"\b({strategies})\b", " ".join(tested)), file.name


def test_tools_ask_the_model_and_never_test_its_type():
    for folder in ("plot", "datasets", "_sweeps", "_reports"):
        for file in (ROOT / "rocmix" / folder).glob("*.py"):
            tested = re.findall(r"isinstance\([^,]+, ([^)]*)\)", file.read_text("utf-8"))
            assert not re.search(r"Model|ROC|VUS|Estimator", " ".join(tested)), file.name


def test_every_deliberate_break_still_matches_the_source():
    for breaks in mutations.read_breaks().values():
        for _, file, right, _ in breaks:
            assert right in (ROOT / "rocmix" / file).read_text("utf-8"), (file, right)


def test_every_citation_has_an_entry():
    entries = " ".join((render.DOCS / "bibliography.md").read_text("utf-8").split()).split(" - ")
    cited = re.compile(r"(\w[\w-]+)(?:'s)?(?: et al\.| and others)? \(?((?:19|20)\d\d)[);]")
    for file in [*render.PAGES, *(ROOT / "rocmix").rglob("*.py")]:
        text = " ".join(file.read_text("utf-8").split())
        for author, year in cited.findall(text):
            if author.istitle() and file.stem not in ("bibliography", "works"):
                heads = (entry.partition(f"({year})") for entry in entries)
                assert any(author in head and found for head, found, _ in heads), (author, year)
