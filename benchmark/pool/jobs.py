"""A unit of work, and what a worker keeps from one to the next."""

import os
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from ...methods.core.context import SharedFits


@dataclass
class Workspace:
    """One dataset, and the fits made on it. They save time and change no result, so they may be lost."""

    key: Hashable = None
    data: Any = None
    shared: SharedFits = field(default_factory=dict)
    kept: dict[Hashable, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Job:
    function: Callable[[Any, Workspace, str], Any]  # of the item, the workspace and the device
    item: Any
    data_key: Hashable
    family: Hashable  # jobs that share some fits: they go to one worker, unless another would be idle
    group: Hashable  # jobs of a family that share so much that they always do
    name: str = ""


@dataclass(frozen=True)
class Lost:
    """In place of the result of a job whose worker died or could not start it."""

    reason: str
    started: bool = True  # otherwise the job is not to blame, and this was none of its attempts


class Bench:
    """Performs jobs one at a time, each on one thread: rounding, and so training, depends on the count."""

    # torch's random state belongs to the process, and a Dask worker may have several threads.
    _turn = threading.Lock()

    def __init__(self) -> None:
        self.workspace = Workspace()

    def perform(self, job: Job, data: Any, device: str) -> Any:
        """`data` may be None if the job before had the same."""
        with self._turn, threadpool_limits(1):
            if self.workspace.key != job.data_key:
                self.workspace = Workspace(job.data_key, data)
            threads = torch.get_num_threads()
            torch.set_num_threads(1)
            try:
                return job.function(job.item, self.workspace, device)
            finally:
                torch.set_num_threads(threads)


WORKER_BENCH = Bench()


def perform(job: Job, data: Any, device: str) -> Any:
    """What a worker process is given to call, on this machine or on a cluster."""
    if device == "cpu":  # or Lightning would start CUDA, and take memory on a GPU that others use
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    return WORKER_BENCH.perform(job, data, device)
