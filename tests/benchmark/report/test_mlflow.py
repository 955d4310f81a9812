"""The experiments `<suite>/summary`."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient
from selenium.webdriver.support.wait import WebDriverWait

from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.report.mlflow_lines import lines, saved_view
from deepblip.benchmark.report.mlflow_summary import SummaryTracker
from deepblip.benchmark.report.tidy.sources import suite_runs
from deepblip.benchmark.storage.store import Store

pytestmark = pytest.mark.slow


def summary(name="linear_check/summary", metric="rmse"):
    """Each run's name, with its RMSE by step."""
    client = MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}")
    runs = client.search_runs([client.get_experiment_by_name(name).experiment_id])
    histories = (client.get_metric_history(run.info.run_id, metric) for run in runs)
    curves = [sorted((point.step, pytest.approx(point.value)) for point in own) for own in histories]
    return sorted(zip((run.info.run_name for run in runs), curves, strict=True), key=lambda pair: pair[0])


def means(method, axis, scale=1):
    runs = pd.read_csv("results/linear_check/runs.csv").query(f"method == '{method}'")
    return [(scale * place, rmse) for place, rmse in runs.groupby(axis).rmse.mean().items()]


def test_a_method_is_one_run_whose_curve_stays_the_mean_over_seeds(run):
    run("methods=zero,oracle_mean", "taus=1,2")
    first = summary()
    run("methods=zero", "taus=1,2", "seeds=101")
    assert summary() == [
        ("Oracle mean (reference)", means("oracle_mean", "tau")),
        ("Zero (reference)", means("zero", "tau")),
    ]
    assert first[1][1] != means("zero", "tau")


def test_gamma_is_the_step_where_it_is_swept_and_other_data_gets_other_metrics(run):
    run("methods=zero", "gammas=0,0.5")
    assert summary() == [("Zero (reference)", means("zero", "gamma", 1000))]
    run("methods=zero", "dataset.patients=60")
    (line,) = lines(suite_runs("linear_check", [Store(Path("results"))], set()))
    assert {"linear 40/rmse", "linear 60/rmse"} < {name for name, _, _ in line.points}


def test_an_update_that_is_cut_short_leaves_no_duplicate(run, monkeypatch):
    run("methods=zero")
    with monkeypatch.context() as patch:
        patch.setattr(MlflowClient, "delete_run", lambda *_: 1 / 0)
        assert "Warning" in run("methods=zero", "seeds=101").out
    assert len(summary()) == 2
    run("methods=zero")
    assert summary() == [("Zero (reference)", means("zero", "tau"))]


def test_a_published_suite_has_the_reports_means_and_figure(run):
    tracker = SummaryTracker(Store(Path("results")), "mimic_long_horizon", [Study()])
    for _ in range(2):
        tracker.sync()
        tracker.attach_figures()
    sources = Study().table("mimic_long_horizon").groupby("source")
    for source, runs in sources:
        metric = f"mimic 1000 {source}/rmse" if len(sources) > 1 else "rmse"
        found = summary("reference/mimic_long_horizon/summary", metric)
        assert len(found) == runs.method.nunique()
        means = runs[runs.method == "deepblip"].groupby("tau").rmse.mean()
        assert dict(found)["DeepBlip"] == list(means.items())
    assert len(list(Path("results/mlartifacts").rglob("mimic_rmse.png"))) == len(found)


@pytest.mark.parametrize(
    ("suite", "score"),
    [
        ("quick", "rmse"),
        ("worlds", "plans_rmse"),
        ("tumor_classic", "outcome_rmse_percent"),
        ("runtime", "fit_seconds"),
    ],
)
def test_a_summary_opens_on_the_score_that_the_report_leads_with(suite, score):
    runs = Study().table(suite)
    charts = [chart["metricKey"] for chart in json.loads(saved_view(runs))["compareRunCharts"]]
    assert charts[0].rpartition("/")[2].split()[0] == score
    assert charts[0] == min(name for line in lines(runs) for name, _, _ in line.points)


def test_each_method_has_its_own_colour_and_no_metric_is_of_two_horizons():
    runs = Study().table("worlds")
    runs = pd.concat(
        [runs, *(runs.query("method == 'gt'").assign(method=f"mine{i}") for i in range(9))], ignore_index=True
    )
    shown = list(lines(runs))
    assert len({line.colour for line in shown}) == len(shown) == runs.method.nunique()
    steps = pd.DataFrame([point for line in shown for point in line.points]).groupby("metric").step.nunique()
    assert steps[~steps.index.str.endswith("by rank")].max() == 1


def test_a_curve_has_whiskers_and_its_column_is_at_one_horizon():
    runs = Study().table("mimic_long_horizon").query("source == 'physionet2019'")
    runs = runs.query("method == 'gt' or (method == 'ha' and tau < 5)")
    assert json.loads(saved_view(runs))["selectedColumns"][0] == "metrics.`rmse at tau 4`"
    for line in lines(runs):
        own = runs[(runs.method == line.parameters["method"]) & (runs.tau == 4)].rmse
        assert [value for name, value, _ in line.points if name == "rmse at tau 4"] == [
            pytest.approx(own.mean())
        ]
        whisker = [
            value
            for name, value, step in line.points
            if (name, step) == ("1. rmse with its SD over seeds/rmse by tau", 4)
        ]
        assert whisker == pytest.approx([own.mean() + k * own.std() for k in (0, -1, 1, 0)])


def test_a_label_that_names_a_backbone_is_that_of_the_lines_own():
    suites = ("tumor_confounding", "tumor_ablation")
    runs = pd.concat([Study().table(suite).query("method == 'ha'") for suite in suites], ignore_index=True)
    assert {line.name for line in lines(runs)} == {"HA-LSTM, lstm", "HA-TRM, transformer"}


def test_the_icu_summary_shows_every_error_by_its_link_after_a_reload_and_from_the_list(run, browser):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "deepblip.benchmark", "ui", "--port", str(port)]
    runs = Study().table("mimic_long_horizon").query("source == 'physionet2019' and tau == 10")
    means = sorted(runs.query("role != 'reference'").groupby("method").rmse.mean())
    assert len(means) > 10  # which is all that MLflow draws by default
    wait = WebDriverWait(browser, 90)

    def first_chart_shows_the_means(_):
        script = "return (document.querySelector('.js-plotly-plot')?.data ?? []).map(line => line.y)"
        return sorted({y[0] for y in browser.execute_script(script) if y}) == pytest.approx(means)

    def open_the_list():
        browser.get(f"http://127.0.0.1:{port}/#/experiments")
        return wait.until(lambda _: browser.find_element("partial link text", "mimic_long_horizon/summary"))

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as ui:
        try:
            link = next(line for line in ui.stdout if "mimic_long_horizon/summary" in line).split()[-1]
            browser.show(link)
            wait.until(first_chart_shows_the_means)
            browser.refresh()
            wait.until(first_chart_shows_the_means)
            open_the_list()
            browser.back()
            wait.until(first_chart_shows_the_means)
            open_the_list().click()
            wait.until(lambda _: browser.find_element("css selector", "label:has([value=CHART])")).click()
            wait.until(first_chart_shows_the_means)
        finally:
            browser.get("about:blank")
            ui.terminate()
