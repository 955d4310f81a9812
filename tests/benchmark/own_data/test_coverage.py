"""The interval that users are told to quote holds the true mean effect as often as it says."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from deepblip import ICE, fit

REPETITIONS = 100
PATIENTS = 100
STEPS = 5
# Of treating at two steps: 1 from the last treatment, and -0.5 from the first, which acts through x.
TRUE_EFFECT = 0.5


def confounded_table(seed):
    """x drives the treatment, which lowers the next x. Each patient has a response of their own.

    So a patient's windows are not independent, and an interval that took them to be would be too narrow.
    """
    rng = np.random.default_rng(seed)
    x, a = np.zeros((2, PATIENTS, STEPS))
    for t in range(STEPS):
        x[:, t] = rng.normal(size=PATIENTS)
        if t > 0:
            x[:, t] += 0.3 * x[:, t - 1] - 0.5 * a[:, t - 1]
        a[:, t] = rng.random(PATIENTS) < expit(0.5 * x[:, t])
    response = rng.normal(1, 1, (PATIENTS, 1))
    y = response * a + x + rng.normal(0, 0.5, x.shape)
    ids, times = np.indices(x.shape)
    columns = {"id": ids, "t": times, "x": x, "a": a, "y": y}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def mean_effect(seed):
    columns = {"id": "id", "time": "t", "outcome": "y", "treatments": "a"}
    method = ICE(window=1, memory=1, seed=seed)  # the interval does not depend on the method
    return fit(confounded_table(seed), **columns, horizon=1, method=method, say=lambda line: None).mean_effect


@pytest.mark.slow
def test_the_interval_of_the_mean_effect_covers_the_truth_and_has_the_right_width():
    rows = pd.concat(mean_effect(seed) for seed in range(100, 100 + REPETITIONS))
    covered = (rows.low < TRUE_EFFECT) & (rows.high > TRUE_EFFECT)
    claimed_deviation = ((rows.high - rows.low) / (2 * 1.96)).mean()
    # A right interval covers fewer than 89 of 100 in about one set of seeds in 200.
    assert covered.mean() >= 0.89
    # With so few patients the interval is somewhat cautious.
    assert 0.85 < claimed_deviation / rows.effect.std() < 1.35
