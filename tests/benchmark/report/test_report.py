from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.measures.blip_errors import summarise
from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.report.blips import blips_item, density, pooled
from deepblip.benchmark.report.claims.grids import full_grid
from deepblip.benchmark.report.claims.verdicts import claims_item
from deepblip.benchmark.report.classic import classic_item
from deepblip.benchmark.report.comparisons import bias_item, differences_item
from deepblip.benchmark.report.contents import sections
from deepblip.benchmark.report.leaderboard import leaderboard_item
from deepblip.benchmark.report.own_methods import own_methods_item
from deepblip.benchmark.report.paper import confounding_figure, horizon_tables, rmse_figure
from deepblip.benchmark.report.properties import properties_item
from deepblip.benchmark.report.published import published_item
from deepblip.benchmark.report.runtime import runtime_item
from deepblip.benchmark.report.sources import gather
from deepblip.benchmark.report.style import look
from deepblip.benchmark.report.table import Bold
from deepblip.benchmark.storage.store import Store, as_table

ROLES = {"deepblip": "proposed", "deepblip_wdo": "ablation", "oracle_net": "reference", "plus": "extension"}


def results(errors, **columns):
    """`errors` maps (method, tau or gamma) to each seed's RMSE; NaN is a failed run."""
    axis = "gamma" if columns.get("suite") == "tumor_confounding" else "tau"
    common = {
        "suite": "mimic_long_horizon",
        "dataset": "mimic" if axis == "tau" else "tumor",
        "source": "synthetic",
        "data": "made up",
        "data_id": "a",
        "backbone": "lstm",
        "gamma": 1,
        "tau": 2,
        "settings_id": "s",
        "fit_seconds": 1,
        "predict_seconds": 1,
    }
    return as_table(
        [
            common
            | {
                "method": method,
                "label": method,
                "role": ROLES.get(method, "baseline"),
                axis: x,
                "seed": seed,
            }
            | {"rmse": rmse, "bias": rmse, "status": "failed" if np.isnan(rmse) else "ok"}
            | columns
            for (method, x), values in errors.items()
            for seed, rmse in enumerate(values)
        ]
    )


def stored(*tables):
    for suite, table in pd.concat(tables).groupby("suite"):
        Store(Path("results")).prepare(suite)
        Store(Path("results")).show(suite, [{"row": row} for row in table.to_dict("records")])


RUNS = results(
    {
        ("deepblip", 3): [1, 2],
        ("deepblip", 10): [3, 3],
        ("deepblip_wdo", 3): [1.8, 1.8],
        ("gt", 3): [2, 2],
        ("gt", 10): [2.4, np.nan],
        ("ha", 10): [np.nan, np.nan],
        ("oracle_net", 3): [0.5, 0.5],
    }
)


def test_the_horizon_table():
    (table,) = horizon_tables(RUNS)
    lines = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in table.markdown().splitlines()
        if "| " in line
    ]
    assert lines == [
        ["method", "τ = 3", "τ = 10"],
        ["gt", "2.00 ± 0.00", "**2.40 (1 of 2 seeds)**"],
        ["ha", "missing", "failed"],
        [r"deepblip\_wdo", "1.80 ± 0.00", "missing"],
        ["deepblip", "**1.50 ± 0.71**", "3.00 ± 0.00"],
        [r"oracle\_net", "0.50 ± 0.00", "missing"],
        ["DeepBlip's gain over the paper's best baseline", "+25.0%", "-25.0%"],
    ]
    assert r"deepblip & \textbf{1.50 $\pm$ 0.71} & 3.00 $\pm$ 0.00 \\" in table.latex()
    assert r"+25.0\% & $-$25.0\% \\" in table.latex()
    assert r"method & $\tau$ = 3" in table.latex()
    assert table.notes == [
        "Failed runs, left out of the means: 3.",
        "The entries do not all have the same seeds (from 1 to 2 each).",
    ]


