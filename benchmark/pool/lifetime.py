"""A process that ends with its parent. A parent that is killed with SIGKILL cannot stop its children."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import psutil


def end_with(parent: int) -> None:
    """End this process and its children once the process with the id `parent` has ended."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        stop_children(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def stop_children(process: int) -> None:
    with suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()


@contextmanager
def handling(number: signal.Signals, handler: Any) -> Iterator[None]:
    """Only the main thread can handle a signal, so in any other this does nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, earlier)


def exiting_on_sigterm() -> AbstractContextManager[None]:
    """SIGTERM then unwinds this process, so that it can stop what it started."""
    return handling(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
