"""The CPU time of the main suite and of predictions by simulation, beside those of an earlier commit."""

import json
import os
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from ...datasets.core.errors import InputError
from ..suites.source import PACKAGE, ROOT
from .timing import Row

EARLIER = "664127f"  # the last commit whose simulations took 32 and 50 samples
METHODS = "deepblip,ha,rmsn,crn,ct,gnet,gt,dynamic_dml,dr_learner,deepblip_plus,zero,oracle_mean,oracle_net"
SWEEP = f"run --suite mimic_long_horizon methods={METHODS} seeds=100 --device cpu --jobs 1"


def sweep(*overrides: str) -> list[Row]:
    """Both sweeps run at once, each on one thread, so that whatever slows the machine slows each."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", f"{PACKAGE}.benchmark", *SWEEP.split(), *overrides]
        processes = [_start(site, command) for site in _sites(Path(folder))]
        now, then = map(_cpu_seconds, processes)
    what = f"CPU time of one seed of `mimic_long_horizon`, over commit {EARLIER}'s"
    return [Row(what, f"{now / then:.2f}", "at most 0.6", f"{now:.0f} s and {then:.0f} s")]


def rollouts() -> list[Row]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("predictions.py"))]
    with TemporaryDirectory() as folder:
        sites = _sites(Path(folder))
        processes = [_start(site, command) for site in sites]
        for process in processes:
            _cpu_seconds(process)  # This waits for it. The script writes down its own times.
        now, then = (json.loads((site / "seconds.json").read_text()) for site in sites)
    return [
        Row(
            what=f"speed of {what}, over commit {EARLIER}'s",
            measured=f"{then[what] / taken:.1f}",
            target="at least 4",
            amounts=f"{taken:.1f} s and {then[what]:.1f} s",
        )
        for what, taken in now.items()
    ]


def _sites(folder: Path) -> tuple[Path, Path]:
    """Two folders to import the package from: today's, and the earlier commit's."""
    new, old = folder / "new", folder / "old"
    _unpack(old / PACKAGE)
    new.mkdir()
    (new / PACKAGE).symlink_to(ROOT)
    return new, old


def _unpack(folder: Path) -> None:
    archive = subprocess.run(["git", "-C", str(ROOT), "archive", EARLIER], capture_output=True, check=False)
    if archive.returncode:
        raise InputError(
            f"This measurement needs commit {EARLIER}. Run it in a full git clone of the project."
        )
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def _start(site: Path, command: list[str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        command,
        cwd=site,
        env=os.environ | {"PYTHONPATH": str(site), "OMP_NUM_THREADS": "1"},
        stdout=subprocess.DEVNULL,
    )


def _cpu_seconds(process: "subprocess.Popen[bytes]") -> float:
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return usage.ru_utime + usage.ru_stime
