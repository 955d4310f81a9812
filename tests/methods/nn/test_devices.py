"""What a GPU would be given. No test here needs one."""

import os
from dataclasses import replace

import pytest
import torch

from deepblip import Linear
from deepblip.methods.nn.batches import Scaler, predict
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


def test_a_chunk_that_does_not_fit_into_the_memory_is_halved():
    panel = Linear(patients=40, steps=5).split(1.0, 100).train.panel
    batch = Scaler(panel)(panel)
    batch = replace(batch, lengths=torch.arange(len(batch)) % 5 + 1)

    def outcomes(most):
        def function(chunk):
            if len(chunk) > most:
                raise torch.OutOfMemoryError
            return chunk.outcomes

        return predict(function, batch, CPU)

    assert torch.equal(outcomes(most=3), outcomes(most=100))
    with pytest.raises(torch.OutOfMemoryError):
        outcomes(most=0)
