"""Input past a limit, and stores and machines of any size."""

import resource
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from deepblip.benchmark.pool import local, memory
from deepblip.benchmark.report.mlflow_lines import saved_view
from deepblip.benchmark.report.tidy.sources import suite_runs
from deepblip.benchmark.storage.runs_table import COLUMNS, append_row
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.suites.overrides import parse_override

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
from deepblip.benchmark.cli import main
main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the address space")
@pytest.mark.parametrize(
    "words",
    [
        "run seeds=range(0,1000000000)",
        "run seeds=range(0,1000) taus=range(0,1000)",
        "run bootstrap=1000000",
        "run dataset.patients=1000000000",
        "run dataset=tumor_classic dataset.held_out=1000000000",
        "run dataset.patients=900000 dataset.steps=90000",
        "tune --trials 1000000000",
    ],
)
def test_a_size_past_its_limit_is_refused_in_less_memory_than_pytorch_needs(words, tmp_path):
    command = [sys.executable, "-c", CAPPED, *words.split(), "--suite", "linear_check"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "above the limit" in done.stderr and "Traceback" not in done.stderr


def test_the_suites_own_axes_count_towards_the_limit(run):
    assert "above the limit" in run("seeds=range(0,50000)").error


def test_a_table_that_would_expand_too_far_is_refused_first(benchmark_cli):
    rows = pd.DataFrame(
        {"id": range(8000), "t": 0, "stop": 1000, "a": [0, 1] * 4000, "y": [0, 0, 1, 1] * 2000}
    )
    rows.assign(stop=rows["stop"] + rows["id"] % 7).to_csv("t.csv", index=False)
    words = "fit t.csv --id id --time t --stop stop --outcome y --treatments a --horizon 1 --out m"
    assert "Give a longer --step" in benchmark_cli(*words.split()).error


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("range(0,0.9,0.3)", [0, 0.3, 0.6]),
        ("range(0,1,0.3)", [0, 0.3, 0.6, 0.9]),
        ("range(3,0,-1)", [3, 2, 1]),
    ],
)
def test_a_range_counts_in_decimals(text, values):
    assert parse_override(f"gammas={text}") == ("gammas", values)


@pytest.mark.parametrize(
    ("groups", "file", "variables"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max", {}),
        ("4:memory:/docker/1", "memory/memory.limit_in_bytes", {}),
        ("0::/", "unused", {"SLURM_MEM_PER_NODE": "2048"}),
        ("0::/", "unused", {"SLURM_MEM_PER_CPU": "256", "SLURM_CPUS_ON_NODE": "8"}),
    ],
)
def test_the_workers_fit_into_the_memory_of_a_container_or_a_job(
    tmp_path, monkeypatch, groups, file, variables
):
    (tmp_path / "own").write_text(groups)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text(f"{2**31}\n")
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda **_: 64)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert local.default_jobs("cpu") == 1


def test_storing_a_run_adds_a_line_and_does_not_read_the_others(run, monkeypatch):
    run("methods=zero")
    store = Store(Path("results"))
    (record,) = store.records("linear_check")
    with store.saving("linear_check"), monkeypatch.context() as patch:
        patch.setattr(Store, "table", None)
        for run_id, seed in (("new", 101), ("newer", 101)):
            store.save(record | {"row": record["row"] | {"run_id": run_id, "seed": seed}})
    assert pd.read_csv("results/linear_check/runs.csv")["run_id"].tolist() == [
        record["row"]["run_id"],
        "newer",
    ]


def test_a_line_that_the_disk_cuts_short_is_taken_back(tmp_path):
    file = tmp_path / "runs.csv"
    header = ",".join(COLUMNS) + "\n"
    file.write_text(header)
    row = {"suite": "quick", "tau": 1, "seed": 100}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(header) + 3, limits[1]))
    try:
        was_added = append_row(file, row)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not was_added and file.read_text() == header
    assert append_row(file, row) and pd.read_csv(file)["seed"].tolist() == [100]


def test_a_run_whose_predictions_are_cut_is_computed_again(run):
    run("methods=zero")
    (file,) = Path("results/linear_check/predictions").glob("*.parquet")
    whole = file.read_bytes()
    file.write_bytes(whole[:-20])
    assert "finished already" not in run("methods=zero").out
    assert file.read_bytes() == whole


def test_the_saved_view_of_very_many_datasets_fits_into_a_tag(run):
    run("methods=zero")
    one = suite_runs("linear_check", [Store(Path("results"))], set())
    copies = [
        one.assign(data_id=str(size), patients=str(size), data=f"linear; patients {size}")
        for size in range(60)
    ]
    assert 15_000 < len(saved_view(pd.concat(copies, ignore_index=True))) <= 20_000


def test_the_dry_run_ends_with_its_estimate(run):
    assert run("methods=ha", "--dry-run").out.splitlines()[-1].startswith("Estimated time")


@pytest.mark.slow
def test_sigterm_ends_a_worker_whose_run_holds_the_gil(run, tmp_path, wait_until):
    import psutil

    gate = tmp_path / "gate"
    words = ["methods=toy", "method.toy.fault=hold", f"method.toy.gate='{gate}'", "--jobs", "2"]
    with subprocess.Popen([*run.command_line, *words], stdout=subprocess.DEVNULL) as command:
        worker = psutil.Process(int(wait_until(lambda: gate.exists() and gate.read_text())))
        command.terminate()
    _, alive = psutil.wait_procs([worker], timeout=20)
    for process in alive:
        process.kill()
    assert not alive
