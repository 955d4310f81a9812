import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pandas as pd
import psutil
import pytest

from deepblip.benchmark.pool import cluster as cluster_pool, on_worker
from deepblip.benchmark.pool.lifetime import stop_children
from deepblip.datasets import InputError

pytest.importorskip("distributed", reason="the cluster extra is not installed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(tmp_path_factory, wait_until):
    """Its address, and a function that starts a worker. Their folder has no results and no user's module."""
    home = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            stack.callback(stop_children, process.pid)
            return process

        file = home / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield address, lambda *options: start("worker", address, "--nthreads", "2", *options)


@pytest.fixture
def cluster(scheduler):
    address, start_worker = scheduler
    return address, [start_worker("--no-nanny") for _ in range(2)]


def winners(folder):
    lines = Path(folder, "tuning/linear.yaml").read_text().splitlines()
    return [line for line in lines if "finished_at" not in line]


def scores(folder):
    table = pd.read_csv(f"{folder}/linear_check/runs.csv")
    return table.set_index(["method", "tau", "seed"])[["status", "rmse", "bias"]].sort_index()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(run, cluster, tmp_path, wait_until):
    address, workers = cluster
    gate = tmp_path / "gate"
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
    assert winners("cluster") == winners("results")


def test_a_worker_with_other_code_or_none_or_no_gpu_is_left_out(monkeypatch):
    answers = {"a": (on_worker.code(), "cuda", ""), "b": ("other", "cuda", "")}
    answers |= {"c": ModuleNotFoundError("deepblip"), "d": OSError(), "e": InputError("Its GPU is too old.")}
    facts = {"status": "running", "memory_limit": 0, "local_directory": "first"}
    client = SimpleNamespace(
        scheduler_info=lambda **_: {"workers": dict.fromkeys(answers, facts)}, run=lambda *_, **__: answers
    )
    monkeypatch.setattr("distributed.Client", lambda *_, **__: client)
    said = []
    pool = cluster_pool.Cluster("mock", "cuda", (), said.append)
    assert pool.lanes() == pool.lanes() == ["a"]
    assert len(said) == 4
    assert re.search(r"Warning: .* e is left out: Its GPU is too old\.$", said[-1])
    del answers["a"], answers["d"]
    with pytest.raises(InputError, match=r"No worker .* code differs"):
        pool.lanes()


SIMULATOR = """
from deepblip.datasets import Dosing

class Mine(Dosing):
    pass
"""


@pytest.mark.slow
def test_a_paused_worker_is_reported_and_its_jobs_move(run, cluster, toy_configs, monkeypatch, wait_until):
    """Each worker is paused by Dask itself, under a limit that it has passed. The data is a user's own."""
    from distributed import Client

    (toy_configs / "dataset").mkdir(exist_ok=True)
    (toy_configs / "dataset" / "mine.yaml").write_text("_target_: my_simulator.Mine\n")
    (toy_configs / "my_simulator.py").write_text(SIMULATOR)
    grid = ["methods=toy,zero", "dataset=mine", "--scheduler", cluster[0]]
    with Client(cluster[0], set_as_default=False) as client:
        client.wait_for_workers(2)

        def pause(worker):
            client.run(
                lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", 1), workers=[worker]
            )
            wait_until(lambda: client.scheduler_info(n_workers=-1)["workers"][worker]["status"] == "paused")

        first, second = sorted(client.nthreads())
        submit = Client.submit

        def pausing(self, *arguments, workers, **options):  # between being given a job and starting it
            if workers == [first]:
                pause(first)
            return submit(self, *arguments, workers=workers, **options)

        monkeypatch.setattr(Client, "submit", pausing)
        monkeypatch.setattr("deepblip.benchmark.pool.dispatch.ATTEMPTS", 1)
        result = run(*grid)
        assert not result.failed, result.out
        assert result.out.count(f"{first} has paused") == 1
        assert scores("results").status.tolist() == ["ok", "ok"]
        pause(second)
        monkeypatch.setattr(cluster_pool, "_PAUSED_SECONDS", 0)
        assert re.search("paused .* --memory-limit", run(*grid, "seeds=101").error)


def test_a_scheduler_that_is_down_or_a_missing_extra_is_one_line(run, monkeypatch):
    monkeypatch.setattr("deepblip.benchmark.pool.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert re.search(f"Cannot reach .* {address}", run("methods=zero", "--scheduler", address).error)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "Install the cluster extra" in run("methods=zero", "--scheduler", address).error


@pytest.mark.slow
def test_a_run_that_holds_the_gil_costs_one_worker_and_no_other_run(run, cluster, wait_until, tmp_path):
    address, workers = cluster
    held = ["method.toy.fault=hold", f"method.toy.gate='{tmp_path / 'gate'}'"]
    result = run("methods=toy,zero", *held, "--scheduler", address, "--timeout", "4")
    assert re.search("4 s.* --timeout", result.out)
    assert scores("results").status.tolist() == ["failed", "ok"]
    wait_until(lambda: sum(worker.poll() is None for worker in workers) == 1)


@pytest.mark.slow
def test_ctrl_c_frees_the_worker_and_one_that_returns_on_its_port_is_used_again(
    run, scheduler, tmp_path, wait_until
):
    address, start_worker = scheduler
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    start_worker("--worker-port", str(port))
    gate = tmp_path / "gate"
    held = ["method.toy.fault=hold", f"method.toy.gate='{gate}'", "--scheduler", address]
    with subprocess.Popen([*run.command_line, "methods=toy", *held], stdout=subprocess.DEVNULL) as command:
        first = int(wait_until(lambda: gate.exists() and gate.read_text()))
        command.send_signal(signal.SIGINT)
    wait_until(lambda: not psutil.pid_exists(first))
    # Each of these runs needs a new worker, which must get the user's module and time to start.
    result = run("methods=toy", "seeds=100,101", *held, "--timeout", "1")
    assert result.out.count("more than 1 s") >= 2 and int(gate.read_text()) != first


@pytest.mark.slow
def test_time_in_a_workers_queue_does_not_count_towards_the_timeout(run, scheduler):
    from distributed import Client

    address, start_worker = scheduler
    start_worker("--no-nanny", "--nthreads", "1")
    submit = Client.submit
    others = []

    def after_another_job(self, *arguments, **options):
        others.append(submit(self, time.sleep, 6, priority=1))
        return submit(self, *arguments, **options)

    with mock.patch.object(Client, "submit", after_another_job):
        assert not run("methods=zero", "--scheduler", address, "--timeout", "4").failed
