import itertools

import numpy as np
import pytest
from scipy.special import expit

from deepblip.datasets import Panel


class BinaryWorld:
    """Binary X and one binary A with treatment-confounder feedback, small enough to sum exactly."""

    @staticmethod
    def propensity(x):
        return expit(2 * x - 1)

    @staticmethod
    def next_covariate(x, a):
        return 0.55 + 0.3 * x - 0.45 * a

    @staticmethod
    def outcome(x, a):
        return 2 * x + a - 1.5 * a * x

    def sample(self, patients, steps, seed):
        rng = np.random.default_rng(seed)
        x, a = np.zeros((2, patients, steps))
        for t in range(steps):
            x[:, t] = rng.random(patients) < (self.next_covariate(x[:, t - 1], a[:, t - 1]) if t else 0.5)
            a[:, t] = rng.random(patients) < self.propensity(x[:, t])
        y = self.outcome(x, a) + rng.normal(0, 0.1, x.shape)
        return Panel(np.zeros((patients, 0)), x[..., None], a[..., None], y, np.full(patients, steps))

    def g_formula(self, x, plan):
        """E[Y^plan | X_t = x]: a sum over every path of the covariate."""
        total = 0.0
        for path in itertools.product((0, 1), repeat=len(plan) - 1):
            probability = 1.0
            current = x
            for a, following in zip(plan, path, strict=False):
                p = self.next_covariate(current, a)
                probability = probability * (p if following else 1 - p)
                current = following
            total = total + probability * self.outcome(current, plan[-1])
        return total


@pytest.fixture(scope="session")
def binary_world():
    return BinaryWorld()
