from dataclasses import replace

import numpy as np
import torch
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import PredefinedSplit

from deepblip.datasets import Linear
from deepblip.methods import CrossFitting, DynamicDML, PooledDynamicDML, Training
from deepblip.methods.blips.moments import Residuals, constant_blips
from deepblip.methods.dynamic_dml import fit_origin
from deepblip.methods.nuisances.lasso import PENALTIES, LassoPath, cross_validated_lasso


def test_constant_blips_solved_by_hand():
    """Step 1: (3 + 1 + 6 + 10) / (1 + 1 + 4 + 4) = 2.
    Step 0: without 2 * later the outcomes are (-1, -3, 2, 0), so (-1 - 3 - 2 - 0) / 4 = -1.5."""
    outcome = torch.tensor([[1.0, 3], [-3, -1], [4, 6 / 2], [-4, -5]])
    own = torch.tensor([[1.0, 1], [1, -1], [-1, 2], [-1, -2]])[..., None]
    later = torch.zeros(4, 2, 2, 1)
    later[:, 0, 1, 0] = torch.tensor([1.0, 0, 1, -2])
    residuals = Residuals(outcome, own, later)
    history = np.ones((4, 3), dtype=np.float32)
    blips = fit_origin(history, residuals, np.array([0, 1, 0, 1]))(history)
    np.testing.assert_allclose(blips[..., 0], [[-1.5, 2]] * 4, atol=1e-6)
    by_origin = Residuals(*(part.unsqueeze(1) for part in residuals))
    np.testing.assert_allclose(constant_blips(by_origin, torch.ones(4, 1))[:, 0], [-1.5, 2], atol=1e-6)


def test_a_sparse_modifier_is_found_and_passed_down_to_earlier_steps():
    torch.manual_seed(0)
    history = 5 * torch.randn(600, 40)
    own = torch.randn(600, 2, 1)
    later = torch.zeros(600, 2, 2, 1)
    later[:, 0, 1] = own[:, 0] + torch.randn(600, 1)
    blips = torch.stack([torch.full((600,), -1.0), 2 + 0.2 * history[:, 7]], dim=1)[..., None]
    outcome = (blips * own).sum(-1) + (later * blips[:, None]).sum((-2, -1)) + 0.1 * torch.randn(600, 2)
    model = fit_origin(history.numpy(), Residuals(outcome, own, later), np.arange(600) % 3)
    assert (model(history.numpy()) - blips).square().mean().sqrt() < 0.04


def test_the_lasso_equals_scikit_learns_when_the_free_column_is_an_intercept():
    rng = np.random.default_rng(100)
    columns = rng.normal(size=(90, 30))
    folds = np.arange(90) % 3
    target = 50 + 2 * columns[:, 0] - columns[:, 1] + rng.normal(size=90)
    free, slopes = cross_validated_lasso(np.ones((90, 1)), columns, target, folds)
    largest = np.abs((target - target.mean()) @ columns).max() / 90
    reference = LassoCV(alphas=largest * PENALTIES, cv=PredefinedSplit(folds)).fit(columns, target)
    np.testing.assert_allclose([*free, *slopes], [reference.intercept_, *reference.coef_], atol=0.01)


def test_a_column_that_helps_only_beside_another_is_found_among_many():
    """Column 1 is unrelated to the target until column 0 is in the model, so it joins the solve late."""
    rng = np.random.default_rng(100)
    columns = rng.normal(size=(80, 400))
    signal = rng.normal(size=80)
    columns[:, 0] = signal + columns[:, 1]
    target = signal + 0.1 * rng.normal(size=80)
    path = LassoPath(np.ones((80, 1)), columns, target)
    penalty = 0.2 * path.largest_penalty
    assert abs(np.cov(columns[:, 1], target)[0, 1]) < penalty
    ((_, slopes),) = path.solve(np.array([penalty]))
    assert slopes[1] < -0.1
    np.testing.assert_allclose(slopes, Lasso(penalty, tol=1e-8).fit(columns, target).coef_, atol=0.01)


def test_origins_with_few_or_no_patients_take_the_pooled_constants():
    train, val, test = (part.panel for part in Linear(patients=100, steps=8).split(1.0, seed=100))
    train = replace(train, lengths=np.where(np.arange(70) < 3, 6, 4))
    method = DynamicDML(nuisance=CrossFitting(training=Training(epochs=1))).fit(train, val, 1)
    assert len(method.models) == 3
    pooled = method.scaler.restore(method.pooled)
    assert pooled.all()
    np.testing.assert_allclose(method.blips(test)[:, 3:], np.broadcast_to(pooled, (15, 5, 2, 2)))


def test_the_pooled_lasso_finds_a_modifier_from_too_few_patients_for_any_one_origin():
    split = Linear(patients=60, steps=120).split(0.0, seed=100)
    brief = Training(epochs=15, learning_rate=0.02)
    method = PooledDynamicDML(nuisance=CrossFitting(training=brief)).fit(
        split.train.panel, split.val.panel, 0
    )
    errors = method.blips(split.test.panel) - split.test.truth.blips(0)
    assert np.sqrt(np.mean(errors**2)) < 0.08  # constant blips have 0.2


def test_the_lassos_are_solved_once_for_both_backbones(monkeypatch):
    train, val, _ = (part.panel for part in Linear(patients=100, steps=3).split(1.0, seed=100))
    shared = {}
    nuisance = CrossFitting(training=Training(epochs=1))
    first = DynamicDML(nuisance=nuisance).fit(train, val, 1, shared=shared)
    monkeypatch.delattr("deepblip.methods.dynamic_dml.fit_origin")
    again = DynamicDML(nuisance=nuisance).fit(train, val, 1, shared=shared)
    assert np.array_equal(again.blips(val), first.blips(val))
    assert again.log.stages["stage2"] == first.log.stages["stage2"]
