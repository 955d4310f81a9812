"""Pools on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import joblib
import psutil
import torch

from . import devices
from .dispatch import Lane, Pool
from .jobs import Bench, Job, Lost

WORKER_MEMORY = 1.25 * 2**30  # a worker's peak on the built-in suites, with a margin
# What a worker on a GPU is allowed of the machine's memory, and of the GPU's. Neither has been measured.
_HOST_MEMORY, _GPU_MEMORY = 2.5 * 2**30, 1.5 * 2**30
_MOST_PER_GPU = 8


def default_jobs(device: str) -> int:
    """A worker for each core that this process may use and has the memory for, on the GPUs too.

    These networks are so small that one worker leaves a GPU idle between its kernels, so several share it.
    """
    room = int(psutil.virtual_memory().available / (_HOST_MEMORY if device == "cuda" else WORKER_MEMORY))
    jobs = min(joblib.cpu_count(only_physical_cores=True), room)
    if device == "cuda" and (gpus := devices.find_gpus()).names:
        each = min(int(min(gpus.free_memory) / _GPU_MEMORY), _MOST_PER_GPU if gpus.shareable else 1)
        jobs = min(jobs, max(1, each) * len(gpus.names))
    return max(1, jobs)


def local_pool(jobs: int, device: str) -> Pool:
    return InProcess(device) if jobs <= 1 else Processes(jobs, device)


class InProcess(Pool):
    """No worker, so a debugger or a profiler sees the fits."""

    def __init__(self, device: str) -> None:
        self.bench, self.device = Bench(), device
        self.results: list[tuple[Lane, Any]] = []

    def lanes(self) -> Sequence[Lane]:
        return [0]

    def start(self, lane: Lane, job: Job, data: Callable[[], Any]) -> None:
        self.results = [(lane, self.bench.perform(job, data(), self.device))]

    def wait(self) -> list[tuple[Lane, Any]]:
        return self.results

    def close(self) -> None:
        self.bench = Bench()


@dataclass
class _Worker:
    process: BaseProcess
    pipe: Connection
    data_key: Hashable = None
    busy: bool = False


class Processes(Pool):
    """Workers start when first needed, are replaced when they die, and end with this process."""

    def __init__(self, count: int, device: str) -> None:
        self.count, self.device = count, device
        self.workers: dict[Any, _Worker] = {}

    def lanes(self) -> Sequence[Lane]:
        return range(self.count)

    def start(self, lane: Any, job: Job, data: Callable[[], Any]) -> None:
        if lane not in self.workers:
            # A forked child can hang in the thread pools that torch has already started.
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            gpu = visible_gpu(lane) if self.device == "cuda" else None
            process = context.Process(target=_work, args=(theirs, self.device, gpu), daemon=True)
            with _inheritable_deafness():
                process.start()
                self.workers[lane] = _Worker(process, ours)
            theirs.close()
        worker = self.workers[lane]
        message = job, None if worker.data_key == job.data_key else data()
        worker.data_key, worker.busy = job.data_key, True
        # In a thread, because a worker that is still importing torch reads nothing.
        threading.Thread(target=_send, args=(worker.pipe, message), daemon=True).start()

    def wait(self) -> list[tuple[Lane, Any]]:
        busy: dict[Any, Lane] = {worker.pipe: lane for lane, worker in self.workers.items() if worker.busy}
        return [(busy[pipe], self._receive(busy[pipe])) for pipe in wait(list(busy))]

    def _receive(self, lane: Lane) -> Any:
        worker = self.workers[lane]
        worker.busy = False
        with suppress(EOFError, OSError):
            return worker.pipe.recv()
        del self.workers[lane]
        worker.process.join()
        return Lost(
            f"The worker died (exit code {worker.process.exitcode}). If memory ran out, lower --jobs."
        )

    def close(self) -> None:
        for worker in self.workers.values():
            worker.process.kill()
        while self.workers:
            self.workers.popitem()[1].process.join()


def visible_gpu(lane: int) -> str:
    """A worker's CUDA_VISIBLE_DEVICES: the GPUs that this process may use, in turn."""
    index, allowed = lane % torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    return allowed.split(",")[index].strip() if allowed else str(index)


@contextmanager
def _inheritable_deafness() -> Iterator[None]:
    """The parent answers Ctrl-C. A child that is started in here ignores it from its first instruction."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _send(pipe: Connection, message: Any) -> None:
    with suppress(OSError):  # the worker has died, which `wait` reports
        pipe.send(message)


def _work(pipe: Connection, device: str, gpu: str | None) -> None:
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    threading.Thread(target=_end_with_parent, daemon=True).start()
    bench = Bench()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            job, data = pipe.recv()
            pipe.send(bench.perform(job, data, device))


def _end_with_parent() -> None:
    """A parent that is killed with SIGKILL cannot stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
