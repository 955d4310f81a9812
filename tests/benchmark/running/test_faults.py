"""Whatever ends a command, finished runs stay whole, no worker stays, and resuming gives the same scores."""

import errno
import json
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import count
from pathlib import Path

import pandas as pd
import psutil
import pytest
from mlflow import MlflowClient

from deepblip.benchmark.storage.store import Store

pytestmark = pytest.mark.slow


def scores(folder="results"):
    table = pd.read_csv(f"{folder}/linear_check/runs.csv")
    return table.set_index(["method", "tau", "seed"])[["status", "rmse", "bias"]].sort_index()


def logged():
    client = MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}")
    return client.search_runs([client.get_experiment_by_name("linear_check").experiment_id])


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("how", "methods"),
    [("ctrl-c", ["toy", "ha"]), ("kill -9", ["toy", "deepblip", "dynamic_dml", "crn", "gnet"])],
)
def test_a_stopped_and_resumed_command_equals_an_unbroken_one(run, tmp_path, wait_until, how, methods):
    """The methods cover each kind of reuse: a first stage, an encoder, and one fit for all horizons."""
    gate = tmp_path / "gate"
    gate.touch()
    grid = [f"methods={','.join(methods)}", "seeds=100,101", "taus=1,2", f"method.toy.gate='{gate}'"]
    cells = 4 * len(methods)
    options = {
        "start_new_session": True,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "text": True,
    }
    # If a shell started the tests in the background, they ignore Ctrl-C, and the command would inherit that.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*run.command_line, *grid, "--jobs", "2"], **options) as command:
        try:
            wait_until(gate.read_text)
            children = psutil.Process(command.pid).children(recursive=True)
            assert int(gate.read_text()) in [child.pid for child in children]
            if how == "ctrl-c":
                os.killpg(command.pid, signal.SIGINT)
            else:
                command.kill()
            wait_until(lambda: not any(map(alive, children)))
            output = command.communicate()[0]
        finally:
            gate.unlink()
            command.kill()
    assert command.returncode != 0
    assert "Traceback" not in output
    assert ("the same command resumes" in output) == (how == "ctrl-c")
    kept = len(list(Store(Path("results")).records("linear_check")))
    assert 0 < kept < cells
    assert f"{kept} of {cells} runs are finished" in run(*grid).out
    assert len(logged()) == cells
    backwards = [f"methods={','.join(reversed(methods))}", "seeds=101,100", "taus=2,1"]
    Path("unbroken").mkdir()
    shutil.copy("results/mlflow.db", "unbroken")  # making its tables takes seconds
    assert not run(*grid, *backwards, "--results", "unbroken").failed
    pd.testing.assert_frame_equal(scores(), scores("unbroken"), check_exact=True)


def test_a_run_that_kills_its_worker_fails_alone(run):
    result = run("methods=toy,zero", "method.toy.fault=die", "--jobs", "2")
    assert result.failed
    assert "The worker died (EXIT(3))" in result.out
    assert scores().status.tolist() == ["failed", "ok"]
    assert not [p for p in psutil.Process().children() if alive(p) and "popen_loky" in " ".join(p.cmdline())]


@pytest.mark.parametrize(("writes", "file", "kept"), [(5, ".parquet", 1), (6, ".json", 1)])
def test_a_full_disk_ends_the_command_with_every_file_whole(run, monkeypatch, writes, file, kept):
    attempts = count(1)

    def fsync(descriptor):
        if next(attempts) > writes:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("deepblip.benchmark.storage.files.os.fsync", fsync)
        result = run("methods=toy,zero,oracle_mean")
    assert f"{file}: No space" in result.error
    assert len(scores()) == 1
    assert not list(Path("results").rglob(".draft"))
    assert f"{kept} of 3 runs are finished" in run("methods=toy,zero,oracle_mean").out
    assert len(scores()) == len(logged()) == 3


