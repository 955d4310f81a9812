import ast
import os
import shutil
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

AT_ROOT = ("__init__.py", "__init__.pyi", "py.typed")
FOLDERS = ("_compat", "benchmark", "configs", "datasets", "methods")

# Each part of benchmark/ may import those before it, and none after it.
LAYERS = [
    *("measures", "storage", "suites", "own_data", "pool", "engine", "tuning", "reference", "report"),
    *("sweeps", "commands", "speed", "cli", "__main__"),
]


@pytest.mark.slow
def test_the_wheel_holds_every_source_under_one_name_and_runs_outside_the_checkout(root, tmp_path):
    source = tmp_path / "source"
    for folder in (*FOLDERS, "tests", "results/reference"):
        shutil.copytree(root / folder, source / folder)
    for file in (*AT_ROOT, "pyproject.toml", "README.md"):
        shutil.copy(root / file, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source],
        check=True,
        cwd=tmp_path,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = [
        file
        for folder in FOLDERS
        for file in (root / folder).rglob("*")
        if file.suffix in (".py", ".pyi", ".yaml")
    ]
    files += [file for file in (root / "results/reference").rglob("*") if file.is_file()]
    assert packed == {
        *(f"deepblip/{name}" for name in AT_ROOT),
        *(f"deepblip/{f.relative_to(root).as_posix()}" for f in files),
    }

    script = (
        "import deepblip.methods.base; from deepblip.benchmark import cli; print(cli.__file__); "
        "assert len(deepblip.load_results()) > 1000; cli.main()"
    )
    command = [
        sys.executable,
        "-c",
        script,
        "run",
        "--suite",
        "quick",
        "training.epochs=1",
        "dataset.patients=40",
        "--jobs=1",
    ]
    output = subprocess.check_output(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, text=True
    )
    assert output.startswith(str(tmp_path / "site"))
    assert (tmp_path / "results" / "quick" / "runs.csv").read_text().count(",ok,") == 8


def test_imports_point_one_way(root):
    outer = {"benchmark", "hydra", "omegaconf", "mlflow"}
    for folder, banned in {"methods": outer, "datasets": outer | {"methods", "torch"}}.items():
        for file in (root / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    modules = [getattr(node, "module", None) or alias.name for alias in node.names]
                    assert not {module.split(".")[0] for module in modules} & banned, file


def imports_within(root, folder):
    """For each module of the folder, the package's modules that it imports, in functions too."""
    found = {}
    for file in (root / folder).rglob("*.py"):
        module = ".".join(("deepblip", *file.relative_to(root).with_suffix("").parts))
        found[module] = set()
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                found[module] |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    return found


def test_the_benchmark_has_no_circle_and_no_import_back_up(root):
    imports = imports_within(root, "benchmark")
    del imports["deepblip.benchmark.__init__"]
    TopologicalSorter(imports).prepare()
    for module, others in imports.items():
        layers = {other.split(".")[2] for other in others if other.startswith("deepblip.benchmark.")}
        assert layers <= set(LAYERS[: LAYERS.index(module.split(".")[2]) + 1]), module


def test_only_the_model_reader_uses_what_is_kept_for_earlier_releases(root):
    """The table of moved modules is open to all, because stored settings name classes by it."""
    for folder in ("benchmark", "methods", "datasets"):
        for module, others in imports_within(root, folder).items():
            kept = {other.split(".")[2] for other in others if other.startswith("deepblip._compat.")}
            assert kept <= {"moved"} or module == "deepblip.methods.core.saving", module
