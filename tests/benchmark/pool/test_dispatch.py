import os
import time

import psutil
import pytest
import torch
from threadpoolctl import threadpool_info

from deepblip.benchmark.pool import local
from deepblip.benchmark.pool.dispatch import Pool, dispatch
from deepblip.benchmark.pool.jobs import Job, JobRunner, Lost, perform


class Scripted(Pool):
    """Every job takes one turn. A worker in `leaving` goes for good when it is given that item."""

    def __init__(self, lanes, leaving=None, fatal=None):
        self.present = list(lanes)
        self.leaving = leaving or {}
        self.fatal = fatal
        self.running = {}
        self.given = {lane: [] for lane in lanes}

    def lanes(self):
        return list(self.present)

    def start(self, lane, job, data):
        self.given[lane].append(job.item)
        self.running[lane] = Lost("died") if job.item == self.fatal else data()
        if self.leaving.get(lane) == job.item:
            self.present.remove(lane)
            self.running[lane] = Lost("left")

    def wait(self):
        results = list(self.running.items())
        self.running = {}
        return results

    def close(self):
        pass


def jobs(names):
    """'a1x' is a job of family a and group 1."""
    return [Job(None, name, data_key="data", family=name[0], group=name[1]) for name in names.split()]


def test_a_family_stays_on_its_worker_until_another_would_be_idle():
    pool = Scripted([0, 1])
    assert len(list(dispatch(jobs("a1x b1 a1y a2 a3 a4 c1"), str.upper, pool))) == 7
    assert pool.given == {0: ["a1x", "a1y", "a2", "a4"], 1: ["b1", "c1", "a3"]}


def test_the_jobs_of_a_worker_that_leaves_go_to_another():
    pool = Scripted([0, 1], leaving={0: "a1y"})
    results = dict(dispatch(jobs("a1x a1y a1z b1"), str.upper, pool))
    assert results == dict.fromkeys(["a1x", "a1y", "a1z", "b1"], "DATA")
    assert pool.given[1] == ["b1", "a1y", "a1z"]


def test_a_job_that_kills_workers_is_tried_twice_and_a_stored_one_never():
    pool = Scripted([0], fatal="a1")
    results = dict(dispatch(jobs("a1 b1 c1"), str.upper, pool, {"b1": "stored"}.get))
    assert results == {"a1": Lost("died"), "b1": "stored", "c1": "DATA"}
    assert pool.given[0] == ["a1", "a1", "c1"]


@pytest.mark.slow
def test_one_run_can_be_stopped_and_the_other_workers_keep_their_data():
    def sleep(seconds, workspace, device):
        time.sleep(seconds)
        return workspace.data

    def job(seconds):
        return Job(sleep, seconds, data_key="key")

    with local.Processes(2, "cpu") as pool:
        pool.start(0, job(3600), lambda: "first")
        pool.start(1, job(0), lambda: "second")
        assert pool.wait() == [(1, "second")]
        pool.stop(0)
        ((lane, result),) = pool.wait()
        assert lane == 0 and isinstance(result, Lost)
        for lane, expected in ((1, "second"), (0, "sent again")):
            pool.start(lane, job(0), lambda: "sent again")
            assert pool.wait() == [(lane, expected)]


def test_a_worker_or_a_command_on_the_cpu_cannot_see_a_gpu(monkeypatch, benchmark_cli):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    job = Job(lambda *_: os.environ["CUDA_VISIBLE_DEVICES"], item=None)
    assert [perform(job, None, device) for device in ("cuda", "cpu")] == ["0", ""]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    benchmark_cli("run", "--suite", "mistyped", "--device", "cpu")
    assert os.environ["CUDA_VISIBLE_DEVICES"] == ""


def test_a_job_runs_on_one_thread_and_leaves_the_count_as_it_was():
    def threads(*_):
        return {torch.get_num_threads(), *(library["num_threads"] for library in threadpool_info())}

    torch.set_num_threads(2)
    try:
        assert JobRunner().perform(Job(threads, item=None), None, "cpu") == {1}
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)


@pytest.mark.parametrize(("allowed", "expected"), [("", ["0", "1", "0"]), ("3, 5", ["3", "5", "3"])])
def test_workers_take_the_gpus_in_turn(monkeypatch, allowed, expected):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", allowed)
    assert [local.visible_gpu(lane) for lane in range(3)] == expected


@pytest.mark.parametrize(("cores", "gigabytes", "expected"), [(8, 64, 8), (8, 4, 3), (8, 0.5, 1)])
def test_the_default_is_a_worker_for_each_core_that_has_the_memory(monkeypatch, cores, gigabytes, expected):
    memory = psutil.virtual_memory()._replace(available=gigabytes * 2**30)
    monkeypatch.setattr("loky.cpu_count", lambda **_: cores)
    monkeypatch.setattr("psutil.virtual_memory", lambda: memory)
    assert local.default_jobs("cpu") == expected
