"""Every method that follows rules, against the truth by replay."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from deepblip import (
    ICE,
    LSTM,
    Bootstrap,
    DeepBlip,
    DeepBlipRollout,
    GNet,
    GTransformer,
    InputError,
    Linear,
    NeuralICE,
    Propensities,
    Rule,
    Training,
)
from deepblip.methods.saving.state import method_state, restore_method

TRAIN, VAL, TEST = Linear(patients=500, steps=8).split(1.0, 100)
OFF = np.zeros((3, 2))
TRAINING = Training(epochs=12, batch_size=32, learning_rate=0.01)
RULES = [Rule("a0 = previous(a0) or x0 > 0.5; a1 = x1 > previous(x1) and step > 0"), Rule("a1 = x0 > 0")]
OBSERVED = [Rule("observed"), Rule("a0 = observed or step >= 2")]
NEURAL = {"backbone": LSTM(direct_path=True), "training": TRAINING, "device": "cpu"}
METHODS = {
    "ice": ICE(),
    "neural_ice": NeuralICE(**NEURAL),
    "gt": GTransformer(**NEURAL),
    "gnet": GNet(**NEURAL),
    "rollout": DeepBlipRollout(**NEURAL, propensities=Propensities(training=TRAINING)),
}


def rules_of(method):
    return [*RULES, *OBSERVED] if method.supports.observed_rules else RULES


@cache
def fitted(name):
    method = METHODS[name]
    return method.fit(TRAIN.panel, VAL.panel, 2, [*rules_of(method), OFF, Rule("a0 = step > 0")])


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_each_patients_effect_is_near_the_truth_and_survives_saving(name):
    method = fitted(name)
    origins = TEST.origins(2)
    restored = restore_method(*method_state(method), "cpu")
    for rule in rules_of(method):
        truth = TEST.truth.effect(rule, OFF)[origins]
        estimate = method.effect(TEST.panel, rule, OFF)
        assert np.sqrt(np.mean((estimate[origins] - truth) ** 2)) < 0.25
        errors = (method.outcome(TEST.panel, rule) - TEST.truth.outcome(rule, 2))[origins]
        assert abs(errors.mean()) < 0.12
        np.testing.assert_allclose(restored.effect(TEST.panel, rule, OFF), estimate, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_a_rule_that_reads_nothing_is_the_fixed_plan(name):
    method = fitted(name)
    plan = np.array([[0, 0], [1, 0], [1, 0]])
    np.testing.assert_array_equal(
        method.effect(TEST.panel, Rule("a0 = step >= 1"), OFF), method.effect(TEST.panel, plan, OFF)
    )


@pytest.mark.slow
def test_a_simulated_rule_that_always_holds_is_the_fixed_plan():
    method = fitted("gnet")
    plan = np.tile([1, 0], (3, 1))
    np.testing.assert_allclose(method.effect(TEST.panel, Rule("a0 = x0 < 99"), plan), 0, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ice", "neural_ice", "gt"])
def test_the_natural_course_has_the_observed_mean(name):
    natural = fitted(name).outcome(TRAIN.panel, Rule("observed"))[:, :-2]
    assert natural.mean() == pytest.approx(TRAIN.panel.outcomes[:, 2:].mean(), abs=0.05)


@pytest.mark.parametrize(
    ("method", "rule", "message"),
    [
        (DeepBlip(), RULES[0], "cannot follow a rule"),
        (GNet(), OBSERVED[1], r"no model.*observed.*ice"),
        (ICE(), Rule("a0 = x0"), r"binary 'a0'.*value"),
    ],
)
def test_a_rule_that_cannot_be_followed_is_refused_before_training(method, rule, message, monkeypatch):
    monkeypatch.setattr(type(method), "_fit", None)
    with pytest.raises(InputError, match=message):
        method.fit(TRAIN.panel, VAL.panel, 2, [rule])


def test_an_iterated_regression_knows_only_the_rules_and_the_horizon_of_its_fit():
    method = fitted("ice")
    assert method.effect(TEST.panel, Rule("A1=x0>0"), OFF).any()
    for view, rule in ((method, Rule("a1 = x0 > 1")), (method.at_horizon(1), RULES[1])):
        with pytest.raises(InputError, match="was not fitted for"):
            view.outcome(TEST.panel, rule)


def test_a_fit_for_a_rule_keeps_every_risk_between_zero_and_one():
    split = Linear(patients=300, steps=8).split(1.0, 100)
    train, val, test = (replace(part.panel, outcomes=1.0 * (part.panel.outcomes > 0)) for part in split)
    rule = Rule("a0 = x0 > 0")
    on = np.ones_like(OFF)
    method = ICE().fit(train, val, 2, [rule, on, OFF])
    risks = np.stack([method.outcome(test, plan) for plan in (rule, on, OFF)])
    assert 0 <= risks.min() < risks.max() <= 1
    difference = method.outcome(test, rule) - method.outcome(test, OFF)
    np.testing.assert_allclose(method.effect(test, rule, OFF), difference, atol=1e-12)


def test_the_bootstrap_gives_a_rule_an_interval():
    method = Bootstrap(method=ICE(window=1), resamples=3).fit(TRAIN.panel, VAL.panel, 2, [RULES[1], OFF])
    low, high = method.effect_interval(TEST.panel, RULES[1], OFF)
    np.testing.assert_allclose((low + high) / 2, method.effect(TEST.panel, RULES[1], OFF))
    assert (high > low).all()
