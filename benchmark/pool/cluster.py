"""A Dask cluster as a pool. Data and results pass through the client, so workers need no shared disk."""

import atexit
import gc
import importlib
import logging
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from ... import methods
from ...datasets.core.errors import InputError
from ..measures import scoring
from ..suites.identity import code_digest, method_digest
from . import devices
from .dispatch import Lane, Pool
from .jobs import WORKER_BENCH, Job, Lost, Workspace, perform
from .local import WORKER_MEMORY

CONNECT_SECONDS = 15
POLL_SECONDS = 0.2
_PAUSED_SECONDS = 30  # that every worker may be paused for, before the command gives up
_MORE_MEMORY = "Restart the workers with a higher --memory-limit, such as 4GB."
LEFT = "it does not answer"
Modules = tuple[tuple[str, bytes], ...]  # a user's Python files: the path within their folder, and the source


class Cluster(Pool):
    """Each job is pinned to a worker, whose fits the next job of its family then finds."""

    def __init__(self, address: str, device: str, modules: Modules, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask. Install the cluster extra: pip install '.[cluster]' in the project."
            ) from error
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self.address, self.device, self.modules, self.say = address, device, modules, say
        self.futures: dict[Lane, Any] = {}
        self.data: dict[Lane, tuple[Hashable, Any]] = {}
        self.faults: dict[Lane, str] = {}  # of each worker that has been seen; empty for a sound one
        self.idle = False
        self._devices: dict[Lane, str] = {}
        self._paused: set[Lane] = set()  # Dask starts nothing on a worker that nears its memory limit
        self._progress = time.monotonic()  # when some worker was last able to work
        with self._connection():
            self.client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False, direct_to_workers=False
            )

    def lanes(self) -> Sequence[Lane]:
        with self._connection():
            facts = self.client.scheduler_info(n_workers=-1)["workers"]
            present = sorted(facts)
            self._vet({worker: facts[worker] for worker in present if worker not in self.faults})
        workers = [worker for worker in present if not self.faults[worker]]
        if present and all(self.faults[worker] not in ("", LEFT) for worker in present):
            raise InputError(
                f"No worker at {self.address} can be used ({self.faults[present[0]]}). Mend that, with "
                "this version of deepblip on each, and restart them."
            )
        if not workers and not self.idle:
            self.say(f"Waiting for workers to join {self.address}.")
        self.idle = not workers
        self._note_pauses({worker: facts[worker] for worker in workers})
        workers = [worker for worker in workers if worker not in self._paused]
        self.data = {lane: held for lane, held in self.data.items() if lane in workers}
        return workers

    def _note_pauses(self, facts: dict[str, Any]) -> None:
        paused: set[Lane] = {worker for worker in facts if facts[worker]["status"] == "paused"}
        for worker in sorted(facts.keys() & paused - self._paused):
            self.say(
                f"Warning: The worker {worker} has paused at its memory limit of {_limit(facts[worker])}, so "
                f"its runs go to other workers. {_MORE_MEMORY}"
            )
        self._paused = paused
        if len(paused) < len(facts) or not facts or self.futures:
            self._progress = time.monotonic()
        elif time.monotonic() - self._progress > _PAUSED_SECONDS:
            raise InputError(
                f"Every worker at {self.address} has paused at its memory limit. {_MORE_MEMORY} The same "
                "command then resumes."
            )

    def _vet(self, facts: dict[str, Any]) -> None:
        """A worker that cannot compute would fail every job at once, and so take them all."""
        if not facts:
            return
        for worker in (w for w in facts if 0 < (facts[w]["memory_limit"] or 0) < WORKER_MEMORY):
            self.say(f"Warning: The worker {worker} has only {_limit(facts[worker])}. {_MORE_MEMORY}")
        answers = self.client.run(_prepare, self.device, self.modules, workers=list(facts), on_error="return")
        for worker in facts:
            answer = answers.get(worker, OSError())
            if isinstance(answer, Exception):
                cause = str(answer) if isinstance(answer, InputError) else repr(answer)[:200]
                self.faults[worker] = LEFT if isinstance(answer, OSError) else cause.rstrip(".")
            else:
                code, self._devices[worker], warning = answer
                self.faults[worker] = "" if code == _code() else "its code differs from this command's"
                if warning:
                    self.say(f"{warning} That is on the worker {worker}.")
            if self.faults[worker]:
                self.say(f"Warning: The worker {worker} is left out: {self.faults[worker]}.")

    def start(self, lane: Lane, job: Job, data: Callable[[], Any]) -> None:
        held = self.data.get(lane)
        parcel = None if held and held[0] == job.data_key else data()
        with self._connection():
            try:
                if not held:  # its imports are no part of a job's time
                    self.client.run(callable, job.function, workers=[str(lane)], on_error="ignore")
                if parcel is not None:
                    sent = self.client.scatter([parcel], [lane], direct=False, hash=False, timeout=1)
                    self.data[lane] = job.data_key, sent[0]
            except (OSError, KeyError):  # the worker has just left, or else `lanes` finds the fault
                self.futures[lane] = None
                return
            self.futures[lane] = self.client.submit(
                perform, job, self.data[lane][1], self._devices[lane], workers=[lane], pure=False
            )

    def wait(self) -> list[tuple[Lane, Any]]:
        time.sleep(POLL_SECONDS)
        present = self.lanes()
        # A paused worker finishes the job that it has begun. If it has none, it drops what it kept.
        with self._connection():
            paused = sorted(map(str, self._paused))
            busy = self.client.run(_release_if_idle, workers=paused, on_error="ignore") if paused else {}
        ended = [
            lane
            for lane, future in self.futures.items()
            if future is None or future.done() or not (lane in present or busy.get(lane))
        ]
        return [(lane, self._result(lane)) for lane in ended]

    def _result(self, lane: Lane) -> Any:
        future, cause = self.futures.pop(lane), "it left the cluster"
        if future is not None and future.done():
            try:
                return future.result(timeout=CONNECT_SECONDS)
            except Exception as error:  # a dead worker, or one that cannot import this package
                cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        self.data.pop(lane, None)
        if lane in self._paused and (future is None or not future.done()):
            return Lost(f"The worker {lane} paused. {_MORE_MEMORY}", started=False)
        return Lost(f"The worker {lane} failed ({cause}). Check its log, its memory and its packages.")

    def stop(self, lane: Lane) -> None:
        """A thread cannot be stopped, so the worker's process ends. Its nanny starts another."""
        self.faults[lane] = LEFT
        with self._connection():
            if self.futures[lane] is not None:
                self.futures[lane].cancel()
            self.client.run(_end_soon, workers=[str(lane)], on_error="ignore")

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self.client.close(timeout=CONNECT_SECONDS)

    @contextmanager
    def _connection(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask reports a lost connection in many ways
            cause = " ".join(str(error).split())[:160] or type(error).__name__
            raise InputError(
                f"Cannot reach a Dask scheduler at {self.address} ({cause}). Check that it runs, and the "
                "address, as in tcp://HOST:8786. The same command then resumes."
            ) from error


def modules_in(folder: Path | None) -> Modules:
    """The Python files under a --config-dir that this process has imported."""
    if folder is None:
        return ()
    tops = {name.partition(".")[0] for name in sys.modules} - {__name__.partition(".")[0]}
    packages = [file for top in tops if (folder / top).is_dir() for file in (folder / top).rglob("*.py")]
    files = sorted([*folder.glob("*.py"), *packages])
    return tuple((file.relative_to(folder).as_posix(), file.read_bytes()) for file in files)


def _code() -> str:
    return code_digest(methods.__name__, scoring.__name__) + method_digest({})


def _limit(facts: dict[str, Any]) -> str:
    return f"{(facts['memory_limit'] or 0) / 2**20:,.0f} MiB"


def _prepare(device: str, modules: Modules) -> tuple[str, str, str]:
    """On a worker: its code, its device and any warning. A user's simulator must be there before its data."""
    _install(modules)
    return _code(), *devices.choose_device(device, devices.Gpus() if device == "cpu" else devices.examine())


def _end_soon() -> None:
    threading.Timer(POLL_SECONDS, os._exit, [1]).start()


def _release_if_idle(dask_worker: Any) -> bool:
    """On a worker: whether it is busy."""
    if dask_worker.state.executing_count:
        return True
    if WORKER_BENCH.workspace.key is not None:
        WORKER_BENCH.workspace = Workspace()
        gc.collect()
    return False


@cache
def _install(modules: Modules) -> None:
    if not modules:
        return
    folder = Path(tempfile.mkdtemp(prefix="deepblip-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in modules:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source)
    sys.path.append(str(folder))
    importlib.invalidate_caches()
