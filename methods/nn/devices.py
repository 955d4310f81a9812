"""What differs on a GPU: how much is predicted at once, and the settings that make a rerun equal."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits

# A GPU predicts this many times a CPU's rows at once. A CPU is fastest when the rows fit into its cache, and
# a GPU when it launches few, large kernels.
GPU_ROWS = 16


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
    cudnn = torch.backends.cudnn
    matmul = torch.backends.cuda.matmul
    was_deterministic = torch.are_deterministic_algorithms_enabled()
    only_warned = torch.is_deterministic_algorithms_warn_only_enabled()
    wanted = [
        (cudnn, "deterministic", True),
        (cudnn, "benchmark", False),
        (cudnn.rnn, "fp32_precision", "ieee"),
        (matmul, "fp32_precision", "ieee"),
    ]
    before = [(owner, name, getattr(owner, name)) for owner, name, _ in wanted]
    # An operation without a deterministic kernel should warn, and not end a sweep.
    torch.use_deterministic_algorithms(True, warn_only=only_warned or not was_deterministic)
    try:
        for owner, name, value in wanted:
            setattr(owner, name, value)
        yield
    finally:
        for owner, name, value in before:
            setattr(owner, name, value)
        torch.use_deterministic_algorithms(was_deterministic, warn_only=only_warned)


@contextmanager
def one_thread() -> Iterator[None]:
    """Rounding depends on the number of threads, and on a busy machine they mostly wait for each other."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)
