"""What differs on a GPU: how much is predicted at once, and the settings that make a rerun equal."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

GPU_ROWS = 16  # times a CPU's rows. A CPU wants them in its cache, and a GPU wants few, large launches.


def rows_for(device: torch.device, cpu_rows: int) -> int:
    return cpu_rows * GPU_ROWS if device.type == "cuda" else cpu_rows


@contextmanager
def repeatable(device: torch.device) -> Iterator[None]:
    """On CUDA, deterministic kernels in full precision. The caller's own settings are restored afterwards."""
    if device.type != "cuda":
        yield
        return
    # cuBLAS reads this when it starts, which is at the process's first matrix product.
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    cudnn, matmul = torch.backends.cudnn, torch.backends.cuda.matmul
    strict = torch.are_deterministic_algorithms_enabled()
    lenient = torch.is_deterministic_algorithms_warn_only_enabled()
    wanted = [
        (cudnn, "deterministic", True),
        (cudnn, "benchmark", False),
        (cudnn.rnn, "fp32_precision", "ieee"),
        (matmul, "fp32_precision", "ieee"),
    ]
    before = [(owner, name, getattr(owner, name)) for owner, name, _ in wanted]
    # An operation without a deterministic kernel should warn, and not end a sweep.
    torch.use_deterministic_algorithms(True, warn_only=lenient or not strict)
    try:
        for setting in wanted:
            setattr(*setting)
        yield
    finally:
        for setting in before:
            setattr(*setting)
        torch.use_deterministic_algorithms(strict, warn_only=lenient)
