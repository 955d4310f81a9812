"""Events, final outcomes and dropout, against answers that are known in closed form."""

from typing import ClassVar

import numpy as np
import pytest

from deepblip import Harder, InputError, Linear, Recovery, Relapse, StepSimulator
from deepblip.datasets.core.settings import settings

ON, OFF = np.ones((3, 1)), np.zeros((3, 1))


@settings
class Coins(StepSimulator):
    """Each step, death has a chance of 0.1, and the event then one of 0.3, or of 0.1 on treatment."""

    outcome_kind: ClassVar = "event"

    def start(self, rng):
        return {"nothing": np.zeros(self.patients)}

    def assign(self, state, gamma, rng):
        return 1.0 * (rng.random(len(state["nothing"])) < 0.5)

    def step(self, state, treatments, rng):
        death, event = rng.random((2, len(treatments)))
        return state, np.select([death < 0.1, event < 0.3 - 0.2 * treatments[:, 0]], [2.0, 1.0], 0.0)

    def dropout_chance(self, state):
        return state["nothing"] + 0.2


def test_an_events_truth_is_its_cumulative_incidence_for_everyone_at_risk():
    simulation = Coins(patients=3000, steps=5, replays=30).simulate(0, np.random.default_rng(100))
    panel, origins = simulation.panel, simulation.origins(2)
    assert np.array_equal(origins, panel.observed & (np.arange(5) < 3))
    for plan, hazard in ((ON, 0.1), (OFF, 0.3)):
        risk = sum(0.9 * hazard * (0.9 * (1 - hazard)) ** k for k in range(3))
        assert simulation.truth.outcome(plan)[origins].mean() == pytest.approx(risk, abs=0.005)
    first = panel.lengths == 1
    assert (panel.competing & first).mean() == pytest.approx(0.1, abs=0.02)
    assert panel.outcomes[:, 0].mean() == pytest.approx(0.9 * 0.2, abs=0.02)
    assert (first & ~panel.ended[:, 0]).mean() == pytest.approx(0.9 * 0.8 * 0.2, abs=0.02)


@pytest.mark.parametrize("kind", [Relapse, Recovery])
def test_the_truth_of_one_step_under_the_given_treatment_is_the_observed_mean(kind):
    simulation = kind(patients=6000, steps=3, replays=20).simulate(1, np.random.default_rng(100))
    panel, truth = simulation.panel, simulation.truth
    rows = simulation.origins(0)
    assert np.array_equal(rows, panel.measured)
    for value in (0, 1):
        given = rows & (panel.treatments[..., 0] == value)
        errors = (panel.outcomes - truth.outcome([[value]]))[given]
        assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(errors))


def test_a_final_outcome_is_scored_where_the_window_ends_with_the_study_and_helps_only_some():
    test = Recovery(patients=600, replays=50).split(1, 100).test
    assert np.flatnonzero(test.origins(2).any(axis=0)).tolist() == [3]
    assert not test.panel.outcomes[:, :-1].any()
    assert 0.1 < (test.truth.effect(ON, OFF)[:, 3] > 0).mean() < 0.5


@pytest.mark.parametrize(
    "simulator", [Linear(patients=2000), Relapse(patients=2000), Recovery(patients=2000)]
)
def test_dropout_loses_its_share_of_the_patients_by_their_history_and_no_test_patient(simulator):
    whole, cut = simulator.split(1, 100), Harder(simulator=simulator, dropout=0.2).split(1, 100)
    before, after = whole.train.panel, cut.train.panel
    lost = after.lengths < before.lengths
    assert lost.mean() == pytest.approx(0.2, abs=0.03)
    assert np.array_equal(after.outcomes[after.observed], before.outcomes[after.observed])
    assert not after.ended[lost].any()
    assert cut.test.panel.fingerprint == whole.test.panel.fingerprint
    last_covariates = after.covariates[lost, after.lengths[lost] - 1]
    assert (last_covariates.mean(axis=0) - before.covariates[before.observed].mean(axis=0)).max() > 0.4


def test_more_dropout_than_the_stays_allow_is_refused():
    with pytest.raises(InputError, match="Too few stays"):
        Harder(simulator=Recovery(patients=50, steps=1), dropout=0.2).split(1, 100)
