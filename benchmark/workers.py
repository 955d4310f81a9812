"""Run cells in this process or in several. Workers only compute: the parent alone writes results."""

import itertools
import multiprocessing
import signal
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from ..datasets import Simulator
from .execute import Outcome, execute
from .grid import Cell


def outcomes(
    simulator: Simulator, cells: list[Cell], device: str, jobs: int
) -> Generator[Outcome, None, None]:
    """Outcomes as they finish. One simulated dataset stays in one process, where its fits can be shared."""
    groups = deque(list(group) for _, group in itertools.groupby(cells, lambda cell: (cell.gamma, cell.seed)))
    jobs = min(jobs, len(groups))
    if jobs <= 1:
        for group in groups:
            yield from execute(simulator, group, device)
        return
    # A forked child can hang in the thread pools that torch has already started.
    context, threads = multiprocessing.get_context("spawn"), max(1, torch.get_num_threads() // jobs)
    running: dict[Any, tuple[BaseProcess, list[Cell]]] = {}
    try:
        while groups or running:
            while groups and len(running) < jobs:
                group, (receiver, sender) = groups.popleft(), context.Pipe(duplex=False)
                child = context.Process(
                    target=_work, args=(sender, simulator, group, device, threads), daemon=True
                )
                child.start()
                sender.close()
                running[receiver] = child, list(group)
            for ready in wait(list(running)):
                yield from _receive(ready, running, groups)
    finally:
        for process, _ in running.values():
            process.kill()


def _receive(
    pipe: Any, running: dict[Any, tuple[BaseProcess, list[Cell]]], groups: deque[list[Cell]]
) -> list[Outcome]:
    process, left = running[pipe]
    with suppress(EOFError, OSError):
        outcome = pipe.recv()
        left.pop(0)
        return [outcome]
    process.join()
    pipe.close()
    del running[pipe]
    if left[1:]:
        groups.appendleft(left[1:])
    error = f"The worker died (exit code {process.exitcode}). If memory ran out, lower --jobs."
    return [Outcome(cell, error=error) for cell in left[:1]]


def _work(sender: Connection, simulator: Simulator, cells: list[Cell], device: str, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    torch.set_num_threads(threads)
    with threadpool_limits(threads), suppress(BrokenPipeError, KeyboardInterrupt):
        for outcome in execute(simulator, cells, device):
            sender.send(outcome)
