"""The DeepBlip authors' two processes, against their known summary values."""

import numpy as np
import pytest

from deepblip import AuthorsICU, AuthorsTumor, InputError
from deepblip.benchmark.measures.scoring import score_effect
from deepblip.datasets import Tumor
from deepblip.datasets.authors_icu import DECAY, TRENDS
from deepblip.datasets.authors_tumor import unroll


def simulate(simulator, gamma, seed=100, **keywords):
    return simulator.simulate(gamma, np.random.default_rng(seed), **keywords)


def always_against_never(simulation, horizon):
    return simulation.truth.effect(np.ones((horizon + 1, 2)), np.zeros((horizon + 1, 2)))


@pytest.mark.parametrize(
    ("gamma", "mean", "deviation", "length", "rate"),
    [(0, 4.39, 10.07, 9.2, 0.476), (5, 8.64, 11.41, 22.4, 0.194), (10, 16.39, 11.67, 28.8, 0.081)],
)
def test_the_tumours_volumes_lengths_and_rates(gamma, mean, deviation, length, rate):
    draws = Tumor(patients=20_000).draw(np.random.default_rng(100))
    volumes, treatments, lengths = unroll(draws, gamma)
    assert (volumes[:, 5:].mean(), volumes[:, 5:].std()) == pytest.approx((mean, deviation), abs=0.15)
    assert lengths.mean() == pytest.approx(length, abs=0.15)
    assert treatments[np.arange(30) < lengths[:, None]].mean() == pytest.approx(rate, abs=0.004)


@pytest.mark.parametrize(
    ("gamma", "released", "repaired", "distance", "complete"),
    [
        (0, (-0.851, 0.678), (-1.28, 0.99), 0.55, 0.26),
        (5, (-0.876, 0.608), (-1.31, 0.89), 0.53, 0.73),
        (10, (-0.978, 0.625), (-1.47, 0.92), 0.58, 0.96),
    ],
)
def test_the_tumours_true_effects(gamma, released, repaired, distance, complete):
    theirs, ours = (
        always_against_never(
            simulate(AuthorsTumor(patients=8000, as_released=form), gamma, past_the_end=True), 2
        )[:, :28]
        for form in (True, False)
    )
    assert (theirs.mean(), theirs.std()) == pytest.approx(released, abs=0.012)
    assert (ours.mean(), ours.std()) == pytest.approx(repaired, abs=0.03)
    assert np.sqrt(np.mean((theirs - ours) ** 2)) == pytest.approx(distance, abs=0.015)
    assert simulate(AuthorsTumor(), gamma).origins(2)[:, :28].mean() == pytest.approx(complete, abs=0.015)


def test_the_tumours_two_forms_train_alike_and_score_other_origins():
    released, repaired = (
        AuthorsTumor(patients=100, as_released=form).split(0, 100) for form in (True, False)
    )
    assert released.train.panel.fingerprint == repaired.train.panel.fingerprint
    assert (released.test.origins(2).sum(axis=1) == 28).all()
    assert (repaired.test.origins(2).sum(axis=1) == (repaired.test.panel.lengths - 2).clip(0)).all()


def test_the_repaired_tumour_truth_is_what_a_treatment_does_to_the_volumes():
    draws = Tumor(patients=200).draw(np.random.default_rng(100))
    draws.uniforms[:] = 1.0  # Nobody is treated.
    untreated, _, _ = unroll(draws, 0)
    draws.uniforms[:, 3:6] = 0.0  # Everybody gets both treatments at steps 3 to 5.
    treated, _, lengths = unroll(draws, 0)
    lagged = untreated.cumsum(axis=1) / np.arange(1, 36)
    expected = -draws.sensitivity.sum(axis=1) * lagged[:, 3:6].sum(axis=1)
    assert (lengths > 5).sum() > 20
    np.testing.assert_allclose((treated - untreated)[lengths > 5, 10], expected[lengths > 5])


def test_errors_on_the_authors_data_are_not_scaled_again():
    split = AuthorsTumor(patients=100).split(0, 100)
    assert score_effect(always_against_never(split.test, 2) + 0.5, split, 2)["rmse"] == pytest.approx(0.5)


def test_the_icus_trends_and_the_sums_of_its_decay():
    expected = [
        [0.4333, 0.2031, -0.0177, -0.2149],
        [0.7375, 0.6097, 0.4860, 0.3801],
        [-0.2083, -0.2134, -0.2270, -0.2442],
    ]
    np.testing.assert_allclose(TRENDS[:, ::10], expected, atol=1e-4)
    np.testing.assert_allclose(DECAY.sum(axis=0), [3.2317, 2.7845], atol=1e-4)


