"""A tuning score must see the error under the scored plan, though few patients followed it."""

import numpy as np
import pytest

from deepblip import LSTM, GNet, GTransformer, HistoryAdjusted, Linear, Training
from deepblip.methods.scores.reference import effect_gap


@pytest.mark.slow
def test_the_distance_from_the_reference_follows_the_true_error():
    train, val, _ = Linear(patients=600, steps=8).split(2.0, 100)
    shared, gaps, errors = {}, [], []
    for cls, epochs in ((GNet, 10), (HistoryAdjusted, 10), (GTransformer, 1)):
        method = cls(backbone=LSTM(), training=Training(epochs=epochs), seed=100)
        context = method._start(train.panel, val.panel, 2, None, shared)
        method.fit(train.panel, val.panel, 2)
        gaps.append(effect_gap(context, method) ** 0.5)
        plans = [method.plans[:, : k + 1] for k in range(3)]
        misses = [(method.effect(val.panel, *own) - val.truth.effect(*own))[val.origins(2)] for own in plans]
        errors.append(np.sqrt(np.mean(np.square(misses))) / method.scaler.outcomes.deviation)
    assert max(errors) > 2 * min(errors)
    assert gaps == pytest.approx(errors, abs=0.06)
