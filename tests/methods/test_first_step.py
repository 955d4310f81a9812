"""A stay's first step: the outcome before it, and treatments that nobody had there."""

from dataclasses import replace

import numpy as np
import pytest

from deepblip import ICE, LSTM, HistoryAdjusted, InputError, NeuralICE, Panel, Training, TumorClassic


def persistent(patients, seed):
    """Each outcome is the one before it, plus the treatment."""
    rng = np.random.default_rng(seed)
    initial = rng.normal(5, 2, patients)
    treatments = rng.integers(2, size=(patients, 3, 1))
    outcomes = initial[:, None] + treatments[..., 0].cumsum(axis=1)
    empty = np.zeros((patients, 0)), np.zeros((patients, 3, 0))
    return Panel(*empty, treatments, outcomes, np.full(patients, 3), initial_outcomes=initial)


@pytest.mark.parametrize(
    "method",
    [ICE(), HistoryAdjusted(backbone=LSTM(direct_path=True), training=Training(learning_rate=0.02))],
    ids=["ice", "ha"],
)
def test_methods_read_the_initial_outcome(method):
    test = persistent(50, 102).select(np.arange(49, 0, -2))
    method.fit(persistent(200, 100), persistent(50, 101), 0)
    np.testing.assert_allclose(method.outcome(test, [[1]])[:, 0], test.initial_outcomes + 1, atol=0.3)
    with pytest.raises(InputError, match="initial outcomes"):
        method.outcome(replace(test, initial_outcomes=None), [[1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial_outcomes": np.ones(3)}, "each of 4 patients"),
        ({"initial_outcomes": np.full(4, np.nan)}, "finite number"),
        ({"outcome_kind": "final"}, "no part of a history"),
    ],
)
def test_wrong_initial_outcomes_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        replace(persistent(4, 100), **changes)


@pytest.mark.slow
def test_neural_ice_does_not_run_wild_on_a_day_when_nobody_was_treated():
    """The volume is a covariate here, and there is no initial outcome, so day 0 is unlike every other."""
    split = TumorClassic(patients=2000, held_out=300).split(0, 100)

    def with_covariate(panel):
        volumes = np.column_stack([panel.initial_outcomes, panel.outcomes[:, :-1]])[..., None]
        return replace(panel, covariates=volumes, covariate_names=("volume",), initial_outcomes=None)

    train, val, test = (with_covariate(part.panel) for part in split)
    training = Training(epochs=8, batch_size=64, learning_rate=0.01)
    method = NeuralICE(backbone=LSTM(units=24, width=24), training=training, seed=100).fit(train, val, 0)
    plans = np.ones((1, 2)), np.zeros((1, 2))
    truth = split.test.truth.effect(*plans)[:, 0]
    estimate = method.effect(test, *plans)[:, 0]
    assert np.linalg.norm(estimate - truth) < 0.6 * np.linalg.norm(truth)
