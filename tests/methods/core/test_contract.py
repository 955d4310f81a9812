"""What every registered estimator promises, on both backbones, and with the direct path."""

import itertools
from collections import defaultdict
from dataclasses import fields, replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from deepblip.benchmark.suites.building import target_class
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.datasets import InputError, Linear, Panel, Rule
from deepblip.methods import (
    LSTM,
    BlipMethod,
    CrossFitting,
    Method,
    NeuralMethod,
    Propensities,
    Training,
    Transformer,
)
from deepblip.methods.core import base
from deepblip.methods.nn import trainer
from deepblip.methods.saving.state import method_state, restore_method

HORIZON = 2
ON, OFF = np.ones((HORIZON + 1, 2)), np.zeros((HORIZON + 1, 2))
MIXED = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
SMALL = {"units": 8, "width": 8, "head_units": 8}
BACKBONES = {
    "lstm": LSTM(**SMALL, layers=2),
    "transformer": Transformer(**SMALL, blocks=2, max_distance=4),
    "direct": Transformer(**SMALL, feed_forward=2, own_cross_attention=True, direct_path=True),
}
CLASSES = {
    name: target_class(Catalog().entry("method", name), Method, name) for name in Catalog().names("method")
}
ESTIMATORS = [name for name, cls in CLASSES.items() if cls.role != "reference" and name != "gnet_ours"]


def case(name, *more, slow=False):
    """One worker gets all the cases of a method, so that they share its fits."""
    marks = [pytest.mark.xdist_group(f"contract_{name}")]
    if slow:
        marks.append(pytest.mark.slow)
    return pytest.param(name, *more, marks=marks)


def estimators_with(ability):
    cases = [case(name) for name in ESTIMATORS if getattr(CLASSES[name].supports, ability)]
    return pytest.mark.parametrize("name", cases)


every_estimator = pytest.mark.parametrize("name", [case(name) for name in ESTIMATORS])
# An ablation's encoders are its leader's, and some methods have no backbone.
every_backbone = pytest.mark.parametrize(
    ("name", "backbone"),
    [
        case(name, backbone, slow=backbone != "lstm")
        for name in ESTIMATORS
        for backbone in BACKBONES
        if backbone == "lstm"
        or (issubclass(CLASSES[name], NeuralMethod) and CLASSES[name].role != "ablation")
    ],
)


def make(name, backbone="lstm", seed=100, epochs=2):
    brief = Training(epochs=epochs, batch_size=16)
    first = LSTM(**SMALL, direct_path=BACKBONES[backbone].direct_path)
    small = {
        "backbone": BACKBONES[backbone],
        "training": brief,
        "trees": 15,
        "nuisance": CrossFitting(backbone=first, training=brief),
        "propensities": Propensities(backbone=first, training=brief),
        "propensity_backbone": first,
        "propensity_training": brief,
        "samples": 4,
        "min_patients": 10,
        "conditional_noise": backbone == "direct",
    }
    accepted = {field.name for field in fields(CLASSES[name])}
    return CLASSES[name](seed=seed, device="cpu", **{k: v for k, v in small.items() if k in accepted})


@cache
def panels():
    rng = np.random.default_rng(100)
    split = Linear(patients=60, steps=9).split(1.0, seed=100)
    return [replace(part.panel, lengths=rng.integers(2, 10, len(part.panel))) for part in split]


def held_out():
    _, _, test = panels()
    return test


@cache
def fitted(name, backbone):
    """The fitted method, with the gradients of the parameters of each network that it trained."""
    networks = []
    original = trainer.train

    def spy(build, data, *arguments):
        gradients = defaultdict(float)

        def watched():
            network = build()
            networks.append(gradients)
            for key, parameter in network.named_parameters():
                if parameter.requires_grad:
                    gradients[key] = 0.0
                    parameter.register_hook(
                        lambda g, key=key: gradients.update({key: gradients[key] + g.abs().sum()})
                    )
            return network

        return original(watched, data, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trainer, "train", spy)
        method = make(name, backbone).fit(*panels()[:2], HORIZON)
    return SimpleNamespace(method=method, networks=networks, effect=method.effect(held_out(), ON, OFF))


