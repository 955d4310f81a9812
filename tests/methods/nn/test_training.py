from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st

from deepblip.datasets import InputError, Tumor
from deepblip.methods import Training
from deepblip.methods.nn.batches import Scaler
from deepblip.methods.nn.trainer import train
from deepblip.methods.nn.training import Network, ShuffledBatches, Update, resolve_device
from deepblip.methods.nn.windows import ahead, behind, by_origin, shift

CPU = torch.device("cpu")
PANEL = Tumor(patients=300).split(0.0, seed=100).train.panel
DATA = Scaler(PANEL)(PANEL)


class Constant(Network):
    def __init__(self):
        super().__init__()
        self.value = torch.nn.Parameter(torch.zeros(()))

    def loss(self, batch):
        return batch.total((batch.outcomes - self.value).square())


def test_a_parameter_in_two_updates_is_moved_by_both():
    class Both(Constant):
        def updates(self):
            return [Update([self.value], self.loss), Update([self.value], lambda _: 0 * self.value)]

    ones = with_outcomes(1.0)
    network, _ = train(Both, ones, ones, Training(epochs=20, batch_size=32, learning_rate=0.05), 0, CPU)
    assert network.value.item() == pytest.approx(1.0, abs=0.06)


def with_outcomes(values):
    return replace(DATA, outcomes=values + 0 * DATA.outcomes)


@pytest.mark.parametrize(("keep_last", "expected"), [(False, 0.5), (True, 1.0)])
def test_the_checkpoint_is_chosen_on_validation_patients(keep_last, expected):
    build = type("Model", (Constant,), {"keep_last": keep_last})
    network, stage = train(
        build,
        with_outcomes(1.0),
        with_outcomes(0.5),
        Training(epochs=40, batch_size=32, learning_rate=0.02),
        0,
        CPU,
    )
    assert network.value.item() == pytest.approx(expected, abs=0.06)
    assert stage.kept_epoch == (39 if keep_last else np.argmin(stage.val_loss))
    assert stage.val_loss[stage.kept_epoch] == pytest.approx((network.value.item() - 0.5) ** 2, abs=1e-6)
    assert not network.training


def test_every_origin_weighs_the_same_though_batches_hold_similar_lengths():
    data = with_outcomes((DATA.lengths[:, None] > 9).float())
    build = type("Model", (Constant,), {"keep_last": True})
    network, _ = train(
        build, data, data, Training(epochs=40, batch_size=32, learning_rate=0.03, weight_decay=0), 0, CPU
    )
    mean_of_origins = data.mean(data.outcomes).item()
    mean_of_patients = data.outcomes[:, 0].mean().item()
    assert mean_of_origins - mean_of_patients > 0.1
    assert network.value.item() == pytest.approx(mean_of_origins, abs=0.03)


def test_an_epoch_holds_each_usable_patient_once():
    data = DATA.windows(6)
    batches = ShuffledBatches(data, 32, seed=0)
    seen = [batch.static[:, 0] for batch in batches]
    assert len(seen) == len(batches)
    assert sorted(torch.cat(seen).tolist()) == sorted(data.static[data.lengths > 6, 0].tolist())


def test_divergence_and_interruption_are_not_results():
    with pytest.raises(FloatingPointError, match="diverged in epoch 1"):
        train(Constant, with_outcomes(torch.nan), DATA, Training(epochs=1), 0, CPU)

    class Interrupted(Constant):
        def loss(self, batch):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(Interrupted, DATA, DATA, Training(epochs=1), 0, CPU)


def test_a_gpu_is_used_when_there_is_one(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [resolve_device(name).type for name in ("auto", "cpu", "cuda")] == ["cuda", "cpu", "cuda"]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert resolve_device("auto") == CPU
    with pytest.raises(InputError, match="finds no GPU"):
        resolve_device("cuda")


@given(steps=st.integers(1, 6), horizon=st.integers(0, 7))
def test_window_layouts_equal_plain_indexing(steps, horizon):
    x = torch.arange(1.0, 1 + steps * (horizon + 1)).view(1, steps, horizon + 1)

    def at(s, k=0):
        return x[0, s, k] if 0 <= s < steps else 0

    for t in range(steps):
        for k in range(horizon + 1):
            assert ahead(x[..., 0], horizon)[0, t, k] == shift(x[..., 0], k)[0, t] == at(t + k)
            assert behind(x[..., 0], horizon)[0, t, k] == shift(x[..., 0], -k)[0, t] == at(t - k)
            assert by_origin(x)[0, t, k] == at(t + k, k)
