"""With a patched `torch.cuda` and a made-up nvidia-smi. No GPU takes part."""

import re
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
import torch

from deepblip.benchmark.commands import doctor
from deepblip.benchmark.pool import devices, local
from deepblip.benchmark.pool.placement import Placement
from deepblip.benchmark.running import execute
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import Cell
from deepblip.datasets import InputError

GIB = 2**30
OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 12040)."
NO_KERNEL = (
    "CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors might be"
)


@pytest.fixture
def machine(monkeypatch, tmp_path):
    def make(free=(24,), *, seen=True, error="", mode="Default"):
        def kernel(index):
            if error:
                raise RuntimeError(error)

        program = tmp_path / "bin" / "nvidia-smi"
        program.parent.mkdir(exist_ok=True)
        program.write_text("#!/bin/sh\n" + f"echo {mode}\n" * len(free))
        program.chmod(0o755)
        monkeypatch.setenv("PATH", str(program.parent), prepend=":")
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        cuda = SimpleNamespace(
            is_available=lambda: seen and bool(free),
            device_count=lambda: len(free),
            get_device_name=lambda index=0: "Test, card",
            mem_get_info=lambda index: (free[index] * GIB, 80 * GIB),
        )
        monkeypatch.setattr(devices, "torch", SimpleNamespace(cuda=cuda, version=torch.version))
        monkeypatch.setattr(devices, "try_kernel", kernel)
        monkeypatch.setattr(devices, "find_gpus", devices.examine)

    return make


@pytest.fixture
def fits_on_cpu(monkeypatch):
    """What is asked to run on the GPU runs on the CPU, and is recorded as the GPU's."""
    build = Cell.build
    asked = []

    def build_on_cpu(cell, device):
        asked.append(device)
        return build(cell, "cpu")

    monkeypatch.setattr(Cell, "build", build_on_cpu)
    monkeypatch.setattr(execute, "device_name", lambda _: devices.device_name(asked[-1]))
    return asked


@pytest.mark.parametrize(
    ("cores", "memory", "gpus", "expected"),
    [
        (16, 64, {"free": [24]}, 8),
        (4, 64, {"free": [24]}, 4),
        (16, 8, {"free": [24]}, 3),
        (16, 64, {"free": [4]}, 2),
        (16, 64, {"free": [1]}, 1),
        (32, 256, {"free": [24, 5]}, 6),
        (16, 64, {"free": [24, 24], "mode": "Exclusive_Process"}, 2),
    ],
)
def test_workers_share_a_gpu_as_far_as_cores_and_memory_allow(
    machine, monkeypatch, cores, memory, gpus, expected
):
    machine(**gpus)
    available = psutil.virtual_memory()._replace(available=memory * GIB)
    monkeypatch.setattr("loky.cpu_count", lambda **_: cores)
    monkeypatch.setattr("psutil.virtual_memory", lambda: available)
    assert str(Placement()) == f"cuda (Test, card), {expected} at once"


@pytest.mark.parametrize(
    ("gpus", "cause", "remedy"),
    [
        ({"error": NO_KERNEL}, "no kernel image", "TORCH=cu126"),
        ({"error": "CUDA error: out of memory", "free": [1, 1]}, "GPU 0.*memory", "CUDA_VISIBLE_DEVICES"),
        ({"seen": False, "error": OLD_DRIVER}, "driver.*too old", "TORCH=cu126"),
    ],
)
def test_a_gpu_that_cannot_be_used_is_named_with_cause_and_remedy(machine, gpus, cause, remedy):
    machine(**gpus)
    with pytest.raises(InputError, match=f"{cause}.*{remedy}") as refusal:
        Placement("cuda")
    automatic = Placement()
    assert automatic.device == "cpu"
    assert automatic.warning.removeprefix("Warning: The CPU is used. ") in str(refusal.value)
    assert automatic.warning
    assert not Placement("cpu").warning


