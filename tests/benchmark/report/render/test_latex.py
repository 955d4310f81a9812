"""Tables as they print in a two-column paper."""

import re
import shutil

import pytest

from deepblip.benchmark.report.render.latex import latex_table
from deepblip.benchmark.report.render.report_table import Bold, ReportTable

START = (
    r"\documentclass[twocolumn]{article}\usepackage{booktabs}"
    r"\extrafloats{1000}\maxdeadcycles=10000\begin{document}"
)


@pytest.mark.slow
def test_every_table_of_the_report_fits_is_legible_and_has_a_label(published_report, tmp_path, typeset):
    tables = "".join(f.read_text("utf-8") for f in published_report.glob("*.tex") if f.stem != "two_column")
    (tmp_path / "all.tex").write_text(START + tables + r"\end{document}", "utf-8")
    assert typeset(tmp_path / "all.tex").smallest >= 7
    captions = re.findall(r"\\caption\{(.*)\}\\label\{tab:", tables)
    assert len(captions) == tables.count(r"\begin{table") > 30
    assert max(len(re.findall(r"\.( [A-Z]|$)", caption)) for caption in captions) == 2


@pytest.mark.slow
def test_the_reports_own_document_compiles(published_report, tmp_path, typeset):
    shutil.copytree(published_report, tmp_path / "reports")
    assert "Figure 1" in typeset(tmp_path / "reports" / "two_column.tex").text


@pytest.mark.parametrize(("columns", "rows", "kind"), [(1, 3, "table"), (7, 3, "table*"), (30, 70, "table*")])
def test_a_table_is_widened_or_split_and_loses_no_cell(tmp_path, typeset, columns, rows, kind):
    cells = [[Bold(f"{row}.{column:02}0 ± 0.100") for column in range(columns)] for row in range(rows)]
    body = [[rf"[My] WIDE method_{i} with 5% & a long {{name}} \x", *row] for i, row in enumerate(cells)]
    header = ["method", *["a heading of many words"] * columns]
    latex = latex_table(ReportTable("One. Two. Three.", header, body), "t")
    (tmp_path / "t.tex").write_text(START + latex + r"\end{document}", "utf-8")
    printed = typeset(tmp_path / "t.tex")
    assert latex.startswith(rf"\begin{{{kind}}}")
    assert r"\caption{One. Two.}\label{tab:t}" in latex and "Three." in printed.text
    assert set(re.findall(r"\d+\.\d{3}", printed.text)) >= {cell.split()[0] for row in cells for cell in row}
    assert printed.smallest >= 7


def test_print_shortens_not_applicable_and_never_a_failure():
    latex = latex_table(ReportTable("One.", ["method", "a", "b"], [["gt", "not applicable", "failed"]]), "t")
    assert "gt & n/a & failed" in latex
    assert "n/a means" in latex
