"""reports/ and the README's headline table say what the committed results say."""

from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def reports(root):
    return root / "reports"


@pytest.mark.slow
def test_the_committed_report_is_what_a_fresh_clone_writes(benchmark_cli, reports):
    """If this fails, run `benchmark report --results results/reference` and commit what it writes."""
    assert not benchmark_cli("report").failed
    fresh = sorted(Path("reports").iterdir())
    assert [file.name for file in fresh] == sorted(file.name for file in reports.iterdir())
    for file in fresh:
        if file.suffix in (".md", ".tex"):
            assert file.read_text("utf-8") == (reports / file.name).read_text("utf-8"), file.name


def table(page, first_heading):
    """A page's table, by its first column."""
    text = page.read_text("utf-8").split(f"\n| {first_heading} ")[1].split("\n\n")[0]
    header, _, *rows = [[cell.strip(" *") for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    return {row[0]: dict(zip(header, row[1:], strict=True)) for row in rows}


def test_the_readmes_errors_are_the_reports(root, reports):
    rows = table(root / "README.md", "data")
    assert len(rows) == 4
    for name, shown in rows.items():
        data, axis, value = name.split()
        means = pd.read_csv(reports / {"tumour,": "tumor_rmse.csv", "ICU,": "mimic_rmse.csv"}[data])
        means = means[means[axis] == int(value)].set_index("label").rmse
        assert shown == {label: f"{means[label]:.2f}" for label in shown}


def test_the_readmes_leaderboard_is_the_top_of_the_reports(root, reports):
    rows = table(root / "README.md", "method")
    board = pd.read_csv(reports / "leaderboard.csv").query("role != 'reference'").groupby("label").first()
    assert set(rows) == set(board.nsmallest(6, "typical_ratio").index)
    for label, shown in rows.items():
        assert shown["worst ratio"] == f"{board.worst_ratio[label]:.1f}"
        assert shown["typical ratio"] == f"{board.typical_ratio[label]:.1f}"


def test_the_readmes_verdicts_are_the_reports(root, reports):
    verdicts = pd.read_csv(reports / "claims.csv").groupby("claim").verdict.first()
    rows = table(root / "README.md", "the paper's claim")
    assert {int(claim[0]): row["verdict"] for claim, row in rows.items()} == verdicts.to_dict()
