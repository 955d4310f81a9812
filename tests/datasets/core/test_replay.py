"""The truth by replay, and what is refused in a simulator."""

from dataclasses import replace

import numpy as np
import pytest

from deepblip.datasets import InputError, Linear, Mimic, ReplayedTruth, StepSimulator, Truth, Tumor
from deepblip.datasets.core.checks import check_effects, check_factual
from deepblip.datasets.core.settings import configurable
from deepblip.datasets.tumor import LAG

ADDITIVE = {"linear": Linear(patients=40), "tumor": Tumor(patients=40), "mimic": Mimic(patients=10)}


def simulate(simulator, gamma=1.0):
    return simulator.simulate(gamma, np.random.default_rng(100))


@pytest.mark.parametrize("name", ADDITIVE)
@pytest.mark.parametrize("horizon", [0, 2, 4, 8])
def test_a_replay_equals_the_closed_form(name, horizon):
    truth = simulate(ADDITIVE[name]).truth
    plan, baseline = np.random.default_rng(horizon).integers(2, size=(2, horizon + 1, 2))
    if name == "tumor" and horizon > 4:
        with pytest.raises(InputError, match=r"tau 4.*smaller"):
            truth.outcome(plan)
        return
    effect = truth.effect(plan, baseline)
    assert effect.any()
    np.testing.assert_allclose(truth.outcome(plan) - truth.outcome(baseline), effect, atol=1e-9)


@pytest.mark.parametrize("name", ADDITIVE)
def test_a_replay_of_the_given_treatments_is_the_observed_outcome_but_for_its_noise(name):
    simulator = ADDITIVE[name]
    draws = simulator.draw(np.random.default_rng(100))
    simulation = simulate(simulator)
    panel = simulation.panel
    origin = 3
    if name == "tumor":
        draws.noise[:, LAG + origin :] = 0
        volumes, _, _ = simulator.unroll(draws, 1.0, panel.treatments)
        outcomes = volumes[:, LAG:]
    else:
        if name == "linear":
            draws.covariate_noise[:, origin:] = 0
            draws.outcome_noise[:, origin:] = 0
        *_, outcomes = simulator.unroll(draws, 1.0, panel.treatments)
    for patient in np.flatnonzero(panel.windows(2)[:, origin]):
        replayed = simulation.truth.outcome(panel.treatments[patient, origin : origin + 3])
        assert replayed[patient, origin] == pytest.approx(outcomes[patient, origin + 2])


@configurable
class Halving(StepSimulator):
    """Each dose halves a level, which noise multiplies by 1 on average."""

    covariate_names = ("level",)
    patients: int = 50
    steps: int = 5
    fault: str = ""

    def start(self, rng):
        return {"level": rng.uniform(1, 2, self.patients), "hidden": np.zeros(self.patients)}

    def assign(self, state, gamma, rng):
        return rng.random((self.patients, 2) if self.fault == "two treatments" else self.patients) < 0.5

    def step(self, state, treatments, rng):
        rows = self.patients if self.fault == "own rows" else len(treatments)
        rng = np.random.default_rng() if self.fault == "own generator" else rng
        state["level"] *= (1 - treatments[:, 0] / 2) * rng.uniform(0.5, 1.5, rows)
        if self.fault == "counter":
            state["hidden"] += len(CALLS)
            CALLS.append(1)
        if self.fault == "lost entry":
            del state["hidden"]
        outcome = state["level"]
        if self.fault == "nan under a plan" and treatments.all():
            outcome = outcome * np.nan
        return state, outcome[:, None] if self.fault == "column" else outcome


CALLS = []


def test_a_mean_of_replays_approaches_the_known_answer_with_the_same_draws_for_every_plan():
    simulation = simulate(Halving(replays=2000))
    level = simulation.panel.covariates[..., 0]
    scored = simulation.origins(2)
    on, off = (simulation.truth.outcome(np.full((3, 1), dose))[scored] for dose in (1, 0))
    np.testing.assert_allclose(off, level[scored], rtol=0.05)
    np.testing.assert_allclose(on, off / 8, rtol=1e-12)
    assert scored.sum() == 50 * 3
    with pytest.raises(InputError, match="has no true blips"):
        simulation.truth.blips(2)


