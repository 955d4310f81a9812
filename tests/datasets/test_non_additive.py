"""Sepsis, dosing and the classic tumour model, against values from independent implementations."""

import numpy as np
import pytest

from deepblip.datasets import Dosing, InputError, Sepsis, StepSimulator, TumorClassic
from deepblip.datasets.shared import tumor_model as model, tumor_protocol as protocol
from deepblip.datasets.shared.tumor_growth import FATAL_VOLUME


def simulate(simulator, gamma, seed=100):
    return simulator.simulate(gamma, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("gamma", "dead", "discharged", "steps", "rates", "deviation"),
    [
        (0, 0.77, 0.07, 8.9, [0.50, 0.50, 0.50], 1.44),
        (2, 0.68, 0.20, 8.3, [0.46, 0.31, 0.31], 1.62),
        (4, 0.61, 0.30, 7.7, [0.36, 0.19, 0.18], 1.70),
    ],
)
def test_sepsis_has_its_check_values(gamma, dead, discharged, steps, rates, deviation):
    simulation = simulate(Sepsis(patients=6000), gamma)
    panel = simulation.panel
    active = simulation.origins(0)
    last = panel.outcomes[:, -1]
    ended = panel.covariates[:, -1, -1] == 1
    assert [(last == 4).mean(), (ended & (last == 0)).mean()] == pytest.approx([dead, discharged], abs=0.025)
    assert active.sum(axis=1).mean() == pytest.approx(steps, abs=0.35)
    assert panel.treatments[active].mean(axis=0) == pytest.approx(rates, abs=0.015)
    assert panel.outcomes.std() == pytest.approx(deviation, abs=0.04)


def test_after_death_or_discharge_nothing_changes_and_nothing_is_scored():
    simulation = simulate(Sepsis(patients=300), 4)
    panel = simulation.panel
    ended = panel.covariates[..., -1] == 1
    assert np.array_equal(simulation.origins(0), ~ended)
    assert set(panel.outcomes[ended]) == {0, 4}
    assert not np.diff(panel.covariates, axis=1)[ended[:, :-1]].any()
    assert panel.treatments[ended].mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("simulator", [Sepsis(patients=20, steps=6), Dosing(patients=20, steps=6)])
def test_the_exact_truth_equals_a_long_monte_carlo_run(simulator):
    truth = simulate(simulator, 1).truth
    rng = np.random.default_rng(101)
    runs = 5000
    columns = len(simulator.treatment_names)
    for origin, plan in [(0, np.ones((4, columns))), (2, rng.integers(2, size=(4, columns)).astype(float))]:
        state = {name: array[:, origin].repeat(runs, axis=0) for name, array in truth.states.items()}
        for treatments in plan:
            state, outcome = simulator.step(state, np.tile(treatments, (20 * runs, 1)), rng)
        outcome = outcome.reshape(20, runs)
        scored = truth.origins(3)[:, origin]
        errors = (outcome.mean(axis=1) - truth.outcome(plan)[:, origin])[scored]
        assert scored.sum() >= 10
        unseen = 5 / runs  # This allows for a trajectory so rare that no run has taken it.
        assert (np.abs(errors) < 4 * outcome.std(axis=1)[scored] / np.sqrt(runs) + unseen).all()


def test_one_sepsis_step_worked_by_hand():
    """Only oxygen is low. Antibiotics hold the heart rate and the pressure, and glucose drifts with 0.2."""
    state = {"diabetes": [0], "vitals": [[1, 1, 0, 2]], "last": [0], "ended": [False]}
    state = {name: np.array(value) for name, value in state.items()}
    assert Sepsis().expected_outcome(state, np.array([[1, 1, 0]]), None) == pytest.approx([0.3 + 0.2])
    assert Sepsis().expected_outcome(state, np.array([[1, 0, 0]]), None) == pytest.approx([0.9 + 0.2])


def test_dosing_has_its_check_values():
    simulation = simulate(Dosing(), 1)
    doses = simulation.panel.treatments
    scored = simulation.origins(3)
    assert [doses.mean(), (doses == 0).mean(), (doses == 1).mean()] == pytest.approx(
        [0.46, 0.09, 0.06], abs=0.01
    )
    assert simulation.panel.outcomes.std() == pytest.approx(1.15, abs=0.03)
    plans = [np.full((4, 1), dose) for dose in (0.25, 0.5, 1)]
    effects = [simulation.truth.effect(plan, 0 * plan)[scored].mean() for plan in plans]
    assert effects == pytest.approx([-0.9, -0.9, 0.4], abs=0.05)
    assert simulation.panel.covariate_names == ("severity",)
    assert isinstance(Dosing(), StepSimulator)


