"""Degenerate fits are reported, and the tuning scores see what they should."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from deepblip import Linear, Method, Panel, Supports, Zero, configurable, load
from deepblip.datasets import InputError
from deepblip.methods.core.window_errors import combination_weights, free_running_error
from deepblip.methods.nn.training import Stage
from deepblip.methods.nn.windows import ahead

TRAIN, VAL, _ = (part.panel for part in Linear(patients=200, steps=6).split(1.0, seed=100))


@configurable
class Scripted(Method):
    """Its settings dictate its effects, and the last validation score in its log."""

    level: float = 1.0
    slope: float = 1.0
    last_score: float = 1.0

    def _fit(self, context):
        self.context = context
        context.log.stages["net"] = Stage(
            train_loss=[1, 1, 1], val_loss=[2, 1, self.last_score], kept_epoch=2
        )

    def _predict(self, panel, plans):
        return np.multiply.outer(plans.mean(axis=(1, 2)), self.level + self.slope * panel.covariates[..., 0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"level": 100}, "has run away"),
        ({"slope": 0}, "the same effect"),
        ({"last_score": 2}, "2.0 times its best"),
    ],
)
def test_each_sign_of_a_degenerate_fit_is_warned_of_and_kept(settings, message):
    with pytest.warns(RuntimeWarning, match=message):
        log = Scripted(**settings).fit(TRAIN, VAL, 1).log
    assert len(log.warnings) == log.diagnostics["fit_warnings"] == 1


@pytest.mark.filterwarnings("error")
def test_a_healthy_fit_has_no_warning():
    assert Scripted(last_score=1.2).fit(TRAIN, VAL, 1).log.warnings == []


def test_a_method_that_declares_outcomes_and_has_only_blips_is_told_what_to_write():
    class WithoutPredict(Zero):
        supports = Supports(outcomes=True)

    with pytest.raises(NotImplementedError, match=r"declares `outcomes`.*`_predict`"):
        WithoutPredict().fit(TRAIN, VAL, 0).outcome(VAL, [[1, 1]])


def test_each_combination_of_treatments_counts_alike():
    weights = combination_weights(TRAIN, TRAIN).numpy()
    totals = [
        weights[(pair == TRAIN.treatments).all(axis=-1)].sum() for pair in ([0, 0], [0, 1], [1, 0], [1, 1])
    ]
    np.testing.assert_allclose(totals, weights.size)
    never_both = replace(
        TRAIN, treatments=TRAIN.treatments * [1, 0] + (1 - TRAIN.treatments[..., :1]) * [0, 1]
    )
    assert combination_weights(never_both, TRAIN).max() == 50


def test_the_free_running_error_sees_drift_at_every_step():
    context = Scripted().fit(TRAIN, VAL, 3).context
    exact = ahead(context.steps[1].outcomes, 3)
    assert free_running_error(context, exact) == 0
    assert free_running_error(context, exact + torch.arange(4)) == pytest.approx((1 + 4 + 9) / 4)


def first_release(root, name):
    """A saved method, and a panel with its columns."""
    method = load(root / f"tests/benchmark/models/format_1/{name}_lstm.model").method
    names = [method._columns[key] for key in ("static features", "covariates", "treatments")]
    static, covariates, treatments = map(len, names)
    arrays = np.ones((2, static)), np.ones((2, 3, covariates)), np.ones((2, 3, treatments)), np.ones((2, 3))
    return method, Panel(*arrays, np.array([3, 3]), *names)


@pytest.mark.parametrize("name", ["gt", "dr_learner"])
def test_a_saved_model_that_would_have_to_train_for_the_best_plan_says_so(root, name):
    method, panel = first_release(root, name)
    with pytest.raises(InputError, match="holds no patients"):
        method.best_plan(panel)


@pytest.mark.parametrize("name", ["ha", "gt", "dr_learner"])
def test_a_saved_model_of_one_horizon_does_not_answer_for_a_shorter_one(root, name):
    method, panel = first_release(root, name)
    with pytest.raises(InputError, match=r"not serve horizon 0.*again"):
        method.at_horizon(0)
    with pytest.raises(InputError, match=r"array of \[2, 2\]"):
        method.effect(panel, [[1, 1]], [[0, 0]])
