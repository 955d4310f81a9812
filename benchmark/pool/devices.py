"""Whether this machine's GPUs can be used, and if not, why. It is found out before a sweep starts."""

import multiprocessing
import os
import subprocess
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import torch

from ...datasets.core.errors import InputError, unknown
from ...methods.nn.training import DEVICES

LEAST_DRIVER = {"12": 525, "13": 580}  # on Linux, by the major version of CUDA
OLDER_BUILD = "make install TORCH=cu126"


class Card(NamedTuple):
    """What NVIDIA's driver says of a GPU, whether or not PyTorch can use it."""

    name: str
    driver: str
    mode: str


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
    """Runs a kernel on each GPU that this process may use."""
    cards = driver_cards()
    if not torch.cuda.is_available():
        hidden = os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1")
        return Gpus(problem=_why_unseen(cards[0]) if cards and not hidden else "")
    indices = range(torch.cuda.device_count())
    for index in indices:
        try:
            try_kernel(index)
        except Exception as error:  # CUDA, cuBLAS and cuDNN each raise their own
            return Gpus(problem=_why_failed(index, error))
    return Gpus(
        tuple(torch.cuda.get_device_name(index) for index in indices),
        tuple(torch.cuda.mem_get_info(index)[0] for index in indices),
        all(card.mode != "Exclusive_Process" for card in cards),
    )


def try_kernel(index: int) -> None:
    """One of PyTorch's own, one of cuBLAS and one of cuDNN. Reading the result waits for their errors."""
    ones = torch.ones(2, 2, device=f"cuda:{index}")
    with torch.random.fork_rng(devices=[]):
        network = torch.nn.LSTM(2, 2)
    network.to(ones.device)(ones @ ones)[0].sum().item()


def driver_cards() -> list[Card]:
    command = ["nvidia-smi", "--query-gpu=name,driver_version,compute_mode", "--format=csv,noheader"]
    try:
        lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout
    except (OSError, subprocess.SubprocessError):
        return []
    rows = [[cell.strip() for cell in line.rsplit(",", 2)] for line in lines.splitlines()]
    return [Card(*row) for row in rows if len(row) == len(Card._fields)]


def _why_unseen(card: Card) -> str:
    if (built := torch.version.cuda) is None:
        return (
            f"This machine has a GPU ({card.name}), but this PyTorch is built for the CPU alone. Install a "
            f"CUDA build, as with '{OLDER_BUILD}'."
        )
    least, major = LEAST_DRIVER.get(built.partition(".")[0], 0), card.driver.partition(".")[0]
    if major.isdigit() and int(major) < least:
        older = f", or install an older build with '{OLDER_BUILD}'" * (LEAST_DRIVER["12"] <= int(major))
        return (
            f"This PyTorch is built for CUDA {built}, which needs NVIDIA's driver {least} or later, and the "
            f"GPU ({card.name}) has driver {card.driver}. Update the driver{older}."
        )
    return (
        f"This machine has a GPU ({card.name}), but PyTorch cannot reach it. Check CUDA_VISIBLE_DEVICES, and "
        "that your job or container was given the GPU."
    )


def _why_failed(index: int, error: Exception) -> str:
    cause, name = str(error).strip().partition("\n")[0].rstrip("."), torch.cuda.get_device_name(index)
    major, minor = torch.cuda.get_device_capability(index)
    built = [int(a[3:]) for a in torch.cuda.get_arch_list() if a.startswith("sm_") and a[3:].isdigit()]
    if built and 10 * major + minor < min(built):
        remedy = f"It is too old for this PyTorch, built for CUDA {torch.version.cuda}. Try '{OLDER_BUILD}'."
    elif "no kernel image" in cause:
        remedy = "This PyTorch has no code for it. Try another build, as with 'make install TORCH=cu130'."
    elif "memory" in cause or "busy" in cause:
        remedy = "Another program may be using it: see nvidia-smi."
    else:
        remedy = "Check the driver with nvidia-smi, and install PyTorch again."
    others = " Or leave it out of CUDA_VISIBLE_DEVICES." * (torch.cuda.device_count() > 1)
    return f"GPU {index} ({name}, compute capability {major}.{minor}) fails a test: {cause}. {remedy}{others}"