@pytest.mark.parametrize(
    ("gamma", "length", "recovered", "rate", "mean", "deviation"),
    [
        (0, 51.2, 0.376, 0.491, 9.6, 62.7),
        (2, 56.4, 0.074, 0.302, 7.9, 55.2),
        (4, 57.1, 0.035, 0.178, 7.7, 52.5),
    ],
)
def test_the_classic_training_set_has_its_check_values(gamma, length, recovered, rate, mean, deviation):
    panel = simulate(TumorClassic(), gamma).panel
    last = panel.outcomes[np.arange(len(panel)), panel.lengths - 1]
    volumes = np.c_[panel.initial_outcomes, panel.outcomes[:, :-1]][panel.observed]
    assert panel.lengths.mean() == pytest.approx(length, abs=0.5)
    assert (last == 0).mean() == pytest.approx(recovered, abs=0.012)
    assert 0 < (last == FATAL_VOLUME).mean() < 0.004
    assert panel.treatments[panel.observed].mean() == pytest.approx(rate, abs=0.004)
    assert [volumes.mean(), volumes.std()] == pytest.approx([mean, deviation], rel=0.06)
    assert not panel.treatments[:, 0].any()


def reference_error(test):
    """The error of a predictor that knows a patient's parameters, but radiosensitivity only after a dose."""
    states = dict(test.truth.states)
    doses = states["treatments"][..., 1]
    states["radio"] = np.where(doses.cumsum(axis=1) > doses, states["radio"], states["radio"].mean())
    squares = count = 0
    for rows in test.truth.published_rows(0):
        predicted, _ = model.grow(
            states, states["volumes"][:, :-1], states["concentrations"][:, :-1], rows.plan[0], noise=0
        )
        squares += (rows.weights * (predicted - rows.targets) ** 2).sum()
        count += rows.weights.sum()
    assert count == 4 * test.panel.lengths[:1000].sum()
    return 100 * np.sqrt(squares / count) / rows.scale


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gamma", "policy", "error", "spread"),
    [(0, "published", 0.756, 0.06), (4, "published", 1.034, 0.13), (4, "repaired", 0.587, 0.06)],
)
def test_the_classic_test_set_has_its_check_values(gamma, policy, error, spread):
    simulator = TumorClassic(patients=10, test_policy=policy)
    errors = [reference_error(simulator.split(gamma, seed).test) for seed in range(100, 105)]
    assert np.mean(errors) == pytest.approx(error, abs=2 * spread * np.sqrt(2 / 5))  # two means of five seeds


@pytest.mark.parametrize("multi_step", [False, True])
def test_the_published_policy_equals_one_patient_after_another(multi_step):
    patients = model.draw(700, np.random.default_rng(100))
    found = protocol.borrowing_trajectories(patients, 4, multi_step)
    rows = []
    for i in (*range(5), 350, 699):
        own = {name: array[[i]] for name, array in patients.items()}
        if i == 0:  # The first patient reads zeros on day 0, and then their own first row.
            first = model.trajectories(own, 4, test=True, borrowed=np.zeros((1, model.DAYS)))
            row = next(protocol.written_rows(first, multi_step))
        else:
            row = rows[i]
        diameters = [model.mean_diameter(row[None], day, with_today=True) for day in range(model.DAYS)]
        read = np.stack(diameters, axis=1)
        if i == 0:
            read[0, 0] = 0.0
        alone = model.trajectories(own, 4, test=True, borrowed=read)
        assert np.array_equal(alone["treatments"][0], found["treatments"][i])
        rows += protocol.written_rows(alone, multi_step)
    assert not np.array_equal(found["treatments"], model.trajectories(patients, 4, test=True)["treatments"])


def test_the_classic_replay_gives_the_factual_volumes_and_its_effects_do_not_add_up():
    simulation = simulate(TumorClassic(patients=200, test_policy="own"), 2)
    panel = simulation.panel
    truth = simulation.truth
    for patient in np.flatnonzero(panel.lengths > 9)[:10]:
        replayed = truth.outcome(panel.treatments[patient, 5:9])[patient, 5]
        assert replayed == pytest.approx(panel.outcomes[patient, 8], rel=1e-9)
    first, second, off = np.array([[[0, 1], [0, 0]], [[0, 0], [0, 1]], [[0, 0], [0, 0]]])
    together = truth.effect(first + second, off).mean()
    assert together > 0.85 * (truth.effect(first, off) + truth.effect(second, off)).mean()
    assert not simulation.origins(0)[:, 0].any()


def test_multi_step_rows_keep_the_factual_first_treatment_and_then_slide_one_dose():
    test = TumorClassic(patients=10, held_out=60, sampled_plans=10).split(0, 100).test
    panel = test.panel
    counts = 0
    matches = 0
    for rows in test.truth.published_rows(2):
        assert rows.plan[1:].sum() <= 1
        assert (panel.treatments[rows.weights > 0] == rows.plan[0]).all()
        counts = counts + rows.weights
        for patient, day in np.argwhere(rows.weights * panel.windows(3)):
            if np.array_equal(panel.treatments[patient, day : day + 3], rows.plan):
                matches += 1
                assert rows.targets[patient, day] == pytest.approx(
                    panel.outcomes[patient, day + 2], abs=1e-6, rel=0.02
                )
    assert matches > 100
    assert not counts[:60].any()
    assert np.median(counts[60:][panel.observed[60:]]) == counts.max() == 10


@pytest.mark.parametrize("simulator", [Sepsis(patients=20), Dosing(patients=20), TumorClassic(patients=20)])
@pytest.mark.parametrize("gamma", [-1, 11, np.nan])
def test_a_gamma_that_a_dataset_cannot_have_is_refused(simulator, gamma):
    with pytest.raises(InputError, match=r"cannot (have gamma|be nan)"):
        simulator.split(gamma, 100)
