import numpy as np
import pytest

from deepblip import (
    ICE,
    LSTM,
    MSM,
    Bootstrap,
    CrossFitting,
    DynamicDML,
    InputError,
    Linear,
    Method,
    Training,
    configurable,
)
from deepblip.methods.core.context import FitContext


@configurable
class MeanOutcome(Method):
    """Its effect is the mean of the patients' first outcomes, whose standard error is known."""

    def _fit(self, context):
        self.mean = context.train_panel.outcomes[:, 0].mean()

    def _predict(self, panel, plans):
        return np.multiply.outer(plans.mean(axis=(1, 2)), np.full(panel.outcomes.shape, self.mean))


@pytest.fixture(scope="module")
def data():
    train, val, _ = Linear(patients=300).split(1, 100)
    plan = np.ones((2, train.panel.treatments.shape[-1]))
    return train.panel, val.panel, plan, 0 * plan


def test_the_interval_of_a_mean_is_the_usual_one(data):
    train, val, *plans = data
    method = Bootstrap(method=MeanOutcome(), resamples=400).fit(train, val, 1)
    low, high = (end[0, 0] for end in method.effect_interval(val, *plans))
    first = train.outcomes[:, 0]
    assert (low + high) / 2 == pytest.approx(first.mean()) == method.effect(val, *plans)[0, 0]
    assert (high - low) / 2 == pytest.approx(1.96 * first.std() / np.sqrt(len(first)), rel=0.1)


def test_the_outcomes_are_the_wrapped_methods_own(data):
    train, val, plan, _ = data
    wrapped = Bootstrap(method=MSM(), resamples=2).fit(train, val, 1)
    np.testing.assert_array_equal(wrapped.outcome(val, plan), MSM().fit(train, val, 1).outcome(val, plan))


def test_a_method_without_intervals_names_the_remedy(data):
    train, val, *plans = data
    with pytest.raises(InputError, match="Wrap it in `Bootstrap`"):
        ICE().fit(train, val, 1).effect_interval(val, *plans)


def test_no_network_of_a_first_stage_is_trained_on_a_copy_of_a_patient_that_it_predicts(data, monkeypatch):
    train, val, *_ = data
    trained_on = []
    original = FitContext.train

    def spy(context, stage, build, batch, *arguments, **options):
        trained_on.append(set(batch.outcomes[:, 0].tolist()))
        return original(context, stage, build, batch, *arguments, **options)

    monkeypatch.setattr(FitContext, "train", spy)
    first_stage = CrossFitting(backbone=LSTM(units=4), training=Training(epochs=1, batch_size=128))
    Bootstrap(method=DynamicDML(nuisance=first_stage), resamples=2).fit(train, val, 1)
    assert len(trained_on) == 6
    for first, second in zip(trained_on[::2], trained_on[1::2], strict=True):
        assert len(first) > 50
        assert not first & second


@pytest.mark.parametrize("cls", [ICE, MSM])
def test_cross_validation_keeps_a_patients_copies_together(data, cls):
    """So the copies' order does not matter. Side by side, they would otherwise be in every fold."""
    train, val, *plans = data
    patients = np.arange(60)
    side_by_side, in_turn = (
        cls().fit(train.select(copies), val, 1).effect(val, *plans)
        for copies in (np.repeat(patients, 3), np.tile(patients, 3))
    )
    np.testing.assert_allclose(side_by_side, in_turn, atol=1e-3)
