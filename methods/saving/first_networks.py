"""The networks that saved models of GT and HA of revision 1 hold, with the methods that today's have."""

import torch
from torch import Tensor, nn

from ..backbones import Backbone, Shape
from ..gformula.tails import Tail
from ..nn.batches import Batch
from ..nn.layers import Head, StackedLinear
from ..nn.training import Network
from ..nn.windows import behind, shift


def pseudo_outcomes(planned: Tensor, outcomes: Tensor) -> Tensor:
    """[patients, steps, K]: head k's target at step s is head k + 1 at s + 1, or Y_s for the last head."""
    return torch.cat([shift(planned[..., 1:], 1), outcomes.unsqueeze(-1)], dim=-1).detach()


class IteratedRegression(Network):
    """Head k is g_k(H_s, A_s) at s = t + k: the mean Y_{t+tau} if the plan is followed after s.

    Only the current treatment is set to the plan's, on the observed history. The g-formula needs each head
    only where the earlier treatments follow the plan, and those histories are among the observed ones, so
    one encoder pass serves every origin.
    """

    # The targets move with the weights, so a lower pseudo-outcome loss does not mean a better fit.
    keep_last = True
    plan: Tensor

    def __init__(self, backbone: Backbone, shape: Shape, plan: Tensor) -> None:
        super().__init__()
        self.register_buffer("plan", plan.clone())
        self.encoder = backbone.build(shape)
        self.from_history = StackedLinear(len(plan), backbone.width, backbone.head_units)
        self.from_treatments = StackedLinear(len(plan), shape.treatments, backbone.head_units)
        self.output = StackedLinear(len(plan), backbone.head_units, 1)

    def _encode(self, batch: Batch) -> Tensor:
        return self.from_history(self.encoder(batch.history).expand(len(self.plan), -1, -1, -1))

    def _heads(self, encoded: Tensor, treatments: Tensor) -> Tensor:
        return self.output((encoded + self.from_treatments(treatments)).relu()).squeeze(-1).movedim(0, -1)

    def forward(self, batch: Batch) -> Tensor:
        """[patients, steps, K]: g_k(H_s, a_k)."""
        return self._heads(self._encode(batch), self.plan[:, None, None])

    def _errors(self, batch: Batch) -> Tensor:
        """[K]: each head's squared error, summed over the complete windows."""
        encoded = self._encode(batch)
        factual = self._heads(encoded, batch.treatments.expand(len(self.plan), -1, -1, -1))
        with torch.no_grad():
            targets = pseudo_outcomes(self._heads(encoded, self.plan[:, None, None]), batch.outcomes)
        return (behind(batch.mask, len(self.plan) - 1) * (factual - targets).square()).sum(dim=(0, 1))

    def loss(self, batch: Batch) -> Tensor:
        return self._errors(batch).mean()

    def score(self, batch: Batch) -> Tensor:
        """The factual loss of the last step, the only one with a fixed target."""
        return self._errors(batch)[-1]


class PlanRegressions(nn.Module):
    """An `IteratedRegression` for each plan of the fit."""

    def __init__(self, networks: list[IteratedRegression]) -> None:
        super().__init__()
        self.networks = networks

    def outcomes(self, batch: Batch, plans: list[Tail]) -> Tensor:
        def network(plan: Tail) -> IteratedRegression:
            return min(self.networks, key=lambda own: float(own.plan.dist(own.plan.new_tensor(plan))))

        return torch.stack([network(plan)(batch)[..., 0] for plan in plans], dim=-1)


class WindowRegression(Network):
    """E[Y_{t+tau} | H_t, A_t, ..., A_{t+tau}] for one horizon."""

    def __init__(self, backbone: Backbone, shape: Shape, horizon: int) -> None:
        super().__init__()
        self.encoder = backbone.build(shape)
        self.head = Head(backbone.width + (horizon + 1) * shape.treatments, backbone.head_units, 1)

    def outcomes(self, encoded: Tensor, window: Tensor) -> Tensor:
        return self.head(encoded, window.flatten(-2))

    def loss(self, batch: Batch) -> Tensor:
        prediction = self.head(self.encoder(batch.history), batch.extras["window"].flatten(2)).squeeze(-1)
        return batch.total((prediction - batch.extras["target"]).square())


def upgrade(method: object) -> None:
    """Give a restored GT the one network that today's reads."""
    state = vars(method)
    if (networks := state.get("networks")) and isinstance(networks[0], IteratedRegression):
        state["network"] = PlanRegressions(state.pop("networks"))
