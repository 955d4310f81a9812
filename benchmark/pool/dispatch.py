"""Hand jobs to a pool's workers one at a time, so that each result is stored as it comes."""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Generator, Hashable, Sequence
from functools import lru_cache
from typing import Any, Self

from .jobs import Job, Lost
from .watch import Watch

ATTEMPTS = 2  # a cluster may take a worker away, but a job that kills its worker must not kill them all
Lane = Hashable  # a worker's name in its pool


class Pool(ABC):
    watch: Watch | None = None

    @abstractmethod
    def lanes(self) -> Sequence[Lane]:
        """The workers that there are now."""

    @abstractmethod
    def start(self, lane: Lane, job: Job, data: Callable[[], Any]) -> None:
        """Give an idle worker a job. `data()` is for a worker that lacks the job's."""

    @abstractmethod
    def wait(self) -> list[tuple[Lane, Any]]:
        """The results that are ready, or `Lost`. It may give none, after a pause."""

    @abstractmethod
    def close(self) -> None:
        """Stop whatever still runs."""

    def is_ready(self, lane: Lane) -> bool:
        """False while the worker starts, which does not count towards a time limit."""
        return True

    def stop(self, lane: Lane) -> None:
        """End this lane's worker, and no other. A job that it was given is `Lost`."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def dispatch(
    jobs: Sequence[Job],
    load: Callable[[Any], Any],
    pool: Pool,
    stored: Callable[[Any], Any] = lambda item: None,
) -> Generator[tuple[Any, Any], None, None]:
    """Each job's item and result, as they finish.

    `load` gives the data of a `data_key`. `stored` is asked just before a job starts, and what it finds is
    the result: another command may have computed it meanwhile.
    """
    queues, load = _Queues(jobs), lru_cache(maxsize=2)(load)
    running: dict[Lane, Job] = {}
    deaths: Counter[Job] = Counter()
    watch, stopped = pool.watch or Watch(), set[Lane]()
    with watch:
        while running or queues:
            lanes = pool.lanes()
            queues.keep_only(lanes)
            for lane in lanes:
                while lane not in running and (job := queues.take(lane)):
                    if (found := stored(job.item)) is not None:
                        yield job.item, found
                    else:
                        watch.begin(lane, job.name)
                        pool.start(lane, job, lambda key=job.data_key: load(key))  # type: ignore[misc]
                        watch.begin(lane, job.name)  # sending it does not count towards the limit
                        running[lane] = job
            for lane, result in pool.wait() if running or queues else []:
                job = running.pop(lane)
                watch.end(lane)
                deaths[job] += isinstance(result, Lost) and result.started
                if isinstance(result, Lost) and lane in stopped:
                    yield (
                        job.item,
                        Lost(f"It ran for more than {watch.limit:g} s. Raise --timeout, or mend it."),
                    )
                elif isinstance(result, Lost) and deaths[job] < ATTEMPTS:
                    queues.put_back(lane, job)
                else:
                    yield job.item, result
                stopped.discard(lane)
            for lane in (lane for lane in running if not pool.is_ready(lane)):
                watch.begin(lane, running[lane].name)
            for lane in set(watch.overdue()) - stopped:
                pool.stop(lane)
                stopped.add(lane)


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
        if not self.begun.get(lane):
            if not self.waiting:
                return None
            families = [(group[0].data_key, group[0].family) for group in self.waiting]
            own, taken = self.families.get(lane), set(self.families.values())
            best = min(range(len(families)), key=lambda i: (families[i] != own, families[i] in taken))
            self.begun[lane], self.families[lane] = self.waiting.pop(best), families[best]
        return self.begun[lane].popleft()

    def put_back(self, lane: Lane, job: Job) -> None:
        self.begun.setdefault(lane, deque()).appendleft(job)

    def keep_only(self, lanes: Sequence[Lane]) -> None:
        for gone in set(self.begun) - set(lanes):
            self.families.pop(gone, None)
            if rest := self.begun.pop(gone):
                self.waiting.insert(0, rest)
