import numpy as np
import pytest
import torch

from deepblip import LSTM, GTransformer, HistoryAdjusted, Panel, Training
from deepblip.methods.backbones import History, Shape
from deepblip.methods.gformula.tails import stretches, tails_of
from deepblip.methods.nn.architecture import Architecture
from deepblip.methods.nn.chained_heads import ChainedHeads
from deepblip.methods.nn.last_layer import solve_on_validation


def test_the_path_starts_at_zero_and_adds_the_last_steps_and_products_with_the_treatments():
    torch.manual_seed(0)
    architecture = Architecture(LSTM(width=4, direct_path=True), Shape(1, 1, 1))
    encoder = architecture.encoder().eval()
    head = architecture.head(1, 1)
    history = History(torch.randn(2, 1), *torch.randn(3, 2, 9, 1))
    given = torch.randn(2, 9, 1)
    encoded = encoder(history)
    plain = head.output(head.hidden(torch.cat([encoded[..., :4], given], dim=-1)).relu())
    torch.testing.assert_close(head(encoded, given), plain)
    with torch.no_grad():
        head.path.linear[0, 1 + 3 * 5] = 2.0  # after the static feature, the covariate of five steps ago
        head.path.products[0, 0, 4 + 1] = 3.0  # after the representation and that feature, the latest one
    x = history.covariates
    added = 2 * torch.nn.functional.pad(x, (0, 0, 5, 0))[:, :9] + 3 * given * x
    torch.testing.assert_close(head(encoded, given), plain + added)


def test_plans_that_end_alike_share_their_heads():
    plans = torch.tensor([[1.0, 1, 1], [0, 1, 1], [0, 0, 0]]).unsqueeze(-1)
    flat = [[value for (value,) in tail] for tail in tails_of(plans)]
    assert flat == [[], [0], [1], [0, 0], [1, 1]]
    assert len(stretches(plans, 0)) == 2 + 3 + 3


def test_the_ridge_penalty_is_chosen_for_each_target():
    generator = torch.Generator().manual_seed(0)
    columns = torch.randn(600, 30, generator=generator)
    targets = torch.stack([5 + 2 * columns[:, 0], 5 + torch.randn(600, generator=generator)], dim=1)
    chunks = list(zip(columns.split(100), targets.split(100), strict=True))
    exact, noise = solve_on_validation(chunks[:2], chunks[2:]).T
    np.testing.assert_allclose(exact, [2, *[0] * 29, 5], atol=0.01)
    assert noise[:-1].norm() < 0.15  # least squares would have about 0.4


def test_a_weighted_row_counts_as_that_many_rows():
    columns = torch.zeros(4, 1)
    targets = torch.tensor([[0.0], [0], [0], [4]])
    rows = [(columns, targets, torch.tensor([2 / 3, 2 / 3, 2 / 3, 2]))]
    np.testing.assert_allclose(solve_on_validation(rows, rows), [[0], [2]], atol=1e-6)


def test_a_solved_head_is_its_regression_whatever_training_left_in_its_path():
    torch.manual_seed(0)
    architecture = Architecture(LSTM(width=4, head_units=3, direct_path=True), Shape(1, 1, 2))
    heads = ChainedHeads(architecture, count=2, treatments=2).eval()
    encoded = torch.randn(5, architecture.size)
    given = torch.randn(5, 2)
    with torch.no_grad():
        heads.path.products.normal_()
        columns = heads.last_columns(1, encoded, given)
        weights = torch.randn(columns.shape[1] + 1)
        heads.set_last_layer(1, weights)
    assert columns.shape[1] == 3 + 4 + (1 + 6 * 4) + 2 * (1 + 4 + 1)  # units, representation, steps, products
    found = heads(encoded, given.unsqueeze(1), torch.tensor([1]))[:, 0]
    torch.testing.assert_close(found, columns @ weights[:-1] + weights[-1])


def test_only_the_head_with_a_fixed_target_learns_its_path_in_training():
    torch.manual_seed(0)
    architecture = Architecture(LSTM(width=4, direct_path=True), Shape(1, 1, 1))
    heads = ChainedHeads(architecture, 3, 1)
    heads(torch.randn(5, architecture.size), torch.randn(5, 1, 1), torch.arange(3)).sum().backward()
    for weights in heads.path.parameters():
        assert weights.grad.flatten(1).any(dim=1).tolist() == [True, False, False]


def slow_system(patients, seed):
    """Y_t = 0.9 Y_{t-1} - A_t + noise, and a high Y_{t-1} brings treatment."""
    rng = np.random.default_rng(seed)
    a = np.zeros((patients, 16))
    y = np.zeros((patients, 16))
    for t in range(16):
        a[:, t] = rng.logistic(size=patients) < y[:, t - 1] + 1
        y[:, t] = 0.9 * y[:, t - 1] - a[:, t] + rng.normal(0, 0.5, patients)
    return Panel(np.zeros((patients, 0)), np.zeros((patients, 16, 0)), a[..., None], y, np.full(patients, 16))


@pytest.mark.slow
def test_gt_with_the_path_is_stable_at_every_horizon_of_one_long_fit():
    train, val = slow_system(800, 100), slow_system(200, 101)
    backbone = LSTM(units=8, width=8, head_units=8, direct_path=True)
    method = GTransformer(backbone=backbone, training=Training(epochs=3, batch_size=32)).fit(train, val, 10)
    path = method.effect_path(val, *method.plans)[:, :5].mean(axis=(0, 1))
    np.testing.assert_allclose(path, -np.cumsum(0.9 ** np.arange(11)), rtol=0.1)


@pytest.mark.parametrize("cls", [GTransformer, HistoryAdjusted])
def test_a_shorter_plan_is_not_told_its_later_steps(cls):
    train, val = slow_system(40, 100), slow_system(10, 101)
    plans = np.array([[1, 0, 0], [1, 0, 1], [0, 0, 0]])[..., None]
    method = cls(backbone=LSTM(direct_path=True), training=Training(epochs=1)).fit(train, val, 2, plans)
    path = method.effect_path(val, plans[0], plans[1])
    assert not path[..., :2].any()
    assert path[..., 2].all()
