"""The saved report, its tables and its methods paragraph."""

import base64
import pickle
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import SHORT_CHAINS, expects, may_warn

import rocmix as rm
from rocmix import datasets

NAMES = ["<script>alert(1)</script>", 'a "$5" & $6 test']
CLASSES = ["<b>well</b>", "ill"]
ESTIMATORS = [
    rm.EmpiricalROC(),
    rm.VerificationBiasedVUS(),
    rm.GaussianMixtureROC2(reference="ignore"),
    rm.ImperfectReferenceROC(),
    rm.SemiparametricROC(),
    rm.LatentClassROC(dependence="none", prior=rm.Prior(specificity=(0.8, 0.95))),
]


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(file.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def summary_of(estimator):
    design = datasets.ContinuousDesign([[0, 0], [3, 2]], np.eye(2), [60, 60])
    X, _, y = design.sample(0)
    X = pd.DataFrame(
        X > 1.2 if isinstance(estimator, rm.LatentClassROC) else X, columns=NAMES, dtype=float
    )
    X.iloc[0] = np.nan
    labels = np.array(CLASSES, dtype=object)[y]
    if not isinstance(estimator, rm.EmpiricalROC):
        labels[::3] = None
    with pytest.warns(UserWarning, match="Dropped 1 of"):
        return estimator.set_params(classes=CLASSES, random_state=7).fit(X, labels).summary()


@may_warn(SHORT_CHAINS, "The data do not show")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda each: type(each).__name__)
@pytest.mark.usefixtures("short_runs")
@pytest.mark.slow
def test_the_page_stands_alone_and_names_stay_text(estimator, tmp_path):
    summary = summary_of(estimator)
    summary.save_html(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert page.tags.isdisjoint({"script", "b", "link"})
    safest = summary.dependent_errors or summary.coarsened or summary.intervals
    if isinstance(estimator, rm.LatentClassROC):  # its tests are yes/no
        safest = summary._others[1]
    assert f"interval {safest[0].low:.3f}" in page.text.partition("Subjects")[0]
    named = CLASSES[1] if summary.coarsened else CLASSES[0]  # which has no table of classes
    for part in (*NAMES, named, "119 used, 1 dropped", "Method and assumptions", "References"):
        assert part in page.text
    assert f"rocmix {rm.__version__} with the random seed 7." in page.text
    for authors, year in re.findall(r"\((\w+)[\w .]* (\d{4})\)", summary.methods):
        assert re.search(rf"{authors} [A-Z]+[^(]*\({year}\)", page.text)
    assert len(page.sources) >= 3
    for source in page.sources:
        kind, _, data = source.partition(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(data)).tag.endswith("svg")


@pytest.mark.slow
def test_tables_export_and_a_pickle_holds_no_subjects(tmp_path):
    summary = summary_of(ESTIMATORS[-1])
    frames = summary.to_frames()
    assert frames["intervals"].estimate[0] == summary.intervals[0].estimate
    assert frames["Specificity"].test[1] == NAMES[1]
    assert frames["classes"]["By the reference"].sum() == 80
    stored = pickle.dumps(summary)
    assert b"Study" not in stored and str(pickle.loads(stored)) == str(summary)
    pickle.loads(stored).save_html(tmp_path / "report.html")
    assert len(Page(tmp_path / "report.html").sources) == 2  # the two rates


def test_a_page_can_be_saved_in_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    summary_of(ESTIMATORS[0]).save_html("~/report.html", figures=False)
    assert "How the data were read" in Page(tmp_path / "report.html").text


@may_warn("The data do not show")
def test_what_is_printed_needs_no_particular_encoding():
    X = datasets.BinaryDesign([0.9, 0.8, 0.85, 0.8], 0.9, [120, 80]).sample(0).X
    assert str(rm.LatentClassROC(dependence="none").fit(X).check_fit(9)).isascii()
    assert str(rm.GaussianMixtureROC2().fit(datasets.hsieh(1).sample(0).X).diagnostics_).isascii()


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_is_drawn_with_a_font_that_has_it(tmp_path):
    """Of matplotlib's own fonts, the default lacks this letter and STIX has it."""
    X, _, y = datasets.hsieh(1).sample(0)
    model = rm.EmpiricalROC().fit(pd.DataFrame(X, columns=["\u306e 1", "b"]), y)
    model.summary().save_html(tmp_path / "report.html")
    assert "LastResort" not in "".join(
        base64.b64decode(source.partition(",")[2]).decode()
        for source in Page(tmp_path / "report.html").sources
    )


def figure_texts(page):
    """Matplotlib writes each text as a comment beside its outline."""
    svgs = (base64.b64decode(source.partition(",")[2]).decode() for source in page.sources)
    return " ".join(text for svg in svgs for text in re.findall("<!-- (.*?) -->", svg))


@expects("Dropped", "Verification is sparse")
def test_the_page_has_a_title_an_answer_a_flow_and_cut_offs(tmp_path):
    X = pd.DataFrame({"ct": [31, 33, 35, 22, 38, 20, 21, 24, 36, 25, np.nan, 30] * 5})
    y = ([0] * 5 + [1] * 6 + [-1]) * 5
    model = rm.VerificationBiasedVUS(direction="lower", correction="ipw", random_state=0).fit(X, y)
    summary = model.summary()
    summary.save_html(tmp_path / "report.html", title="Swabs & <saliva>")
    page, area = Page(tmp_path / "report.html"), summary.intervals[0]
    opening = page.text.rpartition("Swabs & <saliva>")[2].strip()
    assert opening.startswith(f"The AUC was {area.estimate:.3f} (95% ")
    for part in (
        "In the data: 60",
        "value: 5Positive: 5",
        "Included: 55",
        "Without one: 5",
    ):
        assert part in page.text
    rate = model.confidence_interval(measure=rm.Sensitivity(30.5))[0]
    assert f"ct<= 30.5{rate.estimate:.3f} ({rate.low:.3f}, {rate.high:.3f})" in page.text
    assert "Cut-off: &lt;= 30.5" in figure_texts(page)


@may_warn(SHORT_CHAINS, "The best fit lies")
@pytest.mark.slow
def test_figures_give_the_numbers_of_the_table(tmp_path):
    X = datasets.hsieh(1).sample(0).X
    X = np.column_stack([np.digitize(X[:, 0], [0.5, 1.5]), X[:, 1] > 1, X.sum(axis=1) > 2])
    model = rm.LatentClassROC(dependence="none", random_state=0).fit(X)
    summary = model.summary()
    summary.save_html(tmp_path / "report.html")
    drawn = re.findall(r"\(AUC ([\d.]+)\)", figure_texts(Page(tmp_path / "report.html")))
    assert drawn == [f"{summary.intervals.estimates[0]:.3f}"]  # the yes/no tests have none
    assert drawn != [f"{model.auc_[0]:.3f}"]