@cache
def fitted_at_six(name):
    """Only a fit that serves shorter horizons is compared with another, and so needs as many epochs."""
    epochs = 2 if CLASSES[name].supports.all_horizons else 1
    return make(name, epochs=epochs).fit(*panels()[:2], 6)


@every_backbone
class TestContract:
    def test_nothing_after_the_history_changes_the_estimate(self, name, backbone):
        fit = fitted(name, backbone)
        test = held_out()
        rng = np.random.default_rng(0)
        for t in (0, 3):
            covariates, treatments, outcomes = (
                x.copy() for x in (test.covariates, test.treatments, test.outcomes)
            )
            covariates[:, t + 1 :] = rng.normal(size=covariates[:, t + 1 :].shape)
            treatments[:, t:] = 1 - treatments[:, t:]
            outcomes[:, t:] += 5
            changed = replace(test, covariates=covariates, treatments=treatments, outcomes=outcomes)
            ended = replace(test, lengths=np.minimum(test.lengths, t + 1))
            for panel in (changed, ended):
                np.testing.assert_allclose(
                    fit.method.effect(panel, ON, OFF)[:, : t + 1], fit.effect[:, : t + 1], atol=1e-5
                )

    def test_each_origin_may_have_a_plan_of_its_own(self, name, backbone):
        method = fitted(name, backbone).method
        test = held_out()
        assert method.takes_own_plans == method.supports.new_plans
        if method.takes_own_plans:
            treated = np.random.default_rng(0).random(test.outcomes.shape) < 0.5
            own = method.own_plan_values(test, np.where(treated[..., None, None], MIXED, OFF))
            expected = np.where(treated, *method.plan_values(test, [MIXED, OFF]))
            np.testing.assert_allclose(own[test.observed], expected[test.observed], atol=1e-4)

    def test_the_history_does_change_the_estimate(self, name, backbone):
        fit = fitted(name, backbone)
        test = held_out()
        changed = replace(test, covariates=test.covariates + 1, static=-test.static)
        assert np.isfinite(fit.effect).all()
        assert np.abs(fit.method.effect(changed, ON, OFF) - fit.effect).max() > 1e-4

    def test_padding_and_batch_company_change_nothing(self, name, backbone):
        fit = fitted(name, backbone)
        test = held_out()
        steps = [test.covariates, test.treatments, test.outcomes]
        padded = [np.concatenate([x, np.full_like(x, 7)], axis=1) for x in steps]
        longer = replace(test, covariates=padded[0], treatments=padded[1], outcomes=padded[2])
        expected = np.hstack([fit.effect, np.zeros_like(fit.effect)])
        np.testing.assert_allclose(fit.method.effect(longer, ON, OFF), expected, atol=1e-5)
        for patients in ([test.lengths.argmin()], [5, 2, 2]):
            alone = fit.method.effect(test.select(np.array(patients)), ON, OFF)
            np.testing.assert_allclose(alone, fit.effect[patients], atol=1e-5)

    def test_a_plan_against_itself_gives_zero_and_a_swap_the_opposite(self, name, backbone):
        fit = fitted(name, backbone)
        test = held_out()
        assert not fit.method.effect(test, ON, ON).any()
        np.testing.assert_allclose(fit.method.effect(test, OFF, ON), -fit.effect, atol=1e-6)

    @pytest.mark.slow
    def test_one_seed_gives_one_result(self, name, backbone):
        train, val, test = panels()
        torch.manual_seed(7)
        state = torch.get_rng_state()
        again, other = (make(name, backbone, seed).fit(train, val, HORIZON) for seed in (100, 101))
        assert np.array_equal(again.effect(test, ON, OFF), fitted(name, backbone).effect)
        if fitted(name, backbone).networks:
            assert not np.array_equal(other.effect(test, ON, OFF), fitted(name, backbone).effect)
        assert torch.equal(torch.get_rng_state(), state)

    def test_every_parameter_gets_a_gradient(self, name, backbone):
        networks = fitted(name, backbone).networks
        assert networks or not CLASSES[name].traits.neural
        assert [key for gradients in networks for key, total in gradients.items() if not total > 0] == []

    @pytest.mark.slow
    def test_it_fits_predicts_and_is_restored_by_cudas_rules(self, name, backbone, gpu):
        train, val, test = (panel.select(slice(16)) for panel in panels())
        method = replace(make(name, backbone, epochs=1), device="cuda")
        rule = Rule("a0 = observed or x0 > 0" if method.supports.observed_rules else "a0 = x0 > 0")
        plans = [ON, rule] if method.supports.rules else [ON]
        restored = restore_method(*method_state(method.fit(train, val, HORIZON, [*plans, OFF])), "cuda")
        for plan in plans:
            np.testing.assert_allclose(
                restored.effect(test, plan, OFF), method.effect(test, plan, OFF), atol=1e-6
            )
        if method.supports.new_plans:
            max_plans = 7 if name == "deepblip_rollout" else 8  # With fewer than all 8, it searches locally.
            best = method.best_plan(test, options=[[0, 0], [1, 1]], max_plans=max_plans)
            assert best.shape[2:] == ON.shape

    def test_effect_never_trains(self, name, backbone, monkeypatch):
        fit = fitted(name, backbone)
        monkeypatch.setattr(trainer, "train", lambda *_: pytest.fail("effect trained a network"))
        mixed = np.array([[1, 0], [0, 1], [1, 1]])
        if fit.method.supports.new_plans:
            assert fit.method.effect(held_out(), mixed, OFF).any()
        else:
            with pytest.raises(InputError, match="was not fitted for"):
                fit.method.effect(held_out(), mixed, OFF)

    def test_it_works_on_one_treatment_and_nothing_else_at_horizon_zero(self, name, backbone):
        train, val, test = (
            Panel(p.static[:, :0], p.covariates[..., :0], p.treatments[..., :1], p.outcomes, p.lengths)
            for p in panels()
        )
        effect = make(name, backbone, epochs=1).fit(train, val, 0).effect(test, [[1]], [[0]])
        assert effect.shape == test.outcomes.shape
        assert np.isfinite(effect).all()
        assert effect.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x + torch.ones(2), "mixes"),
        (lambda x: x.numpy(), "NumPy"),
        (lambda x: x @ x, "not repeatable"),
    ],
)
def test_cudas_rules_are_enforced(gpu, call, message):
    there = torch.ones(2).to(torch.device("cuda", 0)) * 2
    assert there.device == torch.device("cuda", 0) and there.cpu().numpy().sum() == 4
    with pytest.raises(AssertionError, match=message):
        call(there)


