import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from deepblip.benchmark.pool import cluster as cluster_pool
from deepblip.datasets import InputError

pytest.importorskip("distributed", reason="the cluster extra is not installed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path_factory, wait_until):
    """A scheduler and two workers, whose folder has neither the results nor the user's modules."""
    home = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        file = home / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield address, [start("worker", address, "--no-nanny", "--nthreads", "2") for _ in range(2)]


def scores(folder):
    table = pd.read_csv(f"{folder}/linear_check/runs.csv")
    return table.set_index(["method", "tau", "seed"])[["status", "rmse", "bias"]].sort_index()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(run, cluster, tmp_path, wait_until):
    (address, workers), gate = cluster, tmp_path / "gate"
    gate.touch()
    grid = [
        "methods=toy,deepblip,dynamic_dml,crn,oracle_mean",
        "seeds=100,101",
        "taus=1,2",
        f"method.toy.gate='{gate}'",
    ]
    killer = threading.Thread(target=lambda: os.kill(int(wait_until(gate.read_text)), signal.SIGKILL))
    killer.start()
    result = run(*grid, "--scheduler", address, "--results", "cluster")
    killer.join()
    assert not result.failed, result.out
    assert sorted(worker.poll() or 0 for worker in workers) == [-signal.SIGKILL, 0]
    assert not run(*grid).failed
    pd.testing.assert_frame_equal(scores("cluster"), scores("results"), check_exact=True)

    tuning = ["methods=ha", "--trials", 2]
    assert not run(*tuning, "--scheduler", address, "--results", "cluster", command="tune").failed
    assert not run(*tuning, command="tune").failed
    assert Path("cluster/tuning/linear.yaml").read_text() == Path("results/tuning/linear.yaml").read_text()


def test_a_worker_with_other_code_or_none_is_left_out(monkeypatch):
    answers = {"a": cluster_pool._code(), "b": "other", "c": ModuleNotFoundError("deepblip"), "d": OSError()}
    client = SimpleNamespace(nthreads=lambda: answers, run=lambda *_, **__: answers)
    monkeypatch.setattr("distributed.Client", lambda *_, **__: client)
    said = []
    pool = cluster_pool.Cluster("mock", "cpu", (), said.append)
    assert pool.lanes() == pool.lanes() == ["a"]
    assert len(said) == 3
    del answers["a"], answers["d"]
    with pytest.raises(InputError, match=r"No worker at mock can be used \(its code differs"):
        pool.lanes()


def test_a_scheduler_that_is_down_or_a_missing_extra_is_one_line(run, monkeypatch):
    monkeypatch.setattr("deepblip.benchmark.pool.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert (
            f"Cannot reach a Dask scheduler at {address}" in run("methods=zero", "--scheduler", address).error
        )
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "Install the cluster extra" in run("methods=zero", "--scheduler", address).error
