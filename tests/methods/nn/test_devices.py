"""What a GPU would be given. No test here needs one."""

import os

import torch

from deepblip import Linear
from deepblip.methods.nn.batches import Scaler
from deepblip.methods.nn.devices import repeatable, rows_for
from deepblip.methods.nn.training import ShuffledBatches

CPU, GPU = torch.device("cpu"), torch.device("cuda")


def settings():
    cudnn = torch.backends.cudnn
    return torch.are_deterministic_algorithms_enabled(), cudnn.deterministic, cudnn.rnn.fp32_precision


def test_a_gpu_gets_deterministic_kernels_and_the_callers_settings_come_back(monkeypatch):
    # The first such call imports a part of torch that sets an environment variable of its own.
    torch.use_deterministic_algorithms(torch.are_deterministic_algorithms_enabled())
    monkeypatch.setattr(os, "environ", {})
    before = settings()
    with repeatable(CPU):
        assert settings() == before
    with repeatable(GPU):
        assert settings() == (True, True, "ieee") != before
        assert os.environ == {"CUBLAS_WORKSPACE_CONFIG": ":4096:8"}
    assert settings() == before


def test_a_gpu_predicts_more_rows_at_once():
    assert (rows_for(CPU, 81), rows_for(GPU, 81)) == (81, 1296)


def test_batches_are_cut_on_the_device_without_reading_from_it():
    """Reading a value from the meta device is an error."""
    panel = Linear(patients=30, steps=4).split(1.0, 100).train.panel
    data = Scaler(panel)(panel)
    there = list(ShuffledBatches(data, size=8, seed=0, device=torch.device("meta")))
    here = list(ShuffledBatches(data, size=8, seed=0))
    assert all(batch.covariates.is_meta for batch in there)
    assert [batch.covariates.shape for batch in there] == [batch.covariates.shape for batch in here]