@pytest.mark.slow
@every_estimator
def test_effects_are_in_the_outcomes_own_units(name):
    train, val, test = (replace(p, outcomes=128 * p.outcomes, covariates=p.covariates / 4) for p in panels())
    effect = make(name).fit(train, val, HORIZON).effect(test, ON, OFF)
    np.testing.assert_allclose(effect, 128 * fitted(name, "lstm").effect, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
@every_estimator
def test_outcomes_are_given_or_refused_as_declared_and_differ_by_the_effect(name):
    fit = fitted(name, "lstm")
    test = held_out()
    if not fit.method.supports.outcomes:
        with pytest.raises(InputError, match=r"not outcomes.*`effect`"):
            fit.method.outcome(test, ON)
        return
    on, off = (fit.method.outcome(test, plan) for plan in (ON, OFF))
    np.testing.assert_allclose(on - off, fit.effect, atol=1e-5)
    assert not on[~test.observed].any()
    train, val, moved = (replace(p, outcomes=128 * p.outcomes + 1024) for p in panels())
    found = make(name).fit(train, val, HORIZON).outcome(moved, ON)
    np.testing.assert_allclose(found, (128 * on + 1024) * test.observed, atol=0.5)


@pytest.mark.slow
@estimators_with("rules")
@pytest.mark.parametrize("baseline", [OFF, MIXED], ids=["untreated", "another_baseline"])
def test_a_rules_effect_is_the_difference_between_the_outcomes(name, baseline):
    train, val, test = panels()
    rule = Rule("a0 = x0 > 0")
    other_rule = Rule("a1 = x1 > 0")
    method = make(name, epochs=1).fit(train, val, HORIZON, [rule, other_rule, ON, baseline])
    for plan, compared in ((rule, baseline), (rule, other_rule), (ON, baseline)):
        difference = method.outcome(test, plan) - method.outcome(test, compared)
        np.testing.assert_allclose(method.effect(test, plan, compared), difference, atol=1e-5)


@pytest.mark.slow
@every_estimator
def test_continuous_treatments_are_handled_or_refused_as_declared(name):
    rng = np.random.default_rng(0)
    method = make(name, epochs=1)
    train, val, test = (
        replace(p, treatments=p.treatments + [0, 1] * rng.random(p.treatments.shape)) for p in panels()
    )
    dose = ON * [1, 0.4]
    if method.supports.continuous_treatments:
        effect = method.fit(train, val, HORIZON, [dose, OFF]).effect(test, dose, OFF)
        assert np.isfinite(effect).all()
        assert effect.any()
    else:
        with pytest.raises(InputError, match=r"0 or 1.*'a1'.*deepblip"):
            method.fit(train, val, HORIZON)


@every_estimator
def test_the_traits_that_the_code_can_show_are_declared_truly(name):
    cls = CLASSES[name]
    assert cls.traits.neural == issubclass(cls, NeuralMethod)
    assert cls.traits.plans_in_one_pass == issubclass(cls, BlipMethod)


@pytest.mark.slow
@every_estimator
def test_the_best_plan_is_the_best_by_the_methods_own_effects(name):
    train, val, test = panels()
    options = np.array([[0, 1], [1, 0]])
    plans = np.array(list(itertools.product(options, repeat=2)), dtype=float)
    method = make(name, epochs=1).fit(train, val, 1)
    judge = method if method.supports.new_plans else make(name, epochs=1).fit(train, val, 1, plans)
    values = np.stack([judge.effect(test, plan, plans[0]) for plan in plans])
    compared = judge.plan_values(test, plans)
    np.testing.assert_allclose(compared - compared[0], values, atol=1e-5)
    before = method.effect(test, ON[:2], OFF[:2])
    for minimize, extreme in ((True, values.min(axis=0)), (False, values.max(axis=0))):
        best = method.best_plan(test, minimize=minimize, options=options)
        chosen = (best == plans[:, None, None]).all(axis=(-2, -1))
        assert (chosen.sum(axis=0) == test.observed).all()
        np.testing.assert_allclose((values * chosen).sum(axis=0), extreme, atol=1e-5)
    assert np.array_equal(method.effect(test, ON[:2], OFF[:2]), before)


@pytest.mark.slow
@every_estimator
def test_a_search_too_large_is_refused_with_its_size_and_blips_need_none(name):
    test = held_out()
    method = fitted_at_six(name)
    if hasattr(method, "blips"):
        expected = (method.blips(test) < 0) & test.observed[..., None, None]
        assert np.array_equal(method.best_plan(test), expected)
    elif name != "deepblip_rollout":  # it searches locally
        with pytest.raises(InputError, match=r"16,384 plans.*max_plans"):
            method.best_plan(test)


@pytest.mark.slow
@estimators_with("all_horizons")
def test_one_fit_serves_shorter_horizons_as_their_own_fit_would_unless_it_pools_them(name):
    test = held_out()
    method = fitted_at_six(name)
    effect = method.effect(test, ON, OFF)
    assert np.array_equal(effect, fitted(name, "lstm").effect) != method.supports.pools_horizons
    assert np.array_equal(effect, method.at_horizon(HORIZON).effect(test, ON, OFF))
    path = method.effect_path(test, np.ones((7, 2)), np.zeros((7, 2)))
    np.testing.assert_allclose(effect, path[..., HORIZON], atol=1e-5)
    assert method.at_horizon(1).best_plan(test).shape == (*effect.shape, 2, 2)


@pytest.mark.slow
def test_shared_fits_change_no_result_and_are_trained_once_but_counted_each_time(monkeypatch):
    train, val, test = panels()
    still_to_train = {"deepblip_wdo": 1, "dynamic_dml": 0, "rmsn": 1, "crn": 1, "dr_learner": 3}
    expected = {name: fitted(name, "lstm") for name in still_to_train}
    shared = {}
    trained = []
    original = trainer.train
    for name in ("deepblip", "rmsn", "crn", "dr_learner"):
        assert make(name).fit(train, val, 1, shared=shared).log.reused_seconds == 0
    make("deepblip", "transformer").fit(train, val, HORIZON, shared=shared)
    monkeypatch.setattr(trainer, "train", lambda *args: trained.append(1) or original(*args))
    for name, count in still_to_train.items():
        trained.clear()
        method = make(name).fit(train, val, HORIZON, shared=shared)
        assert len(trained) == count
        assert method.log.reused_seconds > 0
        assert method.log.stages.keys() == expected[name].method.log.stages.keys()
        assert method.log.diagnostics == expected[name].method.log.diagnostics
        assert np.array_equal(method.effect(test, ON, OFF), expected[name].effect)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, test: m.effect(test, ON, OFF[:2]), r"array of \[3, 2\].*shape is \(2, 2\)"),
        (lambda m, test: m.effect(test, ON / 2, OFF), r"binary treatment.*Use 0 or 1"),
        (lambda m, test: m.effect(test, ON * np.nan, OFF), "missing or infinite"),
        (lambda m, test: m.effect(test, "all", OFF), "holding numbers"),
        (lambda m, test: m.effect(replace(test, covariate_names=("x1", "x0", "x2")), ON, OFF), "same order"),
        (lambda m, test: fitted("deepblip", "lstm").method.at_horizon(1), r"not serve horizon 1.*again"),
        (
            lambda m, test: fitted("deepblip", "lstm").method.effect_path(test, ON, OFF),
            r"own horizon only.*`effect`",
        ),
        (lambda m, test: m.own_plan_values(test, ON), "one for each origin"),
        (lambda m, test: make("ha").effect(test, ON, OFF), "has not been fitted"),
        (lambda m, test: make("ha").fit(test, test, 9), "Tau 9 needs"),
        (lambda m, test: make("ha").fit(test, test, -1), "whole number"),
        (
            lambda m, test: make("ha").fit(replace(test, treatments=0 * test.treatments), test, 1),
            r"'a0' is 0.*more patients",
        ),
        (lambda m, test: make("oracle_mean").fit(test, test, 1), "Call reveal"),
    ],
)
def test_misuse_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(fitted("ha", "lstm").method, held_out())


