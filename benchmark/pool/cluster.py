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
from typing import Any, NamedTuple

from ... import methods
from ...datasets.core.errors import InputError
from ..measures import scoring
from ..suites.identity import method_digest
from ..suites.source import PACKAGE, code_digest
from . import devices
from .dispatch import Lane, Pool
from .jobs import WORKER_RUNNER, Job, Lost, Workspace, perform
from .local import WORKER_MEMORY

CONNECT_SECONDS = 15
POLL_SECONDS = 0.2
_PAUSED_SECONDS = 30  # the command gives up if every worker has been paused for this long
_MORE_MEMORY = "Restart the workers with a higher --memory-limit, such as 4GB."
_NO_ANSWER = "it does not answer"
Modules = tuple[tuple[str, bytes], ...]  # a user's Python files: the path within their folder, and the source


class _SentData(NamedTuple):
    key: Hashable
    future: Any


class Cluster(Pool):
    """Each job is pinned to one worker, so that the next job of its family can reuse that worker's fits."""

    def __init__(self, address: str, device: str, modules: Modules, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask. Install the cluster extra: pip install '.[cluster]' in the project."
            ) from error
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self.address = address
        self.device = device
        self.modules = modules
        self.say = say
        self.futures: dict[Lane, Any] = {}  # None for a job that could not be sent
        self.data: dict[Lane, _SentData] = {}
        self.faults: dict[Lane, str] = {}  # of each worker that has been seen; empty for a usable one
        self._is_waiting = False  # for workers to join
        self._devices: dict[Lane, str] = {}
        self._paused: set[Lane] = set()  # Dask starts nothing on a worker that nears its memory limit
        self._last_active = time.monotonic()  # when some worker was last able to work
        with self._connection():
            self.client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False, direct_to_workers=False
            )

    def lanes(self) -> Sequence[Lane]:
        with self._connection():
            facts = self.client.scheduler_info(n_workers=-1)["workers"]
            present = sorted(facts)
            self._check_new_workers(
                {worker: facts[worker] for worker in present if worker not in self.faults}
            )
        if present and all(self.faults[worker] not in ("", _NO_ANSWER) for worker in present):
            raise InputError(
                f"No worker at {self.address} can be used ({self.faults[present[0]]}). Mend that, with "
                "this version of deepblip on each, and restart them."
            )
        usable = [worker for worker in present if not self.faults[worker]]
        if not usable and not self._is_waiting:
            self.say(f"Waiting for workers to join {self.address}.")
        self._is_waiting = not usable
        self._note_pauses({worker: facts[worker] for worker in usable})
        active = [worker for worker in usable if worker not in self._paused]
        self.data = {lane: sent for lane, sent in self.data.items() if lane in active}
        return active

    def _note_pauses(self, facts: dict[str, Any]) -> None:
        paused = [worker for worker in facts if facts[worker]["status"] == "paused"]
        for worker in paused:
            if worker not in self._paused:
                self.say(
                    f"Warning: The worker {worker} has paused at its memory limit of "
                    f"{_memory_limit(facts[worker])}, so its runs go to other workers. {_MORE_MEMORY}"
                )
        self._paused = set(paused)
        are_all_paused = bool(facts) and len(paused) == len(facts)
        if self.futures or not are_all_paused:
            self._last_active = time.monotonic()
        elif time.monotonic() - self._last_active > _PAUSED_SECONDS:
            raise InputError(
                f"Every worker at {self.address} has paused at its memory limit. {_MORE_MEMORY} The same "
                "command then resumes."
            )

    def _check_new_workers(self, facts: dict[str, Any]) -> None:
        """A worker that cannot compute must be left out: it would fail each job at once, and get them all."""
        if not facts:
            return
        for worker, own in facts.items():
            if own["memory_limit"] and own["memory_limit"] < WORKER_MEMORY:
                self.say(f"Warning: The worker {worker} has only {_memory_limit(own)}. {_MORE_MEMORY}")
        answers = self.client.run(_prepare, self.device, self.modules, workers=list(facts), on_error="return")
        for worker in facts:
            answer = answers.get(worker, OSError())
            if isinstance(answer, Exception):
                self.faults[worker] = _fault(answer)
            else:
                code, device, warning = answer
                self._devices[worker] = device
                self.faults[worker] = "" if code == _code() else "its code differs from this command's"
                if warning:
                    self.say(f"{warning} That is on the worker {worker}.")
            if self.faults[worker]:
                self.say(f"Warning: The worker {worker} is left out: {self.faults[worker]}.")

    def start(self, lane: Lane, job: Job, data: Callable[[], Any]) -> None:
        sent = self.data.get(lane)
        new_data = None if sent and sent.key == job.data_key else data()
        with self._connection():
            try:
                if not sent:  # unpickling the function does its imports now, before the job is timed
                    self.client.run(callable, job.function, workers=[str(lane)], on_error="ignore")
                if new_data is not None:
                    (future,) = self.client.scatter([new_data], [lane], direct=False, hash=False, timeout=1)
                    self.data[lane] = _SentData(job.data_key, future)
            except (OSError, KeyError):  # the worker has just left; `lanes` reports any other fault
                self.futures[lane] = None
                return
            self.futures[lane] = self.client.submit(
                perform, job, self.data[lane].future, self._devices[lane], workers=[lane], pure=False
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
        future = self.futures.pop(lane)
        cause = "it left the cluster"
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
        self.faults[lane] = _NO_ANSWER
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
    """The Python files in a --config-dir, and those of its packages that this process has imported."""
    if folder is None:
        return ()
    files = list(folder.glob("*.py"))
    for package in {name.partition(".")[0] for name in sys.modules} - {PACKAGE}:
        if (folder / package).is_dir():
            files += (folder / package).rglob("*.py")
    return tuple((file.relative_to(folder).as_posix(), file.read_bytes()) for file in sorted(files))


def _code() -> str:
    return code_digest(methods.__name__, scoring.__name__) + method_digest({})


def _memory_limit(facts: dict[str, Any]) -> str:
    return f"{(facts['memory_limit'] or 0) / 2**20:,.0f} MiB"


def _fault(error: Exception) -> str:
    """Why a worker that answered with this error cannot be used."""
    if isinstance(error, OSError):
        return _NO_ANSWER
    cause = str(error) if isinstance(error, InputError) else repr(error)[:200]
    return cause.rstrip(".")


def _prepare(asked: str, modules: Modules) -> tuple[str, str, str]:
    """Runs on a worker, and returns the hash of its code, its device and any warning about that device."""
    _install(modules)  # a user's simulator must be importable before its data arrives
    gpus = devices.Gpus() if asked == "cpu" else devices.examine()
    device, warning = devices.choose_device(asked, gpus)
    return _code(), device, warning


def _end_soon() -> None:
    threading.Timer(POLL_SECONDS, os._exit, [1]).start()


def _release_if_idle(dask_worker: Any) -> bool:
    """Runs on a worker, and returns whether it is busy. An idle one frees its data and fits."""
    if dask_worker.state.executing_count:
        return True
    if WORKER_RUNNER.workspace.key is not None:
        WORKER_RUNNER.workspace = Workspace()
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