def test_an_extension_is_marked_and_changes_neither_the_best_entry_nor_the_gain():
    (table,) = horizon_tables(results({("deepblip", 3): [1], ("gt", 3): [2], ("plus", 3): [0.5]}))
    assert [(*row, isinstance(row[1], Bold)) for row in table.rows] == [
        ("gt", "2.00", False),
        ("deepblip", "1.00", True),
        ("plus (extension)", "0.50", False),
        ("DeepBlip's gain over the paper's best baseline", "+50.0%", False),
    ]
    assert "This project's extension" in table.notes[-1]


def test_an_added_baseline_is_neither_bold_nor_deepblips_rival():
    (table,) = horizon_tables(results({("deepblip", 3): [1], ("gt", 3): [2], ("ice", 3): [0.5]}))
    assert [row[0] for row in table.rows if isinstance(row[1], Bold)] == ["deepblip"]
    assert table.rows[-1][1] == "+50.0%"


def test_a_latex_caption_leaves_seeds_and_fingerprints_to_comments():
    (table,) = horizon_tables(
        results({("gt", 3): [1, 2]}, data="vitals; patients 9, cohort 83860ef692c81df7")
    )
    comment, printed = table.latex().split("\n", 1)
    assert comment == "% Seeds: 0, 1."
    assert "over 2 seeds" in printed and "Seeds" not in printed and "8386" not in printed


def test_methods_with_fewer_seeds_are_named_once_in_the_table_and_in_the_figures_caption():
    errors = {(method, tau): [1, 2, 3] for method in ("deepblip", "gt") for tau in (3, 4)}
    runs = results(errors | {("ha", 3): [4, 4], ("ha", 4): [5, 5]})
    (table,) = horizon_tables(runs)
    assert table.rows[1] == ["ha, 2 seeds", "4.00 ± 0.00", "5.00 ± 0.00"]
    assert "over 2 to 3 seeds" in table.caption
    assert table.notes == ["The number of seeds is 2 for ha; and 3 for each other method."]
    assert table.notes[0] in rmse_figure(runs, "tau").get_label()


def test_as_many_seeds_that_are_not_the_same_are_disclosed():
    runs = results({("gt", 3): [1, 2], ("ha", 3): [1, 2]}).assign(seed=[0, 1, 100, 101])
    assert horizon_tables(runs)[0].notes == ["The entries do not all have the same seeds (from 2 to 2 each)."]


def test_a_users_method_is_compared_with_the_mean_of_the_seeds_that_it_has():
    runs = results({("gt", 3): [2, 4, 90], ("mine", 3): [1, 3]})
    (table,) = own_methods_item({"suite": runs.assign(new=runs.method == "mine")}).tables
    assert table.rows == [["mine", "2.000 ± 1.414"], ["gt", "3.000 (+1.000 ± 0.000)"]]


def test_a_failed_rows_score_is_not_averaged():
    (table,) = horizon_tables(results({("gt", 3): [1, 3]}).assign(status=["ok", "failed"]))
    assert table.rows == [["gt", "1.00 (1 of 2 seeds)"]]


def test_different_data_is_never_pooled_and_mixed_settings_are_named():
    other = results({("gt", 3): [7, 9]}, data_id="b", data="other vitals").assign(settings_id=["s", "t"])
    first, second = horizon_tables(pd.concat([RUNS, other]))
    assert first == horizon_tables(RUNS)[0]
    assert second.rows == [["gt", "8.00 ± 1.41"]]
    assert "other vitals" in second.caption
    assert second.notes == ["Seeds: 0, 1.", "Runs with different settings or code are mixed for: gt."]


