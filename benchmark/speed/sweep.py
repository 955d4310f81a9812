"""The CPU time of the main suite, beside that of the first release."""

import os
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from ...datasets.core.errors import InputError
from ..suites.identity import PACKAGE, ROOT
from .timing import Row

RELEASE = "5c9a03d"
METHODS = "deepblip,ha,rmsn,crn,ct,gnet,gt,dynamic_dml,dr_learner,deepblip_plus,zero,oracle_mean,oracle_net"
SWEEP = f"run --suite mimic_long_horizon methods={METHODS} seeds=100 --device cpu --jobs 1"


def sweep(*overrides: str) -> list[Row]:
    """All sweeps run at once, each on one thread, so that whatever slows the machine slows each."""
    rows, targets = [], {"false": "at most 0.5", "true": ""}
    targets = {tuned: target for tuned, target in targets.items() if f"tuned={tuned}" in overrides} or targets
    overrides = tuple(word for word in overrides if word not in ("tuned=false", "tuned=true"))
    with TemporaryDirectory() as folder:
        old, new = Path(folder, "old"), Path(folder, "new")
        _unpack_release(old / PACKAGE)
        new.mkdir()
        (new / PACKAGE).symlink_to(ROOT)
        runs = {
            tuned: [
                _start(site, [*overrides, f"tuned={tuned}", "--results", f"tuned_{tuned}"])
                for site in (new, old)
            ]
            for tuned in targets
        }
        for tuned, target in targets.items():
            now, then = map(_cpu_seconds, runs[tuned])
            what = (
                f"CPU time of one seed of `mimic_long_horizon` with `tuned={tuned}`, over release {RELEASE}'s"
            )
            rows.append((what, f"{now / then:.2f}", target, f"{now:.0f} s and {then:.0f} s"))
    return rows


def _unpack_release(folder: Path) -> None:
    archive = subprocess.run(["git", "-C", str(ROOT), "archive", RELEASE], capture_output=True, check=False)
    if archive.returncode:
        raise InputError(
            f"This measurement needs commit {RELEASE}. Run it in a full git clone of the project."
        )
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def _start(site: Path, arguments: list[str]) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-m", f"{PACKAGE}.benchmark", *SWEEP.split(), *arguments]
    return subprocess.Popen(
        command, cwd=site, env=os.environ | {"PYTHONPATH": str(site)}, stdout=subprocess.DEVNULL
    )


def _cpu_seconds(process: "subprocess.Popen[bytes]") -> float:
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return usage.ru_utime + usage.ru_stime
