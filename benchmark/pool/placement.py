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
    """Where the work runs: on which device, in how many local workers, or on which cluster."""

    device: str = "auto"
    jobs: int | None = None
    scheduler: str | None = None
    config_dir: Path | None = None  # its modules are sent to a cluster's workers
    timeout: float | None = None  # in seconds, for one job
    warning: str = field(default="", init=False)  # why `auto` does not use a GPU that is there
    device_name: str = field(default="", init=False)  # with the GPUs' model, except on a cluster

    def __post_init__(self) -> None:
        self.device_name = self.device
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"--timeout cannot be {self.timeout:g}. Give the seconds that one run may take.")
        if self.scheduler is None:
            gpus = devices.find_gpus() if self.device in ("auto", "cuda") else devices.Gpus()
            self.device, self.warning = devices.choose_device(self.device, gpus)
            self.device_name = devices.with_models(self.device, gpus.names)
            self.jobs = self.jobs or default_jobs(self.device)
        elif self.jobs is not None:
            raise InputError("--scheduler uses all of the cluster's workers. Leave out --jobs.")
        elif self.device not in DEVICES:
            raise unknown("device", self.device, DEVICES)
        elif not self.scheduler.strip():
            raise InputError("--scheduler is empty. Give an address, as in tcp://HOST:8786.")

    def __str__(self) -> str:
        if self.scheduler:
            return f"the Dask cluster at {self.scheduler}"
        return f"{self.device_name}, {self.jobs} at once"

    def open(self, say: Callable[[str], None]) -> Pool:
        pool: Pool
        if self.scheduler:
            pool = Cluster(self.scheduler, self.device, modules_in(self.config_dir), say)
        elif self.timeout:  # a job can be stopped only if it runs in another process
            pool = Processes(self.jobs or 1, self.device)
        else:
            pool = local_pool(self.jobs or 1, self.device)
        pool.watch = Watch(say, self.timeout)
        return pool
