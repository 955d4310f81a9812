import numpy as np

from deepblip._compat.intervals import Windows, mean_blips


def sample(rng, patients=150, each=4):
    """Two steps with exact residuals. The first treatment moves the second, and the last blip is 2 + level.

    A patient's windows are copies, and the treatment varies less where the level is high, so an interval that
    ignores the patients is too short, and a constant fitted to the moment is not the mean blip.
    """
    level = rng.choice([-1.0, 1.0], patients)
    first, second, noise = rng.normal(size=(3, patients))
    second = second * np.where(level > 0, 0.5, 1.5)
    later = np.zeros((patients, 2, 2, 1))
    later[:, 0, 1, 0] = 0.8 * first + second
    outcome = np.stack(
        [-first + (2 + level) * later[:, 0, 1, 0] + noise, (2 + level) * second + noise], axis=1
    )
    own = np.stack([first, second], axis=1)[..., None]
    blips = np.stack([np.full(patients, -1.0), 2 + level], axis=1)[..., None]
    parts = np.arange(patients), own[:, 0], outcome, own, later
    return Windows(*(part.repeat(each, axis=0) for part in parts)), blips.repeat(each, axis=0)


def test_intervals_cover_the_mean_blips_even_if_the_method_is_off_by_a_constant():
    rng = np.random.default_rng(100)
    results = [mean_blips(windows, blips + 0.7) for windows, blips in (sample(rng) for _ in range(400))]
    truth = np.array([[-1.0], [2.0]])
    covered = np.mean([(result.low <= truth) & (truth <= result.high) for result in results], axis=0)
    assert ((covered > 0.91) & (covered < 0.98)).all()
    np.testing.assert_allclose(np.mean([result.mean for result in results], axis=0), truth, atol=0.03)


def test_copies_of_a_patients_window_add_no_precision():
    once, copied = (mean_blips(*sample(np.random.default_rng(100), each=each)) for each in (1, 5))
    np.testing.assert_allclose(copied, once)
