"""What `fit` says about overlap, and about a default plan that nobody came near."""

import numpy as np
import pytest
import torch

from deepblip import InputError
from deepblip.methods.nuisances.classifiers import calibration_error


def test_a_later_step_without_overlap_is_named_with_its_rows(own):
    table = own.cohort(shape=(1500, 2))
    chosen = np.where(table.t == 0, table.id % 2, table.x > 0)
    model, _ = own.fitted(table.assign(a=chosen, y=(table.y + chosen).where(table.t == 1)), 1)
    (warning,) = [text for text in model.warnings if "disagrees" not in text]
    assert "'a' at step t+1" in warning and "step, counted from 0, is 1" in warning
    assert ("'x' is above 0" if "always given" in warning else "'x' is below 0") in warning
    assert model.overlap.step.tolist() == [0, 1] and model.overlap.impossible_share[0] == 0


def test_tied_propensities_are_calibrated_in_any_order_of_the_treatment():
    given = torch.arange(1000).ge(500).double()
    assert calibration_error(torch.full((1000,), 0.5, dtype=torch.double), given) == pytest.approx(0)
    assert calibration_error(torch.full((1000,), 0.3, dtype=torch.double), given) == pytest.approx(0.2)


def test_a_shift_between_common_levels_raises_no_alarm(own):
    table = own.cohort(shape=(800, 3))
    table["a"] = np.digitize(0.5 * table.x + np.random.default_rng(1).normal(size=len(table)), [-0.4, 0.6])
    model, _ = own.fitted(table, categorical="a", plans="a = max(observed - 1, 0)", baseline="observed")
    assert not model.warnings


@pytest.mark.parametrize(
    ("low", "high", "share", "flags"),
    [(0.01, 0.2, 0.5, ["--plan"]), (50, 200, 0.5, ["--plan"]), (8, 12, 1, ["--plan", "--baseline"])],
)
def test_a_default_plan_outside_the_doses_is_refused_with_one_inside(own, low, high, share, flags):
    table, rng = own.cohort(shape=(300, 3)), np.random.default_rng(1)
    table["a"] = rng.uniform(low, high, len(table)) * (rng.random(len(table)) < share)
    table["y"] += 10 * table.a / high
    with pytest.raises(InputError, match="nobody had the default plan") as error:
        own.fitted(table)
    words = str(error.value).rpartition("as in ")[2].rstrip(".").split()
    assert words[::2] == flags
    plan, baseline, *_ = *words[1::2], "a=0"
    truth = 10 * (float(plan[2:]) - float(baseline[2:])) / high
    assert own.fitted(table, plans=plan, baseline=baseline)[0].mean_effect.effect[0] == pytest.approx(
        truth, abs=0.25
    )
