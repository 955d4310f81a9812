"""Pools on this machine."""

import os
import re
import signal
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

import loky
import torch
from loky.process_executor import ShutdownExecutorError

from . import devices
from .dispatch import Lane, Pool
from .jobs import Job, JobRunner, Lost, perform
from .lifetime import end_with, handling
from .memory import available_memory
from .watch import TICK

WORKER_MEMORY = 1.25 * 2**30  # a worker's peak on the built-in suites, with a margin
# What a worker on a GPU is allowed of the machine's memory, and of the GPU's. On the ICU suite and an H100
# it takes up to 2.0 GiB of the first, and about 1.3 GiB of the second.
_HOST_MEMORY = 2.5 * 2**30
_GPU_MEMORY = 1.5 * 2**30
_MOST_PER_GPU = 8


def default_jobs(device: str) -> int:
    """One worker for each core that this process may use, as far as the machine's and GPUs' memory allows.

    These networks are so small that one worker leaves a GPU idle between its kernels, so several share it.
    """
    needed = _HOST_MEMORY if device == "cuda" else WORKER_MEMORY
    fit_in_memory = int(available_memory() / needed)
    jobs = min(loky.cpu_count(only_physical_cores=True), fit_in_memory)
    gpus = devices.find_gpus() if device == "cuda" else devices.Gpus()
    if gpus.names:
        fit_on_a_gpu = int(min(gpus.free_memory) / _GPU_MEMORY)
        per_gpu = min(fit_on_a_gpu, _MOST_PER_GPU if gpus.shareable else 1)
        jobs = min(jobs, max(1, per_gpu) * len(gpus.names))
    return max(1, jobs)


def local_pool(jobs: int, device: str) -> Pool:
    return InProcess(device) if jobs <= 1 else Processes(jobs, device)


class InProcess(Pool):
    """Runs the jobs in this process, so that a debugger or a profiler sees the fits."""

    has_workers = False

    def __init__(self, device: str) -> None:
        self.runner = JobRunner()
        self.device = device
        self.results: list[tuple[Lane, Any]] = []

    def lanes(self) -> Sequence[Lane]:
        return [0]

    def start(self, lane: Lane, job: Job, data: Callable[[], Any]) -> None:
        self.results = [(lane, self.runner.perform(job, data(), self.device))]

    def wait(self) -> list[tuple[Lane, Any]]:
        return self.results

    def close(self) -> None:
        self.runner = JobRunner()


class Processes(Pool):
    """A lane is an executor with one worker. It starts when first needed, and is replaced when it dies."""

    def __init__(self, count: int, device: str) -> None:
        self.count = count
        self.device = device
        self.workers: dict[Lane, loky.ProcessPoolExecutor] = {}
        self.data_keys: dict[Lane, Hashable] = {}
        self.futures: dict[Lane, Future[Any]] = {}
        self.imports: dict[Lane, Future[Any]] = {}

    def lanes(self) -> Sequence[Lane]:
        return range(self.count)

    def start(self, lane: Any, job: Job, data: Callable[[], Any]) -> None:
        if lane not in self.workers:
            environment = {
                # A worker keeps its data and fits on purpose, which loky would take for a leak.
                "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
                "CUDA_VISIBLE_DEVICES": visible_gpu(lane) if self.device == "cuda" else "",
            }
            self.workers[lane] = loky.ProcessPoolExecutor(
                1, initializer=end_with, initargs=[os.getpid()], env=environment
            )
        has_data = lane in self.data_keys and self.data_keys[lane] == job.data_key
        new_data = None if has_data else data()
        self.data_keys[lane] = job.data_key
        # A process that starts here inherits ignoring Ctrl-C, so only the parent answers it.
        with handling(signal.SIGINT, signal.SIG_IGN):
            try:
                if lane not in self.imports:  # unpickling the function imports all that it needs
                    self.imports[lane] = self.workers[lane].submit(callable, job.function)
                self.futures[lane] = self.workers[lane].submit(perform, job, new_data, self.device)
            except BrokenExecutor:  # it died while it was idle
                self.stop(lane)
                self.start(lane, job, data)

    def wait(self) -> list[tuple[Lane, Any]]:
        done, _ = wait(
            self.futures.values(), timeout=TICK if self.watch else None, return_when=FIRST_COMPLETED
        )
        return [(lane, self._result(lane)) for lane, future in list(self.futures.items()) if future in done]

    def _result(self, lane: Lane) -> Any:
        try:
            return self.futures.pop(lane).result()
        except (BrokenExecutor, ShutdownExecutorError) as error:
            self.stop(lane)
            exit_code = re.search(r"exit codes of the workers are \{(.+)\}", str(error))
            cause = exit_code[1] if exit_code else "stopped"
            return Lost(f"The worker died ({cause}). If memory ran out, lower --jobs.")

    def is_ready(self, lane: Lane) -> bool:
        return lane not in self.imports or self.imports[lane].done()

    def stop(self, lane: Lane) -> None:
        self.imports.pop(lane, None)
        self.data_keys.pop(lane, None)
        if worker := self.workers.pop(lane, None):
            worker.shutdown(kill_workers=True)

    def close(self) -> None:
        for lane in list(self.workers):
            self.stop(lane)


def visible_gpu(lane: int) -> str:
    """A worker's CUDA_VISIBLE_DEVICES. The workers take the GPUs that this process may use in turn."""
    index = lane % torch.cuda.device_count()
    allowed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return allowed.split(",")[index].strip() if allowed else str(index)