def test_the_confounding_figure_plots_the_means():
    runs = results(
        {("deepblip", 10): [1, 2], ("deepblip", 0): [3, 5], ("ha", 0): [6]}, suite="tumor_confounding"
    )
    (axes,) = confounding_figure(runs).axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    np.testing.assert_equal(lines, {"ha": [[0, 6], [10, np.nan]], "deepblip": [[0, 4], [10, 1.5]]})
    bars = [bar.tolist() for bar in axes.collections[-1].get_segments()]
    np.testing.assert_allclose(
        bars, [[[0, 3], [0, 5]], [[10, 1], [10, 2]]]
    )  # one standard error of two seeds
    assert "made up" in axes.figure.get_label() and "ha at gamma 10 is missing" in axes.figure.get_label()
    assert axes.get_title("left") == "The paper's methods\non synthetic vitals"


def test_real_vitals_come_before_synthetic_ones_and_each_has_its_own_seeds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    real = results({("deepblip", 3): [1, 2, 3]}, source="physionet2019", data_id="z", data="real")
    stored(results({("deepblip", 3): [5]}), real)
    runs = gather(Store(Path("results")), None).runs["mimic_long_horizon"]
    assert [table.rows[0][1] for table in horizon_tables(runs)] == ["2.00 ± 1.00", "5.00"]
    titles = [axes.get_title("left").splitlines()[1] for axes in rmse_figure(runs, "tau").axes]
    assert titles == ["on PhysioNet 2019 vitals", "on synthetic vitals"]
    assert "with 3 seeds on physionet2019 data and 1 seed on synthetic data." in runs.origin.iloc[0]


def test_an_outlier_does_not_flatten_the_axis_and_looks_do_not_depend_on_the_company():
    errors = {(method, 0): [1, 2] for method in ("deepblip", "gt", "mine", "oracle_net")}
    alone = confounding_figure(results(errors, suite="tumor_confounding")).axes
    both = confounding_figure(results(errors | {("crn", 0): [1, 9999]}, suite="tumor_confounding")).axes
    assert both[0].get_ylim() == alone[0].get_ylim()
    assert [text.get_text() for text in both[0].texts] == ["↑ 5e+03"]
    assert [line.get_label() for line in both[1].lines] == ["mine", "deepblip", "oracle_net"]
    few, more = (
        {line.get_label(): (line.get_color(), line.get_marker()) for axes in panels for line in axes.lines}
        for panels in (alone, both)
    )
    assert few.items() < more.items()
    assert few["oracle_net"][0] == "#777777"


@pytest.mark.parametrize("key", ["color", "marker"])
def test_no_two_estimators_of_the_leaderboard_look_alike(key):
    methods = Study().table("worlds").query("role != 'reference'")[["method", "role"]].drop_duplicates()
    assert len({look(*method)[key] for method in methods.to_numpy()}) == len(methods) > 10


def test_paired_differences_take_out_what_the_seeds_share():
    runs = results({("deepblip", 3): [1, 5, 9], ("gt", 3): [1.9, 6, 10.1], ("ha", 3): [0, 7, np.nan]})
    item = differences_item(runs, "tau")
    # gt: 1 ± t(0.975; 2) * 0.1 / sqrt(3). ha: the differences -1 and 2, and t(0.975; 1) is 12.706.
    assert item.tables[0].rows == [["gt", "+1.000 ± 0.248"], ["ha", "+0.500 ± 19.059 (2 of 3 seeds)"]]
    assert [isinstance(row[1], Bold) for row in item.tables[0].rows] == [True, False]
    assert item.numbers.query("method == 'gt' and minus == 'ha'").difference.item() == pytest.approx(0.45)
    lost = differences_item(runs[runs.seed.gt(0) | runs.method.ne("deepblip")], "tau").tables[0]
    assert lost.rows[0] == ["gt", "+1.050 ± 0.635 (2 of 3 seeds)"]
    assert bias_item(runs.assign(bias=-0.5), "tau").tables[0].rows[0] == ["gt", "6.00 (-0.50)"]


