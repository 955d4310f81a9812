import shlex
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from deepblip import fit

COLUMNS = {"id": "id", "time": "t", "outcome": "y", "treatments": "a"}


def long(**grids):
    grids = dict(zip(grids, np.broadcast_arrays(*grids.values()), strict=True))
    ids, steps = np.indices(grids["a"].shape)
    return pd.DataFrame({name: v.ravel() for name, v in ({"id": ids, "t": steps} | grids).items()})


def cohort(driver=0.0, effect=0.0, shape=(600, 4), seed=100, **more):
    """`driver` raises both the chance of treatment and the outcome."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=shape)
    a = 1 * (rng.random(shape) < expit(0.5 * x + driver))
    return long(x=x, a=a, y=x + driver + effect * a + rng.normal(0, 0.5, shape), **more)


def fitted(table, horizon=0, **more):
    said = []
    model = fit(table, **COLUMNS | {"method": "ice", "seed": 100} | more, horizon=horizon, say=said.append)
    return model, "\n".join(said)


def predicted(model, table, *plans, **more):
    said = []
    return model.predict(table, *plans, say=said.append, **more), "\n".join(said)


def ways_on(message):
    """The words of each command, or of each set of options, that a question offers."""
    return [shlex.split(line) for line in str(message).splitlines() if line.startswith("  ")]


@pytest.fixture(scope="session")
def own():
    """Simulated tables, and `fit` and `predict` with what they said."""
    flags = [f"--{key}={value}" for key, value in COLUMNS.items()]
    command = ["fit", "t.csv", *flags, "--method=ice", "--horizon=0", "--out=m"]
    return SimpleNamespace(
        long=long, cohort=cohort, fitted=fitted, predicted=predicted, ways_on=ways_on, command=command
    )
