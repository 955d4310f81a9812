"""Hand jobs to a pool's workers one at a time, so that each result is stored as it comes."""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Generator, Hashable, Sequence
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any, Self

from .jobs import Job, Lost
from .lifetime import exiting_on_sigterm
from .watch import Watch

ATTEMPTS = 2  # a cluster may take a worker away, but a job that kills its worker must not kill them all
Lane = Hashable  # a worker's name in its pool


class Pool(ABC):
    watch: Watch | None = None
    has_workers = True

    @abstractmethod
    def lanes(self) -> Sequence[Lane]:
        """The workers that there are now."""

    @abstractmethod
    def start(self, lane: Lane, job: Job, data: Callable[[], Any]) -> None:
        """Give an idle worker a job. Call `data()` if the worker does not have the job's data yet."""

    @abstractmethod
    def wait(self) -> list[tuple[Lane, Any]]:
        """The lanes whose jobs have ended, each with its result or `Lost`. It may time out with none."""

    @abstractmethod
    def close(self) -> None:
        """Stop whatever still runs."""

    def is_ready(self, lane: Lane) -> bool:
        """False while the worker starts or the job waits, which does not count towards a time limit."""
        return True

    def stop(self, lane: Lane) -> None:
        """End this lane's worker, and no other. A job that it was given is `Lost`."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        self._on_exit = ExitStack()
        if self.has_workers:  # A worker whose run holds the GIL cannot notice that this process has ended.
            self._on_exit.enter_context(exiting_on_sigterm())
        self._on_exit.callback(self.close)
        return self

    def __exit__(self, *exception: object) -> None:
        self._on_exit.close()


def dispatch(
    jobs: Sequence[Job],
    load: Callable[[Any], Any],
    pool: Pool,
    stored: Callable[[Any], Any] = lambda _: None,
) -> Generator[tuple[Any, Any], None, None]:
    """Each job's item and result, as they finish.

    `load` gives the data of a `data_key`. `stored` is asked just before a job starts, and what it finds is
    the result: another command may have computed it meanwhile.
    """
    queues = _Queues(jobs)
    load = lru_cache(maxsize=2)(load)
    watch = pool.watch or Watch()
    running: dict[Lane, Job] = {}
    overdue: set[Lane] = set()  # the lanes that were stopped at the time limit
    deaths: Counter[Job] = Counter()
    with watch:
        while running or queues:
            lanes = pool.lanes()
            queues.keep_only(lanes)
            for lane in lanes:
                while lane not in running and (job := queues.take(lane)):
                    found = stored(job.item)
                    if found is not None:
                        yield job.item, found
                        continue
                    watch.begin(lane, job.name)  # a pool without workers runs the whole job in `start`
                    pool.start(lane, job, partial(load, job.data_key))
                    watch.begin(lane, job.name)  # sending the job does not count towards the limit
                    running[lane] = job
            if not running and not queues:
                return
            for lane, result in pool.wait():
                job = running.pop(lane)
                watch.end(lane)
                is_lost = isinstance(result, Lost)
                if is_lost and result.started:
                    deaths[job] += 1
                if is_lost and lane in overdue:
                    reason = f"It ran for more than {watch.limit:g} s. Raise --timeout, or mend it."
                    yield job.item, Lost(reason)
                elif is_lost and deaths[job] < ATTEMPTS:
                    queues.put_back(lane, job)
                else:
                    yield job.item, result
                overdue.discard(lane)
            for lane, job in running.items():
                if not pool.is_ready(lane):
                    watch.begin(lane, job.name)
            for lane in set(watch.overdue()) - overdue:
                pool.stop(lane)
                overdue.add(lane)


class _Queues:
    """The groups of jobs that wait, and the rest of the group that each worker has begun."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        groups: dict[Hashable, deque[Job]] = {}
        for job in jobs:
            groups.setdefault((job.data_key, job.family, job.group), deque()).append(job)
        self.waiting = list(groups.values())
        self.begun: dict[Lane, deque[Job]] = {}
        self.families: dict[Lane, Hashable] = {}

    def __bool__(self) -> bool:
        return bool(self.waiting) or any(self.begun.values())

    def take(self, lane: Lane) -> Job | None:
        """The next job of the group that this worker has begun, or else the first job of a new group."""
        if not self.begun.get(lane):
            if not self.waiting:
                return None
            self._begin_group(lane)
        return self.begun[lane].popleft()

    def _begin_group(self, lane: Lane) -> None:
        """A worker prefers a group of its own family, and then one of a family that no worker has."""
        families = [(group[0].data_key, group[0].family) for group in self.waiting]
        own = self.families.get(lane)
        taken = set(self.families.values())
        best = min(range(len(families)), key=lambda i: (families[i] != own, families[i] in taken))
        self.begun[lane] = self.waiting.pop(best)
        self.families[lane] = families[best]

    def put_back(self, lane: Lane, job: Job) -> None:
        self.begun.setdefault(lane, deque()).appendleft(job)

    def keep_only(self, lanes: Sequence[Lane]) -> None:
        """Put back the jobs of the workers that have left."""
        for gone in set(self.begun) - set(lanes):
            self.families.pop(gone, None)
            if rest := self.begun.pop(gone):
                self.waiting.insert(0, rest)
