import os
import re
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from filelock import FileLock
from selenium import webdriver

from deepblip.benchmark.cli import main

TOY = """
import ctypes
import os
import time
from pathlib import Path

import numpy as np
from deepblip.methods import Method, Supports, configurable

FITS = []


@configurable
class Toy(Method):
    label = "=1+1 & <b>|$x_1$"
    supports = Supports(all_horizons=True)
    value: float = 1.0
    fault: str = ""
    gate: str = ""

    def _fit(self, context):
        FITS.append(context.horizon)
        if self.fault == "die":
            os._exit(3)
        if self.fault == "interrupt" and self.seed == 101:
            raise KeyboardInterrupt
        if self.fault == "exit":
            raise SystemExit(2)
        # The fit for seed 101 leaves its process's id in this file, and waits while the file exists.
        if self.gate and self.seed == 101 and Path(self.gate).exists() and not Path(self.gate).read_text():
            Path(self.gate).write_text(str(os.getpid()))
            while Path(self.gate).exists():
                time.sleep(0.05)
        if self.fault == "hold":  # It leaves its process's id in the gate, and then never releases the GIL.
            Path(self.gate).write_text(str(os.getpid()))
            ctypes.PyDLL(None).sleep(600)
        if self.fault == "hang":
            time.sleep(3600)
        if self.fault == "babble":
            raise RuntimeError("\\udcff" * 200_000)
        if self.fault == "raise":
            raise RuntimeError("on purpose")

    def _predict(self, panel, plans):
        effect = np.full(panel.outcomes.shape, np.nan if self.fault == "nan" else self.value)
        return np.multiply.outer(plans.mean(axis=(1, 2)), effect)
"""


@pytest.fixture
def benchmark_cli(tmp_path, monkeypatch, capsys):
    """Runs the command in a scratch folder. An exception that would be a traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["benchmark", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        code = stopped.value.code
        out, error = capsys.readouterr()
        if isinstance(code, str):
            error += code
        return SimpleNamespace(failed=bool(code), out=out, error=error)

    return call


@pytest.fixture(scope="session")
def toy_configs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my configs")
    (folder / "method").mkdir()
    (folder / "method" / "toy.yaml").write_text("_target_: toy_method.Toy\n")
    (folder / "toy_method.py").write_text(TOY)
    return folder


@pytest.fixture(scope="session")
def empty_mlflow(tmp_path_factory):
    from deepblip.benchmark.storage.database import ensure_database

    file = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    ensure_database(file, print)
    return file.read_bytes()


@pytest.fixture
def run(benchmark_cli, toy_configs, empty_mlflow, tmp_path):
    """A very small linear_check, in a store whose MLflow tables exist already: making them takes seconds."""
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "mlflow.db").write_bytes(empty_mlflow)
    small = ["dataset.patients=40", "dataset.steps=6", "training.epochs=2", "gammas=1", "seeds=100"]
    arguments = ["--suite", "linear_check", "--config-dir", str(toy_configs), *small]

    def call(*more, command="run"):
        jobs = [] if "--scheduler" in more else ["--jobs", 1]
        return benchmark_cli(command, *arguments, *jobs, *more)

    call.command_line = [sys.executable, "-m", "deepblip.benchmark", "run", *arguments]
    return call


@pytest.fixture(scope="session")
def published_report(tmp_path_factory):
    """Every file that a fresh clone's `benchmark report` writes. The tests' workers share one copy."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "published"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "reports" / "index.html").exists():
            subprocess.run([sys.executable, "-m", "deepblip.benchmark", "report"], cwd=folder, check=True)
    return folder / "reports"


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition):
        for _ in range(2400):
            if found := condition():
                return found
            time.sleep(0.05)
        pytest.fail("what the test waited for never happened")

    return wait


@pytest.fixture(scope="session")
def typeset():
    """Compiles a document, which must not run past its margins. Gives its text and its smallest type."""
    if not (shutil.which("pdflatex") and shutil.which("pdftohtml")):
        pytest.skip("needs pdflatex and Poppler, which .ci/run installs")

    def call(file):
        def output(*command):
            done = subprocess.run(command, cwd=file.parent, capture_output=True, text=True, errors="replace")
            assert done.returncode == 0, done.stdout[-2000:]
            return done.stdout

        log = output("pdflatex", "-interaction=nonstopmode", "-halt-on-error", file.name)
        assert not re.findall(r"Overfull.*|Float too large.*|.*multiply defined", log)
        page = output("pdftohtml", "-xml", "-stdout", "-i", "-zoom", "3", f"{file.stem}.pdf")
        sizes = [int(size) / 3 for size in re.findall(r'<fontspec[^>]* size="(\d+)"', page)]
        return SimpleNamespace(smallest=min(sizes), text=re.sub(r"<[^>]*>", "", page))

    return call


BROWSER_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser(webdriver.Chrome):
    def show(self, address, width=1280):
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.get(address)

    def texts(self, selector):
        return [element.text for element in self.find_elements("css selector", selector)]


@pytest.fixture(scope="session")
def browser():
    """Chromium, which can reach only this machine."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in BROWSER_FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # It does not start as root otherwise.
    with Browser(options, webdriver.ChromeService(driver)) as started:
        yield started
