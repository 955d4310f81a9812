"""Which jobs are in progress, and for how long. A thread of its own names the slow ones."""

import threading
import time
from collections.abc import Callable, Hashable
from datetime import timedelta
from typing import NamedTuple

FIRST_NOTICE = 120.0  # seconds. A job is named again whenever its time has doubled.
TICK = 0.25  # seconds between two looks at the running jobs


class _Running(NamedTuple):
    name: str
    started: float

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def __str__(self) -> str:
        return f"{self.name}, for {timedelta(seconds=round(self.seconds))}"


class Watch:
    def __init__(self, say: Callable[[str], None] | None = None, limit: float | None = None) -> None:
        """`limit` is in seconds."""
        self.say = say
        self.limit = limit
        self._running: dict[Hashable, _Running] = {}  # other threads read it, so readers take a copy
        self._ended = threading.Event()

    def __enter__(self) -> None:
        self._ended = threading.Event()
        if self.say:
            threading.Thread(target=self._name_slow_jobs, args=[self.say, self._ended], daemon=True).start()

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self._running.clear()

    def begin(self, lane: Hashable, name: str) -> None:
        self._running[lane] = _Running(name, time.monotonic())

    def end(self, lane: Hashable) -> None:
        self._running.pop(lane, None)

    def overdue(self) -> list[Hashable]:
        if not self.limit:
            return []
        return [lane for lane, job in self._running.copy().items() if job.seconds > self.limit]

    def lines(self) -> list[str]:
        return [str(job) for job in self._running.copy().values()]

    def _name_slow_jobs(self, say: Callable[[str], None], ended: threading.Event) -> None:
        next_notice: dict[str, float] = {}
        while not ended.wait(TICK):
            for job in self._running.copy().values():
                if job.seconds > next_notice.get(job.name, FIRST_NOTICE):
                    next_notice[job.name] = 2 * job.seconds
                    say(f"Still running: {job}")
