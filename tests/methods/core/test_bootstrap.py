import numpy as np
import pytest

from deepblip import ICE, Bootstrap, InputError, Linear, Method, configurable


@configurable
class MeanOutcome(Method):
    """Its effect is the mean of the patients' first outcomes, whose standard error is known."""

    def _fit(self, context):
        self.mean = context.train_panel.outcomes[:, 0].mean()

    def _effect(self, panel, plan, baseline):
        return np.full(panel.outcomes.shape, self.mean)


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


def test_a_method_without_intervals_names_the_remedy(data):
    train, val, *plans = data
    with pytest.raises(InputError, match="Wrap it in `Bootstrap`"):
        ICE().fit(train, val, 1).effect_interval(val, *plans)
