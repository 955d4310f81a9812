import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.report.contents import sections
from deepblip.benchmark.report.gathering import gather
from deepblip.benchmark.report.items.own_methods import own_methods_item
from deepblip.benchmark.report.items.runtime import runtime_item
from deepblip.benchmark.report.paper.claims.grids import full_grid
from deepblip.benchmark.report.paper.claims.verdicts import claims_item
from deepblip.benchmark.report.paper.published import mimic_item
from deepblip.benchmark.report.paper.rmse import rmse_figure, rmse_tables
from deepblip.benchmark.report.render.report_table import Bold
from deepblip.benchmark.storage.runs_table import as_table
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.parts import planned_entries


def on_real_vitals():
    return Study().table("mimic_long_horizon").query("source == 'physionet2019'")


def own_method_on_the_published_data(**columns):
    """GT's published rows at tau 3, each better by 0.25."""
    rows = on_real_vitals().query("method == 'gt' and tau == 3")
    return as_table(
        rows.assign(method="mine", label="Mine", rmse=rows.rmse - 0.25, **columns).to_dict("records")
    )


def test_real_vitals_come_before_synthetic_ones_and_each_has_its_own_seeds(results, stored):
    real = results({("deepblip", 3): [1, 2, 3]}, source="physionet2019", data_id="z", data="real")
    stored(results({("deepblip", 3): [5]}), real)
    runs = gather(Store(Path("results"))).runs["mimic_long_horizon"]
    assert [table.rows[0][1] for table in rmse_tables(runs, "tau")] == ["2.00 ± 1.00", "5.00"]
    titles = [axes.get_title("left").splitlines()[1] for axes in rmse_figure(runs, "tau").axes]
    assert titles == ["on PhysioNet 2019 vitals", "on synthetic vitals"]
    origin = runs.origin.iloc[0]
    assert "3 seeds on physionet2019" in origin and "1 seed on synthetic" in origin


@pytest.mark.slow
def test_a_users_method_stands_beside_the_published_rows_of_the_same_data(stored):
    own = own_method_on_the_published_data()
    stored(own)
    sources = gather(Store(Path("results")), Study())
    assert len(sources.runs["mimic_long_horizon"]) == len(Study().table("mimic_long_horizon")) + len(own)
    (table,) = own_methods_item(sources.runs).tables
    rows = dict(table.rows)
    assert rows["GT"].endswith("(+0.250 ± 0.000)") and isinstance(rows["GT"], Bold)
    assert "your results (mine)" in table.notes[1] and "published" in table.notes[1]
    stored(own_method_on_the_published_data(seed=100).head(1))  # its seeds are not lacking for the claims
    verdicts = (claims_item(gather(*own, Study())).numbers for own in ([Store(Path("results"))], []))
    pd.testing.assert_frame_equal(*verdicts)


@pytest.mark.slow
def test_a_users_run_of_a_published_method_is_called_theirs_and_changes_no_verdict(stored):
    trial = on_real_vitals().query("method == 'gnet' and seed < 3").assign(rmse=99.0)
    stored(own_method_on_the_published_data(), as_table(trial.to_dict("records")))
    sources = gather(Store(Path("results")), Study())
    (table,) = own_methods_item(sources.runs).tables
    assert dict(table.rows)["G-Net (your run)"].startswith("99.000")
    assert table.notes[0].startswith("Your runs") and ": G-Net (your run), Mine." in table.notes[0]
    claims = claims_item(sources)
    pd.testing.assert_frame_equal(claims.numbers, claims_item(gather(Study())).numbers)
    verdicts = claims.tables[0]
    assert verdicts.caption.endswith("on the reference results.")
    assert "No verdict" in verdicts.notes[1] and "your results of mimic_long_horizon" in verdicts.notes[1]


