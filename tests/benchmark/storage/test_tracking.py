import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from unittest.mock import MagicMock
from urllib.request import ProxyHandler, Request, build_opener

import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient

from deepblip import InputError
from deepblip.benchmark.commands import ui
from deepblip.benchmark.storage import database, tracking
from deepblip.benchmark.storage.store import Store


def logged(database="results/mlflow.db"):
    client = MlflowClient(f"sqlite:///{Path(database).resolve()}")
    return client, client.search_runs([client.get_experiment_by_name("linear_check").experiment_id])


def is_free(port):
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.mark.slow
def test_a_cell_is_one_run_with_its_keys_metrics_curves_and_config(run, tmp_path):
    for _ in range(2):
        run("methods=deepblip")
    client, (logged_run,) = logged()
    row = pd.read_csv("results/linear_check/runs.csv").iloc[0]
    data = logged_run.data
    assert logged_run.info.run_name == "deepblip lstm gamma=1 tau=2 seed=100 training.epochs=2 on linear 40"
    assert logged_run.info.status == "FINISHED"
    place = {"method": "deepblip", "backbone": "lstm", "gamma": "1", "tau": "2", "seed": "100"}
    assert place.items() <= data.params.items()
    for name in ("rmse", "bias", "fit_seconds", "predict_seconds"):
        assert data.metrics[name] == pytest.approx(row[name])
    assert 0 < data.metrics["stage1_calibration_error"] < 1
    for stage in ("stage1_fold0", "stage1_fold1", "stage2"):
        for curve in ("train_loss", "val_loss"):
            history = client.get_metric_history(logged_run.info.run_id, f"{stage}/{curve}")
            assert [point.step for point in history] == [0, 1]
    assert data.metrics["val_loss"] == data.metrics["stage2/val_loss"]
    (config,) = Path("results/mlartifacts").rglob("config.yaml")
    assert yaml.safe_load(config.read_text())["method"]["nuisance"]["training"]["epochs"] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["results"]


@pytest.mark.slow
def test_another_store_is_used_when_named_and_is_filled_from_the_files(run, monkeypatch, tmp_path):
    run("methods=toy,zero", "method.toy.fault=raise")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'other.db'}")
    run("methods=oracle_mean")
    statuses = {r.data.params["method"]: r.info.status for r in logged("other.db")[1]}
    assert statuses == {"toy": "FAILED", "zero": "FINISHED", "oracle_mean": "FINISHED"}
    assert len(logged()[1]) == 2


def test_a_server_that_is_down_is_a_warning_and_the_next_command_logs_the_runs(run, monkeypatch):
    with socket.socket() as closed:  # bound and never listening, so nothing else can answer on this port
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        result = run("methods=zero")
    assert not result.failed
    assert "Check MLFLOW_TRACKING_URI" in result.out
    assert "secret" not in result.out
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert "1 of 1 runs are finished" in run("methods=zero").out
    assert len(logged()[1]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("step", ["create_run", "log_batch", "set_terminated"])
def test_a_logging_failure_loses_no_result_and_leaves_no_duplicate(run, monkeypatch, step):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path('results/mlflow.db').resolve()}")
    with monkeypatch.context() as patch:
        patch.setattr(MlflowClient, step, lambda *_, **__: 1 / 0)
        result = run("methods=toy,zero")
    assert not result.failed
    assert result.out.count("Warning") == 1
    assert "2 of 2 runs are finished" in run("methods=toy,zero").out
    client, runs = logged()
    assert [r.info.status for r in runs] == ["FINISHED"] * 2
    assert [len(client.get_metric_history(r.info.run_id, "rmse")) for r in runs] == [1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a b", "50%25 ü", "what?"])
def test_the_embedded_store_lies_in_the_results_folder_whatever_its_name(run, tmp_path, name):
    Path("results").rename(name)
    assert not run("methods=zero", "--results", name).failed
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert b"zero lstm gamma=1" in Path(name, "mlflow.db").read_bytes()


def test_telemetry_is_switched_off_before_mlflow_is_imported(tmp_path):
    script = (
        "import os, sys, deepblip.benchmark;"
        "print(os.environ['MLFLOW_DISABLE_TELEMETRY'], 'mlflow' in sys.modules)"
    )
    environment = os.environ | {"MLFLOW_DISABLE_TELEMETRY": "false"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=tmp_path)
    assert output.split() == [b"true", b"False"]


def test_ui_refuses_an_empty_store_and_a_busy_port(run, benchmark_cli):
    assert "has no runs" in benchmark_cli("ui", "--results", "mistyped").error
    run("methods=zero")
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert "Choose another with --port" in benchmark_cli("ui", "--port", server.getsockname()[1]).error


def test_ui_shows_the_reference_before_the_first_run_or_when_asked(run, benchmark_cli, monkeypatch):
    studies = []
    monkeypatch.setattr(
        "deepblip.benchmark.commands.ui.serve",
        lambda shown, *_: studies.append(shown.study if shown.whole_study else None),
    )
    benchmark_cli("ui")
    run("methods=zero")
    benchmark_cli("ui")
    benchmark_cli("ui", "--reference")
    assert [study and study.name for study in studies] == [
        "the reference results",
        None,
        "the reference results",
    ]


@pytest.mark.slow
def test_ui_rebuilds_a_deleted_database_and_serves_it_on_loopback_until_it_is_killed(run, wait_until):
    run("methods=zero")
    Path("results/mlflow.db").unlink()
    port = free_port()
    opener = build_opener(ProxyHandler({}))
    command = [sys.executable, "-m", "deepblip.benchmark", "ui", "--port", str(port)]
    url = f"http://127.0.0.1:{port}/api/2.0/mlflow/runs/search"
    request = Request(url, b'{"experiment_ids": ["1", "2"]}', {"Content-Type": "application/json"})
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE) as server:
        try:
            for _ in range(240):
                assert server.poll() is None
                try:
                    with opener.open(request, timeout=60) as response:
                        names = [r["info"]["run_name"] for r in json.load(response)["runs"]]
                    if len(names) > 1:  # the single run is loaded after the summary is served
                        break
                except (OSError, KeyError):
                    pass
                time.sleep(0.5)
            else:
                pytest.fail("the UI did not serve the runs")
            server.kill()
            wait_until(lambda: is_free(port))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)
        assert b"Warning" not in server.stderr.read()
    assert sorted(names) == ["Zero (reference)", "zero lstm gamma=1 tau=2 seed=100 on linear 40"]