def test_the_published_table_stands_beside_ours():
    rows = published_item(RUNS).tables[0].rows
    assert [row[1:3] + row[-1:] for row in rows[-4:]] == [
        ["the paper's", "0.50 ± 0.12 (1)", "0.98 ± 0.32 (1)"],
        ["ours", "1.50 ± 0.71", "3.00 ± 0.00"],
        ["the paper's", "+3.8%", "+34.6%"],
        ["ours", "+25.0%", "-25.0%"],
    ]
    assert rows[1][2] == "missing"


def test_our_methods_are_ranked_only_at_a_tau_that_has_all_eight():
    others = ["ha", "rmsn", "crn", "ct", "gnet", "gt", "dynamic_dml"]
    errors = {(method, tau): [1 + place] for place, method in enumerate(others) for tau in (3, 4)}
    errors |= {("deepblip", 3): [2.5], ("deepblip", 4): [2.5], ("ha", 4): [np.nan]}
    assert published_item(results(errors)).tables[0].rows[-3][2:4] == ["2.50 (3)", "2.50"]


def test_an_extrapolated_planning_time_is_marked(made_up):
    (table,) = runtime_item(made_up.runs["runtime"]).tables
    rows = {row[0]: row[1:] for row in table.rows}
    assert "τ = 5" in table.caption
    assert "among 4,096" in table.caption
    assert rows["gt"][:3] == ["2.00 ± 0.00", "9.00 ± 0.00", "0.100 ± 0.000"]
    assert [name for name, row in rows.items() if row[-1] != "measured"] == ["gt"]


def test_the_table_of_times_tells_seeds_that_were_not_run_from_seeds_that_failed():
    runs = results({("deepblip", 3): [1, 1, 1], ("gt", 3): [1], ("ha", 3): [1, 1, np.nan]})
    (table,) = runtime_item(runs).tables
    assert {row[0] for row in table.rows} == {"deepblip", "gt, 1 seed", "ha (2 of 3 seeds)"}


def test_a_histogram_pools_the_seeds_and_is_the_density_of_their_errors():
    errors = np.random.default_rng(0).normal(0.1, 0.2, (2, 500))
    heights, edges = density(pooled(pd.DataFrame([summarise(one, 0 * one) for one in errors])), reach=90)
    assert edges[0] <= -0.45 < 0.45 <= edges[-1]
    assert heights == pytest.approx(np.histogram(errors, edges)[0] / 1000 / np.diff(edges))


def test_a_histogram_shows_every_peak_and_no_negative_zero(made_up):
    for axes in blips_item(made_up.blips.assign(mean=-1e-5), "tumor").figure.axes:
        assert max(patch.get_data().values.max() for patch in axes.patches) < axes.get_ylim()[1]
        assert {text.get_text() for text in axes.texts} == {"+0.000"}


def world(dataset, errors):
    runs = results({(m, 3): [e] for m, e in errors.items()}, suite="worlds", dataset=dataset, data_id=dataset)
    return runs.assign(plans_rmse=runs.rmse, regret=runs.rmse / 10, patients="200", error="")


def test_a_column_that_some_estimator_cannot_take_is_shown_last_and_ranks_nobody():
    dosed = world("dosed", {"gt": 8, "ha": 2, "rmsn": np.nan})
    dosed.loc[dosed.method == "rmsn", ["status", "error"]] = ["not applicable", "it has a dose"]
    plain = world("plain", {"gt": 1, "ha": 2, "rmsn": 3})
    (table,) = leaderboard_item(pd.concat([dosed, plain], ignore_index=True)).tables
    assert table.header[-2:] == ["plain 200", "dosed 200"]
    assert table.rows == [
        ["gt", "1.00", "1.00", "0.100", "2", "1.00", "4.00"],
        ["ha", "2.00", "2.00", "0.200", "2", "2.00", "1.00"],
        ["rmsn", "3.00", "3.00", "0.300", "2", "3.00", "n/a"],
    ]
    assert any("not ranked" in note and "dosed 200" in note for note in table.notes)