@pytest.mark.slow
def test_a_verdict_needs_the_full_grid_on_the_suites_own_data(stored, made_up):
    runs = made_up.runs["tumor_confounding"].assign(data_settings='{"patients": 1000}', base="")
    assert full_grid("tumor_confounding", runs) == ({"tumor"}, "")
    assert (
        "at least 1 of" in full_grid("tumor_confounding", runs.drop(runs.query("method == 'gt'").index[0]))[1]
    )
    for other in ('{"patients": 60}', '{"harder": {"noise": 1}}'):
        assert "own data" in full_grid("tumor_confounding", runs.assign(data_settings=other))[1]
    stored(runs.drop(columns=["base", "data_settings"]))
    table = claims_item(gather(Store(Path("results")), Study())).tables[0]
    yours, published = table.caption.split(" and on the reference results of ")
    assert yours.endswith("on your results of tumor_confounding")
    assert "mimic_long_horizon" in published and "tumor_confounding" not in published
    assert table.rows[0][2] == "reproduced"


def test_an_inapplicable_method_is_not_called_missing_or_failed(results):
    runs = results({("gt", 3): [1, 2], ("rmsn", 3): [np.nan] * 2, ("mine", 3): [1, 3]}, error="it has a dose")
    runs.loc[runs.method == "rmsn", "status"] = "not applicable"
    own = own_methods_item({"suite": runs.assign(new=runs.method == "mine")})
    assert dict(own.tables[0].rows)["rmsn"] == "not applicable"
    assert mimic_item(runs).tables[0].rows[3][2] == "not applicable"
    assert runtime_item(runs).tables[0].rows[-1][:2] == ["rmsn", "not applicable"]


@pytest.mark.slow
def test_a_users_run_on_other_data_comes_first_and_hides_no_published_table(stored):
    stored(own_method_on_the_published_data(data_id="other"))
    sources = gather(Store(Path("results")), Study())
    runs = sources.runs["mimic_long_horizon"]
    assert set(runs.method[runs.data_id == "other"]) == {"mine"}
    assert runs.published.sum() == len(Study().table("mimic_long_horizon"))
    assert next(sections(sources)).stem == "your_runs"


@pytest.mark.slow
def test_a_users_report_does_not_replace_that_of_a_clone_wherever_the_package_is(
    stored, few_runs, benchmark_cli, root
):
    stored(few_runs)
    Path("results/reference").mkdir()
    shutil.copy(root / "results/reference/study.json", "results/reference")
    assert "yours goes to results/report" in benchmark_cli("report", "--no-reference").out
    assert Path("results/report/mimic_rmse.png").exists() and not Path("reports").exists()
    assert "holds the published report" in benchmark_cli("report", "--no-reference", "--out=reports").error


@pytest.mark.slow
def test_a_report_replaces_its_own_files_and_no_others(stored, few_runs, benchmark_cli):
    stored(few_runs)
    Path("reports").mkdir()
    for names in (["mimic_rmse.csv"], ["index.html", "report.html"]):
        files = [Path("reports", name) for name in names]
        for file in files:
            file.write_text("mine")
        assert (
            f"'{names[-1]}' in reports, which it did not write"
            in benchmark_cli("report", "--no-reference").error
        )
        assert {file: file.read_text() for file in Path("reports").iterdir()} == dict.fromkeys(files, "mine")
        for file in files:
            file.unlink()
    assert not benchmark_cli("report", "--no-reference").failed
    # An earlier release kept no list of its files, and a later report's page may name fewer of them.
    for name in (".written_by_benchmark_report", "README.md"):
        Path("reports", name).unlink()
        assert not benchmark_cli("report", "--no-reference").failed


@pytest.mark.slow
@pytest.mark.parametrize("left", ["status != status", "method == 'gt'", "method == 'deepblip' and seed == 0"])
def test_every_item_copes_with_runs_that_all_failed_or_are_few(made_up, left):
    for suite, runs in made_up.runs.items():
        runs = runs[runs.tau.isin([2, 4, 5]) & runs.gamma.isin([1, 5])]
        made_up.runs[suite] = (
            runs.query(left)
            if runs.eval(left).any()
            else runs.query("method == 'deepblip'").assign(status="failed")
        )
    made_up.blips = made_up.blips.query(left)
    items = {section.stem: section.item for section in sections(made_up)}
    assert {row[2] for row in items["claims"].tables[0].rows} == {"inconclusive"}
    assert ("failed" in items["mimic_rmse"].tables[0].rows[0]) == ("status" in left)


