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
FOLDERS = ("benchmark", "configs", "datasets", "methods")

# Each part may import those before it, and none after it. A part that is not listed belongs to its folder.
LAYERS = [
    "datasets.core",
    "datasets.tables",
    "datasets",
    "methods",
    "configs",
    *(
        f"benchmark.{name}"
        for name in (
            "measures",
            "storage",
            "suites",
            "own_data.defaults",
            "pool",
            "reference",
            "report",
            "own_data",
        )
    ),
    *(f"benchmark.{name}" for name in ("running", "tuning", "commands", "api", "speed", "cli", "__main__")),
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
        if file.suffix in (".py", ".pyi", ".yaml", ".csv") and file.parent.name != "speed"
    ]
    files += [file for file in (root / "results/reference").rglob("*") if file.is_file()]
    assert packed == {
        *(f"deepblip/{name}" for name in AT_ROOT),
        *(f"deepblip/{f.relative_to(root).as_posix()}" for f in files),
    }

    script = (
        "import deepblip; from deepblip.benchmark import cli; print(cli.__file__); "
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


@pytest.fixture(scope="module")
def imports(root):
    """For each module, the package's modules that it imports, in functions and for types too."""
    files = [file for folder in FOLDERS for file in (root / folder).rglob("*.py")]
    modules = {".".join(file.relative_to(root).with_suffix("").parts): file for file in files}
    found = {}
    for module, file in modules.items():
        named = set()
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level:
                package = f"deepblip.{module}".rpartition(".")[0]
                base = resolve_name("." * node.level + (node.module or ""), package).removeprefix("deepblip.")
                named |= {base, f"{base}.__init__", *(f"{base}.{alias.name}" for alias in node.names)}
        found[module] = (named & modules.keys()) - {module}
    return found


def test_the_package_has_no_circle_of_imports(imports):
    assert sum(map(len, imports.values())) > 1000
    TopologicalSorter(imports).prepare()


def test_no_module_imports_a_later_layer(imports):
    def layer(module):
        return next(i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}."))

    own = {module: others for module, others in imports.items() if module != "benchmark.__init__"}
    assert not [(module, other) for module in own for other in own[module] if layer(other) > layer(module)]


def test_the_parts_that_methods_share_import_no_estimator(imports):
    def is_estimator(module):
        return module.startswith("methods.") and module.count(".") == 1

    shared = [module for module in imports if module.startswith("methods.") and not is_estimator(module)]
    assert not [(module, other) for module in shared for other in imports[module] if is_estimator(other)]
