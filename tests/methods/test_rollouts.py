"""Each method's cached rollout against a plain loop that encodes the whole history again at every step."""

import itertools

import numpy as np
import pytest
import torch

from deepblip.datasets import Linear
from deepblip.methods import CRN, LSTM, RMSN, CausalTransformer, GNet, Training, Transformer, gnet
from deepblip.methods.backbones import History
from deepblip.methods.gformula import trajectory_sampler

PLAN = torch.tensor([[1.0, 0], [0, 1], [1, 1], [0, 0]])
TRAIN, VAL, TEST = (part.panel for part in Linear(patients=20, steps=6).split(1.0, seed=100))
BRIEF = Training(epochs=2, batch_size=4)

pytestmark = pytest.mark.parametrize("backbone", [LSTM(), Transformer(blocks=2)], ids=lambda b: b.label)


def up_to(history, origin):
    return History(history.static, *(part[:, : origin + 1] for part in history[1:]))


def extended(history, *step):
    rows = len(history.static)
    return History(
        history.static,
        *(
            torch.cat([old, new.expand(rows, -1)[:, None]], dim=1)
            for old, new in zip(history[1:], step, strict=True)
        ),
    )


def check(method, outcome_from):
    batch = method.scaler(TEST)
    with torch.no_grad():
        expected = torch.stack([outcome_from(up_to(batch.history, t), t) for t in range(TEST.steps)], dim=1)
        torch.testing.assert_close(
            method._outcomes(batch, PLAN[None])[..., 0], expected, atol=1e-5, rtol=1e-4
        )


def test_ct(backbone):
    method = CausalTransformer(backbone=backbone, training=BRIEF, device="cpu").fit(TRAIN, VAL, 3)

    def outcome_from(history, origin):
        history = history._replace(covariates=torch.nn.functional.pad(history.covariates, (0, 1)))
        for treatments in PLAN:
            outcome = method.network.head(method.network.encoder(history)[:, -1], treatments)
            history = extended(history, torch.tensor([0.0, 0, 0, 1]), treatments, outcome)
        return outcome[:, 0]

    check(method, outcome_from)


@pytest.mark.parametrize("cls", [CRN, RMSN])
def test_decoders(backbone, cls):
    extra = {"propensity_training": BRIEF} if cls is RMSN else {}
    method = cls(backbone=backbone, training=BRIEF, device="cpu", **extra).fit(TRAIN, VAL, 3)
    fed_back = int(cls is CRN)

    def outcome_from(history, origin):
        representation = method.encoder.encoder(history)[:, -1]
        assert torch.equal(representation[:, -1:], history.static)
        outcome = method.encoder.head(representation, PLAN[0])
        window = History(representation, *(torch.zeros(len(TEST), 0, size) for size in (0, 2, fed_back)))
        for previous, treatments in itertools.pairwise(PLAN):
            window = extended(window, torch.zeros(0), previous, outcome[:, :fed_back])
            outcome = method.decoder.model.head(method.decoder.model.encoder(window)[:, -1], treatments)
        return outcome[:, 0]

    check(method, outcome_from)


def test_gnet(backbone):
    method = GNet(backbone=backbone, training=BRIEF, samples=3, device="cpu").fit(TRAIN, VAL, 3)
    network = method.network
    noise = method.noise(3, TEST.steps, samples=3)
    assert len(method.noise.residuals) == VAL.windows(1).sum()

    def mean(history, treatments):
        latest = torch.cat([history.outcomes[:, -1], history.covariates[:, -1]], dim=-1)
        return network.transition(network.encoder(history)[:, -1], treatments, latest)

    def trajectory(history, residuals):
        for treatments, residual in zip(PLAN, residuals, strict=False):
            drawn = mean(history, treatments) + residual
            history = extended(history, drawn[:, 1:], treatments, drawn[:, :1])
        return mean(history, PLAN[-1])[:, 0]

    check(method, lambda history, t: sum(trajectory(history, noise[:, t, m]) for m in range(3)) / 3)


def test_gnet_holds_a_bounded_number_of_trajectories(backbone, monkeypatch):
    method = GNet(backbone=backbone, training=BRIEF, samples=10, device="cpu").fit(TRAIN, VAL, 3)
    expected = method.effect(TEST, PLAN, 0 * PLAN)
    rows = []
    advance = method.network.encoder.advance
    for module in (gnet, trajectory_sampler):
        monkeypatch.setattr(module, "ROLLOUT_ROWS", 20)
    method.network.encoder.advance = lambda state, step: (
        rows.append(step.outcomes.numel()) or advance(state, step)
    )
    np.testing.assert_allclose(method.effect(TEST, PLAN, 0 * PLAN), expected, atol=1e-5)
    assert max(rows) <= 20
