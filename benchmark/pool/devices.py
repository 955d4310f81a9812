"""Whether this machine's GPUs can be used, and if not, why. It is found out before a sweep starts."""

import multiprocessing
import os
import subprocess
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache

import torch

from ...datasets.core.errors import InputError, unknown
from ...methods.nn.training import DEVICES

REMEDY = (
    "Check the GPU with nvidia-smi. 'make install TORCH=cu126' gives a PyTorch for older drivers and cards."
)


@dataclass(frozen=True)
class Gpus:
    names: tuple[str, ...] = ()  # empty unless every GPU works
    free_memory: tuple[int, ...] = ()  # bytes
    shareable: bool = True  # false if a GPU admits one process only
    problem: str = ""  # why a GPU that is there cannot be used, with the remedy


def choose_device(asked: str, gpus: Gpus) -> tuple[str, str]:
    """The device, "cpu" or "cuda", and a warning if `auto` cannot use a GPU that is there."""
    if asked not in DEVICES:
        raise unknown("device", asked, DEVICES)
    if asked == "cuda" and not gpus.names:
        cause = gpus.problem or "PyTorch finds no GPU."
        raise InputError(f"The device 'cuda' cannot be used. {cause} To go on without one, use --device cpu.")
    if asked == "cpu":
        return "cpu", ""
    if gpus.names:
        return "cuda", ""
    warning = f"Warning: The CPU is used. {gpus.problem}" if gpus.problem else ""
    return "cpu", warning


def device_name(device: str) -> str:
    """The device's name for runs.csv. Only a process that computes on the device may ask for it."""
    if device != "cuda":
        return device
    return with_models(device, (torch.cuda.get_device_name(),))


def with_models(device: str, models: tuple[str, ...]) -> str:
    if device != "cuda" or not models:
        return device
    return f"cuda ({', '.join(dict.fromkeys(models))})"


@cache
def find_gpus() -> Gpus:
    """Run `examine` in another process. This one would go on holding GPU memory, or an exclusive GPU."""
    if not torch.cuda.is_available():
        return examine()
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as helper:
            return helper.submit(examine).result()
    except BrokenExecutor:
        return Gpus(problem="A process that tried the GPU crashed. Check the driver with nvidia-smi.")


def examine() -> Gpus:
    """Run a kernel on each GPU that this process may use. If one fails, PyTorch's own error says why."""
    modes = compute_modes()
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1")
    if not torch.cuda.is_available() and (hidden or not modes):
        return Gpus()
    indices = range(max(1, torch.cuda.device_count()))
    for index in indices:
        try:
            try_kernel(index)
        except Exception as error:  # a build without CUDA, CUDA, cuBLAS and cuDNN each raise their own
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            problem = f"GPU {index} fails a test: {cause}. {REMEDY}"
            if len(indices) > 1:
                problem += " Or leave it out of CUDA_VISIBLE_DEVICES."
            return Gpus(problem=problem)
    return Gpus(
        names=tuple(torch.cuda.get_device_name(index) for index in indices),
        free_memory=tuple(torch.cuda.mem_get_info(index)[0] for index in indices),
        shareable="Exclusive_Process" not in modes,
    )


def try_kernel(index: int) -> None:
    """Run one kernel each of PyTorch, cuBLAS and cuDNN."""
    ones = torch.ones(2, 2, device=f"cuda:{index}")
    with torch.random.fork_rng(devices=[]):
        network = torch.nn.LSTM(2, 2)
    network.to(ones.device)
    output, _ = network(ones @ ones)
    output.sum().item()  # kernels are asynchronous, so their errors show only when a result is read


def compute_modes() -> list[str]:
    """The compute mode of each GPU that NVIDIA's driver sees, whether or not PyTorch does."""
    command = ["nvidia-smi", "--query-gpu=compute_mode", "--format=csv,noheader"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout.split()
    except (OSError, subprocess.SubprocessError):
        return []
