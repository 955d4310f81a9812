"""The one training path: seeded, on PyTorch Lightning, with the checkpoint chosen on validation patients."""

import time
from collections.abc import Callable

import torch

from .batches import Batch
from .devices import repeatable
from .training import N, ShuffledBatches, Stage, Training


def train(
    build: Callable[[], N], data: Batch, val: Batch, config: Training, seed: int, device: torch.device
) -> tuple[N, Stage]:
    """Build and train a network. It comes back on `device`, in evaluation mode, at its kept checkpoint."""
    from .loop import run_epochs

    started = time.perf_counter()
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(devices=gpus), repeatable(device):
        torch.manual_seed(seed)
        network = build()
        batches = ShuffledBatches(data, config.batch_size, seed, device)
        val = val.select(val.mask.any(dim=1).nonzero().flatten())
        stage = run_epochs(network, batches, val, config, device)
        network.to(device).eval().after_training(data, val, device)
    stage.seconds = time.perf_counter() - started
    return network, stage