@pytest.mark.skipif(torch.version.cuda is not None, reason="it needs a PyTorch that is built for the CPU")
def test_pytorch_itself_says_that_it_was_built_without_cuda(monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(devices, "compute_modes", lambda: ["Default"])
    assert "not compiled with CUDA" in devices.examine().problem


def test_no_gpu_or_a_hidden_one_gives_no_warning(machine, monkeypatch):
    machine(free=[])
    assert not Placement().warning
    machine(seen=False)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert not Placement().warning


def test_the_probe_is_valid_code_and_leaves_the_random_state_alone(monkeypatch):
    ones = torch.ones
    asked = []
    state = torch.get_rng_state()

    def ones_on_cpu(*shape, device):
        asked.append(device)
        return ones(*shape)

    monkeypatch.setattr(torch, "ones", ones_on_cpu)
    devices.try_kernel(1)
    assert asked == ["cuda:1"]
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.slow
def test_the_probe_runs_in_a_process_of_its_own(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr(devices, "compute_modes", lambda: pytest.fail("this process examined the GPUs"))
    assert devices.find_gpus.__wrapped__() == devices.Gpus()


@pytest.mark.slow
def test_run_warns_of_a_broken_gpu_or_refuses_it_before_training(run, machine):
    machine(error=NO_KERNEL)
    assert "no kernel image" in run("methods=zero", "--device", "cuda").error
    assert not Path("results/linear_check").exists()
    assert re.search("Warning: .*CPU.* GPU 0", run("methods=zero").out)


@pytest.mark.slow
def test_times_are_never_reused_or_pooled_across_devices(run, benchmark_cli, machine, fits_on_cpu):
    machine()
    timed = ["methods=toy", "measure=times", "taus=0"]
    run(*timed, "--device", "cpu")
    said = run(*timed, "--device", "cuda").out
    assert re.search(r"measured on cpu.* on cuda \(Test, card\)", said)
    assert "Device: cuda (Test, card)." in said
    for device in ("cpu", "cuda"):
        assert "1 of 1 runs are finished" in run(*timed, "--device", device).out
    assert fits_on_cpu == ["cpu", "cuda"]
    assert sorted(pd.read_csv("results/linear_check/runs.csv").device) == ["cpu", "cuda (Test, card)"]
    assert not benchmark_cli("publish", "--out", "study").failed
    for folder in ("results", "study"):
        assert not benchmark_cli("report", "--results", folder, "--no-reference").failed
        summary = pd.read_csv("reports/linear_check_summary.csv")
        assert dict(zip(summary.device, summary.seeds, strict=True)) == {"cpu": 1, "cuda (Test, card)": 1}
    assert "Add --device" in run(*timed, "--scheduler", "unused", "--dry-run").error


@pytest.mark.slow
def test_scores_are_reused_across_devices_and_their_times_are_not_averaged(run, machine, fits_on_cpu):
    machine()
    run("methods=toy", "--device", "cpu")
    said = run("methods=toy", "seeds=100,101", "--device", "cuda").out
    assert fits_on_cpu == ["cpu", "cuda"]
    row = [line for line in said.splitlines() if line.startswith("toy ")][-1]
    assert row.count(".") == 4  # two scores with their deviations, and no times
    assert row.endswith("cpu and cuda (Test, card)")


def test_doctor_on_a_cpu(benchmark_cli, machine, toy_configs):
    machine(free=[])
    result = benchmark_cli("doctor", "methods=ha", "backbones=lstm")
    assert not result.failed
    assert f"Recommended: --device cpu --jobs {local.default_jobs('cpu')}" in result.out
    assert torch.__version__.partition("+")[0] in result.out
    result = benchmark_cli("doctor", "--config-dir", toy_configs, "methods=toy", "method.toy.fault='nan'")
    assert "not finite" in result.out
    assert "1 of 1 fits" in result.error


@pytest.mark.parametrize(("gpu_rate", "shift", "recommended"), [(9, 0, "cuda"), (1, 0, "cpu"), (9, 1, "cpu")])
def test_doctor_recommends_a_gpu_only_if_it_is_faster_and_agrees(
    benchmark_cli, machine, fits_on_cpu, toy_configs, monkeypatch, gpu_rate, shift, recommended
):
    machine()
    effect = doctor._effect

    def shifted(cell, split, device, seed):
        estimates, seconds = effect(cell, split, device, seed)
        if device == "cuda":
            estimates = estimates + shift
        return estimates, seconds

    monkeypatch.setattr(doctor, "_effect", shifted)
    monkeypatch.setattr(doctor, "default_jobs", {"cpu": 4, "cuda": 3}.get)
    monkeypatch.setattr(
        doctor, "fits_a_minute", lambda _, device, jobs: jobs * (gpu_rate if device == "cuda" else 2)
    )
    result = benchmark_cli("doctor", "--config-dir", toy_configs, "methods=toy")
    assert f"Recommended: --device {recommended} --jobs {3 if recommended == 'cuda' else 4}" in result.out
    assert result.failed == ("differs from the CPU" in result.out) == bool(shift)


def test_doctor_fails_on_a_gpu_that_cannot_be_used(benchmark_cli, machine, toy_configs):
    machine(seen=False, error=OLD_DRIVER)
    result = benchmark_cli("doctor", "--config-dir", toy_configs, "methods=toy")
    assert "GPU cannot be used" in result.error


@pytest.mark.slow
def test_a_placement_is_timed_by_real_fits(monkeypatch):
    monkeypatch.setattr(doctor, "ROUNDS", 2)
    assert doctor.fits_a_minute(Catalog(), "cpu", 1) > 0
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    assert doctor.fits_a_minute(Catalog(), "cuda", 1) == 0
