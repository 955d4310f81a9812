"""The pool that a command's options ask for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ...datasets.core.errors import InputError, unknown
from ...methods.nn.training import DEVICES
from . import devices
from .cluster import Cluster, modules_in
from .dispatch import Pool
from .local import Processes, default_jobs, local_pool
from .watch import Watch


@dataclass
class Placement:
    device: str = "auto"
    jobs: int | None = None
    scheduler: str | None = None
    config_dir: Path | None = None  # whose modules a cluster's workers are sent
    timeout: float | None = None  # in seconds, for one job
    _warning: str = field(default="", init=False)  # why `auto` passes over a GPU
    _device_name: str = field(default="", init=False)  # with the GPUs' model; a cluster's is not known

    def __post_init__(self) -> None:
        self._device_name = self.device
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"--timeout cannot be {self.timeout:g}. Give the seconds that one run may take.")
        if self.scheduler is None:
            gpus = devices.find_gpus() if self.device in ("auto", "cuda") else devices.Gpus()
            self.device, self._warning = devices.choose_device(self.device, gpus)
            self._device_name = devices.named(self.device, gpus.names)
            self.jobs = self.jobs or default_jobs(self.device)
        elif self.jobs is not None:
            raise InputError("--scheduler uses all of the cluster's workers. Leave out --jobs.")
        elif self.device not in DEVICES:
            raise unknown("device", self.device, DEVICES)
        elif not self.scheduler.strip():
            raise InputError("--scheduler is empty. Give an address, as in tcp://HOST:8786.")

    def __str__(self) -> str:
        return (
            f"the Dask cluster at {self.scheduler}"
            if self.scheduler
            else f"{self._device_name}, {self.jobs} at once"
        )

    def open(self, say: Callable[[str], None]) -> Pool:
        if self.scheduler:
            pool: Pool = Cluster(self.scheduler, self.device, modules_in(self.config_dir), say)
        else:  # only a worker can be stopped
            pool = (Processes if self.timeout else local_pool)(self.jobs or 1, self.device)
        pool.watch = Watch(say, self.timeout)
        return pool