def test_only_the_treatments_depend_on_gamma_and_a_selection_keeps_its_patients():
    first, second = (Halving().split(gamma, 100).test for gamma in (0, 3))
    assert first.panel.fingerprint == second.panel.fingerprint
    np.testing.assert_allclose(first.truth.outcome([[0]]), first.panel.covariates[..., 0], rtol=0.1)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("own generator", "not reproduce.*step 4, 'level'.*`rng`"),
        ("counter", "not reproduce.*step 4, 'hidden'.*outside the state"),
        ("column", r"Halving.step .*outcome.*\(50, 1\).*\(50,\)"),
        ("two treatments", r"Halving.assign .*\(50, 2\).*\(50, 1\)"),
        ("lost entry", "Return every entry"),
        ("nan under a plan", "Halving.step .*outcome.*missing.*bounds"),
        ("own rows", r"Halving.step failed \(.*test_replay.py, line \d+\).*any number of rows"),
    ],
)
def test_a_faulty_simulator_is_refused_with_the_cause(fault, message):
    with pytest.raises(InputError, match=message):
        check_effects(simulate(Halving(fault=fault)), [np.ones((2, 1))])


@pytest.mark.parametrize("factor", [0.5, 0.55])
def test_a_mean_of_ones_own_must_be_that_of_the_replays(factor):
    class Exact(Halving):
        def expected_outcome(self, state, plan, rng):
            return state["level"] * factor ** plan.sum()

    if factor == 0.5:
        assert "replays" not in Exact().identity()
        check_factual(simulate(Exact()))
    else:
        with pytest.raises(InputError, match=r"expected_outcome .*mean of replays.*remove"):
            simulate(Exact())


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"patients": 9}, "patients is no setting.*@configurable"),
        ({"covariate_names": "level"}, "must be a tuple"),
        ({"covariate_names": ("levle",)}, "column 'levle'.*level, hidden.*rename"),
        ({"start": lambda self, rng: np.zeros(50)}, "dictionary of arrays"),
        ({"step": lambda self, state, treatments, rng: state}, "Mine.step must return.*state.*outcome"),
    ],
)
def test_a_slip_in_the_class_is_named(members, message):
    with pytest.raises(InputError, match=message):
        simulate(type("Mine", (Halving,), members)())


@pytest.mark.parametrize(
    ("replay", "message"),
    [
        (lambda right, *given: right(*given)[:, :-1], "replay has shape"),
        (lambda right, *given: right(*given) * np.nan, "missing or infinite"),
        (lambda right, *given: right(*given) + 0.5, "not reproduce.*same step"),
        (lambda right, states, plan: right(states, 1 - plan), "not reproduce.*same step"),
    ],
)
def test_a_replay_written_by_hand_is_checked_too(replay, message):
    simulation = simulate(Linear(patients=100))
    correct = simulation.truth.replayed
    check_factual(simulation)
    truth = ReplayedTruth(
        lambda *given: replay(correct.replay, *given), correct.states, correct.lengths, correct.scored
    )
    with pytest.raises(InputError, match=message):
        check_factual(replace(simulation, truth=truth))


def test_lagged_effects_of_a_wrong_shape_or_with_nan_are_refused():
    simulation = simulate(Linear(patients=10))
    effects = simulation.truth.lagged_effects
    lengths = simulation.truth.lengths
    for wrong, message in [
        (effects * np.nan, "missing"),
        (effects[:, 1:], "shape"),
        (effects[..., 0], "shape"),
    ]:
        with pytest.raises(InputError, match=message):
            check_effects(replace(simulation, truth=Truth(wrong, lengths)), [np.ones((2, 2))])
