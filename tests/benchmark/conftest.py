import sys
from types import SimpleNamespace

import pytest

from deepblip.benchmark.cli import main

TOY = """
import os
import numpy as np
from deepblip.methods import Method, Supports, configurable

FITS = []


@configurable
class Toy(Method):
    label = "=1+1 & <b>|$x_1$"
    supports = Supports(all_horizons=True)
    value: float = 1.0
    fault: str = ""

    def _fit(self, context):
        FITS.append(context.horizon)
        if self.fault == "die":
            os._exit(3)
        if self.fault == "interrupt" and self.seed == 101:
            raise KeyboardInterrupt
        if self.fault == "raise":
            raise RuntimeError("on purpose")

    def _effect(self, panel, plan, baseline):
        return np.full(panel.outcomes.shape, np.nan if self.fault == "nan" else self.value)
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
        code, (out, err) = stopped.value.code, capsys.readouterr()
        return SimpleNamespace(
            failed=bool(code), out=out, error=err + (code if isinstance(code, str) else "")
        )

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
    from mlflow import MlflowClient

    file = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    MlflowClient(f"sqlite:///{file}").search_experiments()
    return file.read_bytes()


@pytest.fixture
def run(benchmark_cli, toy_configs, empty_mlflow, tmp_path):
    """A very small linear_check, in a store whose MLflow tables exist already: making them takes seconds."""
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "mlflow.db").write_bytes(empty_mlflow)
    small = ["dataset.patients=40", "dataset.steps=6", "training.epochs=2", "gammas=1", "seeds=100"]
    return lambda *more: benchmark_cli(
        "run", "--suite", "linear_check", "--config-dir", toy_configs, *small, *more
    )
