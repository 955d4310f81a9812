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
    names: tuple[str, ...] = ()  # of those that work; none unless all do
    free_memory: tuple[int, ...] = ()  # bytes
    shareable: bool = True  # false if a GPU admits one process only
    problem: str = ""  # why a GPU that is there cannot be used, with the remedy


def choose_device(asked: str, gpus: Gpus) -> tuple[str, str]:
    """The device, "cpu" or "cuda", and a warning if `auto` passes over a GPU."""
    if asked not in DEVICES:
        raise unknown("device", asked, DEVICES)
    if asked == "cuda" and not gpus.names:
        cause = gpus.problem or "PyTorch finds no GPU."
        raise InputError(f"The device 'cuda' cannot be used. {cause} To go on without one, use --device cpu.")
    if asked == "cpu" or gpus.names:
        return "cpu" if asked == "cpu" else "cuda", ""
    return "cpu", gpus.problem and f"Warning: The CPU is used. {gpus.problem}"


def device_name(device: str) -> str:
    """As runs.csv records it, in a process that computes on it."""
    return named(device, (torch.cuda.get_device_name(),) if device == "cuda" else ())


def named(device: str, names: tuple[str, ...]) -> str:
    return f"cuda ({', '.join(dict.fromkeys(names))})" if device == "cuda" and names else device


@cache
def find_gpus() -> Gpus:
    """`examine`, in a process of its own: this one would hold memory on each GPU, or an exclusive GPU."""
    if not torch.cuda.is_available():
        return examine()
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as helper:
            return helper.submit(examine).result()
    except BrokenExecutor:
        return Gpus(problem="A process that tried the GPU crashed. Check the driver with nvidia-smi.")


def examine() -> Gpus:
    """Runs a kernel on each GPU that this process may use. PyTorch's own error says why one cannot be."""
    modes, hidden = compute_modes(), os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1")
    if not torch.cuda.is_available() and (hidden or not modes):
        return Gpus()
    indices = range(max(1, torch.cuda.device_count()))
    for index in indices:
        try:
            try_kernel(index)
        except Exception as error:  # a build without CUDA, CUDA, cuBLAS and cuDNN each raise their own
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            others = " Or leave it out of CUDA_VISIBLE_DEVICES." * (len(indices) > 1)
            return Gpus(problem=f"GPU {index} fails a test: {cause}. {REMEDY}{others}")
    return Gpus(
        tuple(torch.cuda.get_device_name(index) for index in indices),
        tuple(torch.cuda.mem_get_info(index)[0] for index in indices),
        "Exclusive_Process" not in modes,
    )


def try_kernel(index: int) -> None:
    """One of PyTorch's own, one of cuBLAS and one of cuDNN. Reading the result waits for their errors."""
    ones = torch.ones(2, 2, device=f"cuda:{index}")
    with torch.random.fork_rng(devices=[]):
        network = torch.nn.LSTM(2, 2)
    network.to(ones.device)(ones @ ones)[0].sum().item()


def compute_modes() -> list[str]:
    """Of each GPU that NVIDIA's driver sees, whether or not PyTorch does."""
    command = ["nvidia-smi", "--query-gpu=compute_mode", "--format=csv,noheader"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout.split()
    except (OSError, subprocess.SubprocessError):
        return []
