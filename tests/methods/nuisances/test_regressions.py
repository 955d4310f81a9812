"""The classical regressions' columns and solvers."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from deepblip.datasets import Linear
from deepblip.methods.nuisances.design import Design
from deepblip.methods.nuisances.penalised import MAIN, PRODUCT, Columns, logistic, logistic_at, ridge


@pytest.mark.parametrize(
    "window, memory, most", [(1, 1, 999), (1, 4, 999), (3, 5, 999), (4, 2, 999), (4, 6, 40)]
)
def test_the_next_steps_history_copies_the_columns_that_it_says(window, memory, most):
    panel = Linear(patients=10, steps=8).split(1.0, 100).train.panel
    design = Design.of(panel, window, memory, most)
    patients, at = np.nonzero(panel.continues)
    steps = design.steps(panel)
    sources = design.sources()
    now = design.rows(steps, patients, at)
    following = design.history(steps, patients, at + 1)
    assert now.shape[1] == design.width <= most
    np.testing.assert_array_equal(following[:, sources >= 0], now[:, sources[sources >= 0]])
    assert (sources < 0).sum() == 6  # the time, the mark of the first step, three covariates and the outcome


def test_the_logistic_regression_is_scikit_learns():
    rng = np.random.default_rng(100)
    rows = rng.normal(size=(500, 4))
    target = rng.random(500) < expit(2 * rows[:, 0])
    weights = rng.random(500)
    theirs = LogisticRegression(C=0.5, fit_intercept=False, tol=1e-8).fit(rows, target, weights)
    np.testing.assert_allclose(
        logistic_at(rows, target, np.full(4, 2.0), None, weights), theirs.coef_[0], atol=2e-3
    )


@pytest.mark.slow
def test_a_group_of_columns_is_shrunk_only_if_it_is_noise():
    rng = np.random.default_rng(100)
    rows = rng.normal(size=(2000, 21))
    folds = np.arange(2000) % 3
    columns = Columns.of(MAIN, 1) + Columns.of(PRODUCT, 20)
    for size in (0.0, 0.4):
        truth = np.append(1.0, np.full(20, size))
        linear = ridge(rows, rows @ truth + rng.normal(size=2000), columns, folds)
        binary = logistic(rows, rng.random(2000) < expit(rows @ truth), columns, folds).slopes
        for slopes in (linear, binary):
            assert slopes[0] == pytest.approx(1, abs=0.2)
            assert np.abs(slopes - truth)[1:].mean() < (0.08 if size else 0.012)
