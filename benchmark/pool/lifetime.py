"""A process that ends with its parent. A parent that is killed with SIGKILL cannot stop its children."""

import os
import threading
import time
from contextlib import suppress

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