def test_as_released_the_icu_records_each_treatment_an_hour_late():
    released, repaired = (simulate(AuthorsICU(patients=20, as_released=form), 1) for form in (True, False))
    assert (released.panel.steps, repaired.panel.steps) == (30, 29)
    np.testing.assert_array_equal(released.panel.treatments[:, 1:], repaired.panel.treatments)
    np.testing.assert_array_equal(released.panel.outcomes[:, :-1], repaired.panel.outcomes)
    np.testing.assert_array_equal(*(always_against_never(form, 3)[:, :26] for form in (released, repaired)))


def test_the_repaired_icu_truth_explains_what_treatments_did_to_the_outcome():
    """Another gamma changes the treatments, and nothing else."""
    simulator = AuthorsICU(patients=20)
    untreated = []
    for gamma in (0, 3):
        raw = simulator.raw_stays(gamma, np.random.default_rng(100))
        found = simulate(simulator, gamma)
        effect = np.einsum("nka,nka->n", found.truth.blips(4)[:, 10], found.panel.treatments[:, 10:15])
        untreated.append(raw.outcomes[:, 15] - effect * raw.outcomes[:, 15].std())
        assert effect.any()
    np.testing.assert_allclose(*untreated)


def test_the_strong_preset_has_no_gamma():
    with pytest.raises(InputError, match="Use gamma 1"):
        AuthorsICU(patients=20, preset="strong").split(2, 100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "effects", "zero", "mean"),
    [
        ("strong", [(-4.86, 1.74), (-5.28, 1.92), (-5.26, 1.89)], (4.4, 7.3), (1.5, 2.5)),
        ("weak", [(-1.63, 0.63), (-1.72, 0.64), (-1.72, 0.64)], (1.2, 2.4), (0.44, 0.82)),
    ],
)
def test_the_icus_effects_on_physionet(real_data, preset, effects, zero, mean):
    simulator = AuthorsICU(source="physionet2019", path=real_data("physionet2019"), preset=preset)
    raw = simulator.raw_stays(1, np.random.default_rng(100))
    kappa = raw.potency / {"strong": [-1.0, -0.8], "weak": [-0.2, -0.4]}[preset]
    assert [*kappa.mean(axis=(0, 1)), *kappa.std(axis=(0, 1))] == pytest.approx(
        [0.96, 0.98, 0.52, 0.54], abs=0.03
    )
    simulation = simulate(simulator, 1)
    for tau, expected in zip((3, 4, 10), effects, strict=True):
        effect = always_against_never(simulation, tau)[:, : 29 - tau] * raw.outcomes.std(axis=0)[tau + 1 : 30]
        assert (effect.mean(), effect.std()) == pytest.approx(expected, rel=0.04)
    drawn = [simulate(simulator, 1, seed) for seed in range(100, 106)]
    for tau in (3, 10):
        scored = [always_against_never(simulation, tau)[simulation.origins(tau)] for simulation in drawn]
        # The errors of predicting no effect, and of predicting the mean effect, lie within these bounds.
        assert zero[0] < np.median([np.sqrt(np.mean(effect**2)) for effect in scored]) < zero[1]
        assert mean[0] < np.median([effect.std() for effect in scored]) < mean[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "rates", "deviations", "rare"),
    [
        ("strong", [(0.00, 0.04, 0.67), (0.00, 0.18, 0.81)], (0.75, 0.91, 1.21), 0.39),
        ("weak", [(0.23, 0.41, 0.63), (0.13, 0.34, 0.60)], (0.84, 0.96, 1.23), 0.0),
    ],
)
def test_the_icus_rates_over_draws_of_its_functions(real_data, preset, rates, deviations, rare):
    simulator = AuthorsICU(
        source="physionet2019", path=real_data("physionet2019"), preset=preset, patients=300
    )
    found_rates = []
    found_deviations = []
    for seed in range(100, 300):
        raw = simulator.raw_stays(1, np.random.default_rng(seed))
        found_rates.append(raw.treatments[:, :30].mean(axis=(0, 1)))
        found_deviations.append(raw.outcomes.std(axis=0).mean())
    np.testing.assert_allclose(np.percentile(found_rates, (10, 50, 90), axis=0).T, rates, atol=0.1)
    np.testing.assert_allclose(np.percentile(found_deviations, (10, 50, 90)), deviations, atol=0.1)
    assert (np.min(found_rates, axis=1) < 0.01).mean() == pytest.approx(rare, abs=0.1)