def test_two_commands_on_one_store_keep_and_log_each_run_once(run, tmp_path, wait_until):
    gate = tmp_path / "gate"
    gate.touch()
    grid = ["methods=toy,zero", "seeds=100,101,102", f"method.toy.gate='{gate}'"]
    with subprocess.Popen([*run.command_line, *grid, "--jobs", "1"], stdout=subprocess.PIPE) as first:
        try:
            wait_until(gate.read_text)
            assert "2 of 6 runs are finished" in run(*grid).out
            table = Path("results/linear_check/runs.csv").read_text()
        finally:
            gate.unlink()
        first.communicate()
    assert first.returncode == 0
    final_table = Path("results/linear_check/runs.csv").read_text()
    assert sorted(final_table.splitlines()) == sorted(table.splitlines())
    assert len(logged()) == 6


def test_a_database_deleted_during_a_command_is_rebuilt_by_the_next_command(run, tmp_path, wait_until):
    gate = tmp_path / "gate"
    gate.touch()
    command = [
        *run.command_line,
        "methods=toy",
        "seeds=100,101,102",
        f"method.toy.gate='{gate}'",
        "--jobs",
        "1",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as first:
        try:
            wait_until(gate.read_text)
            Path("results/mlflow.db").unlink()
        finally:
            gate.unlink()
        first.communicate()
    assert first.returncode == 0
    assert b"3 of 3 runs are finished" in subprocess.check_output(command)
    assert sorted(r.data.params["seed"] for r in logged()) == ["100", "101", "102"]


def test_a_first_run_that_is_stopped_at_any_moment_needs_no_repair(tmp_path):
    grid = ["--suite", "linear_check", "dataset.patients=40", "methods=zero", "gammas=1", "seeds=100,101"]
    each = os.environ.get("DEEPBLIP_TEST_MOMENTS", "3")  # for each of three kinds of moment
    script = [sys.executable, "-P", str(Path(__file__).with_name("interrupt.py")), each]
    output = subprocess.check_output([*script, "run", *grid, "--jobs=1", "--device=cpu"], cwd=tmp_path)
    results = json.loads(output)
    assert len(results) >= 9
    for name, ((stopped, first), (code, second)) in results.items():
        assert stopped in (130, -signal.SIGKILL), (name, first)
        assert code == 0, (name, second)
        said = first + second
        assert not any(word in said for word in ("Traceback", "Warning", "damaged")), (name, said)
        folder = tmp_path / name / "results"
        pd.testing.assert_frame_equal(scores(folder), scores(tmp_path / "unbroken" / "results"))
        with closing(sqlite3.connect(folder / "mlflow.db")) as database:
            kept = database.execute("SELECT status FROM runs WHERE lifecycle_stage = 'active'").fetchall()
        assert kept == [("FINISHED",)] * 3  # the two seeds, and their summary
        assert not list(folder.glob(".mlflow*"))


@pytest.mark.parametrize("module", ["yaml", "numpy", "pandas", "torch.nn"])
def test_ctrl_c_during_an_import_ends_quietly_and_leaves_nothing(tmp_path, module):
    """The import turns the KeyboardInterrupt into another error, as compiled modules do."""
    script = f"""
import signal, sys
from deepblip.benchmark.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
def press(name, arguments):
    if name == "import" and arguments[0] == {module!r}:
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            raise RuntimeError("initialisation failed") from error
sys.addaudithook(press)
main()"""
    command = [sys.executable, "-c", script, "run", "--suite", "quick", "--dry-run"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 130
    assert not done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fault", ["value=1e200", "fault=babble"])
def test_a_run_with_wild_estimates_or_a_wild_message_fails_alone(run, fault):
    assert "1 of 2 runs failed" in run("methods=toy,zero", f"method.toy.{fault}").error
    assert Store(Path("results")).table("linear_check").status.tolist() == ["failed", "ok"]
    assert len(logged()) == 2


def test_a_run_that_hangs_is_named_and_fails_at_the_time_limit(run, monkeypatch):
    """A worker takes longer than the limit to start, and that does not count."""
    monkeypatch.setattr("deepblip.benchmark.pool.watch.FIRST_NOTICE", 1)
    result = run("methods=toy,zero", "method.toy.fault=hang", "--timeout", "3")
    assert re.search("Still running: toy lstm gamma=1 tau=2 seed=100 .*, for 0:00:0", result.out)
    assert len(re.findall("FAILED: .* 3 s.* --timeout", result.out)) == 1
    assert scores().status.tolist() == ["failed", "ok"]
    assert "--timeout cannot be 0" in run("--timeout", "0").error
