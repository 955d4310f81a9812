import numpy as np
import pytest

from deepblip import Dosing, Harder, Linear, Sepsis


def training_set(simulator, **hardships):
    if hardships:
        simulator = Harder(simulator=simulator, **hardships)
    return simulator.split(1, 100).train


def feature_count(panel):
    return len(panel.static_names) + len(panel.covariate_names)


@pytest.mark.parametrize("kind", [Linear, Dosing, Sepsis])
def test_only_the_features_change(kind):
    plain = training_set(kind(patients=60))
    harder = training_set(kind(patients=60), hidden=0.5, dropped=0.5, noise=0.5)
    plan = np.ones((2, plain.panel.treatments.shape[-1]))
    np.testing.assert_array_equal(plain.truth.effect(plan, 0 * plan), harder.truth.effect(plan, 0 * plan))
    for name in ("treatments", "outcomes", "lengths"):
        np.testing.assert_array_equal(getattr(plain.panel, name), getattr(harder.panel, name))
    assert feature_count(harder.panel) == feature_count(plain.panel) // 2


def test_the_feature_that_drives_the_treatment_is_hidden_first():
    panel = training_set(Dosing(patients=300), hidden=0.5).panel
    assert panel.static_names == ("sensitivity",)
    assert panel.covariate_names == ()


def test_noise_and_losses_have_their_stated_size():
    simulator = Linear(patients=600)
    plain = training_set(simulator).panel.covariates
    noisy = training_set(simulator, noise=0.5).panel.covariates
    assert (noisy - plain).std(axis=(0, 1)) == pytest.approx(0.5 * plain.std(axis=(0, 1)), rel=0.05)
    gappy = training_set(simulator, dropped=0.3).panel.covariates
    lost = (gappy != plain)[:, 1:]
    assert lost.mean() == pytest.approx(0.3, abs=0.02)
    np.testing.assert_array_equal(gappy[:, 1:][lost], gappy[:, :-1][lost])
