"""What a user waits for, in CPU time, beside that of another checkout if `against=FOLDER` names one."""

import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from ...datasets.core.errors import InputError
from ..suites.source import PACKAGE, ROOT
from .timing import Row

_COMMAND = "import sys; from deepblip.benchmark.cli import main; sys.argv = {!r}.split(); main()"
_WITHOUT_SERVER = """
import contextlib, types
from deepblip.benchmark.commands import ui
ui._server = lambda *_: contextlib.nullcontext(types.SimpleNamespace(wait=lambda: 0))
ui._wait_for_server = ui._require_free = lambda *_: None
"""
_FIT = """
import deepblip
from deepblip.benchmark.commands.export import simulated_tables
rows, _ = simulated_tables(deepblip.Linear(patients=1500), 1.0, 100, 2)
deepblip.fit(rows, id="id", time="time", outcome="y", treatments=["a0", "a1"], horizon=9, method="ice")
"""
# It prints the CPU seconds for storing and logging one more run, in a suite that has some already.
_STORING = """
import time
from pathlib import Path
from deepblip.benchmark.cli import app
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.storage.tracking import Tracker
words = "run --suite linear_check methods=ha gammas=1 seeds=100 dataset.patients=100 --jobs 1"
app(words.split(), standalone_mode=False)
store = Store(Path("results"))
(first,) = store.records("linear_check")
rows = store.predictions("linear_check", first["row"]["run_id"])
seeds = range(1000, 1020 + {runs})
copies = [first | {{"row": first["row"] | {{"seed": i, "run_id": f"r{{i}}"}}}} for i in seeds]
store.show("linear_check", copies[20:])
tracker = Tracker(store, "linear_check")
started = time.process_time()
for record in copies[:20]:
    tracker.log(store.save(record, rows))
print((time.process_time() - started) / 20)
"""
_WAITS = (
    ("storing and logging a run, in a suite of 500", "at most 0.1 s", _STORING.format(runs=500)),
    ("the same, in a suite of 5,000", "at most 0.1 s", _STORING.format(runs=5000)),
    (
        "loading the first `ui --reference`",
        "0.1",
        _WITHOUT_SERVER + _COMMAND.format("benchmark ui --reference"),
    ),
    ("`make paper-figures`", "0.5", _COMMAND.format("benchmark report")),
    (
        "`--dry-run` of `tumor_confounding`",
        "0.5",
        _COMMAND.format("benchmark run --suite tumor_confounding --dry-run"),
    ),
    ("`fit --method ice` on 30,000 rows at horizon 9", "0.33", _FIT),
)


def waits(*overrides: str) -> list[Row]:
    others = [Path(text.partition("=")[2]).resolve() for text in overrides if text.startswith("against=")]
    if others and not (others[0] / "benchmark").is_dir():
        raise InputError(f"{others[0]} is no checkout of this project. Give against= another folder.")
    rows = []
    for what, target, script in _WAITS:
        own = _cpu_seconds(script, ROOT)
        if others:
            other = _cpu_seconds(script, others[0])
            rows.append(Row(what, f"{own / other:.2f}", target, f"{own:.3g} s and {other:.3g} s"))
        else:
            rows.append(Row(what, f"{own:.3g} s", ""))
    return rows


def _cpu_seconds(script: str, checkout: Path) -> float:
    with TemporaryDirectory() as imports, TemporaryDirectory() as folder:
        Path(imports, PACKAGE).symlink_to(checkout)
        environment = os.environ | {"PYTHONPATH": imports, "OMP_NUM_THREADS": "1"}
        before = _childrens_seconds()
        said = subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=environment)
    return float(said.split()[-1]) if "process_time" in script else _childrens_seconds() - before


def _childrens_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
