"""A Dask cluster as a pool. Data and results pass through the client, so workers need no shared disk."""

import logging
import sys
import threading
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...datasets.core.errors import InputError
from ..suites.source import PACKAGE
from . import on_worker
from .dispatch import Lane, Pool
from .jobs import Job, Lost, perform
from .local import WORKER_MEMORY
from .on_worker import Modules

CONNECT_SECONDS = 15
POLL_SECONDS = 0.2
_PAUSED_SECONDS = 30  # the command gives up if every worker has been paused for this long
_MORE_MEMORY = "Restart the workers with a higher --memory-limit, such as 4GB."
_NO_ANSWER = "it does not answer"
_ENDING_SECONDS = 2  # how long the command waits for a worker to confirm that it ends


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
        self._facts: dict[Lane, Any] = {}  # the scheduler's latest on each worker
        self._unbegun: dict[Lane, Any] = {}  # for each job that still waits, the event that it sets to begin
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
            self._forget_restarted(facts)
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

    def _forget_restarted(self, facts: dict[str, Any]) -> None:
        """A worker may come back at the same address, as a new process with a new folder."""
        for worker, own in facts.items():
            if self._facts.get(worker, own)["local_directory"] != own["local_directory"]:
                self.faults.pop(worker, None)
                self.data.pop(worker, None)
                self._drop_job(worker)
        self._facts.update(facts)

    def _drop_job(self, lane: Lane) -> None:
        future = self.futures.get(lane)
        if future is not None and future.status != "finished":
            future.cancel()
            self.futures[lane] = None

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
        answers = self.client.run(
            on_worker.prepare, self.device, self.modules, workers=list(facts), on_error="return"
        )
        for worker in facts:
            answer = answers.get(worker, OSError())
            if isinstance(answer, Exception):
                self.faults[worker] = _fault(answer)
            else:
                code, device, warning = answer
                self._devices[worker] = device
                self.faults[worker] = (
                    "" if code == on_worker.code() else "its code differs from this command's"
                )
                if warning:
                    self.say(f"{warning} That is on the worker {worker}.")
            if self.faults[worker]:
                self.say(f"Warning: The worker {worker} is left out: {self.faults[worker]}.")

    def start(self, lane: Lane, job: Job, data: Callable[[], Any]) -> None:
        from distributed import Event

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
            event = Event(f"deepblip-{uuid.uuid4().hex}", self.client)
            self._unbegun[lane] = event
            limit = self.watch.limit if self.watch else None
            job = replace(job, function=partial(on_worker.watched, job.function, event.name, limit))
            self.futures[lane] = self.client.submit(
                perform, job, self.data[lane].future, self._devices[lane], workers=[lane], pure=False
            )

    def is_ready(self, lane: Lane) -> bool:
        with self._connection():
            if lane in self._unbegun and self._unbegun[lane].is_set():
                self._unbegun.pop(lane).clear()
        return lane not in self._unbegun

    def wait(self) -> list[tuple[Lane, Any]]:
        time.sleep(POLL_SECONDS)
        present = self.lanes()
        # A paused worker finishes the job that it has begun. If it has none, it drops what it kept.
        with self._connection():
            paused = sorted(map(str, self._paused))
            busy = (
                self.client.run(on_worker.release_if_idle, workers=paused, on_error="ignore")
                if paused
                else {}
            )
        ended = [
            lane
            for lane, future in self.futures.items()
            if future is None or future.done() or not (lane in present or busy.get(lane))
        ]
        return [(lane, self._result(lane)) for lane in ended]

    def _result(self, lane: Lane) -> Any:
        future = self.futures.pop(lane)
        self.is_ready(lane)  # which clears the job's event
        self._unbegun.pop(lane, None)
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
            self._drop_job(lane)
        has_nanny = bool(self._facts[lane].get("nanny"))
        ending = on_worker.kill_child if has_nanny else on_worker.end_soon

        def end() -> None:
            with suppress(Exception):  # It may have ended already.
                self.client.run(ending, workers=[str(lane)], nanny=has_nanny, on_error="ignore")

        # Without a nanny, a worker whose run holds the GIL never answers.
        asking = threading.Thread(target=end, daemon=True)
        asking.start()
        asking.join(_ENDING_SECONDS)

    def close(self) -> None:
        """A run that is left behind would keep its worker from the next command."""
        with suppress(Exception):  # the scheduler may be gone
            for lane, future in list(self.futures.items()):
                if future is not None and not future.done() and self.is_ready(lane):
                    self.stop(lane)
        with suppress(Exception):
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


def _memory_limit(facts: dict[str, Any]) -> str:
    return f"{(facts['memory_limit'] or 0) / 2**20:,.0f} MiB"


def _fault(error: Exception) -> str:
    """Why a worker that answered with this error cannot be used."""
    if isinstance(error, OSError):
        return _NO_ANSWER
    cause = str(error) if isinstance(error, InputError) else repr(error)[:200]
    return cause.rstrip(".")
