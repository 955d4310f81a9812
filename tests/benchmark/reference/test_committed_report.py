"""reports/, the README and the manual say what the committed results say."""

import re
from urllib.parse import unquote

import pandas as pd
import pytest
from selenium.webdriver.support.wait import WebDriverWait

from deepblip import load_results


def table(page, first_heading):
    """A page's table, by its first column."""
    text = page.read_text("utf-8").split(f"\n| {first_heading} ")[1].split("\n\n")[0]
    header, _, *rows = [[cell.strip(" *") for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    return {row[0]: dict(zip(header, row[1:], strict=True)) for row in rows}


@pytest.mark.slow
def test_the_committed_report_is_what_a_fresh_clone_writes(root, published_report):
    """If this fails, run `benchmark report --results results/reference` and commit what it writes."""

    def pages(folder):
        return {file.name: file.read_text("utf-8") for file in folder.glob("*.md")}

    def figures(folder):
        return {file.name for file in folder.glob("*.png")}

    assert pages(published_report) == pages(root / "reports")
    assert figures(published_report) == figures(root / "reports")


def test_the_report_begins_with_the_findings_and_the_verdicts(root):
    headings = re.findall(r"^## (.+)", (root / "reports" / "README.md").read_text("utf-8"), re.M)
    assert headings[:3] == ["What was found", "The paper's claims", "Leaderboard"]


@pytest.mark.slow
def test_the_front_page_is_short_and_opens_a_tables_latex_and_a_figures_pdf(
    published_report, browser, tmp_path
):
    front = (published_report / "index.html").as_uri()
    browser.show(front, width=390)
    assert len(browser.texts("body")[0].split()) <= 1500
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 390
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth)")
    browser.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    browser.find_element("css selector", "a[href='runtime.tex']").click()
    saved = tmp_path / "runtime.tex"  # Whether it is shown or saved depends on the system's file types.
    WebDriverWait(browser, 20).until(
        lambda _: r"\toprule" in (saved.read_text() if saved.exists() else browser.page_source)
    )
    browser.show(front)
    browser.find_element("css selector", "a[href='mimic_runtime.pdf']").click()
    WebDriverWait(browser, 20).until(
        lambda _: browser.execute_script("return document.contentType") == "application/pdf"
    )


@pytest.mark.slow
def test_every_link_of_the_report_has_its_file_and_no_caption_a_settings_key(published_report):
    for page in published_report.glob("*.html"):
        text = page.read_text("utf-8")
        for link in re.findall(r'(?:href|src)="([^"#:]+)[#"]', text):
            assert (published_report / unquote(link)).exists(), (page.name, link)
        assert not re.search(r"as_released|test_policy|\bpatients \d", text), page.name
        assert text.count("From the reference results of") <= 1 or page.stem == "claims", page.name


def test_the_manuals_errors_are_the_published_means(root):
    columns = {
        "tumour, γ = 2": ("tumor_confounding", "gamma == 2"),
        "tumour, γ = 10": ("tumor_confounding", "gamma == 10"),
        "ICU, τ = 3": ("mimic_long_horizon", "tau == 3 and source == 'physionet2019'"),
        "ICU, τ = 10": ("mimic_long_horizon", "tau == 10 and source == 'physionet2019'"),
    }
    shown = pd.DataFrame(table(root / "docs" / "study.md", "method")).T
    assert list(shown) == list(columns)
    for column, (suite, cell) in columns.items():
        errors = load_results(suite=suite).query(cell).groupby("label").rmse.agg(["mean", "max"])
        expected = {label: "{:.2f} ({:.2f})".format(*errors.loc[label]) for label in shown.index}
        assert shown[column].str.replace("*", "").to_dict() == expected


@pytest.mark.slow
def test_the_readmes_leaderboard_is_the_top_of_the_reports(root, published_report):
    rows = {name.split(" (")[0]: row for name, row in table(root / "README.md", "method").items()}
    board = pd.read_csv(published_report / "leaderboard.csv").query("role != 'reference'")
    board = board.groupby("label").first()
    assert set(rows) == set(board.nsmallest(6, "typical_ratio").index)
    for label, shown in rows.items():
        assert shown["worst ratio"] == f"{board.worst_ratio[label]:.1f}"
        assert shown["typical ratio"] == f"{board.typical_ratio[label]:.1f}"


def test_the_manuals_verdicts_are_the_reports(root):
    report = (root / "reports" / "claims.md").read_text("utf-8")
    verdicts = re.findall(r"^\| (\d) +\|[^|]*\| \*\*(.*?)\*\*", report, re.M)
    rows = table(root / "docs" / "study.md", "the paper's claim")
    assert len(verdicts) == 9  # claim 5 has one for each dataset
    assert [(claim[0], row["verdict"]) for claim, row in rows.items()] == verdicts


@pytest.mark.slow
def test_the_ablations_of_deepblip_plus_are_compared_with_it(published_report):
    errors = load_results(suite="plus_ablation").query("tau == 10").groupby("method").rmse.mean()
    shown = table(published_report / "plus_ablation.md", "method")["No penalty"]["τ = 10"]
    assert f"{errors['plus_no_penalty'] - errors['deepblip_plus']:+.3f}" in shown