def test_the_leaderboard_ranks_by_the_worst_ratio_to_the_best_estimator():
    first = world("one", {"gt": 1, "ha": 2, "ct": 1.5, "crn": 1.2, "rmsn": 3, "oracle_net": 0.5})
    second = world("two", {"gt": 8, "ha": 2, "ct": np.nan, "rmsn": 6, "oracle_net": 1})
    item = leaderboard_item(pd.concat([first, second], ignore_index=True))
    assert item.tables[0].header[-2:] == ["one 200", "two 200"]
    assert item.tables[0].rows == [
        ["ha", "2.00", "1.41", "0.200", "2", "2.00", "1.00"],
        ["rmsn", "3.00", "3.00", "0.450", "2", "3.00", "3.00"],
        ["gt", "4.00", "2.00", "0.450", "2", "1.00", "4.00"],
        ["crn", *["incomplete"] * 4, "1.20", "missing"],
        ["ct", *["incomplete"] * 4, "1.50", "failed"],
        ["oracle_net", "0.50", "0.50", "0.075", "2", "0.50", "0.50"],
    ]
    np.testing.assert_allclose(item.figure.axes[0].images[0].get_array()[2], [4, 2, 1, 4])


def test_a_column_never_ranks_a_method_against_itself_alone():
    shared, alone = world("one", {"gt": 1, "ha": 2, "mine": 3}), world("two", {"mine": 9, "oracle_net": 1})
    (table,) = leaderboard_item(pd.concat([shared, alone], ignore_index=True)).tables
    assert [row[:2] for row in table.rows] == [["gt", "1.00"], ["ha", "2.00"], ["mine", "3.00"]]
    assert table.notes[0].endswith("too few of the methods were run there: two 200.")
    assert leaderboard_item(alone) is None


def test_the_leaderboard_orders_its_columns_and_lets_settings_differ_between_datasets():
    sizes = [("two", "200"), ("one", "200"), ("one", "1000"), ("two", "3000")]
    runs = [
        world(name, {"gt": 1, "ha": 2}).assign(patients=n, data_id=name + n, settings_id=name)
        for name, n in sizes
    ]
    (table,) = leaderboard_item(pd.concat(runs, ignore_index=True)).tables
    assert table.header[-4:] == ["one 1000", "one 200", "two 3000", "two 200"]
    assert not any("mixed" in note for note in table.notes)
    assert "The backbone is the LSTM." in table.caption


def test_the_classic_tumour_tables_stand_beside_ours():
    runs = results({("ct", 0): [1, 2], ("ct", 5): [3, 3]}, gamma=4.0)
    (table,) = classic_item(runs.assign(outcome_rmse_percent=runs.rmse)).tables
    assert table.header[2:] == ["1 day ahead", "6 days ahead"]
    assert table.rows[-2:] == [
        ["CT", "the paper's", "1.413 ± 0.259", "2.052 ± 0.608"],
        ["ct", "ours, lstm", "1.500 ± 0.707", "3.000 ± 0.000"],
    ]


def test_the_classic_tumour_tables_say_which_seeds_were_not_run_and_which_failed():
    runs = results({("ct", 0): [1, 2, 3], ("ct", 5): [3, 3, np.nan], ("ha", 0): [2]}, gamma=4.0)
    (table,) = classic_item(runs.assign(outcome_rmse_percent=runs.rmse)).tables
    assert table.rows[-2:] == [
        ["ct", "ours, lstm", "2.000 ± 1.000", "3.000 ± 0.000 (2 of 3 seeds)"],
        ["ha, 1 seed", "ours, lstm", "2.000", "missing"],
    ]
    assert "over 1 to 3 seeds" in table.caption


def test_the_classic_tumour_tables_do_not_call_a_method_without_outcomes_failed():
    runs = results({("ct", 0): [1], ("ha", 0): [np.nan], ("zero", 0): [2]}, gamma=4.0)
    (table,) = classic_item(runs.assign(outcome_rmse_percent=runs.rmse.where(runs.method == "ct"))).tables
    assert [row[2] for row in table.rows[-3:]] == ["1.000", "failed", "not applicable"]


