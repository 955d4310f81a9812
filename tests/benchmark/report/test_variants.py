"""Runs with an overridden setting: each is a row of its own, beside the default and never in its place."""

from pathlib import Path

import pandas as pd
import pytest

from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.report.contents import sections, suite_sections
from deepblip.benchmark.report.gathering import gather
from deepblip.benchmark.report.items.questions import Questions, answers
from deepblip.benchmark.report.mlflow_summary import lines
from deepblip.benchmark.report.paper.claims.verdicts import claims_item
from deepblip.benchmark.report.paper.experiments import ICU
from deepblip.benchmark.report.render.report_table import Bold
from deepblip.benchmark.report.render.style import LOOKS, looks
from deepblip.benchmark.report.tidy.entries import name_variants
from deepblip.benchmark.report.tidy.sources import Sources, suite_sources
from deepblip.benchmark.storage.store import Store

SUFFIX = " (training.epochs=5)"


def overridden(runs, epochs=5):
    """As `benchmark run training.epochs=5` would store these runs, with errors that are ten times smaller."""
    setting = {"sweep": f"training.epochs={epochs}", "training.epochs": str(epochs)}
    return runs.assign(rmse=runs.rmse / 10, run_id=runs.run_id.astype(str) + f" {epochs}", **setting)


def published_icu():
    return Study().table(ICU).query("source == 'physionet2019'")


def line_looks(axes):
    return {
        line.get_label(): (line.get_color(), line.get_marker(), line.get_linestyle()) for line in axes.lines
    }


def test_a_lone_variant_has_its_methods_look_and_any_others_are_told_apart(results):
    default = results({("gt", 3): [1]})
    assert looks(name_variants(overridden(default)))["gt" + SUFFIX] == looks(default)["gt"]
    runs = name_variants(pd.concat([default, *(overridden(default, epochs) for epochs in range(1, 6))]))
    for second_backbone in (False, True):
        found = looks(runs, second_backbone=second_backbone)
        assert len(set(map(str, found.values()))) == 6
        assert found["gt (training.epochs=1)"]["color"] == found["gt"]["color"]


@pytest.mark.slow
def test_every_item_shows_runs_that_are_all_variants_and_no_verdict_uses_them(made_up):
    few = "tau in [2, 4, 5] and gamma in [1, 5] and seed < 3"
    runs = {suite: name_variants(overridden(own.query(few))) for suite, own in made_up.runs.items()}
    runs = {suite: own.assign(published=False) for suite, own in runs.items()}
    sources = Sources(runs, blips=name_variants(overridden(made_up.blips.query(few))))
    items = {section.stem: section.item for section in sections(sources) if section.item}

    figures = {stem: item.figure for stem, item in items.items() if item.figure}
    assert {"mimic_rmse", "tumor_ablation", "mimic_runtime", "tumor_blip_errors"} <= set(figures)
    assert all(axes.lines for figure in figures.values() for axes in figure.axes)
    assert len(figures["tumor_ablation"].axes) == 2
    assert "missing" not in figures["tumor_blip_errors"].get_label()
    left = figures["mimic_rmse"].axes[0]
    assert left.get_title("left") == "The paper's methods"
    assert line_looks(left)["gt" + SUFFIX] == (*LOOKS["gt"], "-")

    (differences,) = items["mimic_differences"].tables
    assert "DeepBlip" + SUFFIX in differences.caption and "missing" not in differences.plain()
    ours = {row[0]: row[3] for row in items["mimic_published"].tables[0].rows if row[1].startswith("ours")}
    assert ours["GT"] == "missing" and "±" in ours["gt" + SUFFIX]
    assert set(items["claims"].numbers.state) == {"missing"}
    assert "gt" + SUFFIX in {line.name for line in lines(runs[ICU])}


@pytest.mark.slow
def test_a_variant_stands_beside_the_published_default_and_changes_none_of_its_cells(stored):
    stored(overridden(published_icu().query("method in ['gt', 'deepblip']")))
    yours = suite_sources(ICU, [Store(Path("results")), Study()])
    stems = ["mimic_rmse", "mimic_published"]
    errors, beside = (section.item for section in suite_sections(yours, stems))
    for item, alone in zip(
        (errors, beside), suite_sections(suite_sources(ICU, [Study()]), stems), strict=True
    ):
        rows = item.tables[0].rows
        assert [row for row in rows if SUFFIX not in row[0]] == alone.item.tables[0].rows
        variants = [row for row in rows if SUFFIX in row[0]]
        assert [row[0] for row in variants] == ["GT" + SUFFIX, "DeepBlip" + SUFFIX]
        assert not any(isinstance(cell, Bold) for row in variants for cell in row)
    drawn = line_looks(errors.figure.axes[0])
    assert drawn["GT"] == (*LOOKS["gt"], "-")
    assert drawn["GT" + SUFFIX] == (*LOOKS["gt"], "--")

    summary = list(lines(yours.runs[ICU]))
    colours = {line.name: line.colour for line in summary}
    assert colours["GT"] != colours["GT" + SUFFIX]
    assert len(set(colours.values())) == len(summary)

    comparison, _ = answers(yours, Questions(focus="gt"))
    subjects = [row[0] for row in comparison.item.tables[0].rows if isinstance(row[0], Bold)]
    assert sorted(subjects) == ["GT", "GT" + SUFFIX]
    assert set(subjects) <= set(line_looks(comparison.item.figure.axes[0]))


@pytest.mark.slow
def test_a_full_grid_of_variants_is_not_judged(made_up, stored):
    stored(overridden(made_up.runs["tumor_confounding"]))
    verdicts = claims_item(gather(Store(Path("results")))).tables[0]
    assert {row[2] for row in verdicts.rows} == {"inconclusive"}
    assert verdicts.notes[1].startswith("No verdict")


@pytest.mark.parametrize(("epochs", "shown"), [([5], ["gt", "gt" + SUFFIX]), ([2, 5], ["gt"])])
def test_a_focus_shows_one_variant_beside_the_users_default_but_no_sweep(results, stored, epochs, shown):
    default = results({("gt", 3): [1, 2]})
    stored(default, *(overridden(default, count) for count in epochs))
    comparison, *_ = answers(gather(Store(Path("results"))), Questions(focus="gt"))
    assert [row[0] for row in comparison.item.tables[0].rows] == shown


@pytest.mark.parametrize("focus", [None, "gt"])
def test_the_rules_suite_takes_an_override_and_a_focus(results, stored, focus):
    runs = results({("gt", 3): [1, 2], ("ice", 3): [3, 5]}, suite="rules")
    stored(overridden(runs.assign(rules_rmse=runs.rmse, threshold_rmse=runs.rmse)))
    found = sections(gather(Store(Path("results"))), Questions(focus))
    items = {section.stem: section.item for section in found}
    assert items["rules"].tables[0].rows[0][2:] == ["1.500 ± 0.707", "4.000 ± 1.414"]
    assert ("rules_rules_rmse" in items) == bool(focus)
