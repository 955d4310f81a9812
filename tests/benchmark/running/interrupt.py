"""Stops a first run at many moments, each in a folder of its own, and then gives the same command again.

A moment is a count of the command's file operations and SQL statements, so it is the same on every machine.
The commands are forked from this process, which has done their imports.
"""

import json
import os
import signal
import sys
from importlib import import_module
from pathlib import Path

from sqlalchemy import Engine, event

import deepblip
from deepblip.benchmark.cli import main
from deepblip.benchmark.storage.database import ensure_database


def import_everything(home):
    """Import once what every forked command would import again."""
    for name in deepblip.__all__:
        getattr(deepblip, name)
    import_module("deepblip.benchmark.commands.run")
    import_module("deepblip.benchmark.report.contents")
    ensure_database(home / "warm.db", print)


def command(folder, stop_at=0, stop=signal.SIGINT):
    """Its exit code, its output and, if it ran to its end, the kinds of its moments."""
    folder.mkdir(exist_ok=True)
    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return code, (folder / "said").read_text()
    os.chdir(folder)
    said = os.open("said", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(said, 1)
    os.dup2(said, 2)
    moments = []
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def moment(kind):
        moments.append(kind)
        if len(moments) == stop_at:
            signal.raise_signal(stop)

    def audit(name, arguments):
        if name in ("open", "os.rename", "os.mkdir") and str(folder / "results") in str(arguments[0]):
            moment("file")

    sys.addaudithook(audit)
    event.listen(
        Engine,
        "before_cursor_execute",
        lambda c, *_: moment("making" if "draft" in str(c.engine.url) else "sql"),
    )
    try:
        main()
    except SystemExit as end:
        print(end.code or "", "\nmoments", *moments, flush=True)
        os._exit(end.code if isinstance(end.code, int) else 1)


if __name__ == "__main__":
    count = int(sys.argv.pop(1))
    home = Path.cwd()
    import_everything(home)
    _, output = command(home / "unbroken")
    kinds = output.rpartition("moments")[2].split()
    moments = []
    for wanted in ("file", "making", "sql"):
        of_kind = [number for number, kind in enumerate(kinds, start=1) if kind == wanted]
        # Take the middle of each of `count` equal stretches.
        moments += [of_kind[len(of_kind) * (2 * i + 1) // (2 * count)] for i in range(count)]
    results = {}
    for i, stop_at in enumerate(sorted(moments)):
        folder = home / f"moment_{stop_at}"
        stop = signal.SIGKILL if i % 2 else signal.SIGINT
        results[folder.name] = [command(folder, stop_at, stop), command(folder)]
    print(json.dumps(results))