@pytest.mark.slow
@every_estimator
def test_no_loss_reads_an_unrecorded_outcome(name, monkeypatch):
    """Step 3 is unrecorded and nothing later counts, so only a window that touches it could read it."""
    train, val, test = panels()
    scaler = base.Scaler(train)
    effects = []
    monkeypatch.setattr(base, "Scaler", lambda _: scaler)
    for stand_in in (0.0, 50.0):
        parts = [
            replace(
                p,
                outcomes=np.where(np.arange(p.steps) == 3, stand_in, p.outcomes),
                recorded=np.tile(np.isin(np.arange(p.steps), (1, 2)), (len(p), 1)),
            )
            for p in (train, val)
        ]
        effects.append(make(name, epochs=1).fit(*parts, 1).effect(test, ON[:2], OFF[:2]))
    assert effects[0].any()
    np.testing.assert_allclose(*effects, atol=1e-5)


@pytest.mark.slow
@every_estimator
def test_a_tuning_score_is_observed_on_validation_patients_and_needs_its_first_stage_once(name):
    train, val, _ = panels()
    shared = {}
    method = make(name)
    first = method.first_stage and method.tuning_score(train, val, HORIZON, first_stage=True, shared=shared)
    score = method.tuning_score(train, val, HORIZON, shared=shared)
    assert np.isfinite(score)
    assert (method.log.reused_seconds > 0) == bool(first)
    assert score != first
    assert score != make(name).tuning_score(train, replace(val, outcomes=val.outcomes[::-1]), HORIZON)
