import numpy as np
import pytest

from deepblip.datasets import InputError, Linear, Panel


def arrays(**changes):
    parts = {
        "static": np.ones((2, 1)),
        "covariates": np.ones((2, 4, 3)),
        "treatments": np.ones((2, 4, 2)),
        "outcomes": np.ones((2, 4)),
        "lengths": np.array([4, 2]),
    }
    return parts | changes


def test_windows_are_the_origins_with_every_step_observed():
    panel = Panel(**arrays())
    assert panel.windows(1).tolist() == [[True, True, True, False], [True, False, False, False]]
    assert panel.windows(3).sum() == 1


def test_the_fingerprint_tells_apart_what_the_same_arrays_mean():
    plain = arrays(outcomes=np.zeros((2, 4)))
    mask = np.ones((2, 4), dtype=bool)
    meanings = (
        {},
        {"outcome_kind": "final"},
        {"outcome_kind": "event"},
        {"recorded": mask},
        {"unmeasured": mask},
    )
    assert len({Panel(**plain, **meaning).fingerprint for meaning in meanings}) == len(meanings)


def test_padding_becomes_zero_and_the_callers_arrays_are_left_alone():
    outcomes = np.array([[1, 2, 3, 4], [5, 6, np.nan, 99]])
    panel = Panel(**arrays(outcomes=outcomes))
    assert panel.outcomes[1].tolist() == [5, 6, 0, 0]
    assert outcomes[1, 3] == 99


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariates": np.ones((2, 5, 3))}, "covariates has shape"),
        ({"static": np.ones(2)}, "static has shape"),
        ({"outcomes": np.ones(2)}, "outcomes has shape"),
        ({"lengths": np.array([5, 2])}, "from 1 to 4"),
        ({"lengths": np.array([1.5, 2])}, "whole number"),
        ({"outcomes": np.full((2, 4), np.nan)}, "Patient 0 .*missing.* outcomes.*Fill"),
        ({"treatment_names": ("one",)}, "1 names .*2 columns"),
    ],
)
def test_malformed_panels_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Panel(**arrays(**changes))


def test_the_split_is_by_patient_and_the_same_for_every_gamma():
    split = Linear(patients=200).split(1.0, seed=100)
    patients = [set(part.panel.static[:, 0]) for part in split]
    assert [len(part) for part in patients] == [140, 30, 30]
    assert len(set.union(*patients)) == 200
    assert np.array_equal(
        Linear(patients=200).split(0.0, seed=100).test.panel.static, split.test.panel.static
    )
    assert Linear(patients=200).split(1.0, seed=100).train.panel.fingerprint == split.train.panel.fingerprint
    assert Linear(patients=200).split(1.0, seed=101).train.panel.fingerprint != split.train.panel.fingerprint


def test_the_truth_follows_its_patients_through_the_split():
    test = Linear(patients=100).split(1.0, seed=100).test
    np.testing.assert_allclose(test.truth.blips(0)[:, 0, 0, 0], 1 + 0.5 * test.panel.static[:, 0])


def test_an_unrecorded_step_removes_only_the_windows_that_touch_it():
    recorded = np.array([[1, 1, 0, 1, 1, 1], [1, 1, 1, 1, 1, 1]])
    zeros = np.zeros((2, 6, 1))
    panel = Panel(zeros[:, 0], zeros, zeros, zeros[..., 0], [6, 3], recorded=recorded)
    assert panel.observed.sum(axis=1).tolist() == [6, 3]
    assert panel.windows(1).astype(int).tolist() == [[1, 0, 0, 1, 1, 0], [1, 1, 0, 0, 0, 0]]
    assert panel.select(slice(1)).windows(2).astype(int).tolist() == [[0, 0, 0, 1, 0, 0]]
    assert panel.fingerprint != Panel(zeros[:, 0], zeros, zeros, zeros[..., 0], [6, 3]).fingerprint
