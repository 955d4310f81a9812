"""Whole commands, from the start of Python to its exit."""

import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from .timing import Row, ratio, seconds

COMMAND = [sys.executable, "-m", __name__.rsplit(".", 2)[0]]


def _call(folder: str, arguments: str) -> None:
    subprocess.run([*COMMAND, *arguments.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def _sweep(workers: int) -> None:
    with TemporaryDirectory() as folder:
        grid = "methods=deepblip,crn,gt,ct,gnet,ha gammas=5 seeds=100,101"
        _call(folder, f"run --suite tumor_confounding tuned=false {grid} --device cpu --jobs {workers}")


def jobs() -> list[Row]:
    what = "throughput of `--jobs 2` over `--jobs 1`, six methods on two tumour datasets"
    return [ratio(what, "at least 1.7", partial(_sweep, 1), partial(_sweep, 2), repeats=1)]


def startup() -> list[Row]:
    finished = "run --suite tumor_confounding methods=zero taus=range(0,5) seeds=range(100,105)"
    commands = {
        "`benchmark --help`": "--help",
        "`benchmark list`": "list",
        "a rerun of 275 finished runs on 55 datasets": finished,
    }
    with TemporaryDirectory() as folder:
        _call(folder, finished)
        return [
            (what, f"{seconds(partial(_call, folder, arguments)):.1f} s", "seconds", "")
            for what, arguments in commands.items()
        ]
