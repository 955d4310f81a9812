"""The names that users import, and what importing them costs."""

import inspect
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import deepblip
from deepblip.benchmark.suites.building import target_class
from deepblip.benchmark.suites.catalog import Catalog

TARGETS = {name: Catalog().entry("method", name)["_target_"] for name in Catalog().names("method")}


def loaded_after(script, folder):
    script += "\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True).split())


def test_each_file_directly_in_methods_is_a_listed_method(root):
    files = {file.stem for file in (root / "methods").glob("*.py")} - {"__init__"}
    assert files == {target.split(".")[2] for target in TARGETS.values()}


def test_the_root_exports_every_method_and_simulator():
    assert set(deepblip.__all__) >= {*deepblip.methods.__all__, *deepblip.datasets.__all__}
    assert set(deepblip.__all__) >= {target.rpartition(".")[2] for target in TARGETS.values()}
    assert set(dir(deepblip)) >= set(deepblip.__all__)
    assert not hasattr(deepblip, "absent")


def test_each_public_name_has_its_own_docstring_and_a_place_in_the_manual(root):
    page = (root / "docs" / "development.md").read_text("utf-8")
    for name in deepblip.__all__:
        text = getattr(deepblip, name).__doc__
        assert text and not text.startswith(f"{name}("), name  # a dataclass's default is its signature
        assert f"`{name}`" in page


@pytest.mark.parametrize("name", TARGETS)
def test_a_methods_docstring_has_its_assumptions_settings_and_source(name):
    cls = target_class({"_target_": TARGETS[name]}, deepblip.Method, name)
    text = inspect.cleandoc(vars(cls)["__doc__"])
    settings = text.split("Assumptions: ")[1].split("Settings:")[1].split("Source: ")[0]
    unusable = {"feature_map"} if name == "deepblip_propensity" else set()
    assert {field.name for field in fields(cls) if field.name not in settings} <= {
        "seed",
        "device",
        *unusable,
    }


def test_the_published_study_loads_as_one_frame_of_numbers():
    runs = deepblip.load_results()
    assert len(runs) == sum(
        len(file.read_text().splitlines()) - 1
        for file in Path(deepblip.__file__).parent.glob("results/reference/*/runs.csv")
    )
    assert {runs[column].dtype.kind for column in ("rmse", "plans_rmse", "diagnostic.windows")} == {"f"}
    assert all(isinstance(value, str) for value in runs["environment"])
    assert set(deepblip.load_results(suite="quick")["suite"]) == {"quick"}


def test_a_released_store_loads_and_a_wrong_folder_or_suite_is_named(root, tmp_path):
    assert len(deepblip.load_results(root / "tests/benchmark/stores/format_1")) == 2
    with pytest.raises(deepblip.InputError, match="has no runs"):
        deepblip.load_results(tmp_path)
    with pytest.raises(deepblip.InputError, match="Did you mean 'quick'"):
        deepblip.load_results(suite="quik")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message", "unused"),
    [
        ("--help", "", {"numpy", "pandas", "hydra", "torch"}),
        ("run --suite quik", "Unknown suite", {"numpy", "pandas", "hydra", "torch"}),
        ("list", "", {"numpy", "pandas", "torch"}),
        (
            "fit bad.csv --id i --time t --outcome y --treatments a --horizon 1 --out m",
            "no column",
            {"torch"},
        ),
    ],
)
def test_a_command_imports_no_more_than_it_needs(tmp_path, arguments, message, unused):
    (tmp_path / "bad.csv").write_text("i,t,y\n1,0,2\n")
    script = f"""
from deepblip.benchmark.cli import InputError, app
refusal = ""
try:
    app({arguments.split()}, standalone_mode=False)
except InputError as error:
    refusal = str(error)
assert {message!r} in refusal and bool(refusal) == {bool(message)}, refusal"""
    assert not loaded_after(script, tmp_path) & unused
