"""A unit of work, and what a worker keeps from one to the next."""

import os
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from ...methods.core.context import SharedFits
from ...methods.nn.devices import one_thread


@dataclass
class Workspace:
    """One dataset, and the fits made on it. They save time and change no result, so they may be lost."""

    key: Hashable = None
    data: Any = None
    shared: SharedFits = field(default_factory=dict)  # the stages that methods have in common
    kept: dict[Hashable, Any] = field(default_factory=dict)  # whole fits and predictions, for other horizons


@dataclass(frozen=True, eq=False)
class Job:
    function: Callable[[Any, Workspace, str], Any]  # called with the item, the workspace and the device
    item: Any
    data_key: Hashable = None
    family: Hashable = None  # jobs that share some fits go to one worker, unless another would be idle
    group: Hashable = None  # jobs of one family and group always go to one worker
    name: str = ""


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a job whose worker died or could not start it."""

    reason: str
    started: bool = True  # if not, this does not count as one of the job's attempts


class JobRunner:
    """Performs jobs one at a time."""

    # torch's random state belongs to the process, and a Dask worker may have several threads.
    _lock = threading.Lock()

    def __init__(self) -> None:
        self.workspace = Workspace()

    def perform(self, job: Job, data: Any, device: str) -> Any:
        """`data` may be None if the previous job had the same `data_key`."""
        with self._lock, one_thread():
            if self.workspace.key != job.data_key:
                self.workspace = Workspace(job.data_key, data)
            return job.function(job.item, self.workspace, device)


WORKER_RUNNER = JobRunner()


def perform(job: Job, data: Any, device: str) -> Any:
    """What a worker process is given to call, on this machine or on a cluster."""
    if device == "cpu":  # otherwise Lightning would start CUDA, and take memory on a GPU that others use
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    return WORKER_RUNNER.perform(job, data, device)
