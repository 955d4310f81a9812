"""The page that `fit` writes."""

from pathlib import Path

import pytest

HEADINGS = ["Who benefits?", "Can the effects for single patients be trusted?", "How fragile is the answer?"]
SCRIPT = "<script>document.title='x'</script> 血圧 $\\x$"


@pytest.fixture
def fit_command(own, benchmark_cli):
    table = own.cohort(effect=-1.0).rename(columns={"x": SCRIPT})
    table.assign(id="patient-" + table["id"].astype(str)).to_csv("t.csv", index=False)
    return lambda *more: benchmark_cli(*own.command, *more)


def test_the_terminal_is_short_and_the_page_has_no_patient_and_no_address(fit_command):
    said = fit_command().out
    assert len(said.splitlines()) <= 25 and "Page: m.html" in said
    page = Path("m.html").read_text()
    assert not any(text in page for text in ("patient-", "http", "<script"))
    assert "600 patients followed" in page


def test_a_warning_about_the_plan_is_on_the_page(own, tmp_path):
    table = own.cohort()
    model, said = own.fitted(table.assign(a=table["a"] * (1 + table["id"] % 9)), plans="a=20")
    model.write_page(tmp_path / "page.html")
    assert "extrapolates" in said and "extrapolates" in (tmp_path / "page.html").read_text()


def test_a_page_of_the_users_own_is_kept(fit_command):
    Path("m.html").write_text("mine")
    assert "did not write it" in fit_command().error
    assert Path("m.html").read_text() == "mine" and not Path("m").exists()


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 390])
def test_a_browser_shows_the_answer_first_and_nothing_is_wider_than_the_screen(fit_command, browser, width):
    fit_command()
    browser.show(Path("m.html").resolve().as_uri(), width)
    assert browser.title == "The effect of a on y"
    assert browser.texts("p")[0].startswith("Giving a, rather than giving no a, lowers the mean y")
    assert browser.texts("h2")[:3] == HEADINGS
    assert SCRIPT in browser.texts("td")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert widths and all(widths)