def on_real_vitals():
    return Study().table("mimic_long_horizon").query("source == 'physionet2019'")


def own_method_on_the_published_data(**columns):
    """GT's published rows at tau 3, each better by 0.25."""
    rows = on_real_vitals().query("method == 'gt' and tau == 3")
    return as_table(
        rows.assign(method="mine", label="Mine", rmse=rows.rmse - 0.25, **columns).to_dict("records")
    )


@pytest.mark.slow
def test_a_users_method_stands_beside_the_published_rows_of_the_same_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored(own := own_method_on_the_published_data())
    sources = gather(Store(Path("results")), Study())
    assert len(sources.runs["mimic_long_horizon"]) == len(on_real_vitals()) + len(own)
    (table,) = own_methods_item(sources.runs).tables
    rows = dict(table.rows)
    assert rows["GT"].endswith("(+0.250 ± 0.000)") and isinstance(rows["GT"], Bold)
    assert "your results (mine) and the published ones" in table.notes[1]
    stored(own_method_on_the_published_data(seed=100).head(1))  # its seeds are not lacking for the claims
    verdicts = (claims_item(gather(store, Study())).numbers for store in (Store(Path("results")), None))
    pd.testing.assert_frame_equal(*verdicts)


@pytest.mark.slow
def test_a_users_run_of_a_published_method_is_called_theirs_and_changes_no_verdict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial = on_real_vitals().query("method == 'gnet' and seed < 3").assign(rmse=99.0)
    stored(own_method_on_the_published_data(), as_table(trial.to_dict("records")))
    sources = gather(Store(Path("results")), Study())
    (table,) = own_methods_item(sources.runs).tables
    assert dict(table.rows)["G-Net (your run)"].startswith("99.000")
    assert table.notes[0] == "Your runs: G-Net (your run), Mine. The other rows are published."
    claims = claims_item(sources)
    pd.testing.assert_frame_equal(claims.numbers, claims_item(gather(None, Study())).numbers)
    assert claims.tables[0].caption == "The paper's claims, judged on the reference results."
    assert "No verdict uses your results of mimic_long_horizon" in claims.tables[0].notes[1]


