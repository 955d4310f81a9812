"""Which jobs are in progress, and for how long. A thread of its own names the slow ones."""

import threading
import time
from collections.abc import Callable, Hashable
from datetime import timedelta

FIRST_NOTICE = 120.0  # seconds. A job is named again each time that it has run twice as long
TICK = 0.25


class Watch:
    def __init__(self, say: Callable[[str], None] | None = None, limit: float | None = None) -> None:
        """`limit` is in seconds."""
        self.say, self.limit = say, limit
        self._running: dict[Hashable, tuple[str, float]] = {}
        self._ended = threading.Event()

    def __enter__(self) -> None:
        self._ended = threading.Event()
        if self.say:
            threading.Thread(target=self._notices, args=[self.say, self._ended], daemon=True).start()

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self._running.clear()

    def begin(self, lane: Hashable, name: str) -> None:
        self._running[lane] = name, time.monotonic()

    def end(self, lane: Hashable) -> None:
        self._running.pop(lane, None)

    def overdue(self) -> list[Hashable]:
        return [lane for lane, (_, seconds) in self._ages().items() if self.limit and seconds > self.limit]

    def lines(self) -> list[str]:
        return [_line(*age) for age in self._ages().values()]

    def _ages(self) -> dict[Hashable, tuple[str, float]]:
        return {
            lane: (name, time.monotonic() - start) for lane, (name, start) in self._running.copy().items()
        }

    def _notices(self, say: Callable[[str], None], ended: threading.Event) -> None:
        due: dict[str, float] = {}
        while not ended.wait(TICK):
            for name, seconds in self._ages().values():
                if seconds > due.get(name, FIRST_NOTICE):
                    due[name] = 2 * seconds
                    say(f"Still running: {_line(name, seconds)}")


def _line(name: str, seconds: float) -> str:
    return f"{name}, for {timedelta(seconds=round(seconds))}"
