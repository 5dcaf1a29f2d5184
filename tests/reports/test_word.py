"""A report as a Word file."""

import sys
import zipfile

import docx
import pandas as pd
import pytest

import rocmix as rm
from rocmix import datasets
from rocmix._documents.word import word_file
from rocmix._tables import Table


def summary_with(names):
    X, _, y = datasets.hsieh(1).sample(0)
    return rm.EmpiricalROC(random_state=0).fit(pd.DataFrame(X, columns=names), y).summary()


def rows_of(document):
    return [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]


@pytest.mark.slow
def test_the_file_has_the_numbers_the_figures_and_the_paragraph(tmp_path):
    summary = summary_with(["a", "b"])
    summary.save_docx(tmp_path / "report.docx")
    document = docx.Document(tmp_path / "report.docx")
    first = summary.intervals["a"]
    assert any(f"({first.low:.3f}, {first.high:.3f})" in " ".join(row) for row in rows_of(document))
    texts = [paragraph.text for paragraph in document.paragraphs]
    assert summary.methods in texts
    assert sum(text.startswith("Figure ") for text in texts) == len(document.inline_shapes) > 1
    assert document.core_properties.author == ""


def test_users_text_stays_text(tmp_path):
    names = ['<w:fldSimple w:instr="DATE"/> & $5$', "bell\x07 \u306e"]
    summary_with(names).save_docx(tmp_path / "report.docx", figures=False, title="<&>" * 100)
    document = docx.Document(tmp_path / "report.docx")
    assert {names[0], "bell\\x07 \u306e"} <= {row[0] for row in rows_of(document)}
    assert document.paragraphs[0].text == "<&>" * 100
    assert b"<w:fldSimple" not in zipfile.ZipFile(tmp_path / "report.docx").read(
        "word/document.xml"
    )


def test_a_wide_table_is_split_and_loses_no_cell(tmp_path):
    header = ["Group", *(f"test {j}" for j in range(12))]
    row = ["men", *(f"0.{j:03} (0.100, 0.900)" for j in range(12))]
    (tmp_path / "wide.docx").write_bytes(word_file("Wide", [Table(header, [row])]))
    document = docx.Document(tmp_path / "wide.docx")
    assert all(sum(column.width.pt for column in each.columns) <= 450 for each in document.tables)
    assert [cell for each in rows_of(document)[1::2] for cell in each[1:]] == row[1:]


def test_without_python_docx_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"rocmix\[docx\]"):
        summary_with(["a", "b"]).save_docx(tmp_path / "report.docx")
    assert not (tmp_path / "report.docx").exists()
