import numpy as np
import pytest

from deepblip import Dosing, Harder, Linear, Sepsis


def pair(simulator, **hardships):
    return simulator.split(1, 100).train, Harder(simulator=simulator, **hardships).split(1, 100).train


@pytest.mark.parametrize("kind", [Linear, Dosing, Sepsis])
def test_only_the_features_change(kind):
    plain, harder = pair(kind(patients=60), hidden=0.5, dropped=0.5, noise=0.5)
    plan = np.ones((2, plain.panel.treatments.shape[-1]))
    np.testing.assert_array_equal(*(s.truth.effect(plan, 0 * plan) for s in (plain, harder)))
    for name in ("treatments", "outcomes", "lengths"):
        np.testing.assert_array_equal(getattr(plain.panel, name), getattr(harder.panel, name))
    counts = [len(s.panel.static_names + s.panel.covariate_names) for s in (plain, harder)]
    assert counts[1] == counts[0] // 2


def test_the_feature_that_drives_the_treatment_is_hidden_first():
    panel = pair(Dosing(patients=300), hidden=0.5)[1].panel
    assert (panel.static_names, panel.covariate_names) == (("sensitivity",), ())


def test_noise_and_losses_have_their_stated_size():
    plain, noisy = (s.panel.covariates for s in pair(Linear(patients=600), noise=0.5))
    assert (noisy - plain).std(axis=(0, 1)) == pytest.approx(0.5 * plain.std(axis=(0, 1)), rel=0.05)
    gappy = pair(Linear(patients=600), dropped=0.3)[1].panel.covariates
    lost = (gappy != plain)[:, 1:]
    assert lost.mean() == pytest.approx(0.3, abs=0.02)
    np.testing.assert_array_equal(gappy[:, 1:][lost], gappy[:, :-1][lost])
