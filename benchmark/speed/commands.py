"""Whole commands, from the start of Python to its exit."""

import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from ..measures.times import seconds
from ..suites.source import PACKAGE
from .timing import Row, ratio

COMMAND = [sys.executable, "-m", f"{PACKAGE}.benchmark"]


def _call(folder: str, arguments: str) -> None:
    subprocess.run([*COMMAND, *arguments.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def _sweep(workers: int) -> None:
    with TemporaryDirectory() as folder:
        grid = "methods=deepblip,crn,gt,ct,gnet,ha gammas=5 seeds=100,101"
        _call(folder, f"run --suite tumor_confounding tuned=false {grid} --device cpu --jobs {workers}")


def jobs() -> list[Row]:
    what = "throughput of `--jobs 2` over `--jobs 1`, six methods on two tumour datasets"
    return [ratio(what, "at least 1.7", partial(_sweep, 1), partial(_sweep, 2), repeats=1)]


def _first_line(folder: str, arguments: str) -> None:
    with subprocess.Popen([*COMMAND, *arguments.split()], cwd=folder, stdout=subprocess.PIPE) as process:
        assert process.stdout
        process.stdout.readline()
        process.kill()


def _refusal(folder: str) -> None:
    done = subprocess.run([*COMMAND, "run", "--suite", "mistyped"], cwd=folder, capture_output=True)
    if b"Unknown suite" not in done.stderr:
        raise RuntimeError(done.stderr.decode())


def startup() -> list[Row]:
    finished = "run --suite tumor_confounding methods=zero taus=range(0,5) seeds=range(100,105)"
    with TemporaryDirectory() as folder:
        pandas = partial(subprocess.run, [sys.executable, "-c", "import pandas"], cwd=folder, check=True)
        commands = [
            ("`benchmark --help`", "below 1", partial(_call, folder, "--help")),
            ("the refusal of an unknown suite", "below 1", partial(_refusal, folder)),
            ("`benchmark list`", "below 2", partial(_call, folder, "list")),
            (
                "the main suite's first line",
                "",
                partial(_first_line, folder, "run --suite mimic_long_horizon"),
            ),
        ]
        rows = [
            ratio(f"{what} over importing pandas", goal, work, pandas, repeats=7)
            for what, goal, work in commands
        ]
        _call(folder, finished)
        rerun = seconds(partial(_call, folder, finished))
        return [*rows, Row("a rerun of 275 finished runs on 55 datasets", f"{rerun:.1f} s", "seconds")]