@pytest.mark.slow
def test_the_report_is_written_from_whatever_runs_exist(results, stored, few_runs, benchmark_cli):
    assert "has no runs" in benchmark_cli("report", "--no-reference").error
    assert "has no runs" in benchmark_cli("report", "--results", "mistyped").error
    stored(few_runs)
    Path("reports").mkdir()
    Path("reports/README.md").write_text("mine")
    out = benchmark_cli("report", "--no-reference").out
    assert out.count("Skipped") == 1 and "tumor_rmse" in out
    out = benchmark_cli("report", "--no-reference", "--show", "mimic_long_horizon").out
    assert "Skipped" not in out and out.count("Wrote") == 3
    assert "your results of mimic_long_horizon" in out and "with 2 seeds" in out
    assert "1.500 ± 0.707" in out.partition("Wrote reports/index.html")[2]
    assert Path("reports/README.md").read_text() == "mine"
    page = Path("reports/report.md").read_text()
    planned = len(planned_entries(Catalog(), "mimic_long_horizon"))
    assert r"your results of mimic\_long\_horizon" in page and f"2 seeds. {planned} of" in page
    assert "Missing:" in page and r"--suite tumor\_confounding" in page
    assert pd.read_csv("reports/mimic_rmse.csv").set_index(["method", "tau"]).rmse["deepblip", 3] == 1.5
    stored(results({("ha", 0): [np.nan]}, suite="tumor_confounding"))
    assert not benchmark_cli("report", "--no-reference").failed
    assert Path("reports/tumor_rmse.pdf").read_bytes().startswith(b"%PDF")
    assert Path("reports/tumor_rmse.png").read_bytes().startswith(b"\x89PNG")
    assert "Cannot use" in benchmark_cli("report", "--out", "reports/mimic_rmse.csv", "--no-reference").error


@pytest.mark.slow
def test_a_copied_folder_and_pasted_rows_break_no_item(stored, few_runs, benchmark_cli):
    stored(few_runs, few_runs.assign(suite="mimic_rmse.old", rmse=9.0))
    file = Path("results/mimic_long_horizon/runs.csv")
    pd.concat(
        [few_runs.assign(suite="other"), few_runs.assign(data=few_runs.data + few_runs.seed.astype(str))]
    ).to_csv(file)
    assert not benchmark_cli("report", "--no-reference").failed
    row = next(
        line for line in Path("reports/mimic_rmse.md").read_text().splitlines() if "| deepblip " in line
    )
    assert [cell.strip() for cell in row.split("|")[2:-1]] == [
        "**1.50 ± 0.71**",
        *["missing"] * 6,
        "3.00 ± 0.00",
    ]
    assert "9.000" in Path("reports/mimic_rmse.old_summary.md").read_text()


@pytest.mark.slow
def test_a_users_text_stays_text(results, stored, benchmark_cli):
    label = r"=A1 <b>|$\x{$ 5% & a_b"
    stored(
        *(
            results({("mine", 3): [1]}, label=label, suite=s)
            for s in ("mimic_long_horizon", "tumor_confounding")
        )
    )
    assert not benchmark_cli("report", "--no-reference").failed
    page = "".join(file.read_text() for file in Path("reports").glob("*.html"))
    assert "<td>=A1 &lt;b&gt;|$" in page
    assert "A1 <b>" not in page + Path("reports/README.md").read_text()
    assert r"=A1 \<b\>\|\$\\x{\$ 5% \& a\_b" in Path("reports/mimic_rmse.md").read_text()
    latex = r"=A1 \textless{}b\textgreater{}\textbar{}\$\textbackslash{}x\{\$ 5\% \& a\_b"
    assert latex in Path("reports/mimic_rmse.tex").read_text()
    for file in ("reports/mimic_rmse.csv", "results/mimic_long_horizon/runs.csv"):
        assert pd.read_csv(file).label.tolist() == ["'" + label]


def test_a_label_in_another_script_says_what_the_document_needs(results, stored, benchmark_cli):
    stored(results({("mine", 3): [1]}, label="血圧"))
    assert "lualatex" in benchmark_cli("report", "--no-reference").out


def test_an_empty_page_that_a_full_disk_left_is_not_taken_for_the_users(stored, few_runs, benchmark_cli):
    stored(few_runs)
    Path("reports").mkdir()
    Path("reports/index.html").touch()
    assert not benchmark_cli("report", "--no-reference").failed
    assert "What was found" in Path("reports/index.html").read_text()