@pytest.mark.slow
def test_a_verdict_needs_the_full_grid_on_the_suites_own_data(made_up, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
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


def test_an_inapplicable_method_is_not_called_missing_or_failed():
    runs = results({("gt", 3): [1, 2], ("rmsn", 3): [np.nan] * 2, ("mine", 3): [1, 3]}, error="it has a dose")
    runs.loc[runs.method == "rmsn", "status"] = "not applicable"
    own = own_methods_item({"suite": runs.assign(new=runs.method == "mine")})
    assert dict(own.tables[0].rows)["rmsn"] == "not applicable"
    assert published_item(runs).tables[0].rows[3][2] == "not applicable"
    assert runtime_item(runs).tables[0].rows[-1][:2] == ["rmsn", "not applicable"]


def test_a_method_without_a_backbone_is_in_the_table_of_each():
    runs = results({("gt", 3): [1], ("ha", 3): [2], ("ice", 3): [3]})
    runs = runs.assign(backbone=["lstm", "transformer", "lstm"], has_backbone=[True, True, False])
    assert [[row[0] for row in table.rows] for table in horizon_tables(runs)] == [
        ["gt", "ice"],
        ["ha", "ice"],
    ]


@pytest.mark.slow
def test_published_rows_of_other_data_are_not_shown_beside_a_users(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored(own_method_on_the_published_data(data_id="other"))
    runs = gather(Store(Path("results")), Study()).runs["mimic_long_horizon"]
    assert set(runs.method) == {"mine"} and "on other data" in runs.origin.iloc[0]


@pytest.mark.slow
def test_a_users_report_does_not_replace_the_committed_one(benchmark_cli, monkeypatch):
    monkeypatch.setattr("deepblip.benchmark.commands.report.COMMITTED", Path("reports").resolve())
    stored(RUNS)
    assert "yours goes to results/report" in benchmark_cli("report", "--no-reference").out
    assert Path("results/report/mimic_rmse.png").exists() and not Path("reports").exists()


def test_the_properties_are_the_declared_ones():
    rows = {row[0]: row[1:] for row in properties_item().tables[0].rows}
    assert rows["DeepBlip"] == ["yes", "yes", "yes", "yes", "one pass"]
    assert rows["Dynamic DML"] == ["yes", "no", "yes", "yes", "one pass"]
    assert rows["GT"] == ["yes", "yes", "no", "no", "a fit for each plan"]
    assert rows["CT"] == ["no", "yes", "no", "no", "a prediction for each plan"]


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
def test_the_report_is_written_from_whatever_runs_exist(benchmark_cli):
    assert "has no runs" in benchmark_cli("report", "--no-reference").error
    assert "has no runs" in benchmark_cli("report", "--results", "mistyped").error
    stored(RUNS)
    Path("reports").mkdir()
    Path("reports/README.md").write_text("mine")
    out = benchmark_cli("report", "--no-reference").out
    assert out.count("Skipped") == 1 and "tumor_rmse" in out
    out = benchmark_cli("report", "--no-reference", "--show", "mimic_long_horizon").out
    assert "Skipped" not in out and out.count("Wrote") == 3
    assert "From your results of mimic_long_horizon, with 2 seeds." in out
    assert "1.500 ± 0.707" in out.partition("Wrote reports/index.html")[2]
    assert Path("reports/README.md").read_text() == "mine"
    page = Path("reports/report.md").read_text()
    assert r"From your results of mimic\_long\_horizon, with 2 seeds. 104 of that suite's 104" in page
    assert r"Missing: it needs 'benchmark run --suite tumor\_confounding'" in page
    assert pd.read_csv("reports/mimic_rmse.csv").set_index(["method", "tau"]).rmse["deepblip", 3] == 1.5
    stored(results({("ha", 0): [np.nan]}, suite="tumor_confounding"))
    assert not benchmark_cli("report", "--no-reference").failed
    assert Path("reports/tumor_rmse.pdf").read_bytes().startswith(b"%PDF")
    assert Path("reports/tumor_rmse.png").read_bytes().startswith(b"\x89PNG")
    assert "Cannot use" in benchmark_cli("report", "--out", "reports/mimic_rmse.csv", "--no-reference").error


@pytest.mark.slow
def test_a_copied_folder_and_pasted_rows_break_no_item(benchmark_cli):
    stored(RUNS, RUNS.assign(suite="mimic_rmse.old", rmse=9.0))
    file = Path("results/mimic_long_horizon/runs.csv")
    pd.concat([RUNS.assign(suite="other"), RUNS.assign(data=RUNS.data + RUNS.seed.astype(str))]).to_csv(file)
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
def test_a_users_text_stays_text(benchmark_cli):
    label = r"=A1 <b>|$\x{$ 5% & a_b"
    stored(
        *(
            results({("mine", 3): [1]}, label=label, suite=s)
            for s in ("mimic_long_horizon", "tumor_confounding")
        )
    )
    assert not benchmark_cli("report", "--no-reference").failed
    assert "<td>=A1 &lt;b&gt;|$" in (page := Path("reports/index.html").read_text())
    assert "A1 <b>" not in page + Path("reports/README.md").read_text()
    assert r"=A1 \<b\>\|\$\\x{\$ 5% \& a\_b" in Path("reports/mimic_rmse.md").read_text()
    latex = r"=A1 \textless{}b\textgreater{}\textbar{}\$\textbackslash{}x\{\$ 5\% \& a\_b"
    assert latex in Path("reports/mimic_rmse.tex").read_text()
    for file in ("reports/mimic_rmse.csv", "results/mimic_long_horizon/runs.csv"):
        assert pd.read_csv(file).label.tolist() == ["'" + label]
