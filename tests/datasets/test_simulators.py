import numpy as np
import pytest
from hypothesis import given, strategies as st
from threadpoolctl import threadpool_limits

from deepblip.datasets import InputError, Linear, Mimic, Tumor


def simulate(simulator, gamma, seed=100):
    return simulator.simulate(gamma, np.random.default_rng(seed))


def rates(panel):
    return panel.treatments[panel.observed].mean(axis=0)


# Each simulator, its longest horizon, and where the outcomes are in what its `unroll` returns.
REPLAYS = {
    "linear": (Linear(patients=20), 19, lambda unrolled: unrolled[2]),
    "tumor": (Tumor(patients=20), 4, lambda unrolled: unrolled[0][:, 5:]),
    "mimic": (Mimic(patients=10), 10, lambda unrolled: unrolled[1]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REPLAYS)
@given(data=st.data(), seed=st.integers(100, 10_000), gamma=st.floats(0, 10))
def test_closed_form_effects_equal_a_replay(name, data, seed, gamma):
    simulator, longest, outcomes_of = REPLAYS[name]
    simulation = simulate(simulator, gamma, seed)
    draws = simulator.draw(np.random.default_rng(seed))
    panel = simulation.panel
    horizon = data.draw(st.integers(0, longest))
    origin = data.draw(st.integers(0, panel.lengths.max() - horizon - 1))
    plans = np.random.default_rng(seed).integers(2, size=(2, horizon + 1, 2))

    def replay(plan):
        forced = panel.treatments.copy()
        forced[:, origin : origin + horizon + 1] = plan
        return outcomes_of(simulator.unroll(draws, gamma, forced))[:, origin + horizon]

    complete = panel.windows(horizon)[:, origin]
    factual = replay(panel.treatments[:, origin : origin + horizon + 1])
    np.testing.assert_allclose(factual[complete], panel.outcomes[complete, origin + horizon])
    expected = (replay(plans[0]) - replay(plans[1]))[complete]
    np.testing.assert_allclose(simulation.truth.effect(*plans)[complete, origin], expected, atol=1e-9)


def test_linear_has_its_stated_effect_spread_and_rates():
    simulation = simulate(Linear(), 1.0)
    blips = simulation.truth.blips(2)[simulation.panel.windows(2)].mean(axis=0)
    np.testing.assert_allclose(blips, [[-0.42, -0.28], [-0.6, -0.4], [1.0, -0.5]], atol=0.02)
    assert simulation.panel.outcomes.std() == pytest.approx(1.55, abs=0.03)
    assert rates(simulation.panel) == pytest.approx([0.37, 0.40], abs=0.015)


@pytest.mark.parametrize(("gamma", "length", "rate"), [(0, 9.4, 0.5), (5, 22, 0.2), (10, 29, 0.08)])
def test_tumor_has_its_stated_lengths_and_rates(gamma, length, rate):
    panel = simulate(Tumor(), gamma).panel
    assert panel.lengths.mean() == pytest.approx(length, rel=0.04)
    assert rates(panel) == pytest.approx([rate, rate], abs=0.015)


def test_a_tumour_trajectory_ends_with_its_first_unclipped_cure():
    panel = simulate(Tumor(), 0).panel
    last = panel.outcomes[np.arange(len(panel)), panel.lengths - 1]
    assert (last[panel.lengths < 30] < 0).all()
    assert (panel.outcomes[panel.windows(1)] > 0).all()


def test_tumor_refuses_a_horizon_beyond_its_closed_form():
    with pytest.raises(InputError, match=r"tau 4.*smaller"):
        simulate(Tumor(patients=10), 0).truth.blips(5)


def test_synthetic_vitals_give_the_rates_of_real_ones():
    panel = simulate(Mimic(), 1.0).panel
    assert (panel.lengths.min(), panel.lengths.max(), len(panel.covariate_names)) == (50, 100, 18)
    assert rates(panel) == pytest.approx([0.10, 0.21], abs=0.02)
    assert panel.outcomes[panel.observed].std() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_icu_data_does_not_depend_on_the_number_of_threads():
    fingerprints = set()
    for threads in (1, 2):
        with threadpool_limits(threads):
            fingerprints.add(simulate(Mimic(), 1.0).panel.fingerprint)
    assert len(fingerprints) == 1


@pytest.mark.slow
def test_physionet_has_its_stated_hours_and_rates(real_data):
    panel = simulate(Mimic(source="physionet2019", path=real_data("physionet2019")), 1.0).panel
    assert panel.lengths.sum() == 59_758
    assert rates(panel) == pytest.approx([0.10, 0.21], abs=0.02)
    assert panel.outcomes[panel.observed].std() == pytest.approx(1, abs=0.1)
