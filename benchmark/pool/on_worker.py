"""What a command runs on the workers of a Dask cluster, apart from its jobs."""

import atexit
import faulthandler
import gc
import importlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from ... import methods
from ..measures import scoring
from ..suites.identity import method_digest
from ..suites.source import code_digest
from . import devices
from .jobs import WORKER_RUNNER, Workspace

Modules = tuple[tuple[str, bytes], ...]  # a user's Python files: the path within their folder, and the source
_ANSWER_SECONDS = 0.2  # A worker that is told to end waits this long, so that it can answer.
_GRACE_SECONDS = 3  # after a job's time limit, in which the command ends the worker itself


def code() -> str:
    return code_digest(methods.__name__, scoring.__name__) + method_digest({})


def watched(function: Callable[..., Any], event: str, limit: float | None, *arguments: Any) -> Any:
    """Tell the command that the job begins, and end the process if it runs far past its `limit`.

    The watchdog is a thread in C, so it also ends a job that holds the GIL.
    """
    import distributed

    distributed.Event(event, distributed.get_client()).set()
    if limit:
        faulthandler.dump_traceback_later(limit + _GRACE_SECONDS, exit=True)
    try:
        return function(*arguments)
    finally:
        faulthandler.cancel_dump_traceback_later()


def kill_child(dask_worker: Any) -> None:
    """It runs on a worker's nanny, which then starts another."""
    psutil.Process(dask_worker.pid).kill()


def prepare(asked: str, modules: Modules) -> tuple[str, str, str]:
    """The hash of its code, its device and any warning about that device."""
    _install(modules)  # a user's simulator must be importable before its data arrives
    gpus = devices.Gpus() if asked == "cpu" else devices.examine()
    device, warning = devices.choose_device(asked, gpus)
    return code(), device, warning


def end_soon() -> None:
    threading.Timer(_ANSWER_SECONDS, os._exit, [1]).start()


def release_if_idle(dask_worker: Any) -> bool:
    """Whether the worker is busy. An idle one frees its data and fits."""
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