def execute(file, script):
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript(script)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["half made", "damaged"])
def test_a_broken_database_is_set_aside_and_rebuilt_from_the_files(run, fault):
    run("methods=zero")
    Path("results").rename("moved")
    file = Path("moved/mlflow.db")
    if fault == "damaged":
        file.write_bytes(file.read_bytes()[:20_000])
    else:  # as Ctrl-C left it in earlier versions
        execute(file, "DELETE FROM runs; DROP TABLE latest_metrics; PRAGMA user_version = 0")
    broken = file.read_bytes()
    result = run("methods=zero", "--results", "moved")
    assert f"{fault}. " in result.out
    assert "mlflow.db.1.damaged" in result.out
    assert "Warning" not in result.out
    assert Path("moved/mlflow.db.1.damaged").read_bytes() == broken
    assert len(logged(file)[1]) == 1


@pytest.mark.slow
def test_only_a_broken_database_counts_as_one(run):
    run("methods=zero")
    file = Path("results/mlflow.db")
    execute(file, "PRAGMA user_version = 0")  # as earlier versions wrote it
    assert database._fault(file) == ""
    whole = file.read_bytes()
    for content in (b"", b"some text" * 99, whole[:4096] + bytes(len(whole) - 4096)):
        file.write_bytes(content)
        assert database._fault(file)


@pytest.mark.parametrize(
    ("folder", "name"),
    [("", "/Shared/deepblip-tuning-tumor"), ("/Users/me/", "/Users/me/deepblip-tuning-tumor")],
)
def test_databricks_is_given_a_workspace_path(monkeypatch, tmp_path, folder, name):
    client = MagicMock(**{"get_experiment_by_name.return_value": None})
    monkeypatch.setattr(tracking, "MlflowClient", lambda uri: client)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "databricks")
    monkeypatch.setenv("DEEPBLIP_DATABRICKS_FOLDER", folder)
    tracking.Tracker(Store(tmp_path), "tuning/tumor")
    client.get_experiment_by_name.assert_called_once_with(name)
    assert client.create_experiment.call_args.args[:2] == (name, None)


def test_ui_shows_a_store_that_cannot_be_written_and_leaves_it_alone(run, benchmark_cli, monkeypatch):
    run("methods=zero")
    Path("results/mlflow.db").unlink()
    before = {file: file.stat().st_mtime_ns for file in Path("results").rglob("*")}
    served = []

    def refuse(path):
        raise InputError("read-only")

    def server(store, port):
        return nullcontext(
            MagicMock(wait=lambda: served.extend(logged(store.mlflow_folder / "mlflow.db")[1]))
        )

    monkeypatch.setattr(ui, "writable", refuse)
    monkeypatch.setattr(ui, "_server", server)
    monkeypatch.setattr(ui, "_wait_for_server", lambda *_: None)
    assert "cannot be written" in benchmark_cli("ui", "--port", free_port()).out
    assert len(served) == 1
    assert {file: file.stat().st_mtime_ns for file in Path("results").rglob("*")} == before


def test_a_command_stores_and_logs_while_another_command_is_loading_runs(run):
    run("methods=zero")
    store = Store(Path("results"))
    loaded = threading.Event()
    done = threading.Event()
    (record,) = store.records("linear_check")

    def copy(i):
        return record | {"row": record["row"] | {"run_id": f"copy{i}"}}

    class Loading(tracking.Tracker):
        def records(self):
            return map(copy, range(300))

        def log(self, *records):
            super().log(*records)
            loaded.set()
            done.wait(60)

    loader = threading.Thread(target=Loading(Store(Path("results")), "linear_check").sync)
    loader.start()
    loaded.wait(60)
    tracking.Tracker(store, "linear_check").log(store.save(copy(-1)))
    assert len(logged()[1]) == 2 + tracking.RUNS_AT_ONCE
    done.set()
    loader.join()
    assert len(logged()[1]) == 302


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("UPDATE alembic_version SET version_num = 'other'", "another version"),
        ("DROP TABLE experiment_tags", "is damaged"),
    ],
)
def test_a_database_that_cannot_be_used_gets_one_line_with_its_own_remedy(
    run, benchmark_cli, script, message
):
    shutil.copytree(Path(__file__).parents[1] / "stores" / "format_1", "results", dirs_exist_ok=True)
    execute("results/mlflow.db", script)
    error = benchmark_cli("ui", "--port", free_port()).error
    assert message in error
    assert "move mlflow.db away" in error
    assert len(error.splitlines()) == 1
